"""A response's expressions, evaluated: the times, and what is known of each."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import pandas as pd

from cqreg.core.linalg import spread
from cqreg.core.options import is_number, listed
from cqreg.core.types import Bools, Floats
from cqreg.exceptions import DataError
from cqreg.formula.data import values as read
from cqreg.formula.response.parsing import Response
from cqreg.formula.response.status import as_causes, as_events
from cqreg.formula.syntax.scope import Scope
from cqreg.formula.terms.factors import FactorValue, run

#: Twice the relative rounding of single precision.
_SINGLE = 2.0**-22
#: Multiples of 1/64 are taken to be exact, not to have been rounded to single precision.
_EXACT_DENOMINATOR = 64
#: An entry and an exit this close, relative to their size, differ by rounding only.
_SAME_TIME = 1e-13
#: A value is at its limit within this share of the spread, kept between the rounding errors of
#: double and of single precision.
_AT_LIMIT = 1e-5
_DOUBLE = 1e-14
#: How close a response must come to the logarithm of its limit, allowing for single precision.
_AT_LOGGED_LIMIT = 1e-6


class Observed(NamedTuple):
    """As in `Sample`, but never mirrored."""

    response: Floats
    event: Bools
    limits: Floats | None = None
    entry: Floats | None = None
    lower: Floats | None = None
    competing: Bools | None = None
    #: The kinds of row that the summary counts beside events and censorings.
    counts: Mapping[str, int] = MappingProxyType({})


@dataclass(frozen=True)
class ResponseRows:
    response: Response
    scope: Scope
    rows: pd.DataFrame
    #: By role.
    evaluations: Mapping[str, FactorValue]

    @classmethod
    def of(
        cls, response: Response, scope: Scope, rows: pd.DataFrame, whole: pd.DataFrame | None
    ) -> "ResponseRows":
        evaluations = {}
        for role, part in response.parts.items():
            evaluation = run(part, rows, scope, None, role == "event", role != "value", whole)
            if len(evaluation.columns) > 1:
                raise DataError(f"{part.code} must be one column, not {len(evaluation.columns)}.")
            evaluations[role] = evaluation
        response_rows = cls(response, scope, rows, evaluations)
        if response.kind != "interval":
            return response_rows
        lower, upper = response_rows._ends()
        unknown = (lower == -np.inf) & (upper == np.inf)
        evaluations = {
            role: evaluation._replace(missing=unknown) for role, evaluation in evaluations.items()
        }
        return replace(response_rows, evaluations=evaluations)

    def _numbers(self, role: str, allow_infinite: bool = True) -> Floats:
        values = self.evaluations[role].columns[0]
        code = self.response.parts[role].code
        return read.as_numbers(values, code, allow_infinite).copy()

    def _ends(self) -> tuple[Floats, Floats]:
        """The lower and upper ends of each interval; infinite where missing."""
        ends = np.array([[-np.inf], [np.inf]]).repeat(len(self.rows), axis=1)
        for end, role in zip(ends, ("value", "end"), strict=True):
            values = self.evaluations[role].columns[0]
            if (present := ~read.is_missing(values)).any():
                end[present] = read.as_numbers(values[present], str(values.name), True)
        return ends[0], ends[1]

    def never_at_risk(self) -> dict[str, Bools]:
        """The rows to leave out, by the summary's label for them."""
        response = self.response
        dropped = {}
        if response.entry is None and response.start is None:
            return {}
        time = self._numbers("value")
        empty = np.zeros(len(self.rows), bool)
        if response.entry:
            entry = self._numbers("entry")
            empty = np.isclose(time, entry, rtol=_SAME_TIME, atol=0)
            if (early := (time < entry) & ~empty).any():
                raise DataError(
                    f"{response.value.code} lies before {response.entry.code} in {early.sum()} of "
                    f"{len(time)} rows, such as {time[early][0]:g} against {entry[early][0]:g}. "
                    "The form is Surv(entry, exit, event), with both times on one clock. Correct "
                    "those rows, or leave them out."
                )
            dropped["Dropped (no follow-up)"] = empty
        if response.start is not None:
            if time.max() <= response.start:
                example = ""
                if response.logarithm:
                    example = f", as in start=np.{response.logarithm}(...)"
                raise DataError(
                    f"No row lasts past start={response.start:g}: {response.value.code} ends at "
                    f"{time.max():g}. Give start on that scale{example}."
                )
            dropped["Dropped (before start)"] = (time <= response.start) & ~empty
        return dropped

    def _intervals(self) -> Observed:
        lower, upper = self._ends()
        first, second = (self.response.parts[role].code for role in ("value", "end"))
        for ends, code, wrong in ((lower, first, np.inf), (upper, second, -np.inf)):
            if count := (ends == wrong).sum():
                raise DataError(
                    f"{code} is {wrong} in {count} of {len(ends)} rows, which leaves no time in "
                    "the interval. Correct those rows; an open end may also be left missing."
                )
        if (backwards := lower > upper).any():
            raise DataError(
                f"{first} lies above {second} in {backwards.sum()} of {len(lower)} rows, such as "
                f"{lower[backwards][0]:g} against {upper[backwards][0]:g}. The form is "
                'Surv(lower, upper, type="interval"), and an open end is missing or infinite.'
            )
        event = upper < np.inf
        y = read.as_numbers(pd.Series(np.where(event, upper, lower)), second)
        exact = int((lower == upper).sum())
        left = int((lower == -np.inf).sum())
        counts = {"Exact": exact, "Left-censored": left}
        counts["Interval-censored"] = int(event.sum()) - exact - left
        return Observed(y, event, lower=None if (lower == y).all() else lower, counts=counts)

    def _rounding(self, role: str) -> Floats:
        """How far single precision in its columns can have moved an expression."""
        part = self.response.parts[role]
        numbers = self._numbers(role)
        error = np.zeros(len(self.rows))
        for name in part.columns:
            values = self.rows[name]
            if values.dtype.kind != "f":
                continue
            with np.errstate(all="ignore"):
                is_single = values == values.astype(np.float32)
                rounded = is_single & (values * _EXACT_DENOMINATOR % 1 != 0)
            if rounded.any():
                moved = (
                    self.rows.assign(**{name: values * (1 + sign * _SINGLE * rounded)})
                    for sign in (-1, 1)
                )
                again = [run(part, rows, self.scope, {}).columns[0] for rows in moved]
                error += pd.concat(again, axis=1).sub(numbers, axis=0).abs().max(axis=1).fillna(0)
        return np.asarray(error)

    def _within_limits(self, y: Floats) -> Observed:
        """The response under known limits, with values within rounding of a limit set to it."""
        limits = np.array([[-np.inf], [np.inf]]).repeat(len(y), axis=1)
        rounding = self._rounding("value")
        unit = spread(y)
        for limit, role, sign in zip(limits, ("lower", "upper"), (-1, 1), strict=True):
            if role not in self.evaluations:
                continue
            limit[:] = self._numbers(role)
            # A value that was once stored in single precision still sits at its limit.
            usual = np.clip(_AT_LIMIT * unit, _DOUBLE * np.abs(y), _SINGLE * np.abs(y))
            at_limit = np.abs(y - limit) <= usual + rounding + self._rounding(role)
            at_limit = (at_limit | (y == limit.astype(np.float32))) & np.isfinite(limit)
            y[at_limit] = limit[at_limit]
            if (beyond := sign * y > sign * limit).any():
                advice = unlogged_limit(self.response, role, y, limit)
                raise DataError(
                    f"{self.response.value.code} lies beyond its {role} limit in {beyond.sum()} "
                    f"rows, such as {y[beyond][0]:g} against {limit[beyond][0]:g}. "
                    + (advice or "Correct the limit, or clip the values to it.")
                )
        return Observed(y, (limits[0] < y) & (y < limits[1]), limits)

    def statuses(self) -> tuple[Bools, Bools | None]:
        """The events, and the rows that ended in a competing cause."""
        response = self.response
        assert response.event is not None
        status = self.evaluations["event"].columns[0]
        if response.kind == "competing":
            return as_causes(status, response.event.code, response.cause, response.censored)
        times = ", ".join(part.code for part in (response.entry, response.value) if part)
        return as_events(status, response.event.code, times), None

    def observed(self) -> Observed:
        if self.response.kind == "interval":
            return self._intervals()
        y = self._numbers("value", allow_infinite=False)
        if self.response.kind == "fixed":
            return self._within_limits(y)
        if self.response.event:
            event, competing = self.statuses()
        else:
            event = np.ones(len(y), bool)
            competing = None
        entry = self._numbers("entry") if self.response.entry else None
        counts = {} if competing is None else {"Competing events": int(competing.sum())}
        if entry is not None:
            if self.response.start is not None:
                entry = np.maximum(entry, self.response.start)
            counts["Late entries"] = int((entry >= y.min()).sum())
            if not counts["Late entries"]:
                entry = None
        return Observed(y, event, entry=entry, competing=competing, counts=counts)

    def status_codes(self) -> list[read.Level]:
        """The status codes that occur, under competing risks."""
        return read.distinct(
            self.evaluations["event"].columns[0], is_number(self.response.cause[0])
        )

    def notes(self) -> list[str]:
        """What the summary says about the meaning of the quantiles."""
        response = self.response
        notes = []
        if self.evaluations["value"].evaluated.days:
            time = response.logged(self.scope)[0]
            is_rescaled = any(symbol in time for symbol in "/*")
            if is_rescaled:
                notes.append("Durations inside the response count as days.")
            else:
                notes.append("The response is a duration, in days.")
        start = -np.inf if response.start is None else response.start
        first = self._numbers("entry").min() if response.entry else -np.inf
        if start > -np.inf or (first > -np.inf and first != 0):
            notes.append(
                f"The quantiles are given survival to {max(start, first):.6g}"
                + (", the first entry." if first > start else ".")
            )
        if response.event and response.kind == "competing":
            named = (*response.cause, *response.censored)
            others = [code for code in self.status_codes() if code not in named]
            causes = listed(response.cause)
            note = f"The quantiles are those of the cumulative incidence of {causes}."
            if others:
                note += f" The competing causes are {listed(others)}."
            notes.append(note)
        return notes


def unlogged_limit(response: Response, role: str, y: Floats, limit: Floats) -> str:
    """The fix, if the response reaches the logarithm of its limit."""
    if response.logarithm is None:
        return ""
    logarithm: Callable[[Floats], Floats] = getattr(np, response.logarithm)
    with np.errstate(all="ignore"):
        if not np.isclose(y, logarithm(limit), rtol=_AT_LOGGED_LIMIT, atol=_AT_LOGGED_LIMIT).any():
            return ""
    side = "left" if role == "lower" else "right"
    return (
        "The response is a logarithm, and its limit is not. Write "
        f"{side}=np.{response.logarithm}({response.parts[role].code})."
    )
