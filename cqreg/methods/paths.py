"""What the quantile paths of Portnoy (2003) and of Peng and Huang (2008) share."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cqreg.core.estimates import Path
from cqreg.core.sample import Sample, frequencies
from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Floats
from cqreg.methods.base import FirstStep, Task, ordinary
from cqreg.methods.stepping import PathRows, PathSettings, Trace, trace_path
from cqreg.solver.descent import GlobalProblem
from cqreg.solver.losses import Loss, Objective, Vertex, check_loss

#: A pilot needs few steps. They are short at first, so that low levels get several too.
_PILOT_GRID = (np.arange(1, 32) / 32) ** 2


def grid_of(task: Task) -> Floats:
    """By default steps of 0.005; of 0.001 above 5,000 rows, where the grid's error would show."""
    sample = task.sample
    if task.options.grid is not None:
        return task.options.grid
    if sample.smooths:
        return _PILOT_GRID
    steps = 200 if frequencies(sample.weights).sum() <= 5000 else 1000
    return np.arange(1, steps) / steps


def redistributed(
    sample: Sample, reached_at: Floats, level: float, entered_at: Floats | None = None
) -> Loss:
    """From the levels at which the fit reaches each row's end, and its entry.

    A row that is not reached keeps no mass, since its time surely lies above the quantile. With
    its whole mass it would hold back every local fit that rises above the pilot.
    """

    def share_below(at: Floats) -> Floats:
        return 1 - (1 - level) / (1 - np.minimum(at, level))

    pull = level if entered_at is None else share_below(entered_at)
    mass = np.where(sample.event, 1.0, np.minimum(share_below(reached_at), pull))
    return check_loss(sample.response, level, mass, pull - level * mass)


def redistributed_by(sample: Sample, table: SurvivalTable, level: float) -> Loss:
    """From a model of the event times."""
    entered_at = None
    if sample.entry is not None:
        late = sample.entry > -np.inf
        entered_at = late * (1 - table.at(np.where(late, sample.entry, sample.response)))
    return redistributed(sample, 1 - table.at(sample.response), level, entered_at)


def piloted(sample: Sample, loss: Loss, pilot: Vertex) -> Objective:
    """A window that would run off is held by the censored rows above the pilot, as by events."""
    restraint = 1.0 * (~sample.event & (sample.response > pilot.fit)) if sample.smooths else None
    return Objective(Loss(loss.costs, restraint=restraint), minimum=pilot)


@dataclass(frozen=True)
class Stepper:
    """What all traces of one task have in common."""

    sample: Sample
    problem: GlobalProblem
    response: Floats
    settings: PathSettings
    #: The ordinary fit at the first level.
    start: Floats

    @classmethod
    def of(cls, task: Task) -> "Stepper":
        sample, problem = task.sample, task.columns.pilot_problem
        grid = grid_of(task)
        # Events come before censorings at a tie, so the fit must reach them first.
        response = sample.response + 120 * sample.tolerance * ~sample.event
        lengths = np.sqrt(np.einsum("ij,ij->j", problem.columns, problem.columns)) + 1e-12
        settings = PathSettings(grid, True, sample.tolerance, problem.scales, lengths)
        exact = GlobalProblem(problem.columns, problem.scales, problem.rows, "simplex")
        start = exact.solve(ordinary(sample, grid[0]), sample.weights).beta
        return cls(sample, problem, response, settings, start)

    def trace(
        self, weights: Floats, until: float, redistribute: bool
    ) -> tuple[PathRows, Trace, Floats]:
        """The rows, the steps and their levels: those below `until`, as far as the path goes."""
        grid, columns = self.settings.grid, self.problem.columns
        grid = grid[: np.searchsorted(grid, until - 1e-12)]
        odds = np.zeros(len(weights))
        if redistribute:
            middle = self.settings.grid[0] / 2
            reached = self.response <= self.start @ columns + self.settings.tolerance
            odds = np.where(reached, middle / (1 - middle), np.inf)
        odds[self.sample.event] = -1.0
        rows = PathRows(columns, self.response, self.sample.event, weights, odds)
        sums = np.zeros((2, len(grid) + 1, len(columns)))
        trace = Trace(np.zeros((len(grid), len(columns))), *sums)
        done = trace_path(
            rows, self.settings._replace(grid=grid, redistribute=redistribute), self.start, trace
        )
        return rows, trace, grid[:done]


class Traced(FirstStep):
    """A path up to some level. The fit at any level is one more step from the last below it."""

    redistribute: ClassVar[bool]

    def __init__(self, task: Task, weights: Floats) -> None:
        self.stepper, self.weights = task.once(Stepper.of), weights
        self.rows, self.trace, self.levels = self.stepper.trace(
            weights, task.top, self.redistribute
        )

    def before(self, level: float) -> tuple[int, float, Vertex]:
        """The count of steps below a level, the last one's level, and its fit."""
        steps = int(np.searchsorted(self.levels, level - 1e-12))
        beta = self.trace.beta[steps - 1] if steps else self.stepper.start
        return steps, self.levels[steps - 1] if steps else 0.0, self.stepper.problem.at(beta)

    def path(self) -> Path:
        return Path(self.levels, self.trace.beta[: len(self.levels)])
