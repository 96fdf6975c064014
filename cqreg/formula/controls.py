"""Control functions for endogenous regressors (Chernozhukov, Fernández-Val and Kowalski 2015)."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from cqreg.core.first_stage import FirstStage
from cqreg.core.linalg import orthonormal_basis
from cqreg.core.options import listed
from cqreg.core.types import Floats
from cqreg.exceptions import DataError, FormulaError
from cqreg.formula.design import Control, Design, Product, Term, Values, coded_terms, stack
from cqreg.formula.factors import Outcome
from cqreg.formula.parsing import Formula

Terms = tuple[tuple[str, ...], ...]


def _columns(formula: Formula, codes: Iterable[str]) -> set[str]:
    return {name for code in codes for name in formula.factors[code].columns}


def _exogenous_terms(formula: Formula, design: Design) -> Terms:
    """The formula's terms without an endogenous regressor; for a curve, its straight line."""
    assert formula.response is not None
    terms: list[tuple[str, ...]] = [(), *formula.terms]
    for smooth in formula.smooths:
        by = (smooth.by,) if smooth.by else ()
        terms += [by, *((code, *by) for code in smooth.variables)]
    used, endogenous = _columns(formula, (code for term in terms for code in term)), set[str]()
    for own in formula.first_stages:
        columns = _columns(formula, [own.endogenous])
        if not columns & used:
            raise FormulaError(
                f"{own.endogenous} has a first stage but is not in the formula. Put the endogenous "
                "regressor left of the ~ in first_stage, and its instruments on the right."
            )
        if columns <= endogenous:
            raise FormulaError(f"{own.endogenous} has two first stages. Keep one.")
        if design.factors[own.endogenous].levels is not None:
            raise FormulaError(
                f"The first stage {own.text!r} needs a number on its left, and {own.endogenous} "
                "is categorical."
            )
        # In I(spend / size), a size that explains the ratio is not itself endogenous.
        explaining = _columns(formula, (code for term in own.terms for code in term))
        endogenous |= columns - explaining or columns
    for own in formula.first_stages:
        explaining = _columns(formula, (code for term in own.terms for code in term))
        if clash := explaining & {*endogenous, *formula.response.value.columns}:
            raise FormulaError(
                f"{listed(sorted(clash))} is endogenous, so it cannot explain {own.endogenous} in "
                "a first stage. Leave it out."
            )
    return tuple(dict.fromkeys(t for t in terms if not _columns(formula, t) & endogenous))


def with_controls(
    formula: Formula,
    design: Design,
    values: Values,
    outcomes: Mapping[str, Outcome],
    weights: Floats,
) -> tuple[Design, Values, tuple[FirstStage, ...]]:
    """Each first stage takes all the exogenous terms, without which its control is biased."""
    if not formula.first_stages:
        return design, values, ()
    n, exogenous, stages = len(weights), _exogenous_terms(formula, design), []
    shared = coded_terms(exogenous, design.factors, outcomes)
    shared_count = int(orthonormal_basis(stack(shared, values, n), weights).kept.sum())
    for own in formula.first_stages:
        if len(values[own.endogenous]) > 1:
            raise FormulaError(f"The first stage {own.text!r} needs one column on its left.")
        further = tuple(term for term in own.terms if term not in exogenous)
        terms = shared + coded_terms(((), *further), design.factors, outcomes)[1:]
        columns, target = stack(terms, values, n), values[own.endogenous][0]
        basis = orthonormal_basis(columns, weights)
        if basis.kept.sum() == shared_count:
            raise FormulaError(
                f"The first stage {own.text!r} has no instrument. Add a variable that moves "
                f"{own.endogenous} and is not in the formula."
            )
        regressors = basis.apply(columns)
        coefficients = basis.to_original @ (regressors @ (weights * target) / weights.sum())
        control = Control(f"control({own.endogenous})", own.endogenous, terms, coefficients)
        values = {**values, control.name: control.values(values, n)}
        if values[control.name].std() <= 1e-7 * target.std():
            raise DataError(
                f"The first stage {own.text!r} fits exactly, which leaves no control. Leave out "
                f"the term that repeats {own.endogenous}."
            )
        stages.append(
            FirstStage(own.endogenous, target, regressors, shared_count, len(design.names))
        )
        term = Term(control.name, (control.name,), (Product((control.name,), {}),))
        design = replace(design, terms=(*design.terms, term), controls=(*design.controls, control))
    pooled = np.concatenate([stage.regressors for stage in stages])
    if (count := orthonormal_basis(pooled, weights).kept.sum() - shared_count) < len(stages):
        raise FormulaError(
            f"{len(stages)} endogenous regressors need as many instruments, and there "
            f"{'is' if count == 1 else 'are'} {count}. Add one to the first stages."
        )
    return design, values, tuple(stages)
