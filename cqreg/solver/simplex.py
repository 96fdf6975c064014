"""An exact simplex method that starts from any coefficients.

The basis holds p interpolated rows. A slot marked FREE holds its coordinate where it is, at
no cost, which is how any point can serve as a start. `edges[j]` is the direction that lifts
the fit at basis row j by one and keeps the others interpolated. `side` is +1 for a row above
the fit, -1 for one below, and 0 for a basis row or a row without weight.
"""

from typing import NamedTuple

import numpy as np

from cqreg.core.compilation import kernel, leaf
from cqreg.core.types import Floats, Ints
from cqreg.solver.vectors import ColumnScales, combine, dot

OPTIMAL = 0
#: Optimal, but the rows do not determine every coefficient. The others keep their start.
DEFICIENT = 1
UNBOUNDED = 2
STALLED = 3

FREE = -1

#: A relative slope that counts as zero: of the loss, and of the tie-break.
_FLAT = 1e-11
_FLAT_TIE_BREAK = 1e-12
#: The smallest relative pivot.
_PIVOT = 1e-9
#: The solver has stalled after this many rounds.
_ROUNDS = 60
#: A round ends after this many steps of zero length in a row, so that ties are broken afresh.
_MOST_STALLS = 4
#: A relative residual that counts as zero. It is raised from the first value towards the second
#: whenever fresh residuals contradict an optimum.
_LEAST_ROUNDING = 1e-14
_MOST_ROUNDING = 1e-9
#: The relative size of the gaps that set tied rows apart, which is that of rounding.
_TIE_GAP = 3e-16
#: Keeps the size of the fit above zero, so that those gaps do not vanish.
_LEAST_MAGNITUDE = 1e-200
#: Stands for a step of any length.
_ANY_STEP = 1e300
#: Keeps a divisor, or the argument of a logarithm, above zero.
_TINY = 1e-300


class Programme(NamedTuple):
    """The linear programme that the package's docstring states."""

    columns: Floats
    response: Floats
    above: Floats
    below: Floats
    linear_term: Floats
    scales: ColumnScales


class _Line(NamedTuple):
    """The rows as a step along an edge meets them."""

    residual: Floats
    #: How fast each row's fit rises along the edge.
    lift: Floats
    side: Floats
    #: By how much a row's crossing bends the loss, per unit of lift.
    cost: Floats
    #: A heap of the rows crossed so far, and the step at which each is.
    crossed: Ints
    steps: Floats


@kernel
def exchange(columns: Floats, edges: Floats, slot: int, row: int) -> None:
    """Update the edges when `row` takes over a slot of the basis."""
    p = edges.shape[0]
    pivot = 0.0
    for k in range(p):
        pivot += columns[k, row] * edges[slot, k]
    for k in range(p):
        edges[slot, k] /= pivot
    for j in range(p):
        if j != slot:
            lift = 0.0
            for k in range(p):
                lift += columns[k, row] * edges[j, k]
            for k in range(p):
                edges[j, k] -= lift * edges[slot, k]


@leaf
def factor(columns: Floats, size: Floats, rows: Ints, basis: Ints, edges: Floats) -> None:
    """Build the edges afresh for `rows`, leaving out any that depend on the others."""
    p = basis.size
    for j in range(p):
        basis[j] = FREE
        for k in range(p):
            edges[j, k] = 1.0 if j == k else 0.0
    for row in rows:
        if row == FREE:
            continue
        slot = FREE
        best = 0.1 * _PIVOT
        for j in range(p):
            if basis[j] == FREE:
                lift = 0.0
                length = _TINY
                for k in range(p):
                    lift += columns[k, row] * edges[j, k]
                    length += size[k] * abs(edges[j, k])
                if abs(lift) > best * length:
                    slot = j
                    best = abs(lift) / length
        if slot != FREE:
            exchange(columns, edges, slot, row)
            basis[slot] = row


@leaf
def interpolate(columns: Floats, y: Floats, basis: Ints, edges: Floats, beta: Floats) -> None:
    """Move beta onto the basis rows. The second pass removes the first one's rounding."""
    p = basis.size
    for _ in range(2):
        for j in range(p):
            if basis[j] != FREE:
                miss = y[basis[j]]
                for k in range(p):
                    miss -= columns[k, basis[j]] * beta[k]
                for k in range(p):
                    beta[k] += miss * edges[j, k]


