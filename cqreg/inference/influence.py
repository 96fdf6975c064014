"""Influence functions: how far each row's weight moves the coefficients of a fit.

All columns are orthonormal, and all arrays have the rows on their last axis.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cqreg.core.estimates import Path
from cqreg.core.linalg import weighted_quantile
from cqreg.core.sample import Sample
from cqreg.core.types import Bools, Floats
from cqreg.inference.sandwich import density_terms, hall_sheather_levels
from cqreg.outcomes import Outcome
from cqreg.outcomes.base import LEVEL_ROUNDING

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
#: Eigenvalues of a Gram matrix below this share of the largest count as zero. That of the rows at
#: risk is a running difference, with more rounding error.
_SINGULAR = 1e-11
_SINGULAR_AT_RISK = 1e-9


def _gram(columns: Floats, weights: Floats) -> Floats:
    rows = np.flatnonzero(weights)
    part = columns if len(rows) == len(weights) else columns[:, rows]
    return (part * weights[rows]) @ part.T


def _log_linear(
    columns: Floats, weights: Floats, terms: Floats, common: Floats, prior: Floats
) -> Floats:
    """The common density times exp(x'b), by a Poisson regression of the kernel's terms.

    Each row is joined by `prior` made-up rows that have the common density.
    """
    target = weights * (terms + prior * common)
    mass = weights * (1 + prior) * common
    inverse = np.linalg.pinv(_gram(columns, mass), _SINGULAR, hermitian=True)
    logs = np.zeros(len(terms))
    for _ in range(_POISSON_STEPS):
        step = inverse @ (columns @ (target - mass * np.exp(logs)))
        logs = np.clip(logs + _DAMPING * step @ columns, -_LARGEST_LOG, _LARGEST_LOG)
    return common * np.exp(logs)


def _odds(level: float) -> float:
    return level / (1 - level)


@dataclass(frozen=True)
class Expansion:
    """One level's loss around its minimum over some columns."""

    sample: Sample
    outcome: Outcome
    columns: Floats
    fit: Floats
    level: float
    #: The rows that have a loss at the fit.
    active: Bools
    #: Under random censoring, the coefficients at lower levels.
    path: Path | None

    @cached_property
    def curvature(self) -> Floats:
        """Each row's weight times an estimate of the density of its event at the fit.

        A kernel's term is shrunk towards a log-linear trend as far as few rows near the fit are
        like that row. So a rare category, or a wide design, does not rest on a handful of terms.
        """
        sample = self.sample
        weights = sample.weights * self.active
        distances = np.abs(sample.response - self.fit)
        # The rows that the fit interpolates are at it by construction.
        events = sample.event & self.active & (distances > sample.tie)
        _, above = self.outcome.sides(self.fit)
        observed = (above & self.active).sum() / (1 - self.level)
        half_width = hall_sheather_levels(self.level, observed)
        near = min(2 * half_width * observed, events.sum() / 2)
        (width,) = weighted_quantile(distances[events], weights[events], [near / events.sum()])
        terms = events * density_terms(sample, slice(None), self.fit, _KERNEL_WIDTH * width)

        followed = self.active * self.outcome.chance_followed(self.fit, width / 2)
        common = followed * (weights @ terms) / (weights @ followed)
        inverse = np.linalg.pinv(_gram(self.columns, followed), _SINGULAR, hermitian=True)
        leverage = np.einsum("ij,ij->j", inverse @ self.columns, self.columns)
        prior = _PRIOR_ROWS * leverage * followed.sum() / near
        trend = _log_linear(self.columns, weights, terms, common, prior)
        return weights * (terms + 2 * prior * trend) / (1 + 2 * prior)

    @cached_property
    def inverse_hessian(self) -> Floats:
        return np.linalg.pinv(_gram(self.columns, self.curvature), _SINGULAR, hermitian=True)

    @cached_property
    def _steps(self) -> tuple[list[Floats], list[Floats]]:
        """For each step up to the level: each row's score over 1 - level, and the censoring hazard.

        The latter is a matrix: the Gram matrix of the rows that are censored in the step, times
        the inverse of that of the rows at risk.
        """
        sample = self.sample
        levels = [self.level]
        betas: Floats = np.empty((0, len(self.columns)))
        if self.path is not None:
            wanted = self.level * np.arange(1, _STEPS) / _STEPS
            places = np.unique(np.searchsorted(self.path.levels, wanted))
            places = places[places < np.searchsorted(self.path.levels, self.level - LEVEL_ROUNDING)]
            levels = [*self.path.levels[places], self.level]
            betas = self.path.params[places]
        # Once the fit has passed a row: -1 for an event, and the odds of its level for a censoring.
        passed_score = np.where(sample.event, -1.0, np.nan)
        is_above = np.ones(len(sample), bool)
        at_risk = _gram(self.columns, sample.weights)
        scores = []
        hazards: list[Floats] = []
        for at, level in enumerate(levels):
            fit = betas[at] @ self.columns if at < len(betas) else self.fit
            residuals = sample.response - fit
            was_above = is_above
            is_above = residuals > -sample.tie
            censored = ~is_above & np.isnan(passed_score)
            hazard = np.zeros(at_risk.shape)
            if self.path is None:
                # A row at a known limit is seen to lie beyond the fit.
                passed_score[censored] = -1.0
            else:
                previous_level = levels[at - 1] if at else 0.0
                passed_score[censored] = _odds((level + previous_level) / 2)
                leaving = _gram(self.columns, sample.weights * (1.0 * was_above - is_above))
                midway = np.linalg.pinv(at_risk - leaving / 2, _SINGULAR_AT_RISK, hermitian=True)
                hazard = _gram(self.columns, sample.weights * censored) @ midway
                at_risk = at_risk - leaving
            score = np.where(is_above, _odds(level), passed_score)
            # An interpolated row lies on either side, by a share that only the dual knows.
            score[sample.event & (np.abs(residuals) <= sample.tie)] = (level - 0.5) / (1 - level)
            scores.append(score * self.active * sample.weights)
            hazards.append(hazard)
        return scores, hazards

    @property
    def scores(self) -> Floats:
        """Each row's weight times minus the slope of its loss, with the first step held fixed."""
        return (1 - self.level) * self._steps[0][-1]

    def influence(self) -> Floats:
        """(coefficients, rows): the change in the minimum per unit of each row's multiplier.

        Let V(q) be the Hessian times the change of the fit at the level q, over 1 - q. A change
        at a lower level redates the rows censored there, so dV = d(scores) - d(hazard) V. The
        trapezoid rule solves that, with no density at any lower level.
        """
        scores, hazards = self._steps
        identity = np.eye(len(self.columns))
        carried = (1 - self.level) * self.inverse_hessian
        total = np.zeros(self.columns.shape)
        for at in reversed(range(len(scores))):
            entering = carried @ np.linalg.inv(identity + hazards[at] / 2)
            gain = scores[at] - scores[at - 1] if at else scores[at]
            total += (entering @ self.columns) * gain
            carried = entering @ (identity - hazards[at] / 2)
        return total
