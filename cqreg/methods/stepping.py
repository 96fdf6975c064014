"""The kernels that step a quantile path up its grid of levels.

Each step is one linear programme, solved on the rows near the fit. The other rows enter through
two sums, which are exact while the coefficients stay in a ball that none of those rows can touch.

A step can be unbounded, when a group or one end of a spline runs out of events. It is then taken
in a cautious form that never is, so the path goes on for the other rows.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cqreg.core.compilation import inner, kernel, leaf
from cqreg.core.distributions import Real
from cqreg.core.types import Floats, Ints
from cqreg.solver.screening import radius_holding
from cqreg.solver.simplex import DEFICIENT, FREE, Programme, simplex
from cqreg.solver.vectors import ColumnScales, assign, dot

#: Rows screened at a time, so that the design is read from memory once.
_BLOCK = 512
#: The sample that sets the ball's radius has about this many places within it.
_SAMPLED_WITHIN = 64
#: In tie tolerances: the least room between the fit and the ball's edge, at first and after a step.
_FIRST_MARGIN = 1e3
_LEAST_MARGIN = 10.0
#: Unless the near places are few, they are chosen afresh after this many steps.
_STEPS_PER_BALL = 24

#: What a place is. A row has one for its exit, and another if it enters late.
CENSORED = 0
EVENT = 1
COMPETING = 2
ENTRY = 3
#: The linear term of a row that is not yet at risk. It carries the fit across gaps in the risk set.
FAINT_LINEAR_TERM = 1e-7


class PathRows(NamedTuple):
    """The places of a path: the rows' exits, and then their late entries."""

    columns: Floats
    response: Floats
    role: NDArray[np.int8]
    weights: Floats
    #: F, the level at which the fit first reached a censoring or an entry; 1 until then.
    reached: Floats
    #: R = S / (1 - F), the chance there of no event at all, given none of the cause.
    event_free: Floats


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
    """The places that no fit in the ball can touch add `fixed + level * rising` to the gradient.

    For Peng and Huang, those are the sums of weight times x over the events below, and minus that
    over the rows above.
    """

    centre: Floats
    fixed: Floats
    rising: Floats


class _Step(NamedTuple):
    number: int
    level: float
    #: A cautious step of Portnoy's dates the censorings that it reaches at its start, and not
    #: midway, and so too the entries that the step before reached after the level `earlier`.
    #: One of Peng and Huang's takes the risk set at its end.
    cautious: bool
    reached_at: float
    earlier: float
    hazard: float


@leaf
def _step(grid: Floats, number: int, cautious: bool) -> _Step:
    previous = grid[number - 1] if number else 0.0
    level = grid[number]
    reached_at = previous if cautious else (previous + level) / 2.0
    earlier = grid[number - 2] if number > 1 else 0.0
    hazard = np.log1p(-previous) - np.log1p(-level)
    return _Step(number, level, cautious, reached_at, earlier, hazard)


@leaf
def share_below(level: float, reached: Real, event_free: Real) -> Real:
    """W: for a row that is still at risk where F = `reached`, the chance of the cause by the fit.

    This is the one rule for censoring, entry and competing causes. A censored row keeps that share
    of its mass, and the rest lies at infinity. A late entry pulls the fit up by that share.
    """
    share = (level - reached) / ((1.0 - reached) * event_free)
    return np.minimum(np.maximum(share, 0.0), 1.0)


@leaf
def _portnoy_costs(rows: PathRows, ball: _Ball, step: _Step, programme: Programme) -> None:
    """Fill in the costs and the linear term of one step of Portnoy's path.

    The mass at infinity is folded into the two costs, which makes `below` negative.
    A censored row that is not yet reached is split as if it were now, which changes nothing while
    it stays above. An entry counts from the next step on, since its kink would not be convex.
    """
    level = step.level
    for k in range(ball.fixed.size):
        programme.linear_term[k] = ball.fixed[k] + level * ball.rising[k]
    for i in range(rows.weights.size):
        mass = share_below(level, min(rows.reached[i], step.reached_at), rows.event_free[i])
        if rows.role[i] != CENSORED:
            mass = 1.0
        weight = rows.weights[i] * (rows.role[i] != ENTRY)
        programme.above[i] = level * weight
        programme.below[i] = (mass - level) * weight
    # Entries come last.
    for i in range(rows.weights.size - 1, -1, -1):
        if rows.role[i] != ENTRY:
            break
        if step.cautious and step.earlier < rows.reached[i] < step.reached_at:
            rows.reached[i] = step.reached_at
        entry_share = FAINT_LINEAR_TERM
        if rows.reached[i] < 1.0:
            entry_share = share_below(level, rows.reached[i], rows.event_free[i])
        for k in range(ball.fixed.size):
            programme.linear_term[k] += (level - entry_share) * rows.weights[i] * rows.columns[k, i]


@inner
def _not_censored_out(
    rows: PathRows, ball: _Ball, residual: Floats, least: float, out: Floats
) -> None:
    """The sum of weight times x over the events, and the censored rows with residuals > least."""
    mass = np.empty(residual.size)
    for i in range(mass.size):
        mass[i] = rows.weights[i] * ((rows.role[i] == EVENT) | (residual[i] > least))
    for k in range(out.size):
        out[k] = ball.fixed[k] - ball.rising[k] + dot(rows.columns[k], mass)


