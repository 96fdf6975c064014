"""Weighted product-limit curves: Kaplan-Meier, Cox's baseline and Beran's estimator."""

from typing import NamedTuple

import numpy as np

from cqreg.core.compilation import kernel, leaf
from cqreg.core.kernels import kernel_weight
from cqreg.core.rounding import TINY
from cqreg.core.spells import Spells
from cqreg.core.survival import SurvivalTable, tie_tolerance
from cqreg.core.types import Bools, Floats, Ints

#: A risk set below this share of the weight just subtracted is empty, up to rounding error.
_CANCELLED = 1e-9


class RiskSets(NamedTuple):
    """Rows sorted by stratum and time, events before censorings at a tie.

    A failure is a row whose time the curve describes. Its risk set is all that follows the first
    failure at its time, so tied events have left the risk set of the censoring curve. A delayed
    entry is one more element of that order, with its row's weight negated.
    """

    order: Ints
    #: -1 for an entry, and 1 for an exit.
    signs: Floats
    time: Floats
    #: The failures: the censored rows, or the events.
    counted: Bools
    #: Stratum s occupies bounds[s]:bounds[s + 1].
    bounds: Ints
    strata: Ints
    tolerance: float

    @classmethod
    def of(
        cls,
        time: Floats,
        event: Bools,
        strata: Ints | None,
        of_events: bool,
        entry: Floats | None = None,
    ) -> "RiskSets":
        n = len(time)
        tolerance = tie_tolerance(time)
        if strata is None:
            strata = np.zeros(n, np.int64)
        rows = np.arange(n)
        if entry is not None:
            rows = np.append(rows, np.flatnonzero(entry > -np.inf))
            time = np.append(time, entry[rows[n:]])
            event = np.pad(event, (0, len(rows) - n))
        places = np.lexsort((~event, time, strata[rows]))
        bounds = np.concatenate([[0], np.cumsum(np.bincount(strata[rows]))])
        counted = (event[places] == of_events) & (places < n)
        signs = 1 - 2.0 * (places >= n)
        return cls(rows[places], signs, time[places], counted, bounds, strata, tolerance)

    def in_order(self, weights: Floats) -> Floats:
        return weights[self.order] * self.signs

    def table(self, weights: Floats, risk: Floats | None = None) -> SurvivalTable:
        """A curve per stratum. With relative risks, the Cox model's curve for each row."""
        risk = np.ones(len(weights)) if risk is None else risk
        times, logs = np.empty((2, self.counted.sum()))
        starts = np.zeros(len(self.bounds), np.int64)
        _by_stratum(self, self.in_order(weights), risk[self.order], times, logs, starts)
        return SurvivalTable.of(times, logs, starts, self.strata, self.tolerance, risk)

    def local_table(
        self, weights: Floats, cells: "Cells", targets: "Cells", bandwidth: Floats, shape: int
    ) -> SurvivalTable:
        """Beran's curve at each target, from rows that lie at their `cells`."""
        per_stratum = np.add.reduceat(self.counted, self.bounds[:-1], dtype=np.int64)
        # An upper bound, but only the memory pages that are written get allocated.
        most_jumps = per_stratum[targets.strata].sum()
        times = np.empty(most_jumps)
        logs = np.empty(most_jumps)
        starts = np.zeros(len(targets.strata) + 1, np.int64)
        sorted_cells = cells._replace(member=cells.member[self.order])
        _by_target(
            self,
            self.in_order(weights),
            sorted_cells,
            targets,
            bandwidth,
            shape,
            times,
            logs,
            starts,
        )
        return SurvivalTable.of(times, logs, starts, targets.member, self.tolerance)


class Cells(NamedTuple):
    """Points in covariate space, sorted by stratum, and the point that each row belongs to."""

    x: Floats
    strata: Ints
    member: Ints


