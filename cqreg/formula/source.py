"""From a formula and a frame to a checked sample, under one mask of complete rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cqreg.core.options import choice, is_many, listed, one_or_many
from cqreg.core.sample import ResponseKind, Sample
from cqreg.core.types import Bools, Data, Floats, PerRow
from cqreg.exceptions import DataError
from cqreg.formula import values as read
from cqreg.formula.checks import check_sample
from cqreg.formula.controls import with_controls
from cqreg.formula.design import Design, Values, learn, stack
from cqreg.formula.expressions import Expression
from cqreg.formula.factors import Outcome, run
from cqreg.formula.frames import as_frame, column, per_row, select
from cqreg.formula.groupings import groupings_of, numeric_covariates, smooth_of
from cqreg.formula.parsing import Formula, Response, parse
from cqreg.formula.scope import Scope


@dataclass(frozen=True)
class Prepared:
    sample: Sample
    design: Design
    values: Values
    #: Which rows of the frame are in the sample.
    used: Bools
    #: How many rows were dropped for a missing value.
    missing: int
    #: Whether the response was a duration, now in days.
    days: bool


@dataclass(frozen=True)
class Source:
    """A model's formula, and its own copy of the data."""

    formula: Formula
    frame: pd.DataFrame
    weights: pd.Series | None
    subset: Bools
    missing: str
    array_columns: tuple[str, ...] | None = None

    @classmethod
    def from_formula(
        cls,
        text: str,
        data: Data,
        weights: PerRow,
        subset: PerRow,
        missing: str,
        caller: Mapping[str, object],
        first_stage: object = None,
    ) -> "Source":
        frame = as_frame(data).copy()
        equations = [] if first_stage is None else one_or_many(first_stage)
        return cls._of(parse(text, frame, caller, True, equations), frame, weights, subset, missing)

    @classmethod
    def from_arrays(
        cls, kind: str, parts: Mapping[str, object], exog: Any, weights: PerRow, missing: str
    ) -> "Source":
        """`parts` maps the roles of `Response` (value, event, lower, upper) to arrays."""
        frame = _exog_frame(exog, parts["value"])
        names = tuple(frame.columns)
        factors = {name: Expression(f"Q({name!r})", {name: True}) for name in names}
        roles = {"value": "endog", "event": "status", "lower": "left", "upper": "right"}
        bound = {}
        for role, value in parts.items():
            if value is not None:
                name = roles[role] + "_" * (roles[role] in names)
                given = np.full(len(frame), value) if not is_many(value) else value
                frame[name] = per_row(frame, given, roles[role])
                bound[role] = Expression(name, {name: True})
        label = str(getattr(parts["value"], "name", None) or "y")
        terms = tuple((name,) for name in names)
        formula = Formula("", Response(label, kind, **bound), terms, (), factors, Scope())  # type: ignore[arg-type]
        return replace(cls._of(formula, frame, weights, None, missing), array_columns=names)

    @classmethod
    def _of(
        cls, formula: Formula, frame: pd.DataFrame, weights: PerRow, subset: PerRow, missing: str
    ) -> "Source":
        return cls(
            formula,
            frame,
            None if weights is None else per_row(frame, weights, "weights"),
            select(frame, subset),
            choice("missing", missing, ("drop", "raise")),
        )

    @property
    def response(self) -> Response:
        assert self.formula.response is not None
        return self.formula.response

    def prepare(self, also_needed: Sequence[pd.Series] = ()) -> Prepared:
        """The sample of rows that are complete in the formula, the weights and `also_needed`."""
        needed = [*self.formula.needs(self.frame), *also_needed]
        needed += [] if self.weights is None else [self.weights]
        complete = self.subset.copy()
        for values in needed:
            complete &= ~self._allowed(read.is_missing(values) & self.subset, str(values.name))
        weights = np.ones(len(self.frame))
        if self.weights is not None:
            weights[complete] = read.as_weights(self.weights[complete])

        incomplete: set[str] = set()
        while True:
            used = complete & (weights > 0)
            if not used.any():
                raise DataError(self._why_empty(needed))
            rows = self.formula.rows(self.frame, used)
            outcomes = self._run(rows)
            missing = np.zeros(len(rows), bool)
            for code, outcome in outcomes.items():
                if outcome.missing.any() and code in incomplete:
                    raise DataError(
                        f"{outcome.columns[0].name} loses more rows each time that some are "
                        "dropped, as a lag does. Make it a column of the data first."
                    )
                incomplete.update([code] * bool(outcome.missing.any()))
                missing |= self._allowed(outcome.missing, str(outcome.columns[0].name))
            if not missing.any():
                break
            # Transforms such as bs() must learn from the final rows, so all is run again.
            complete[used] = ~missing

        design, values = learn(self.formula, outcomes, rows)
        design, values, stages = with_controls(
            self.formula, design, values, outcomes, weights[used]
        )
        if self.array_columns is not None:
            design = replace(design, array_columns=self.array_columns)
        n = len(rows)
        response, event, limits = _read_response(self.response, outcomes)
        groupings = groupings_of(design, values)
        sample = Sample(
            response,
            event,
            weights[used],
            stack(design.terms, values, n),
            tuple(smooth_of(block, values, n, groupings) for block in design.blocks),
            limits,
            kind=ResponseKind(
                self.response.value.code,
                self.response.kind == "left",
                self.response.logarithm,
                self.response.kind != "plain",
                limits is not None,
            ),
            names=tuple(design.names),
            groupings=groupings,
            numbers=numeric_covariates(design, values, groupings, rows),
            first_stages=stages,
        )
        check_sample(sample, design)
        dropped = int(self.subset.sum() - complete.sum())
        return Prepared(sample, design, values, used, dropped, outcomes["~value"].evaluated.days)

    def _run(self, rows: pd.DataFrame) -> dict[str, Outcome]:
        scope, outcomes = self.formula.scope, {}
        for role in ("value", "event", "lower", "upper"):
            if part := getattr(self.response, role):
                outcomes[f"~{role}"] = outcome = run(
                    part, rows, scope, keep_text=role == "event", allow_scalar=role != "value"
                )
                if len(outcome.columns) > 1:
                    raise DataError(f"{part.code} must be one column, not {len(outcome.columns)}.")
        return outcomes | {code: run(e, rows, scope) for code, e in self.formula.factors.items()}

    def _allowed(self, missing: Bools, name: str) -> Bools:
        if self.missing == "raise" and missing.any():
            raise DataError(
                f"{name!r} is missing in {missing.sum()} rows. Fill them in, or pass "
                'missing="drop" to leave those rows out.'
            )
        return missing

    def _why_empty(self, needed: list[pd.Series]) -> str:
        if not self.subset.any():
            return "There are no rows" + (" in the subset." if len(self.frame) else " in the data.")
        counts = {str(values.name): int(read.is_missing(values).sum()) for values in needed}
        if any(counts.values()):
            worst = max(counts, key=lambda name: counts[name])
            return (
                f"No row is complete: {worst!r} is missing in {counts[worst]} of "
                f"{len(self.frame)} rows. Fill it in or leave it out."
            )
        return "No rows are left: each has a weight of 0, or a term without a value."