@leaf
def _crossings(
    line: _Line, sign: float, need: float, least_pivot: float, longest_step: float
) -> tuple[int, float]:
    """The nearest rows along an edge whose crossing adds `need` to the slope.

    They are kept in a heap with the farthest first, so a short step costs one cheap pass.
    Rows past `longest_step` are passed over.
    Returns their count and the slope that they add.
    """
    residual, lift, side, cost, crossed, steps = line
    count = 0
    gained = 0.0
    for i in range(residual.size):
        speed = sign * side[i] * lift[i]
        gap = side[i] * residual[i]
        if gap >= longest_step * speed or speed <= least_pivot:
            continue
        step = max(gap, 0.0) / speed
        gained += cost[i] * speed
        at = count
        count += 1
        while at > 0 and steps[(at - 1) >> 1] < step:
            steps[at] = steps[(at - 1) >> 1]
            crossed[at] = crossed[(at - 1) >> 1]
            at = (at - 1) >> 1
        steps[at] = step
        crossed[at] = i
        while count > 1 and gained - cost[crossed[0]] * abs(lift[crossed[0]]) >= need:
            gained -= cost[crossed[0]] * abs(lift[crossed[0]])
            count -= 1
            at = 0
            while 2 * at + 1 < count:
                child = 2 * at + 1
                if child + 1 < count and steps[child + 1] > steps[child]:
                    child += 1
                if steps[child] <= steps[count]:
                    break
                steps[at] = steps[child]
                crossed[at] = crossed[child]
                at = child
            steps[at] = steps[count]
            crossed[at] = crossed[count]
        if gained >= need:
            longest_step = steps[0]
    return count, gained


@leaf
def _choose_edge(
    programme: Programme,
    gradient: Floats,
    edges: Floats,
    basis: Ints,
    noise: Floats,
    blocked: Floats,
) -> tuple[int, float, float]:
    """The steepest way down; failing that, a flat edge that the tie-break prefers.

    Returns its slot (FREE if there is none), its sign, and the slope still to be made up.
    """
    p = basis.size
    above = programme.above
    below = programme.below
    size, tie_break = programme.scales
    slot = FREE
    sign = 0.0
    need = 0.0
    steepest = -1.0
    for j in range(p):
        along = tie_break_slope = tolerance = 0.0
        length = _TINY
        for k in range(p):
            along += gradient[k] * edges[j, k]
            tie_break_slope += tie_break[k] * edges[j, k]
            tolerance += noise[k] * abs(edges[j, k])
            length += (size[k] * edges[j, k]) ** 2
        length = np.sqrt(length)
        for direction in (1.0, -1.0):
            slope = direction * along
            if basis[j] != FREE:
                slope += below[basis[j]] if direction > 0 else above[basis[j]]
            if slope < -tolerance:
                if -slope / length > steepest:
                    slot = j
                    sign = direction
                    need = -slope - tolerance
                    steepest = -slope / length
            elif slope <= tolerance and slot == FREE and blocked[2 * j + (direction > 0)] == 0.0:
                # A free slot takes either way, since any vertex beats an arbitrary point.
                lower = direction * tie_break_slope < -_FLAT_TIE_BREAK * length
                stuck = basis[j] == FREE and blocked[2 * j + (direction < 0)] != 0.0
                if lower or stuck:
                    slot = j
                    sign = direction
                    need = 0.0
                    steepest = 0.0
    return slot, sign, need


@leaf
def _has_free(basis: Ints) -> bool:
    free = False
    for row in basis:
        free |= row == FREE
    return free


