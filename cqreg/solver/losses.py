"""A loss, as costs per unit of row weight."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Floats, Ints

#: The censoring survival first falls below this at the first censoring time.
_BELOW_ONE = 1 - 1e-9
#: A fit within this many tie tolerances of a limit is at it, and its row has no score.
_LIMIT_MARGIN = 100
#: A relative fall in the loss below this counts as rounding.
_ROUNDING = 1e-12


class Costs(NamedTuple):
    """above * max(r, 0) + below * max(-r, 0) + linear_term * r, for each row's residual r."""

    response: Floats
    above: Floats
    below: Floats
    linear_term: Floats
    #: (points, rows), or empty. If given, a row's cost is its mean over these as its responses.
    points: Floats = np.empty((0, 0))

    def take(self, rows: Ints | slice) -> tuple[Floats, Floats, Floats, Floats]:
        """The responses (points, rows) of some rows, and their three costs."""
        points = self.points if self.points.size else self.response[None]
        return points[:, rows], self.above[rows], self.below[rows], self.linear_term[rows]


class Limits(NamedTuple):
    lower: Floats
    upper: Floats
    #: A fit this close to a limit is at it.
    tolerance: float


@dataclass(frozen=True)
class Loss:
    """Convex, unless `follow_up` or `limits` modifies the costs."""

    costs: Costs
    #: Scales the cost of a row below the fit by its chance of being followed up to the fit.
    follow_up: SurvivalTable | None = None
    #: Clips the fit to each row's known limits.
    limits: Limits | None = None
    #: A further cost of lying below the fit, for local fits that run off without it.
    restraint: Floats | None = None

    @property
    def is_convex(self) -> bool:
        return self.follow_up is None and self.limits is None

    @property
    def has_flat_directions(self) -> bool:
        """Whether many minima are usual, as a row beyond its known limit has no cost."""
        return self.limits is not None

    @property
    def points(self) -> Floats | None:
        return self.costs.points if self.costs.points.size else None

    @property
    def tolerance(self) -> float:
        modifier = self.follow_up or self.limits
        return modifier.tolerance if modifier else 0.0

    def values(self, rows: Ints, fit: Floats, origin: Floats | None = None) -> Floats:
        """The loss of each of `rows` at its fit.

        The adapted loss integrates from `origin`; by default from the first censoring time.
        """
        response, above, below, linear_term = self.costs.take(rows)
        if self.limits is not None:
            fit = np.clip(fit, self.limits.lower[rows], self.limits.upper[rows])
        residual = response - fit
        values = (residual * (linear_term + np.where(residual > 0, above, -below))).mean(axis=0)
        if self.follow_up is not None:
            if origin is None:
                origin = np.minimum(fit, self.follow_up.first_below(_BELOW_ONE)[rows])
            values -= below * (fit - origin - self.follow_up.area(rows, origin, fit))
        return values

    def scores(self, rows: Ints | slice, fit: Floats) -> Floats:
        """Minus the derivative of each row's loss in its fit."""
        response, above, below, linear_term = self.costs.take(rows)
        if self.follow_up is not None:
            below = below * self.follow_up.take(rows).at(fit)
            above = 1 - below
        scores = linear_term + np.where(response > fit, above, -below).mean(axis=0)
        if self.limits is None:
            return scores
        room = np.minimum(fit - self.limits.lower[rows], self.limits.upper[rows] - fit)
        return scores * (room > _LIMIT_MARGIN * self.limits.tolerance)

    def is_lower(self, rows: Ints, weights: Floats, fit: Floats, other: Floats) -> bool:
        """Whether the total loss at `fit` is below that at `other` by more than rounding."""
        # Integrated from the other fit itself, the adapted loss is the plain one.
        other_losses = Loss(self.costs, limits=self.limits).values(rows, other)
        change = self.values(rows, fit, other) - other_losses + _ROUNDING * np.abs(other_losses)
        return bool(weights @ change < 0)


class Vertex(NamedTuple):
    """Coefficients, the rows that they interpolate, each row's fit, and the solver's status."""

    beta: Floats
    basis: Ints
    fit: Floats
    status: int


class Objective(NamedTuple):
    loss: Loss
    #: If the loss is not convex: the convex losses whose solutions are its starts.
    starts: tuple[Loss, ...] = ()
    #: The minimum over the pilot's columns, if the method has found it already.
    minimum: Vertex | None = None


def check_loss(
    response: Floats, level: float, mass: Floats, linear_term: Floats | None = None
) -> Loss:
    """The check loss at a level times each row's `mass`, plus `linear_term` times its residual."""
    linear_term = np.zeros(mass.shape) if linear_term is None else linear_term
    return Loss(Costs(response, level * mass, (1 - level) * mass, linear_term))


def stacked(objectives: Sequence[Objective]) -> Objective:
    """Several levels' objectives, one block of rows after another."""

    def join(losses: Sequence[Loss]) -> Loss:
        costs = Costs(*map(np.hstack, zip(*(loss.costs for loss in losses), strict=True)))
        table = losses[0].follow_up
        table = table and table.take(np.tile(np.arange(len(table.curve)), len(losses)))
        restraints = [loss.restraint for loss in losses if loss.restraint is not None]
        restraint = np.concatenate(restraints) if len(restraints) == len(losses) else None
        return Loss(costs, table, restraint=restraint)

    starts = zip(*(objective.starts for objective in objectives), strict=True)
    return Objective(join([objective.loss for objective in objectives]), tuple(map(join, starts)))