def _exog_frame(exog: Any, endog: Any) -> pd.DataFrame:
    if hasattr(exog, "columns") or isinstance(exog, pd.Series):
        frame = as_frame(exog.to_frame() if isinstance(exog, pd.Series) else exog).copy()
        for name in frame.columns:
            values = column(frame, name)
            if read.is_categorical(values):
                present = ~read.is_missing(values)
                numbers = np.full(len(values), np.nan)
                numbers[present] = read.as_numbers(values[present], name)
                frame[name] = numbers
        return frame
    array = np.ma.filled(exog.astype(float), np.nan) if np.ma.isMA(exog) else np.asarray(exog)
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or 0 in array.shape:
        raise DataError(f"exog must be a matrix with a row per case; its shape is {array.shape}.")
    columns = np.array(array.T, order="C")
    ones = [bool(values[0] == 1 and (values == 1).all()) for values in columns]
    constant = ones.index(True) if any(ones) else len(ones)
    names = [f"x{j + 1 - (j > constant)}" if j != constant else "const" for j in range(len(ones))]
    same_rows = isinstance(endog, pd.Series) and len(endog) == len(array)
    frame = pd.DataFrame(columns.T, endog.index if same_rows else None, names, copy=False)
    return frame if array.dtype.kind in "fiu" else _exog_frame(frame, endog)


def _read_response(
    response: Response, outcomes: Mapping[str, Outcome]
) -> tuple[Floats, Bools, Floats | None]:
    y = read.as_numbers(outcomes["~value"].columns[0], response.value.code).copy()
    event, limits = np.ones(len(y), bool), None
    if response.event:
        event = read.as_events(outcomes["~event"].columns[0], response.event.code)
        if not event.any():
            raise DataError(
                f"There are no events: {response.event.code} is false or 0 in all {len(y)} rows. "
                "Check its coding: 1 or True must mark an observed event."
            )
    if response.kind == "fixed":
        limits = np.array([[-np.inf], [np.inf]]).repeat(len(y), axis=1)
        for limit, role, sign in zip(limits, ("lower", "upper"), (-1, 1), strict=True):
            if part := getattr(response, role):
                limit[:] = read.as_numbers(outcomes[f"~{role}"].columns[0], part.code, True)
                # A value stored in single precision still sits at its limit.
                at_limit = (y == limit.astype(np.float32)) | np.isclose(y, limit, 1e-14, 0)
                y[at_limit] = limit[at_limit]
                if (beyond := sign * y > sign * limit).any():
                    raise DataError(
                        f"{response.value.code} lies beyond its {role} limit in {beyond.sum()} "
                        f"rows, such as {y[beyond][0]:g} against {limit[beyond][0]:g}. Correct "
                        "the limit, or clip the values to it."
                    )
        event = (limits[0] < y) & (y < limits[1])
        if not event.any():
            raise DataError(
                f"There are no uncensored rows: {response.value.code} is at a limit in all "
                f"{len(y)} of them ({listed(np.unique(y), 3)}). Check the limits."
            )
    return -y if response.kind == "left" else y, event, limits
