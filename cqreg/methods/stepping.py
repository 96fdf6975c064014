"""The kernels that step a quantile path up its grid of levels.

Each step is one linear programme, solved on the rows near the fit. The other rows enter through
two sums, which are exact while the coefficients stay in a ball that none of those rows can touch.

A step can be unbounded, when a group or one end of a spline runs out of events. It is then taken
in a cautious form that never is, so the path goes on for the other rows.
"""

from typing import NamedTuple

import numpy as np

from cqreg.core.compilation import inner, kernel, leaf
from cqreg.core.types import Bools, Floats, Ints
from cqreg.solver.screening import radius_holding
from cqreg.solver.simplex import DEFICIENT, FREE, Programme, simplex
from cqreg.solver.vectors import ColumnScales, assign, dot

_BLOCK = 512  # rows screened at a time, so that the design is read from memory once


class PathRows(NamedTuple):
    columns: Floats
    response: Floats
    event: Bools
    weights: Floats
    #: Portnoy: F / (1 - F) for a censored row that the fit first reached at the level F, and
    #: infinite until then. For an event it is -1. Below the fit a row costs level - 1 times this.
    odds: Floats


class PathSettings(NamedTuple):
    grid: Floats
    #: Portnoy's redistribution of mass; or else Peng and Huang's counting equation.
    redistribute: bool
    tolerance: float
    scales: ColumnScales
    #: The length of each row of the design.
    lengths: Floats


class Trace(NamedTuple):
    """What each step leaves: a row per level."""

    beta: Floats
    #: Peng and Huang: the sums of weight times x times each row's hazard so far ...
    accrued: Floats
    #: ... and of weight times x over the rows at risk after the step.
    at_risk: Floats


class _Ball(NamedTuple):
    centre: Floats
    #: Sums of weight times x over the rows that lie above, and below, all fits in the ball.
    #: Those below are multiplied by minus their odds, or count only if they are events.
    above: Floats
    below: Floats


class _Step(NamedTuple):
    number: int
    level: float
    #: A cautious step of Portnoy's dates the rows that it reaches at its start, and not midway.
    #: One of Peng and Huang's takes the risk set at its end.
    cautious: bool
    reached_at: float
    hazard: float


@leaf
def _step(grid: Floats, number: int, cautious: bool) -> _Step:
    previous, level = grid[number - 1] if number else 0.0, grid[number]
    reached_at = previous if cautious else (previous + level) / 2.0
    return _Step(number, level, cautious, reached_at, np.log1p(-previous) - np.log1p(-level))


@leaf
def _portnoy_costs(
    rows: PathRows, ball: _Ball, level: float, reached_at: float, programme: Programme
) -> None:
    """A censored row's mass is split between itself and a pseudo-row at infinity.

    The pseudo-row's pull is folded into the two costs, which makes `below` negative. A row that
    is not yet reached is split as if it were now, which changes nothing while it stays above.
    """
    odds_now = reached_at / (1.0 - reached_at)
    for i in range(rows.weights.size):
        programme.above[i] = level * rows.weights[i]
        programme.below[i] = (level - 1.0) * rows.weights[i] * min(rows.odds[i], odds_now)
    for k in range(ball.above.size):
        programme.linear_term[k] = (1.0 - level) * ball.below[k] - level * ball.above[k]


@inner
def _not_censored_out(
    rows: PathRows, ball: _Ball, residual: Floats, least: float, out: Floats
) -> None:
    """The sum of weight times x over the events, and the censored rows with residuals > least."""
    mass = np.empty(residual.size)
    for i in range(mass.size):
        mass[i] = rows.weights[i] * (rows.event[i] | (residual[i] > least))
    for k in range(out.size):
        out[k] = ball.above[k] + ball.below[k] + dot(rows.columns[k], mass)


