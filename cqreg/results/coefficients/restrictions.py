"""From the names of coefficients and terms, or restrictions as text, to matrices."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import patsy

from cqreg.core.options import listed, nearest
from cqreg.core.types import Floats
from cqreg.formula.terms.design import Design, Term

#: Text such as "a = b", a list of those, a matrix, or whatever else patsy reads as constraints.
Restrictions: TypeAlias = object
#: The R and r of R params = r.
Hypothesis = tuple[Floats, Floats | float]


def find_term(design: Design, name: str) -> Term:
    terms = {"".join(term.name.split()): term for term in design.terms}
    if (term := terms.get("".join(str(name).split()))) is None:
        names = [term.name for term in design.terms]
        raise ValueError(
            f"There is no term {name!r}.{nearest(name, names)} Choose from {listed(names)}."
        )
    return term


def coefficient_names(design: Design, name: str) -> Sequence[str]:
    """The coefficient of this name, or else those of the term."""
    return [name] if name in design.names else find_term(design, name).columns


def rows_of(design: Design, names: Sequence[str]) -> Floats:
    """The matrix that picks out these coefficients."""
    return np.eye(len(design.names))[[design.names.index(name) for name in names]]


def read_restrictions(design: Design, given: Restrictions) -> Hypothesis:
    names = design.names
    try:
        constraints = patsy.DesignInfo(names).linear_constraint(given)
    except (patsy.PatsyError, ValueError) as error:
        words = re.findall(r"[^\s=,+*]+", given) if isinstance(given, str) else []
        hint = next(filter(None, (nearest(w, names) for w in words if w not in names)), "")
        raise ValueError(
            f"Cannot read the restriction: {error}\nThe coefficients are {listed(names, 20)}.{hint}"
        ) from error
    return constraints.coefs, constraints.constants[:, 0]


def control_rows(design: Design) -> Floats:
    """The matrix that picks out the controls of the first stages."""
    if not design.controls:
        raise ValueError('There are no instruments. Give first_stage="x ~ z" with the formula.')
    return rows_of(design, [control.name for control in design.controls])


def hypotheses_by_term(
    design: Design,
    skip_single: bool,
    extra: Sequence[tuple[str, Restrictions]] | None,
    combine: Sequence[str] | None,
) -> dict[str, Hypothesis]:
    """The rows of `wald_test_terms`."""
    hypotheses: dict[str, Hypothesis] = {
        term.name: (rows_of(design, term.columns), 0.0)
        for term in design.terms
        if len(term.columns) > 1 or not skip_single
    }
    for part in combine or []:
        names = [name for term in design.terms if part in term.name for name in term.columns]
        if not names:
            raise ValueError(f"combine_terms: no term's name contains {part!r}.")
        hypotheses[f"{part} (all)" if part in hypotheses else part] = rows_of(design, names), 0.0
    for name, given in extra or []:
        hypotheses[name] = read_restrictions(design, given)
    return hypotheses


class Pairs(NamedTuple):
    """The differences between each two levels of a factor."""

    term: str
    names: list[str]
    rows: Floats
    #: (levels, the term's coefficients)
    coding: Floats


def pairs_of_levels(design: Design, name: str, labels: Sequence[object] | None) -> Pairs:
    term = find_term(design, name)
    product = term.products[0]
    if len(term.products) > 1 or len(product.factors) != 1 or not product.contrasts:
        raise ValueError(f"{name} is not one categorical factor. For numbers write C({name}).")
    (code,) = product.factors
    levels = design.factors[code].levels or ()
    labels = levels if labels is None else labels
    if len(labels) != len(levels):
        raise ValueError(f"factor_labels needs a label for each of {listed(levels)}.")
    coding = product.contrasts[code] @ rows_of(design, term.columns)
    pairs = list(itertools.combinations(range(len(levels)), 2))
    rows = np.array([coding[second] - coding[first] for first, second in pairs])
    names = [f"{labels[second]}-{labels[first]}" for first, second in pairs]
    return Pairs(term.name, names, rows, product.contrasts[code])
