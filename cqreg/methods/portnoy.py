"""Portnoy's (2003) redistribution of mass, for any formula.

A path over the pilot's columns finds the level F at which the fit first reaches each censored row.
At the level q the row then keeps the share (q - F) / (1 - F) of its mass, and the rest lies at
infinity. That is one convex loss, for coefficients, local fits and composites alike.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cqreg.censoring.product_limit import RiskSets
from cqreg.core.types import Floats
from cqreg.methods.base import Batch, FirstStep, Method, Task
from cqreg.methods.cells import ByCell, Cells
from cqreg.methods.late_entry import EntryPath
from cqreg.methods.paths import Stepper, Traced, coarser, piloted, redistributed, redistributed_by
from cqreg.solver.descent import Fits
from cqreg.solver.losses import Costs, Loss, Objective
from cqreg.solver.simplex import UNBOUNDED


class Redistribution(Traced):
    redistribute = True

    def objective(self, level: float) -> Objective:
        _, previous, start = self.before(level)
        sample, reached_at = self.stepper.sample, 1 - 1 / (1 + np.abs(self.rows.odds))
        for latest in ((previous + level) / 2, previous):
            loss = redistributed(
                sample, np.where(reached_at < previous - 1e-12, reached_at, latest), level
            )
            found = self.stepper.problem.descend(loss, self.weights, start)
            if found.status != UNBOUNDED:
                break
        return piloted(sample, loss, found)


@dataclass(frozen=True)
class _Batch:
    task: Task

    def __call__(self, weights: Floats, levels: Sequence[float]) -> Iterator[tuple[Costs, Fits]]:
        """`Redistribution.objective` for each row of `weights`, without its second attempt."""
        stepper = self.task.once(Stepper.of)
        rows, traces, counts = stepper.trace(weights, self.task.top, True)
        reached_at, grid = (
            1 - 1 / (1 + np.abs(rows.odds.reshape(weights.shape))),
            stepper.settings.grid,
        )
        for level in levels:
            steps = int(np.searchsorted(grid, level - 1e-12))
            previous = grid[steps - 1] if steps else 0.0
            dated = np.where(reached_at < previous - 1e-12, reached_at, (previous + level) / 2)
            found = redistributed(stepper.sample, dated, level).costs
            costs = Costs(
                found.response, found.above.ravel(), found.below.ravel(), found.pull.ravel()
            )
            starts = traces[:, 0, steps - 1] if steps else np.tile(stepper.start, (len(weights), 1))
            fits = stepper.problem.descend_each(costs, weights, starts)
            fits.status[counts < steps] = UNBOUNDED
            yield costs, fits


class KaplanMeierByCell(ByCell):
    def loss(self, level: float) -> Loss:
        return redistributed_by(self.cells.sample, self.table, level)


def _is_by_cell(task: Task) -> bool:
    return task.sample.cells is not None and task.columns.solver == "simplex"


def _cells(task: Task) -> Cells:
    sample = task.sample
    sets = RiskSets.of(sample.response, sample.event, sample.cells, True, sample.entry)
    return Cells.of(task, sets.table)


class Portnoy(Method):
    outcomes = ("right", "entry")
    options = ("grid",)
    natural_pilot = True
    corrects_for_few_clusters = True

    def first_step(self, task: Task, weights: Floats) -> FirstStep:
        if _is_by_cell(task):
            return KaplanMeierByCell(task.once(_cells), weights)
        return (Redistribution if task.sample.entry is None else EntryPath)(task, weights)

    def for_replicates(self, task: Task) -> Task:
        return task if _is_by_cell(task) else coarser(task)

    def batch(self, task: Task) -> Batch | None:
        is_plain = task.sample.entry is None and task.columns.solver == "simplex"
        return _Batch(task) if is_plain and not _is_by_cell(task) else None


METHOD = Portnoy()
