"""The result of a fit under known limits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from cqreg.core.laws import chi2_critical, chi2_pvalue
from cqreg.core.options import choice, fraction, is_number, listed, nearest, positive, whole
from cqreg.core.sample import Sample
from cqreg.core.types import Floats, Numbers
from cqreg.exceptions import NotIdentifiedError
from cqreg.formula.design import stack
from cqreg.inference.empirical_likelihood import EmpiricalLikelihood
from cqreg.inference.laws import Law, StudentisedLaw
from cqreg.methods.limits.sel import SmoothedEquations
from cqreg.results.effects.contrasts import Contrasts, Restrictions
from cqreg.results.plots.coefficients import region_plot
from cqreg.results.single import QuantileResults
from cqreg.solver.linear import LinearPart

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.stats.contrast import ContrastResults

Bartlett = Literal["empirical", "normal"] | None
_BARTLETT = ("empirical", "normal", None)


@dataclass(frozen=True)
class EmpiricalLikelihoodTest:
    """The result of `el_test`.

    Attributes
    ----------
    statistic : float
        Twice the log likelihood ratio, over `bartlett_factor`. Infinite outside the hull.
    pvalue : float
        From the chi-squared law with `df` degrees of freedom.
    """

    statistic: float
    pvalue: float
    df: int
    bartlett_factor: float
    bandwidth: float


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
        found = self._fit.diagnostics.selection
        return None if found is None else pd.Series(found)

    def _studentised(self) -> Contrasts | None:
        """Tests by the method's own sandwich, with the law that its replicates give them."""
        draws, estimate = self._fit.draws, self._fit.estimate
        if draws is None or not estimate.sandwich.size or self.cov_type not in ("perturb", "pairs"):
            return None
        p, done = len(estimate.params), ~np.isnan(draws.sandwich[:, 0])
        law = StudentisedLaw(
            draws.params[done] - estimate.params, draws.sandwich[done].reshape(-1, p, p)
        )
        sandwich = estimate.sandwich.reshape(p, p)
        return Contrasts(self._description.design, estimate.params, sandwich, law, self._fit.blank)

    def _covariance(self) -> Floats:
        own = self._description.studentised and self._studentised()
        return own.covariance if own else super()._covariance()

    def _law(self) -> Law | StudentisedLaw:
        own = self._description.studentised and self._studentised()
        return own.law if own else super()._law()

    def studentized_test(self, r_matrix: Restrictions) -> ContrastResults:
        """Horowitz's bootstrap-t form of `wald_test`, for the method "smoothed".

        It rests on a sandwich, which is erratic where few rows lie near the fit.
        """
        if (own := self._studentised()) is None:
            raise ValueError(
                'studentized_test needs method="smoothed", with cov_type "perturb" or "pairs". '
                "Use wald_test."
            )
        return own.wald_test(*own.restrictions(r_matrix))

    def _likelihood(self, bandwidth: float | None) -> EmpiricalLikelihood:
        self._require_identified()
        if self._fit.null_basis.size:
            raise NotIdentifiedError(
                "Empirical likelihood needs every coefficient. Fit again without the rows that "
                f"were set aside. {self._fit.notes[0]}"
            )
        if self._description.first_stages:
            raise ValueError(
                "Empirical likelihood would take the first stage as known. Use wald_test or the "
                "default conf_int."
            )
        if self._fit.blocks:
            raise ValueError("Empirical likelihood needs a linear formula. Replace s() with bs().")
        if self.cov_type in ("cluster", "block", "survey"):
            raise ValueError(
                f"Empirical likelihood assumes independent rows, which cov_type={self.cov_type!r} "
                "denies. Use wald_test or the default conf_int."
            )
        rows, params = self._rows, self._fit.estimate.params
        linear = stack(self._description.design.terms, rows.values, self.nobs)
        sample = Sample(rows.response, rows.event, rows.weights, linear, limits=rows.limits)
        guide = self._fit.diagnostics.smoothing if self.method == "sel" else None
        guide = guide or SmoothedEquations.default_bandwidth(sample, params @ linear)
        if bandwidth is not None and not (is_number(bandwidth) and bandwidth == 0):
            guide = positive("bandwidth", bandwidth)
        structure = LinearPart(sample)
        return EmpiricalLikelihood(structure, self.q, params, guide * (bandwidth != 0), guide)

    def _positions(self, terms: Sequence[str]) -> list[int]:
        names = self._description.design.names
        for term in terms:
            if term not in names:
                raise ValueError(
                    f"There is no coefficient {term!r}.{nearest(term, names)} "
                    f"Choose from {listed(names, 20)}."
                )
        return [names.index(term) for term in terms]

    def el_test(
        self,
        values: Mapping[str, float] | pd.Series | Numbers,
        bartlett: Bartlett = "empirical",
        *,
        bandwidth: float | None = None,
    ) -> EmpiricalLikelihoodTest:
        """An empirical likelihood ratio test of some or all coefficients (Moon 2013).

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
        """
        likelihood = self._likelihood(bandwidth)
        factor = likelihood.bartlett_factor(choice("bartlett", bartlett, _BARTLETT))
        names = self._description.design.names
        if not isinstance(values, Mapping | pd.Series):
            values = (
                dict(zip(names, values, strict=True)) if np.shape(values) == (len(names),) else {}
            )
        given = np.array([value for _, value in values.items()], float)
        if not given.size or not np.isfinite(given).all():
            raise ValueError(
                f"values must be finite: one for each of {listed(names, 20)}, or some by name, "
                f"as in {{{names[-1]!r}: 0}}."
            )
        fixed = self._positions(list(values.keys()))
        start = likelihood.centre if len(fixed) < len(names) else likelihood.params
        statistic = likelihood.profile(fixed, given, start)[0] / factor
        pvalue = float(chi2_pvalue(statistic, len(fixed)))
        return EmpiricalLikelihoodTest(statistic, pvalue, len(fixed), factor, likelihood.bandwidth)

    def conf_int(
        self,
        alpha: float = 0.05,
        method: Literal["wald", "percentile", "el"] | None = None,
        *,
        bartlett: Bartlett = "empirical",
        bandwidth: float | None = None,
    ) -> pd.DataFrame:
        """Confidence intervals, with the ends in the columns 0 and 1.

        Parameters
        ----------
        alpha : float
        method : {"wald", "percentile", "el"}, optional
            The default is as in `QuantileResults.conf_int`. ``"el"`` gives profile empirical
            likelihood intervals: the connected stretch around the estimate that `el_test` does
            not reject.
        bartlett, bandwidth
            As in `el_test`.
        """
        choice("method", method, ("wald", "percentile", "el", None))
        if method != "el":
            if bartlett != "empirical" or bandwidth is not None:
                raise ValueError('bartlett and bandwidth apply to method="el" only.')
            return super().conf_int(alpha, method)
        likelihood, names = self._likelihood(bandwidth), self._description.design.names
        factor = likelihood.bartlett_factor(choice("bartlett", bartlett, _BARTLETT))
        critical = chi2_critical(fraction("alpha", alpha), 1) * factor
        ends = [
            [likelihood.bound(j, sign, critical) for sign in (-1, 1)] for j in range(len(names))
        ]
        return pd.DataFrame(ends, names)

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
        """Draw the joint empirical likelihood region of two coefficients, and return the axes.

        Its edge is found along `points` rays from the estimate, with the other coefficients
        profiled out. `bartlett` and `bandwidth` are as in `el_test`.
        """
        likelihood, pair = self._likelihood(bandwidth), self._positions([term1, term2])
        if term1 == term2:
            raise ValueError('A region needs two coefficients. For one, use conf_int(method="el").')
        factor = likelihood.bartlett_factor(choice("bartlett", bartlett, _BARTLETT))
        critical = chi2_critical(fraction("alpha", alpha), 2) * factor
        edge = likelihood.region(pair, critical, whole("points", points, 8))
        return region_plot(edge, self.params[[term1, term2]], alpha, ax)
