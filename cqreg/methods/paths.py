"""What the quantile paths of Portnoy (2003) and of Peng and Huang (2008) share."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cqreg.censoring.causes import CauseModels
from cqreg.core.estimates import Path
from cqreg.core.sample import Sample, frequencies
from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Floats, Ints
from cqreg.methods import smoothed_path
from cqreg.methods.base import FirstStep, Task
from cqreg.methods.stepping import (
    CENSORED,
    COMPETING,
    ENTRY,
    EVENT,
    FAINT_LINEAR_TERM,
    PathRows,
    PathSettings,
    Trace,
    share_below,
    trace_paths,
)
from cqreg.solver.descent import GlobalProblem
from cqreg.solver.losses import Loss, Objective, Vertex, check_loss
from cqreg.solver.simplex import UNBOUNDED
from cqreg.solver.smoothed import smoothed_minimum

#: A pilot needs few steps. They are short at first, so that low levels get several too.
_PILOT_GRID = np.append(np.square(np.arange(1, 32) / 32), [0.97, 0.99])
#: A replicate needs fewer still, since only its distance from the fit on the same grid counts.
_COARSE_GRID = np.square(np.arange(1, 14) / 14)
#: Multiples of this, modulo 1, spread evenly.
_GOLDEN = (5**0.5 - 1) / 2
#: The steps of the default grid: more above this many rows, where the grid's error would show.
_GRID_STEPS = 200
_FINE_GRID_STEPS = 1000
_FINE_GRID_ABOVE = 5000
#: Levels closer than this differ only by rounding.
SAME_LEVEL = 1e-12
#: Floors under two divisors: a survival probability, and the length of a row of the design.
_LEAST_SURVIVAL = 1e-12
_LEAST_LENGTH = 1e-12
#: Censorings and entries are moved this many tie tolerances later, behind the events at their time.
_AFTER_EVENTS = 120
#: A competing event is put from this many to twice as many ranges of the times beyond the last.
_FAR = 10


def grid_of(task: Task) -> Floats:
    """The levels of the path: the user's, a pilot's, or equal steps."""
    sample = task.sample
    if task.options.grid is not None:
        return task.options.grid
    if sample.smooths:
        return _PILOT_GRID
    is_small = frequencies(sample.weights).sum() <= _FINE_GRID_ABOVE
    steps = _GRID_STEPS if is_small else _FINE_GRID_STEPS
    return np.arange(1, steps) / steps


def cause_models(task: Task) -> CauseModels | None:
    """The hazards of the cause and of its competitors, if it has any."""
    sample = task.sample
    if (sample.spells.ended == sample.event).all():
        return None
    return CauseModels.of(sample, task.columns.pilot_problem.columns)


def coarser(task: Task) -> Task:
    """The task with a coarse grid, unless its own is nearly as short.

    A curve's pilot needs more steps: with fewer, the errors at its thin ends were off severalfold.
    """
    if task.once(Stepper.for_portnoy).is_smoothed:
        return task
    short_grid = _PILOT_GRID if task.sample.smooths else _COARSE_GRID
    if len(grid_of(task)) <= 2 * len(short_grid):
        return task
    return replace(task, options=replace(task.options, grid=_COARSE_GRID), made={})


def redistributed(sample: Sample, level: float, at_exit: Floats, at_entry: Floats | None) -> Loss:
    """The loss, from each row's `share_below` at its exit and, under delayed entry, at its entry.

    A censored row that the fit has not reached keeps no mass, since its time surely lies above the
    quantile. With its whole mass it would hold back every local fit that rises above the pilot.
    """
    mass = np.where(sample.spells.ended, sample.event, at_exit)
    entry_share = level if at_entry is None else at_entry
    return check_loss(sample.response, level, mass, entry_share - level * mass)


def redistributed_by(
    sample: Sample, table: SurvivalTable, level: float, any_cause: SurvivalTable | None = None
) -> Loss:
    """Portnoy's loss from a model of 1 - F and, under competing risks, one of S."""

    def share_at(times: Floats) -> Floats:
        remaining = np.maximum(table.at(times), _LEAST_SURVIVAL)
        event_free = np.ones(len(times))
        if any_cause is not None:
            event_free = np.maximum(any_cause.at(times), _LEAST_SURVIVAL) / remaining
        return share_below(level, 1 - remaining, event_free)

    at_entry = None
    if sample.entry is not None:
        late = sample.entry > -np.inf
        at_entry = np.where(late, share_at(np.where(late, sample.entry, sample.response)), level)
    return redistributed(sample, level, share_at(sample.response), at_entry)


