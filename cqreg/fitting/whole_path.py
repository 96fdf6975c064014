"""A linear model at all levels, with its replicates. Survival curves ask for them after the fit."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from cqreg.core.estimates import NoSolution, Path
from cqreg.core.sample import Sample
from cqreg.core.types import Floats, Ints
from cqreg.core.workers import Workers
from cqreg.curves.regression import Regression
from cqreg.design.structure import Layout, Structure
from cqreg.fitting.quantile_function import of_path
from cqreg.fitting.records import QuantileFunction
from cqreg.fitting.replicates.linear import by_unit, membership
from cqreg.fitting.replicates.schemes import Plan
from cqreg.fitting.settings import Covariance
from cqreg.inference import resampling
from cqreg.inference.influence import Expansion
from cqreg.methods import RANDOM_CENSORING, smoothed_path
from cqreg.methods.base import Method, Options, Task
from cqreg.outcomes.base import HANDFUL
from cqreg.solver.losses import Loss, Vertex
from cqreg.solver.simplex import DEFICIENT

#: The usual count of levels; that for intervals, whose steps are dear and smooth; and the most.
_LEVELS = 47
_INTERVAL_LEVELS = 19
_MOST_LEVELS = 2000
#: Responses count as tied where one value holds this share of the events.
_TIED = 0.05
#: Replicates are linear from this many events, and this many for each column.
_FEWEST_EVENTS = 600
_EVENTS_PER_COLUMN = 30
#: A whole path is dear, and this many give an error within 5%.
_MOST_WHOLE = 200
#: The pace of a path is its mean over this many steps.
_PACE_STEPS = 3
#: The influences that are held at one time.
_HELD_VALUES = 20_000_000


@dataclass(frozen=True)
class Replicates:
    """The random weights of a fit, which can be drawn again for any of its rows."""

    plan: Plan
    covariance: Covariance
    rows: int
    are_linear: bool
    workers: Workers
    #: Whether the count was asked for these very replicates.
    is_count_given: bool = False

    @property
    def count(self) -> int:
        if self.are_linear or self.is_count_given or isinstance(self.plan.scheme, resampling.Given):
            return self.covariance.n_boot
        return min(self.covariance.n_boot, _MOST_WHOLE)

    @property
    def stretch(self) -> float:
        return self.plan.stretch * self.plan.stretch_of_coefficients(self.are_linear)

    @cached_property
    def units(self) -> Ints:
        return resampling.by_unit(self.plan.scheme, self.rows)[1]

    @property
    def unit_count(self) -> int:
        return int(self.units.max()) + 1

    def of(self, function: resampling.Refitter, size: int, is_dear: bool = False) -> Floats:
        """(replicates, size), from a function of the units' multipliers."""
        scheme, _ = resampling.by_unit(self.plan.scheme, self.rows)
        job = resampling.Job(function, scheme, self.unit_count, range(self.count))
        batch = resampling.WHOLE_BATCH if is_dear else resampling.LINEAR_BATCH
        return resampling.resample(job, size, self.covariance.seed, self.workers, batch)


class PathDraws(NamedTuple):
    """The user's coefficients on the right-censored scale. NaN marks the end of a path."""

    levels: Floats
    #: (levels, coefficients) under the rows' own weights, and the same for each replicate.
    centre: Floats
    draws: Floats


def _times(matrix: Floats, multipliers: Floats) -> Floats:
    return (multipliers - 1) @ matrix.T


def _each(function: Callable[[Floats], Floats], units: Ints, multipliers: Floats) -> Floats:
    return np.array([function(row[units]).ravel() for row in multipliers])


