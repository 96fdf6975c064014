"""Portnoy's path on a large design: a few long steps of the smoothed loss.

Levels below the one that is asked for only date the censorings, which needs no exact fit.
"""

from collections.abc import Callable

import numpy as np

from cqreg.core.linalg import weighted_quantile
from cqreg.core.sample import Sample
from cqreg.core.types import Bools, Floats, Ints
from cqreg.solver.losses import Loss
from cqreg.solver.smoothed import smoothed_minimum, usual_share

#: Even steps in the arcsine of the level, on which a share's standard error is constant.
_LEVELS = np.sin(np.linspace(0, np.pi / 2, 49)[1:-1]) ** 2
#: From this many rows times columns squared, the exact path takes over a second.
_LARGE = 2e7
#: With fewer events to a column, the fit turns on exactly where the noisy first steps date the
#: censorings. Real cohorts then differed by a standard error or more.
_EVENTS_PER_COLUMN = 40
#: Neither fit is nearer the truth, so fewer will do where the exact path takes several seconds.
_VERY_LARGE = 1e8
_FEWEST_EVENTS_PER_COLUMN = 20
#: Smoothing dates a censoring that is tied with events half a tie too early, if the fit sits on
#: that tie. That may move the level by at most this many of its standard errors.
_TIES = 0.1


def _sits_on_ties(sample: Sample, columns: Floats) -> bool:
    """Whether censorings are tied with events, and the covariates do not spread the fits apart."""
    shares = sample.weights / sample.weights.sum()
    values, times = np.unique(sample.response, return_inverse=True)
    events = np.bincount(times, shares * sample.event)
    tied = events @ np.bincount(times, shares * ~sample.event)
    if tied * np.sqrt(len(sample.distinct)) < _TIES:
        return False
    usual_gap = np.average(np.gradient(values), weights=events) if len(values) > 1 else np.inf
    slopes = columns @ (shares * (sample.response - shares @ sample.response))
    return bool(np.linalg.norm(slopes) < usual_gap)


def _is_early(sample: Sample) -> Bools:
    """The rows that are at risk from the beginning, on which the first steps rest."""
    entry = sample.spells.late_entry
    return np.ones(len(sample), bool) if entry is None else entry == -np.inf


def serves(sample: Sample, columns: Floats) -> bool:
    """Whether the smoothed path is quicker than the exact one, and as good."""
    count = len(columns)
    if len(sample) * count**2 < _LARGE or len(sample.distinct) * count**2 < _LARGE:
        return False
    events = len(sample.distinct) * np.average(
        sample.event & _is_early(sample), weights=sample.weights
    )
    is_very_large = len(sample.distinct) * count**2 >= _VERY_LARGE
    needed = _FEWEST_EVENTS_PER_COLUMN if is_very_large else _EVENTS_PER_COLUMN
    return bool(events >= needed * count and not _sits_on_ties(sample, columns))


def levels(sample: Sample, columns: int) -> Floats:
    """The levels of the path. They start where the fit is more than a plane under all the rows."""
    rows = len(sample.distinct) * np.average(_is_early(sample), weights=sample.weights)
    return _LEVELS[_LEVELS * rows > columns / 2]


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
    near = max(usual_share(columns, rows, level) * followed / 2, columns / rows)
    # A kernel that held more than lies below the fit would push it away from the rows for ever.
    return min(near, level * max(followed, columns / rows))


def trace(
    sample: Sample,
    columns: Floats,
    places: tuple[Ints, Floats],
    loss_at: Callable[[float, float], Loss],
    weights: Floats,
    grid: Floats,
    first: Floats,
    reached: Floats,
    betas: Floats,
) -> int:
    """Fill `betas` and `reached`, which `loss_at(level, date)` reads. Returns the count of steps.

    `places` holds the row and the time of each exit, and then of each late entry. A step dates
    the censorings that it reaches at its start, which keeps it bounded. Afterwards each place is
    dated where the fit passed it.
    """
    rows, times = places
    exits = slice(len(sample))
    entries = slice(len(sample), None)
    previous_level = 0.0
    previous_beta = first
    previous_residuals = np.full(len(rows), np.nan)
    rate = np.zeros(len(first))
    for step, level in enumerate(grid):
        is_ahead = ~(previous_residuals < 0)
        at_risk = weights @ is_ahead[exits] - weights[rows[entries]] @ is_ahead[entries]
        followed = at_risk / weights.sum() / (1 - previous_level)
        near = near_share(sample, len(first), level, followed)
        costs = loss_at(level, previous_level).costs
        stride = np.arcsin(np.sqrt(level)) - np.arcsin(np.sqrt(previous_level))
        beta = previous_beta + stride * rate
        # The first start is far off, so its bandwidth must be found again.
        for _ in range(1 if step else 3):
            beta = smoothed_minimum(columns, costs, weights, beta, near)
        residuals = times - (beta @ columns)[rows]
        if not (sample.event & (residuals[exits] > 0) & (weights > 0)).any():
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
