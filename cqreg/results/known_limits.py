"""The result of a fit under known limits."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

import pandas as pd

from cqreg.core.options import choice
from cqreg.core.types import Numbers
from cqreg.quantities.bootstrap_t import StudentisedCoefficients
from cqreg.results.coefficients.empirical_likelihood import (
    Bartlett,
    EmpiricalLikelihoodTest,
    ProfileLikelihood,
)
from cqreg.results.coefficients.restrictions import Restrictions, read_restrictions
from cqreg.results.coefficients.tables import can_studentise
from cqreg.results.one_level.result import QuantileResults
from cqreg.results.plots.coefficients import region_plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.stats.contrast import ContrastResults


class FixedCensoredResults(QuantileResults):
    """A fit under known limits, which adds empirical likelihood to the usual results.

    Examples
    --------
    >>> import cqreg
    >>> affairs = cqreg.datasets.load("affairs")
    >>> formula = "Censored(affairs, left=0) ~ age + religious"
    >>> res = cqreg.FixedCensoredQuantReg.from_formula(formula, affairs).fit(0.9, cov_type="none")
    >>> res.el_test({"religious": 0}).pvalue < 0.001
    True
    """

    @property
    def selection(self) -> pd.Series | None:
        """Under "three-step", how many rows each step selected, and Powell's objective after it."""
        steps = self._fit.diagnostics.selection
        return None if steps is None else pd.Series(steps)

    def studentized_test(self, r_matrix: Restrictions) -> ContrastResults:
        """Test linear restrictions by Horowitz's bootstrap-t, for the method "smoothed".

        It rests on a sandwich, which is erratic where few rows lie near the fit.

        Parameters
        ----------
        r_matrix : str, list of str, array or tuple
            The restrictions: text such as ``"a = b"``, a matrix, or a matrix and its values.

        Returns
        -------
        statsmodels ContrastResults
            The Wald statistic and its bootstrap p-value.
        """
        from cqreg.results.coefficients.statsmodels_results import WaldTest

        if not can_studentise(self._description, self._fit):
            raise ValueError(
                'studentized_test needs method="smoothed", with cov_type "perturb" or "pairs". '
                "Use wald_test."
            )
        hypothesis = read_restrictions(self._description.design, r_matrix)
        return WaldTest(StudentisedCoefficients(self._fit, self._description.df).wald(*hypothesis))

    def el_test(
        self,
        values: Mapping[str, float] | pd.Series | Numbers,
        bartlett: Bartlett = "empirical",
        *,
        bandwidth: float | None = None,
    ) -> EmpiricalLikelihoodTest:
        """Test some or all coefficients by the empirical likelihood ratio (Moon 2013).

        Parameters
        ----------
        values : dict, Series or array
            The hypothesis: values by name, with the other coefficients profiled out, or one
            value for each coefficient.
        bartlett : {"empirical", "normal", None}
            Moon's two estimates of the Bartlett factor (his SEL2 and SEL1), or none. They are
            derived for the whole vector, and are approximate for a part of it.
        bandwidth : float, optional
            The smoothing, in the response's units; 0 for none. By default it scales with
            the residuals.

        Returns
        -------
        EmpiricalLikelihoodTest
            The statistic and its p-value.
        """
        return ProfileLikelihood.of(self._record, bandwidth).test(values, bartlett)

    def conf_int(
        self,
        alpha: float = 0.05,
        method: Literal["wald", "percentile", "el"] | None = None,
        *,
        bartlett: Bartlett = "empirical",
        bandwidth: float | None = None,
    ) -> pd.DataFrame:
        """Compute confidence intervals for the coefficients.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.
        method : {"wald", "percentile", "el"}, optional
            The default is as in `QuantileResults.conf_int`. ``"el"`` gives profile empirical
            likelihood intervals: the connected stretch around the estimate that `el_test` does
            not reject.
        bartlett : {"empirical", "normal", None}
            The estimate of the Bartlett factor, as in `el_test`.
        bandwidth : float, optional
            The smoothing, as in `el_test`.

        Returns
        -------
        DataFrame
            The lower and upper ends, in the columns 0 and 1.
        """
        choice("method", method, ("wald", "percentile", "el", None))
        if method == "el":
            return ProfileLikelihood.of(self._record, bandwidth).intervals(alpha, bartlett)
        if bartlett != "empirical" or bandwidth is not None:
            raise ValueError('bartlett and bandwidth apply to method="el" only.')
        return super().conf_int(alpha, method)

    def plot_region(
        self,
        term1: str,
        term2: str,
        *,
        alpha: float = 0.05,
        bartlett: Bartlett = "empirical",
        bandwidth: float | None = None,
        points: int = 48,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the joint empirical likelihood region of two coefficients.

        Parameters
        ----------
        term1, term2 : str
            The two coefficients. The others are profiled out.
        alpha : float
            One less the level of the region.
        bartlett : {"empirical", "normal", None}
            The estimate of the Bartlett factor, as in `el_test`.
        bandwidth : float, optional
            The smoothing, as in `el_test`.
        points : int
            The number of rays from the estimate along which the edge is found.
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on.
        """
        likelihood = ProfileLikelihood.of(self._record, bandwidth)
        edge = likelihood.region(term1, term2, alpha, bartlett, points)
        return region_plot(edge, self.params[[term1, term2]], alpha, ax)
