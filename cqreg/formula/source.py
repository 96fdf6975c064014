"""From a formula and a frame to a checked sample, under one mask of complete rows."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cqreg.core.options import choice, is_many, not_applicable, one_or_many
from cqreg.core.sample import Sample
from cqreg.core.types import Bools, Data, PerRow
from cqreg.exceptions import DataError, recorded_warnings
from cqreg.formula.data import values as read
from cqreg.formula.data.frames import as_frame, column, one_at_a_time, per_row, select
from cqreg.formula.response.censoring_checks import check_censoring
from cqreg.formula.response.contradictions import warn_of_changing_covariates
from cqreg.formula.response.status import names_censoring
from cqreg.formula.response.times import ResponseRows
from cqreg.formula.syntax.expressions import Expression
from cqreg.formula.syntax.parsing import Formula, Response, parse
from cqreg.formula.syntax.scope import Scope
from cqreg.formula.terms.collinearity import check_sample, coefficients_needed
from cqreg.formula.terms.control_functions import with_controls
from cqreg.formula.terms.design import Design, Values, learn, stack
from cqreg.formula.terms.groupings import groupings_of, numeric_covariates, smooth_of
from cqreg.formula.terms.transforms import MAX_COLUMNS, check_width
from cqreg.formula.terms.variables import Variable, hidden_variables

#: How often one expression may drop rows. Each `where` or the like inside it can do so once.
_MOST_ROUNDS = 6


@dataclass(frozen=True)
class Prepared:
    sample: Sample
    design: Design
    values: Values
    #: Which rows of the frame are in the sample.
    used: Bools
    #: How many rows were dropped for a missing value.
    missing: int
    #: Further counts of rows, by the summary's labels.
    counts: dict[str, int]
    notes: tuple[str, ...]
    variables: dict[str, Variable]
    warnings: tuple[str, ...] = ()
    #: Whether the terms may be meant for the lasso, so that their count is not yet checked.
    awaits_choice: bool = False

    def require_fittable(self) -> None:
        """For a fit of all the terms."""
        if self.awaits_choice:
            lasso = "To choose among the terms, use fit_regularized."
            check_width(len(self.sample.linear), len(self.sample), lasso)
            try:
                check_sample(self.sample, self.design)
            except DataError as error:
                raise DataError(f"{error} {lasso}") from None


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
    @one_at_a_time
    def from_formula(
        cls,
        text: str,
        data: Data,
        weights: PerRow,
        subset: PerRow,
        missing: str,
        caller: Mapping[str, object],
        first_stage: object = None,
        also_used: Sequence[PerRow] = (),
    ) -> "Source":
        frame = as_frame(data).copy()
        equations = [] if first_stage is None else one_or_many(first_stage)
        given = (weights, subset, *also_used)
        reserved = [each if isinstance(each, str) else getattr(each, "name", "") for each in given]
        formula = parse(text, frame, caller, True, equations, reserved)
        return cls._of(formula, frame, weights, subset, missing)

    @classmethod
    @one_at_a_time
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
                name = str(getattr(value, "name", ""))
                if role != "event" or not names_censoring(name):
                    name = roles[role]
                if name in names:
                    name += "_"
                given = np.full(len(frame), value) if not is_many(value) else value
                frame[name] = per_row(frame, given, roles[role])
                bound[role] = Expression(name, {name: True})
        label = str(getattr(parts["value"], "name", None) or "y")
        terms = tuple((name,) for name in names)
        formula = Formula("", Response(label, kind, **bound), terms, (), factors, Scope())  # type: ignore[arg-type]
        return replace(cls._of(formula, frame, weights, None, missing), array_columns=names)

    @classmethod
    def of_response(
        cls, response: Response, scope: Scope, frame: pd.DataFrame, weights: PerRow
    ) -> "Source":
        """A fitted model's left side alone, on other rows."""
        formula = Formula(response.label, response, ((),), (), {}, scope)
        return cls._of(formula, frame, weights, None, "drop")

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

    @one_at_a_time
    def with_status(self, status: PerRow) -> "Source":
        if self.response.kind != "plain":
            not_applicable(f"{self.response.label} says what is censored", status=status)
        if isinstance(status, str):
            name = status
        else:
            name = "status_" if "status" in self.frame else "status"
        frame = self.frame.assign(**{name: per_row(self.frame, status, "status")})
        event = Expression(name if name.isidentifier() else f"Q({name!r})", {name: True})
        response = replace(self.response, kind="right", event=event)
        return replace(self, frame=frame, formula=replace(self.formula, response=response))

    @property
    def response(self) -> Response:
        assert self.formula.response is not None
        return self.formula.response

    @one_at_a_time
    def prepare(self, also_needed: Sequence[pd.Series] = (), to_fit: bool = True) -> Prepared:
        """The sample of rows that are complete in the formula, the weights and `also_needed`.

        Rows that are only to be scored need not have enough events, or any censoring.
        """
        with recorded_warnings() as warned:
            prepared = self._prepare(also_needed, to_fit)
        return replace(prepared, warnings=tuple(dict.fromkeys(warned)))

    def _prepare(self, also_needed: Sequence[pd.Series], to_fit: bool) -> Prepared:
        needed = [*self.formula.needs(self.frame), *also_needed]
        if self.weights is not None:
            needed.append(self.weights)
        complete = self.subset.copy()
        for values in needed:
            complete &= ~self._allowed(read.is_missing(values) & self.subset, str(values.name))
        weights = np.ones(len(self.frame))
        if self.weights is not None:
            weights[complete] = read.as_weights(self.weights[complete])

        losses = Counter[str]()
        not_at_risk = np.zeros(len(self.frame), bool)
        counts: dict[str, int] = {}
        while True:
            used = complete & (weights > 0) & ~not_at_risk
            if not used.any():
                raise DataError(self._why_empty(needed))
            rows = self.formula.rows(self.frame, used)
            response_rows = ResponseRows.of(
                self.response, self.formula.scope, rows, self.frame if to_fit else None
            )
            evaluations = self.formula.run(rows, self.frame)
            missing = np.zeros(len(rows), bool)
            for evaluation in (*response_rows.evaluations.values(), *evaluations.values()):
                code = str(evaluation.columns[0].name)
                losses[code] += bool(evaluation.missing.any())
                if losses[code] > _MOST_ROUNDS:
                    raise DataError(
                        f"{code} loses more rows each time that some are dropped, as a lag "
                        "does. Make it a column of the data first."
                    )
                missing |= self._allowed(evaluation.missing, code)
            # Transforms such as bs() must learn from the final rows, so all is run again.
            if missing.any():
                complete[used] = ~missing
                continue
            never = {
                label: mask for label, mask in response_rows.never_at_risk().items() if mask.any()
            }
            if not never:
                break
            for label, mask in never.items():
                counts[label] = counts.get(label, 0) + int(mask.sum())
            not_at_risk[used] = np.any(list(never.values()), axis=0)

        observed = response_rows.observed()
        lost = self.subset & ~complete
        notes = (
            check_censoring(self.formula, self.frame, lost, response_rows, observed)
            if to_fit
            else []
        )
        notes += response_rows.notes()
        design, values = learn(self.formula, evaluations, rows)
        design, values, stages = with_controls(
            self.formula, design, values, evaluations, weights[used]
        )
        if self.array_columns is not None:
            design = replace(design, array_columns=self.array_columns)
        n = len(rows)
        groupings = groupings_of(design, values)
        sample = Sample(
            -observed.response if self.response.kind == "left" else observed.response,
            observed.event,
            weights[used],
            stack(design.terms, values, n),
            tuple(smooth_of(block, values, n, groupings) for block in design.blocks),
            observed.limits,
            entry=observed.entry,
            lower=observed.lower,
            competing=observed.competing,
            kind=self.response.response_kind,
            names=tuple(design.names),
            groupings=groupings,
            numbers=numeric_covariates(design, values, groupings, rows),
            first_stages=stages,
        )
        is_wide = len(sample.linear) > MAX_COLUMNS or observed.event.sum() <= coefficients_needed(
            sample
        )
        awaits_choice = self.formula.has_dot or (self.formula.has_many_terms and is_wide)
        if to_fit:
            if not awaits_choice:
                check_sample(sample, design)
            warn_of_changing_covariates(sample)
        counts = {**observed.counts, **counts}
        hidden = hidden_variables(design, rows)
        return Prepared(
            sample,
            design,
            values,
            used,
            int(lost.sum()),
            counts,
            tuple(notes),
            hidden,
            (),
            awaits_choice,
        )

    def _allowed(self, missing: Bools, name: str) -> Bools:
        """Return `missing`, or raise if it marks a row under missing="raise"."""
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
        return "No rows are left: each has a weight of 0, no follow-up, or a term without a value."


