"""Whang's smoothed equations under known limits (Moon 2013)."""

from collections.abc import Iterator

import numpy as np
from scipy import optimize

from cqreg.core.estimates import SearchFailed, Solution
from cqreg.core.sample import Sample
from cqreg.core.types import Floats
from cqreg.methods.limits.refinement import Refined, Refinement, smooth_step


def equations(sample: Sample, level: float, fit: Floats, bandwidth: float) -> tuple[Floats, Floats]:
    """Each row's weighted estimating function, without its x, and its derivative in the fit."""
    assert sample.limits is not None
    if bandwidth == 0:
        inside = (sample.limits[0] < fit) & (fit < sample.limits[1])
        return sample.weights * ((sample.response <= fit) - level) * inside, np.zeros(len(fit))
    gaps = np.array([fit - sample.response, fit - sample.limits[0], sample.limits[1] - fit])
    (under, lower, upper), slopes = smooth_step(2, gaps / bandwidth)
    gate, gate_slope = lower * upper, slopes[1] * upper - lower * slopes[2]
    derivative = (slopes[0] * gate + (under - level) * gate_slope) / bandwidth
    return sample.weights * (under - level) * gate, sample.weights * derivative


class SmoothedEquations(Refinement):
    """The root of the smoothed equations, where the empirical likelihood ratio is 1."""

    factor, rate = 2.0, 1 / 3

    def refine(self, weights: Floats, gamma: Floats) -> Solution:
        return self.solution(self.root(weights, gamma), self.diagnostics)

    def root(self, weights: Floats, gamma: Floats) -> Floats:
        sample, columns, h = self.structure.sample, self.structure.linear, self.bandwidth
        share = weights / sample.weights / weights.sum()

        def mean(move: Floats) -> tuple[Floats, Floats]:
            value, slope = equations(sample, self.level, (gamma + h * move) @ columns, h)
            return columns @ (share * value), h * (columns * (share * slope)) @ columns.T

        is_whole = weights is sample.weights  # a replicate gives up sooner

        def roots() -> Iterator[optimize.OptimizeResult]:
            move = np.zeros(len(gamma))
            for method in ("hybr", "lm"):
                yield optimize.root(mean, move, jac=True, method=method)
            # The equations are nearly a gradient, so small steps against them pass folds.
            for steps in (300, 700, 2000)[: 3 if is_whole else 1]:
                for _ in range(steps):
                    move -= mean(move)[0]
                yield optimize.root(mean, move, jac=True)
                yield optimize.root(mean, move, jac=True, method="lm")

        for found in roots():
            root = gamma + h * found.x
            if np.abs(found.fun).max() < 1e-8 and self.stays_inside(weights, gamma, root):
                return root
        raise SearchFailed("the smoothed equations have no root near Powell's fit")


METHOD = Refined(SmoothedEquations)
