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
from cqreg.formula import values as read
from cqreg.formula.cleaning import decoded
from cqreg.formula.frames import column

#: A number with more values than this is no code, so a value that it lacks is no slip.
_MOST_CODES = 20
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
    """Their operands are whatever the user's code gives."""

    index: pd.Index
    #: At a fit, all of the data, in which a value that is compared with must occur.
    whole: pd.DataFrame | None

    def _per_row(self, value: object) -> bool:
        return isinstance(value, pd.Series | np.ndarray) and value.shape == self.index.shape

    def _missing(self, *values: object) -> Bools:
        found = [read.is_missing(pd.Series(own)) for own in values if self._per_row(own)]
        return np.any([np.zeros(len(self.index), bool), *found], axis=0)

    def _unknown_where(self, result: Any, missing: Bools) -> Any:
        if not missing.any() or not self._per_row(result):
            return result
        return pd.Series(result, self.index).astype("boolean").mask(missing)

    def _check(self, values: pd.Series, targets: Sequence[object], code: str) -> None:
        """Refuse an equality that no value can meet."""
        if any(not is_many(own) and (pd.isna(own) or own == "") for own in targets):
            raise FormulaError(
                f"Nothing equals a missing or blank value. Write {code}.isna() or {code}.notna()."
            )
        if not all(isinstance(own, str | bool) or is_number(own) for own in targets):
            return
        found = read.distinct(values)
        if read.kind_of(values) in ("date", "duration") or not found:
            return
        read.check_spelling(found, targets, code)
        texts = {isinstance(own, str) for own in found}
        alike = any(isinstance(own, str) in texts for own in targets)
        if alike and (self.whole is None or _occurs(found, targets)):
            return
        if alike and self.whole is not None and code in self.whole:
            found = read.distinct(column(self.whole, code), as_numbers=texts == {False})
        if alike and (_occurs(found, targets) or (texts == {False} and len(found) > _MOST_CODES)):
            return
        fix = "Compare it with one of its values" + ", without quotes" * (
            not alike and True not in texts
        )
        if alike:
            fix += f"; among several codes, {code}.isin([...]) allows absent ones"
        if read.kind_of(values) == "category" and True in texts and is_number(targets[0]):
            fix += "; or, for the numbers behind Stata's labels, use convert_categoricals=False"
        raise DataError(
            f"The formula compares {code} with {listed(targets)}, which it never is: its values "
            f"are {listed(found)}. {fix}."
        )

    def compare(self, name: str, left: Any, right: Any, codes: tuple[str, str]) -> Any:
        sides = [decoded(left), decoded(right)]
        for at in (0, 1):
            if self._per_row(sides[at]) and not is_many(target := sides[1 - at]):
                values = pd.Series(sides[at], self.index)
                if name in _EQUALITIES:
                    self._check(values, [target], codes[at])
                if values.dtype.kind == "f" and _rounds_in_single_precision(target):
                    values = values.mask(values == float(np.float32(target)), target)
                sides[at] = values
        return self._unknown_where(getattr(operator, name)(*sides), self._missing(*sides))

    def comparing(self, function: Any, code: str) -> Callable[..., Any]:
        """`function`, one of `COMPARISONS`, whose first operand has this code."""
        owner = [own for own in [getattr(function, "__self__", None)] if self._per_row(own)]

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
        first, second = self._truth(left), self._truth(right)
        if first is not None and second is not None:
            found = getattr(operator, name)(first, second)
            whole = all(np.asarray(own).dtype.kind in "iu" for own in (left, right))
            return found.astype(np.int64) if whole else found
        if name == "and_":  # a mask of bits
            return self.complete(left) & self.complete(right)
        terms = f"C({codes[1]})" if codes[0] == "1" else f"{codes[0]} + C({codes[1]})"
        raise FormulaError(
            f'In {codes[0]} | {codes[1]}, the bar means "or" and needs True or False on both '
            f"sides. For fixed effects of {codes[1]} write {terms}."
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
        name, unknown = getattr(function, "__name__", ""), np.zeros(len(self.index), bool)
        given = list(args)
        if name in ("where", "mask", "select") and given:
            conditions, undecided = [], ~unknown
            for own in given[0] if name == "select" else given[:1]:
                if self._per_row(own):
                    missing = self._missing(own)
                    own = (
                        np.asarray(pd.Series(own).to_numpy(float, na_value=np.nan) != 0) & ~missing
                    )
                    unknown, undecided = unknown | (undecided & missing), undecided & ~own
                conditions.append(own)
            given[0] = conditions if name == "select" else conditions[0]
        result = function(*map(_unmasked, given), **keywords)
        if not self._per_row(result):
            return result
        result = pd.Series(result, self.index).mask(unknown) if unknown.any() else result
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
    return isinstance(target, float) and abs(target) < 1e7 and not target.is_integer()


def _occurs(found: Sequence[object], targets: Sequence[Any]) -> bool:
    singles = [float(np.float32(own)) for own in targets if _rounds_in_single_precision(own)]
    return not set(found).isdisjoint([*targets, *singles])
