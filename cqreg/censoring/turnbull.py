"""Turnbull's (1976) estimate of a distribution from intervals."""

from typing import NamedTuple

import numpy as np

from cqreg.core.compilation import inner, kernel
from cqreg.core.spells import Spells
from cqreg.core.survival import SurvivalTable, tie_tolerance
from cqreg.core.types import Floats, Ints

#: The data do not say where mass lies in an innermost interval, so it is spread in equal steps.
_STEPS = 32


@inner
def _increasing(target: Floats, weights: Floats) -> None:
    """The nearest increasing sequence, in place, by pooling adjacent violators."""
    means, totals = np.empty(target.size), np.empty(target.size)
    ends, top = np.empty(target.size, np.int64), -1
    for k in range(target.size):
        top += 1
        means[top], totals[top], ends[top] = target[k], weights[k], k
        while top and means[top - 1] > means[top]:
            total = totals[top - 1] + totals[top]
            means[top - 1] += (means[top] - means[top - 1]) * totals[top] / total
            totals[top - 1], ends[top - 1] = total, ends[top]
            top -= 1
    for k in range(target.size - 1, -1, -1):
        top -= top > 0 and k <= ends[top - 1]
        target[k] = means[top]


@kernel
def _maximise(first: Ints, after: Ints, weights: Floats, cdf: Floats) -> None:
    """Row i has the chance cdf[after[i]] - cdf[first[i]]. The weights are positive and sum to 1.

    Steps of EM alternate with those of the iterative convex minorant (Wellner and Zhan 1997).
    """
    size = cdf.size
    slope, bend, target = np.empty(size), np.empty(size), np.empty(size)
    for attempt in range(4000):
        for k in range(size):
            slope[k], bend[k] = 0.0, 1e-12
        for i in range(weights.size):
            chance = cdf[after[i]] - cdf[first[i]]
            slope[after[i]] += weights[i] / chance
            slope[first[i]] -= weights[i] / chance
            bend[after[i]] += weights[i] / chance**2
            bend[first[i]] += weights[i] / chance**2
        if attempt % 2 == 0:
            gain = worst = previous = 0.0
            for k in range(1, size):
                gain -= slope[k - 1]
                worst, mass, previous = max(worst, gain), cdf[k] - previous, cdf[k]
                cdf[k] = cdf[k - 1] + mass * max(gain, 0.0)
            if worst < 1.0 + 1e-9:
                return
            continue
        for k in range(size):
            target[k] = cdf[k] + slope[k] / bend[k]
        _increasing(target[1:-1], bend[1:-1])
        for k in range(size):
            target[k] = min(max(target[k], 0.0), 1.0) - cdf[k] if 0 < k < size - 1 else 0.0
        # Short of a whole step, no mass falls to zero, from where EM could not raise it.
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
        n, ends = len(lower), np.concatenate([lower, upper])
        # At a tie an exact time opens, then intervals close, and then others open.
        order = np.lexsort((np.concatenate([np.where(lower == upper, 0, 2), np.ones(n)]), ends))
        closes = np.append(False, (order[:-1] < n) & (order[1:] >= n))
        passed = np.empty(2 * n, np.int64)
        passed[order] = np.cumsum(closes)
        at = np.flatnonzero(closes)
        return cls(ends[order[at - 1]], ends[order[at]], passed[:n], passed[n:])

    def cdf(self, weights: Floats) -> Floats:
        """Before the first innermost interval, and after each."""
        cdf, used = np.linspace(0, 1, len(self.left) + 1), weights > 0
        if used.any():
            _maximise(self.first[used], self.after[used], weights[used] / weights.sum(), cdf)
        return np.minimum(cdf / cdf[-1], 1.0)

    def steps(self, weights: Floats, margin: float) -> tuple[Floats, Floats]:
        """Times and the distribution function there. Mass below all ends lies `margin` below."""
        cdf = self.cdf(weights)
        kept = np.flatnonzero((np.diff(cdf) > 1e-9) & (self.right < np.inf))
        left, right = self.left[kept], self.right[kept]
        right = np.where(left == -np.inf, right - margin, right)
        left = np.where(left == -np.inf, right, left)
        counts = np.where(left < right, _STEPS, 1)
        own = np.repeat(np.arange(len(kept)), counts)
        step = np.arange(len(own)) - (np.cumsum(counts) - counts)[own] + 1
        times = left[own] + (right - left)[own] * (step - 0.5) / counts[own]
        return times, cdf[kept][own] + np.diff(cdf)[kept][own] * step / counts[own]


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
        curves = [own.steps(weights[rows], 1e5 * self.tolerance) for own, rows in pairs]
        times, cdf = map(np.concatenate, zip(*curves, strict=True))
        starts = np.cumsum([0, *(len(own) for own, _ in curves)])
        logs = np.log(np.maximum(1 - cdf, 1e-300))
        return SurvivalTable.of(times, logs, starts, self.strata, self.tolerance)
