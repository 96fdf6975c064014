"""The papers' iterative solvers. They take the simplex's arguments and come close to its answer."""

from collections.abc import Callable

import numpy as np

from cqreg.core.types import Floats, Ints
from cqreg.solver.simplex import DEFICIENT, OPTIMAL, STALLED, UNBOUNDED, Programme

_ITERATIONS = 5000
#: Residuals that grow to this multiple of their first size mean that the loss is unbounded.
_RUNAWAY = 1e4
#: So does a linear term that lies this far outside the span of the rows, relative to the costs.
_OUTSIDE_SPAN = 1e-8
#: Relative singular values below this are rounding.
_RCOND = 1e-14
#: The floor shrinks once a step is below this share of it, or this share of the response's spread.
_SETTLED = 0.01
_SHORTEST_STEP = 1e-7
#: As shares of that spread: the floor at which to stop, and one that will do when iterations end.
_FINAL_FLOOR = 1e-6
_ACCEPTABLE_FLOOR = 1e-3

#: From the row costs, the residuals and a floor: each row's curvature and linear term.
Surrogate = Callable[[Floats, Floats, Floats, float], tuple[Floats, Floats]]


def _majoriser(
    above: Floats, below: Floats, residual: Floats, floor: float
) -> tuple[Floats, Floats]:
    return (above + below) / (2 * (floor + np.abs(residual))), (above - below) / 2


def _reweighter(
    above: Floats, below: Floats, residual: Floats, floor: float
) -> tuple[Floats, Floats]:
    # A row that is free on one side would have no weight there. The share that is added
    # to both sides is taken back as a linear term, so the minimiser does not change.
    cost = np.where(residual > 0, above, below)
    added = np.where(np.minimum(above, below) > 0, 0.0, (above + below) / 2 - cost)
    return (cost + added) / (floor + np.abs(residual)), -np.sign(residual) * added


def _iterate(surrogate: Surrogate, programme: Programme, beta: Floats, residual: Floats) -> int:
    """Minimise weighted squares repeatedly, shrinking the floor under |r| as the fit settles."""
    columns, y, above, below, linear_term, scales = programme
    size = np.where(scales.size > 0, scales.size, 1.0)
    scaled = columns / size[:, None]
    used = above + below > 0
    if not used.any():
        return UNBOUNDED if linear_term.any() else DEFICIENT
    spread = np.abs(y[used] - np.median(y[used])).mean() or 1.0
    floor = spread
    residual[:] = y - beta @ columns
    largest_residual = _RUNAWAY * (spread + np.abs(residual[used]).max())
    rank = np.linalg.matrix_rank(scaled[:, used])
    unreachable = (
        linear_term / size
        - scaled[:, used] @ np.linalg.lstsq(scaled[:, used], linear_term / size, None)[0]
    )
    if np.abs(unreachable).max() > _OUTSIDE_SPAN * (above + below).sum():
        return UNBOUNDED
    for _ in range(_ITERATIONS):
        curvature, row_terms = surrogate(above, below, residual, floor)
        score = scaled @ (curvature * residual + row_terms) - linear_term / size
        step = np.linalg.lstsq((scaled * curvature) @ scaled.T, score, rcond=_RCOND)[0]
        beta += step / size
        residual[:] = y - beta @ columns
        if np.abs(residual[used]).max() > largest_residual:
            return UNBOUNDED
        if np.abs(step).max() < max(_SETTLED * floor, _SHORTEST_STEP * spread):
            if floor < _FINAL_FLOOR * spread:
                return OPTIMAL if rank == len(beta) else DEFICIENT
            floor /= 4
    return STALLED if floor > _ACCEPTABLE_FLOOR * spread else OPTIMAL


def mm(programme: Programme, beta: Floats, basis: Ints, residual: Floats) -> int:
    """Hunter and Lange's (2000) majorise-minimise algorithm."""
    return _iterate(_majoriser, programme, beta, residual)


def irls(programme: Programme, beta: Floats, basis: Ints, residual: Floats) -> int:
    """Iteratively reweighted least squares, as in Gannoun, Saracco and Yu (2007, section 3.1)."""
    return _iterate(_reweighter, programme, beta, residual)
