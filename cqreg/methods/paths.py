"""What the quantile paths of Portnoy (2003) and of Peng and Huang (2008) share."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from cqreg.core.estimates import Path
from cqreg.core.sample import Sample, frequencies
from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Floats, Ints
from cqreg.methods.base import FirstStep, Task, ordinary
from cqreg.methods.stepping import PathRows, PathSettings, Trace, trace_paths
from cqreg.solver.descent import GlobalProblem
from cqreg.solver.losses import Costs, Loss, Objective, Vertex, check_loss
from cqreg.solver.simplex import DEFICIENT

#: A pilot needs few steps. They are short at first, so that low levels get several too.
_PILOT_GRID = np.square(np.arange(1, 32) / 32)
#: A replicate needs fewer still, since only its distance from the fit on the same grid counts.
_COARSE_GRID = np.square(np.arange(1, 14) / 14)
#: From this many rows, a path of few steps follows that of a subsample.
_TALL = 30_000


def grid_of(task: Task) -> Floats:
    """By default steps of 0.005; of 0.001 above 5,000 rows, where the grid's error would show."""
    sample = task.sample
    if task.options.grid is not None:
        return task.options.grid
    if sample.smooths:
        return _PILOT_GRID
    steps = 200 if frequencies(sample.weights).sum() <= 5000 else 1000
    return np.arange(1, steps) / steps


def coarser(task: Task) -> Task:
    """With a coarse grid, unless its own is nearly as short. A curve's pilot needs more steps."""
    if len(grid_of(task)) <= 2 * len(_PILOT_GRID if task.sample.smooths else _COARSE_GRID):
        return task
    return replace(task, options=replace(task.options, grid=_COARSE_GRID), made={})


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


def _lifted(costs: Costs) -> Costs:
    """The same loss without negative costs, which the screening of tall problems cannot merge."""
    pull = np.maximum(-costs.below, 0.0)
    return Costs(costs.response, costs.above - pull, costs.below + pull, costs.pull + pull)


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
    ) -> tuple[PathRows, Floats, Ints]:
        """For each row of `weights`: the rows, traces and counts of steps of `trace_paths`."""
        grid, columns = self.settings.grid, self.problem.columns
        grid = grid[: np.searchsorted(grid, until - 1e-12)]
        odds = np.tile(self.first_odds if redistribute else -1.0 * self.sample.event, len(weights))
        rows = PathRows(columns, self.response, self.sample.event, weights.ravel(), odds)
        traces = np.zeros((len(weights), 3, len(grid) + 1, len(columns)))
        counts = np.zeros(len(weights), np.int64)
        settings = self.settings._replace(grid=grid, redistribute=redistribute)
        if redistribute and len(self.sample) > _TALL and len(grid) <= 2 * len(_PILOT_GRID):
            for at, own in enumerate(odds.reshape(weights.shape)):
                counts[at] = self._guided(weights[at], grid, own, traces[at, 0])
        else:
            trace_paths(rows, settings, self.start, traces, counts)
        return rows, traces, counts

    @cached_property
    def _guide(self) -> Floats:
        """From each level to the next, how the path of every tenth row moves."""
        rows, problem = np.arange(0, len(self.sample), 10), self.problem
        some = replace(
            self,
            sample=self.sample.take(rows),
            problem=GlobalProblem.of(problem.columns.take(rows, axis=1), self.sample.weights[rows]),
            response=self.response[rows],
            settings=self.settings._replace(lengths=self.settings.lengths[rows]),
        )
        _, traces, (count,) = some.trace(some.sample.weights[None], 1.0, True)
        moves = np.zeros(traces.shape[2:])
        moves[1:count] = np.diff(traces[0, 0, :count], axis=0)
        return moves

    def _guided(self, weights: Floats, grid: Floats, odds: Floats, betas: Floats) -> int:
        """Portnoy's steps of `trace_paths`. Long ones cross too many rows for its screening."""
        sample, beta, tolerance = self.sample, self.start, self.settings.tolerance
        for step, level in enumerate(grid):
            previous, start = (
                grid[step - 1] if step else 0.0,
                self.problem.at(beta + self._guide[step]),
            )
            for reached_at in ((previous + level) / 2, previous):
                now = np.minimum(odds, reached_at / (1 - reached_at))
                costs = Costs(self.response, np.full(len(now), level), (level - 1) * now, 0 * now)
                if (
                    found := self.problem.descend(Loss(_lifted(costs)), weights, start)
                ).status <= DEFICIENT:
                    break
            residual = self.response - found.fit
            if (
                found.status > DEFICIENT
                or not (sample.event & (residual >= -tolerance) & (weights > 0)).any()
            ):
                return step
            odds[:] = np.where(
                sample.event | (residual <= tolerance), now, odds if step else np.inf
            )
            beta = betas[step] = found.beta
        return len(grid)

    @cached_property
    def first_odds(self) -> Floats:
        middle = self.settings.grid[0] / 2
        reached = self.response <= self.start @ self.problem.columns + self.settings.tolerance
        return np.where(self.sample.event, -1.0, np.where(reached, middle / (1 - middle), np.inf))


class Traced(FirstStep):
    """A path up to some level. The fit at any level is one more step from the last below it."""

    redistribute: ClassVar[bool]

    def __init__(self, task: Task, weights: Floats) -> None:
        self.stepper, self.weights = task.once(Stepper.of), weights
        self.rows, (trace,), (count,) = self.stepper.trace(
            weights[None], task.top, self.redistribute
        )
        self.trace, self.levels = Trace(*trace), self.stepper.settings.grid[:count]

    def before(self, level: float) -> tuple[int, float, Vertex]:
        """The count of steps below a level, the last one's level, and its fit."""
        steps = int(np.searchsorted(self.levels, level - 1e-12))
        beta = self.trace.beta[steps - 1] if steps else self.stepper.start
        return steps, self.levels[steps - 1] if steps else 0.0, self.stepper.problem.at(beta)

    def path(self) -> Path:
        return Path(self.levels, self.trace.beta[: len(self.levels)])
