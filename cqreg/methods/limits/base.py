"""What the estimators for known limits share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from cqreg.core.estimates import Diagnostics, NoSolution, SearchFailed, Solution
from cqreg.core.sample import Sample, rank_rows
from cqreg.core.types import Floats, Ints
from cqreg.methods.base import FirstStep, Fixed, LevelEstimator, Method, Task, ordinary
from cqreg.solver.linear import LinearPart
from cqreg.solver.losses import Limits, Loss, Objective, Vertex, check_loss
from cqreg.solver.simplex import DEFICIENT, STALLED

#: In the uncensored rows' fit, the others keep this mass, to settle what those leave undetermined.
_CENSORED_MASS = 1e-6


def powell_objective(sample: Sample, level: float) -> Objective:
    """Powell's loss. One start ignores the limits, and the other ignores the censored rows."""
    assert sample.limits is not None
    naive = ordinary(sample, level).loss
    loss = Loss(naive.costs, limits=Limits(sample.limits[0], sample.limits[1], sample.tolerance))
    uncensored = check_loss(sample.response, level, sample.event + _CENSORED_MASS)
    return Objective(loss, (naive, uncensored))


def loss_at_limit(sample: Sample, weights: Floats, level: float) -> float:
    """Powell's loss with every fit at the lower limit, or at the upper one if that is less."""
    assert sample.limits is not None
    gaps = np.abs(sample.response - sample.limits)[:, weights > 0] @ weights[weights > 0]
    return float(min(level * gaps[0], (1 - level) * gaps[1]))


class KnownLimits(Method):
    """Whatever its search, the method's objective is Powell's."""

    fits_curves = False
    searches = True

    def first_step(self, task: Task, weights: Floats) -> FirstStep:
        return Fixed(partial(powell_objective, task.sample))


def require_minimum(vertex: Vertex, worst: int = DEFICIENT) -> Vertex:
    """Return `vertex`, or raise if its status is worse than `worst`.

    A row beyond its limit has no cost, so by default a minimum need not be unique.
    """
    if vertex.status == STALLED:
        raise SearchFailed("the solver did not converge")
    if vertex.status > worst:
        raise NoSolution("the loss has no unique minimum")
    return vertex


@dataclass(frozen=True)
class FixedLevel:
    structure: LinearPart
    level: float
    fit_first_step = None

    @cached_property
    def objective(self) -> Objective:
        return powell_objective(self.structure.sample, self.level)

    def on(self, columns: LinearPart) -> Self:
        return replace(self, structure=columns)

    def loss(self, weights: Floats, fit: Floats) -> float:
        return float(weights @ self.objective.loss.values(self.structure.problem.rows, fit))

    def solution(
        self, gamma: Floats, diagnostics: Diagnostics | None = None, sandwich: Floats | None = None
    ) -> Solution:
        estimate = self.structure.estimate(gamma)
        if sandwich is not None:
            estimate = replace(estimate, sandwich=np.ravel(sandwich))
        fit = gamma @ self.structure.linear
        return Solution(estimate, fit, gamma, diagnostics=diagnostics or Diagnostics())


@dataclass(frozen=True)
class Resumed:
    """A search, which is not repeated for the whole sample."""

    search: LevelEstimator
    whole: Solution
    fit_first_step = None

    def __call__(
        self, weights: Floats, first_step: FirstStep | None, full: Solution | None = None
    ) -> Solution:
        return self.whole if full is None else self.search(weights, None, full)

    def on(self, columns: LinearPart) -> "Resumed":
        return replace(self, search=self.search.on(columns))


def _sorted(task: Task) -> tuple[LinearPart, Ints]:
    sample = task.sample
    assert sample.limits is not None
    keys = [sample.response, *sample.linear, *sample.limits, sample.weights]
    order = np.argsort(rank_rows(keys))
    return LinearPart(sample.take(order), task.columns.solver), np.argsort(order)


def searched(task: Task, search: Callable[[LinearPart], LevelEstimator]) -> Resumed:
    """Search the whole sample, with its rows sorted so that their order cannot matter."""
    columns, places = task.once(_sorted)
    weights = task.sample.weights
    solution = search(columns)(columns.sample.weights, None)
    fit = solution.fit[places]
    warm = task.columns.linear @ (weights * fit) / weights.sum()
    return Resumed(search(task.columns), replace(solution, fit=fit, warm=warm))
