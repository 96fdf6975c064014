"""The right side of a formula as columns, for the fitted rows and for new ones."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from cqreg.core.design_rows import CurveRows, DesignRows
from cqreg.core.options import listed
from cqreg.core.types import Bools, Floats
from cqreg.exceptions import DataError, DataWarning, FormulaError, warn
from cqreg.formula.data import values as read
from cqreg.formula.data.frames import as_frame, column, one_at_a_time
from cqreg.formula.syntax.expressions import Expression
from cqreg.formula.syntax.parsing import Formula, SmoothTerm
from cqreg.formula.syntax.scope import Scope
from cqreg.formula.terms.factors import Factor, FactorValue
from cqreg.formula.terms.transforms import MAX_CANDIDATES, MAX_COLUMNS, check_width

#: The names that columns without labels get.
_DEFAULT_NAME = re.compile(r"const|x?\d+")

#: Each factor's codes (n,) or columns (width, n), by its code.
Values = Mapping[str, np.ndarray]


class NewRows(NamedTuple):
    #: Of the rows that are complete.
    values: Values
    complete: Bools
    #: For each factor with such rows: which complete ones lie outside its knots.
    outside: Mapping[str, Bools] = {}


@dataclass(frozen=True)
class Product:
    """Columns that are the products of some factors' columns, the first varying fastest."""

    factors: tuple[str, ...]
    #: (levels, columns) for each categorical factor.
    contrasts: dict[str, Floats]

    def columns(self, values: Values, n: int) -> Floats:
        result: Floats | None = None
        for code in self.factors:
            part = values[code]
            if code in self.contrasts:
                part = self.contrasts[code].T[:, part]
            result = part if result is None else (part[:, None] * result).reshape(-1, n)
        return np.ones((1, n)) if result is None else result


@dataclass(frozen=True)
class Term:
    name: str
    #: The names of its coefficients, or of its curves.
    columns: tuple[str, ...]
    products: tuple[Product, ...]


@dataclass(frozen=True)
class Block:
    """The `s()` terms that share covariates and settings, and so are fitted together."""

    variables: tuple[str, ...]
    kernel: str
    bandwidth: tuple[float, ...] | None
    points: int | None
    terms: tuple[Term, ...]
    scale: str = "auto"

    @property
    def curves(self) -> list[str]:
        return [name for term in self.terms for name in term.columns]

    def covariates(self, values: Values) -> Floats:
        return np.concatenate([values[code] for code in self.variables])


def stack(terms: tuple[Term, ...], values: Values, n: int) -> Floats:
    """The columns (width, n) of the terms, one term after another."""
    parts = [product.columns(values, n) for term in terms for product in term.products]
    return np.concatenate(parts) if parts else np.empty((0, n))


def design_rows(design: "Design", values: Values, n: int) -> DesignRows:
    """The arrays from which a fit at these rows is computed."""
    curves = tuple(
        CurveRows(block.covariates(values), stack(block.terms, values, n))
        for block in design.blocks
    )
    return DesignRows(stack(design.terms, values, n), curves)


@dataclass(frozen=True)
class Control:
    """A first stage's residual, which enters the design as a numeric factor of this name."""

    name: str
    endogenous: str
    terms: tuple[Term, ...]
    coefficients: Floats

    def values(self, values: Values, n: int) -> Floats:
        return values[self.endogenous] - self.coefficients @ stack(self.terms, values, n)


