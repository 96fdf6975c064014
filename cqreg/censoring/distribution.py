"""Kernel estimators of a conditional distribution (Gannoun, Saracco and Yu 2007, section 2)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cqreg.censoring.beran import covariate_cells
from cqreg.censoring.product_limit import Cells, RiskSets, inverse_probability
from cqreg.core.compilation import kernel
from cqreg.core.kernels import KERNELS, kernel_weight
from cqreg.core.rounding import TINY
from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Bools, Floats, Ints

DISTRIBUTIONS = ("beran", "wls")
#: A covariate that varies by less than this, in bandwidths, is constant in a window.
_NO_SPREAD = 1e-9
#: Keeps the local linear fit solvable in such a window.
_RIDGE = 1e-12


@kernel
def _kernel_weights(x: Floats, point: Floats, bandwidth: Floats, shape: int, out: Floats) -> None:
    """Multiply `out` by each row's product kernel weight at `point`."""
    for axis in range(bandwidth.size):
        for i in range(out.size):
            out[i] *= kernel_weight(shape, (x[axis, i] - point[axis]) / bandwidth[axis])


@dataclass(frozen=True)
class LocalDistribution:
    """The distribution of the event times (or of the censoring times) near a covariate value."""

    method: str
    time: Floats
    event: Bools
    x: Floats
    strata: Ints
    kernel: str
    of_events: bool = True

    @cached_property
    def _sets(self) -> RiskSets:
        return RiskSets.of(self.time, self.event, self.strata, self.of_events)

    @cached_property
    def _cells(self) -> Cells:
        return covariate_cells(self.x, self.strata, exact=np.inf)

    def table(self, weights: Floats, bandwidth: Floats, targets: Cells) -> SurvivalTable:
        """The survival curve at each target. A window without events gives a curve of 1."""
        if self.method == "beran":
            shape = KERNELS.index(self.kernel)
            return self._sets.local_table(weights, self._cells, targets, bandwidth, shape)
        jumps = self.jumps(weights)
        curves = [
            self._least_squares(jumps, bandwidth, point, stratum)
            for point, stratum in zip(targets.x.T, targets.strata, strict=True)
        ]
        times, logs = (np.concatenate(parts) for parts in zip(*curves, strict=True))
        starts = np.cumsum([0, *(len(curve[0]) for curve in curves)])
        return SurvivalTable.of(times, logs, starts, targets.member, self._sets.tolerance)

    def jumps(self, weights: Floats) -> Floats:
        """Each row's Kaplan-Meier jump in its stratum, times the stratum's weight.

        A largest time that is censored keeps its mass, which then lies beyond every event.
        """
        censoring = self._censoring_sets.table(weights)
        counts = self.event | (self.time >= censoring.first_below(TINY))
        return weights * inverse_probability(counts, self.time, censoring)

    @cached_property
    def _censoring_sets(self) -> RiskSets:
        return RiskSets.of(self.time, self.event, self.strata, of_events=False)

    def window(
        self, weights: Floats, bandwidth: Floats, point: Floats, stratum: int
    ) -> tuple[Ints, Floats]:
        """The rows with weight near a point, in order of time, and their weights."""
        rows = self._sets.order[self._sets.bounds[stratum] : self._sets.bounds[stratum + 1]]
        local = weights[rows]
        shape = KERNELS.index(self.kernel)
        _kernel_weights(self.x.take(rows, axis=1), point.copy(), bandwidth, shape, local)
        return rows[local > 0], local[local > 0]

    def _least_squares(
        self, jumps: Floats, bandwidth: Floats, point: Floats, stratum: int
    ) -> tuple[Floats, Floats]:
        """The local linear fit of 1[time <= t] for every t, clipped and made monotone."""
        rows, mass = self.window(jumps, bandwidth, point, stratum)
        if not len(rows):
            return np.empty(0), np.empty(0)
        mass = mass / mass.sum()
        distances = (self.x[:, rows] - point[:, None]) / bandwidth[:, None]
        mean = distances @ mass
        centred = distances - mean[:, None]
        # Where the window has no spread in x, the slope is 0 and the fit is the local mean.
        covariance = (centred * mass) @ centred.T + _RIDGE * np.eye(len(mean))
        slope = np.linalg.solve(covariance, mean)
        has_spread = np.abs(centred).max(axis=1) > _NO_SPREAD
        shares = mass * (1 - (slope * has_spread) @ centred)
        events = self.event[rows]
        times = self.time[rows][events]
        distribution = np.cumsum(shares[events])
        last_of_tie = np.diff(times, append=np.inf) > 0
        distribution = np.maximum.accumulate(np.clip(distribution[last_of_tie], 0, 1))
        with np.errstate(divide="ignore"):
            return times[last_of_tie], np.log1p(-distribution)
