"""The result of a fit at one level."""

from __future__ import annotations

import numpy as np

from cqreg.core.types import Which
from cqreg.results.curves.named import Terms
from cqreg.results.one_level.curves import CurveMethods
from cqreg.results.one_level.hypotheses import HypothesisMethods
from cqreg.results.one_level.other_packages import ForOtherPackages
from cqreg.results.plots.canvas import Canvas, Panels
from cqreg.results.plots.fits import plot_level
from cqreg.results.plots.view import View


class QuantileResults(ForOtherPackages, HypothesisMethods, CurveMethods):
    """A fit at one quantile level, with the surface of statsmodels' results.

    Examples
    --------
    >>> import cqreg
    >>> lung = cqreg.datasets.load("lung")
    >>> res = cqreg.crq("Surv(np.log(time), event) ~ sex + s(age)", lung).fit(n_boot=100)
    >>> res.params.index.tolist()
    ['Intercept', 'sex[T.male]']
    >>> res.smooth("s(age)", at=[50, 70]).columns.tolist()
    ['estimate', 'se', 'lower', 'upper', 'band_lower', 'band_upper', 'derivative']
    """

    @property
    def q(self) -> float:
        """The quantile level."""
        return self._fit.levels[0]

    @property
    def censoring(self) -> str:
        """The censoring model that was used."""
        return self._fit.censoring

    @property
    def objective(self) -> float:
        """The method's loss at the fit, summed with the weights."""
        return self._fit.objective

    @property
    def df_model(self) -> int:
        """The number of linear coefficients, without the intercept."""
        return len(self.params) - int(self._description.constant.any())

    @property
    def df_resid(self) -> int:
        """Rows less linear coefficients."""
        return self.nobs - len(self.params)

    @property
    def df_resid_inference(self) -> float:
        """The degrees of freedom of the tests and intervals; infinite for independent rows."""
        return self._description.df

    @property
    def use_t(self) -> bool:
        """Whether tests use Student's t, as they do under clusters, blocks and surveys."""
        return bool(np.isfinite(self._description.df))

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
            The curves to draw. By default all.
        alpha : float
            One less the level of the intervals.
        ax : matplotlib Axes or list of Axes, optional
            Where to draw, with one for each panel. By default a new figure.
        which : str, optional
            As in `predict`. Once the logarithm is undone, effects are ratios.
        points : bool, optional
            Whether to draw the responses beside a curve, as partial residuals if there are other
            terms. By default only if there are none, or no row is censored.

        Returns
        -------
        matplotlib Axes or array of Axes
            The axes that were drawn on; an array if there are several panels.
        """
        view = View.of(self._record, alpha, which, points)
        return plot_level(self._record, self.tidy, term, view, alpha, ax)
