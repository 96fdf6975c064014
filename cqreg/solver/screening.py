"""Exact solutions of tall problems from the rows nearest the start (Portnoy and Koenker 1997).

The far rows above the fit are merged into one row, and so are those below. That can only
lower the objective, so if every far row is still on its side afterwards, the answer solves
the full problem.
"""

import numpy as np

from cqreg.core.compilation import inner, kernel
from cqreg.core.types import Floats, Ints
from cqreg.solver.simplex import DEFICIENT, FREE, Programme, simplex
from cqreg.solver.vectors import assign, combine, dot

#: With fewer rows than this, the simplex takes them all.
_FEWEST_ROWS = 800
#: The sample that sets a radius has about this many values within it.
_SAMPLED_WITHIN = 64
#: Keeps a divisor, or the argument of a logarithm, above zero.
_TINY = 1e-300


@kernel
def radius_holding(distance: Floats, count: float) -> float:
    """A radius within which about `count` of the |distance| values lie, from a sample."""
    if count >= distance.size:
        return np.inf
    stride = max(1, int(count / _SAMPLED_WITHIN))
    # A histogram of logarithms stands in for a sort, which numba compiles slowly.
    # It has four bins to a doubling, and a distance of 1 lies in the middle.
    bins = np.zeros(1024, np.int64)
    for i in range(0, distance.size, stride):
        position = 512.0 + 4.0 * np.log2(abs(distance[i]) + _TINY)
        bins[int(min(max(position, 0.0), 1023.0))] += 1
    for at in range(1023):
        count -= stride * bins[at]
        if count <= 0:
            return 2.0 ** ((at - 511) / 4.0)
    return np.inf


@inner
def _merged(programme: Programme, far: np.ndarray, near: Ints) -> Programme:
    """The `near` rows, then one row for those far above and one for those far below."""
    columns, y, above, below, linear_term, scales = programme
    p, n = columns.shape
    m = near.size
    part = Programme(
        np.empty((p, m + 2)), np.empty(m + 2), np.zeros(m + 2), np.zeros(m + 2), linear_term, scales
    )
    for k in range(p):
        for at in range(m):
            part.columns[k, at] = columns[k, near[at]]
    for at in range(m):
        i = near[at]
        part.response[at] = y[i]
        part.above[at] = above[i]
        part.below[at] = below[i]
    mass = np.empty(n)
    for at in range(m, m + 2):
        if at == m:
            side = 1
            cost = above
            merged = part.above
        else:
            side = -1
            cost = below
            merged = part.below
        total = _TINY
        for i in range(n):
            mass[i] = cost[i] * (far[i] == side)
            total += mass[i]
        for k in range(p):
            part.columns[k, at] = dot(columns[k], mass) / total
        part.response[at] = dot(y, mass) / total
        merged[at] = total - _TINY
    return part


@inner
def solve(programme: Programme, beta: Floats, basis: Ints, residual: Floats) -> int:
    """`simplex`, with the same arguments and answer, but faster on tall problems."""
    columns, y, above, below, _, _ = programme
    p, n = columns.shape
    wanted = 4.0 * np.sqrt(n * p)
    if n < _FEWEST_ROWS or 3 * wanted > n:
        return simplex(programme, beta, basis, residual)

    far = np.zeros(n, np.int8)  # +1 above, -1 below, 0 in the working set
    distance = np.zeros(n)
    trial = np.zeros(p)
    trial_basis = np.zeros(p, np.int64)
    rescreen = True
    while 3 * wanted <= n:
        if rescreen:
            assign(trial, beta)
            combine(columns, beta, residual)
            for i in range(n):
                residual[i] = y[i] - residual[i]
                distance[i] = residual[i] if above[i] + below[i] > 0 else np.inf
            radius = radius_holding(distance, wanted)
            for i in range(n):
                far[i] = (distance[i] > radius) - (distance[i] < -radius)
            for j in range(p):
                trial_basis[j] = basis[j]
        for row in trial_basis:
            if row != FREE:
                far[row] = 0
        m = 0
        for i in range(n):
            m += far[i] == 0
        near = np.zeros(m, np.int64)
        m = 0
        for i in range(n):
            if far[i] == 0:
                near[m] = i
                m += 1

        for at in range(m):
            for j in range(p):
                if trial_basis[j] == near[at]:
                    trial_basis[j] = at
        status = simplex(_merged(programme, far, near), trial, trial_basis, np.empty(m + 2))
        for j in range(p):
            trial_basis[j] = near[trial_basis[j]] if 0 <= trial_basis[j] < m else FREE
        wrong_side = n
        if status <= DEFICIENT:
            combine(columns, trial, residual)
            wrong_side = 0
            for i in range(n):
                residual[i] = y[i] - residual[i]
                if far[i] * residual[i] < 0 and above[i] + below[i] > 0:
                    far[i] = 0
                    wrong_side += 1
            if wrong_side == 0 and status != DEFICIENT:
                for j in range(p):
                    beta[j] = trial[j]
                    basis[j] = trial_basis[j]
                return status
        # A few rows on the wrong side join the working set. Many mean that it was too small.
        rescreen = wrong_side == 0 or wrong_side > m
        wanted *= 4.0 if rescreen else 1.2
    return simplex(programme, beta, basis, residual)
