"""Portnoy's path on a large design: a few long steps of the smoothed loss.

Levels below the one that is asked for only date the censorings, which needs no exact fit.
"""

from collections.abc import Callable

import numpy as np

from cqreg.core.linalg import weighted_quantile
from cqreg.core.sample import Sample
from cqreg.core.types import Floats
from cqreg.solver.losses import Loss
from cqreg.solver.smoothed import smoothed_minimum, usual_share

#: Even steps in the arcsine of the level, on which a share's standard error is constant.
_LEVELS = np.sin(np.linspace(0, np.pi / 2, 49)[1:-1]) ** 2
#: From this many rows times columns squared, the exact path takes over a second.
_LARGE = 2e7
#: Under heavier censoring, or with fewer events to a column, the fit turns on exactly where the
#: noisy first steps date the censorings. Real cohorts then differed by a standard error or more.
_MOST_CENSORED = 0.5
_EVENTS_PER_COLUMN = 40
#: Smoothing dates a censoring that is tied with events half a tie too early. That may move the
#: level by at most this many of its standard errors.
_TIES = 0.1


def serves(sample: Sample, columns: int) -> bool:
    """Whether the smoothed path is quicker than the exact one, and as good."""
    if len(sample) * columns**2 < _LARGE or sample.entry is not None:
        return False
    rows = len(sample.distinct)
    shares = sample.weights / sample.weights.sum()
    censored = shares @ ~sample.event
    times = np.unique(sample.response, return_inverse=True)[1]
    tied = np.bincount(times, shares * sample.event) @ np.bincount(times, shares * ~sample.event)
    return bool(
        sample.competing is None
        and rows * columns**2 >= _LARGE
        and censored <= _MOST_CENSORED
        and rows * (1 - censored) >= _EVENTS_PER_COLUMN * columns
        and tied * np.sqrt(rows) < _TIES
    )


def levels(sample: Sample, columns: int) -> Floats:
    """The levels of the path. They start where the fit is more than a plane under all the rows."""
    return _LEVELS[_LEVELS * len(sample.distinct) > columns / 4]


def start(sample: Sample, columns: Floats, level: float) -> Floats:
    """The least-squares fit, moved down until the level's share of events lies below it."""
    shares = sample.weights / sample.weights.sum()
    constant = columns @ shares
    centre = shares @ sample.response
    slopes = columns @ (shares * (sample.response - centre))
    residuals = sample.response - slopes @ columns
    weights = sample.weights * sample.event
    share = min(level * sample.weights.sum() / weights.sum(), 0.5)
    return slopes + constant * weighted_quantile(residuals, weights, [share])[0]


def near_share(sample: Sample, columns: int, level: float, followed: float) -> float:
    """The share of the weight within one bandwidth of the fit.

    `followed` is the share of the rows that would be seen if their time came at the fit.
    """
    rows = len(sample.distinct)
    return max(usual_share(columns, rows, level) * followed / 2, columns / rows)


def trace(
    sample: Sample,
    columns: Floats,
    loss_at: Callable[[float, float], Loss],
    weights: Floats,
    grid: Floats,
    first: Floats,
    reached: Floats,
    betas: Floats,
) -> int:
    """Fill `betas` and `reached`, which `loss_at(level, date)` reads. Returns the count of steps.

    A step dates the censorings that it reaches at its start, which keeps it bounded. Afterwards
    each is dated where the fit passed it.
    """
    previous_level = 0.0
    previous_beta = first
    previous_residuals = np.full(len(weights), np.nan)
    rate = np.zeros(len(first))
    for step, level in enumerate(grid):
        at_risk = np.average(~(previous_residuals < 0), weights=weights)
        near = near_share(sample, len(first), level, at_risk / (1 - previous_level))
        costs = loss_at(level, previous_level).costs
        stride = np.arcsin(np.sqrt(level)) - np.arcsin(np.sqrt(previous_level))
        beta = previous_beta + stride * rate
        # The first start is far off, so its bandwidth must be found again.
        for _ in range(1 if step else 3):
            beta = smoothed_minimum(columns, costs, weights, beta, near)
        residuals = sample.response - beta @ columns
        if not (sample.event & (residuals > 0) & (weights > 0)).any():
            return step
        passed = np.flatnonzero((residuals <= 0) & (reached == 1))
        before = previous_residuals[passed]
        share_of_step = before / (before - residuals[passed]) if step else 0.5
        reached[passed] = previous_level + share_of_step * (level - previous_level)
        if step:
            # Noise does not persist from one step to the next, so the guess follows a mean rate.
            rate += ((beta - previous_beta) / stride - rate) / min(step, 2)
        previous_level = level
        previous_beta = betas[step] = beta
        previous_residuals = residuals
    return len(grid)