@inner
def _programme(
    rows: PathRows, ball: _Ball, settings: PathSettings, step: _Step, trace: Trace, residual: Floats
) -> Programme:
    """One step's linear programme on the near rows."""
    p, m = rows.columns.shape
    cautious = step.cautious
    programme = Programme(
        rows.columns, rows.response, np.zeros(m), np.zeros(m), np.zeros(p), settings.scales
    )
    if settings.redistribute:
        _portnoy_costs(rows, ball, step, programme)
        return programme
    accrued = trace.accrued[step.number + 1]
    at_risk = trace.at_risk[step.number + 1]
    hazard = step.hazard
    if cautious:
        _not_censored_out(rows, ball, residual, np.inf, at_risk)
    for k in range(p):
        gain = at_risk[k] if cautious else trace.at_risk[step.number, k]
        accrued[k] = (trace.accrued[step.number, k] + hazard * gain) / (1.0 + hazard * cautious)
        programme.linear_term[k] = ball.fixed[k] - accrued[k]
    for i in range(m):
        if rows.role[i] == EVENT:
            programme.below[i] = rows.weights[i]
        elif cautious:
            programme.above[i] = rows.weights[i] * hazard / (1.0 + hazard)
    return programme


@inner
def _record(
    rows: PathRows, ball: _Ball, settings: PathSettings, step: _Step, trace: Trace, residual: Floats
) -> int:
    """Note what a step has reached, and count the near events that are left at or above it."""
    tolerance = settings.tolerance
    remaining = 0
    for i in range(residual.size):
        remaining += (rows.role[i] == EVENT) & (residual[i] >= -tolerance)
    if settings.redistribute:
        for i in range(residual.size):
            if residual[i] <= tolerance:
                rows.reached[i] = min(rows.reached[i], step.reached_at)
            elif step.number == 0 and rows.role[i] == CENSORED:
                rows.reached[i] = 1.0  # only the start had reached it
        return remaining
    # The events that have failed add up to `accrued`, which shares those tied at the fit.
    accrued = trace.accrued[step.number + 1]
    at_risk = trace.at_risk[step.number + 1]
    hazard = step.hazard
    _not_censored_out(rows, ball, residual, tolerance if step.cautious else -tolerance, at_risk)
    for k in range(accrued.size):
        if step.cautious:
            accrued[k] = (trace.accrued[step.number, k] + hazard * at_risk[k]) / (1.0 + hazard)
        at_risk[k] -= accrued[k]
    return remaining


@leaf
def _far_terms(
    rows: PathRows, redistribute: bool, level: float, i: int, is_below: bool
) -> tuple[float, float, float]:
    """A far place's terms in `fixed` and `rising`, and the level up to which they hold."""
    weight = rows.weights[i]
    role = rows.role[i]
    if not redistribute:
        return weight * (is_below and role == EVENT), -weight * (not is_below), 1.0
    if role == ENTRY:
        weight = -weight
        if rows.reached[i] == 1.0:
            return weight * FAINT_LINEAR_TERM, -weight, 1.0
    elif not is_below:
        return 0.0, -weight, 1.0
    elif role != CENSORED:
        return weight, -weight, 1.0
    # W is linear in the level until it gets to 1.
    reached = rows.reached[i]
    span = (1.0 - reached) * rows.event_free[i]
    if level >= reached + span:
        return weight, -weight, 1.0
    return -weight * reached / span, weight / span - weight, reached + span


