"""The minimum of a convex loss smoothed by a normal kernel (He, Pan, Tan and Zhou 2022).

On a large design it takes a few dense products, and lies a small part of a standard error from
the exact minimum. So it serves as the simplex's start, and where only a rough fit is needed.
"""

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import minimize
from scipy.special import ndtr

from cqreg.core.distributions import normal_density
from cqreg.core.types import Floats, Ints
from cqreg.solver.losses import Costs

#: From this many rows times columns squared, smoothing is quicker than pivoting.
LARGE = 1e7
#: Beyond this many bandwidths from the fit, a row's loss is straight.
_KERNEL_REACH = 5.0
#: A faint penalty towards the start, as a share of the mean curvature, keeps the minimum finite.
_DAMPING = 0.005
#: The search ends within about this share of a standard error, or after this many steps.
_PRECISION = 0.1
_MOST_STEPS = 25
#: The least bandwidth, as a share of the mean absolute residual, for when many rows tie at the fit.
_NARROWEST = 1e-4
#: The search looks at the rows within this many bandwidths, if they are under this share of all.
#: It is repeated on all rows if more of the others cross than the fit can interpolate.
_SCREEN = 12
_WORTH_SCREENING = 0.25
#: Keeps a scale, and its square, above zero.
_TINY = 1e-150


def bandwidth(residuals: Floats, masses: Floats, near: float) -> float:
    """The distance from the fit within which the rows' masses add up to about `near`."""
    rows = np.flatnonzero(masses)
    distances = np.abs(residuals[rows])
    # Only the nearest rows need sorting.
    count = min(int(8 * near / masses[rows].mean()) + 1, len(rows) - 1)
    nearest = np.argpartition(distances, count)[: count + 1]
    nearest = nearest[np.argsort(distances[nearest])]
    place = min(int(np.searchsorted(np.cumsum(masses[rows[nearest]]), near)), count)
    return float(max(distances[nearest[place]], _NARROWEST * distances.mean(), _TINY))


def smoothed_minimum(
    columns: Floats, costs: Costs, weights: Floats, start: Floats, near: float
) -> Floats:
    """The coefficients of orthonormal columns. The kernel holds the share `near` of the weight."""
    weights = weights / weights.sum()
    kink_sizes = weights * (costs.above + costs.below)
    slopes_above = weights * (costs.linear_term + costs.above)
    first_residuals = costs.response - start @ columns
    width = bandwidth(first_residuals, kink_sizes, near)

    # A flat window twice as wide gives a steadier Hessian, which only guides the search.
    window = np.flatnonzero((np.abs(first_residuals) <= 2 * width) & (kink_sizes > 0))
    part = columns.take(window, axis=1) * np.sqrt(kink_sizes[window] / (4 * width))
    hessian = part @ part.T
    curvature = np.trace(hessian) / len(start)
    root = cholesky(hessian + 10 * _DAMPING * curvature * np.eye(len(start)))
    first_scores = slopes_above - kink_sizes * (first_residuals < 0)
    unit = np.sqrt(first_scores @ first_scores / curvature) + _TINY

    def move(steps: Floats) -> Floats:
        """The change in the coefficients, from steps in standard errors."""
        return unit * solve_triangular(root, steps, check_finite=False)

    def minimum_on(rows: Ints | slice) -> Floats:
        """The best change, if the other rows stay on their side of the fit."""
        near_columns = columns[:, rows]
        near_residuals = first_residuals[rows]
        near_slopes = slopes_above[rows]
        near_kinks = kink_sizes[rows]
        far_gradient: Floats = np.zeros(len(start))
        if len(near_residuals) < len(weights):
            far_gradient = near_columns @ first_scores[rows] - columns @ first_scores

        def loss_and_gradient(steps: Floats) -> tuple[float, Floats]:
            change = move(steps)
            residuals = near_residuals - change @ near_columns
            scores = near_slopes - near_kinks * (residuals < 0)
            loss = scores @ residuals + (far_gradient + _DAMPING * curvature * change / 2) @ change
            close = np.flatnonzero(np.abs(residuals) < _KERNEL_REACH * width)
            distances = np.abs(residuals[close]) / width
            tails = ndtr(-distances)
            loss += width * near_kinks[close] @ (normal_density(distances) - distances * tails)
            scores[close] -= np.where(residuals[close] < 0, -1, 1) * near_kinks[close] * tails
            gradient = far_gradient + _DAMPING * curvature * change - near_columns @ scores
            return loss / unit**2, solve_triangular(root, gradient, "T", check_finite=False) / unit

        options = {"gtol": _PRECISION, "ftol": 0, "maxiter": _MOST_STEPS}
        result = minimize(
            loss_and_gradient, np.zeros(len(start)), jac=True, method="L-BFGS-B", options=options
        )
        return move(result.x)

    is_near = np.abs(first_residuals) < _SCREEN * width
    if is_near.mean() < _WORTH_SCREENING:
        change = minimum_on(np.flatnonzero(is_near))
        has_crossed = (first_residuals < 0) != (first_residuals < change @ columns)
        if (has_crossed & ~is_near).sum() <= len(start):
            return start + change
    return start + minimum_on(slice(None))


def smoothed_start(columns: Floats, costs: Costs, weights: Floats) -> Floats:
    """A start for the simplex. From least squares, the bandwidth narrows in three rounds."""
    beta = columns @ (weights * costs.response) / weights.sum()
    narrowest = usual_share(len(columns), len(weights), 0.25)
    for near in (0.5, 2 * narrowest, narrowest):
        beta = smoothed_minimum(columns, costs, weights, beta, near)
    return beta


def usual_share(columns: int, rows: float, level: float) -> float:
    """The share of the rows within one bandwidth of the fit. It narrows towards the tails."""
    return float(0.4 * (columns / rows) ** 0.4 * np.sqrt(4 * level * (1 - level)))
