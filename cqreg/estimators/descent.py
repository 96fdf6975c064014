"""Minimising a loss over the coefficients of some columns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cqreg._compile import kernel, rebind
from cqreg._types import Floats, Ints
from cqreg.censoring.table import survival_at
from cqreg.estimators.losses import ADAPTED, CONVEX, LIMITED, Loss, Objective
from cqreg.solver.approximate import irls, mm
from cqreg.solver.screening import solve
from cqreg.solver.simplex import DEFICIENT, FREE, STALLED, UNBOUNDED
from cqreg.solver.vectors import dot, measure

SOLVERS = ("simplex", "mm", "irls")
#: Above this many rows, the starts are tried on a subsample.
_TALL = 20_000


@kernel
def minimise(
    loss: Loss,
    rows: Ints,
    columns: Floats,
    weights: Floats,
    offset: Floats,
    gauge: Floats,
    beta: Floats,
    basis: Ints,
    fit: Floats,
    followed: Floats,
) -> int:
    """Fit `offset + beta @ columns` to `rows`, updating `beta`, `basis` and `fit`.

    A loss that is not convex is replaced by the convex one that touches it from above at the
    current `fit`, until the fit stops moving. Each repeat lowers the loss. `followed`, unless
    empty, is the censoring survival at the starting fit, which saves looking it up.
    """
    p, m = columns.shape
    work = np.empty((5, m))
    y, above, below, residual, spare = work[0], work[1], work[2], work[3], work[4]
    tilt = np.zeros(p)
    kind, response, limits, tolerance = loss.kind, loss.response, loss.limits, loss.table.tolerance
    unit_above, unit_below, pull = loss.above, loss.below, loss.pull
    pulled = False
    for at in range(m):
        i = rows[at]
        y[at] = response[i] - offset[at]
        above[at], below[at] = weights[at] * unit_above[i], weights[at] * unit_below[i]
        spare[at] = weights[at] * pull[i]
        pulled |= spare[at] != 0.0
    if pulled:
        for k in range(p):
            tilt[k] = -dot(columns[k], spare)

    for repeat in range(500):
        if kind == ADAPTED:
            if repeat or not followed.size:
                survival_at(loss.table, rows, fit, tolerance, spare)
            else:
                for at in range(m):
                    spare[at] = followed[rows[at]]
            for at in range(m):
                below[at] = weights[at] * unit_below[rows[at]] * spare[at]
                above[at] = weights[at] - below[at]
        elif kind == LIMITED:
            for at in range(m):
                i = rows[at]
                inside = min(fit[at], response[i]) > limits[0, i] + tolerance
                above[at] = weights[at] * unit_above[i] * inside
                inside = max(fit[at], response[i]) < limits[1, i] - tolerance
                below[at] = weights[at] * unit_below[i] * inside
        status = solve(columns, y, above, below, tilt, gauge, beta, basis, residual)
        moved = False
        for at in range(m):
            new = y[at] + offset[at] - residual[at]
            moved |= abs(new - fit[at]) > 100.0 * tolerance
            fit[at] = new
        if status > DEFICIENT or kind == CONVEX or not moved:
            return status
    return STALLED


def minimiser(solver: str) -> Callable[..., int]:
    """`minimise` around the chosen solver."""
    return (
        minimise
        if solver == "simplex"
        else rebind(minimise, solve={"mm": mm, "irls": irls}[solver])
    )


class Vertex(NamedTuple):
    beta: Floats
    basis: Ints
    fit: Floats
    status: int


@dataclass(frozen=True)
class GlobalProblem:
    """A fit to all rows, on columns that stay the same from one replicate to the next."""

    columns: Floats
    gauge: Floats
    rows: Ints
    solver: str

    @classmethod
    def of(cls, columns: Floats, weights: Floats, solver: str = "simplex") -> "GlobalProblem":
        return cls(columns, measure(columns, weights), np.arange(len(weights)), solver)

    def at(self, beta: Floats, offset: Floats | float = 0.0) -> Vertex:
        return Vertex(beta, np.full(len(beta), FREE), beta @ self.columns + offset, STALLED)

    def descend(
        self, loss: Loss, weights: Floats, start: Vertex, offset: Floats | None = None
    ) -> Vertex:
        beta, basis, fit = start.beta.copy(), start.basis.copy(), start.fit.copy()
        offset = np.zeros(len(fit)) if offset is None else offset
        status = minimiser(self.solver)(
            loss, self.rows, self.columns, weights, offset, self.gauge, beta, basis, fit, fit[:0]
        )
        return Vertex(beta, basis, fit, status)

    def best(self, loss: Loss, weights: Floats, found: list[Vertex]) -> Vertex:
        """The candidate with the lowest loss. A later one must be clearly lower."""
        best = found[0]
        for other in found[1:]:
            if (
                other.status > DEFICIENT
                or np.abs(other.fit - best.fit).max() <= loss.table.tolerance
            ):
                continue
            if best.status > DEFICIENT or loss.is_lower(self.rows, weights, other.fit, best.fit):
                best = other
        return best

    def solve(self, objective: Objective, weights: Floats, warm: Floats | None = None) -> Vertex:
        """The minimum; for a loss that is not convex, the best that its starts lead to.

        On data that are not tall, `warm` saves pivots and cannot change the answer.
        """
        loss, (p, n) = objective.loss, self.columns.shape
        if n > max(_TALL, 200 * p):
            if warm is None:
                some = slice(None, None, min(16, n // (50 * p), n // 4000))
                part = self.columns[:, some].copy(), self.gauge, self.rows[some].copy()
                first = GlobalProblem(*part, self.solver).solve(objective, weights[some].copy())
                warm = first.beta if first.status < DEFICIENT else None
            if warm is not None:
                return self.descend(loss, weights, self.at(warm))
        start = self.at(np.zeros(p) if warm is None else warm)
        if not objective.starts:
            return self.descend(loss, weights, start)
        found = []
        for easier in objective.starts:
            start = self.descend(easier, weights, start)
            found.append(self.descend(loss, weights, start))
        return self.best(loss, weights, found[::-1])

    def solve_capped(self, objective: Objective, weights: Floats, warm: Floats | None) -> Vertex:
        """As `solve`; but if unbounded, the pull stops at the largest response."""
        found, loss = self.solve(objective, weights, warm), objective.loss
        if found.status != UNBOUNDED:
            return found
        n, zero = len(weights), np.zeros(len(weights))
        capped = loss._replace(
            response=np.append(loss.response, np.full(n, loss.response.max())),
            above=np.append(loss.above, loss.pull),
            below=np.append(loss.below, zero),
            pull=np.append(zero, zero),
        )
        twice = GlobalProblem(np.tile(self.columns, 2), self.gauge, np.arange(2 * n), self.solver)
        found = twice.solve(Objective(capped), np.tile(weights, 2), warm)
        return Vertex(
            found.beta, np.full_like(found.basis, FREE), found.fit[:n].copy(), found.status
        )
