"""Empirical likelihood tests, intervals and regions for a fit under known limits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from cqreg.core.distributions import chi2_critical, chi2_pvalue
from cqreg.core.options import choice, fraction, is_number, listed, nearest, positive, whole
from cqreg.core.sample import Sample
from cqreg.core.types import Floats, Numbers
from cqreg.exceptions import NotIdentifiedError
from cqreg.formula.terms.design import stack
from cqreg.inference.empirical_likelihood import EmpiricalLikelihood
from cqreg.methods.limits.sel import SmoothedEquations
from cqreg.results.fit_warnings import require_identified
from cqreg.results.rows import stored_rows
from cqreg.solver.linear import LinearPart
from cqreg.storage.records import Record

Bartlett = Literal["empirical", "normal"] | None
#: Fewer rays than this do not outline a region.
_FEWEST_RAYS = 8


@dataclass(frozen=True)
class EmpiricalLikelihoodTest:
    """The result of `el_test`.

    Attributes
    ----------
    statistic : float
        Twice the log likelihood ratio, over `bartlett_factor`. Infinite outside the hull.
    pvalue : float
        From the chi-squared distribution with `df` degrees of freedom.
    """

    statistic: float
    pvalue: float
    df: int
    bartlett_factor: float
    bandwidth: float


def _require_applicable(record: Record) -> None:
    description = record.description
    fit = record.fits[0]
    require_identified(fit)
    if fit.null_basis.size:
        raise NotIdentifiedError(
            "Empirical likelihood needs every coefficient. Fit again without the rows that "
            f"were set aside. {fit.notes[0]}"
        )
    if description.first_stages:
        raise ValueError(
            "Empirical likelihood would take the first stage as known. Use wald_test or the "
            "default conf_int."
        )
    if fit.blocks:
        raise ValueError("Empirical likelihood needs a linear formula. Replace s() with bs().")
    if description.cov_type in ("cluster", "block", "survey"):
        raise ValueError(
            "Empirical likelihood assumes independent rows, which "
            f"cov_type={description.cov_type!r} denies. Use wald_test or the default conf_int."
        )


@dataclass(frozen=True)
class ProfileLikelihood:
    """The empirical likelihood of a one-level fit, with its coefficients known by name."""

    likelihood: EmpiricalLikelihood
    names: list[str]

    @classmethod
    def of(cls, record: Record, bandwidth: float | None) -> "ProfileLikelihood":
        _require_applicable(record)
        description = record.description
        fit = record.fits[0]
        rows = stored_rows(record)
        params = fit.estimate.params
        linear = stack(description.design.terms, rows.values, description.nobs)
        sample = Sample(
            rows.response, rows.sample.event, rows.sample.weights, linear, limits=rows.sample.limits
        )
        # The search is guided by smoothed equations, even where the likelihood is not smoothed.
        guide = fit.diagnostics.smoothing if description.method == "sel" else None
        guide = guide or SmoothedEquations.default_bandwidth(sample, params @ linear)
        is_unsmoothed = is_number(bandwidth) and bandwidth == 0
        if bandwidth is not None and not is_unsmoothed:
            guide = positive("bandwidth", bandwidth)
        smoothing = 0.0 if is_unsmoothed else guide
        level = fit.levels[0]
        likelihood = EmpiricalLikelihood(LinearPart(sample), level, params, smoothing, guide)
        return cls(likelihood, description.design.names)

    def _factor(self, bartlett: Bartlett) -> float:
        bartlett = choice("bartlett", bartlett, ("empirical", "normal", None))
        return self.likelihood.bartlett_factor(bartlett)

    def _positions(self, terms: Sequence[str]) -> list[int]:
        for term in terms:
            if term not in self.names:
                raise ValueError(
                    f"There is no coefficient {term!r}.{nearest(term, self.names)} "
                    f"Choose from {listed(self.names, 20)}."
                )
        return [self.names.index(term) for term in terms]

    def test(
        self, values: Mapping[str, float] | pd.Series | Numbers, bartlett: Bartlett
    ) -> EmpiricalLikelihoodTest:
        likelihood = self.likelihood
        names = self.names
        factor = self._factor(bartlett)
        if not isinstance(values, Mapping | pd.Series):
            is_whole_vector = np.shape(values) == (len(names),)
            values = dict(zip(names, values, strict=True)) if is_whole_vector else {}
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

    def intervals(self, alpha: float, bartlett: Bartlett) -> pd.DataFrame:
        factor = self._factor(bartlett)
        critical = chi2_critical(fraction("alpha", alpha), 1) * factor
        ends = [
            [self.likelihood.bound(position, sign, critical) for sign in (-1, 1)]
            for position in range(len(self.names))
        ]
        return pd.DataFrame(ends, self.names)

    def region(
        self, first: str, second: str, alpha: float, bartlett: Bartlett, points: int
    ) -> Floats:
        """Points on the edge of two coefficients' joint region."""
        pair = self._positions([first, second])
        if first == second:
            raise ValueError('A region needs two coefficients. For one, use conf_int(method="el").')
        factor = self._factor(bartlett)
        critical = chi2_critical(fraction("alpha", alpha), 2) * factor
        return self.likelihood.region(pair, critical, whole("points", points, _FEWEST_RAYS))
