"""Survival curves for every row, in the one form that all censoring models produce."""

from typing import NamedTuple

import numpy as np

from cqreg._compile import kernel
from cqreg._linalg import spread
from cqreg._types import Floats, Ints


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

    def at(self, t: Floats, before: bool = False) -> Floats:
        """Each row's survival at its own time, or just before it."""
        out = np.empty(len(t))
        survival_at(self, np.arange(len(t)), t, before, out)
        return out

    def first_below(self, survival: float) -> Floats:
        """When each row's curve first falls to `survival`; infinite if it never does."""
        out = np.empty(len(self.curve))
        _first_below(self, np.log(survival) + 1e-12, out)
        return out

    def area(self, rows: Ints, start: Floats, stop: Floats) -> Floats:
        """The integral of each row's curve from `start` to `stop`."""
        out = np.empty(len(rows))
        _area(self, rows, start, stop, max(16, 4_000_000 // max(len(rows), 1)), out)
        return out

    def take(self, rows: Ints) -> "SurvivalTable":
        warp = self.warp.take(rows, axis=1) if self.warp.size else self.warp
        return self._replace(curve=self.curve[rows], power=self.power[rows], warp=warp)


NO_WARP = np.empty((2, 0))


def tie_tolerance(response: Floats) -> float:
    return 1e-9 * spread(response) + 1e-13 * abs(float(np.median(response[:1000])))


def no_table(tolerance: float = 0.0) -> SurvivalTable:
    """A table without rows, for losses that use none."""
    none, no_rows = np.empty(0), np.empty(0, np.int64)
    return SurvivalTable(none, none, no_rows, no_rows, none, NO_WARP, tolerance)


@kernel
def _jumps_until(times: Floats, low: int, high: int, t: float) -> int:
    """The position after the last of times[low:high] that is at most t."""
    count = high - low
    while count > 1:
        half = count >> 1
        low += half * (times[low + half - 1] <= t)
        count -= half
    return low + (count == 1 and times[low] <= t)


@kernel
def survival_at(table: SurvivalTable, rows: Ints, t: Floats, before: bool, out: Floats) -> None:
    times, log_survival, starts, curve, power, warp, tolerance = table
    for at in range(rows.size):
        i = rows[at]
        time = np.nextafter(t[at], -np.inf) if before else t[at] + tolerance
        if warp.size:
            time = warp[0, i] * time - warp[1, i]
        low = starts[curve[i]]
        after = _jumps_until(times, low, starts[curve[i] + 1], time)
        out[at] = np.exp(power[i] * log_survival[after - 1]) if after > low else 1.0


@kernel
def _first_below(table: SurvivalTable, log_level: float, out: Floats) -> None:
    times, log_survival, starts, curve, power, warp, _ = table
    for i in range(out.size):
        low, high = starts[curve[i]], starts[curve[i] + 1]
        end = high
        while low < high:
            middle = (low + high) >> 1
            if power[i] * log_survival[middle] <= log_level:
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
    times, log_survival, starts, curve, power, warp, _ = table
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
