"""One estimate function per level. The fit, every replicate and every fold call it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from cqreg._types import Floats
from cqreg.censoring.table import SurvivalTable
from cqreg.estimators.losses import Method, Objective, stacked
from cqreg.estimators.paths import QuantilePath
from cqreg.estimators.records import NoSolution, Solution
from cqreg.estimators.regression import LinearRegression, SmoothRegression


class LevelEstimator(Protocol):
    @property
    def shared(self) -> Callable[[Floats], Any] | None:
        """Work that levels can share: the censoring model's refit, or the path."""

    def __call__(self, weights: Floats, shared: Any, first: Solution | None = None) -> Solution:
        """The fit under `weights`. A replicate is also given the full-sample solution."""


def solve_level(estimator: LevelEstimator, weights: Floats) -> Solution:
    return estimator(weights, estimator.shared and estimator.shared(weights))


@dataclass(frozen=True)
class LossEstimator:
    """A method's loss at one level, or summed over the levels of a composite."""

    regression: LinearRegression | SmoothRegression
    method: Method
    levels: tuple[float, ...]
    shared: Callable[[Floats], SurvivalTable] | None

    def objective(self, table: SurvivalTable | None) -> Objective:
        sample = self.regression.structure.original
        objectives = [self.method.objective(sample, table, level) for level in self.levels]
        return objectives[0] if len(objectives) == 1 else stacked(objectives)

    def tile(self, values: np.ndarray) -> np.ndarray:
        """One value per row, repeated for each level of a composite."""
        return values if len(self.levels) == 1 else np.tile(values, len(self.levels))

    def __call__(self, weights: Floats, shared: Any, first: Solution | None = None) -> Solution:
        warm = None if first is None else first.warm
        return self.regression(self.tile(weights), self.objective(shared), warm)


@dataclass(frozen=True)
class PathEstimator:
    path: QuantilePath
    level: float
    shared: Callable[[Floats], Floats]

    def __call__(self, weights: Floats, shared: Any, first: Solution | None = None) -> Solution:
        return self.path.at(shared, self.level)


@dataclass(frozen=True)
class Refit:
    """All levels under one set of row multipliers, as one vector. A failed level is NaN."""

    weights: Floats
    estimators: Sequence[LevelEstimator]
    solutions: Sequence[Solution]

    def __call__(self, multipliers: Floats) -> Floats:
        weights = self.weights * multipliers
        shared: dict[int, Any] = {id(None): None}
        parts = []
        for estimator, first in zip(self.estimators, self.solutions, strict=True):
            if estimator.shared is not None and id(estimator.shared) not in shared:
                shared[id(estimator.shared)] = estimator.shared(weights)
            try:
                parts.append(
                    estimator(weights, shared[id(estimator.shared)], first).estimate.flat()
                )
            except NoSolution:
                parts.append(np.full(first.estimate.flat().size, np.nan))
        return np.concatenate(parts)
