"""Standard errors, bands and tests from a set of draws, in which NaN marks a failure."""

from typing import NamedTuple

import numpy as np

from cqreg.core.rounding import SINGULAR_COVARIANCE, TINY_ROOT
from cqreg.core.types import Floats

#: Draws are winsorised at this many times the distance between their outer deciles. For normal
#: draws that is 3.2 standard deviations.
_WINSOR = 1.25


def deviations(draws: Floats) -> Floats:
    """Draws less their mean. A quantity that failed in most replicates is NaN throughout."""
    known = ~np.isnan(draws)
    count = known.sum(axis=0)
    mean = np.where(known, draws, 0.0).sum(axis=0) / np.maximum(count, 1)
    return draws - np.where(count >= max(2, len(draws) / 2), mean, np.nan)


def standard_error(draws: Floats) -> Floats:
    centred = deviations(draws)
    count = (~np.isnan(centred)).sum(axis=0)
    return np.sqrt(np.nansum(centred**2, axis=0) / np.where(count > 1, count - 1, np.nan))


def covariance(draws: Floats) -> Floats:
    """Of (replicates, quantities), over the replicates in which none failed."""
    complete = draws[~np.isnan(draws).any(axis=1)]
    if len(complete) < max(2, len(draws) / 2):
        return np.full((draws.shape[1],) * 2, np.nan)
    centred = complete - complete.mean(axis=0)
    return centred.T @ centred / (len(complete) - 1)


def ratio(numerator: Floats | float, denominator: Floats) -> Floats:
    """NaN, without a warning, where the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def _row_maxima(values: Floats) -> Floats:
    known = ~np.isnan(values).all(axis=1)
    return np.nanmax(values[known], axis=1) if known.any() else np.empty(0)


def quadratic_form(values: Floats, variance: Floats) -> tuple[Floats, int]:
    """values' inv(variance) values along the last axis, and the rank of the variance."""
    scale = np.sqrt(np.diag(variance))
    if not (scale > 0).all():
        return np.full(values.shape[:-1], np.nan), len(variance)
    spread, axes = np.linalg.eigh(variance / np.outer(scale, scale))
    kept = spread > SINGULAR_COVARIANCE * spread[-1]
    return ((values / scale @ axes[:, kept]) ** 2 / spread[kept]).sum(axis=-1), int(kept.sum())


def resampled_pvalue(statistic: float, null: Floats) -> float:
    null = null[~np.isnan(null)]
    if np.isnan(statistic) or not null.size:
        return np.nan
    return float((1 + (null >= statistic).sum()) / (1 + null.size))


class MaxWald(NamedTuple):
    statistic: float
    pvalue: float
    #: The Wald statistic at each point.
    local: Floats


def _among_the_others(statistics: Floats) -> Floats:
    """Each draw's Wald statistic, had the mean and the covariance been taken without that draw."""
    n = int((~np.isnan(statistics)).sum())
    rest = (n - 1) * np.maximum((n - 1) ** 2 - n * statistics, TINY_ROOT)
    return (n - 2) * n**2 * statistics / rest if n > 2 else statistics


def max_wald(values: Floats, draws: Floats, leaves_out: bool = False) -> MaxWald:
    """Test that `values` (points, restrictions) are zero, by their maximum in the draws.

    With `leaves_out` a draw has no part in its own variance, as the estimate has none in its own.
    """
    centred = deviations(draws)
    local = np.empty(len(values))
    null = np.empty(draws.shape[:2])
    for point, value in enumerate(values):
        variance = covariance(draws[:, point])
        local[point] = quadratic_form(value, variance)[0]
        null[:, point] = quadratic_form(centred[:, point], variance)[0]
    known = ~np.isnan(local)
    statistic = float(local[known].max()) if known.any() else np.nan
    maxima = _row_maxima(null[:, known])
    if leaves_out:
        maxima = _among_the_others(maxima)
    return MaxWald(statistic, resampled_pvalue(statistic, maxima), local)


def winsorised(draws: Floats) -> Floats:
    """Draws clipped a few spreads from their median, so that no wild one blows an error up."""
    ordered = np.sort(draws, axis=0)
    count = (~np.isnan(draws)).sum(axis=0)
    last = np.maximum(count - 1, 0)[None]
    tenth = np.round(last / 10).astype(int)
    low, high, left, right = (
        np.take_along_axis(ordered, at, 0)
        for at in (tenth, last - tenth, last // 2, last - last // 2)
    )
    middle = (left + right) / 2
    margin = np.where(high > low, _WINSOR * (high - low), np.inf)
    return np.clip(draws, middle - margin, middle + margin)


def percentiles(draws: Floats, beyond: Floats, alpha: float) -> Floats:
    """(quantities, 2): percentile intervals. A draw is infinite on the side of its `beyond`."""
    intervals = np.full((draws.shape[1], 2), np.nan)
    for ends, values, sides in zip(intervals, draws.T, np.sign(beyond.T), strict=True):
        known = ~np.isnan(values)
        if known.sum() >= max(2, len(values) / 2):
            order = np.lexsort((values[known], sides[known]))
            places = np.array([alpha / 2, 1 - alpha / 2]) * (len(order) - 1)
            outer = sides[known][order][[int(places[0]), int(np.ceil(places[1]))]]
            finite = np.interp(places, np.arange(len(order)), values[known][order])
            ends[:] = np.where(outer == [-1, 1], [-np.inf, np.inf], finite)
    return intervals
