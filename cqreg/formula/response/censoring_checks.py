"""Checks, after all reading and dropping, that the censoring which a formula declares is there."""

import contextlib

import numpy as np
import pandas as pd

from cqreg.core.options import listed
from cqreg.core.types import Bools
from cqreg.exceptions import CensoringWarning, DataError, warn
from cqreg.formula.data import values as read
from cqreg.formula.data.frames import column
from cqreg.formula.response.contradictions import (
    refuse_limits_of_censored_rows_only,
    response_warnings,
)
from cqreg.formula.response.parsing import Response
from cqreg.formula.response.times import Observed, ResponseRows, unlogged_limit
from cqreg.formula.syntax.parsing import Formula
from cqreg.formula.terms.factors import run

#: Above this share of rows without a status, a blank probably means that there was no event.
_MANY_UNKNOWN = 0.2
#: Missingness is differential if it removes most rows of one status, and a share of the other
#: that is smaller by this much.
_MOST_ROWS = 0.5
_LEAST_DIFFERENCE = 0.25


def _events_among(formula: Formula, frame: pd.DataFrame, candidates: Bools) -> Bools:
    """Whether each is an event, for those of some rows whose status can be read."""
    response = formula.response
    scope = formula.scope
    known = candidates.copy()
    assert response is not None
    parts = {"event": response.event} if response.event else response.parts
    for name in (name for part in parts.values() for name, used in part.columns.items() if used):
        known &= ~read.is_missing(column(frame, name))
    # The rows were dropped, so what is wrong with them is no error.
    with contextlib.suppress(DataError):
        # The second pass is without the rows to which an expression gave no value.
        for _ in range(2):
            if not known.any():
                break
            rows = formula.rows(frame, known)
            evaluations = {
                role: run(part, rows, scope, {}, role == "event", role != "value")
                for role, part in parts.items()
            }
            missing = np.any([evaluation.missing for evaluation in evaluations.values()], axis=0)
            response_rows = ResponseRows(response, scope, rows, evaluations)
            if response.kind == "interval" or not missing.any():
                if response.kind == "competing":
                    return ~evaluations["event"].columns[0].isin(response.censored).to_numpy(bool)
                if response.event:
                    return response_rows.statuses()[0]
                return response_rows.observed().event
            known[known] = ~missing
    return np.zeros(0, bool)


def _differential_missingness(
    formula: Formula, frame: pd.DataFrame, dropped: Bools, kept: Bools
) -> str:
    """A warning if missing values removed most rows of one status, and far fewer of the other."""
    lost = _events_among(formula, frame, dropped)
    counts = np.array([np.bincount(events, minlength=2) for events in (lost, kept)])
    totals = counts.sum(axis=0)
    shares = counts[0] / np.maximum(totals, 1)
    if shares.max() <= _MOST_ROWS or np.ptp(shares) < _LEAST_DIFFERENCE:
        return ""
    missing_counts = {
        str(values.name): int((read.is_missing(values) & dropped).sum())
        for values in formula.needs(frame)
    }
    worst = max(missing_counts, key=lambda name: missing_counts[name], default="")
    assert formula.response is not None
    message = (
        f"Missing values removed {counts[0, 0]} of the {totals[0]} censored rows and "
        f"{counts[0, 1]} of the {totals[1]} uncensored ones, which can bias the fit badly."
    )
    if missing_counts.get(worst):
        message += f" {worst!r} is missing in {missing_counts[worst]} rows."
    if shares[0] > shares[1] and worst in formula.response.value.columns:
        message += " A censored row needs its time too: the end of its follow-up."
    return message


def _missing_statuses(response: Response, frame: pd.DataFrame, dropped: Bools, kept: int) -> str:
    """A message if many rows with a time lack a status; else nothing.

    A cause of death is often blank for the living, whose rows would vanish with it.
    """
    has_time = dropped.copy()
    for name in (name for name, required in response.value.columns.items() if required):
        has_time &= ~read.is_missing(column(frame, name))
    for name in response.event.columns if response.event else ():
        values = column(frame, name)
        count = (has_time & read.is_missing(values)).sum()
        if count > _MANY_UNKNOWN * (count + kept):
            filler = "'none'" if read.is_categorical(values) else "0"
            return (
                f"{name!r} is missing in {count} rows that have a time. Dropping them "
                f"leaves {kept}. If a blank means no event, fill it in, as with .fillna({filler})."
            )
    return ""


def _why_uncensored(response: Response, observed: Observed) -> str:
    y = observed.response
    if response.event:
        return f"{response.event.code} marks an event in all {len(y)} rows: check its coding."
    if observed.limits is None:
        return f"{response.label} marks no row as censored."
    causes = []
    for role, limit, extreme in zip(
        ("lower", "upper"), observed.limits, (y.min(), y.max()), strict=True
    ):
        if role in response.parts:
            count = int((y == extreme).sum())
            rows = f"{count} rows" if count > 1 else "1 row"
            causes.append(
                unlogged_limit(response, role, y, limit)
                or f"{response.value.code} ends at {extreme:.10g} ({rows}), short of its "
                f"{role} limit {response.parts[role].code}: check the limit and its units."
            )
    return " ".join(causes)


def check_censoring(
    formula: Formula, frame: pd.DataFrame, dropped: Bools, rows: ResponseRows, observed: Observed
) -> list[str]:
    """Raise if nothing is uncensored. Warn of likely mistakes, and return those notes."""
    response = formula.response
    y = observed.response
    assert response is not None
    if response.kind == "plain":
        return []
    ended = observed.event if observed.competing is None else observed.event | observed.competing
    loss = _differential_missingness(formula, frame, dropped, ended) if dropped.any() else ""
    loss = loss or _missing_statuses(response, frame, dropped, len(y))
    if not observed.event.any():
        if response.kind == "fixed":
            raise DataError(
                f"There are no uncensored rows: {response.value.code} is at a limit in all "
                f"{len(y)} of them ({listed(np.unique(y), 3)}). {loss or 'Check the limits.'}"
            )
        cause = "every interval is open to the right."
        if response.event:
            cause = (
                f"{response.event.code} is false or 0 in all {len(y)} rows. Check its coding: 1 "
                "or True must mark an observed event."
            )
        raise DataError(f"There are no events: {loss or cause}")
    refuse_limits_of_censored_rows_only(response, observed)
    notes = [loss]
    if ended.all() and observed.lower is None and response.kind != "competing":
        notes = [f"No row is censored. {loss or _why_uncensored(response, observed)}"]
    notes += response_warnings(rows, observed)
    for note in filter(None, notes):
        warn(note, CensoringWarning)
    return list(filter(None, notes))