@inner
def _programme(
    rows: PathRows, ball: _Ball, settings: PathSettings, step: _Step, trace: Trace, residual: Floats
) -> Programme:
    """One step's linear programme on the near rows."""
    (p, m), cautious = rows.columns.shape, step.cautious
    programme = Programme(
        rows.columns, rows.response, np.zeros(m), np.zeros(m), np.zeros(p), settings.scales
    )
    if settings.redistribute:
        _portnoy_costs(rows, ball, step.level, step.reached_at, programme)
        return programme
    accrued, at_risk, hazard = (
        trace.accrued[step.number + 1],
        trace.at_risk[step.number + 1],
        step.hazard,
    )
    if cautious:
        _not_censored_out(rows, ball, residual, np.inf, at_risk)
    for k in range(p):
        gain = at_risk[k] if cautious else trace.at_risk[step.number, k]
        accrued[k] = (trace.accrued[step.number, k] + hazard * gain) / (1.0 + hazard * cautious)
        programme.linear_term[k] = ball.below[k] - accrued[k]
    for i in range(m):
        if rows.event[i]:
            programme.below[i] = rows.weights[i]
        elif cautious:
            programme.above[i] = rows.weights[i] * hazard / (1.0 + hazard)
    return programme


@inner
def _record(
    rows: PathRows, ball: _Ball, settings: PathSettings, step: _Step, trace: Trace, residual: Floats
) -> int:
    """Note what a step has reached, and count the near events that are left at or above it."""
    tolerance, remaining = settings.tolerance, 0
    for i in range(residual.size):
        remaining += rows.event[i] & (residual[i] >= -tolerance)
    if settings.redistribute:
        odds_now = step.reached_at / (1.0 - step.reached_at)
        for i in range(residual.size):
            if residual[i] <= tolerance:
                rows.odds[i] = min(rows.odds[i], odds_now)
            elif step.number == 0 and not rows.event[i]:
                rows.odds[i] = np.inf  # only the start had reached it
        return remaining
    # The events that have failed add up to `accrued`, which shares those tied at the fit.
    accrued, at_risk, hazard = (
        trace.accrued[step.number + 1],
        trace.at_risk[step.number + 1],
        step.hazard,
    )
    _not_censored_out(rows, ball, residual, tolerance if step.cautious else -tolerance, at_risk)
    for k in range(accrued.size):
        if step.cautious:
            accrued[k] = (trace.accrued[step.number, k] + hazard * at_risk[k]) / (1.0 + hazard)
        at_risk[k] -= accrued[k]
    return remaining


