"""Comparisons, logic and choices inside a formula, which never turn a missing value into false."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeGuard

import numpy as np
import pandas as pd

from cqreg.core.options import is_many, is_number, listed
from cqreg.core.types import Bools
from cqreg.exceptions import DataError, FormulaError
from cqreg.formula.data import values as read
from cqreg.formula.data.column_types import decoded
from cqreg.formula.data.frames import column

#: Single precision holds no fractions beyond this.
_LARGEST_FRACTIONAL_SINGLE = 1e7
_EQUALITIES = {"eq", "ne", "equal", "not_equal", "isin"}
#: Methods and NumPy functions that compare.
COMPARISONS = _EQUALITIES | {
    *("gt", "ge", "lt", "le", "between", "isclose"),
    *("greater", "greater_equal", "less", "less_equal"),
    *("logical_and", "logical_or", "logical_not", "logical_xor"),
}


class Incomplete(Exception):
    """Some rows have no value. They are dropped before anything further sees them."""

    def __init__(self, rows: Bools) -> None:
        self.rows = rows


@dataclass(frozen=True)
class Operators:
    """The operators of a formula, applied to whatever operands the user's code gives."""

    index: pd.Index
    #: At a fit, all of the data, in which a value that is compared with must occur.
    whole: pd.DataFrame | None

    def _per_row(self, value: object) -> bool:
        return isinstance(value, pd.Series | np.ndarray) and value.shape == self.index.shape

    def _missing(self, *values: object) -> Bools:
        masks = [read.is_missing(pd.Series(value)) for value in values if self._per_row(value)]
        return np.any([np.zeros(len(self.index), bool), *masks], axis=0)

    def _unknown_where(self, result: Any, missing: Bools) -> Any:
        if not missing.any() or not self._per_row(result):
            return result
        return pd.Series(result, self.index).astype("boolean").mask(missing)

    def _check(self, values: pd.Series, targets: Sequence[object], code: str) -> None:
        """Refuse an equality that no value can meet."""
        if any(not is_many(target) and (pd.isna(target) or target == "") for target in targets):
            raise FormulaError(
                f"Nothing equals a missing or blank value. Write {code}.isna() or {code}.notna()."
            )
        if not all(isinstance(target, str | bool) or is_number(target) for target in targets):
            return
        levels = read.distinct(values)
        if read.kind_of(values) in ("date", "duration") or not levels:
            return
        read.check_spelling(levels, targets, code)
        texts = {isinstance(level, str) for level in levels}
        all_numbers = texts == {False}
        any_text = True in texts
        same_type = any(isinstance(target, str) in texts for target in targets)
        if same_type and (self.whole is None or _occurs(levels, targets)):
            return
        if same_type and self.whole is not None and code in self.whole:
            levels = read.distinct(column(self.whole, code), as_numbers=all_numbers)
        if same_type and (
            _occurs(levels, targets) or (all_numbers and len(levels) > read.MOST_CODES)
        ):
            return
        fix = "Compare it with one of its values"
        if not same_type and not any_text:
            fix += ", without quotes"
        if same_type:
            fix += f"; among several codes, {code}.isin([...]) allows absent ones"
        if read.kind_of(values) == "category" and any_text and is_number(targets[0]):
            fix += "; or, for the numbers behind Stata's labels, use convert_categoricals=False"
        raise DataError(
            f"The formula compares {code} with {listed(targets)}, which it never is: its values "
            f"are {listed(levels)}. {fix}."
        )

    def compare(self, name: str, left: Any, right: Any, codes: tuple[str, str]) -> Any:
        sides = [decoded(left), decoded(right)]
        for at in (0, 1):
            target = sides[1 - at]
            if self._per_row(sides[at]) and not is_many(target):
                values = pd.Series(sides[at], self.index)
                if name in _EQUALITIES:
                    self._check(values, [target], codes[at])
                if values.dtype.kind == "f" and _rounds_in_single_precision(target):
                    values = values.mask(values == float(np.float32(target)), target)
                sides[at] = values
        return self._unknown_where(getattr(operator, name)(*sides), self._missing(*sides))

    def comparing(self, function: Any, code: str) -> Callable[..., Any]:
        """`function`, one of `COMPARISONS`, whose first operand has this code."""
        instance = getattr(function, "__self__", None)
        owner = [instance] if self._per_row(instance) else []

        def checked(*args: Any, **keywords: Any) -> Any:
            operands: list[Any] = [*owner, *args]
            if getattr(function, "__name__", "") in _EQUALITIES and len(operands) == 2:
                first, second = operands
                if self._per_row(first) and not self._per_row(second):
                    many = isinstance(second, list | tuple | set | range | np.ndarray)
                    targets = list(map(decoded, second if many else [second]))
                    self._check(pd.Series(first), targets, code)
                    args = (*args[:-1], targets if many else targets[0])
            result = function(*map(_unmasked, args), **keywords)
            return self._unknown_where(result, self._missing(*operands))

        return checked

    def _truth(self, value: Any) -> Any:
        """As booleans, if it holds only 0 and 1; else None."""
        if not self._per_row(value):
            return value if isinstance(value, bool | np.bool_) else None
        values = pd.Series(value, self.index)
        if values.dtype.kind == "b":
            return values
        if not set(read.distinct(values, as_numbers=True)) <= {0, 1}:
            return None
        return self._unknown_where(values.astype(float) == 1, self._missing(values))

    def logic(self, name: str, left: Any, right: Any, codes: tuple[str, str]) -> Any:
        if not self._per_row(left) and not self._per_row(right):
            return getattr(operator, name)(left, right)
        first = self._truth(left)
        second = self._truth(right)
        if first is not None and second is not None:
            result = getattr(operator, name)(first, second)
            whole = all(np.asarray(side).dtype.kind in "iu" for side in (left, right))
            return result.astype(np.int64) if whole else result
        if name == "and_":  # a mask of bits
            return self.complete(left) & self.complete(right)
        covariate = codes[0] if codes[0].isidentifier() else "x"
        terms = f"C({codes[1]})" if codes[0] == "1" else f"{codes[0]} + C({codes[1]})"
        raise FormulaError(
            f'In {codes[0]} | {codes[1]}, the bar means "or" and needs True or False on both '
            f"sides. In a short panel, add group_mean({covariate}, {codes[1]}) for each covariate "
            f'that varies, and cov_type="cluster". Large groups can have effects of their own. '
            f"For fixed effects of {codes[1]} write {terms}."
        )

    def invert(self, value: Any, code: str) -> Any:
        if self._per_row(value) and value.dtype.kind != "b":
            is_flag = self._truth(value) is not None
            raise FormulaError(
                f'~ means "not" for True and False only, and {code} holds '
                f"{listed(read.distinct(pd.Series(value)), 4)}. "
                + (f"Write {code} == 0." if is_flag else "Compare it with one of those.")
            )
        return ~value

    def choosing(self, function: Any, is_outermost: bool) -> Callable[..., Any]:
        """`function`, which can fill a missing value, but not if its condition is unknown."""
        return partial(self._choose, function, is_outermost)

    def _choose(self, function: Any, is_outermost: bool, *args: Any, **keywords: Any) -> Any:
        name = getattr(function, "__name__", "")
        unknown = np.zeros(len(self.index), bool)
        given = list(args)
        if name in ("where", "mask", "select") and given:
            conditions = []
            undecided = ~unknown
            for condition in given[0] if name == "select" else given[:1]:
                if self._per_row(condition):
                    missing = self._missing(condition)
                    numbers = pd.Series(condition).to_numpy(float, na_value=np.nan)
                    condition = np.asarray(numbers != 0) & ~missing
                    unknown = unknown | (undecided & missing)
                    undecided = undecided & ~condition
                conditions.append(condition)
            given[0] = conditions if name == "select" else conditions[0]
        result = function(*map(_unmasked, given), **keywords)
        if not self._per_row(result):
            return result
        if unknown.any():
            result = pd.Series(result, self.index).mask(unknown)
        return self.complete(result) if is_outermost else result

    def complete(self, value: Any) -> Any:
        if (missing := self._missing(value)).any():
            raise Incomplete(missing)
        return value.astype(bool) if str(getattr(value, "dtype", "")) == "boolean" else value


def _unmasked(value: Any) -> Any:
    """NumPy knows NaN, but not pandas' NA."""
    if isinstance(value, list):
        return list(map(_unmasked, value))
    is_masked = isinstance(value, pd.Series) and not isinstance(value.dtype, np.dtype)
    if not is_masked or value.dtype.kind not in "bfiu":
        return value
    return pd.Series(value.to_numpy(float, na_value=np.nan), value.index)


def _rounds_in_single_precision(target: object) -> TypeGuard[float]:
    if not isinstance(target, float):
        return False
    return abs(target) < _LARGEST_FRACTIONAL_SINGLE and not target.is_integer()


def _occurs(levels: Sequence[object], targets: Sequence[Any]) -> bool:
    singles = [
        float(np.float32(target)) for target in targets if _rounds_in_single_precision(target)
    ]
    return not set(levels).isdisjoint([*targets, *singles])
