"""Rows' quantile functions, and the distribution functions that invert them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cqreg.core.compilation import kernel
from cqreg.core.linalg import is_determined
from cqreg.core.types import Floats, Ints
from cqreg.fitting.records import QuantileFunction

#: A path that starts or ends within this of 0 or 1 counts as getting there.
_NEARLY_WHOLE = 0.02
#: Stands in for infinity, so that differences stay finite.
_FAR = 1e300


@kernel
def _invert(values: Floats, levels: Floats, times: Floats, tie: float, bounds: Floats) -> None:
    """Fill `bounds` (2, rows, times), for ascending times."""
    for row in range(values.shape[0]):
        quantiles = values[row]
        first = 0
        end = levels.size
        while first < end and np.isnan(quantiles[first]):
            first += 1
        while end > first and np.isnan(quantiles[end - 1]):
            end -= 1
        passed = first
        for at in range(times.size):
            time = times[at]
            while passed < end and quantiles[passed] <= time + tie:
                passed += 1
            lower = 0.0
            upper = 1.0
            if first < passed < end:
                rise = quantiles[passed] - quantiles[passed - 1]
                share = max(time - quantiles[passed - 1], 0.0) / rise
                lower = upper = levels[passed - 1] + share * (levels[passed] - levels[passed - 1])
            elif passed == first < end:
                upper = levels[first] * (levels[first] > _NEARLY_WHOLE)
            elif first < end:
                lower = levels[end - 1]
                if lower >= 1 - _NEARLY_WHOLE:
                    lower = 1.0
                elif time <= quantiles[end - 1] + tie:
                    upper = lower
            bounds[0, row, at] = lower
            bounds[1, row, at] = upper


def _kept_beyond(values: Floats, widths: Floats, limit: Floats) -> Floats:
    """Raise each row to its upper `limit` from the level on at which it mostly lies beyond it.

    The loss ignores such a row, so its fit at still higher levels can fall back at no cost.
    """
    votes = widths * np.where(values >= limit[:, None], 1, -1)
    from_here_on = np.cumsum(votes[:, ::-1], axis=1)[:, ::-1]
    crossing = np.column_stack([from_here_on, np.zeros(len(values))]).argmax(axis=1)
    has_crossed = np.arange(values.shape[1]) >= crossing[:, None]
    return np.where(has_crossed, np.maximum(values, limit[:, None]), values)


@dataclass(frozen=True)
class Quantiles:
    """On the scale of the user's response."""

    levels: Floats
    #: (rows, levels), ascending, and NaN where a row's quantile is not identified.
    values: Floats
    #: The responses between which anything is known.
    span: Floats
    #: (2, rows): known limits. They cut the distribution after `values` are interpolated.
    limits: Floats | None = None

    @classmethod
    def of_path(
        cls, levels: Floats, values: Floats, span: Floats, sign: float, limits: Floats | None
    ) -> "Quantiles":
        """From the right-censored scale. Rows are sorted, and cut at their first gap."""
        if np.isnan(values).any():
            values = np.where(np.logical_or.accumulate(np.isnan(values), axis=1), np.nan, values)
        if limits is not None:
            widths = np.diff(levels, prepend=0)
            values = _kept_beyond(values, widths, limits[1])
            values = -_kept_beyond(-values[:, ::-1], widths[::-1], -limits[0])[:, ::-1]
        values = np.sort(values, axis=1)
        if sign > 0:
            return cls(levels, values, span, limits)
        return cls(1 - levels[::-1], -values[:, ::-1], -span[::-1])

    @property
    def observed(self) -> Floats:
        """`values`, cut at any limits."""
        return self.values if self.limits is None else np.clip(self.values, *self.limits[..., None])

    def of_row(self, row: int) -> "Quantiles":
        limits = None if self.limits is None else self.limits[:, [row]]
        return replace(self, values=self.values[[row]], limits=limits)

    @cached_property
    def tie(self) -> float:
        """A quantile this close above a time has been reached, but for rounding."""
        known = self.observed[np.isfinite(self.values)]
        sizes = np.append(known, self.span[np.isfinite(self.span)])
        return float(1e-10 * np.ptp(sizes) + 1e-13 * np.abs(sizes).max()) if sizes.size else 0.0

    def bounds(self, times: Floats, tie: float | None = None) -> Floats:
        """(2, rows, times): the least and the most that P(response <= time) can be."""
        tie = self.tie if tie is None else tie
        order = np.argsort(times)
        is_sorted = (np.diff(order) > 0).all()
        bounds = np.empty((2, len(self.values), len(times)))
        within = np.clip(times[order], *np.clip(self.span, -_FAR, _FAR))
        _invert(np.ascontiguousarray(self.values), np.array(self.levels), within, tie, bounds)
        bounds = bounds if is_sorted else bounds[..., np.argsort(order)]
        bounds[0][:, times < self.span[0] - tie] = 0.0
        bounds[1][:, times > self.span[1] + tie] = 1.0
        if self.limits is not None:
            bounds[:, times + tie < self.limits[0, :, None]] = 0.0
            bounds[:, times + tie >= self.limits[1, :, None]] = 1.0
        return bounds

    def survival(self, times: Floats) -> Floats:
        """(rows, times), and NaN where it is not known."""
        lower, upper = self.bounds(times)
        # A curve that only nearly ends in 0 or 1 says nothing outside the span.
        outside = (times < self.span[0] - self.tie) | (times > self.span[1] + self.tie)
        return np.where((upper == lower) & ~outside, 1 - lower, np.nan)

    def at(self, levels: Floats) -> Floats:
        """Each row's quantile at its own level."""
        quantiles = np.full(len(levels), np.nan)
        for row, (values, level) in enumerate(zip(self.values, levels, strict=True)):
            if (known := ~np.isnan(values)).any():
                quantiles[row] = np.interp(level, self.levels[known], values[known], np.nan, np.nan)
        return quantiles if self.limits is None else np.clip(quantiles, *self.limits)


def nan_where_not_estimable(values: Floats, path: QuantileFunction, columns: Floats) -> Floats:
    """`values` (rows, levels), with NaN from where the data leave a row's quantile open."""
    for step, null_basis in zip(path.starts, path.null_bases, strict=True):
        if len(null_basis):
            values[~is_determined(null_basis, columns.T), step:] = np.nan
    return values


@dataclass(frozen=True)
class RowCurves:
    """Some rows under one model. Their quantiles are made a few rows at a time."""

    #: From some rows' places and their limits.
    along_path: Callable[[Ints, Floats | None], Quantiles]
    #: (coefficients, rows): the columns that the draws of the path multiply.
    columns: Callable[[Ints], Floats]
    #: Rows that are alike in all of these have the same curve.
    keys: list[np.ndarray]
    sign: float
    limits: Floats | None = None

    def cut_at(self, limits: Floats | None) -> "RowCurves":
        """Those of the observed outcome."""
        return self if limits is None else replace(self, keys=[*self.keys, *limits], limits=limits)

    def _limits_of(self, rows: Ints) -> Floats | None:
        return None if self.limits is None else self.limits[:, rows]

    def quantiles(self, rows: Ints) -> Quantiles:
        return self.along_path(rows, self._limits_of(rows))

    def under(self, levels: Floats, values: Floats, rows: Ints) -> Quantiles:
        """From a replicate's `values` (rows, levels) of some rows along its path.

        A path ends where no event is left above it, so the replicate's curve stays flat from there.
        """
        values = np.where(np.isnan(values), _FAR, values)
        span = np.array([-np.inf, np.inf])
        return Quantiles.of_path(levels, values, span, self.sign, self._limits_of(rows))
