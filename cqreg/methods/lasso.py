"""The default methods under a lasso penalty: ordinary regression, Portnoy's path and Powell's."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cqreg.core.estimates import NoSolution
from cqreg.core.sample import Sample
from cqreg.core.types import Bools, Floats
from cqreg.methods.base import Task
from cqreg.methods.paths import Stepper, cause_models
from cqreg.solver.linear import LinearPart
from cqreg.solver.losses import Costs, check_loss
from cqreg.solver.penalised import PenalisedProblem

#: The path's levels: even steps in their arcsine, from the one with so many rows below it.
_LEVELS = np.sin(np.linspace(0, np.pi / 2, 25)[1:-1]) ** 2
_FEWEST_BELOW = 5
#: Each of Powell's steps lowers the loss, and a handful is usual.
_MOST_STEPS = 50
#: A column whose standard deviation is under this share of its size is constant.
_CONSTANT = 1e-12


class Minimum(NamedTuple):
    #: Of the problem's columns.
    beta: Floats
    #: Each candidate's mean score. One whose score is within its penalty stays out.
    scores: Floats
    #: The mean loss, without the penalty.
    loss: float


@dataclass(frozen=True)
class Lasso:
    """Levels and coefficients are on the right-censored scale. The free columns span a constant."""

    sample: Sample
    is_free: Bools

    @cached_property
    def _free(self) -> LinearPart:
        return LinearPart(replace(self.sample, linear=self.sample.linear[self.is_free]))

    @cached_property
    def _shares(self) -> Floats:
        return self.sample.weights / self.sample.weights.sum()

    @cached_property
    def _standardised(self) -> tuple[Floats, Floats, Floats]:
        """The candidates, with their means and standard deviations. A constant one is zero."""
        columns = self.sample.linear[~self.is_free]
        means = columns @ self._shares
        columns -= means[:, None]
        deviations = np.sqrt(np.einsum("ij,ij,j->i", columns, columns, self._shares))
        deviations[deviations <= _CONSTANT * np.abs(means)] = np.inf
        columns /= deviations[:, None]
        return columns, means, deviations

    @cached_property
    def problem(self) -> PenalisedProblem:
        weights = self._shares * len(self.sample)
        return PenalisedProblem(
            self._free.linear, self._standardised[0], weights, self.sample.response
        )

    @property
    def deviations(self) -> Floats:
        """The candidates' standard deviations."""
        return np.nan_to_num(self._standardised[2], posinf=0.0)

    def slopes(self, beta: Floats) -> Floats:
        """Those of the standardised candidates."""
        return beta[len(self._free.linear) :]

    def params(self, beta: Floats) -> Floats:
        """In the user's units."""
        _, means, deviations = self._standardised
        slopes = self.slopes(beta) / deviations
        constant = self._free.linear @ self._shares
        params = np.empty(len(self.is_free))
        params[~self.is_free] = slopes
        free = beta[: len(constant)] - constant * (slopes @ means)
        params[self.is_free] = self._free.to_original @ free
        return params

    @cached_property
    def _stepper(self) -> Stepper:
        return Stepper.of(Task(self._free))

    def _event_free(self, slopes: Floats) -> Floats:
        """R at each place, by hazards on the free columns and on the candidates with a slope."""
        stepper = self._stepper
        if stepper.causes is not None:
            columns = np.vstack([self._free.linear, self.problem.candidates[slopes != 0]])
            part = LinearPart(replace(self.sample, linear=columns))
            stepper = replace(stepper, causes=cause_models(Task(part)))
        return stepper.event_free_at_places(self.sample.weights[None])[0]

    def _step(self, costs: Costs, penalties: Floats, start: Floats) -> Minimum:
        beta, scores = self.problem.minimum(costs, penalties, start)
        residuals = costs.response - self.problem.fit(beta)
        slopes = costs.linear_term + np.where(residuals > 0, costs.above, -costs.below)
        return Minimum(beta, scores, float(self._shares @ (slopes * residuals)))

    def _along_path(self, level: float, penalties: Floats, event_free: Floats) -> Minimum:
        """The penalty follows the scores' spread at each level (Belloni and Chernozhukov 2011)."""
        stepper = self._stepper
        start: Floats = np.zeros(len(self._free.linear) + len(penalties))
        rows, times, _ = stepper.places
        grid = _LEVELS[(_LEVELS * len(self.sample) > _FEWEST_BELOW) & (level > _LEVELS)]
        reached = np.ones(len(rows))
        before = np.full(len(rows), np.nan)
        previous = 0.0
        for step in (*grid, level):
            factor = np.sqrt(step * (1 - step) / (level * (1 - level)))
            costs = stepper.loss(reached, event_free, step, previous).costs
            start = self._step(costs, factor * penalties, start).beta
            residuals = times - self.problem.fit(start)[rows]
            if not (self.sample.event & (residuals[: len(self.sample)] > self.sample.tie)).any():
                raise NoSolution("no event is left above the fit")
            passed = (residuals <= 0) & (reached == 1)
            share = before[passed] / (before - residuals)[passed] if previous else 0.5
            reached[passed] = previous + share * (step - previous)
            reached[residuals > 0] = 1.0
            before, dated, previous = residuals, (previous + step) / 2, step
        return self._step(stepper.loss(reached, event_free, level, dated).costs, penalties, start)

    def _within_limits(self, costs: Costs, penalties: Floats, start: Floats) -> Minimum:
        """Each step minimises a convex loss that touches Powell's from above at the last fit."""
        sample = self.sample
        assert sample.limits is not None
        lower, upper = sample.limits + np.array([[1], [-1]]) * sample.tie
        fit = sample.response
        earlier = np.empty(0, bool)
        for _ in range(_MOST_STEPS):
            may_rise = np.minimum(fit, sample.response) > lower
            may_fall = np.maximum(fit, sample.response) < upper
            if np.array_equal(earlier, [may_rise, may_fall]):
                break
            earlier = np.array([may_rise, may_fall])
            convex = costs._replace(above=costs.above * may_rise, below=costs.below * may_fall)
            minimum = self._step(convex, penalties, start)
            start = minimum.beta
            fit = self.problem.fit(start)
        if not sample.inside_limits(fit).any():
            raise NoSolution("every fit lies at a limit")
        residuals = sample.response - np.clip(fit, *sample.limits)
        losses = np.where(residuals > 0, costs.above, -costs.below) * residuals
        return minimum._replace(loss=float(self._shares @ losses))

    def minimum(self, level: float, penalties: Floats) -> Minimum:
        """Of the mean loss plus `penalties @ |slopes|`."""
        sample = self.sample
        start = np.zeros(len(self._free.linear) + len(penalties))
        costs = check_loss(sample.response, level, np.ones(len(sample))).costs
        if sample.limits is not None:
            return self._within_limits(costs, penalties, start)
        if sample.is_complete:
            return self._step(costs, penalties, start)
        minimum = self._along_path(level, penalties, self._event_free(self.slopes(start)))
        if self._stepper.causes is None:
            return minimum
        # Under competing risks, the first pass says which columns the hazards need.
        return self._along_path(level, penalties, self._event_free(self.slopes(minimum.beta)))