@dataclass(frozen=True)
class Design:
    """Everything needed to build the columns again. It holds no row of the data."""

    factors: dict[str, Factor]
    terms: tuple[Term, ...]
    blocks: tuple[Block, ...]
    scope: Scope
    #: For a model made from arrays, the column order in which new arrays come.
    array_columns: tuple[str, ...] | None = None
    controls: tuple[Control, ...] = ()

    @property
    def names(self) -> list[str]:
        return [name for term in self.terms for name in term.columns]

    def as_frame(self, data: Any) -> pd.DataFrame:
        names = self.array_columns
        if names is None:
            return as_frame(data)
        labels = data.index if isinstance(data, pd.Series) else getattr(data, "columns", None)
        if isinstance(data, Mapping):
            labels = list(data)
        labels = [] if labels is None else list(labels)
        texts = {label for label in labels if isinstance(label, str)}
        are_rows = isinstance(data, pd.Series) and len(names) == 1 < len(data)
        if isinstance(data, Mapping) or (set(names) & set(map(str, labels)) and not are_rows):
            return as_frame(data)
        if texts and not are_rows and not all(map(_DEFAULT_NAME.fullmatch, names)):
            warn(
                f"exog has the columns {listed(labels)}, and the model {listed(names)}. They are "
                "paired by position.",
                DataWarning,
            )
        array = np.asarray(data)
        if array.shape == (len(names),):
            array = array.reshape(-1, len(names))
        elif array.ndim == 1:
            array = array[:, None]
        if array.ndim != 2 or array.shape[1] != len(names):
            raise DataError(
                f"exog needs the model's {len(names)} columns ({listed(names)}); "
                f"its shape is {np.shape(data)}."
            )
        index = data.index if isinstance(data, pd.DataFrame) else None
        return pd.DataFrame(array, columns=list(names), index=index)

    @one_at_a_time
    def evaluate(self, frame: pd.DataFrame) -> NewRows:
        """The factors' values for new rows.

        A control is computed from the instruments, unless `frame` has a column of its name.
        """
        computed = [control for control in self.controls if control.name not in frame.columns]
        terms = [*self.terms, *(term for block in self.blocks for term in block.terms)]
        terms += [term for control in computed for term in control.terms]
        needed = {code for term in terms for part in term.products for code in part.factors}
        needed.update(code for block in self.blocks for code in block.variables)
        needed.update(control.endogenous for control in computed)
        factors = {
            code: factor
            for code, factor in self.factors.items()
            if code in needed or not self.controls
        }
        for control in self.controls:
            columns = {name for factor in factors.values() for name in factor.expression.columns}
            absent = columns - {*frame}
            if control.name in frame.columns:
                factors[control.name] = Factor(
                    Expression(f"Q({control.name!r})", {control.name: True}), {}, None, True
                )
            elif absent:
                raise DataError(
                    f"The new rows lack {listed(sorted(absent))}. The fit depends on the first "
                    f"stage's residual, so give the instruments too; or set that residual in a "
                    f"column {control.name!r}, where 0 is its mean."
                )
        new_rows = self._factors_of(frame, factors)
        values = new_rows.values
        n = int(new_rows.complete.sum())
        controls = {control.name: control.values(values, n) for control in computed if n}
        return new_rows._replace(values={**values, **controls})

    def _factors_of(self, frame: pd.DataFrame, factors: dict[str, Factor]) -> NewRows:
        complete = np.ones(len(frame), bool)
        for factor in factors.values():
            if not factor.row_wise:
                raise FormulaError(
                    f"{factor.expression.code} depends on the other rows of the data, so it has "
                    "no value for new rows. Use center() or standardize(), which remember the "
                    "fitted data, or make it a column before the fit."
                )
            for name, required in factor.expression.columns.items():
                complete &= ~(read.is_missing(column(frame, name)) & required)
        while complete.any():
            rows = frame[complete].reset_index(drop=True)
            evaluations = {code: f.rerun(rows, self.scope) for code, f in factors.items()}
            missing = np.any([evaluation.missing for evaluation in evaluations.values()], axis=0)
            if not missing.any():
                beyond = {
                    code: evaluation.evaluated.outside for code, evaluation in evaluations.items()
                }
                return NewRows(
                    {
                        code: factors[code].encode(evaluation)
                        for code, evaluation in evaluations.items()
                    },
                    complete,
                    {code: outside for code, outside in beyond.items() if outside.any()},
                )
            complete[complete] = ~missing
        return NewRows({}, complete)