@inner
def _screen(
    rows: PathRows, settings: PathSettings, ball: _Ball, wanted: float, least: float, near: Ints
) -> tuple[float, int, int]:
    """Find a ball that about `wanted` rows touch, and fill `near` and the ball's sums.

    Returns its radius, the count of near rows, and the count of far events above the fit.
    """
    columns, y, event, weights, odds = rows
    (p, n), centre, lengths = columns.shape, ball.centre, settings.lengths
    radius = np.inf
    if wanted < n:
        stride = max(1, int(wanted / 64))
        some = np.zeros((n + stride - 1) // stride)
        for at in range(some.size):
            i = at * stride
            some[at] = y[i] if weights[i] > 0 else np.inf
            for k in range(p):
                some[at] -= centre[k] * columns[k, i]
            some[at] /= lengths[i]
        radius = max(radius_holding(some, wanted / stride), least)

    for k in range(p):
        ball.above[k] = ball.below[k] = 0.0
    residuals, aboves, belows = np.empty(_BLOCK), np.empty(_BLOCK), np.empty(_BLOCK)
    m = events_above = 0
    for first in range(0, n, _BLOCK):
        block = slice(first, min(first + _BLOCK, n))
        size = block.stop - first
        residual, above, below = residuals[:size], aboves[:size], belows[:size]
        assign(residual, y[block])
        for k in range(p):
            column, coefficient = columns[k, block], centre[k]
            for i in range(size):
                residual[i] -= coefficient * column[i]
        mass, length, own_odds, seen = weights[block], lengths[block], odds[block], event[block]
        for i in range(size):
            above[i] = mass[i] * (residual[i] > radius * length[i])
            below[i] = -mass[i] * own_odds[i] if residual[i] < -radius * length[i] else 0.0
            events_above += seen[i] & (above[i] > 0)
        for i in range(size):
            near[m] = first + i
            m += (abs(residual[i]) <= radius * length[i]) & (mass[i] > 0)
        for k in range(p):
            ball.above[k] += dot(columns[k, block], above)
            ball.below[k] += dot(columns[k, block], below)
    return radius, m, events_above


@inner
def _gathered(rows: PathRows, near: Ints) -> PathRows:
    p, m = rows.columns.shape[0], near.size
    part = PathRows(np.empty((p, m)), np.empty(m), np.empty(m, np.bool_), np.empty(m), np.empty(m))
    for at in range(m):
        i = near[at]
        part.response[at], part.event[at] = rows.response[i], rows.event[i]
        part.weights[at], part.odds[at] = rows.weights[i], rows.odds[i]
    for k in range(p):
        for at in range(m):
            part.columns[k, at] = rows.columns[k, near[at]]
    return part


@leaf
def _centre_ahead(ball: _Ball, betas: Floats, current: Floats, done: int) -> float:
    """Centre the ball where the path is going, and return how far that is from the fit."""
    offset = 0.0
    for k in range(current.size):
        ahead = 0.3 * (current[k] - betas[max(done - 4, 0), k]) if done > 1 else 0.0
        ball.centre[k] = current[k] + ahead
        offset += ahead**2
    return np.sqrt(offset)


@kernel
def trace_paths(
    everyone: PathRows, settings: PathSettings, start: Floats, traces: Floats, counts: Ints
) -> None:
    """Trace each of some replicates, whose weights and odds follow one another.

    `traces` (replicates, 3, levels + 1, coefficients) gets the arrays of each `Trace`, and `counts`
    the levels that were solved before no event was left above the fit. The censored rows at or
    below `start` must have finite odds; for Peng and Huang, all have 0.
    """
    (p, n), tolerance = everyone.columns.shape, settings.tolerance
    ball, fewest = _Ball(np.zeros(p), np.zeros(p), np.zeros(p)), 100.0 + 20.0 * p
    basis, near_basis, near = np.empty(p, np.int64), np.empty(p, np.int64), np.empty(n, np.int64)
    for replicate in range(counts.size):
        own = slice(replicate * n, (replicate + 1) * n)
        rows = PathRows(
            everyone.columns,
            everyone.response,
            everyone.event,
            everyone.weights[own],
            everyone.odds[own],
        )
        trace = Trace(traces[replicate, 0], traces[replicate, 1], traces[replicate, 2])
        for k in range(p):
            basis[k], trace.at_risk[0, k] = FREE, dot(rows.columns[k], rows.weights)
        current, levels, done, cautious = start, settings.grid.size, 0, False
        wanted = last_wanted = fewest
        while done < levels:
            least = 1.5 * _centre_ahead(ball, trace.beta, current, done) + 1e3 * tolerance
            whole = 2.0 * wanted > n
            radius, m, events_above = _screen(
                rows, settings, ball, n if whole else wanted, least, near
            )
            part, residual = _gathered(rows, near[:m]), np.zeros(m)
            for k in range(p):
                near_basis[k] = FREE
                for at in range(m):
                    near_basis[k] = at if basis[k] == near[at] else near_basis[k]

            steps = 0
            while done < levels and (steps < 24 or m < 2 * fewest):
                step, beta = _step(settings.grid, done, cautious), trace.beta[done]
                assign(beta, current)
                programme = _programme(part, ball, settings, step, trace, residual)
                status, distance = simplex(programme, beta, near_basis, residual), 0.0
                for k in range(p):
                    distance += (beta[k] - ball.centre[k]) ** 2
                if status > DEFICIENT or distance > (radius - 10.0 * tolerance) ** 2:
                    if radius < np.inf:
                        break
                    levels, cautious = done if cautious else levels, True
                    continue
                if _record(part, ball, settings, step, trace, residual) + events_above == 0:
                    levels = done
                    break
                for k in range(p):
                    basis[k] = FREE if near_basis[k] == FREE else near[near_basis[k]]
                current, done, steps = beta, done + 1, steps + 1
                # Peng and Huang's rows stay at risk without an event, so their caution must last.
                cautious &= not settings.redistribute
                if whole and 2.0 * last_wanted <= n:
                    break
            for at in range(m):
                rows.odds[near[at]] = part.odds[at]
            if steps == 0:
                wanted *= 2.0
            else:
                # The near rows should cost about as much, over their steps, as finding them did.
                grow = steps < 2 or 8 * steps * m < n
                last_wanted = min(wanted, 2.0 * last_wanted) * (1.2 if grow else 0.85)
                wanted = last_wanted = max(last_wanted, fewest)
        counts[replicate] = done