def piloted(sample: Sample, loss: Loss, pilot: Vertex) -> Objective:
    """The objective of a convex loss whose minimum over the pilot's columns is known.

    A window that would run off is held by the censored rows above the pilot, as by events.
    """
    restraint = None
    if sample.smooths:
        restraint = 1.0 * (~sample.event & (sample.response > pilot.fit))
    return Objective(Loss(loss.costs, restraint=restraint), minimum=pilot)


class Places(NamedTuple):
    """The rows' exits, and then the entries of those that come late."""

    #: The row of each place.
    rows: Ints
    times: Floats
    role: NDArray[np.int8]

    @classmethod
    def of(cls, sample: Sample) -> "Places":
        spells = sample.spells
        role = np.where(spells.event, EVENT, np.where(spells.ended, COMPETING, CENSORED))
        rows = np.arange(len(sample))
        times = spells.time
        entry = spells.late_entry
        if entry is not None:
            late = np.flatnonzero(entry > -np.inf)
            rows = np.append(rows, late)
            times = np.append(times, entry[late])
            role = np.append(role, np.full(len(late), ENTRY))
        # Events come first at a tie, so the fit must reach them before censorings and entries.
        times = times + _AFTER_EVENTS * sample.tolerance * (role != EVENT)
        competing = np.flatnonzero(role == COMPETING)
        if competing.size:
            # After another cause, this one comes at infinity. A far time stands for that, so that
            # the path goes on when one group's incidence ends. They are scattered, since ties
            # there would draw the slopes to zero.
            scatter = sample.pattern[competing] * _GOLDEN % 1
            times[competing] = spells.time.max() + np.ptp(spells.time) * (_FAR + _FAR * scatter)
        return cls(rows, times, role.astype(np.int8))


