"""Comparisons of a fit's levels, which share their draws."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import null_space

from cqreg.core.distributions import normal_critical, student_critical
from cqreg.core.linalg import orthonormal_basis
from cqreg.core.options import listed
from cqreg.core.types import Floats
from cqreg.fitting.records import LevelFit
from cqreg.inference.draws import covariance, standard_error, sup_t
from cqreg.inference.null_distributions import wald_pvalue
from cqreg.inference.shapes import hotelling_pvalue
from cqreg.results.curves.fitted import Curve, Terms, Version, all_curves, find_curves, is_curve
from cqreg.results.curves.shape_tests import independent_units, projected
from cqreg.results.effects.contrasts import coefficient_names, wald_statistic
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
    """

    statistic: float
    pvalue: float
    df: int
    table: pd.DataFrame
    levels: list[float]

    def __repr__(self) -> str:
        return (
            f"H0: equal effects at levels {listed(self.levels, 20)}. Wald = {self.statistic:.3f}, "
            f"df = {self.df}, p = {self.pvalue:.3f}\n{self.table.round(4).to_string()}"
        )


def _at_points(same: Sequence[Curve], x: Floats, version: Version) -> Floats:
    """(1 + draws, levels, points) of one curve at several levels."""
    by_level = [
        np.vstack([curve.at(x, curve.fit.estimate, version), curve.at(x, curve.fit.draws, version)])
        for curve in same
        if curve.fit.draws
    ]
    return np.stack(by_level, axis=1)


def _comparable_values(same: Sequence[Curve]) -> Floats:
    """(1 + draws, levels, values) of one curve: its projections on polynomials."""
    narrowest = min(same, key=lambda curve: curve.identified.mean())
    # Each level is centred on its own stretch, so only the shapes are comparable.
    is_centred = narrowest.carrier.any()
    if narrowest.info.density is None:
        values = _at_points(same, narrowest.info.test_points[:, ::2], "debiased")
        values = values[..., ~np.isnan(values[0]).any(axis=0)]
        return np.diff(values) if is_centred else values
    x, polynomials = projected([narrowest, *same], straight=False)
    parts = polynomials.parts
    # Up to the cubic part of a curve, and one part fewer of a surface.
    chosen = parts[min(len(parts) - 1, 3 - len(x))] if parts else []
    rows = polynomials.rows[chosen]
    if x.size and not is_centred:
        rows = np.vstack([np.ones(x.shape[1]), rows])
    values = _at_points(same, x, "tested") @ rows.T
    if not x.size:
        return values
    # A small pilot has fewer shapes than there are polynomials.
    moves = np.nan_to_num(values[1:, 0] - values[0, 0])
    return values[..., orthonormal_basis(moves.T.copy(), np.ones(len(moves))).kept]


def _changes(values: Floats) -> Floats:
    """Of (1 + draws, levels, values): the steps between the levels that identify each value."""
    known = ~np.isnan(values[0])
    steps = [np.diff(values[:, levels, at], axis=1) for at, levels in enumerate(known.T)]
    return np.hstack([np.empty((len(values), 0)), *steps])


@dataclass(frozen=True)
class AcrossLevels:
    """Fits at several levels, whose joint distribution their shared draws give."""

    description: Description
    fits: tuple[LevelFit, ...]

    @property
    def _drawn_fits(self) -> list[LevelFit]:
        return [fit for fit in self.fits if fit.draws is not None]

    def slopes(self) -> list[str]:
        """The linear terms other than the intercept."""
        intercept = (self.description.intercept,)
        return [term.name for term in self.description.design.terms if term.columns != intercept]

    def curve_terms(self) -> list[str]:
        curves = all_curves(self.description, self.fits[0])
        return list(dict.fromkeys(curve.term for curve in curves))

    def _coefficients(self, name: str, shift_free: bool = False) -> Floats:
        """(1 + draws, levels, coefficients) of a term or a coefficient; the estimate first.

        If `shift_free`, a term that stands in for the intercept gives only its contrasts.
        """
        design = self.description.design
        at = [design.names.index(column) for column in coefficient_names(design, name)]
        by_level = [
            np.vstack([fit.estimate.params[at], fit.draws.params[:, at]])
            + fit.nan_if_not_estimable()[at]
            for fit in self.fits
            if fit.draws is not None
        ]
        values = np.stack(by_level, axis=1)
        if any(fit.curves_only for fit in self.fits):
            values[1:] = np.nan
        constant = self.description.constant[at]
        return values @ null_space(constant[None]) if shift_free and constant.any() else values

    def _curve_values(self, name: str) -> Floats:
        """(1 + draws, levels, values) of a term's curves."""
        by_level = [find_curves(self.description, fit, name) for fit in self._drawn_fits]
        parts = [_comparable_values(same) for same in zip(*by_level, strict=True)]
        return np.concatenate(parts, axis=-1)

    def _few_units(self, terms: Sequence[str]) -> float | None:
        """Under clusters, the few independent units on which a curve's shape rests."""
        curves = all_curves(self.description, self._drawn_fits[0])
        if not curves or curves[0].info.density is None:
            return None
        if self.description.clusters and any(map(is_curve, terms)):
            return independent_units(curves[0])
        return None

    def _wald_test(self, changes: Floats, units: float | None) -> tuple[float, float, int]:
        """The statistic, p-value and degrees of freedom."""
        df = changes.shape[1]
        statistic = wald_statistic(changes[0], covariance(changes[1:])) if df else np.nan
        if units is not None:
            return statistic, hotelling_pvalue(statistic, df, units), df
        return statistic, wald_pvalue(statistic, df, self.description.df), df

    def test_equal(self, terms: Terms | None) -> EqualityTest:
        """The Wald test that these terms are the same at all identified levels."""
        levels = [fit.levels[0] for fit in self.fits if fit.identified]
        shift_free = terms is None
        if terms is None:
            terms = self.slopes() + self.curve_terms()
        terms = [terms] if isinstance(terms, str) else list(terms)
        if len(levels) < 2 or not terms:
            raise ValueError("test_equal needs two identified levels, and a term to compare.")
        values = [
            self._curve_values(name) if is_curve(name) else self._coefficients(name, shift_free)
            for name in terms
        ]
        changes = list(map(_changes, values))
        units = self._few_units(terms)
        tests = [self._wald_test(change, units) for change in changes]
        table = pd.DataFrame(tests, terms, ["statistic", "pvalue", "df"])
        return EqualityTest(*self._wald_test(np.hstack(changes), units), table, levels)

    def band(self, name: str, alpha: float) -> Floats:
        """The half-width of a coefficient's band over all the levels at once."""
        half_width = np.full(len(self.fits), np.nan)
        known = [fit.identified for fit in self.fits]
        if self.description.cov_type != "none" and any(known):
            draws = self._coefficients(name)[1:, :, 0]
            multiple = max(sup_t(draws, alpha) / normal_critical(alpha), 1.0)
            critical = student_critical(alpha, self.description.df)
            half_width[known] = multiple * critical * standard_error(draws)
        return half_width
