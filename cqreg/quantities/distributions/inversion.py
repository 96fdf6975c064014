"""From rows' quantiles at some levels to their distribution functions."""

import numpy as np

from cqreg.core.compilation import kernel
from cqreg.core.types import Floats

#: A path that starts or ends within this of 0 or 1 counts as getting there.
_NEARLY_WHOLE = 0.02


@kernel
def _invert(values: Floats, levels: Floats, times: Floats, tie: float, bounds: Floats) -> None:
    """Fill `bounds` (2, rows, times). `times` has one row for all rows, or one for each."""
    for row in range(values.shape[0]):
        quantiles = values[row]
        end = levels.size
        while end > 0 and np.isnan(quantiles[end - 1]):
            end -= 1
        passed = 0
        for at in range(times.shape[1]):
            time = times[min(row, times.shape[0] - 1), at]
            while passed < end and quantiles[passed] <= time + tie:
                passed += 1
            while passed > 0 and quantiles[passed - 1] > time + tie:
                passed -= 1
            lower = 0.0
            upper = 1.0
            if 0 < passed < end:
                rise = quantiles[passed] - quantiles[passed - 1]
                share = max(time - quantiles[passed - 1], 0.0) / rise
                lower = upper = levels[passed - 1] + share * (levels[passed] - levels[passed - 1])
            elif passed < end:
                upper = levels[0] * (levels[0] > _NEARLY_WHOLE)
            elif end > 0:
                lower = levels[end - 1]
                if end == levels.size and lower >= 1 - _NEARLY_WHOLE:
                    lower = 1.0
                elif time <= quantiles[end - 1] + tie:
                    upper = lower
            bounds[0, row, at] = lower
            bounds[1, row, at] = upper


def inverted(quantiles: Floats, levels: Floats, times: Floats, tie: float) -> Floats:
    """(2, rows, times): the least and the most that F can be, from `rearranged` quantiles."""
    bounds = np.empty((2, len(quantiles), times.shape[1]))
    _invert(
        np.ascontiguousarray(quantiles), np.array(levels), np.array(times, order="C"), tie, bounds
    )
    return bounds


def _kept_beyond(values: Floats, widths: Floats, limit: Floats) -> Floats:
    """Raise each row to its upper `limit` from the level on at which it mostly lies beyond it.

    The loss ignores such a row, so its fit at still higher levels can fall back at no cost.
    """
    votes = widths * np.where(values >= limit[:, None], 1, -1)
    from_here_on = np.cumsum(votes[:, ::-1], axis=1)[:, ::-1]
    crossing = np.column_stack([from_here_on, np.zeros(len(values))]).argmax(axis=1)
    has_crossed = np.arange(values.shape[1]) >= crossing[:, None]
    return np.where(has_crossed, np.maximum(values, limit[:, None]), values)


def rearranged(quantiles: Floats, levels: Floats, limits: Floats | None) -> Floats:
    """(rows, levels): each row's quantiles up to its first NaN, sorted."""
    is_unknown = np.isnan(quantiles)
    if is_unknown.any():
        quantiles = np.where(np.logical_or.accumulate(is_unknown, axis=1), np.nan, quantiles)
    if limits is not None and np.isfinite(limits).any():
        widths = np.diff(levels, prepend=0)
        quantiles = _kept_beyond(quantiles, widths, limits[1])
        quantiles = -_kept_beyond(-quantiles[:, ::-1], widths[::-1], -limits[0])[:, ::-1]
    return np.sort(quantiles, axis=1)
