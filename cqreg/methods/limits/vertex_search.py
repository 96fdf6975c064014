"""Exact searches over the vertices of Powell's loss.

The loss is piecewise linear, so along any line its lowest point can be found by sorting the
kinks. Its global minimum interpolates p rows, and so lies on a line that interpolates p - 1.
"""

import numpy as np

from cqreg.core.compilation import kernel
from cqreg.core.types import Floats, Ints
from cqreg.solver.simplex import FREE, factor, interpolate
from cqreg.solver.vectors import assign, combine


@kernel
def _loss(y: Floats, limits: Floats, weights: Floats, level: float, fit: Floats) -> float:
    total = 0.0
    for i in range(y.size):
        r = y[i] - min(max(fit[i], limits[0, i]), limits[1, i])
        total += weights[i] * r * (level - (r < 0))
    return total


@kernel
def _lowest_on_line(
    y: Floats,
    limits: Floats,
    weights: Floats,
    level: float,
    fit: Floats,
    lift: Floats,
    least: float,
) -> tuple[int, float]:
    """The row interpolated at the lowest point of fit + t * lift, and the change in loss."""
    n = y.size
    steps, bends, rows = np.zeros(3 * n), np.zeros(3 * n), np.zeros(3 * n, np.int64)
    count, slope = 0, 0.0
    for i in range(n):
        if abs(lift[i]) <= least or weights[i] == 0:
            continue
        mass = weights[i] * abs(lift[i])
        falls, rises = level * (y[i] > limits[0, i]), (1.0 - level) * (y[i] < limits[1, i])
        if np.isinf(limits[0 if lift[i] > 0 else 1, i]):
            slope -= mass * (falls if lift[i] > 0 else rises)
        for kink in range(3):
            place = y[i] if kink == 2 else limits[kink, i]
            bend = falls + rises if kink == 2 else -falls if kink == 0 else -rises
            if bend != 0.0 and not np.isinf(place):
                steps[count], bends[count] = (place - fit[i]) / lift[i], mass * bend
                rows[count] = i if kink == 2 else FREE
                slope += bends[count] * (steps[count] <= 0)
                count += 1
    order = np.argsort(steps[:count])
    behind = 0
    while behind < count and steps[order[behind]] <= 0:
        behind += 1
    # Summing outwards from t = 0 keeps far kinks from blurring the near ones.
    best, lowest = FREE, np.inf
    for way in (1, -1):
        at, change, t, gradient = behind - (way < 0), 0.0, 0.0, slope
        while 0 <= at < count:
            kink = order[at]
            change += gradient * (steps[kink] - t)
            t, gradient, at = steps[kink], gradient + way * bends[kink], at + way
            if rows[kink] != FREE and change < lowest:
                best, lowest = rows[kink], change
    return best, lowest


@kernel
def improve(
    columns: Floats,
    y: Floats,
    limits: Floats,
    weights: Floats,
    level: float,
    size: Floats,
    beta: Floats,
    basis: Ints,
    exhaustive: bool,
) -> None:
    """Move `beta` to the lowest point of a line, for as long as some line has a lower one.

    The lines are the edges of the current vertex or, if `exhaustive`, all that interpolate
    p - 1 rows, which ends at the global minimum.
    """
    p, n = columns.shape
    fit, lift, trial, edges = np.zeros(n), np.zeros(n), np.zeros(p), np.zeros((p, p))
    chosen, slots = np.zeros(p, np.int64), np.zeros(p, np.int64)
    combine(columns, beta, fit)
    lowest = _loss(y, limits, weights, level, fit)
    for j in range(p):
        chosen[j] = j if j < p - 1 else FREE
    released, fruitless = 0, 0
    while fruitless < p:
        if not exhaustive:
            released, fruitless = (released + 1) % p, fruitless + 1
            for j in range(p):
                chosen[j] = basis[j] if j != released else FREE
        factor(columns, size, chosen, slots, edges)
        assign(trial, beta)
        interpolate(columns, y, slots, edges, trial)
        for slot in range(p):
            if slots[slot] != FREE:
                continue
            least = 0.0
            for k in range(p):
                least += 1e-9 * size[k] * abs(edges[slot, k])
            combine(columns, trial, fit)
            combine(columns, edges[slot], lift)
            row, change = _lowest_on_line(y, limits, weights, level, fit, lift, least)
            if row != FREE and _loss(y, limits, weights, level, fit) + change < lowest * (
                1 - 1e-11
            ):
                for k in range(p):
                    trial[k] += edges[slot, k] * (y[row] - fit[row]) / lift[row]
                combine(columns, trial, fit)
                reached = _loss(y, limits, weights, level, fit)
                if reached < lowest * (1 - 1e-11):
                    lowest, slots[slot], fruitless, released = reached, row, 0, slot
                    for k in range(p):
                        beta[k], basis[k] = trial[k], slots[k]
                    break
        if exhaustive:
            j = p - 2
            while j >= 0 and chosen[j] == n - (p - 1) + j:
                j -= 1
            if j < 0:
                return
            chosen[j] += 1
            for k in range(j + 1, p - 1):
                chosen[k] = chosen[k - 1] + 1
