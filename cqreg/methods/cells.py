"""A design with one coefficient per cell, whose fit is the quantile of each cell's own curve."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cqreg.core.estimates import Path
from cqreg.core.sample import Sample
from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Floats, Ints
from cqreg.methods.base import FirstStep, Task
from cqreg.methods.paths import grid_of
from cqreg.solver.descent import GlobalProblem
from cqreg.solver.losses import Loss, Objective
from cqreg.solver.simplex import DEFICIENT, OPTIMAL

#: With more steps times cells than this, the grid stands in for the exact curves.
_MOST_STORED = 500_000
#: A level this far above a step of a curve lies on its other side.
_JUST_PAST = 1e-10
#: A fit this many tie tolerances past a cell's last time does not tie with it.
_BEYOND = 1e5


@dataclass(frozen=True)
class Cells:
    sample: Sample
    problem: GlobalProblem
    grid: Floats
    #: The cells' curves under any row weights.
    curves: Callable[[Floats], SurvivalTable]
    #: One row of each cell, and the matrix that turns their fits into coefficients.
    members: Ints
    inverse: Floats
    #: Just past each cell's last time, where the fit lies if its curve stops short.
    beyond: Floats

    @classmethod
    def of(cls, task: Task, curves: Callable[[Floats], SurvivalTable]) -> "Cells":
        sample = task.sample
        problem = task.columns.problem
        assert sample.cells is not None
        order = np.lexsort((sample.response, sample.cells))
        members = order[np.cumsum(np.bincount(sample.cells)) - 1]
        inverse = np.linalg.inv(problem.columns[:, members])
        beyond = sample.response[members] + _BEYOND * sample.tolerance
        return cls(sample, problem, grid_of(task), curves, members, inverse, beyond)


@dataclass(frozen=True)
class ByCell(FirstStep):
    cells: Cells
    weights: Floats

    @abstractmethod
    def loss(self, level: float) -> Loss: ...

    @cached_property
    def table(self) -> SurvivalTable:
        return self.cells.curves(self.weights)

    def _coefficients(self, levels: Floats) -> Floats:
        members = self.cells.members
        curves = self.table.take(np.tile(members, len(levels)))
        quantiles = curves.first_below(1 - levels.repeat(len(members))).reshape(-1, len(members))
        return np.minimum(quantiles, self.cells.beyond) @ self.cells.inverse

    def objective(self, level: float) -> Objective:
        present = np.bincount(self.table.curve, self.weights).all()
        vertex = self.cells.problem.at(self._coefficients(np.array([level]))[0])
        minimum = vertex._replace(status=OPTIMAL if present else DEFICIENT)
        return Objective(self.loss(level), minimum=minimum)

    def path(self) -> Path:
        return Path(self.cells.grid, self._coefficients(self.cells.grid))

    def exact_path(self) -> Path | None:
        steps = np.unique(np.append(0.0, -np.expm1(self.table.log_survival)))
        if len(steps) * len(self.cells.members) > _MOST_STORED:
            return None
        levels = np.unique(np.clip([steps, steps + _JUST_PAST], _JUST_PAST, 1 - _JUST_PAST))
        return Path(levels, self._coefficients(levels))
