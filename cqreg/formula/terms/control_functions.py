"""Control functions for endogenous regressors (Chernozhukov, Fernández-Val and Kowalski 2015)."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from cqreg.core.first_stage import FirstStage
from cqreg.core.linalg import orthonormal_basis
from cqreg.core.types import Floats
from cqreg.exceptions import DataError, FormulaError
from cqreg.formula.syntax.parsing import Formula
from cqreg.formula.terms.design import Control, Design, Product, Term, Values, coded_terms, stack
from cqreg.formula.terms.factors import FactorValue

Terms = tuple[tuple[str, ...], ...]

#: A residual below this share of the regressor's standard deviation is rounding error.
_EXACT_FIT = 1e-7


def _columns(formula: Formula, codes: Iterable[str]) -> set[str]:
    return {name for code in codes for name in formula.factors[code].columns}


def _exogenous_terms(formula: Formula, design: Design) -> Terms:
    """The terms that hold no endogenous regressor.

    They are those of the formula, each curve's straight line, and the first stages' functions of
    a curve's covariates, which are no instruments.
    """
    assert formula.response is not None
    terms: list[tuple[str, ...]] = [(), *formula.terms]
    curves = []
    for smooth in formula.smooths:
        by = (smooth.by,) if smooth.by else ()
        terms += [by, *((code, *by) for code in smooth.variables)]
        curves.append(_columns(formula, [*smooth.variables, *by]))
    # A term is endogenous if it reads all of a regressor's columns. So `size` is not, in
    # I(spend / size) + size.
    endogenous = {
        stage.endogenous: _columns(formula, [stage.endogenous]) for stage in formula.first_stages
    }
    if len(endogenous) < len(formula.first_stages):
        raise FormulaError("A regressor has two first stages. Keep one.")
    for stage in formula.first_stages:
        if not any(endogenous[stage.endogenous] <= _columns(formula, term) for term in terms):
            raise FormulaError(
                f"{stage.endogenous} has a first stage but is not in the formula. Put the "
                "endogenous regressor left of the ~ in first_stage, and its instruments on the "
                "right."
            )
        if design.factors[stage.endogenous].levels is not None:
            raise FormulaError(
                f"The first stage {stage.text!r} needs a number on its left, and "
                f"{stage.endogenous} is categorical."
            )
    excluded = [*endogenous.values(), set(formula.response.value.columns)]
    for stage in formula.first_stages:
        for term in stage.terms:
            if any(columns <= _columns(formula, term) for columns in excluded):
                raise FormulaError(
                    f"{':'.join(term)!r} is endogenous, so it cannot explain {stage.endogenous} "
                    "in a first stage. Leave it out."
                )
            if any(_columns(formula, term) <= columns for columns in curves):
                terms.append(term)
    return tuple(
        term
        for term in dict.fromkeys(terms)
        if not any(columns <= _columns(formula, term) for columns in endogenous.values())
    )


def with_controls(
    formula: Formula,
    design: Design,
    values: Values,
    evaluations: Mapping[str, FactorValue],
    weights: Floats,
) -> tuple[Design, Values, tuple[FirstStage, ...]]:
    """Fit the first stages, and add their residuals to the design as control variables.

    Each first stage takes all the exogenous terms, without which its control is biased.
    """
    if not formula.first_stages:
        return design, values, ()
    n = len(weights)
    exogenous = _exogenous_terms(formula, design)
    stages = []
    shared = coded_terms(exogenous, design.factors, evaluations)
    shared_count = int(orthonormal_basis(stack(shared, values, n), weights).kept.sum())
    for equation in formula.first_stages:
        if len(values[equation.endogenous]) > 1:
            raise FormulaError(f"The first stage {equation.text!r} needs one column on its left.")
        further = tuple(term for term in equation.terms if term not in exogenous)
        terms = shared + coded_terms(((), *further), design.factors, evaluations)[1:]
        columns = stack(terms, values, n)
        target = values[equation.endogenous][0]
        basis = orthonormal_basis(columns, weights)
        if basis.kept.sum() == shared_count:
            raise FormulaError(
                f"The first stage {equation.text!r} has no instrument. Add a variable that moves "
                f"{equation.endogenous} and is not in the formula."
            )
        regressors = basis.apply(columns)
        coefficients = basis.to_original @ (regressors @ (weights * target) / weights.sum())
        control = Control(
            f"control({equation.endogenous})", equation.endogenous, terms, coefficients
        )
        values = {**values, control.name: control.values(values, n)}
        if values[control.name].std() <= _EXACT_FIT * target.std():
            raise DataError(
                f"The first stage {equation.text!r} fits exactly, which leaves no control. Leave "
                f"out the term that repeats {equation.endogenous}."
            )
        # As for schooling and experience, which add up to age: one control serves both.
        controls = np.concatenate([values[each.name] for each in (*design.controls, control)])
        column = len(design.names) if orthonormal_basis(controls, weights).kept[-1] else None
        stages.append(FirstStage(equation.endogenous, target, regressors, shared_count, column))
        if column is None:
            continue
        term = Term(control.name, (control.name,), (Product((control.name,), {}),))
        design = replace(design, terms=(*design.terms, term), controls=(*design.controls, control))
    pooled = np.concatenate([stage.regressors for stage in stages])
    instruments = orthonormal_basis(pooled, weights).kept.sum() - shared_count
    if instruments < len(stages):
        raise FormulaError(
            f"{len(stages)} endogenous regressors need as many instruments, and there "
            f"{'is' if instruments == 1 else 'are'} {instruments}. Add one to the first stages."
        )
    return design, values, tuple(stages)
