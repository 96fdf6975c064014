"""Cox's partial likelihood under row weights, with Breslow's rule for ties.

Breslow's rule, unlike Efron's, makes an integer weight equal repeated rows.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cqreg.censoring.product_limit import RiskSets
from cqreg.core.compilation import kernel
from cqreg.core.distributions import chi2_pvalue
from cqreg.core.linalg import orthonormal_basis
from cqreg.core.sample import Covariates
from cqreg.core.types import Floats

#: A risk set below this share of one row's risk is empty, up to rounding error.
_CANCELLED = 1e-9
#: Log relative risks are clipped here, so that their exponentials stay finite.
_LARGEST_LOG_RISK = 50
#: With less information, one standard deviation's log hazard ratio is unknown to +-3.
_LEAST_INFORMATION = 0.1
#: The score test leaves out directions with less information than this.
_NO_INFORMATION = 1e-6
#: Newton's method ends at a step this short, and gives up after this many.
_CONVERGED = 1e-8
_MOST_NEWTON_STEPS = 100
#: No step changes a row's log relative risk by more than this.
_LONGEST_STEP = 4
#: A relative fall in the log likelihood below this counts as rounding.
_LIKELIHOOD_ROUNDING = 1e-10


class Standardised(NamedTuple):
    """Centred, uncorrelated columns of variance 1 that span some regressors."""

    columns: Floats
    #: The regressors that the others and a constant do not span, after "Intercept".
    names: tuple[str, ...]
    #: Gives their coefficients from those of a constant and `columns`.
    to_original: Floats

    @classmethod
    def of(cls, covariates: Covariates, weights: Floats) -> "Standardised":
        columns = np.concatenate([np.ones((1, len(weights))), covariates.numeric])
        basis = orthonormal_basis(columns, weights)
        names = tuple(itertools.compress(("Intercept", *covariates.names), basis.kept))
        return cls(basis.apply(columns)[1:], names, basis.to_original[basis.kept])


class Martingale(NamedTuple):
    """The parts of each row's martingale residual, in the order of the risk sets."""

    #: Its weight if it is a failure (`RiskSets.counted`), and its weighted cumulative hazard.
    observed: Floats
    expected: Floats
    #: At the first row of each tie: the weight of its failures, and the weighted sum of risks.
    tied: Floats
    at_risk: Floats


@kernel
def _martingale(sets: RiskSets, weights: Floats, risk: Floats, out: Martingale) -> None:
    """Fill `out` with the observed and expected counts under the relative risks `risk`.

    A time at which everyone at risk fails carries no information, and is left out.
    """
    time = sets.time
    counted = sets.counted
    for stratum in range(sets.bounds.size - 1):
        start = sets.bounds[stratum]
        stop = sets.bounds[stratum + 1]
        at_risk = mass = 0.0
        informative = False
        for i in range(stop - 1, start - 1, -1):
            at_risk += weights[i] * risk[i]
            if counted[i] and informative:
                out.observed[i] = weights[i]
                mass += weights[i]
            if not counted[i] or i == start or not counted[i - 1] or time[i - 1] != time[i]:
                out.tied[i] = mass
                out.at_risk[i] = at_risk
                mass = 0.0
                informative = at_risk > _CANCELLED * abs(weights[i]) * risk[i]
        hazard = 0.0
        for i in range(start, stop):
            if out.tied[i] > 0:
                hazard += out.tied[i] / out.at_risk[i]
            out.expected[i] = weights[i] * risk[i] * hazard


def relative_risk(gamma: Floats, columns: Floats) -> Floats:
    return np.exp(np.clip(gamma @ columns, -_LARGEST_LOG_RISK, _LARGEST_LOG_RISK))


@dataclass(frozen=True)
class PartialLikelihood:
    """The log partial likelihood and its derivatives.

    `columns` and all weights are in the order of the risk sets.
    """

    sets: RiskSets
    columns: Floats

    def parts(self, gamma: Floats, weights: Floats) -> tuple[Floats, Martingale]:
        risk = relative_risk(gamma, self.columns)
        parts = Martingale(*np.zeros((4, len(weights))))
        _martingale(self.sets, weights, risk, parts)
        return risk, parts

    def score(self, gamma: Floats, weights: Floats) -> Floats:
        parts = self.parts(gamma, weights)[1]
        return self.columns @ (parts.observed - parts.expected)

    def value(self, gamma: Floats, weights: Floats) -> float:
        risk, (observed, _, mass, at_risk) = self.parts(gamma, weights)
        return float(observed @ np.log(risk) - mass[mass > 0] @ np.log(at_risk[mass > 0]))

    def information(self, gamma: Floats, weights: Floats) -> Floats:
        risk, (_, expected, mass, at_risk) = self.parts(gamma, weights)
        jumps = np.flatnonzero(mass)
        ends = self.sets.bounds[np.searchsorted(self.sets.bounds, jumps, side="right")]
        # The rows between two jumps, or two strata, are summed first.
        starts = np.union1d(jumps, self.sets.bounds[:-1])
        sums = np.add.reduceat(self.columns * (weights * risk), starts, axis=1)
        following = np.pad(np.cumsum(sums[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))
        first, end = np.searchsorted(starts, [jumps, ends])
        means = (following[:, first] - following[:, end]) / at_risk[jumps]
        return (self.columns * expected) @ self.columns.T - (means * mass[jumps]) @ means.T

    def maximise(
        self, gamma: Floats, weights: Floats, ridge: float
    ) -> tuple[Floats, Floats] | None:
        """Coefficients and penalised information, or None if there is no finite maximum."""

        def penalised(at: Floats) -> float:
            return self.value(at, weights) - ridge * float(at @ at) / 2

        for _ in range(_MOST_NEWTON_STEPS):
            information = self.information(gamma, weights) + ridge * np.eye(len(gamma))
            if not ridge and np.linalg.eigvalsh(information)[0] < _LEAST_INFORMATION:
                return None
            step = np.linalg.solve(information, self.score(gamma, weights) - ridge * gamma)
            if np.abs(step).max() < _CONVERGED:
                return gamma + step, information
            # A rare category makes the first steps overshoot into a region without curvature.
            step /= max(1.0, np.abs(step @ self.columns).max() / _LONGEST_STEP)
            current = penalised(gamma)
            while penalised(gamma + step) < current - _LIKELIHOOD_ROUNDING * abs(current):
                step /= 2
            gamma = gamma + step
        return None

    def score_test(self, weights: Floats) -> float:
        """The p-value for no dependence on the columns."""
        zero = np.zeros(len(self.columns))
        values, vectors = np.linalg.eigh(self.information(zero, weights))
        estimable = values > _NO_INFORMATION
        statistic = (
            (self.score(zero, weights) @ vectors[:, estimable]) ** 2 / values[estimable]
        ).sum()
        if not estimable.any():
            return 1.0
        return float(chi2_pvalue(statistic, estimable.sum()))
