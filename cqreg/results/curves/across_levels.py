"""Comparisons of a fit's levels, which share their draws."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import null_space

from cqreg.core.estimates import Estimate
from cqreg.core.laws import normal_critical, student_critical
from cqreg.core.linalg import orthonormal_basis
from cqreg.core.options import listed
from cqreg.core.types import Floats
from cqreg.fitting.records import LevelFit
from cqreg.inference.draws import covariance, standard_error, sup_t
from cqreg.inference.laws import wald_pvalue
from cqreg.inference.shapes import hotelling_pvalue
from cqreg.results.curves.fitted import Curve, Terms, Version, all_curves, find_curves, is_curve
from cqreg.results.curves.shape_tests import independent_units, projected
from cqreg.results.effects.contrasts import find_term, wald_statistic
from cqreg.results.regression import RegressionResults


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
    sources = [(curve, curve.fit.estimate, curve.fit.draws) for curve in same]
    found = [
        np.vstack([c.at(x, own, version), c.at(x, draws, version)])
        for c, own, draws in sources
        if draws
    ]
    return np.stack(found, axis=1)


def _changes(values: Floats) -> Floats:
    """Of (1 + draws, levels, values): the steps between the levels that identify each value."""
    known = ~np.isnan(values[0])
    steps = [np.diff(values[:, own, at], axis=1) for at, own in enumerate(known.T)]
    return np.hstack([np.empty((len(values), 0)), *steps])


class AcrossLevels(RegressionResults):
    def _slopes(self) -> list[str]:
        return [
            term.name
            for term in self._description.design.terms
            if term.columns != (self._description.intercept,)
        ]

    def _sources(self) -> list[tuple[LevelFit, Estimate, Estimate]]:
        return [(fit, fit.estimate, fit.draws) for fit in self._fits if fit.draws is not None]

    def _coefficients(self, name: str, shift_free: bool = False) -> Floats:
        """(1 + draws, levels, coefficients) of a term or a coefficient; the estimate first.

        If `shift_free`, a term that stands in for the intercept gives only its contrasts.
        """
        design = self._description.design
        columns = [name] if name in design.names else find_term(design, name).columns
        at = [design.names.index(column) for column in columns]
        found = np.stack(
            [
                np.vstack([own.params[at], draws.params[:, at]]) + fit.blank()[at]
                for fit, own, draws in self._sources()
            ],
            axis=1,
        )
        if any(fit.curves_only for fit in self._fits):
            found[1:] = np.nan
        constant = self._description.constant[at]
        return found @ null_space(constant[None]) if shift_free and constant.any() else found

    def _curve_values(self, name: str) -> Floats:
        """(1 + draws, levels, values) of a term's curves: their projections on polynomials."""
        sources, parts = self._sources(), []
        for same in zip(
            *(find_curves(self._description, fit, name) for fit, _, _ in sources), strict=True
        ):
            narrowest = min(same, key=lambda curve: curve.identified.mean())
            # Each level is centred on its own stretch, so only the shapes are comparable.
            centred = narrowest.carrier.any()
            if narrowest.info.density is None:
                found = _at_points(same, narrowest.info.test_points[:, ::2], "debiased")
                found = found[..., ~np.isnan(found[0]).any(axis=0)]
                parts.append(np.diff(found) if centred else found)
                continue
            x, own = projected([narrowest, *same], straight=False)
            rows = own.rows[own.parts[min(len(own.parts) - 1, 3 - len(x))] if own.parts else []]
            rows = rows if centred or not x.size else np.vstack([np.ones(x.shape[1]), rows])
            found = _at_points(same, x, "tested") @ rows.T
            # A small pilot has fewer shapes than there are polynomials.
            moves = np.nan_to_num(found[1:, 0] - found[0, 0])
            parts.append(
                found[..., orthonormal_basis(moves.T.copy(), np.ones(len(moves))).kept]
                if x.size
                else found
            )
        return np.concatenate(parts, axis=-1)

    def test_equal(self, terms: Terms | None = None) -> EqualityTest:
        """A Wald test that effects are the same at all levels, as under a location shift.

        Parameters
        ----------
        terms : str or list of str, optional
            Terms, coefficients or curves. By default all but the intercept. A curve is
            compared up to its cubic part; a centred one, in its shape alone.
        """
        self._require_draws()
        levels = [fit.levels[0] for fit in self._fits if fit.identified]
        default = terms is None
        if terms is None:
            curves = all_curves(self._description, self._fits[0])
            terms = self._slopes() + list(dict.fromkeys(curve.term for curve in curves))
        terms = [terms] if isinstance(terms, str) else list(terms)
        if len(levels) < 2 or not terms:
            raise ValueError("test_equal needs two identified levels, and a term to compare.")
        values = [
            self._curve_values(name) if is_curve(name) else self._coefficients(name, default)
            for name in terms
        ]
        changes = [_changes(own) for own in values]

        # A curve's shape rests on few independent units when there are clusters.
        first = next((c for c in all_curves(self._description, self._sources()[0][0])), None)
        few = (
            first
            and first.info.density is not None
            and self._description.clusters
            and any(map(is_curve, terms))
        )

        def test(change: Floats) -> tuple[float, float, int]:
            df = change.shape[1]
            statistic = wald_statistic(change[0], covariance(change[1:])) if df else np.nan
            if few and first:
                return statistic, hotelling_pvalue(statistic, df, independent_units(first)), df
            return statistic, wald_pvalue(statistic, df, self._description.df), df

        table = pd.DataFrame(map(test, changes), terms, ["statistic", "pvalue", "df"])
        return EqualityTest(*test(np.hstack(changes)), table, levels)

    def _band(self, name: str, alpha: float) -> Floats:
        """The half-width of a coefficient's band over all the levels at once."""
        half = np.full(len(self._fits), np.nan)
        known = [fit.identified for fit in self._fits]
        if self.cov_type != "none" and any(known):
            draws = self._coefficients(name)[1:, :, 0]
            multiple = max(sup_t(draws, alpha) / normal_critical(alpha), 1.0)
            critical = student_critical(alpha, self._description.df)
            half[known] = multiple * critical * standard_error(draws)
        return half