def _exog_frame(exog: Any, endog: Any) -> pd.DataFrame:
    """A design matrix as a numeric frame. An array's columns are named const, x1, x2, ..."""
    if hasattr(exog, "columns") or isinstance(exog, pd.Series | Mapping):
        frame = as_frame(exog.to_frame() if isinstance(exog, pd.Series) else exog).copy()
        if not isinstance(exog, pd.DataFrame | pd.Series) and isinstance(endog, pd.Series):
            frame.index = endog.index if len(endog) == len(frame) else frame.index
        for name in frame.columns:
            values = column(frame, name)
            if read.is_categorical(values):
                present = ~read.is_missing(values)
                numbers = np.full(len(values), np.nan)
                numbers[present] = read.as_numbers(values[present], name)
                frame[name] = numbers
        return frame
    array = np.ma.filled(exog.astype(float), np.nan) if np.ma.isMA(exog) else np.asarray(exog)
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or 0 in array.shape:
        raise DataError(f"exog must be a matrix with a row per case; its shape is {array.shape}.")
    columns = np.array(array.T, order="C")
    ones = [bool(values[0] == 1 and (values == 1).all()) for values in columns]
    names = [f"x{j + 1}" for j in range(len(ones))]
    if any(ones):
        names.insert(ones.index(True), "const")
        names.pop()
    same_rows = isinstance(endog, pd.Series) and len(endog) == len(array)
    frame = pd.DataFrame(columns.T, endog.index if same_rows else None, names, copy=False)
    return frame if array.dtype.kind in "fiu" else _exog_frame(frame, endog)
