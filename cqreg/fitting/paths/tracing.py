"""The path under any row weights: the method's own, or else its fits at one level after another."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cqreg.core.estimates import NoSolution, Path
from cqreg.core.first_stage import controls_under
from cqreg.core.types import Floats
from cqreg.design.structure import Structure
from cqreg.fitting.levels.first_steps import FirstStepSetup
from cqreg.fitting.paths.holding import USUAL_LEVELS, even_levels
from cqreg.identification.rank import events_at_or_above
from cqreg.methods import smoothed_path
from cqreg.methods.base import FirstStep, FirstStepFitter
from cqreg.methods.portnoy import Portnoy
from cqreg.solver.losses import Objective, Vertex
from cqreg.solver.simplex import DEFICIENT, STALLED

#: The count of levels for a method that fits each from the start; and the most for any.
_SEPARATE_LEVELS = 23
_MOST_LEVELS = 2000
#: Responses count as tied where one value holds this share of the events.
_TIED = 0.05
#: Rows at high risk get to this many times the level that all rows together reach.
_HIGH_RISK = 3
#: The slope of a path is its mean over this many steps.
_SLOPE_STEPS = 3


def _levels(setup: FirstStepSetup) -> Floats:
    """A path that moves in jumps needs steps of less than a standard error."""
    sample = setup.structure.original
    root = np.sqrt(len(sample))
    if setup.method.takes_censoring and (sample.cells is None or setup.model is not None):
        top = min(1.0, _HIGH_RISK * setup.structure.outcome.largest_level())
        return even_levels(_SEPARATE_LEVELS, top)
    if sample.cells is not None:
        return even_levels(int(np.clip(6 * root, 4 * USUAL_LEVELS, _MOST_LEVELS)))
    counts = np.unique(sample.response[sample.event], return_counts=True)[1]
    if counts.max() > _TIED * counts.sum():
        return even_levels(int(np.clip(2 * root, USUAL_LEVELS, 4 * USUAL_LEVELS)))
    return even_levels(USUAL_LEVELS)


@dataclass(frozen=True)
class Tracer:
    structure: Structure
    fit_first_step: FirstStepFitter
    #: The levels of a path that goes on to the end.
    levels: Floats

    @classmethod
    def of(cls, setup: FirstStepSetup) -> "Tracer":
        """Where nothing is censored, Portnoy's path is the ordinary one."""
        structure = setup.structure
        sample = structure.original
        method = Portnoy() if sample.is_complete and sample.limits is None else setup.method
        task = setup.fit_first_step.task
        columns = structure.pilot_problem.columns
        levels = _levels(setup)
        grid: Floats | None = levels
        if (
            isinstance(method, Portnoy)
            and sample.cells is None
            and smoothed_path.serves(sample, columns)
        ):
            levels = smoothed_path.levels(sample, len(columns))
            grid = None
        task = replace(task, options=replace(task.options, grid=grid), made={})
        return cls(structure, FirstStepFitter(method, task), levels)

    def _next_level(self, objective: Objective, weights: Floats, earlier: Floats) -> Vertex:
        """The fit that follows the `earlier` ones, of which the nearest comes first.

        Powell's loss has local minima that lag behind, which would leave too few rows at a limit.
        So it is also approached from ahead, along the slope of the last few steps.
        """
        problem = self.structure.pilot_problem
        loss = objective.loss
        if loss.limits is None:
            return problem.solve(objective, weights, earlier[0])
        vertex = problem.descend(loss, weights, problem.at(earlier[0]))
        if len(earlier) <= _SLOPE_STEPS:
            return vertex
        slope = (earlier[0] - earlier[_SLOPE_STEPS]) / _SLOPE_STEPS
        ahead = problem.at(earlier[0] + 2 * slope)
        if np.isnan(slope).any() or self.structure.outcome.observed(ahead.fit).all():
            return vertex
        other = problem.descend(loss, weights, ahead)
        gain = loss.values(problem.rows, vertex.fit) - loss.values(problem.rows, other.fit)
        return other if other.status <= DEFICIENT and weights @ gain > 0 else vertex

    def _level_by_level(self, first_step: FirstStep, weights: Floats) -> Path:
        """Outwards from a level that is surely identified, and up until no event is left."""
        problem = self.structure.pilot_problem
        sample = self.structure.original
        levels = self.levels
        cap = np.full(len(sample), sample.response.max() + np.ptp(sample.response))
        betas = np.full((len(levels), len(problem.columns)), np.nan)
        first = int(np.abs(levels - self.structure.outcome.likely_levels()[0]).argmin())
        for places, back in ((range(first, len(levels)), -1), (range(first - 1, -1, -1), 1)):
            for at in places:
                objective = first_step.objective(levels[at])
                if at == first:
                    vertex = problem.solve(objective, weights)
                else:
                    vertex = self._next_level(objective, weights, betas[at + back :: back])
                # A group may have run out of events, which does not stop the others.
                vertex = problem.capped(vertex, objective.loss, weights, cap)
                if vertex.status == STALLED and at <= first:
                    raise NoSolution("a level of the path has no minimum")
                if vertex.status == STALLED:
                    break
                betas[at] = vertex.beta
                has_events_left = events_at_or_above(sample, vertex.fit).any()
                if at >= first and sample.limits is None and not has_events_left:
                    break
        return _until_it_ends(levels, betas)

    def __call__(self, weights: Floats) -> Path:
        first_step = self.fit_first_step(weights)
        return first_step.path() or self._level_by_level(first_step, weights)

    @cached_property
    def whole(self) -> Path:
        """Under the rows' own weights."""
        return self(self.structure.original.weights)

    def exact(self) -> Path:
        """As `whole`; but with every step of each group's own curve, if there are such."""
        sample = self.structure.original
        if sample.cells is None:
            return self.whole
        return self.fit_first_step(sample.weights).exact_path() or self.whole

    def _with_own_controls(self, weights: Floats) -> Path:
        """The path of a replicate that refits the first stages, over the original columns.

        Rows keep their controls, but for the shift that the replicate gives them on average.
        """
        structure = self.structure
        sample = structure.original
        controls = controls_under(sample.first_stages, weights)
        moved = structure.with_columns(controls)
        path = Tracer(moved, self.fit_first_step.on(moved), self.levels)(weights)
        shares = sample.weights / sample.weights.sum()
        projection = (structure.pilot_problem.columns * shares).T
        params = path.params @ (moved.pilot_problem.columns @ projection)
        for column, values in controls.items():
            changes = values - sample.linear[column]
            slopes = moved.linear_params(path.params)[:, column]
            params -= np.outer(slopes, (changes - shares @ changes) @ projection)
        return Path(path.levels, params)

    def replicates(self, multipliers: Floats) -> Floats:
        """(replicates, levels * coefficients), with NaN after each path's end or if it failed."""
        sample = self.structure.original
        trace = self._with_own_controls if sample.first_stages else self
        count = len(self.structure.pilot_problem.columns)
        betas = np.full((len(multipliers), len(self.levels), count), np.nan)
        for padded, drawn in zip(betas, multipliers, strict=True):
            try:
                path = trace(sample.weights * drawn)
            except NoSolution:
                continue
            padded[: len(path.levels)] = path.params
        return betas.reshape(len(multipliers), -1)

    def unpadded(self, replicate: Floats) -> Path:
        """One row of `replicates`."""
        return _until_it_ends(self.levels, replicate.reshape(len(self.levels), -1))


def _until_it_ends(levels: Floats, betas: Floats) -> Path:
    count = int((~np.isnan(betas).any(axis=1)).sum())
    return Path(levels[:count], betas[:count])
