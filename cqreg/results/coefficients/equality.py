"""The arguments and the result of `test_equal`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cqreg.core.options import listed
from cqreg.core.types import Floats
from cqreg.fitting.records import LevelFit
from cqreg.quantities.across_levels import (
    coefficients_by_level,
    curve_by_level,
    equality_test,
    without_shift,
)
from cqreg.quantities.curves.shape_tests import independent_units
from cqreg.results.coefficients.restrictions import coefficient_names
from cqreg.results.coefficients.wald import law_of, warn_if_degenerate
from cqreg.results.curves.named import Terms, all_curves, curve_terms, find_curves, is_curve
from cqreg.storage.records import Description


@dataclass(frozen=True, repr=False)
class EqualityTest:
    """The result of `test_equal`.

    Attributes
    ----------
    statistic, pvalue, df
        The joint Wald test.
    table : DataFrame
        The same test for each term alone.
    levels : list of float
        The levels that were compared: those that are identified.
    law : str
        The distribution that gave `pvalue`.
    """

    statistic: float
    pvalue: float
    df: int
    table: pd.DataFrame
    levels: list[float]
    law: str

    def __repr__(self) -> str:
        return (
            f"H0: equal effects at levels {listed(self.levels, 20)}. Wald = {self.statistic:.3f}, "
            f"df = {self.df}, p = {self.pvalue:.3f} from {self.law}\n"
            f"{self.table.round(4).to_string()}"
        )


def slope_terms(description: Description) -> list[str]:
    """The linear terms other than the intercept."""
    intercept = (description.intercept,)
    return [term.name for term in description.design.terms if term.columns != intercept]


def effects_of(
    description: Description, fits: Sequence[LevelFit], name: str, ignores_shift: bool
) -> list[Floats]:
    """Of a term, a coefficient or a curve, at the levels of `fits`."""
    if is_curve(name):
        by_level = [find_curves(description, fit, name) for fit in fits]
        return [curve_by_level(same) for same in zip(*by_level, strict=True)]
    design = description.design
    places = [design.names.index(column) for column in coefficient_names(design, name)]
    effect = coefficients_by_level(fits, places)
    return [without_shift(effect, description.constant[places]) if ignores_shift else effect]


def df_of(description: Description, fit: LevelFit, terms: Sequence[str]) -> float:
    """Under clusters, a curve's shape rests on the fewer of the clusters and the replicates."""
    if description.clusters and any(map(is_curve, terms)):
        curve = all_curves(description, fit)[0]
        if curve.info.density is not None:
            return independent_units(curve) - 1
    return description.df


def compare_levels(
    description: Description, fits: Sequence[LevelFit], terms: Terms | None
) -> EqualityTest:
    """The Wald test that these terms are the same at all identified levels."""
    drawn = [fit for fit in fits if fit.draws is not None]
    levels = [fit.levels[0] for fit in drawn]
    names = slope_terms(description) + curve_terms(description)
    if terms is not None:
        names = [terms] if isinstance(terms, str) else list(terms)
    if len(levels) < 2 or not names:
        raise ValueError("test_equal needs two identified levels, and a term to compare.")
    by_term = [effects_of(description, drawn, name, terms is None) for name in names]
    df = df_of(description, drawn[0], names)
    tests = [equality_test(effects, np.array(levels), df) for effects in by_term]
    joint = equality_test(
        [effect for effects in by_term for effect in effects], np.array(levels), df
    )
    for test in (*tests, joint):
        warn_if_degenerate(test)
    rows = [(test.statistic, test.pvalue, test.restrictions) for test in tests]
    table = pd.DataFrame(rows, names, ["statistic", "pvalue", "df"])
    return EqualityTest(
        joint.statistic, joint.pvalue, joint.restrictions, table, levels, law_of(joint)
    )
