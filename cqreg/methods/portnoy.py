"""Portnoy's (2003) redistribution of mass, for any formula.

A path over the pilot's columns finds the level F at which the fit first reaches each censored row.
At the level q the row then keeps the share (q - F) / (1 - F) of its mass, and the rest lies at
infinity. That is one convex loss, for coefficients, local fits and composites alike.
"""

import numpy as np

from cqreg.censoring.product_limit import RiskSets
from cqreg.core.types import Floats
from cqreg.methods.base import FirstStep, Method, Task
from cqreg.methods.cells import ByCell, Cells
from cqreg.methods.late_entry import EntryPath
from cqreg.methods.paths import Traced, piloted, redistributed, redistributed_by
from cqreg.solver.losses import Loss, Objective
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


class KaplanMeierByCell(ByCell):
    def loss(self, level: float) -> Loss:
        return redistributed_by(self.cells.sample, self.table, level)


def _cells(task: Task) -> Cells:
    sample = task.sample
    sets = RiskSets.of(sample.response, sample.event, sample.cells, True, sample.entry)
    return Cells.of(task, sets.table)


class Portnoy(Method):
    outcomes = ("right", "entry")
    options = ("grid",)
    natural_pilot = True

    def first_step(self, task: Task, weights: Floats) -> FirstStep:
        if task.sample.cells is not None and task.columns.solver == "simplex":
            return KaplanMeierByCell(task.once(_cells), weights)
        return (Redistribution if task.sample.entry is None else EntryPath)(task, weights)


METHOD = Portnoy()