@kernel
def simplex(programme: Programme, beta: Floats, basis: Ints, residual: Floats) -> int:
    """Solve from `beta` and `basis`, which are updated in place; fill `residual`.

    Work goes in rounds. Each starts from freshly computed residuals, so rounding cannot
    build up, and an optimum is accepted only if they put every row on its recorded side.
    """
    columns, y, above, below, linear_term, scales = programme
    p, n = columns.shape
    size = scales.size
    side = np.empty(n)
    cost = np.empty(n)
    lift = np.empty(n)
    steps = np.empty(n)
    crossed = np.empty(n, np.int64)
    rows = np.empty(p, np.int64)
    line = _Line(residual, lift, side, cost, crossed, steps)
    edges = np.empty((p, p))
    gradient = np.empty(p)
    noise = np.empty(p)
    blocked = np.empty(2 * p)
    total = 0.0
    for i in range(n):
        side[i] = 0.0
        cost[i] = above[i] + below[i]
        total += cost[i]
    for k in range(p):
        noise[k] = _FLAT * (total * size[k] + abs(linear_term[k]))

    rounding = _LEAST_ROUNDING
    solved = False
    for attempt in range(_ROUNDS):
        if not solved:
            for j in range(p):
                rows[j] = basis[j] if basis[j] != FREE and cost[basis[j]] > 0 else FREE
            factor(columns, size, rows, basis, edges)
        interpolate(columns, y, basis, edges, beta)
        combine(columns, beta, residual)
        magnitude = _LEAST_MAGNITUDE
        for k in range(p):
            magnitude += size[k] * abs(beta[k])
            if basis[k] != FREE:
                magnitude += abs(y[basis[k]]) / p
        zero = rounding * magnitude
        misplaced = 0
        for i in range(n):
            residual[i] = y[i] - residual[i]
            misplaced += side[i] * residual[i] < -zero
        if solved and misplaced == 0:
            return DEFICIENT if _has_free(basis) else OPTIMAL
        if solved:
            solved = False
            rounding = min(10.0 * rounding, _MOST_ROUNDING)
            continue

        for i in range(n):
            if abs(residual[i]) > zero:
                side[i] = np.copysign(1.0, residual[i])
            else:
                # Tied rows keep their side and get distinct tiny gaps, which rules out cycling.
                if side[i] == 0.0:
                    side[i] = 1.0
                scatter = ((i + attempt) * (i + 12345) * 2654435761) % 1000003 / 1000003.0
                residual[i] = side[i] * _TIE_GAP * magnitude * (0.1 + scatter)
        for j in range(p):
            if basis[j] != FREE:
                side[basis[j]] = residual[basis[j]] = 0.0
        for i in range(n):
            side[i] = side[i] if cost[i] > 0 else 0.0
            lift[i] = below[i] * (side[i] < 0) - above[i] * (side[i] > 0)
        for k in range(p):
            gradient[k] = linear_term[k] + dot(columns[k], lift)
            blocked[2 * k] = blocked[2 * k + 1] = 0.0

        distance = dot(side, residual) / (n + _TINY)
        pivots_left = (100 + 10 * p) * (1 + attempt)
        moves = 0
        stalls = 0
        while pivots_left > 0 and stalls < _MOST_STALLS:
            pivots_left -= 1
            slot, sign, need = _choose_edge(programme, gradient, edges, basis, noise, blocked)
            if slot == FREE:
                if moves == 0:
                    return DEFICIENT if _has_free(basis) else OPTIMAL
                solved = True
                break
            combine(columns, edges[slot], lift)
            least_pivot = length = _TINY
            for k in range(p):
                least_pivot += _PIVOT * size[k] * abs(edges[slot, k])
                length += (size[k] * edges[slot, k]) ** 2
            # A generous guess at the step keeps most rows out of the heap.
            likely_step = distance * (4.0 * need / (total * length) + 10.0 / (n * np.sqrt(length)))
            for limit in (likely_step, _ANY_STEP):
                count, gained = _crossings(line, sign, need, least_pivot, limit)
                if count and gained >= need:
                    break
            if gained < need:
                if moves == 0:
                    return UNBOUNDED
                break  # confirm it with fresh numbers
            if count == 0:
                blocked[2 * slot + (sign > 0)] = 1.0
                continue

            step = sign * steps[0]
            entering = crossed[0]
            leaving = basis[slot]
            moves += 1
            stalls = stalls + 1 if step == 0.0 else 0
            for i in range(n):
                residual[i] -= step * lift[i]
            for at in range(count):
                i = crossed[at]
                if at == 0:
                    # The farthest row enters the basis. The others change sides.
                    change = above[i] if side[i] > 0 else -below[i]
                    side[i] = 0.0
                else:
                    change = side[i] * cost[i]
                    side[i] = -side[i]
                for k in range(p):
                    gradient[k] += change * columns[k, i]
            if leaving != FREE:
                side[leaving] = -sign
                residual[leaving] = -step
                change = below[leaving] if sign > 0 else -above[leaving]
                for k in range(p):
                    gradient[k] += change * columns[k, leaving]
            for k in range(p):
                beta[k] += step * edges[slot, k]
                blocked[2 * k] = blocked[2 * k + 1] = 0.0
            exchange(columns, edges, slot, entering)
            basis[slot] = entering
            residual[entering] = 0.0
    return STALLED
