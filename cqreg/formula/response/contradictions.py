"""Responses that can be read, but whose parts contradict each other or their names."""

import re
from collections.abc import Iterator

import numpy as np

from cqreg.core.options import listed
from cqreg.core.sample import Sample, rank_rows
from cqreg.exceptions import CensoringWarning, DataError, warn
from cqreg.formula.data import values as read
from cqreg.formula.data.labels import fold
from cqreg.formula.response.parsing import Response
from cqreg.formula.response.status import names_censoring
from cqreg.formula.response.times import Observed, ResponseRows

#: Names of flags that are true for a value below its limit of detection, as in NADA's ZincCen.
_NONDETECT = re.compile(
    r"(?!.*(un|not|non)_?cens)(.*cen|.*censored|.*non_?detect.*|.*not_?detect.*|.*below.*|"
    r"(.*_)?(nd|bdl|blq|bloq|lt_?lod))"
)
_STILL_AT_RISK = re.compile(r"censor|alive|lost|ltfu|no event|event.?free")
#: With fewer late entries than this, all may meet an exit by chance.
_FEWEST_ENTRIES = 5


def _flag_name_warnings(response: Response) -> Iterator[str]:
    event = response.event
    if event is None or not event.is_column or response.kind == "competing":
        return
    for name in event.columns:
        is_nondetect = response.kind == "left" and _NONDETECT.fullmatch(name.casefold())
        if names_censoring(name) or is_nondetect:
            meaning = "a value that was seen" if response.kind == "left" else "an event"
            yield (
                f"{name!r} is read as 1 for {meaning}, but its name says 1 for a censored row. If "
                f"so, write {event.code} == 0 in its place."
            )


def _cause_warnings(rows: ResponseRows) -> Iterator[str]:
    """Warnings of causes that may compete only because a code is misspelt or left out."""
    response = rows.response
    if response.kind != "competing":
        return
    codes = rows.status_codes()
    named = (*response.cause, *response.censored)
    competing = [code for code in codes if code not in named]
    absent = [code for code in named if code not in codes]
    at_risk = [code for code in competing if _STILL_AT_RISK.search(fold(code))]
    if competing and absent:
        yield (
            f"The status is never {listed(absent)}, so {listed(competing)} all count as competing "
            "causes. Check the codes in cause= and censored=."
        )
    elif at_risk:
        yield (
            f"{listed(at_risk)} counts as a competing cause, after which the cause cannot occur. "
            f"If those rows are censored, write censored={[*response.censored, *at_risk]}."
        )


def _negative_duration_warnings(rows: ResponseRows, observed: Observed) -> Iterator[str]:
    response = rows.response
    is_time = response.is_time and "log" not in response.value.code
    if is_time and rows.evaluations["value"].evaluated.days and (observed.response < 0).any():
        yield (
            f"The duration {response.value.code} is negative in {(observed.response < 0).sum()} of "
            f"{len(observed.response)} rows. Subtract the start from the end, and check the dates."
        )


def warn_of_changing_covariates(sample: Sample) -> None:
    """Warn if late entries begin where censored rows end, as one person's split rows do."""
    if sample.entry is None:
        return
    entry = sample.entry
    ended = sample.spells.ended
    late = entry > entry.min()
    follows = np.append(False, (entry[1:] == sample.response[:-1]) & ~ended[:-1])
    censored_exits = sample.response[~ended]
    meets = np.isin(entry, censored_exits)
    # Where times are coarse, events meet those exits as often, and only the order tells.
    by_chance = np.isin(sample.response[ended], censored_exits).mean()
    if late.sum() < _FEWEST_ENTRIES:
        return
    in_sequence = follows[late].mean() > read.MAJORITY
    all_meet = meets[late].all() and by_chance < read.MAJORITY
    if not (in_sequence or all_meet):
        return
    covariates = [*sample.linear, *(x for s in sample.smooths for x in (*s.x, *s.by))]
    ends = rank_rows([np.append(entry, sample.response), *(np.tile(x, 2) for x in covariates)])
    entries, exits = np.split(ends, 2)
    changed = meets & late & ~np.isin(entries, exits[~ended])
    if changed.sum() >= _FEWEST_ENTRIES:
        warn(
            f"{changed.sum()} rows enter just as a censored row with other covariates ends, as if "
            "a person had several rows. The quantiles need covariates that stay fixed: "
            "time-varying ones give no valid fit. Keep one row a person, with the covariates at "
            "entry or at a landmark.",
            CensoringWarning,
        )


def refuse_limits_of_censored_rows_only(response: Response, observed: Observed) -> None:
    """Raise if a limit is finite only in the rows at it. It must be known for every row."""
    if observed.limits is None:
        return
    for limit, role in zip(observed.limits, ("lower", "upper"), strict=True):
        is_finite = np.isfinite(limit)
        if 1 < is_finite.sum() < len(limit) and (observed.response == limit)[is_finite].all():
            code = response.parts[role].code
            side = ', type="left"' if role == "lower" else ""
            raise DataError(
                f"The limit {code} is finite only in the {is_finite.sum()} rows that lie at it. "
                "Censored() needs the limit of the other rows too. If that is unknown, write "
                f"Surv({response.value.code}, {response.value.code} != {code}{side})."
            )


def response_warnings(rows: ResponseRows, observed: Observed) -> list[str]:
    """The warnings about a response that looks mistyped."""
    return [
        *_flag_name_warnings(rows.response),
        *_cause_warnings(rows),
        *_negative_duration_warnings(rows, observed),
    ]
