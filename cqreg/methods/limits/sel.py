"""Whang's smoothed equations under known limits (Moon 2013)."""

import numpy as np
from scipy import optimize

from cqreg.core.estimates import NoSolution, Solution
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

        for method in ("hybr", "lm"):
            found = optimize.root(mean, np.zeros(len(gamma)), jac=True, method=method)
            if np.abs(found.fun).max() < 1e-8:
                return gamma + h * found.x
        # The equations are nearly a gradient, so small steps against them pass folds.
        move = np.zeros(len(gamma))
        for _ in range(300):
            move -= mean(move)[0]
        found = optimize.root(mean, move, jac=True)
        if np.abs(found.fun).max() < 1e-8:
            return gamma + h * found.x
        raise NoSolution("the smoothed equations have no root near Powell's fit")


METHOD = Refined(SmoothedEquations)
