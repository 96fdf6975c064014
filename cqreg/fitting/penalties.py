"""The size of the lasso's penalty: pivotal, adaptive, and along a grid."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from cqreg.core.estimates import NoSolution
from cqreg.core.linalg import orthonormal_basis, spread
from cqreg.core.sample import Sample
from cqreg.core.types import Bools, Floats
from cqreg.core.workers import one_blas_thread
from cqreg.methods.lasso import Lasso

#: Belloni and Chernozhukov's (2011) penalty: this multiple of this quantile of the largest score.
_MARGIN = 1.1
_CONFIDENCE = 0.9
_SIMULATED = 500
_SIMULATED_AT_ONCE = 50
#: The adaptive fit reweights so many times, after a first fit at this share of the pivotal penalty.
_REWEIGHTINGS = 2
_FIRST_SHARE = 0.7
#: The grid of penalties: its length, and its ends as multiples of the pivotal one.
_GRID = 16
_GRID_ENDS = (3.0, 0.15)
#: A grid ends once this share of the events has a coefficient each.
_SATURATED = 0.4
#: Double selection lets in about this many columns by chance.
_FALSE_PREDICTORS = 1.0


@dataclass(frozen=True)
class PenalisedLevel:
    """The lasso at one level, on the right-censored scale."""

    lasso: Lasso
    level: float
    pivotal: float
    #: Each candidate's share of the penalty.
    factors: Floats

    @classmethod
    @one_blas_thread
    def of(
        cls, sample: Sample, is_free: Bools, level: float, is_adaptive: bool, seed: int
    ) -> "PenalisedLevel":
        lasso = Lasso(sample, is_free)
        pivotal = _pivotal(lasso, level, seed)
        factors: Floats = np.ones(int((~is_free).sum()))
        for share in [_FIRST_SHARE, 1.0][: _REWEIGHTINGS * is_adaptive]:
            beta = lasso.minimum(level, share * pivotal * factors).beta
            residuals = (sample.response - lasso.problem.fit(beta))[sample.event]
            # The penalty takes about this much off a slope. Those well above it are let go.
            shrinkage = pivotal * spread(residuals)
            factors = shrinkage / (shrinkage + np.abs(lasso.slopes(beta)))
        return cls(lasso, level, pivotal, factors)

    @classmethod
    def resumed(
        cls, sample: Sample, is_free: Bools, level: float, pivotal: float, factors: Floats
    ) -> "PenalisedLevel":
        return cls(Lasso(sample, is_free), level, pivotal, factors)

    @one_blas_thread
    def at(self, alpha: float) -> tuple[Floats, float]:
        """The coefficients in the user's units, and the objective."""
        minimum = self.lasso.minimum(self.level, alpha * self.factors)
        penalty = alpha * self.factors @ np.abs(self.lasso.slopes(minimum.beta))
        return self.lasso.params(minimum.beta), float(minimum.loss + penalty)

    @property
    def grid(self) -> Floats:
        """Descending. With many rows to a column, the best penalty can be far below the pivotal."""
        events = self.lasso.sample.event.sum()
        lowest = _GRID_ENDS[1] * min(len(self.factors) / events, 1.0) ** 0.5
        return self.pivotal * np.geomspace(_GRID_ENDS[0], lowest, _GRID)

    def along(self, alphas: Floats) -> Floats:
        """(alphas, coefficients), NaN where there is no fit or it would all but interpolate."""
        sample = self.lasso.sample
        path = np.full((len(alphas), len(sample.linear)), np.nan)
        for params, alpha in zip(path, alphas, strict=True):
            try:
                params[:] = self.at(alpha)[0]
            except NoSolution:
                continue
            if np.count_nonzero(params[~self.lasso.is_free]) > _SATURATED * sample.event.sum():
                break
        return path


def _pivotal(lasso: Lasso, level: float, seed: int) -> float:
    """At the truth, each row lies below its fit by chance alone, whatever the errors' law."""
    problem = lasso.problem
    shares = problem.weights / problem.weights.sum()
    rng = np.random.default_rng(seed)
    largest = []
    for _ in range(_SIMULATED // _SIMULATED_AT_ONCE):
        scores = level - (rng.random((_SIMULATED_AT_ONCE, len(shares))) < level)
        scores -= (scores * shares) @ problem.free.T @ problem.free
        largest.append(np.abs((scores * shares) @ problem.candidates.T).max(axis=1))
    return float(_MARGIN * np.quantile(largest, _CONFIDENCE))


@one_blas_thread
def predictors_of(target: Floats, given: Floats, candidates: Floats, weights: Floats) -> Bools:
    """The candidates that predict a column, beside the `given` ones, which hold a constant.

    They are added one at a time while the best has a significant robust score (Kozbur 2020).
    """
    shares = weights / weights.sum()
    given = orthonormal_basis(given, weights).apply(given)
    rest = np.vstack([candidates, target])
    sizes = rest**2 @ shares
    rest -= (rest * shares) @ given.T @ given
    critical = -ndtri(min(_FALSE_PREDICTORS / len(candidates), 0.1) / 2)
    is_chosen = np.zeros(len(candidates), bool)
    for _ in range(min(len(candidates), int(_SATURATED * len(weights)))):
        is_left = rest**2 @ shares > np.finfo(float).eps * sizes
        products = rest[:-1] * (shares * rest[-1])
        spreads = np.where(is_left[:-1], np.linalg.norm(products, axis=1), np.inf)
        scores = np.abs(products.sum(axis=1)) / np.where(spreads > 0, spreads, np.inf)
        best = scores.argmax()
        if not is_left[-1] or scores[best] < critical:
            break
        is_chosen[best] = True
        direction = rest[best] / np.sqrt(rest[best] ** 2 @ shares)
        rest -= np.outer(rest @ (shares * direction), direction)
    return is_chosen
