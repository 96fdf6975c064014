"""Turnbull's (1976) estimate of a distribution from intervals."""

from typing import NamedTuple

import numpy as np

from cqreg.core.compilation import inner, kernel
from cqreg.core.rounding import TINY
from cqreg.core.spells import Spells
from cqreg.core.survival import SurvivalTable, tie_tolerance
from cqreg.core.types import Floats, Ints

#: The data do not say where mass lies in an innermost interval, so it is spread in equal steps.
_STEPS = 32
#: The iterations end once EM would raise no mass by more than this share, or after this many.
_CONVERGED = 1e-9
_MOST_ITERATIONS = 4000
#: Keeps Newton's step finite at a point where no row's interval ends.
_LEAST_CURVATURE = 1e-12
#: An innermost interval with less mass than this holds none.
_NO_MASS = 1e-9
#: Mass below all ends is put this many tie tolerances below the first, so that it ties with none.
_MARGIN = 1e5


@inner
def _increasing(target: Floats, weights: Floats) -> None:
    """The nearest increasing sequence, in place, by pooling adjacent violators."""
    means = np.empty(target.size)
    totals = np.empty(target.size)
    ends = np.empty(target.size, np.int64)
    top = -1
    for k in range(target.size):
        top += 1
        means[top] = target[k]
        totals[top] = weights[k]
        ends[top] = k
        while top and means[top - 1] > means[top]:
            total = totals[top - 1] + totals[top]
            means[top - 1] += (means[top] - means[top - 1]) * totals[top] / total
            totals[top - 1] = total
            ends[top - 1] = ends[top]
            top -= 1
    for k in range(target.size - 1, -1, -1):
        if top > 0 and k <= ends[top - 1]:
            top -= 1
        target[k] = means[top]


@kernel
def _maximise(first: Ints, after: Ints, weights: Floats, cdf: Floats) -> None:
    """Move `cdf` to the nonparametric maximum likelihood estimate.

    Row i has the probability cdf[after[i]] - cdf[first[i]]. The weights are positive and sum to 1.
    Steps of EM alternate with those of the iterative convex minorant (Wellner and Zhan 1997).
    """
    size = cdf.size
    gradient = np.empty(size)
    curvature = np.empty(size)
    target = np.empty(size)
    for iteration in range(_MOST_ITERATIONS):
        for k in range(size):
            gradient[k] = 0.0
            curvature[k] = _LEAST_CURVATURE
        for i in range(weights.size):
            probability = cdf[after[i]] - cdf[first[i]]
            gradient[after[i]] += weights[i] / probability
            gradient[first[i]] -= weights[i] / probability
            curvature[after[i]] += weights[i] / probability**2
            curvature[first[i]] += weights[i] / probability**2
        if iteration % 2 == 0:
            gain = worst = previous = 0.0
            for k in range(1, size):
                gain -= gradient[k - 1]
                worst = max(worst, gain)
                mass = cdf[k] - previous
                previous = cdf[k]
                cdf[k] = cdf[k - 1] + mass * max(gain, 0.0)
            if worst < 1.0 + _CONVERGED:
                return
            continue
        for k in range(size):
            target[k] = cdf[k] + gradient[k] / curvature[k]
        _increasing(target[1:-1], curvature[1:-1])
        for k in range(size):
            if 0 < k < size - 1:
                target[k] = min(max(target[k], 0.0), 1.0) - cdf[k]
            else:
                target[k] = 0.0
        # A full step could set a mass to zero, from where EM cannot raise it.
        for share in (0.999, 0.5, 0.25, 0.1):
            gain = 0.0
            for i in range(weights.size):
                change = (target[after[i]] - target[first[i]]) / (cdf[after[i]] - cdf[first[i]])
                gain += weights[i] * np.log1p(share * change)
            if gain > 0.0:
                for k in range(size):
                    cdf[k] += share * target[k]
                break


class Innermost(NamedTuple):
    """The intervals that can hold mass, and the run of them that each row covers."""

    left: Floats
    right: Floats
    first: Ints
    after: Ints

    @classmethod
    def of(cls, lower: Floats, upper: Floats) -> "Innermost":
        n = len(lower)
        ends = np.concatenate([lower, upper])
        # At a tie an exact time opens, then intervals close, and then others open.
        order = np.lexsort((np.concatenate([np.where(lower == upper, 0, 2), np.ones(n)]), ends))
        closes = np.append(False, (order[:-1] < n) & (order[1:] >= n))
        passed = np.empty(2 * n, np.int64)
        passed[order] = np.cumsum(closes)
        at = np.flatnonzero(closes)
        return cls(ends[order[at - 1]], ends[order[at]], passed[:n], passed[n:])

    def cdf(self, weights: Floats) -> Floats:
        """The distribution function before the first innermost interval, and after each."""
        cdf = np.linspace(0, 1, len(self.left) + 1)
        used = weights > 0
        if used.any():
            _maximise(self.first[used], self.after[used], weights[used] / weights.sum(), cdf)
        return np.minimum(cdf / cdf[-1], 1.0)

    def steps(self, weights: Floats, margin: float) -> tuple[Floats, Floats]:
        """Times and the distribution function there. Mass below all ends lies `margin` below."""
        cdf = self.cdf(weights)
        kept = np.flatnonzero((np.diff(cdf) > _NO_MASS) & (self.right < np.inf))
        left = self.left[kept]
        right = self.right[kept]
        right = np.where(left == -np.inf, right - margin, right)
        left = np.where(left == -np.inf, right, left)
        counts = np.where(left < right, _STEPS, 1)
        interval = np.repeat(np.arange(len(kept)), counts)
        step = np.arange(len(interval)) - (np.cumsum(counts) - counts)[interval] + 1
        times = left[interval] + (right - left)[interval] * (step - 0.5) / counts[interval]
        return times, cdf[kept][interval] + np.diff(cdf)[kept][interval] * step / counts[interval]


class Turnbull:
    """A curve per stratum, under any row weights."""

    def __init__(self, spells: Spells, strata: Ints | None) -> None:
        self.strata = np.zeros(len(spells.time), np.int64) if strata is None else strata
        order = np.argsort(self.strata, kind="stable")
        self.members = np.split(order, np.cumsum(np.bincount(self.strata))[:-1])
        self.innermost = [Innermost.of(*spells.take(rows).ends) for rows in self.members]
        self.tolerance = tie_tolerance(spells.time)

    def __call__(self, weights: Floats) -> SurvivalTable:
        pairs = zip(self.innermost, self.members, strict=True)
        curves = [
            intervals.steps(weights[rows], _MARGIN * self.tolerance) for intervals, rows in pairs
        ]
        times, cdf = map(np.concatenate, zip(*curves, strict=True))
        starts = np.cumsum([0, *(len(jump_times) for jump_times, _ in curves)])
        logs = np.log(np.maximum(1 - cdf, TINY))
        return SurvivalTable.of(times, logs, starts, self.strata, self.tolerance)
