"""A doubly robust loss, by Robins and Rotnitzky's augmentation of the inverse weights.

It is right if either Portnoy's path or the censoring model is. With S from the path, G the
censoring survival and H(t) the integral up to t of d(1 / S) / G, a row's stand-in for 1[T > t] is

    S(t) (1 + H(min(t, Z)) - event 1[Z <= t] / (S(Z) G(Z-))).
"""

from dataclasses import dataclass, replace

import numpy as np

from cqreg.core.sample import Sample
from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Floats, Ints
from cqreg.methods.base import FirstStep, Method, Task
from cqreg.methods.paths import piloted
from cqreg.methods.portnoy import Portnoy
from cqreg.solver.losses import Costs, Loss, Objective, Vertex
from cqreg.solver.simplex import DEFICIENT, OPTIMAL

#: S is a step function with this many jumps below the level, and as many above.
_JUMPS = 10
#: A row's weight falls to zero as G at its fit falls from the first value to the second.
_TAPER = (0.10, 0.05)
#: The weight of Portnoy's loss in a tapered row. It decides only where no other row does.
_FALLBACK = 0.1
#: G is raised to this, which bounds the inverse weights.
_LEAST_FOLLOWED = 0.02
#: The most steps towards a root, and the most times that one step is halved.
_STEPS = 4
_HALVINGS = 3
#: The path goes this much further than the last jump, so as to bracket it.
_PATH_MARGIN = 0.07
#: Levels closer than this differ only by rounding.
_SAME_LEVEL = 1e-9
#: Relative eigenvalues of the scores' covariance below this belong to its null space.
_RCOND = 1e-10
#: A relative fall in the norm of the equation below this counts as rounding.
_LEAST_GAIN = 1e-9


def _highest(level: float) -> float:
    """The highest level at which S has a jump, in the equation for `level`."""
    return min(2 * level, (1 + level) / 2)


class _Equation:
    """The estimating equation at one level."""

    def __init__(
        self, sample: Sample, table: SurvivalTable, level: float, jumps: Floats, start: Objective
    ) -> None:
        """`jumps` (2 * _JUMPS, n) holds the times at which each row's S falls."""
        assert start.minimum is not None
        self.sample = sample
        self.table = table
        self.level = level
        self.jumps = jumps
        self.survival = 1 - self.edges(level)
        self.integral = np.zeros((len(self.survival), len(sample)))
        for at, gain in enumerate(np.diff(1 / self.survival)):
            self.integral[at + 1] = self.integral[at] + gain / self.followed(jumps[at])
        self.jumps_by_exit = self.passed(sample.response)
        self.followed_at_exit = self.followed(sample.response)
        taper = np.interp(self.followed(start.minimum.fit), _TAPER[::-1], (0.0, 1.0))
        self.weight = taper * level / (1 - level) / self.integral[_JUMPS]
        self.fallback = [_FALLBACK * (1 - taper) * part for part in start.loss.costs[1:4]]

    @staticmethod
    def edges(level: float) -> Floats:
        return np.interp(
            np.arange(2 * _JUMPS + 1), (0, _JUMPS, 2 * _JUMPS), (0, level, _highest(level))
        )

    def followed(self, time: Floats) -> Floats:
        """G just before each row's `time`."""
        just_before = time - 2 * self.table.tolerance
        return np.maximum(self.table.at(just_before, before=True), _LEAST_FOLLOWED)

    def passed(self, time: Floats) -> Ints:
        """How many jumps each row's S has made by its `time`."""
        return (self.jumps <= time + self.sample.tolerance).sum(axis=0)

    def loss(self, fit: Floats) -> Loss:
        """The convex loss whose slope at `fit` is the equation's value there."""
        sample = self.sample
        passed = self.passed(fit)
        failed = sample.event & (sample.response <= fit + sample.tolerance)
        passed_at_risk = np.minimum(passed, self.jumps_by_exit)
        integral = np.take_along_axis(self.integral, passed_at_risk[None], 0)[0]
        lost = failed / (self.survival[self.jumps_by_exit] * self.followed_at_exit)
        surviving = self.survival[passed] * (1 + integral - lost)
        mass = sample.event / np.maximum(self.followed_at_exit, self.followed(fit) / 2)
        above, below, linear_term = self.fallback
        linear_term = linear_term + self.weight * (surviving + mass * failed - (1 - self.level))
        return Loss(Costs(sample.response, above, below + self.weight * mass, linear_term))


@dataclass(frozen=True)
class Augmentation(FirstStep):
    task: Task
    weights: Floats
    redistribution: FirstStep
    table: SurvivalTable

    def _equation(self, level: float, start: Objective) -> _Equation:
        assert start.minimum is not None
        path = self.redistribution.path()
        edges = _Equation.edges(level)
        assert path is not None
        # The fit at the level itself anchors the path, however few steps that has.
        other = np.abs(path.levels - level) > _SAME_LEVEL
        levels = np.append(path.levels[other], level)
        order = np.argsort(levels)
        betas = np.vstack([path.params[other], start.minimum.beta])
        middles = (edges[1:] + edges[:-1]) / 2
        at = np.column_stack([np.interp(middles, levels[order], b[order]) for b in betas.T])
        jumps = np.sort(at @ self.task.columns.pilot_problem.columns, axis=0)
        return _Equation(self.task.sample, self.table, level, jumps, start)

    def objective(self, level: float) -> Objective:
        start = self.redistribution.objective(level)
        problem = self.task.columns.pilot_problem
        assert start.minimum is not None
        if start.minimum.status != OPTIMAL:
            return start
        equation = self._equation(level, start)
        current = start.minimum
        weighted = problem.columns * self.weights
        tolerance = self.task.sample.tolerance

        def scores(loss: Loss, at: Vertex) -> Floats:
            sides = (loss.scores(problem.rows, at.fit + way * tolerance) for way in (-1, 1))
            return sum(sides, np.zeros(len(at.fit))) / 2

        loss = equation.loss(current.fit)
        row_scores = scores(loss, current)
        covariance = (weighted * row_scores**2) @ problem.columns.T
        precision = np.linalg.pinv(covariance, _RCOND, hermitian=True)
        norm = (weighted @ row_scores) @ precision @ (weighted @ row_scores)
        for _ in range(_STEPS):
            target = problem.descend(loss, self.weights, current)
            if target.status > DEFICIENT or np.abs(target.fit - current.fit).max() <= tolerance:
                break
            for halvings in range(_HALVINGS + 1):
                trial = problem.at(current.beta + (target.beta - current.beta) / 2**halvings)
                trial_loss = equation.loss(trial.fit)
                total = weighted @ scores(trial_loss, trial)
                if total @ precision @ total < norm * (1 - _LEAST_GAIN):
                    break
            else:
                break
            current = trial._replace(status=OPTIMAL)
            loss = trial_loss
            norm = total @ precision @ total
        return piloted(self.task.sample, loss, current)


class Augmented(Method):
    takes_censoring = True
    default_censoring = "cox"
    natural_pilot = True
    # The first steps' noise cancels from its equation, so its scores are its influence function.
    has_influence_functions = True

    def first_step(self, task: Task, weights: Floats) -> FirstStep:
        assert task.censoring is not None
        further = replace(task, top=min(1.0, _highest(task.top) + _PATH_MARGIN))
        return Augmentation(
            task, weights, Portnoy().first_step(further, weights), task.censoring(weights)
        )


METHOD = Augmented()
