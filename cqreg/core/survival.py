"""Survival curves for every row, in the one form that all censoring models produce."""

from typing import NamedTuple

import numpy as np

from cqreg.core.compilation import kernel, leaf
from cqreg.core.linalg import spread
from cqreg.core.types import Floats, Ints

_NO_WARP = np.empty((2, 0))
_BUCKETS = 4  # per jump
#: Buckets spare most of a binary search, which only pays while they fit in the cache.
_MOST_JUMPS_INDEXED = 500_000
#: Keeps a logarithm or a quotient finite where its argument is 0.
_TINY = 1e-300
#: Keeps a product with the logarithm finite when a curve that has reached 0 is not yet due.
_LOG_SURVIVAL_FLOOR = -1e200
#: A curve within rounding error of a level, on the log scale, has reached it.
_LOG_LEVEL_TOLERANCE = 1e-12
#: Bounds the work of an integral: pieces over all rows, and the fewest that one row gets.
_TOTAL_PIECES = 4_000_000
_FEWEST_PIECES = 16
#: Times are tied within these shares of their spread and of their size, for rounding error.
_TIE_SHARE_OF_SPREAD = 1e-9
_TIE_SHARE_OF_SIZE = 1e-13
#: Only the order of magnitude of the times matters, so the first rows suffice.
_ROWS_FOR_SIZE = 1000


