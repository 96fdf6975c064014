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

#: A row whose fit moves along a line by less than this, relatively, cannot be interpolated on it.
_PIVOT = 1e-9
#: A relative fall in the loss below this counts as rounding.
_LEAST_GAIN = 1e-11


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
    """Powell's loss: the weighted check loss of the fit, clipped to the limits."""
    total = 0.0
    for i in range(y.size):
        residual = y[i] - min(max(fit[i], limits[0, i]), limits[1, i])
        total += weights[i] * residual * (level - (residual < 0))
    return total


@inner
def _lowest_on_line(
    y: Floats,
    limits: Floats,
    weights: Floats,
    level: float,
    fit: Floats,
    lift: Floats,
    least_pivot: float,
) -> tuple[int, float]:
    """The row interpolated at the lowest point of fit + t * lift, and the change in loss."""
    n = y.size
    steps = np.zeros(3 * n)
    bends = np.zeros(3 * n)
    rows = np.zeros(3 * n, np.int64)
    count = 0
    slope = 0.0
    for i in range(n):
        if abs(lift[i]) <= least_pivot or weights[i] == 0:
            continue
        mass = weights[i] * abs(lift[i])
        falls = level * (y[i] > limits[0, i])
        rises = (1.0 - level) * (y[i] < limits[1, i])
        if np.isinf(limits[0 if lift[i] > 0 else 1, i]):
            slope -= mass * (falls if lift[i] > 0 else rises)
        for kink in range(3):
            # The loss bends at the lower limit, at the upper limit and at the response.
            if kink == 0:
                place = limits[0, i]
                bend = -falls
            elif kink == 1:
                place = limits[1, i]
                bend = -rises
            else:
                place = y[i]
                bend = falls + rises
            if bend != 0.0 and not np.isinf(place):
                steps[count] = (place - fit[i]) / lift[i]
                bends[count] = mass * bend
                rows[count] = i if kink == 2 else FREE
                slope += bends[count] * (steps[count] <= 0)
                count += 1
    order = np.argsort(steps[:count])
    behind = 0
    while behind < count and steps[order[behind]] <= 0:
        behind += 1
    # Summing outwards from t = 0 keeps far kinks from blurring the near ones.
    best = FREE
    lowest = np.inf
    for direction in (1, -1):
        at = behind - (direction < 0)
        change = 0.0
        t = 0.0
        gradient = slope
        while 0 <= at < count:
            kink = order[at]
            change += gradient * (steps[kink] - t)
            t = steps[kink]
            gradient = gradient + direction * bends[kink]
            at = at + direction
            if rows[kink] != FREE and change < lowest:
                best = rows[kink]
                lowest = change
    return best, lowest


@inner
def _step(
    powell: PowellRows, beta: Floats, edge: Floats, lowest: float, to: Floats
) -> tuple[int, float]:
    """The row at the lowest point `to` of a line through `beta`, and the loss there.

    The row is FREE unless that loss is below `lowest`.
    """
    columns, y, limits, weights, level, size = powell
    fit = np.zeros(y.size)
    lift = np.zeros(y.size)
    least_pivot = 0.0
    for k in range(beta.size):
        least_pivot += _PIVOT * size[k] * abs(edge[k])
    combine(columns, beta, fit)
    combine(columns, edge, lift)
    row, change = _lowest_on_line(y, limits, weights, level, fit, lift, least_pivot)
    if row == FREE or _loss(y, limits, weights, level, fit) + change >= lowest * (1 - _LEAST_GAIN):
        return FREE, lowest
    for k in range(beta.size):
        to[k] = beta[k] + edge[k] * (y[row] - fit[row]) / lift[row]
    combine(columns, to, fit)
    new_loss = _loss(y, limits, weights, level, fit)
    if new_loss < lowest * (1 - _LEAST_GAIN):
        return row, new_loss
    return FREE, lowest


@kernel
def along_edges(powell: PowellRows, lowest: float, beta: Floats, basis: Ints) -> None:
    """Move `beta` to the lowest point of an edge, for as long as some edge has a lower one."""
    p = beta.size
    slot = 0
    fruitless = 0
    trial = np.zeros(p)
    edges = np.zeros((p, p))
    factor(powell.columns, powell.size, basis.copy(), basis, edges)
    while fruitless < p:
        slot = (slot + 1) % p
        fruitless = fruitless + 1
        row, lowest = _step(powell, beta, edges[slot], lowest, trial)
        if row != FREE:
            assign(beta, trial)
            exchange(powell.columns, edges, slot, row)
            basis[slot] = row
            fruitless = 0


@kernel
def along_all_lines(powell: PowellRows, lowest: float, beta: Floats, basis: Ints) -> None:
    """Move `beta` to the global minimum, by every line that interpolates p - 1 rows."""
    p, n = powell.columns.shape
    through = np.zeros(p)
    trial = np.zeros(p)
    edges = np.zeros((p, p))
    chosen = np.zeros(p, np.int64)
    slots = np.zeros(p, np.int64)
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
                        beta[k] = trial[k]
                        basis[k] = slots[k]
                    break
        j = p - 2
        while j >= 0 and chosen[j] == n - (p - 1) + j:
            j -= 1
        if j < 0:
            return
        chosen[j] += 1
        for k in range(j + 1, p - 1):
            chosen[k] = chosen[k - 1] + 1
