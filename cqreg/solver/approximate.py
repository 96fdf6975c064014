"""The papers' iterative solvers. They take the simplex's arguments and come close to its answer."""

from collections.abc import Callable

import numpy as np

from cqreg.core.types import Floats, Ints
from cqreg.solver.simplex import DEFICIENT, OPTIMAL, STALLED, UNBOUNDED, Programme

_ITERATIONS = 5000

#: From the row costs, the residuals and a floor: each row's curvature and constant pull.
Surrogate = Callable[[Floats, Floats, Floats, float], tuple[Floats, Floats]]


def _majoriser(above: Floats, below: Floats, r: Floats, floor: float) -> tuple[Floats, Floats]:
    return (above + below) / (2 * (floor + np.abs(r))), (above - below) / 2


def _reweighter(above: Floats, below: Floats, r: Floats, floor: float) -> tuple[Floats, Floats]:
    # A row that is free on one side would have no weight there. The share that is added
    # to both sides is taken back as a pull, so the minimiser does not change.
    cost = np.where(r > 0, above, below)
    added = np.where(np.minimum(above, below) > 0, 0.0, (above + below) / 2 - cost)
    return (cost + added) / (floor + np.abs(r)), -np.sign(r) * added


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
    horizon = 1e4 * (spread + np.abs(residual[used]).max())
    rank = np.linalg.matrix_rank(scaled[:, used])
    unreachable = (
        linear_term / size
        - scaled[:, used] @ np.linalg.lstsq(scaled[:, used], linear_term / size, None)[0]
    )
    if np.abs(unreachable).max() > 1e-8 * (above + below).sum():
        return UNBOUNDED
    for _ in range(_ITERATIONS):
        curvature, pull = surrogate(above, below, residual, floor)
        score = scaled @ (curvature * residual + pull) - linear_term / size
        step = np.linalg.lstsq((scaled * curvature) @ scaled.T, score, rcond=1e-14)[0]
        beta += step / size
        residual[:] = y - beta @ columns
        if np.abs(residual[used]).max() > horizon:
            return UNBOUNDED
        if np.abs(step).max() < max(0.01 * floor, 1e-7 * spread):
            if floor < 1e-6 * spread:
                return OPTIMAL if rank == len(beta) else DEFICIENT
            floor /= 4
    return STALLED if floor > 1e-3 * spread else OPTIMAL


def mm(programme: Programme, beta: Floats, basis: Ints, residual: Floats) -> int:
    """Hunter and Lange's (2000) majorise-minimise algorithm."""
    return _iterate(_majoriser, programme, beta, residual)


def irls(programme: Programme, beta: Floats, basis: Ints, residual: Floats) -> int:
    """Iteratively reweighted least squares, as in Gannoun, Saracco and Yu (2007, section 3.1)."""
    return _iterate(_reweighter, programme, beta, residual)
