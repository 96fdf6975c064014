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
_LEAST_FOLLOWED = 0.02
_STEPS, _HALVINGS = 4, 3


def _highest(level: float) -> float:
    return min(2 * level, (1 + level) / 2)


class _Equation:
    """The estimating equation at one level."""

    def __init__(
        self, sample: Sample, table: SurvivalTable, level: float, jumps: Floats, start: Objective
    ) -> None:
        """`jumps` (2 * _JUMPS, n) holds the times at which each row's S falls."""
        assert start.minimum is not None
        self.sample, self.table, self.level, self.jumps = sample, table, level, jumps
        self.survival = 1 - self.edges(level)
        self.integral = np.zeros((len(self.survival), len(sample)))
        for at, gain in enumerate(np.diff(1 / self.survival)):
            self.integral[at + 1] = self.integral[at] + gain / self.followed(jumps[at])
        self.own_jumps, self.own_followed = (
            self.passed(sample.response),
            self.followed(sample.response),
        )
        taper = np.interp(self.followed(start.minimum.fit), _TAPER[::-1], (0.0, 1.0))
        self.weight = taper * level / (1 - level) / self.integral[_JUMPS]
        self.fallback = [_FALLBACK * (1 - taper) * part for part in start.loss.costs[1:4]]

    @staticmethod
    def edges(level: float) -> Floats:
        return np.interp(
            np.arange(2 * _JUMPS + 1), (0, _JUMPS, 2 * _JUMPS), (0, level, _highest(level))
        )

    def followed(self, time: Floats) -> Floats:
        just_before = time - 2 * self.table.tolerance
        return np.maximum(self.table.at(just_before, before=True), _LEAST_FOLLOWED)

    def passed(self, time: Floats) -> Ints:
        return (self.jumps <= time + self.sample.tolerance).sum(axis=0)

    def loss(self, fit: Floats) -> Loss:
        """The convex loss whose slope at `fit` is the equation's value there."""
        sample, passed = self.sample, self.passed(fit)
        failed = sample.event & (sample.response <= fit + sample.tolerance)
        integral = np.take_along_axis(self.integral, np.minimum(passed, self.own_jumps)[None], 0)[0]
        lost = failed / (self.survival[self.own_jumps] * self.own_followed)
        surviving = self.survival[passed] * (1 + integral - lost)
        mass = sample.event / np.maximum(self.own_followed, self.followed(fit) / 2)
        above, below, pull = self.fallback
        pull = pull + self.weight * (surviving + mass * failed - (1 - self.level))
        return Loss(Costs(sample.response, above, below + self.weight * mass, pull))


@dataclass(frozen=True)
class Augmentation(FirstStep):
    task: Task
    weights: Floats
    redistribution: FirstStep
    table: SurvivalTable

    def _equation(self, level: float, start: Objective) -> _Equation:
        assert start.minimum is not None
        path, edges = self.redistribution.path(), _Equation.edges(level)
        assert path is not None
        # The fit at the level itself anchors the path, however few steps that has.
        other = np.abs(path.levels - level) > 1e-9
        levels = np.append(path.levels[other], level)
        order, betas = np.argsort(levels), np.vstack([path.params[other], start.minimum.beta])
        middles = (edges[1:] + edges[:-1]) / 2
        at = np.column_stack([np.interp(middles, levels[order], b[order]) for b in betas.T])
        jumps = np.sort(at @ self.task.columns.pilot_problem.columns, axis=0)
        return _Equation(self.task.sample, self.table, level, jumps, start)

    def objective(self, level: float) -> Objective:
        start, problem = self.redistribution.objective(level), self.task.columns.pilot_problem
        assert start.minimum is not None
        if start.minimum.status != OPTIMAL:
            return start
        equation, found = self._equation(level, start), start.minimum
        weighted, tolerance = problem.columns * self.weights, self.task.sample.tolerance

        def scores(loss: Loss, at: Vertex) -> Floats:
            sides = (loss.scores(problem.rows, at.fit + way * tolerance) for way in (-1, 1))
            return sum(sides, np.zeros(len(at.fit))) / 2

        loss = equation.loss(found.fit)
        own = scores(loss, found)
        precision = np.linalg.pinv((weighted * own**2) @ problem.columns.T, 1e-10, hermitian=True)
        norm = (weighted @ own) @ precision @ (weighted @ own)
        for _ in range(_STEPS):
            target = problem.descend(loss, self.weights, found)
            if target.status > DEFICIENT or np.abs(target.fit - found.fit).max() <= tolerance:
                break
            for halvings in range(_HALVINGS + 1):
                trial = problem.at(found.beta + (target.beta - found.beta) / 2**halvings)
                trial_loss = equation.loss(trial.fit)
                total = weighted @ scores(trial_loss, trial)
                if total @ precision @ total < norm * (1 - 1e-9):
                    break
            else:
                break
            found, loss, norm = (
                trial._replace(status=OPTIMAL),
                trial_loss,
                total @ precision @ total,
            )
        return piloted(self.task.sample, loss, found)


class Augmented(Method):
    takes_censoring = True
    default_censoring = "cox"
    natural_pilot = True

    def first_step(self, task: Task, weights: Floats) -> FirstStep:
        assert task.censoring is not None
        # A little further, so that the path brackets the last jump.
        further = replace(task, top=min(1.0, _highest(task.top) + 0.07))
        return Augmentation(
            task, weights, Portnoy().first_step(further, weights), task.censoring(weights)
        )


METHOD = Augmented()