@dataclass(frozen=True)
class Stepper:
    """What all traces of one task have in common."""

    sample: Sample
    problem: GlobalProblem
    places: Places
    #: The design at each place; for a smoothed path, at each row.
    columns: Floats
    settings: PathSettings
    #: The fit from which the path starts, and the level that it stands for.
    start: Floats
    start_level: float
    causes: CauseModels | None
    is_smoothed: bool = False

    @classmethod
    def for_portnoy(cls, task: Task) -> "Stepper":
        """The smoothed path where that serves, unless the user gives the levels."""
        sample = task.sample
        problem = task.columns.pilot_problem
        columns = problem.columns
        if task.options.grid is not None or not smoothed_path.serves(sample, columns):
            return task.once(cls.of)
        grid = smoothed_path.levels(sample, len(columns))
        settings = PathSettings(grid, True, sample.tolerance, problem.scales, np.empty(0))
        start = smoothed_path.start(sample, columns, grid[0])
        causes = task.once(cause_models)
        return cls(sample, problem, Places.of(sample), columns, settings, start, 1.0, causes, True)

    @classmethod
    def of(cls, task: Task) -> "Stepper":
        sample = task.sample
        problem = task.columns.pilot_problem
        grid = grid_of(task)
        places = Places.of(sample)
        columns = problem.columns
        if len(places.rows) > len(sample):
            columns = columns.take(places.rows, axis=1)
            # A start that fitted the earliest events would tilt along any covariate that tracks
            # the entries, and give each row its quantile given survival to its own entry.
            constant = problem.columns @ sample.weights / sample.weights.sum()
            start = constant * sample.response[sample.event].min()
            start_level = 0.0
        else:
            exact = replace(problem, solver="simplex")
            times = np.where(places.role == COMPETING, places.times, sample.response)
            first = check_loss(times, grid[0], np.ones(len(sample)))
            start = exact.solve(Objective(first), sample.weights).beta
            start_level = grid[0] / 2
        lengths = np.sqrt(np.einsum("ij,ij->j", columns, columns)) + _LEAST_LENGTH
        settings = PathSettings(grid, True, sample.tolerance, problem.scales, lengths)
        causes = task.once(cause_models)
        return cls(sample, problem, places, columns, settings, start, start_level, causes)

    @cached_property
    def _reached_at_start(self) -> Floats:
        if self.is_smoothed:
            return np.ones(len(self.places.rows))
        is_reached = self.places.times <= self.start @ self.columns + self.settings.tolerance
        return np.where(is_reached, self.start_level, 1.0)

    def event_free_at_places(self, weights: Floats) -> Floats:
        """R at each place, for each row of `weights`."""
        rows, times, role = self.places
        event_free = np.ones((len(weights), len(rows)))
        if self.causes is not None:
            needed = np.flatnonzero((role == CENSORED) | (role == ENTRY))
            for shares, drawn in zip(event_free, weights, strict=True):
                shares[needed] = self.causes.event_free(drawn)(rows[needed], times[needed])
        return event_free

    def trace(
        self, weights: Floats, until: float, redistribute: bool
    ) -> tuple[PathRows, Floats, Ints]:
        """For each row of `weights`: the places, traces and counts of steps of `trace_paths`."""
        steps = np.searchsorted(self.settings.grid, until - SAME_LEVEL) + self.is_smoothed
        grid = self.settings.grid[:steps]
        has_exits_only = len(self.places.rows) == len(self.sample)
        rows = PathRows(
            self.columns,
            self.places.times,
            self.places.role,
            (weights if has_exits_only else weights[:, self.places.rows]).ravel(),
            np.tile(self._reached_at_start, len(weights)),
            self.event_free_at_places(weights).ravel(),
        )
        traces = np.zeros((len(weights), 3, len(grid) + 1, len(self.columns)))
        counts = np.zeros(len(weights), np.int64)
        if self.is_smoothed:
            places = self.places.rows, self.places.times
            event_free = rows.event_free.reshape(len(weights), -1)
            for at, reached in enumerate(rows.reached.reshape(event_free.shape)):
                loss_at = partial(self.loss, reached, event_free[at])
                counts[at] = smoothed_path.trace(
                    self.sample,
                    self.columns,
                    places,
                    loss_at,
                    weights[at],
                    grid,
                    self.start,
                    reached,
                    traces[at, 0],
                )
        else:
            settings = self.settings._replace(grid=grid, redistribute=redistribute)
            trace_paths(rows, settings, self.start, traces, counts)
        return rows, traces, counts

    def loss(self, reached: Floats, event_free: Floats, level: float, dated: float) -> Loss:
        """Portnoy's loss, from F and R on the last axis. Censorings not yet reached are `dated`."""
        n = len(self.sample)
        at_exit = share_below(level, np.minimum(reached[..., :n], dated), event_free[..., :n])
        at_entry = None
        if len(self.places.rows) > n:
            entered = np.minimum(reached[..., n:], level)
            at_entry = np.full(at_exit.shape, level)
            shares = share_below(level, entered, event_free[..., n:])
            at_entry[..., self.places.rows[n:]] = np.maximum(shares, FAINT_LINEAR_TERM)
        return redistributed(self.sample, level, at_exit, at_entry)

    def step(
        self, rows: PathRows, weights: Floats, previous: float, level: float, start: Vertex
    ) -> tuple[Loss, Vertex, float]:
        """From the fit at the level `previous`: the loss, its minimum, and the date that it used.

        Where dating the newly reached rows midway leaves no minimum, they are dated at `previous`.
        """
        reached = np.where(rows.reached <= previous, rows.reached, 1.0)
        for dated in ((previous + level) / 2, previous):
            loss = self.loss(reached, rows.event_free, level, dated)
            if self.is_smoothed:
                near = smoothed_path.near_share(self.sample, len(start.beta), level, 0.5)
                start = self.problem.at(
                    smoothed_minimum(self.columns, loss.costs, weights, start.beta, near)
                )
            minimum = self.problem.descend(loss, weights, start)
            if minimum.status != UNBOUNDED:
                break
        return loss, minimum, dated


class Traced(FirstStep):
    """A path up to some level. The fit at any level is one more step from the last below it."""

    redistribute: ClassVar[bool]

    def __init__(self, task: Task, weights: Floats) -> None:
        self.stepper = task.once(Stepper.for_portnoy if self.redistribute else Stepper.of)
        self.weights = weights
        self._trace_up_to(task.top)

    def _trace_up_to(self, top: float) -> None:
        self.top = top
        self.rows, (trace,), (count,) = self.stepper.trace(
            self.weights[None], top, self.redistribute
        )
        self.trace = Trace(*trace)
        self.levels = self.stepper.settings.grid[:count]

    def before(self, level: float) -> tuple[int, float, Vertex]:
        """The count of steps below a level, the last one's level, and its fit."""
        if level > self.top + SAME_LEVEL:
            self._trace_up_to(level)
        steps = int(np.searchsorted(self.levels, level - SAME_LEVEL))
        beta = self.trace.beta[steps - 1] if steps else self.stepper.start
        previous = self.levels[steps - 1] if steps else 0.0
        return steps, previous, self.stepper.problem.at(beta)

    def path(self) -> Path:
        return Path(self.levels, self.trace.beta[: len(self.levels)])
