"""Cox's partial likelihood under row weights, with Breslow's rule for ties.

Breslow's rule, unlike Efron's, makes an integer weight equal repeated rows.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cqreg.censoring.product_limit import RiskSets
from cqreg.core.compilation import kernel
from cqreg.core.laws import chi2_pvalue
from cqreg.core.linalg import orthonormal_basis
from cqreg.core.sample import Covariates
from cqreg.core.types import Floats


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
    """For each row, in sorted order."""

    #: Its counted weight, and the weight expected of it.
    observed: Floats
    expected: Floats
    #: At the first row of each tie: the tie's counted weight, and the total risk.
    tied: Floats
    at_risk: Floats


@kernel
def _martingale(sets: RiskSets, weights: Floats, risk: Floats, out: Martingale) -> None:
    """A time at which everyone at risk is counted says nothing, and is left out."""
    time, counted = sets.time, sets.counted
    for s in range(sets.bounds.size - 1):
        a, b = sets.bounds[s], sets.bounds[s + 1]
        at_risk = mass = 0.0
        informative = False
        for i in range(b - 1, a - 1, -1):
            at_risk += weights[i] * risk[i]
            if counted[i] and informative:
                out.observed[i] = weights[i]
                mass += weights[i]
            if not counted[i] or i == a or not counted[i - 1] or time[i - 1] != time[i]:
                out.tied[i], out.at_risk[i], mass = mass, at_risk, 0.0
                informative = at_risk > 1e-9 * abs(weights[i]) * risk[i]
        hazard = 0.0
        for i in range(a, b):
            if out.tied[i] > 0:
                hazard += out.tied[i] / out.at_risk[i]
            out.expected[i] = weights[i] * risk[i] * hazard


def relative_risk(gamma: Floats, columns: Floats) -> Floats:
    return np.exp(np.clip(gamma @ columns, -50, 50))


@dataclass(frozen=True)
class PartialLikelihood:
    """`columns` and all weights are in the order of the risk sets."""

    sets: RiskSets
    columns: Floats

    def parts(self, gamma: Floats, weights: Floats) -> tuple[Floats, Martingale]:
        risk, parts = relative_risk(gamma, self.columns), Martingale(*np.zeros((4, len(weights))))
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
        means = np.empty((len(gamma), len(jumps)))
        for mean, column in zip(means, self.columns, strict=True):
            following = np.append(np.cumsum((column * weights * risk)[::-1])[::-1], 0.0)
            mean[:] = (following[jumps] - following[ends]) / at_risk[jumps]
        return (self.columns * expected) @ self.columns.T - (means * mass[jumps]) @ means.T

    def maximise(
        self, gamma: Floats, weights: Floats, ridge: float
    ) -> tuple[Floats, Floats] | None:
        """Coefficients and penalised information, or None if there is no finite maximum."""

        def penalised(at: Floats) -> float:
            return self.value(at, weights) - ridge * float(at @ at) / 2

        for _ in range(100):
            information = self.information(gamma, weights) + ridge * np.eye(len(gamma))
            # Less than this, and one standard deviation's log hazard ratio is unknown to +-3.
            if not ridge and np.linalg.eigvalsh(information)[0] < 0.1:
                return None
            step = np.linalg.solve(information, self.score(gamma, weights) - ridge * gamma)
            if np.abs(step).max() < 1e-8:
                return gamma + step, information
            # A rare category makes the first steps overshoot into a region without curvature.
            step /= max(1.0, np.abs(step @ self.columns).max() / 4)
            reached = penalised(gamma)
            while penalised(gamma + step) < reached - 1e-10 * abs(reached):
                step /= 2
            gamma = gamma + step
        return None

    def score_test(self, weights: Floats) -> float:
        """The p-value for no dependence on the columns."""
        zero = np.zeros(len(self.columns))
        values, vectors = np.linalg.eigh(self.information(zero, weights))
        known = values > 1e-6
        statistic = ((self.score(zero, weights) @ vectors[:, known]) ** 2 / values[known]).sum()
        return float(chi2_pvalue(statistic, known.sum())) if known.any() else 1.0
