"""A formula's factors, evaluated: numbers or category codes, and how to repeat that later."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from cqreg.core.options import is_number, listed
from cqreg.core.types import Bools
from cqreg.exceptions import DataError, FormulaError
from cqreg.formula.data import values as read
from cqreg.formula.syntax.expressions import Evaluated, Expression
from cqreg.formula.syntax.scope import Categories, Scope
from cqreg.formula.terms.transforms import Memory

#: So many rows are evaluated alone, to see whether a factor depends on the other rows.
_ROWS_PROBED = 3
#: Their values may differ by rounding.
_RELATIVE_ROUNDING = 1e-9
_ABSOLUTE_ROUNDING = 1e-13


class FactorValue(NamedTuple):
    """An expression's value, as one column or several."""

    columns: list[pd.Series]
    is_matrix: bool
    #: Rows to which the expression gave no value, as `pd.cut` does outside its bins.
    missing: Bools
    evaluated: Evaluated


def run(
    expression: Expression,
    frame: pd.DataFrame,
    scope: Scope,
    memories: Mapping[int, Memory] | None = None,
    keep_text: bool = False,
    allow_scalar: bool = False,
    whole: pd.DataFrame | None = None,
) -> FactorValue:
    """Evaluate an expression, and check that it gives a value for each row."""
    evaluated = expression.evaluate(frame, scope, memories, keep_text, whole)
    value = evaluated.value
    value = value.values if isinstance(value, Categories) else value
    if allow_scalar and np.ndim(value) == 0:
        value = np.full(len(frame), value)
    if np.ndim(value) not in (1, 2) or len(value) != len(frame):
        raise FormulaError(
            f"{expression.code} must give a value for each of the {len(frame)} rows in use, but "
            f"its shape is {np.shape(value)}. Refer to the data's columns by their names alone."
        )
    parts = list(np.asarray(value).T) if np.ndim(value) == 2 else [value]
    columns = [pd.Series(part, name=expression.code, copy=False) for part in parts]
    missing = np.any([read.is_missing(column) for column in columns], axis=0)
    if missing.any() and evaluated.invalid and memories is None:
        missing_inputs = [read.is_missing(frame[name]) for name in expression.columns]
        if count := (missing & ~np.any(missing_inputs, axis=0)).sum():
            raise DataError(
                f"{expression.code} is undefined in {count} of {len(frame)} rows, as the "
                "logarithm or root of a negative number is. Correct or drop those rows."
            )
    return FactorValue(columns, np.ndim(value) == 2, missing, evaluated)


def _check_reference(code: str, contrast: object, levels: tuple[read.Level, ...]) -> None:
    """Refuse a numeric reference that is no level, which patsy would take for a position."""
    reference = getattr(contrast, "reference", getattr(contrast, "omit", None))
    are_numbers = all(map(read.reads_as_number, levels))
    if is_number(reference) and reference >= 0 and are_numbers and reference not in levels:
        raise FormulaError(
            f"{code} has no level {reference!r}. Choose the reference from {listed(levels)}."
        )


@dataclass(frozen=True)
class Factor:
    """What was learnt about a factor at the fit."""

    expression: Expression
    memories: dict[int, Memory]
    #: None for a numeric factor.
    levels: tuple[read.Level, ...] | None
    #: False if a row's value depends on other rows, as in `x - x.mean()`.
    row_wise: bool

    @classmethod
    def learn(
        cls, expression: Expression, evaluation: FactorValue, frame: pd.DataFrame, scope: Scope
    ) -> "Factor":
        value = evaluation.evaluated.value
        memories = evaluation.evaluated.memories
        levels = None
        if isinstance(value, Categories) or read.is_categorical(evaluation.columns[0]):
            if len(evaluation.columns) > 1:
                raise FormulaError(f"{expression.code} gives several columns that are not numbers.")
            order = value.levels if isinstance(value, Categories) else None
            levels = read.find_levels(evaluation.columns[0], expression.code, order)
            if isinstance(value, Categories):
                _check_reference(expression.code, value.contrast, levels)
            else:
                read.refuse_labelled_numbers(evaluation.columns[0])
        factor = cls(expression, memories, levels, True)
        if expression.is_column or factor._is_row_wise(evaluation, frame, scope):
            return factor
        return cls(expression, memories, levels, False)

    def _is_row_wise(self, evaluation: FactorValue, frame: pd.DataFrame, scope: Scope) -> bool:
        """Whether single rows get the values that they got among all the others."""
        rows = np.unique(np.linspace(0, len(frame) - 1, _ROWS_PROBED).astype(int))
        try:
            for row in rows:
                alone = self.encode(self.rerun(frame.iloc[[row]], scope))
                among = evaluation._replace(columns=[c.iloc[[row]] for c in evaluation.columns])
                if not np.allclose(
                    alone, self.encode(among), rtol=_RELATIVE_ROUNDING, atol=_ABSOLUTE_ROUNDING
                ):
                    return False
        except (DataError, FormulaError):
            return False
        return True

    def rerun(self, frame: pd.DataFrame, scope: Scope) -> FactorValue:
        return run(self.expression, frame, scope, self.memories, keep_text=self.levels is not None)

    def encode(self, evaluation: FactorValue) -> np.ndarray:
        """Codes (n,) of a categorical factor, or columns (width, n) of a numeric one."""
        code = self.expression.code
        if self.levels is not None:
            return read.as_codes(evaluation.columns[0], code, self.levels)
        numbers = [read.as_numbers(column, code) for column in evaluation.columns]
        return numbers[0][None] if len(numbers) == 1 else np.array(numbers)
