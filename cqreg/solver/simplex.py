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

_FLAT = 1e-11  # a relative slope that counts as zero
_PIVOT = 1e-9  # the smallest relative pivot
_ROUNDS = 60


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
        slot, best = FREE, 0.1 * _PIVOT
        for j in range(p):
            if basis[j] == FREE:
                lift, length = 0.0, 1e-300
                for k in range(p):
                    lift += columns[k, row] * edges[j, k]
                    length += size[k] * abs(edges[j, k])
                if abs(lift) > best * length:
                    slot, best = j, abs(lift) / length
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
    line: _Line, sign: float, need: float, least: float, reach: float
) -> tuple[int, float]:
    """The nearest rows along an edge whose crossing adds `need` to the slope.

    They are kept in a heap with the farthest first, so a short step costs one cheap pass.
    Rows past `reach` are passed over.
    Returns their count and the slope that they add.
    """
    residual, lift, side, cost, crossed, steps = line
    count, gained = 0, 0.0
    for i in range(residual.size):
        speed = sign * side[i] * lift[i]
        gap = side[i] * residual[i]
        if gap >= reach * speed or speed <= least:
            continue
        step = max(gap, 0.0) / speed
        gained += cost[i] * speed
        at = count
        count += 1
        while at > 0 and steps[(at - 1) >> 1] < step:
            steps[at], crossed[at] = steps[(at - 1) >> 1], crossed[(at - 1) >> 1]
            at = (at - 1) >> 1
        steps[at], crossed[at] = step, i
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
                steps[at], crossed[at] = steps[child], crossed[child]
                at = child
            steps[at], crossed[at] = steps[count], crossed[count]
        if gained >= need:
            reach = steps[0]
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
    p, above, below = basis.size, programme.above, programme.below
    size, tie_break = programme.scales
    slot, sign, need, steepest = FREE, 0.0, 0.0, -1.0
    for j in range(p):
        along = lean = tolerance = 0.0
        length = 1e-300
        for k in range(p):
            along += gradient[k] * edges[j, k]
            lean += tie_break[k] * edges[j, k]
            tolerance += noise[k] * abs(edges[j, k])
            length += (size[k] * edges[j, k]) ** 2
        length = np.sqrt(length)
        for way in (1.0, -1.0):
            slope = way * along
            if basis[j] != FREE:
                slope += below[basis[j]] if way > 0 else above[basis[j]]
            if slope < -tolerance:
                if -slope / length > steepest:
                    slot, sign, need, steepest = j, way, -slope - tolerance, -slope / length
            elif slope <= tolerance and slot == FREE and blocked[2 * j + (way > 0)] == 0.0:
                # A free slot takes either way, since any vertex beats an arbitrary point.
                lower = way * lean < -1e-12 * length
                stuck = basis[j] == FREE and blocked[2 * j + (way < 0)] != 0.0
                if lower or stuck:
                    slot, sign, need, steepest = j, way, 0.0, 0.0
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
    (p, n), size = columns.shape, scales.size
    side, cost, lift, steps = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    crossed, rows = np.empty(n, np.int64), np.empty(p, np.int64)
    line = _Line(residual, lift, side, cost, crossed, steps)
    edges, gradient, noise, blocked = np.empty((p, p)), np.empty(p), np.empty(p), np.empty(2 * p)
    total = 0.0
    for i in range(n):
        side[i], cost[i] = 0.0, above[i] + below[i]
        total += cost[i]
    for k in range(p):
        noise[k] = _FLAT * (total * size[k] + abs(linear_term[k]))

    rounding, solved = 1e-14, False
    for attempt in range(_ROUNDS):
        if not solved:
            for j in range(p):
                rows[j] = basis[j] if basis[j] != FREE and cost[basis[j]] > 0 else FREE
            factor(columns, size, rows, basis, edges)
        interpolate(columns, y, basis, edges, beta)
        combine(columns, beta, residual)
        magnitude = 1e-200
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
            solved, rounding = False, min(10.0 * rounding, 1e-9)
            continue

        for i in range(n):
            if abs(residual[i]) > zero:
                side[i] = np.copysign(1.0, residual[i])
            else:
                # Tied rows keep their side and get distinct tiny gaps, which rules out cycling.
                side[i] = side[i] if side[i] != 0.0 else 1.0
                scatter = ((i + attempt) * (i + 12345) * 2654435761) % 1000003 / 1000003.0
                residual[i] = side[i] * 3e-16 * magnitude * (0.1 + scatter)
        for j in range(p):
            if basis[j] != FREE:
                side[basis[j]] = residual[basis[j]] = 0.0
        for i in range(n):
            side[i] = side[i] if cost[i] > 0 else 0.0
            lift[i] = below[i] * (side[i] < 0) - above[i] * (side[i] > 0)
        for k in range(p):
            gradient[k] = linear_term[k] + dot(columns[k], lift)
            blocked[2 * k] = blocked[2 * k + 1] = 0.0

        distance = dot(side, residual) / (n + 1e-300)
        pivots_left, moves, stalls = (100 + 10 * p) * (1 + attempt), 0, 0
        while pivots_left > 0 and stalls < 4:
            pivots_left -= 1
            slot, sign, need = _choose_edge(programme, gradient, edges, basis, noise, blocked)
            if slot == FREE:
                if moves == 0:
                    return DEFICIENT if _has_free(basis) else OPTIMAL
                solved = True
                break
            combine(columns, edges[slot], lift)
            least = length = 1e-300
            for k in range(p):
                least += _PIVOT * size[k] * abs(edges[slot, k])
                length += (size[k] * edges[slot, k]) ** 2
            # A generous guess at the step keeps most rows out of the heap.
            reach = distance * (4.0 * need / (total * length) + 10.0 / (n * np.sqrt(length)))
            for limit in (reach, 1e300):
                count, gained = _crossings(line, sign, need, least, limit)
                if count and gained >= need:
                    break
            if gained < need:
                if moves == 0:
                    return UNBOUNDED
                break  # confirm it with fresh numbers
            if count == 0:
                blocked[2 * slot + (sign > 0)] = 1.0
                continue

            step, entering, leaving = sign * steps[0], crossed[0], basis[slot]
            moves, stalls = moves + 1, stalls + 1 if step == 0.0 else 0
            for i in range(n):
                residual[i] -= step * lift[i]
            for at in range(count):
                i = crossed[at]
                change = side[i] * cost[i] if at else (above[i] if side[i] > 0 else -below[i])
                side[i] = -side[i] if at else 0.0
                for k in range(p):
                    gradient[k] += change * columns[k, i]
            if leaving != FREE:
                side[leaving], residual[leaving] = -sign, -step
                change = below[leaving] if sign > 0 else -above[leaving]
                for k in range(p):
                    gradient[k] += change * columns[k, leaving]
            for k in range(p):
                beta[k] += step * edges[slot, k]
                blocked[2 * k] = blocked[2 * k + 1] = 0.0
            exchange(columns, edges, slot, entering)
            basis[slot], residual[entering] = entering, 0.0
    return STALLED
