"""Whang's smoothed equations under known limits (Moon 2013)."""

from collections.abc import Iterator

import numpy as np
from scipy import optimize

from cqreg.core.estimates import SearchFailed, Solution
from cqreg.core.sample import Sample
from cqreg.core.types import Floats
from cqreg.methods.limits.refinement import Refined, Refinement, smooth_step

#: Equations whose means are all below this are solved.
_SOLVED = 1e-8
#: Keeps the window of a row that no longer counts from vanishing.
_NARROWEST = 1e-12
#: The gradient steps that are taken before each further attempt at a root.
_GRADIENT_STEPS = (300, 700, 2000)


def equations(sample: Sample, level: float, fit: Floats, bandwidth: float) -> tuple[Floats, Floats]:
    """Each row's weighted estimating function, without its x, and its derivative in the fit.

    A row counts only while its fit lies inside the limits, and its window ends at the nearer one.
    A window that reached the pile there would bias the equations in proportion to the bandwidth.
    """
    assert sample.limits is not None
    if bandwidth == 0:
        inside = (sample.limits[0] < fit) & (fit < sample.limits[1])
        return sample.weights * ((sample.response <= fit) - level) * inside, np.zeros(len(fit))
    above, below = fit - sample.limits[0], sample.limits[1] - fit
    room = np.minimum(above, below)
    widths = room.clip(_NARROWEST * bandwidth, bandwidth)
    widening = np.where(room == widths, np.sign(below - above), 0.0)
    gaps = (fit - sample.response) / widths
    (under, gate), slopes = smooth_step(2, np.array([gaps, 2 * widths / bandwidth - 1]))
    derivative = slopes[0] * (1 - gaps * widening) / widths * gate
    derivative += (under - level) * slopes[1] * 2 * widening / bandwidth
    return sample.weights * (under - level) * gate, sample.weights * derivative


class SmoothedEquations(Refinement):
    """The root of the smoothed equations, where the empirical likelihood ratio is 1."""

    factor = 2.0
    rate = 1 / 3

    def refine(self, weights: Floats, gamma: Floats) -> Solution:
        return self.solution(self.root(weights, gamma), self.diagnostics)

    def root(self, weights: Floats, gamma: Floats) -> Floats:
        sample = self.structure.sample
        columns = self.structure.linear
        h = self.bandwidth
        share = weights / sample.weights / weights.sum()

        def mean(move: Floats) -> tuple[Floats, Floats]:
            value, slope = equations(sample, self.level, (gamma + h * move) @ columns, h)
            return columns @ (share * value), h * (columns * (share * slope)) @ columns.T

        # A replicate gives up sooner.
        rounds = _GRADIENT_STEPS if weights is sample.weights else _GRADIENT_STEPS[:1]

        def roots() -> Iterator[optimize.OptimizeResult]:
            move = np.zeros(len(gamma))
            for method in ("hybr", "lm"):
                yield optimize.root(mean, move, jac=True, method=method)
            # The equations are nearly a gradient, so small steps against them pass folds.
            for steps in rounds:
                for _ in range(steps):
                    move -= mean(move)[0]
                yield optimize.root(mean, move, jac=True)
                yield optimize.root(mean, move, jac=True, method="lm")

        for result in roots():
            root = gamma + h * result.x
            if np.abs(result.fun).max() < _SOLVED and self.stays_inside(weights, gamma, root):
                return root
        raise SearchFailed("the smoothed equations have no root near Powell's fit")


METHOD = Refined(SmoothedEquations)
