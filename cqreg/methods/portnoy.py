"""Portnoy's (2003) redistribution of mass, for any formula.

A path over the pilot's columns finds the level F at which the fit first reaches each censored row.
At the level q the row then keeps the share (q - F) / (1 - F) of its mass, and the rest lies at
infinity. That is one convex loss, for coefficients, local fits and composites alike.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cqreg.censoring.product_limit import RiskSets
from cqreg.core.estimates import Path
from cqreg.core.sample import Sample
from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Floats, Ints
from cqreg.methods.base import FirstStep, Method, Task
from cqreg.methods.paths import Traced, grid_of, piloted
from cqreg.solver.descent import GlobalProblem
from cqreg.solver.losses import Loss, Objective, check_loss
from cqreg.solver.simplex import DEFICIENT, OPTIMAL, UNBOUNDED


def redistributed(sample: Sample, reached_at: Floats, level: float) -> Loss:
    """A row that is not reached keeps no mass, since its time surely lies above the quantile.

    With its whole mass it would hold back every local fit that rises above the pilot.
    """
    reached_at = np.minimum(reached_at, level)
    mass = np.where(sample.event, 1.0, (level - reached_at) / (1 - reached_at))
    return check_loss(sample.response, level, mass, level * (1 - mass))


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
class Cells:
    """A design with one coefficient per cell, whose fit is each cell's Kaplan-Meier quantile."""

    sample: Sample
    problem: GlobalProblem
    grid: Floats
    sets: RiskSets
    #: One row of each cell, and the matrix that turns their fits into coefficients.
    members: Ints
    inverse: Floats
    #: Just past each cell's last time, where the fit lies if its curve stops short.
    beyond: Floats

    @classmethod
    def of(cls, task: Task) -> "Cells":
        sample = task.sample
        sets = RiskSets.of(sample.response, sample.event, sample.cells, of_events=True)
        members = sets.order[sets.bounds[1:] - 1]
        inverse = np.linalg.inv(task.columns.problem.columns[:, members])
        beyond = sample.response[members] + 1e5 * sample.tolerance
        return cls(sample, task.columns.problem, grid_of(task), sets, members, inverse, beyond)


@dataclass(frozen=True)
class KaplanMeierByCell(FirstStep):
    cells: Cells
    weights: Floats

    @cached_property
    def table(self) -> SurvivalTable:
        return self.cells.sets.table(self.weights)

    def coefficients(self, level: float) -> Floats:
        quantiles = self.table.take(self.cells.members).first_below(1 - level)
        return np.minimum(quantiles, self.cells.beyond) @ self.cells.inverse

    def objective(self, level: float) -> Objective:
        sample, problem = self.cells.sample, self.cells.problem
        loss = redistributed(sample, 1 - self.table.at(sample.response), level)
        present = np.bincount(self.cells.sets.strata, self.weights).all()
        found = problem.at(self.coefficients(level))
        return Objective(loss, minimum=found._replace(status=OPTIMAL if present else DEFICIENT))

    def path(self) -> Path:
        grid, count = self.cells.grid, len(self.cells.members)
        curves = self.table.take(np.tile(self.cells.members, len(grid)))
        # A curve raised to this power falls to 1 / e where it fell to 1 less the level.
        curves = curves._replace(power=-1 / np.log1p(-grid).repeat(count))
        quantiles = curves.first_below(np.exp(-1 + 1e-10)).reshape(-1, count)
        return Path(grid, np.minimum(quantiles, self.cells.beyond) @ self.cells.inverse)


class Portnoy(Method):
    options = ("grid",)
    natural_pilot = True

    def first_step(self, task: Task, weights: Floats) -> FirstStep:
        if task.sample.cells is not None and task.columns.solver == "simplex":
            return KaplanMeierByCell(task.once(Cells.of), weights)
        return Redistribution(task, weights)


METHOD = Portnoy()
