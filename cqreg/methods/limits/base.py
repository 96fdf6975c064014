"""What the estimators for known limits share."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from cqreg.core.estimates import Diagnostics, NoSolution, Solution
from cqreg.core.sample import Sample
from cqreg.core.types import Floats
from cqreg.methods.base import FirstStep, Fixed, Method, Task, ordinary
from cqreg.solver.linear import LinearPart
from cqreg.solver.losses import Limits, Loss, Objective, Vertex, check_loss
from cqreg.solver.simplex import DEFICIENT, STALLED


def powell_objective(sample: Sample, level: float) -> Objective:
    assert sample.limits is not None
    naive = ordinary(sample, level).loss
    loss = Loss(naive.costs, limits=Limits(sample.limits[0], sample.limits[1], sample.tolerance))
    return Objective(loss, (naive, check_loss(sample.response, level, sample.event + 1e-6)))


class KnownLimits(Method):
    """Whatever its search, the method's objective is Powell's."""

    fits_curves = False

    def first_step(self, task: Task, weights: Floats) -> FirstStep:
        return Fixed(partial(powell_objective, task.sample))


def require_minimum(found: Vertex, worst: int = DEFICIENT) -> Vertex:
    """A row beyond its limit has no cost, so flat directions are usual."""
    if found.status == STALLED:
        raise NoSolution("the solver did not converge")
    if found.status > worst:
        raise NoSolution("the loss has no unique minimum")
    return found


@dataclass(frozen=True)
class FixedLevel:
    structure: LinearPart
    level: float
    rule = None

    @cached_property
    def objective(self) -> Objective:
        return powell_objective(self.structure.sample, self.level)

    def loss(self, weights: Floats, fit: Floats) -> float:
        return float(weights @ self.objective.loss.values(self.structure.problem.rows, fit))

    def solution(
        self, gamma: Floats, diagnostics: Diagnostics | None = None, sandwich: Floats | None = None
    ) -> Solution:
        estimate = self.structure.estimate(gamma)
        estimate = estimate if sandwich is None else replace(estimate, sandwich=np.ravel(sandwich))
        fit = gamma @ self.structure.linear
        return Solution(estimate, fit, gamma, diagnostics=diagnostics or Diagnostics())
