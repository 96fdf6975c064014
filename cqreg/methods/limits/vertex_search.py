"""Exact searches over the vertices of Powell's loss.

The loss is piecewise linear, so along any line its lowest point can be found by sorting the
kinks. Its global minimum interpolates p rows, and so lies on a line that interpolates p - 1.
"""

from typing import NamedTuple

import numpy as np

from cqreg.core.compilation import inner, kernel
from cqreg.core.types import Floats, Ints
from cqreg.solver.simplex import FREE, exchange, factor, interpolate
from cqreg.solver.vectors import assign, combine


class PowellRows(NamedTuple):
    columns: Floats
    response: Floats
    limits: Floats
    weights: Floats
    level: float
    #: The size of each column.
    size: Floats


@inner
def _loss(y: Floats, limits: Floats, weights: Floats, level: float, fit: Floats) -> float:
    total = 0.0
    for i in range(y.size):
        r = y[i] - min(max(fit[i], limits[0, i]), limits[1, i])
        total += weights[i] * r * (level - (r < 0))
    return total


@inner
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


@inner
def _step(
    powell: PowellRows, beta: Floats, edge: Floats, lowest: float, to: Floats
) -> tuple[int, float]:
    """The row at the lowest point `to` of a line through `beta`, and the loss there.

    The row is FREE unless that loss is below `lowest`.
    """
    columns, y, limits, weights, level, size = powell
    fit, lift, least = np.zeros(y.size), np.zeros(y.size), 0.0
    for k in range(beta.size):
        least += 1e-9 * size[k] * abs(edge[k])
    combine(columns, beta, fit)
    combine(columns, edge, lift)
    row, change = _lowest_on_line(y, limits, weights, level, fit, lift, least)
    if row == FREE or _loss(y, limits, weights, level, fit) + change >= lowest * (1 - 1e-11):
        return FREE, lowest
    for k in range(beta.size):
        to[k] = beta[k] + edge[k] * (y[row] - fit[row]) / lift[row]
    combine(columns, to, fit)
    reached = _loss(y, limits, weights, level, fit)
    return (row, reached) if reached < lowest * (1 - 1e-11) else (FREE, lowest)


@kernel
def along_edges(powell: PowellRows, lowest: float, beta: Floats, basis: Ints) -> None:
    """Move `beta` to the lowest point of an edge, for as long as some edge has a lower one."""
    p, slot, fruitless = beta.size, 0, 0
    trial, edges = np.zeros(p), np.zeros((p, p))
    factor(powell.columns, powell.size, basis.copy(), basis, edges)
    while fruitless < p:
        slot, fruitless = (slot + 1) % p, fruitless + 1
        row, lowest = _step(powell, beta, edges[slot], lowest, trial)
        if row != FREE:
            assign(beta, trial)
            exchange(powell.columns, edges, slot, row)
            basis[slot], fruitless = row, 0


@kernel
def along_all_lines(powell: PowellRows, lowest: float, beta: Floats, basis: Ints) -> None:
    """Move `beta` to the global minimum, by every line that interpolates p - 1 rows."""
    p, n = powell.columns.shape
    through, trial, edges = np.zeros(p), np.zeros(p), np.zeros((p, p))
    chosen, slots = np.zeros(p, np.int64), np.zeros(p, np.int64)
    for j in range(p):
        chosen[j] = j if j < p - 1 else FREE
    while True:
        factor(powell.columns, powell.size, chosen, slots, edges)
        assign(through, beta)
        interpolate(powell.columns, powell.response, slots, edges, through)
        for slot in range(p):
            if slots[slot] == FREE:
                slots[slot], lowest = _step(powell, through, edges[slot], lowest, trial)
                if slots[slot] != FREE:
                    for k in range(p):
                        beta[k], basis[k] = trial[k], slots[k]
                    break
        j = p - 2
        while j >= 0 and chosen[j] == n - (p - 1) + j:
            j -= 1
        if j < 0:
            return
        chosen[j] += 1
        for k in range(j + 1, p - 1):
            chosen[k] = chosen[k - 1] + 1
