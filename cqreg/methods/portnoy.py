"""Portnoy's (2003) redistribution of mass, for any formula.

A path over the pilot's columns finds the level F at which the fit first reaches each censoring and
each late entry. With the chance S of no event of any cause, `share_below` then gives one convex
loss, for coefficients, local fits and composites alike.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cqreg.censoring.causes import AalenJohansen
from cqreg.censoring.product_limit import RiskSets
from cqreg.core.types import Floats
from cqreg.methods.base import Batch, FirstStep, Method, Task
from cqreg.methods.cells import ByCell, Cells
from cqreg.methods.paths import SAME_LEVEL, Stepper, Traced, coarser, piloted, redistributed_by
from cqreg.solver.descent import Vertices
from cqreg.solver.losses import Costs, Loss, Objective
from cqreg.solver.simplex import UNBOUNDED

#: After a smoothed path, the exact step is as short as those of the finest grid.
_LAST_STEP = 0.001


class Redistribution(Traced):
    redistribute = True

    def objective(self, level: float) -> Objective:
        steps, previous, start = self.before(level)
        if self.stepper.is_smoothed and steps < len(self.levels):
            # The next long step has found the levels at which the censorings between are crossed.
            previous = max(previous, level - _LAST_STEP)
        loss, minimum, _ = self.stepper.step(self.rows, self.weights, previous, level, start)
        return piloted(self.stepper.sample, loss, minimum)


@dataclass(frozen=True)
class _Batch:
    task: Task

    def __call__(
        self, weights: Floats, levels: Sequence[float]
    ) -> Iterator[tuple[Costs, Vertices]]:
        """`Redistribution.objective` for each row of `weights`, without its second attempt."""
        stepper = self.task.once(Stepper.for_portnoy)
        rows, traces, counts = stepper.trace(weights, self.task.top, True)
        reached = rows.reached.reshape(len(weights), -1)
        event_free = rows.event_free.reshape(reached.shape)
        grid = stepper.settings.grid
        for level in levels:
            steps = int(np.searchsorted(grid, level - SAME_LEVEL))
            previous = grid[steps - 1] if steps else 0.0
            so_far = np.where(reached <= previous, reached, 1.0)
            by_replicate = stepper.loss(so_far, event_free, level, (previous + level) / 2).costs
            costs = Costs(
                by_replicate.response,
                by_replicate.above.ravel(),
                by_replicate.below.ravel(),
                by_replicate.linear_term.ravel(),
            )
            starts = traces[:, 0, steps - 1] if steps else np.tile(stepper.start, (len(weights), 1))
            fits = stepper.problem.descend_each(costs, weights, starts)
            fits.status[counts < steps] = UNBOUNDED
            yield costs, fits


class ProductLimitByCell(ByCell):
    def loss(self, level: float) -> Loss:
        curves = self.cells.curves
        any_cause = None
        if isinstance(curves, AalenJohansen):
            any_cause = curves.any_cause.table(self.weights)
        return redistributed_by(self.cells.sample, self.table, level, any_cause)


def _is_by_cell(task: Task) -> bool:
    return task.sample.cells is not None and task.columns.solver == "simplex"


def _cells(task: Task) -> Cells:
    sample = task.sample
    assert sample.cells is not None
    if (sample.spells.ended != sample.event).any():
        return Cells.of(task, AalenJohansen(sample.spells, sample.cells))
    sets = RiskSets.of(sample.response, sample.event, sample.cells, True, sample.entry)
    return Cells.of(task, sets.table)


class Portnoy(Method):
    outcomes = ("right", "entry", "competing", "entry and competing")
    options = ("grid",)
    natural_pilot = True
    has_influence_functions = True

    def first_step(self, task: Task, weights: Floats) -> FirstStep:
        if _is_by_cell(task):
            return ProductLimitByCell(task.once(_cells), weights)
        return Redistribution(task, weights)

    def for_replicates(self, task: Task) -> Task:
        return task if _is_by_cell(task) else coarser(task)

    def batch(self, task: Task) -> Batch | None:
        if task.columns.solver != "simplex" or _is_by_cell(task):
            return None
        if task.once(Stepper.for_portnoy).is_smoothed:
            return None
        return _Batch(task)


METHOD = Portnoy()
