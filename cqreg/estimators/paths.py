"""The quantile paths of Portnoy (2003) and of Peng and Huang (2008).

Both step up a grid of levels. Each step is solved on the rows near the fit. The other rows
enter through two sums, which are exact while the coefficients stay in a ball that none of
those rows can touch.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cqreg._compile import kernel
from cqreg._linalg import spread
from cqreg._types import Bools, Floats, Ints
from cqreg.censoring.table import tie_tolerance
from cqreg.estimators.losses import Objective, convex
from cqreg.estimators.records import Estimate, NoSolution, Solution
from cqreg.estimators.structure import Structure
from cqreg.formula.sample import Sample, frequencies
from cqreg.solver.screening import radius_holding
from cqreg.solver.simplex import FREE, OPTIMAL, simplex
from cqreg.solver.vectors import assign, dot

PATHS = ("portnoy", "peng-huang")
_BLOCK = 512  # rows screened at a time, so that the design is read from memory once


def default_grid(sample: Sample) -> Floats:
    """Steps of 0.005; of 0.001 above 5,000 rows, where the grid's own error would show."""
    steps = 200 if frequencies(sample.weights).sum() <= 5000 else 1000
    return np.arange(1, steps) / steps


@kernel
def _portnoy_costs(
    level: float, weights: Floats, drag: Floats, above: Floats, below: Floats
) -> None:
    """A reached row's mass is split between itself and a pseudo-row at infinity.

    The pseudo-row's pull is folded into the two costs, which makes `below` negative. The
    simplex needs only their sum, the row's own mass, to be positive. `drag` scales the cost
    of a row below the fit: it is 1, until a censored row is reached at F and gets -F / (1 - F).
    """
    for i in range(weights.size):
        above[i] = level * weights[i]
        below[i] = (1.0 - level) * weights[i] * drag[i]


@kernel
def _advance(
    columns: Floats,
    y: Floats,
    event: Bools,
    weights: Floats,
    drag: Floats,
    far: Floats,
    previous: float,
    level: float,
    portnoy: bool,
    tolerance: float,
    gauge: Floats,
    state: Floats,
    basis: Ints,
    radius: float,
    residual: Floats,
) -> bool:
    """Take one step on the near rows. False if it has no solution inside the ball.

    `far` holds the sums over the far rows above and below the fit. `state` holds beta, the
    ball's centre, the at-risk sum so far, the rows at risk for this step, and the last beta
    that was inside the ball.
    """
    p, m = columns.shape
    beta, centre, accrued, at_risk = state[0], state[1], state[2], state[3]
    work = np.zeros((3, m))
    above, below, spare = work[0], work[1], work[2]
    tilt = np.zeros(p)
    for k in range(p):
        if portnoy:
            tilt[k] = (1.0 - level) * far[1, k] - level * far[0, k]
        else:
            accrued[k] += (np.log1p(-previous) - np.log1p(-level)) * at_risk[k]
            tilt[k] = far[1, k] - accrued[k]
    for i in range(m):
        below[i] = weights[i] * event[i]

    newly_reached = True
    while newly_reached:
        if portnoy:
            _portnoy_costs(level, weights, drag, above, below)
        if simplex(columns, y, above, below, tilt, gauge, beta, basis, residual) != OPTIMAL:
            return False
        distance = 0.0
        for k in range(p):
            distance += (beta[k] - centre[k]) ** 2
        if distance > radius * radius:
            return False
        assign(state[4], beta)
        # A censored row must not hold the fit back, so the level is solved again without it.
        newly_reached, middle = False, (previous + level) / 2.0
        for i in range(m * portnoy):
            if (residual[i] <= tolerance) & (not event[i]) & (drag[i] == 1.0):
                drag[i], newly_reached = -middle / (1.0 - middle), True
    for i in range(m):
        spare[i] = weights[i] * (residual[i] >= -tolerance)
        drag[i] = 1.0 if residual[i] > tolerance else drag[i]
    for k in range(p * (not portnoy)):
        at_risk[k] = far[0, k] + dot(columns[k], spare)
    return True