@inner
def _screen(
    rows: PathRows,
    settings: PathSettings,
    ball: _Ball,
    level: float,
    wanted: float,
    least_radius: float,
    near: Ints,
) -> tuple[float, int, int, float]:
    """Find a ball that about `wanted` places touch, and fill `near` and the ball's sums.

    Returns its radius, the count of near places, the count of far events above the fit, and the
    level up to which the sums hold.
    """
    columns, y, role, weights, _, _ = rows
    p, n = columns.shape
    centre = ball.centre
    lengths = settings.lengths
    radius = np.inf
    if wanted < n:
        stride = max(1, int(wanted / _SAMPLED_WITHIN))
        distances = np.zeros((n + stride - 1) // stride)
        for at in range(distances.size):
            i = at * stride
            distances[at] = y[i] if weights[i] > 0 else np.inf
            for k in range(p):
                distances[at] -= centre[k] * columns[k, i]
            distances[at] /= lengths[i]
        radius = max(radius_holding(distances, wanted / stride), least_radius)

    for k in range(p):
        ball.fixed[k] = ball.rising[k] = 0.0
    residuals = np.empty(_BLOCK)
    fixed_terms = np.empty(_BLOCK)
    rising_terms = np.empty(_BLOCK)
    m = events_above = 0
    last_level = 1.0
    for first in range(0, n, _BLOCK):
        block = slice(first, min(first + _BLOCK, n))
        size = block.stop - first
        residual = residuals[:size]
        fixed = fixed_terms[:size]
        rising = rising_terms[:size]
        assign(residual, y[block])
        for k in range(p):
            column = columns[k, block]
            coefficient = centre[k]
            for at in range(size):
                residual[at] -= coefficient * column[at]
        for at in range(size):
            i = first + at
            if abs(residual[at]) <= radius * lengths[i]:
                fixed[at] = rising[at] = 0.0
                near[m] = i
                m += weights[i] > 0
                continue
            is_below = residual[at] < 0
            fixed[at], rising[at], until = _far_terms(
                rows, settings.redistribute, level, i, is_below
            )
            last_level = min(last_level, until)
            events_above += (role[i] == EVENT) & (not is_below) & (weights[i] > 0)
        for k in range(p):
            ball.fixed[k] += dot(columns[k, block], fixed)
            ball.rising[k] += dot(columns[k, block], rising)
    return radius, m, events_above, last_level


@inner
def _gathered(rows: PathRows, near: Ints) -> PathRows:
    """A copy of the `near` places."""
    p = rows.columns.shape[0]
    m = near.size
    part = PathRows(
        np.empty((p, m)), np.empty(m), np.empty(m, np.int8), np.empty(m), np.empty(m), np.empty(m)
    )
    for at in range(m):
        i = near[at]
        part.response[at] = rows.response[i]
        part.role[at] = rows.role[i]
        part.weights[at] = rows.weights[i]
        part.reached[at] = rows.reached[i]
        part.event_free[at] = rows.event_free[i]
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
    replicates: PathRows, settings: PathSettings, start: Floats, traces: Floats, counts: Ints
) -> None:
    """Trace each of some replicates, whose weights, F and R follow one another.

    `traces` (replicates, 3, levels + 1, coefficients) gets the arrays of each `Trace`, and `counts`
    the levels that were solved before no event was left above the fit. The places at or below
    `start` must have been reached.
    """
    p, n = replicates.columns.shape
    tolerance = settings.tolerance
    ball = _Ball(np.zeros(p), np.zeros(p), np.zeros(p))
    fewest = 100.0 + 20.0 * p
    basis = np.empty(p, np.int64)
    near_basis = np.empty(p, np.int64)
    near = np.empty(n, np.int64)
    for replicate in range(counts.size):
        block = slice(replicate * n, (replicate + 1) * n)
        rows = PathRows(
            replicates.columns,
            replicates.response,
            replicates.role,
            replicates.weights[block],
            replicates.reached[block],
            replicates.event_free[block],
        )
        trace = Trace(traces[replicate, 0], traces[replicate, 1], traces[replicate, 2])
        for k in range(p):
            basis[k] = FREE
            trace.at_risk[0, k] = dot(rows.columns[k], rows.weights)
        current = start
        levels = settings.grid.size
        done = 0
        cautious = False
        wanted = last_wanted = fewest
        while done < levels:
            least_radius = (
                1.5 * _centre_ahead(ball, trace.beta, current, done) + _FIRST_MARGIN * tolerance
            )
            whole = 2.0 * wanted > n
            radius, m, events_above, last_level = _screen(
                rows,
                settings,
                ball,
                settings.grid[done],
                n if whole else wanted,
                least_radius,
                near,
            )
            part = _gathered(rows, near[:m])
            residual = np.zeros(m)
            for k in range(p):
                near_basis[k] = FREE
                for at in range(m):
                    if basis[k] == near[at]:
                        near_basis[k] = at

            steps = 0
            while done < levels and (steps < _STEPS_PER_BALL or m < 2 * fewest):
                if settings.grid[done] > last_level:
                    break
                step = _step(settings.grid, done, cautious)
                beta = trace.beta[done]
                assign(beta, current)
                programme = _programme(part, ball, settings, step, trace, residual)
                status = simplex(programme, beta, near_basis, residual)
                distance = 0.0
                for k in range(p):
                    distance += (beta[k] - ball.centre[k]) ** 2
                if status > DEFICIENT or distance > (radius - _LEAST_MARGIN * tolerance) ** 2:
                    if radius < np.inf:
                        break
                    if cautious:
                        levels = done
                    cautious = True
                    continue
                if _record(part, ball, settings, step, trace, residual) + events_above == 0:
                    levels = done
                    break
                for k in range(p):
                    basis[k] = FREE if near_basis[k] == FREE else near[near_basis[k]]
                current = beta
                done = done + 1
                steps = steps + 1
                # Peng and Huang's rows stay at risk without an event, so their caution must last.
                cautious &= not settings.redistribute
                if whole and 2.0 * last_wanted <= n:
                    break
            for at in range(m):
                rows.reached[near[at]] = part.reached[at]
            if steps == 0:
                wanted *= 2.0
            else:
                # The near rows should cost about as much, over their steps, as finding them did.
                grow = steps < 2 or 8 * steps * m < n
                last_wanted = min(wanted, 2.0 * last_wanted) * (1.2 if grow else 0.85)
                last_wanted = max(last_wanted, fewest)
                wanted = last_wanted
        counts[replicate] = done