def _check_size(formula: Formula, factors: dict[str, Factor], values: Values, n: int) -> None:
    """Refuse an oversized design before patsy allocates its contrast matrices."""
    widths = {
        code: len(values[code]) if factor.levels is None else len(factor.levels)
        for code, factor in factors.items()
    }
    terms = [*formula.terms, *((smooth.by,) for smooth in formula.smooths if smooth.by)]
    terms += [term for equation in formula.first_stages for term in equation.terms]
    sizes = {term: int(np.prod([widths[code] for code in term], dtype=float)) for term in terms}
    total = sum(sizes.values())
    widest = max(sizes, key=lambda term: sizes[term], default=())
    cause = (
        f"{':'.join(widest)} gives {sizes.get(widest, 0):,} of the columns. If it is an "
        'identifier, leave it out and use cov_type="cluster", with group_mean(x, id) for a panel.'
    )
    has_candidates = formula.has_many_terms and sizes[widest] <= MAX_COLUMNS
    check_width(total, n, cause, MAX_CANDIDATES if has_candidates else MAX_COLUMNS)


def coded_terms(
    terms: tuple[tuple[str, ...], ...],
    factors: dict[str, Factor],
    evaluations: Mapping[str, FactorValue],
) -> tuple[Term, ...]:
    """Let patsy choose contrasts, names and order, from one dummy row with the right types."""
    row = {}
    for code in {code for term in terms for code in term}:
        levels = factors[code].levels
        evaluation = evaluations[code]
        if levels is None:
            row[code] = np.zeros((1, len(evaluation.columns)) if evaluation.is_matrix else 1)
        elif len(levels) == 1:
            raise DataError(
                f"{code} is constant: it is {levels[0]!r} in every row in use. Leave it out."
            )
        else:
            contrast = getattr(evaluation.evaluated.value, "contrast", None)
            row[code] = patsy.builtins.C([levels[0]], contrast, levels=list(levels))
    lookups = [patsy.Term([patsy.LookupFactor(code) for code in term]) for term in terms]
    try:
        (info,) = patsy.design_matrix_builders([lookups], lambda: iter([row]), 0)
    except patsy.PatsyError as error:
        raise FormulaError(f"Cannot code the categories: {error}") from error
    return tuple(
        Term(
            term.name(),
            tuple(info.column_names[info.term_slices[term]]),
            tuple(
                Product(
                    tuple(factor.name() for factor in part.factors),
                    {f.name(): coding.matrix for f, coding in part.contrast_matrices.items()},
                )
                for part in parts
            ),
        )
        for term, parts in info.term_codings.items()
    )


def _curves(
    smooth: SmoothTerm,
    formula: Formula,
    factors: dict[str, Factor],
    evaluations: Mapping[str, FactorValue],
) -> Term:
    """A categorical `by` gives contrasts beside a plain curve, and else a curve per level."""
    for code in smooth.variables:
        if factors[code].levels is not None or len(evaluations[code].columns) > 1:
            raise FormulaError(
                f"{smooth.name} needs one column of numbers, and {code} is not that. Write "
                f"{code} as a term of its own, or s(x, by={code}) for a curve per level."
            )
    if smooth.by is None:
        return Term(smooth.name, (smooth.name,), (Product((), {}),))
    has_plain = any(s.variables == smooth.variables and s.by is None for s in formula.smooths)
    # With an intercept before it, patsy codes a factor by contrasts.
    terms = ((), (smooth.by,)) if has_plain else ((smooth.by,),)
    coded = coded_terms(terms, factors, evaluations)[-1]
    names = tuple(smooth.name + name.removeprefix(smooth.by) for name in coded.columns)
    return Term(smooth.name, names, coded.products)


def learn(
    formula: Formula, evaluations: Mapping[str, FactorValue], frame: pd.DataFrame
) -> tuple[Design, Values]:
    """The design of the complete rows in `frame`, whose factors gave `evaluations`."""
    factors = {
        code: Factor.learn(expression, evaluations[code], frame, formula.scope)
        for code, expression in formula.factors.items()
    }
    values = {code: factor.encode(evaluations[code]) for code, factor in factors.items()}
    _check_size(formula, factors, values, len(frame))
    blocks: dict[Block, list[Term]] = {}
    for smooth in formula.smooths:
        shared = Block(
            smooth.variables, smooth.kernel, smooth.bandwidth, smooth.points, (), smooth.scale
        )
        blocks.setdefault(shared, []).append(_curves(smooth, formula, factors, evaluations))
    design = Design(
        factors,
        coded_terms(formula.terms, factors, evaluations) if formula.terms else (),
        tuple(replace(block, terms=tuple(terms)) for block, terms in blocks.items()),
        formula.scope,
    )
    return design, values