@leaf
def _append_curve(
    time: Floats, counted: Bools, weights: Floats, risk: Floats, times: Floats, logs: Floats
) -> int:
    """Write one curve at the start of `times` and `logs`, and return its number of jumps.

    The step is Kalbfleisch and Prentice's for a single row, and Kaplan and Meier's when all
    risks are 1. It reaches 0 when everyone at risk fails.
    """
    count = 0
    others = mass = mass_at_risk = 0.0
    for i in range(time.size - 1, -1, -1):
        if not counted[i]:
            others += weights[i] * risk[i]
            # Entries can empty the risk set, and must then leave no rounding error.
            others *= others > -_CANCELLED * weights[i] * risk[i]
            others = abs(others)
            continue
        mass += weights[i]
        mass_at_risk += weights[i] * risk[i]
        if mass > 0 and (i == 0 or not counted[i - 1] or time[i - 1] != time[i]):
            times[count] = time[i]
            logs[count] = -np.log1p(mass_at_risk / others) * mass / mass_at_risk
            count += 1
            others += mass_at_risk
            mass = mass_at_risk = 0.0
    for j in range(count // 2):
        k = count - 1 - j
        times[j], times[k] = times[k], times[j]
        logs[j], logs[k] = logs[k], logs[j]
    for j in range(1, count):
        logs[j] += logs[j - 1]
    return count


@kernel
def _by_stratum(
    sets: RiskSets, weights: Floats, risk: Floats, times: Floats, logs: Floats, starts: Ints
) -> None:
    """Write each stratum's curve into `times` and `logs`, and where it begins into `starts`."""
    for stratum in range(sets.bounds.size - 1):
        start = sets.bounds[stratum]
        stop = sets.bounds[stratum + 1]
        at = starts[stratum]
        starts[stratum + 1] = at + _append_curve(
            sets.time[start:stop],
            sets.counted[start:stop],
            weights[start:stop],
            risk[start:stop],
            times[at:],
            logs[at:],
        )


@kernel
def _by_target(
    sets: RiskSets,
    weights: Floats,
    cells: Cells,
    targets: Cells,
    bandwidth: Floats,
    shape: int,
    times: Floats,
    logs: Floats,
    starts: Ints,
) -> None:
    """Write each target's kernel-weighted curve, laid out as by `_by_stratum`."""
    closeness = np.zeros(cells.strata.size)
    local = np.zeros(weights.size)
    ones = np.zeros(weights.size)
    for i in range(ones.size):
        ones[i] = 1.0
    first = 0
    for target in range(targets.strata.size):
        stratum = targets.strata[target]
        while cells.strata[first] < stratum:
            first += 1
        for cell in range(first, cells.strata.size):
            if cells.strata[cell] > stratum:
                break
            closeness[cell] = 1.0
            for axis in range(bandwidth.size):
                gap = cells.x[axis, cell] - targets.x[axis, target]
                closeness[cell] *= kernel_weight(shape, gap / bandwidth[axis])
        start = sets.bounds[stratum]
        stop = sets.bounds[stratum + 1]
        at = starts[target]
        for i in range(start, stop):
            local[i] = weights[i] * closeness[cells.member[i]]
        starts[target + 1] = at + _append_curve(
            sets.time[start:stop],
            sets.counted[start:stop],
            local[start:stop],
            ones[start:stop],
            times[at:],
            logs[at:],
        )


def largest_estimable_level(spells: Spells, weights: Floats) -> float:
    """The highest level that the product-limit or Aalen-Johansen curve reaches."""
    order = spells.order
    spells = spells.take(order)
    weights = weights[order]
    return float(spells.incidence(weights / spells.at_risk(weights))[-1])


def inverse_probability(event: Bools, time: Floats, table: SurvivalTable) -> Floats:
    """The weights event / G(time-), where G is the censoring survival in `table`."""
    followed = table.at(time, before=True)
    # Only a row without weight can lie past the end of its own curve.
    return np.divide(event, followed, out=np.zeros(len(time)), where=followed > TINY)
