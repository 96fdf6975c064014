"""A fit's random weights. They are drawn again, the same each time, for whatever needs them."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from cqreg.core.types import Floats, Ints
from cqreg.core.workers import Workers
from cqreg.fitting.replicates.schemes import Plan
from cqreg.inference import resampling

#: Up to this many multipliers (80 MB) are kept between the questions that are put to a result.
_KEPT_MULTIPLIERS = 10_000_000


def _of_changes(function: resampling.Refitter, multipliers: Floats) -> Floats:
    return function(multipliers - 1)


def _totals(sums: Floats, changes: Floats) -> Floats:
    return changes @ sums


def _by_row(refit: resampling.Refitter, units: Ints, multipliers: Floats) -> Floats:
    """A negative weight would leave the loss without a minimum."""
    return refit(np.maximum(multipliers, 0)[:, units])


@dataclass(frozen=True)
class RandomWeights:
    """A unit is a set of rows that share their multiplier, such as a cluster or a single row."""

    plan: Plan
    rows: int
    count: int
    seed: int
    workers: Workers

    @cached_property
    def _by_unit(self) -> tuple[resampling.Scheme | resampling.Given, Ints]:
        return resampling.by_unit(self.plan.scheme, self.rows)

    @property
    def units(self) -> Ints:
        """Each row's unit."""
        return self._by_unit[1]

    @cached_property
    def members(self) -> sparse.csr_array:
        """(rows, units): 1 where a row is in a unit."""
        starts = np.arange(self.rows + 1)
        shape = self.rows, int(self.units.max()) + 1
        return sparse.csr_array((np.ones(self.rows), self.units, starts), shape=shape)

    def _run(self, function: resampling.Refitter, size: int, batch: int) -> Floats:
        job = resampling.Job(function, self._by_unit[0], self.members.shape[1], range(self.count))
        return resampling.resample(job, size, self.seed, self.workers, batch)

    def linear(self, function: resampling.Refitter, size: int) -> Floats:
        """(replicates, size), from a cheap function of the units' multipliers."""
        return self._run(function, size, resampling.LINEAR_BATCH)

    def whole(self, refit: resampling.Refitter, size: int) -> Floats:
        """(replicates, size), from a refit under the rows' multipliers."""
        batch = resampling.WHOLE_BATCH * self.members.shape[1] // self.rows
        return self._run(partial(_by_row, refit, self.units), size, batch)

    @cached_property
    def _changes(self) -> Floats:
        return self.linear(np.asarray, self.members.shape[1]) - 1

    def of_changes(self, function: resampling.Refitter, size: int) -> Floats:
        """As `linear`, for a function of the multipliers less 1. Few enough are drawn only once."""
        if self.count * self.members.shape[1] <= _KEPT_MULTIPLIERS:
            return function(self._changes)
        return self.linear(partial(_of_changes, function), size)

    def changes_in(self, sums: Floats) -> Floats:
        """(replicates, values): how each replicate changes the totals of `sums` (units, values)."""
        return self.of_changes(partial(_totals, sums), sums.shape[1])
