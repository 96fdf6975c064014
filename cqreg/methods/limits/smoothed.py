"""Horowitz's (1998) smoothed form of Powell's loss."""

import numpy as np
from scipy import optimize

from cqreg.core.estimates import SearchFailed, Solution
from cqreg.core.types import Floats
from cqreg.methods.limits.refinement import Refined, Refinement, smooth_step


class Horowitz(Refinement):
    """Each replicate keeps its own sandwich, for the studentised bootstrap."""

    factor, rate = 1.3, 1 / 4

    def _terms(self, fit: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row's loss, its derivative in the fit, and its term of the sandwich's bread."""
        sample, level, h = self.structure.sample, self.level, self.bandwidth
        assert sample.limits is not None
        r = sample.response - fit
        gaps = np.array([r, fit - sample.limits[0] - 2 * h, sample.limits[1] - fit - 2 * h])
        (positive, lower, upper), (density, lower_slope, upper_slope) = smooth_step(4, gaps / h)
        check, check_slope = r * (level - 1 + positive), 1 - level - positive - r * density / h
        gate = lower * upper
        loss = check * gate
        slope = check_slope * gate + check * (lower_slope * upper - lower * upper_slope) / h
        # Outside the gate a row keeps the loss that it has with the fit at that limit.
        for limit, shut, opening in zip(
            sample.limits, (1 - lower, 1 - upper), (lower_slope, -upper_slope), strict=True
        ):
            beyond = np.where(np.isfinite(limit), sample.response - limit, 0.0)
            at_limit = beyond * (level - (beyond < 0))
            loss, slope = loss + at_limit * shut, slope - at_limit * opening / h
        return loss, slope, density * gate * sample.event / h

    def refine(self, weights: Floats, gamma: Floats) -> Solution:
        columns, h, share = self.structure.linear, self.bandwidth, weights / weights.sum()

        def objective(move: Floats) -> tuple[float, Floats]:
            loss, slope, _ = self._terms((gamma + h * move) @ columns)
            return float(share @ loss) / h, columns @ (share * slope)

        found = optimize.minimize(objective, np.zeros(len(gamma)), jac=True, options={"gtol": 1e-8})
        solution = gamma + h * found.x
        _, slope, density = self._terms(solution @ columns)
        bread = (columns * (share * density)) @ columns.T
        if np.abs(found.jac).max() > 1e-5 or not self.stays_inside(weights, gamma, solution):
            raise SearchFailed("the smoothed loss has no minimum near Powell's fit")
        inverse = np.linalg.pinv(bread, 1e-9, hermitian=True)
        half = self.structure.to_original @ inverse @ (columns * slope)
        # A row drawn twice counts as two rows, not as one of double weight.
        sandwich = (half * (share * self.structure.sample.weights / weights.sum())) @ half.T
        return self.solution(solution, self.diagnostics, sandwich)


METHOD = Refined(Horowitz)
