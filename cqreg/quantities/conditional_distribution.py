"""Kernel estimates of the response's distribution, read at any covariate values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cqreg.censoring.distribution import LocalDistribution
from cqreg.censoring.product_limit import Cells
from cqreg.core.rounding import ROUNDING
from cqreg.core.sample import Sample, rank_rows
from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Floats, Ints

#: Points times rows: per batch, and in all before points are rounded to a fine lattice.
_BATCH_WORK = 5_000_000
_EXACT_WORK = 50_000_000
#: That lattice's steps per bandwidth: along one covariate, and along each of several.
_STEPS_ALONE = 50
_STEPS_TOGETHER = 8


class Points(NamedTuple):
    #: (axes, points): the smoothed covariates.
    x: Floats
    strata: Ints


class LocalEstimates(NamedTuple):
    #: (points, times or levels)
    values: Floats
    #: The last time seen in each point's window, on the right-censored scale. NaN if it is empty.
    last: Floats


@dataclass(frozen=True)
class KernelDistribution:
    model: LocalDistribution
    weights: Floats
    bandwidth: Floats
    sign: float

    @classmethod
    def of(
        cls, sample: Sample, rows: Points, method: str, kernel: str, bandwidth: Floats
    ) -> "KernelDistribution":
        model = LocalDistribution(
            method, sample.response, sample.event, rows.x, rows.strata, kernel
        )
        return cls(model, sample.weights, bandwidth, -1.0 if sample.kind.mirrored else 1.0)

    def _at(self, points: Points, read: Callable[[SurvivalTable, Ints], Floats]) -> LocalEstimates:
        """What `read` takes from the curves of some points, given their strata."""
        model = self.model
        x, strata = points
        if (rank_rows([strata, *x]).max() + 1) * len(self.weights) > _EXACT_WORK:
            step = self.bandwidth[:, None] / (_STEPS_ALONE if len(x) == 1 else _STEPS_TOGETHER)
            x = np.round(x / step) * step
        member = rank_rows([strata, *x])
        first = np.unique(member, return_index=True)[1]
        batches = min(len(first), 1 + len(first) * len(self.weights) // _BATCH_WORK)
        parts = []
        ends = []
        for some in np.array_split(first, batches):
            targets = Cells(x.take(some, axis=1), strata[some], np.arange(len(some)))
            parts.append(read(model.table(self.weights, self.bandwidth, targets), targets.strata))
            for point, stratum in zip(targets.x.T, targets.strata, strict=True):
                near = model.window(self.weights, self.bandwidth, point, stratum)[0]
                ends.append(model.time[near[-1]] if len(near) else np.nan)
        last = np.array(ends)[member]
        return LocalEstimates(
            np.where(np.isnan(last)[:, None], np.nan, np.concatenate(parts)[member]), last
        )

    def survival(self, points: Points, times: Floats, extrapolate: bool) -> LocalEstimates:
        """P(T > time). Past its stratum's follow-up it is NaN, unless it has reached 0."""
        mirrored = self.sign < 0
        turned = self.sign * times
        follow_up = np.full(self.model.strata.max() + 1, -np.inf)
        np.maximum.at(follow_up, self.model.strata, self.model.time)

        def read(table: SurvivalTable, strata: Ints) -> Floats:
            curves = np.column_stack(
                [table.at(np.full(len(table.curve), time), before=mirrored) for time in turned]
            )
            unknown = (turned > follow_up[strata, None]) & (curves > 0) & (not extrapolate)
            return np.where(unknown, np.nan, 1 - curves if mirrored else curves)

        return self._at(points, read)

    def survival_within_windows(self, points: Points, times: Floats) -> Floats:
        """The curves up to the last time seen near each point, after which they would be flat."""
        curves, last = self.survival(points, times, extrapolate=False)
        return np.where(self.sign * times > last[:, None], np.nan, curves)

    def restricted_means(self, points: Points, horizons: Floats) -> LocalEstimates:
        """The mean of the time, cut at each horizon. NaN where `survival` is."""
        start = self.model.time.min()

        def read(table: SurvivalTable, strata: Ints) -> Floats:
            rows = np.arange(len(table.curve))
            starts = np.full(len(rows), start)
            areas = [table.area(rows, starts, np.maximum(starts, end)) for end in horizons]
            return np.minimum(start, horizons) + np.column_stack(areas)

        means, last = self._at(points, read)
        return LocalEstimates(means + 0 * self.survival(points, horizons, False)[0], last)

    def quantiles(self, points: Points, levels: Sequence[float]) -> LocalEstimates:
        """NaN where a curve stops short of the level."""
        heights = [q * (1 - ROUNDING) if self.sign < 0 else 1 - q for q in levels]

        def read(table: SurvivalTable, strata: Ints) -> Floats:
            quantiles = np.column_stack([table.first_below(height) for height in heights])
            return np.where(np.isinf(quantiles), np.nan, self.sign * quantiles)

        return self._at(points, read)
