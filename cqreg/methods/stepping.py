"""The kernels that step a quantile path up its grid of levels.

Each step is one linear programme, solved on the rows near the fit. The other rows enter through
two sums, which are exact while the coefficients stay in a ball that none of those rows can touch.

A step can be unbounded, when a group or one end of a spline runs out of events. It is then taken
in a cautious form that never is, so the path goes on for the other rows.
"""

from typing import NamedTuple

import numpy as np

from cqreg.core.compilation import kernel
from cqreg.core.types import Bools, Floats, Ints
from cqreg.solver.screening import radius_holding
from cqreg.solver.simplex import DEFICIENT, FREE, UNBOUNDED, Programme, simplex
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


@kernel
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


@kernel
def _not_censored_out(
    rows: PathRows, ball: _Ball, residual: Floats, least: float, out: Floats
) -> None:
    """The sum of weight times x over the events, and the censored rows with residuals > least."""
    mass = np.empty(residual.size)
    for i in range(mass.size):
        mass[i] = rows.weights[i] * (rows.event[i] | (residual[i] > least))
    for k in range(out.size):
        out[k] = ball.above[k] + ball.below[k] + dot(rows.columns[k], mass)


@kernel
def _advance(
    rows: PathRows,
    ball: _Ball,
    radius: float,
    settings: PathSettings,
    step: int,
    cautious: bool,
    trace: Trace,
    basis: Ints,
    residual: Floats,
) -> int:
    """Take one step on the near rows, from `trace.beta[step]`. Leaving the ball is UNBOUNDED.

    A cautious step of Portnoy's dates the rows that it reaches at its start. One of Peng and
    Huang's takes the risk set at its end.
    """
    (p, m), tolerance = rows.columns.shape, settings.tolerance
    previous, level = settings.grid[step - 1] if step else 0.0, settings.grid[step]
    beta, accrued, at_risk = trace.beta[step], trace.accrued[step + 1], trace.at_risk[step + 1]
    programme = Programme(
        rows.columns, rows.response, np.zeros(m), np.zeros(m), np.zeros(p), settings.scales
    )
    reached_at = previous if cautious else (previous + level) / 2.0
    hazard = np.log1p(-previous) - np.log1p(-level)
    if settings.redistribute:
        _portnoy_costs(rows, ball, level, reached_at, programme)
    else:
        if cautious:
            _not_censored_out(rows, ball, residual, np.inf, at_risk)
        for k in range(p):
            gain = at_risk[k] if cautious else trace.at_risk[step, k]
            accrued[k] = (trace.accrued[step, k] + hazard * gain) / (1.0 + hazard * cautious)
            programme.linear_term[k] = ball.below[k] - accrued[k]
        for i in range(m):
            if rows.event[i]:
                programme.below[i] = rows.weights[i]
            elif cautious:
                programme.above[i] = rows.weights[i] * hazard / (1.0 + hazard)

    status = simplex(programme, beta, basis, residual)
    distance = 0.0
    for k in range(p):
        distance += (beta[k] - ball.centre[k]) ** 2
    if status > DEFICIENT or distance > radius * radius:
        return max(status, UNBOUNDED)

    if settings.redistribute:
        odds_now = reached_at / (1.0 - reached_at)
        for i in range(m):
            if residual[i] <= tolerance:
                rows.odds[i] = min(rows.odds[i], odds_now)
            elif step == 0 and not rows.event[i]:
                rows.odds[i] = np.inf  # only the start had reached it
    else:
        # The events that have failed add up to `accrued`, which shares those tied at the fit.
        _not_censored_out(rows, ball, residual, tolerance if cautious else -tolerance, at_risk)
        for k in range(p):
            if cautious:
                accrued[k] = (trace.accrued[step, k] + hazard * at_risk[k]) / (1.0 + hazard)
            at_risk[k] -= accrued[k]
    return status


@kernel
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


@kernel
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


@kernel
def trace_path(rows: PathRows, settings: PathSettings, start: Floats, trace: Trace) -> int:
    """Fill `trace`, and return the count of levels solved before no event is left above the fit.

    The censored rows at or below `start` must have finite odds; for Peng and Huang, all have 0.
    """
    (p, n), levels, tolerance = rows.columns.shape, settings.grid.size, settings.tolerance
    ball, current = _Ball(np.zeros(p), np.zeros(p), np.zeros(p)), start
    basis, near_basis, near = np.zeros(p, np.int64), np.zeros(p, np.int64), np.zeros(n, np.int64)
    for k in range(p):
        basis[k], trace.at_risk[0, k] = FREE, dot(rows.columns[k], rows.weights)

    done, fewest, cautious = 0, 100.0 + 20.0 * p, False
    wanted = last_wanted = fewest
    while done < levels:
        # The ball is centred a step ahead, where the path is going, and holds the current fit.
        offset = 0.0
        for k in range(p):
            ahead = 0.3 * (current[k] - trace.beta[max(done - 4, 0), k]) if done > 1 else 0.0
            ball.centre[k], near_basis[k] = current[k] + ahead, FREE
            offset += ahead**2
        least = 1.5 * np.sqrt(offset) + 1e3 * tolerance
        whole = 2.0 * wanted > n
        radius, m, events_above = _screen(rows, settings, ball, n if whole else wanted, least, near)
        part, residual = _gathered(rows, near[:m]), np.zeros(m)
        for at in range(m):
            for k in range(p):
                near_basis[k] = at if basis[k] == near[at] else near_basis[k]

        steps = 0
        while done < levels and (steps < 24 or m < 2 * fewest):
            assign(trace.beta[done], current)
            inner = radius - 10.0 * tolerance
            status = _advance(
                part, ball, inner, settings, done, cautious, trace, near_basis, residual
            )
            if status > DEFICIENT:
                if radius < np.inf:
                    break
                levels, cautious = done if cautious else levels, True
                continue
            remaining = events_above
            for at in range(m):
                remaining += part.event[at] & (residual[at] >= -tolerance)
            if remaining == 0:
                levels = done
                break
            for k in range(p):
                basis[k] = FREE if near_basis[k] == FREE else near[near_basis[k]]
            current, done, steps = trace.beta[done], done + 1, steps + 1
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
    return done