class SurvivalTable(NamedTuple):
    """Row i's survival at t is S(stretch[i] * t - shift[i]) ** power[i], S being its curve."""

    #: The jump times of all the step curves, one curve after another.
    times: Floats
    #: The logarithm of each curve just after each jump.
    log_survival: Floats
    #: Curve c occupies starts[c]:starts[c + 1].
    starts: Ints
    curve: Ints
    power: Floats
    #: (2, n), stretch and shift; or (2, 0) where they are 1 and 0.
    warp: Floats
    #: A fit this close below a jump has reached it, as one through a censored row has.
    tolerance: float
    #: For each of a curve's equally wide buckets of time, the position of its first jump.
    buckets: Ints

    @classmethod
    def of(
        cls,
        times: Floats,
        log_survival: Floats,
        starts: Ints,
        curve: Ints,
        tolerance: float,
        power: Floats | None = None,
        warp: Floats = _NO_WARP,
    ) -> "SurvivalTable":
        """The table of the given step curves, with its search index."""
        times = times[: starts[-1]]
        log_survival = log_survival[: starts[-1]]
        n_buckets = _BUCKETS * len(times) + 1 if len(times) <= _MOST_JUMPS_INDEXED else 0
        buckets = np.empty(n_buckets, np.int64)
        _index(times, starts, buckets)
        power = np.ones(len(curve)) if power is None else power
        return cls(times, log_survival, starts, curve, power, warp, tolerance, buckets)

    def at(self, t: Floats, before: bool = False) -> Floats:
        """Each row's survival at its own time, or just before it."""
        out = np.empty(len(t))
        if before:
            t = np.nextafter(t, -np.inf)
            nudge = 0.0
        else:
            nudge = self.tolerance
        survival_at(self, np.arange(len(t)), t, nudge, out)
        return out

    def first_below(self, survival: float | Floats) -> Floats:
        """When each row's curve first falls to `survival`; infinite if it never does."""
        out = np.empty(len(self.curve))
        log_levels = np.zeros(len(out)) + np.log(np.maximum(survival, _TINY))
        _first_below(self, log_levels + _LOG_LEVEL_TOLERANCE, out)
        return out

    def area(self, rows: Ints, start: Floats, stop: Floats) -> Floats:
        """The integral of each row's curve from `start` to `stop`."""
        out = np.empty(len(rows))
        pieces = max(_FEWEST_PIECES, _TOTAL_PIECES // max(len(rows), 1))
        _area(self, rows, start, stop, pieces, out)
        return out

    def take(self, rows: Ints | slice) -> "SurvivalTable":
        """The table of the given rows."""
        warp = np.ascontiguousarray(self.warp[:, rows]) if self.warp.size else self.warp
        return self._replace(curve=self.curve[rows], power=self.power[rows], warp=warp)


def tie_tolerance(response: Floats) -> float:
    """The distance within which two values of the response count as tied."""
    size = abs(float(np.median(response[:_ROWS_FOR_SIZE])))
    return _TIE_SHARE_OF_SPREAD * spread(response) + _TIE_SHARE_OF_SIZE * size


@leaf
def _jumps_until(times: Floats, low: int, high: int, t: float) -> int:
    """The position after the last of times[low:high] that is at most t."""
    count = high - low
    while count > 1:
        half = count >> 1
        low += half * (times[low + half - 1] <= t)
        count -= half
    return low + (count == 1 and times[low] <= t)


@kernel
def _index(times: Floats, starts: Ints, buckets: Ints) -> None:
    """Fill `buckets` with the position of the first jump in or after each bucket."""
    filled = 0
    for c in range(starts.size - 1 if buckets.size else 0):
        low = starts[c]
        high = starts[c + 1]
        for position in range(low, high):
            share = (times[position] - times[low]) / (times[high - 1] - times[low] + _TINY)
            bucket = _BUCKETS * low + int(share * (_BUCKETS * (high - low) - 1))
            while filled <= bucket:
                buckets[filled] = position
                filled += 1
        while filled < _BUCKETS * high:
            buckets[filled] = high
            filled += 1
    if buckets.size:
        buckets[filled] = times.size


@kernel
def survival_at(table: SurvivalTable, rows: Ints, t: Floats, nudge: float, out: Floats) -> None:
    """The survival of `rows` at t + nudge. This is the hottest loop, so it avoids branches."""
    times, log_survival, starts, curve, power, warp, _, buckets = table
    for at in range(rows.size):
        i = np.uint64(rows[at])
        time = warp[0, i] * (t[at] + nudge) - warp[1, i] if warp.size else t[at] + nudge
        first = starts[np.uint64(curve[i])]
        end = starts[np.uint64(curve[i] + 1)]
        if first == end:
            out[at] = 0.0
            continue
        low = first
        high = end
        start = times[np.uint64(first)]
        if buckets.size:
            share = (time - start) / (times[np.uint64(end - 1)] - start + _TINY)
            share = min(share, 1.0) if share > 0.0 else 0.0
            bucket = np.uint64(_BUCKETS * first + int(share * (_BUCKETS * (end - first) - 1)))
            low = buckets[bucket]
            high = buckets[bucket + np.uint64(1)]
        while high - low > 1:
            half = (high - low) >> 1
            passed = times[np.uint64(low + half - 1)] <= time
            high -= (high - low - half) * (not passed)
            low += half * passed
        low += (low < high) & (times[np.uint64(min(low, end - 1))] <= time)
        log = max(log_survival[np.uint64(max(low - 1, first))], _LOG_SURVIVAL_FLOOR)
        out[at] = power[i] * log * (low > first)
    for at in range(rows.size):
        out[at] = np.exp(out[at])


@kernel
def _first_below(table: SurvivalTable, log_levels: Floats, out: Floats) -> None:
    """The first jump at which each row's log survival is at most its level, by bisection."""
    times, log_survival, starts, curve, power, warp, _, _ = table
    for i in range(out.size):
        low = starts[curve[i]]
        high = starts[curve[i] + 1]
        end = high
        while low < high:
            middle = (low + high) >> 1
            if power[i] * log_survival[middle] <= log_levels[i]:
                high = middle
            else:
                low = middle + 1
        out[i] = times[low] if low < end else np.inf
        if warp.size:
            out[i] = (out[i] + warp[1, i]) / warp[0, i]


@kernel
def _area(
    table: SurvivalTable, rows: Ints, start: Floats, stop: Floats, pieces: int, out: Floats
) -> None:
    """Integrate each curve: exactly up to `pieces` jumps, else by the midpoint rule on runs."""
    times, log_survival, starts, curve, power, warp, _, _ = table
    for at in range(rows.size):
        i = rows[at]
        stretch = warp[0, i] if warp.size else 1.0
        shift = warp[1, i] if warp.size else 0.0
        left = stretch * min(start[at], stop[at]) - shift
        right = stretch * max(start[at], stop[at]) - shift
        low = starts[curve[i]]
        position = _jumps_until(times, low, starts[curve[i] + 1], left)
        end = _jumps_until(times, position, starts[curve[i] + 1], right)
        stride = 1 + (end - position) // pieces
        total = 0.0
        while position <= end:
            run = min(stride, end + 1 - position) if position > low else 1
            middle = position + (run - 1) // 2
            height = np.exp(power[i] * log_survival[middle - 1]) if middle > low else 1.0
            position += run
            edge = times[position - 1] if position <= end else right
            total += height * (edge - left)
            left = edge
        out[at] = np.copysign(total / stretch, stop[at] - start[at])