@kernel
def _screen(
    columns: Floats,
    y: Floats,
    event: Bools,
    weights: Floats,
    lengths: Floats,
    drag: Floats,
    portnoy: bool,
    centre: Floats,
    wanted: float,
    least: float,
    near: Ints,
    far: Floats,
) -> tuple[float, int, int]:
    """Find a ball around `centre` that about `wanted` rows touch, and fill `near` and `far`.

    Returns its radius, the count of near rows, and the count of far events above the fit.
    """
    p, n = columns.shape
    stride = max(1, int(wanted / 64))
    some = np.zeros((n + stride - 1) // stride)
    for at in range(some.size):
        i = at * stride
        some[at] = y[i] if weights[i] > 0 else np.inf
        for k in range(p):
            some[at] -= centre[k] * columns[k, i]
        some[at] /= lengths[i]
    radius = np.inf if wanted >= n else max(radius_holding(some, wanted / stride), least)

    for k in range(p):
        far[0, k] = far[1, k] = 0.0
    work, m, events_above = np.zeros((3, _BLOCK)), 0, 0
    for first in range(0, n, _BLOCK):
        rows = slice(first, min(first + _BLOCK, n))
        size = rows.stop - first
        residual, above, below = work[0, :size], work[1, :size], work[2, :size]
        assign(residual, y[rows])
        for k in range(p):
            column, coefficient = columns[k, rows], centre[k]
            for i in range(size):
                residual[i] -= coefficient * column[i]
        mass, length, pull, seen = weights[rows], lengths[rows], drag[rows], event[rows]
        for i in range(size):
            # A reached row that the fit has dropped under stays near, to be released.
            above[i] = mass[i] * ((residual[i] > radius * length[i]) & (pull[i] == 1.0))
            below[i] = mass[i] * (residual[i] < -radius * length[i]) * pull[i] * (seen[i] | portnoy)
            events_above += seen[i] & (above[i] > 0)
        for i in range(size):
            near[m] = first + i
            m += (residual[i] >= -radius * length[i]) & (above[i] == 0) & (mass[i] > 0)
        for k in range(p):
            far[0, k] += dot(columns[k, rows], above)
            far[1, k] += dot(columns[k, rows], below)
    return radius, m, events_above


@kernel
def _trace(
    columns: Floats,
    y: Floats,
    event: Bools,
    weights: Floats,
    lengths: Floats,
    drag: Floats,
    grid: Floats,
    portnoy: bool,
    tolerance: float,
    gauge: Floats,
    path: Floats,
) -> int:
    """Fill `path` from the start in its first row, and return the count of levels solved."""
    p, n = columns.shape
    state, trial, far = np.zeros((5, p)), np.zeros((5, p)), np.zeros((2, p))
    basis, near_basis, near = np.zeros(p, np.int64), np.zeros(p, np.int64), np.zeros(n, np.int64)
    for k in range(p):
        basis[k], state[0, k], state[3, k] = FREE, path[0, k], dot(columns[k], weights)

    done, fewest = 0, 100.0 + 20.0 * p
    wanted = last_wanted = fewest
    while done < grid.size:
        # The ball is centred a step ahead, where the path is going.
        for k in range(p):
            ahead = path[done - 1, k] - path[max(done - 4, 0), k] if done > 1 else 0.0
            state[1, k] = state[0, k] + 0.3 * ahead
        offset = 0.0
        for k in range(p):
            offset += (state[1, k] - state[0, k]) ** 2
            near_basis[k] = FREE
        least = 1.5 * np.sqrt(offset) + 1e3 * tolerance
        radius, m, events_above = _screen(
            columns, y, event, weights, lengths, drag, portnoy, state[1], wanted, least, near, far
        )
        part, near_event = np.zeros((p + 4, m)), np.zeros(m, np.bool_)
        for at in range(m):
            i = near[at]
            near_event[at] = event[i]
            part[p, at], part[p + 1, at], part[p + 2, at] = y[i], weights[i], drag[i]
            for k in range(p):
                part[k, at] = columns[k, i]
                near_basis[k] = at if basis[k] == i else near_basis[k]

        steps, residual = 0, part[p + 3]
        while done < grid.size and (steps == 0 or m < 2 * fewest or (steps < 24 and m < n)):
            for row in range(4):
                assign(trial[row], state[row])
            if not _advance(
                part[:p], part[p], near_event, part[p + 1], part[p + 2], far,
                grid[done - 1] if done else 0.0, grid[done], portnoy, tolerance, gauge, trial,
                near_basis, radius - 10.0 * tolerance, residual,
            ):  # fmt: skip
                break
            remaining = events_above
            for at in range(m):
                drag[near[at]] = part[p + 2, at]
                remaining += near_event[at] & (residual[at] >= -tolerance)
            if remaining == 0:
                return done
            for row in range(4):
                assign(state[row], trial[row])
            for k in range(p):
                basis[k], path[done, k] = near[near_basis[k]], state[0, k]
            done, steps = done + 1, steps + 1
        if steps == 0 and radius == np.inf:
            return done
        # Rows that an unfinished step reached stay reached, and the next ball starts there.
        resumed = False
        for at in range(m):
            resumed |= drag[near[at]] != part[p + 2, at]
            drag[near[at]] = part[p + 2, at]
        for k in range(p * resumed):
            basis[k], state[0, k] = FREE, trial[4, k]
        if steps == 0:
            wanted *= 1.1 if resumed else 2.0
        else:
            # The near rows should cost about as much, over their steps, as finding them did.
            grow = steps < 2 or 8 * steps * m < n
            last_wanted = min(wanted, 2.0 * last_wanted) * (1.2 if grow else 0.85)
            wanted = last_wanted = max(last_wanted, fewest)
    return done


@dataclass(frozen=True)
class QuantilePath:
    structure: Structure
    grid: Floats
    portnoy: bool
    response: Floats
    lengths: Floats
    tolerance: float

    @classmethod
    def of(cls, structure: Structure, grid: Floats, method: str) -> "QuantilePath":
        sample, tolerance = structure.sample, tie_tolerance(structure.sample.response)
        # Events come before censorings at a tie, so the fit must reach them first.
        nudge = 1e-7 * spread(sample.response) + 20 * tolerance
        lengths = np.sqrt(np.einsum("ij,ij->j", structure.linear, structure.linear)) + 1e-12
        response = sample.response + nudge * ~sample.event
        return cls(structure, grid, method == "portnoy", response, lengths, tolerance)

    @cached_property
    def _naive(self) -> Objective:
        return Objective(convex(self.response, self.grid[0], np.ones(len(self.response))))

    def trace(self, weights: Floats, until: float = 1.0) -> Floats:
        """The orthonormal coefficients at each level, as far as `until` or the path's end."""
        grid = self.grid[: np.searchsorted(self.grid, until - 1e-12) + 1]
        problem, event = self.structure.problem, self.structure.sample.event
        path = np.zeros((len(grid), len(problem.columns)))
        # The fit that ignores censoring is Portnoy's first solve, and a start for Peng and Huang.
        first, middle = problem.solve(self._naive, weights), self.grid[0] / 2
        reached = self.portnoy & ~event & (self.response <= first.fit + self.tolerance)
        path[0], drag = first.beta, np.where(reached, -middle / (1 - middle), 1.0)
        done = _trace(
            problem.columns, self.response, event, weights, self.lengths, drag, grid,
            self.portnoy, self.tolerance, problem.gauge, path,
        )  # fmt: skip
        return path[:done]

    def at(self, path: Floats, level: float) -> Solution:
        """The fit at a level, interpolated between the grid's."""
        levels = self.grid[: len(path)]
        if not len(path) or level > levels[-1] + 1e-12:
            raise NoSolution("the path ends before it")
        gamma = np.array([np.interp(level, levels, column) for column in path.T])
        params = self.structure.to_original @ gamma
        return Solution(Estimate(params, params), gamma @ self.structure.linear)
