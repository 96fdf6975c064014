"""A one-level result's curves, with their bandwidths and tests of shape."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import pandas as pd

from cqreg.core.options import fraction
from cqreg.core.types import PerRow
from cqreg.results.curves.bandwidths import Bandwidths, Width, criterion_table, plain_width
from cqreg.results.curves.named import (
    NamedCurve,
    Terms,
    all_curves,
    curves_table,
    derivatives_table,
    find_curves,
)
from cqreg.results.curves.shape_tests import Null, SmoothTest, test_curves
from cqreg.results.fit_warnings import require_identified
from cqreg.results.one_level.base import OneLevel
from cqreg.results.plots.diagnostics import criterion_plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike


class CurveMethods(OneLevel):
    def _curves(self, term: Terms | None, centred: bool = True) -> list[NamedCurve]:
        curves = find_curves(self._description, self._fit, term)
        return curves if centred else [curve.with_mean() for curve in curves]

    @property
    def bandwidths(self) -> dict[str, Width]:
        """The bandwidth of each `s()` term; for a surface, a pair. Pass it to `fit` to repeat it.

        On a logarithmic scale it is the half-width at the covariate's median.
        """
        curves = all_curves(self._description, self._fit)
        return Bandwidths({curve.term: plain_width(curve.info) for curve in curves})

    def bandwidth_criterion(self, term: str | None = None) -> pd.DataFrame:
        """Tabulate the selector's criterion for a term.

        Parameters
        ----------
        term : str, optional
            The term, such as ``"s(age)"``. It may be left out if there is only one.

        Returns
        -------
        DataFrame
            A row for each bandwidth that was tried.
        """
        curve = self._curves(term)[0]
        return criterion_table(curve.info, curve.term)

    def smooth(
        self,
        term: str | None = None,
        at: PerRow = None,
        alpha: float = 0.05,
        *,
        centred: bool = True,
    ) -> pd.DataFrame:
        """Tabulate a curve with its pointwise intervals, simultaneous band and derivative.

        Intervals and bands allow for smoothing bias. Stretches that are not identified are NaN.

        Parameters
        ----------
        term : str, optional
            Such as ``"s(age)"``. A term with several curves adds their names to the index.
        at : array, optional
            The points. By default a grid over the curve's own rows.
        alpha : float
            One less the level of the intervals and the band.
        centred : bool
            If False, add back the coefficient that carries the curve's mean.

        Returns
        -------
        DataFrame
            By point: `estimate`, `se`, `lower`, `upper`, `band_lower`, `band_upper` and
            `derivative`. A surface has a derivative for each covariate.
        """
        return curves_table(self._curves(term, centred), at, fraction("alpha", alpha))

    def derivative(
        self, term: str | None = None, at: PerRow = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Tabulate a curve's slope, with its standard error, intervals and band.

        They are for the slope of the smoothed curve, which is flatter than the truth at a bend.

        Parameters
        ----------
        term : str, optional
            Such as ``"s(age)"``. A term with several curves adds their names to the index.
        at : array, optional
            The points. By default a grid over the curve's own rows.
        alpha : float
            One less the level of the intervals and the band.

        Returns
        -------
        DataFrame
            By point, with the first six columns of `smooth`. A surface has both directions.
        """
        if self.cov_type == "kernel":
            raise ValueError('The sandwich gives no error for a slope. Use cov_type="perturb".')
        return derivatives_table(self._curves(term), at, fraction("alpha", alpha))

    def test_smooth(
        self,
        term: Terms | None = None,
        null: Null = "constant",
        at: PerRow = None,
        *,
        r_matrix: ArrayLike | None = None,
        centred: bool = True,
        method: Literal["smooth", "max-wald"] | None = None,
    ) -> SmoothTest:
        """Test a curve's shape.

        Parameters
        ----------
        term : str or list of str, optional
            Several curves of one covariate are tested jointly.
        null : {"constant", "zero", "linear"}, number, array or function
            The shape, or the values at the points.
        at : array, optional
            The points. By default nine, spread over the identified data.
        r_matrix : array, optional
            Test R theta(x), with a column per curve, instead of the curves themselves.
        centred : bool
            If False, test the curve plus the coefficient that carries its mean.
        method : {"smooth", "max-wald"}, optional
            "smooth" projects the curve on polynomials, and has far more power. It tests
            "constant" and "linear" without `at`, and is the default there. "max-wald" is the
            largest of the local Wald statistics (Bravo 2018, section 4).

        Returns
        -------
        SmoothTest
            The statistic, its p-value and a table of the local tests.
        """
        self._require_draws()
        require_identified(self._fit)
        return test_curves(self._curves(term, centred), null, at, r_matrix, method)

    def plot_bandwidth(self, term: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw the selector's criterion against the bandwidth.

        Parameters
        ----------
        term : str, optional
            The term, such as ``"s(age)"``. It may be left out if there is only one.
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on.
        """
        curve = self._curves(term)[0]
        return criterion_plot(self.bandwidth_criterion(term), curve.info, curve.term, ax)
