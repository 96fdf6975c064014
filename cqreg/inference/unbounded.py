"""Replicates that ran past follow-up.

Such a replicate has no value, only a place: beyond all others. Dropping it would shrink the
errors. It is put where the normal distribution of the other draws would have a draw of its rank.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from cqreg.core.estimates import Curves, Estimate
from cqreg.core.types import Floats
from cqreg.inference.draws import winsorised

#: Directions that agree to this many decimals are the same.
_DECIMALS = 6


def beyond_all(others: Floats, count: int) -> Floats:
    """`count` ascending values past all but the wild `others`, along their normal quantile plot."""
    if len(others) < 2:
        return np.full(count, np.nan)
    total = len(others) + count
    ordered = np.sort(winsorised(others))
    scores = ndtri((np.arange(total) + 0.5) / total)
    known = scores[: len(others)] - scores[: len(others)].mean()
    slope = known @ ordered / (known @ known)
    return ordered[-1] + slope * (scores[len(others) :] - scores[len(others) - 1])


def _completed_curves(draws: Floats) -> Floats:
    flat = draws.reshape(len(draws), -1).copy()
    for at in np.flatnonzero(np.isinf(flat).any(axis=0)):
        values = flat[:, at]
        values[np.isinf(values)] = beyond_all(
            values[np.isfinite(values)], int(np.isinf(values).sum())
        )
    return flat.reshape(draws.shape)


def _shifts(estimate: Estimate, draws: Estimate, linear: Floats, weights: Floats) -> Floats:
    """How far each replicate's coefficients must still go, in the direction of its overrun."""
    shifts = np.zeros(draws.params.shape)
    rays = np.nan_to_num(draws.unbounded_direction)
    past = np.flatnonzero(rays.any(axis=1))
    lifts = rays[past] * np.abs(linear).max(axis=1)
    patterns = np.round(lifts / np.abs(lifts).max(axis=1, keepdims=True), _DECIMALS)
    same = np.unique(patterns, axis=0, return_inverse=True)[1].ravel()
    for rows in (past[same == pattern] for pattern in range(same.max() + 1)):
        ray = rays[rows[0]]
        lift = ray @ linear
        # For a group, this reads the mean fit of its rows off the coefficients.
        reader = linear @ (weights * lift) / (weights @ lift**2)
        heights = (draws.params - estimate.params) @ reader
        beyond = rays @ reader > 0.5
        beyond[rows] = True
        places = np.full(len(heights), np.nan)
        places[beyond] = beyond_all(heights[~beyond & ~np.isnan(heights)], int(beyond.sum()))
        shifts[rows] = np.fmax(places[rows] - heights[rows], 0.0)[:, None] * ray
    return shifts


def completed(estimate: Estimate, draws: Estimate, linear: Floats, weights: Floats) -> Estimate:
    """The draws, with a finite value for each that ran past follow-up."""
    curves = tuple(
        Curves(
            _completed_curves(block.value),
            _completed_curves(block.debiased),
            block.slope,
            _completed_curves(block.tested),
        )
        for block in draws.curves
    )
    shifts: Floats | float = 0.0
    if np.nan_to_num(draws.unbounded_direction).any():
        shifts = _shifts(estimate, draws, linear, weights)
    return replace(
        draws,
        params=draws.params + shifts,
        debiased_params=draws.debiased_params + shifts,
        curves=curves,
    )
