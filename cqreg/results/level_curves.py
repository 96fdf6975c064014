"""A one-level result's curves: their tables, tests and plots."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import pandas as pd

from cqreg.core.options import fraction
from cqreg.core.types import PerRow, Which
from cqreg.exceptions import NotIdentifiedError
from cqreg.fitting.records import LevelFit
from cqreg.results.curves.bandwidths import Bandwidths, Width, criterion_table, plain_width
from cqreg.results.curves.fitted import Curve, Terms, all_curves, find_curves
from cqreg.results.curves.shape_tests import Null, SmoothTest, test_curves
from cqreg.results.plots.canvas import Canvas, Panels
from cqreg.results.plots.coefficients import coefficient_plot
from cqreg.results.plots.curves import View, curve_panels
from cqreg.results.plots.diagnostics import criterion_plot
from cqreg.results.regression import RegressionResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike


class LevelCurves(RegressionResults):
    @property
    def _fit(self) -> LevelFit:
        return self._fits[0]

    def _require_identified(self) -> None:
        if not self._fit.identified:
            raise NotIdentifiedError(" ".join(self._fit.notes))

    def _curves(self, term: Terms | None, centred: bool = True) -> list[Curve]:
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
        """The selector's criterion at each bandwidth that it tried for a term."""
        curve = self._curves(term)[0]
        return criterion_table(curve.info.selection, curve.term)

    def smooth(
        self,
        term: str | None = None,
        at: PerRow = None,
        alpha: float = 0.05,
        *,
        centred: bool = True,
    ) -> pd.DataFrame:
        """A curve with its pointwise intervals, simultaneous band and derivative.

        Intervals and bands allow for smoothing bias. Stretches that are not identified are NaN.

        Parameters
        ----------
        term : str, optional
            Such as ``"s(age)"``. A term with several curves adds their names to the index.
        at : array, optional
            The points. By default a grid over the curve's own rows.
        alpha : float
        centred : bool
            If False, add back the coefficient that carries the curve's mean.
        """
        curves = self._curves(term, centred)
        alpha = fraction("alpha", alpha)
        tables = {c.name: c.table(None if at is None else c.points(at), alpha) for c in curves}
        return pd.concat(tables, names=["curve"]) if len(tables) > 1 else tables[curves[0].name]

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
        """
        self._require_draws()
        self._require_identified()
        return test_curves(self._curves(term, centred), null, at, r_matrix, method)

    def plot(
        self,
        term: Terms | None = None,
        *,
        alpha: float = 0.05,
        ax: Canvas = None,
        which: Which | None = None,
        points: bool | None = None,
    ) -> Panels:
        """Draw each curve with its band; without curves, the coefficients with their intervals.

        A plain curve, or a group's, is the fitted quantile with the other terms at their means.
        Any other is the effect of its multiplier.

        Parameters
        ----------
        term : str or list of str, optional
        alpha : float
        ax : matplotlib Axes, or one for each panel
        which : str, optional
            As in `predict`. Once the logarithm is undone, effects are ratios.
        points : bool, optional
            Whether to draw the responses beside a curve, as partial residuals if there are
            other terms. By default only if there are none, or no row is censored.

        Returns
        -------
        matplotlib Axes, or an array of them if there are several panels.
        """
        view = View.of(self._record, alpha, which, points)
        if term is None and not self._fit.blocks:
            view.require_latent("a coefficient")
            return coefficient_plot(
                self.tidy(alpha), self._description, self._fit, view.on_time, ax
            )
        curves = all_curves(self._description, self._fit) if term is None else self._curves(term)
        return curve_panels([[curve] for curve in curves], view, ax)

    def plot_bandwidth(self, term: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw the selector's criterion against the bandwidth, and return the axes."""
        curve = self._curves(term)[0]
        return criterion_plot(self.bandwidth_criterion(term), curve.info.selection, curve.term, ax)
