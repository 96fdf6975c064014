"""Influence functions: how far each row's weight moves the coefficients of a fit.

All columns are orthonormal, and all arrays have the rows on their last axis.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cqreg.core.estimates import Path
from cqreg.core.linalg import chunks, gram, weighted_quantile
from cqreg.core.rounding import SINGULAR
from cqreg.core.sample import Sample
from cqreg.core.types import Bools, Floats, Ints
from cqreg.inference.path_equations import EventFree, PathEquations, Step, solved
from cqreg.inference.sandwich import density_terms, hall_sheather_levels
from cqreg.outcomes import Outcome
from cqreg.outcomes.base import LEVEL_ROUNDING
from cqreg.solver.losses import Loss

#: An Epanechnikov window 1.3 times as wide smooths as much as Hall and Sheather's flat one. A
#: little more steadies the errors of a covariate with outliers.
_KERNEL_WIDTH = 1.5
#: The common density counts as this many rows near the fit, in every direction of the design.
_PRIOR_ROWS = 8
#: The density's trend takes this many damped steps, and stays within a factor of e to this power.
_POISSON_STEPS = 6
_DAMPING = 0.7
_LARGEST_LOG = 2.0
#: The steps in which the path's error is carried up to the level.
_STEPS = 8


def _log_linear(
    columns: Floats, weights: Floats, terms: Floats, common: Floats, prior: Floats
) -> Floats:
    """The common density times exp(x'b), by a Poisson regression of the kernel's terms.

    Each row is joined by `prior` made-up rows that have the common density.
    """
    target = weights * (terms + prior * common)
    mass = weights * (1 + prior) * common
    inverse = np.linalg.pinv(gram(columns, mass), SINGULAR, hermitian=True)
    logs = np.zeros(len(terms))
    for _ in range(_POISSON_STEPS):
        step = inverse @ (columns @ (target - mass * np.exp(logs)))
        logs = np.clip(logs + _DAMPING * step @ columns, -_LARGEST_LOG, _LARGEST_LOG)
    return common * np.exp(logs)


@dataclass(frozen=True)
class Expansion:
    """One level's loss around its minimum over some columns."""

    sample: Sample
    outcome: Outcome
    columns: Floats
    loss: Loss
    fit: Floats
    level: float
    #: The rows that have a loss at the fit.
    active: Bools
    #: If the loss rests on a path: the coefficients at lower levels, and R along it.
    path: Path | None
    event_free: EventFree

    @cached_property
    def _events(self) -> Bools:
        """Those that show the density. The rows that a fit interpolates are at it by design."""
        sample = self.sample
        return sample.event & self.active & (np.abs(sample.response - self.fit) > sample.tie)

    @property
    def has_density(self) -> bool:
        return bool(self._events.sum() > 2 * len(self.columns))

    @cached_property
    def curvature(self) -> Floats:
        """Each row's weight times an estimate of the density of its event at the fit.

        A kernel's term is shrunk towards a log-linear trend as far as few rows near the fit are
        like that row. So a rare category, or a wide design, does not rest on a handful of terms.
        """
        sample = self.sample
        weights = sample.weights * self.active
        distances = np.abs(sample.response - self.fit)
        events = self._events
        _, above = self.outcome.sides(self.fit)
        observed = (above & self.active).sum() / (1 - self.level)
        half_width = hall_sheather_levels(self.level, observed)
        near = min(2 * half_width * observed, events.sum() / 2)
        (width,) = weighted_quantile(distances[events], weights[events], [near / events.sum()])
        terms = events * density_terms(sample, slice(None), self.fit, _KERNEL_WIDTH * width)
        terms *= self.loss.costs.above + self.loss.costs.below

        followed = self.active * self.outcome.chance_followed(self.fit, width / 2)
        common = followed * (weights @ terms) / (weights @ followed)
        inverse = np.linalg.pinv(gram(self.columns, followed), SINGULAR, hermitian=True)
        leverage = np.einsum("ij,ij->j", inverse @ self.columns, self.columns)
        prior = _PRIOR_ROWS * leverage * followed.sum() / near
        trend = _log_linear(self.columns, weights, terms, common, prior)
        return weights * (terms + 2 * prior * trend) / (1 + 2 * prior)

    @cached_property
    def inverse_hessian(self) -> Floats:
        return np.linalg.pinv(gram(self.columns, self.curvature), SINGULAR, hermitian=True)

    def scores_at(self, fit: Floats, rows: Ints | slice = slice(None)) -> Floats:
        """Each row's weight times minus the slope of its loss, with the first step held fixed."""
        return self.sample.weights[rows] * self.loss.scores(rows, fit)

    @cached_property
    def scores(self) -> Floats:
        """Those at the fit. An interpolated row counts half on each side."""
        below, above = (self.scores_at(self.fit + side * self.sample.tie) for side in (-1, 1))
        return self.active * (below + above) / 2

    def _steps(self, path: Path) -> list[Step]:
        wanted = self.level * np.arange(1, _STEPS) / _STEPS
        places = np.unique(np.searchsorted(path.levels, wanted))
        places = places[places < np.searchsorted(path.levels, self.level - LEVEL_ROUNDING)]
        beta = self.columns @ (self.sample.weights * self.fit) / self.sample.weights.sum()
        levels = np.append(path.levels[places], self.level)
        few = Path(levels, np.vstack([path.params[places], beta]))
        return PathEquations(self.sample, self.columns, few, self.event_free, None, 0.5).steps()

    def influence(self) -> Floats:
        """(coefficients, rows): the change in the minimum per unit of each row's multiplier.

        What lower levels carry up is found as if all rows had one density there, which cancels.
        """
        if self.path is None:
            return self.inverse_hessian @ self.columns * self.scores
        steps = self._steps(self.path)
        count = len(self.columns)
        each_score = np.eye(len(steps) * count).reshape(len(steps), count, -1)
        at_level = self.inverse_hessian @ steps[-1].hessian @ solved(steps, each_score)[-1]
        by_step = at_level.reshape(count, len(steps), count)
        total = np.zeros(self.columns.shape)
        of_intercepts = np.zeros((count, count))
        of_slopes = np.zeros((count, count))
        for at, step in reversed(list(enumerate(steps))):
            of_intercepts += by_step[:, at]
            of_slopes += step.level * by_step[:, at]
            for chunk in chunks(len(step.rows)):
                rows = step.rows[chunk]
                part = self.columns.take(rows, axis=1)
                moves = of_intercepts @ part * step.intercepts[chunk]
                moves += of_slopes @ part * step.slopes[chunk]
                total[:, rows] += moves
        return total
