"""For each variable, the two versions of the rows whose difference is its effect."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from cqreg.core.linalg import spread, weighted_quantile
from cqreg.core.options import is_many, listed, nearest, one_or_many
from cqreg.core.types import Floats
from cqreg.exceptions import DataError, FormulaError
from cqreg.formula.data import values as read
from cqreg.formula.syntax.group_means import is_grouped_by
from cqreg.formula.terms.design import Design, Values
from cqreg.formula.terms.groupings import level_text, plain_name
from cqreg.formula.terms.variables import shown_factors

#: A numerical derivative's relative step. Its bounds, as shares of the variable's spread, keep it
#: above rounding error near zero, and local far from zero.
_STEP = 1e-6
_LEAST_STEP = 1e-9
_MOST_STEP = 1e-4
#: A factor has a slope if a step this many times as long changes it by less than this share.
_LONG_STRIDE = 8.0
_SLOPES_AGREE = 0.02


class Change(NamedTuple):
    name: str
    before: Values
    after: Values
    #: How far each row's variable moved; None for a change of category.
    step: Floats | None = None


@dataclass(frozen=True)
class Scenario:
    """Complete rows: their variables, and the factors that those give."""

    design: Design
    variables: pd.DataFrame
    values: Values

    def _reading(self, name: str) -> list[str]:
        factors = self.design.factors
        codes = (c for c in shown_factors(self.design) if name in factors[c].expression.columns)
        return [code for code in codes if not is_grouped_by(code, name)]

    @property
    def names(self) -> list[str]:
        """The variables that have an effect, which the groups of a `group_mean` do not."""
        return [name for name in self.variables if self._reading(name)]

    def with_variable(self, name: str, value: object, codes: list[str] | None = None) -> "Scenario":
        """Only the factors in `codes` follow it, if they are given. Controls never do."""
        variables = self.variables.copy(deep=False)
        values = dict(self.values)
        is_category = read.kind_of(variables[name]) == "category"
        changed = pd.Series(value, variables.index)
        if is_category:
            labels = changed.map(read.plain)
            known = dict.fromkeys(
                [*map(read.plain, variables[name].cat.categories), *labels.unique()]
            )
            changed = pd.Series(pd.Categorical(labels, list(known)), variables.index)
        variables[name] = changed
        for code in self._reading(name) if codes is None else codes:
            factor = self.design.factors[code]
            if not factor.row_wise:
                raise FormulaError(
                    f"{code} depends on the other rows, so one row's {name} cannot be changed. "
                    "Use center() or standardize(), or make it a column before the fit."
                )
            outcome = factor.rerun(variables, self.design.scope)
            if outcome.missing.any():
                raise DataError(f"{code} has no value once {name} is changed.")
            values[code] = factor.encode(outcome)
        return Scenario(self.design, variables, values)

    def numbers(self, name: str) -> Floats | None:
        """The variable, unless it is a set of categories, a date or a duration."""
        column = self.variables[name]
        factors = self.design.factors
        if any(
            plain_name(c) == name and factors[c].levels is not None for c in self._reading(name)
        ):
            return None
        known = column[~read.is_missing(column)]
        if read.kind_of(column) == "text" and all(map(read.reads_as_number, known.unique())):
            column = read.tidy_with_gaps(column, keep_text=False)
        return column.to_numpy(float, na_value=np.nan) if read.kind_of(column) == "number" else None

    def require_variation(self) -> None:
        """Without the fitted rows, only these can show which variables are categories."""
        for name, column in self.variables.items():
            x = self.numbers(name)
            has_levels = any(plain_name(code) == name for code in self._reading(name))
            is_unclear = not has_levels if x is None else np.isin(x, (0, 1)).all()
            if is_unclear and column.nunique() == 1 and not self.design.array_columns:
                raise DataError(
                    f"{name!r} has one value in data, and remove_data() deleted the rows that show "
                    "its others. Pass rows in which it varies, and set it with atexog=."
                )

    def at(
        self, base: "Scenario", where: str, given: Mapping[str, object], weights: Floats
    ) -> "Scenario":
        """`base`, with continuous variables at their mean, median or zero, and some as given."""
        for name, value in given.items():
            if name not in self.names:
                raise ValueError(
                    f"atexog has {name!r}, which is no variable of the formula."
                    f"{nearest(name, self.names)} Choose from {listed(self.names)}."
                )
            if is_many(value) and len(one_or_many(value)) != len(weights):
                raise ValueError(
                    f"atexog takes one value for {name!r}. For several, ask for each in turn."
                )
        scenario = base
        for name in self.names:
            seen = self.numbers(name)
            if name in given:
                scenario = scenario.with_variable(name, given[name])
            elif where != "overall" and seen is not None and not _is_flag(seen):
                x = base.numbers(name)
                assert x is not None
                known = ~np.isnan(x)
                centres = {
                    "mean": np.average(x[known], weights=weights[known]),
                    "median": weighted_quantile(x[known], weights[known], [0.5])[0],
                    "zero": 0.0,
                }
                scenario = scenario.with_variable(name, centres[where])
        return scenario

    def _reference(self, code: str) -> int:
        """The level with which the coefficients compare the others."""
        for part in (part for term in self.design.terms for part in term.products):
            if code in part.contrasts and not (used := part.contrasts[code].any(axis=1)).all():
                return int(used.argmin())
        return 0

    def levels(self, name: str) -> list[read.Level]:
        """The values that a variable takes, with the reference first."""
        factors = self.design.factors
        codes = [code for code in self._reading(name) if plain_name(code) == name]
        code = next((code for code in codes if factors[code].levels), None)
        if code is None:
            return read.distinct(self.variables[name])
        levels = list(factors[code].levels or ())
        return [levels.pop(self._reference(code)), *levels]

    def _between_levels(self, name: str, base: "Scenario") -> Iterator[Change]:
        reference, *levels = self.levels(name)
        before = base.with_variable(name, reference).values
        for level in levels:
            label = name if (reference, *levels) == (0, 1) else f"{name}[T.{level_text(level)}]"
            yield Change(label, before, base.with_variable(name, level).values)

    def _between_steps(self, code: str, base: "Scenario") -> Iterator[Change]:
        """A factor such as `I(age > 60)` has no slope, so it counts as a variable of its own."""
        seen = self.values[code]
        current = base.values[code]
        levels = self.design.factors[code].levels
        if levels is None:
            low, high = (np.full(current.shape, end) for end in (seen.min(), seen.max()))
            yield Change(code, {**base.values, code: low}, {**base.values, code: high})
            return
        reference = self._reference(code)
        before = {**base.values, code: np.full(len(current), reference)}
        for at, level in enumerate(levels):
            if at != reference:
                label = code if level is True else f"{code}[T.{level_text(level)}]"
                yield Change(label, before, {**base.values, code: np.full(len(current), at)})

    def _slope(self, name: str, codes: list[str], base: "Scenario", stride: float = 1.0) -> Change:
        seen = self.numbers(name)
        x = base.numbers(name)
        assert seen is not None and x is not None
        unit = spread(seen[~np.isnan(seen)])
        half = stride * np.clip(_STEP * np.abs(x), _LEAST_STEP * unit, _MOST_STEP * unit)
        # At the ends of the data the difference is one-sided, to stay where the factors exist.
        varies = np.nanmin(seen) < np.nanmax(seen)
        low = np.maximum(x - half, np.minimum(np.nanmin(seen), x))
        high = np.minimum(x + half, np.maximum(np.nanmax(seen), x)) if varies else x + half
        before, after = (base.with_variable(name, end, codes).values for end in (low, high))
        return Change(name, before, after, high - low)

    def changes(self, base: "Scenario") -> Iterator[Change]:
        """These rows say what kind each variable is, and those of `base` are changed."""
        steps: dict[str, None] = {}
        for name in self.names:
            x = self.numbers(name)
            codes = self._reading(name)
            if self.design.array_columns and (self.variables[name] == 1).all():
                continue  # the constant of an array model
            if read.kind_of(self.variables[name]) in ("date", "duration"):
                yield from (self._along(code, base) for code in codes if code not in steps)
                steps |= dict.fromkeys(codes)
                continue
            stepped = [code for code in codes if self._is_step(code)]
            if x is None or _is_flag(x) or (stepped and len(np.unique(x[~np.isnan(x)])) == 2):
                yield from self._between_levels(name, base)
                continue
            rough = [c for c in codes if c not in stepped and not self._has_slope(name, c)]
            if smooth := [code for code in codes if code not in (*stepped, *rough)]:
                yield self._slope(name, smooth, base)
            yield from (self._along(code, base) for code in rough if code not in steps)
            steps |= dict.fromkeys(rough)
            for code in (code for code in stepped if code not in steps):
                steps[code] = None
                yield from self._between_steps(code, base)

    def _has_slope(self, name: str, code: str) -> bool:
        """Not if it is flat, or if the step's size matters, as at a jump or a pole."""
        if self.design.factors[code].expression.is_column:
            return True
        short, long = (
            np.nan_to_num((change.after[code] - change.before[code]) / change.step)
            for change in (
                self._slope(name, [code], self, stride) for stride in (1.0, _LONG_STRIDE)
            )
        )
        return bool(np.abs(short - long).sum() < _SLOPES_AGREE * np.abs(short).sum())

    def _is_step(self, code: str) -> bool:
        factor = self.design.factors[code]
        return factor.levels is not None or (
            not factor.expression.is_column and _is_flag(self.values[code])
        )

    def _along(self, code: str, base: "Scenario") -> Change:
        """A factor of dates, or one without a slope, counts as a variable of its own."""
        current = base.values[code]
        if self.design.factors[code].levels is not None or len(current) > 1:
            raise FormulaError(f"{code} has no single effect. Make its numbers a column first.")
        step = np.full(current.shape, _STEP * spread(self.values[code][0]))
        return Change(code, base.values, {**base.values, code: current + step}, step[0])


def _is_flag(x: Floats) -> bool:
    return bool(((x == 0) | (x == 1) | np.isnan(x)).all() and (x == 0).any() and (x == 1).any())
