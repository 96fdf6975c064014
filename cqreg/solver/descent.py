"""Minimising a loss over the coefficients of some columns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cqreg.core.compilation import inner, kernel, rebind
from cqreg.core.sample import scattered
from cqreg.core.survival import SurvivalTable, survival_at
from cqreg.core.types import Floats, Ints
from cqreg.solver.approximate import irls, mm
from cqreg.solver.losses import Costs, Limits, Loss, Objective, Vertex
from cqreg.solver.screening import solve
from cqreg.solver.simplex import DEFICIENT, FREE, STALLED, UNBOUNDED, Programme
from cqreg.solver.smoothed import LARGE, smoothed_start
from cqreg.solver.vectors import ColumnScales, dot, measure

#: Above this many rows, in all and per column, the starts are tried on a subsample.
_TALL = 20_000
_TALL_PER_COLUMN = 200
#: The subsample takes one row in this many, but at least so many per column and in all.
_SUBSAMPLE_RATIO = 16
_SUBSAMPLE_PER_COLUMN = 50
_SMALLEST_SUBSAMPLE = 4000
#: From this many columns, a smoothed fit is a better start than a subsample's.
_WIDE = 30
#: A loss that is not convex has stalled if its fit still moves after this many convex steps.
_MOST_REPEATS = 500
#: A fit that changes by fewer tie tolerances than this has stopped moving.
_LEAST_MOVE = 100.0


class Part(NamedTuple):
    """Some rows of a loss, with their columns, their weights and the other terms' fit."""

    rows: Ints
    columns: Floats
    weights: Floats
    offset: Floats
    scales: ColumnScales


class FollowUp(NamedTuple):
    table: SurvivalTable
    #: Each row's survival at the starting fit, if it is known; else empty.
    at_start: Floats


@inner
def _with_points(programme: Programme, points: Floats, part: Part) -> Programme:
    """Each row at its first point, and then all further points that differ from the one before."""
    p, m = programme.columns.shape
    count = points.shape[0]
    origin = np.empty(m * count, np.int64)
    size = m
    y = np.empty(m * count)
    above = np.zeros(m * count)
    below = np.zeros(m * count)
    for at in range(m):
        place = at
        for k in range(count):
            if k and points[k, part.rows[at]] != points[k - 1, part.rows[at]]:
                place = size
                size += 1
            origin[place] = at
            y[place] = points[k, part.rows[at]] - part.offset[at]
            above[place] += programme.above[at] / count
            below[place] += programme.below[at] / count
    columns = np.empty((p, size))
    for k in range(p):
        for place in range(size):
            columns[k, place] = programme.columns[k, origin[place]]
    return Programme(
        columns, y[:size], above[:size], below[:size], programme.linear_term, programme.scales
    )


class Vertices(NamedTuple):
    """A `Vertex` for each of some replicates, a row each."""

    beta: Floats
    basis: Ints
    fit: Floats
    status: Ints


@kernel
def minimise(
    costs: Costs,
    points: Floats | None,
    follow_up: FollowUp | None,
    limits: Limits | None,
    part: Part,
    fits: Vertices,
) -> None:
    """Fit `offset + beta @ columns` to the part's rows, starting from `fits` and updating them.

    With several replicates, the weights and all costs but the response hold one after another.
    A loss that is not convex is replaced by the convex one that touches it from above at the
    current fit, until the fit stops moving. Each repeat lowers the loss.
    """
    rows, columns, _, offset, scales = part
    p, m = columns.shape
    n = costs.response.size
    y = np.empty(m)
    above = np.empty(m)
    below = np.empty(m)
    linear_term = np.empty(p)
    linear_costs = np.empty(m)
    for replicate in range(fits.status.size):
        weights = part.weights[replicate * m : (replicate + 1) * m]
        fit = fits.fit[replicate]
        for at in range(m):
            i = replicate * n + rows[at]
            y[at] = costs.response[rows[at]] - offset[at]
            above[at] = weights[at] * costs.above[i]
            below[at] = weights[at] * costs.below[i]
            linear_costs[at] = weights[at] * costs.linear_term[i]
        for k in range(p):
            linear_term[k] = -dot(columns[k], linear_costs)
        programme = Programme(columns, y, above, below, linear_term, scales)
        if points is not None:
            programme = _with_points(programme, points, part)
        residual = np.empty(programme.response.size)
        tolerance = np.inf
        fits.status[replicate] = STALLED
        for repeat in range(_MOST_REPEATS):
            if follow_up is not None:
                tolerance = follow_up.table.tolerance
                followed = linear_costs
                if repeat or not follow_up.at_start.size:
                    survival_at(follow_up.table, rows, fit, tolerance, followed)
                else:
                    for at in range(m):
                        followed[at] = follow_up.at_start[rows[at]]
                for at in range(m):
                    below[at] = weights[at] * costs.below[rows[at]] * followed[at]
                    above[at] = weights[at] - below[at]
            if limits is not None:
                tolerance = limits.tolerance
                for at in range(m):
                    i = rows[at]
                    inside = min(fit[at], costs.response[i]) > limits.lower[i] + tolerance
                    above[at] = weights[at] * costs.above[i] * inside
                    inside = max(fit[at], costs.response[i]) < limits.upper[i] - tolerance
                    below[at] = weights[at] * costs.below[i] * inside
            status = solve(programme, fits.beta[replicate], fits.basis[replicate], residual)
            moved = False
            for at in range(m):
                new_fit = programme.response[at] + offset[at] - residual[at]
                moved |= abs(new_fit - fit[at]) > _LEAST_MOVE * tolerance
                fit[at] = new_fit
            if status > DEFICIENT or not moved:
                fits.status[replicate] = status
                break


