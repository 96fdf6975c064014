"""Survival curves for every row, in the one form that all censoring models produce."""

from typing import NamedTuple

import numpy as np

from cqreg.core.compilation import kernel, leaf
from cqreg.core.linalg import spread
from cqreg.core.types import Floats, Ints

_NO_WARP = np.empty((2, 0))
_BUCKETS = 4  # per jump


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
        times, log_survival = times[: starts[-1]], log_survival[: starts[-1]]
        # Buckets spare most of a binary search, which only pays while they fit in the cache.
        buckets = np.empty(_BUCKETS * len(times) + 1 if len(times) <= 500_000 else 0, np.int64)
        _index(times, starts, buckets)
        power = np.ones(len(curve)) if power is None else power
        return cls(times, log_survival, starts, curve, power, warp, tolerance, buckets)

    def at(self, t: Floats, before: bool = False) -> Floats:
        """Each row's survival at its own time, or just before it."""
        out = np.empty(len(t))
        t, nudge = (np.nextafter(t, -np.inf), 0.0) if before else (t, self.tolerance)
        survival_at(self, np.arange(len(t)), t, nudge, out)
        return out

    def first_below(self, survival: float | Floats) -> Floats:
        """When each row's curve first falls to `survival`; infinite if it never does."""
        out = np.empty(len(self.curve))
        _first_below(self, np.zeros(len(out)) + np.log(np.maximum(survival, 1e-300)) + 1e-12, out)
        return out

    def area(self, rows: Ints, start: Floats, stop: Floats) -> Floats:
        """The integral of each row's curve from `start` to `stop`."""
        out = np.empty(len(rows))
        _area(self, rows, start, stop, max(16, 4_000_000 // max(len(rows), 1)), out)
        return out

    def take(self, rows: Ints) -> "SurvivalTable":
        warp = self.warp.take(rows, axis=1) if self.warp.size else self.warp
        return self._replace(curve=self.curve[rows], power=self.power[rows], warp=warp)


def tie_tolerance(response: Floats) -> float:
    return 1e-9 * spread(response) + 1e-13 * abs(float(np.median(response[:1000])))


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
    filled = 0
    for c in range(starts.size - 1 if buckets.size else 0):
        low, high = starts[c], starts[c + 1]
        for position in range(low, high):
            share = (times[position] - times[low]) / (times[high - 1] - times[low] + 1e-300)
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
        first, end = starts[np.uint64(curve[i])], starts[np.uint64(curve[i] + 1)]
        if first == end:
            out[at] = 0.0
            continue
        low, high, start = first, end, times[np.uint64(first)]
        if buckets.size:
            share = (time - start) / (times[np.uint64(end - 1)] - start + 1e-300)
            share = min(share, 1.0) if share > 0.0 else 0.0
            bucket = np.uint64(_BUCKETS * first + int(share * (_BUCKETS * (end - first) - 1)))
            low, high = buckets[bucket], buckets[bucket + np.uint64(1)]
        while high - low > 1:
            half = (high - low) >> 1
            passed = times[np.uint64(low + half - 1)] <= time
            low, high = low + half * passed, high - (high - low - half) * (not passed)
        low += (low < high) & (times[np.uint64(min(low, end - 1))] <= time)
        # The floor keeps the product finite when a curve that has reached 0 is not yet due.
        log = max(log_survival[np.uint64(max(low - 1, first))], -1e200)
        out[at] = power[i] * log * (low > first)
    for at in range(rows.size):
        out[at] = np.exp(out[at])


@kernel
def _first_below(table: SurvivalTable, log_levels: Floats, out: Floats) -> None:
    times, log_survival, starts, curve, power, warp, _, _ = table
    for i in range(out.size):
        low, high = starts[curve[i]], starts[curve[i] + 1]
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
    """Exact over at most `pieces` jumps. Beyond that, the midpoint rule on runs of jumps."""
    times, log_survival, starts, curve, power, warp, _, _ = table
    for at in range(rows.size):
        i = rows[at]
        stretch, shift = (warp[0, i], warp[1, i]) if warp.size else (1.0, 0.0)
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
