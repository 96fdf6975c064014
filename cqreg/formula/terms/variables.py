"""The data's own columns behind a design's factors, which average effects change one at a time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cqreg.exceptions import DataError
from cqreg.formula.data import values as read
from cqreg.formula.terms.design import Design, Values
from cqreg.formula.terms.groupings import plain_name


@dataclass(frozen=True)
class Variable:
    """Numbers or dates; or codes of `levels`, with -1 for a missing value."""

    values: np.ndarray
    levels: tuple[read.Level, ...] | None = None
    categorical: bool = False

    @classmethod
    def of(cls, column: pd.Series) -> "Variable":
        kind = read.kind_of(column)
        if kind in ("number", "duration", "date"):
            tidied = read.tidy_with_gaps(column, keep_text=False)
            if kind == "date" and tidied.dt.tz is not None:
                tidied = tidied.dt.tz_convert(None)
            return cls(tidied.to_numpy())
        present = ~read.is_missing(column)
        codes = np.full(len(column), -1)
        labels = column.cat.categories if kind == "category" else column[present].unique()
        levels = tuple(map(read.plain, labels))
        codes[present] = read.as_codes(column[present], str(column.name), levels)
        return cls(codes, levels, kind == "category")

    def column(self) -> pd.Series:
        if self.levels is None:
            return pd.Series(self.values)
        categories = pd.Categorical.from_codes(self.values, pd.Index(self.levels, dtype=object))
        return pd.Series(categories if self.categorical else categories.astype(object))


def shown_factors(design: Design) -> list[str]:
    """The factors of the regression itself, without the instruments and controls."""
    terms = [*design.terms, *(term for block in design.blocks for term in block.terms)]
    used = {code for term in terms for part in term.products for code in part.factors}
    used.update(code for block in design.blocks for code in block.variables)
    return [code for code in design.factors if code in used]


def variable_names(design: Design) -> list[str]:
    factors = (design.factors[code] for code in shown_factors(design))
    return list(dict.fromkeys(name for factor in factors for name in factor.expression.columns))


def _plain_factors(design: Design) -> dict[str, str]:
    """For each column that enters the formula untransformed, its factor's code."""
    return {
        plain_name(code): code
        for code in shown_factors(design)
        if plain_name(code) in design.factors[code].expression.columns
    }


def hidden_variables(design: Design, rows: pd.DataFrame) -> dict[str, Variable]:
    """The data's columns that enter only inside an expression, such as `age` in `bs(age)`."""
    names = set(variable_names(design)) - set(_plain_factors(design))
    return {name: Variable.of(rows[name]) for name in sorted(names)}


def has_variables(design: Design, hidden: dict[str, Variable]) -> bool:
    """Whether every variable can be rebuilt. Files of format version 1 lack the hidden ones."""
    return set(variable_names(design)) <= {*_plain_factors(design), *hidden}


def variables_of(design: Design, values: Values, hidden: dict[str, Variable]) -> pd.DataFrame:
    plain_factors = _plain_factors(design)
    columns = {}
    for name in variable_names(design):
        if name in hidden:
            columns[name] = hidden[name].column()
        elif name not in plain_factors:
            raise DataError(f"This saved result does not hold {name!r}. Pass the rows as data=.")
        elif (levels := design.factors[plain_factors[name]].levels) is None:
            columns[name] = pd.Series(values[plain_factors[name]][0])
        else:
            columns[name] = Variable(values[plain_factors[name]], levels).column()
    return pd.DataFrame(columns)