def minimiser(solver: str) -> Callable[..., None]:
    """`minimise` around the chosen solver."""
    if solver == "simplex":
        return minimise
    return rebind(minimise, solve={"mm": mm, "irls": irls}[solver])


@dataclass(frozen=True)
class GlobalProblem:
    """A fit to all rows, on columns that stay the same from one replicate to the next."""

    columns: Floats
    scales: ColumnScales
    rows: Ints
    solver: str

    @classmethod
    def of(cls, columns: Floats, weights: Floats, solver: str = "simplex") -> "GlobalProblem":
        return cls(columns, measure(columns, weights), np.arange(len(weights)), solver)

    def at(self, beta: Floats, offset: Floats | float = 0.0) -> Vertex:
        """The coefficients `beta` as a start, with no row interpolated."""
        return Vertex(beta, np.full(len(beta), FREE), beta @ self.columns + offset, STALLED)

    def descend(
        self, loss: Loss, weights: Floats, start: Vertex, offset: Floats | None = None
    ) -> Vertex:
        """The minimum reached from `start`, which is a local one if the loss is not convex."""
        beta = start.beta.copy()
        fit = start.fit.copy()
        # Under a loss with points, the basis numbers those and not the rows.
        basis = np.full(len(beta), FREE) if loss.costs.points.size else start.basis.copy()
        offset = np.zeros(len(fit)) if offset is None else offset
        part = Part(self.rows, self.columns, weights, offset, self.scales)
        follow_up = loss.follow_up and FollowUp(loss.follow_up, fit[:0])
        fits = Vertices(beta[None], basis[None], fit[None], np.zeros(1, np.int64))
        minimiser(self.solver)(loss.costs, loss.points, follow_up, loss.limits, part, fits)
        return Vertex(beta, basis, fit, int(fits.status[0]))

    def descend_each(self, costs: Costs, weights: Floats, starts: Floats) -> Vertices:
        """A convex loss for each row of `weights`, from the same row of `starts`."""
        part = Part(self.rows, self.columns, weights.ravel(), np.zeros(len(self.rows)), self.scales)
        statuses = np.zeros(len(starts), np.int64)
        fits = Vertices(
            starts.copy(), np.full(starts.shape, FREE), np.zeros(weights.shape), statuses
        )
        minimise(costs, None, None, None, part, fits)
        return fits

    def best(self, loss: Loss, weights: Floats, candidates: list[Vertex]) -> Vertex:
        """The candidate with the lowest loss. A later one must be clearly lower."""
        best = candidates[0]
        for other in candidates[1:]:
            if other.status > DEFICIENT or np.abs(other.fit - best.fit).max() <= loss.tolerance:
                continue
            if best.status > DEFICIENT or loss.is_lower(self.rows, weights, other.fit, best.fit):
                best = other
        return best

    def solve(self, objective: Objective, weights: Floats, warm: Floats | None = None) -> Vertex:
        """The minimum; for a loss that is not convex, the best that its starts lead to.

        On data that are not tall, `warm` saves pivots and cannot change the answer.
        """
        if objective.minimum is not None:
            return objective.minimum
        loss = objective.loss
        p, n = self.columns.shape
        is_plain = loss.is_convex and loss.points is None and n == len(loss.costs.response)
        if warm is None and is_plain and n * p**2 >= LARGE and p >= _WIDE:
            warm = smoothed_start(self.columns, loss.costs, weights)
        if n > max(_TALL, _TALL_PER_COLUMN * p):
            if warm is None:
                size = max(n // _SUBSAMPLE_RATIO, _SUBSAMPLE_PER_COLUMN * p, _SMALLEST_SUBSAMPLE)
                some = scattered(n, size)
                columns = self.columns.take(some, axis=1)
                subsample = GlobalProblem(columns, self.scales, self.rows[some], self.solver)
                first = subsample.solve(objective, weights[some])
                warm = first.beta if first.status < DEFICIENT else None
            if warm is not None:
                return self.descend(loss, weights, self.at(warm))
        start = self.at(np.zeros(p) if warm is None else warm)
        if not objective.starts:
            return self.descend(loss, weights, start)
        minima = []
        for easier in objective.starts:
            start = self.descend(easier, weights, start)
            minima.append(self.descend(loss, weights, start))
        return self.best(loss, weights, minima[::-1])

    def capped(
        self,
        minimum: Vertex,
        loss: Loss,
        weights: Floats,
        cap: Floats,
        offset: Floats | None = None,
    ) -> Vertex:
        """`minimum`; or, if that is unbounded, the minimum with each linear term cut at `cap`.

        The status stays UNBOUNDED.
        """
        if minimum.status != UNBOUNDED or minimum.basis.size == 0:
            return minimum
        n = len(weights)
        zero = np.zeros(len(weights))
        costs = loss.costs
        # A negative linear term never lifts a fit, so it stays as it is.
        lifting = np.maximum(costs.linear_term, 0.0)
        stopped = Costs(
            np.append(costs.response, cap),
            np.append(costs.above, lifting),
            np.append(costs.below, zero),
            np.append(costs.linear_term - lifting, zero),
            np.hstack([costs.points, np.tile(cap, (len(costs.points), 1))[:, : costs.points.size]]),
        )
        twice = GlobalProblem(np.tile(self.columns, 2), self.scales, np.arange(2 * n), self.solver)
        offsets = np.tile(zero if offset is None else offset, 2)
        start = twice.at(np.zeros(len(minimum.beta)), offsets)
        bounded = twice.descend(Loss(stopped), np.tile(weights, 2), start, offsets)
        status = UNBOUNDED if bounded.status <= DEFICIENT else STALLED
        return Vertex(bounded.beta, start.basis, bounded.fit[:n].copy(), status)
