"""Empirical likelihood tests, intervals and regions for a fit under known limits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from cqreg.core.options import choice, fraction, is_number, listed, nearest, positive, whole
from cqreg.core.types import Floats, Numbers
from cqreg.exceptions import NotIdentifiedError
from cqreg.quantities.empirical_likelihood import EmpiricalLikelihood
from cqreg.results.fit_warnings import require_identified
from cqreg.results.rows import stored_rows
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
        sample = stored_rows(record).sample
        guide = fit.diagnostics.smoothing if description.method == "sel" else None
        is_smoothed = not (is_number(bandwidth) and bandwidth == 0)
        if bandwidth is not None and is_smoothed:
            guide = positive("bandwidth", bandwidth)
        likelihood = EmpiricalLikelihood.of(
            sample, fit.levels[0], fit.estimate.params, guide, is_smoothed
        )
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
        statistic, pvalue = likelihood.test(fixed, given, factor)
        return EmpiricalLikelihoodTest(statistic, pvalue, len(fixed), factor, likelihood.bandwidth)

    def intervals(self, alpha: float, bartlett: Bartlett) -> pd.DataFrame:
        factor = self._factor(bartlett)
        return pd.DataFrame(self.likelihood.intervals(fraction("alpha", alpha), factor), self.names)

    def region(
        self, first: str, second: str, alpha: float, bartlett: Bartlett, points: int
    ) -> Floats:
        """Points on the edge of two coefficients' joint region."""
        pair = self._positions([first, second])
        if first == second:
            raise ValueError('A region needs two coefficients. For one, use conf_int(method="el").')
        factor = self._factor(bartlett)
        alpha = fraction("alpha", alpha)
        return self.likelihood.region(pair, alpha, factor, whole("points", points, _FEWEST_RAYS))
