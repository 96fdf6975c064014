"""Formulas made from another: with some of its terms, or with splines for its curves."""

from collections.abc import Collection
from dataclasses import replace

import pandas as pd

from cqreg.formula.syntax.expressions import Expression
from cqreg.formula.syntax.parsing import Formula, SmoothTerm

#: By number of axes: the regression spline that stands for a curve.
_SPLINES = {
    1: "cr({}, df=4, constraints='center')",
    2: "te(cr({}, df=3), cr({}, df=3), constraints='center')",
}


def _spline_terms(smooth: SmoothTerm) -> list[tuple[str, ...]]:
    spline = _SPLINES[len(smooth.variables)].format(*smooth.variables)
    return [(spline,)] if smooth.by is None else [(smooth.by,), (spline, smooth.by)]


def with_splines(formula: Formula, frame: pd.DataFrame) -> tuple[Formula, list[str]]:
    """The formula without curves, and the names of the terms that stand for those."""
    added = dict.fromkeys(term for smooth in formula.smooths for term in _spline_terms(smooth))
    factors = dict(formula.factors)
    for code in {code for term in added for code in term} - {*factors}:
        factors[code] = Expression.bind(code, frame, formula.scope.namespace(), formula.scope)
    terms = tuple(dict.fromkeys([*formula.terms, *added]))
    return replace(formula, terms=terms, smooths=(), factors=factors), list(map(":".join, added))


def with_terms(formula: Formula, names: Collection[str]) -> Formula:
    """The formula with its intercept, its curves, and only those other terms."""
    assert formula.response is not None
    terms = tuple(term for term in formula.terms if not term or ":".join(term) in names)
    codes = {code for term in terms for code in term}
    codes.update(
        code for smooth in formula.smooths for code in (*smooth.variables, smooth.by or "")
    )
    right = [*map(":".join, filter(None, terms)), *(smooth.name for smooth in formula.smooths)]
    return replace(
        formula,
        text=formula.text and f"{formula.response.label} ~ {' + '.join(right) or 1}",
        terms=terms,
        factors={code: factor for code, factor in formula.factors.items() if code in codes},
        has_dot=False,
    )