@dataclass(frozen=True)
class WholePath:
    structure: Structure
    method: Method

    @classmethod
    def of(cls, sample: Sample, method: Method) -> "WholePath":
        """`sample` has no curves. Where nothing is censored, Portnoy's path is the ordinary one."""
        limits = sample.limits
        if limits is not None and sample.cells is not None and (limits == limits[:, :1]).all():
            # Each group's quantiles are then its own, at the limit or inside.
            sample = replace(sample, limits=None, event=np.ones(len(sample), bool))
        if sample.is_complete and sample.limits is None:
            method = RANDOM_CENSORING["portnoy"]
        return cls(Structure(sample, Layout()), method)

    @cached_property
    def _is_tied(self) -> bool:
        sample = self.structure.original
        counts = np.unique(sample.response[sample.event], return_counts=True)[1]
        return bool(counts.max() > _TIED * counts.sum())

    @cached_property
    def _levels(self) -> Floats:
        """Even in the arcsine. A path that moves in jumps needs steps under a standard error."""
        sample = self.structure.original
        root = np.sqrt(len(sample))
        count = _LEVELS
        if sample.cells is not None:
            count = int(np.clip(6 * root, 4 * _LEVELS, _MOST_LEVELS))
        elif sample.lower is not None:
            count = _INTERVAL_LEVELS
        elif self._is_tied:
            count = int(np.clip(2 * root, _LEVELS, 4 * _LEVELS))
        return np.sin(np.linspace(0, np.pi / 2, count + 2)[1:-1]) ** 2

    @cached_property
    def _task(self) -> Task:
        sample = self.structure.original
        is_smoothed = (
            self.method is RANDOM_CENSORING["portnoy"]
            and sample.cells is None
            and smoothed_path.serves(sample, len(self.structure.linear))
        )
        return Task(self.structure, None, Options(grid=None if is_smoothed else self._levels))

    @property
    def _grid(self) -> Floats:
        """The levels of a path that goes on to the end."""
        if self._task.options.grid is None:
            return smoothed_path.levels(self.structure.original, len(self.structure.linear))
        return self._levels

    def _next_level(self, loss: Loss, weights: Floats, earlier: Floats) -> Vertex:
        """The fit that follows the `earlier` ones, of which the nearest comes first.

        Powell's loss has local minima that lag behind, which would leave too few rows at a limit.
        So it is also approached from ahead, by the pace of the last few steps.
        """
        problem = self.structure.problem
        vertex = problem.descend(loss, weights, problem.at(earlier[0]))
        if loss.limits is None or len(earlier) <= _PACE_STEPS:
            return vertex
        pace = (earlier[0] - earlier[_PACE_STEPS]) / _PACE_STEPS
        ahead = problem.at(earlier[0] + 2 * pace)
        if np.isnan(pace).any() or self.structure.outcome.observed(ahead.fit).all():
            return vertex
        other = problem.descend(loss, weights, ahead)
        gain = loss.values(problem.rows, vertex.fit) - loss.values(problem.rows, other.fit)
        return other if other.status <= DEFICIENT and weights @ gain > 0 else vertex

    def _level_by_level(self, weights: Floats, starts: Floats | None) -> Path:
        """Outwards from a level that is surely identified, unless there are `starts`."""
        problem = self.structure.problem
        first_step = self.method.first_step(self._task, weights)
        if (path := first_step.path()) is not None:
            return path
        levels = self._levels
        betas = np.full((len(levels), len(problem.columns)), np.nan)
        first = int(np.abs(levels - self.structure.outcome.likely_levels()[0]).argmin())
        for places, back in ((range(first, len(levels)), -1), (range(first - 1, -1, -1), 1)):
            for at in places:
                objective = first_step.objective(levels[at])
                if starts is not None and at < len(starts):
                    vertex = problem.descend(objective.loss, weights, problem.at(starts[at]))
                elif at == first:
                    vertex = problem.solve(objective, weights)
                else:
                    vertex = self._next_level(objective.loss, weights, betas[at + back :: back])
                if vertex.status > DEFICIENT:
                    raise NoSolution("a level of the path has no minimum")
                betas[at] = vertex.beta
        return Path(levels, betas)

    @cached_property
    def _centre(self) -> Path:
        return self._level_by_level(self.structure.original.weights, None)

    @cached_property
    def quantile_function(self) -> QuantileFunction:
        sample = self.structure.original
        exact = None
        if sample.cells is not None:
            exact = self.method.first_step(self._task, sample.weights).exact_path()
        return of_path(Regression(self.structure), exact or self._centre, exact is not None)

    @property
    def can_be_linear(self) -> bool:
        sample = self.structure.original
        fewest = max(_FEWEST_EVENTS, _EVENTS_PER_COLUMN * len(self.structure.linear))
        return bool(
            self.method.has_influence_functions
            and self.structure.outcome.has_influence_functions
            and sample.cells is None
            and sample.event.sum() >= fewest
            and not self._is_tied
        )

    def _padded(self, path: Path) -> Floats:
        """(levels, coefficients). A replicate can go on where the rows' own path has ended."""
        betas = np.full((len(self._grid), len(self.structure.linear)), np.nan)
        betas[: len(path.levels)] = path.params
        return betas

    def _replicate(self, multipliers: Floats) -> Floats:
        weights = self.structure.original.weights * multipliers
        # Powell's loss is flat beyond a limit, so a replicate would stay at such a start.
        starts = None if self.structure.outcome.has_limits else self._centre.params
        try:
            return self._padded(self._level_by_level(weights, starts))
        except NoSolution:
            return np.nan * self._padded(self._centre)

    def _expansions(self) -> Iterator[tuple[int, Expansion]]:
        """At the levels that have enough events on each side of the fit for a density."""
        sample = self.structure.original
        outcome = self.structure.outcome
        columns = self.structure.linear
        path = None if outcome.has_limits or outcome.is_complete else self._centre
        for at, level in enumerate(self._centre.levels):
            fit = self._centre.params[at] @ columns
            events = min((side & sample.event).sum() for side in outcome.sides(fit))
            if events >= len(columns) + HANDFUL:
                active = outcome.observed(fit)
                yield at, Expansion(sample, outcome, columns, fit, level, active, path)

    def _linear_draws(self, replicates: Replicates, units: Ints) -> Floats:
        members = membership(units, replicates.unit_count)
        columns = len(self.structure.linear)
        places = []
        moves = []
        held: list[Floats] = []

        def draw_held() -> None:
            influence = np.concatenate(held)
            moves.append(replicates.of(partial(_times, influence), len(influence)))
            held.clear()

        for at, expansion in self._expansions():
            if len(held) * columns * replicates.unit_count > _HELD_VALUES:
                draw_held()
            places.append(at)
            held.append(by_unit(expansion.influence(), members))
        draw_held()
        # The few levels at each end move as their nearest neighbour does.
        nearest = np.abs(np.arange(len(self._centre.levels))[:, None] - places).argmin(axis=1)
        stacked = np.hstack(moves).reshape(replicates.count, len(places), columns)
        return self._centre.params + stacked[:, nearest]

    def draws(self, replicates: Replicates, rows: Ints | slice = slice(None)) -> PathDraws:
        """`rows` are this model's among those that `replicates` weights."""
        units = replicates.units[rows]
        to_user = self.structure.linear_params
        if replicates.are_linear:
            betas = self._linear_draws(replicates, units)
            return PathDraws(self._centre.levels, to_user(self._centre.params), to_user(betas))
        centre = self._padded(self._centre)
        betas = replicates.of(partial(_each, self._replicate, units), centre.size, is_dear=True)
        return PathDraws(self._grid, to_user(centre), to_user(betas.reshape(-1, *centre.shape)))
