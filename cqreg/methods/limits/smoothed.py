"""Horowitz's (1998) smoothed form of Powell's loss."""

import numpy as np
from scipy import optimize

from cqreg.core.estimates import SearchFailed, Solution
from cqreg.core.types import Floats
from cqreg.methods.limits.refinement import Refined, Refinement, smooth_step

#: The size of the gradient that the search aims for, and the largest that counts as a minimum.
_GRADIENT_SOUGHT = 1e-8
_GRADIENT_ACCEPTED = 1e-5
#: Relative eigenvalues of the bread below this belong to its null space.
_RCOND = 1e-9


class Horowitz(Refinement):
    """Each replicate keeps its own sandwich, for the studentised bootstrap."""

    factor = 1.3
    rate = 1 / 4

    def _terms(self, fit: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row's loss, its derivative in the fit, and its term of the sandwich's bread."""
        sample = self.structure.sample
        level = self.level
        h = self.bandwidth
        assert sample.limits is not None
        residual = sample.response - fit
        gaps = np.array([residual, fit - sample.limits[0] - 2 * h, sample.limits[1] - fit - 2 * h])
        (positive, lower, upper), (density, lower_slope, upper_slope) = smooth_step(4, gaps / h)
        check = residual * (level - 1 + positive)
        check_slope = 1 - level - positive - residual * density / h
        gate = lower * upper
        loss = check * gate
        slope = check_slope * gate + check * (lower_slope * upper - lower * upper_slope) / h
        # Outside the gate a row keeps the loss that it has with the fit at that limit.
        for limit, shut, opening in zip(
            sample.limits, (1 - lower, 1 - upper), (lower_slope, -upper_slope), strict=True
        ):
            beyond = np.where(np.isfinite(limit), sample.response - limit, 0.0)
            at_limit = beyond * (level - (beyond < 0))
            loss = loss + at_limit * shut
            slope = slope - at_limit * opening / h
        return loss, slope, density * gate * sample.event / h

    def refine(self, weights: Floats, gamma: Floats) -> Solution:
        columns = self.structure.linear
        h = self.bandwidth
        share = weights / weights.sum()

        def objective(move: Floats) -> tuple[float, Floats]:
            loss, slope, _ = self._terms((gamma + h * move) @ columns)
            return float(share @ loss) / h, columns @ (share * slope)

        result = optimize.minimize(
            objective, np.zeros(len(gamma)), jac=True, options={"gtol": _GRADIENT_SOUGHT}
        )
        solution = gamma + h * result.x
        _, slope, density = self._terms(solution @ columns)
        bread = (columns * (share * density)) @ columns.T
        if np.abs(result.jac).max() > _GRADIENT_ACCEPTED or not self.stays_inside(
            weights, gamma, solution
        ):
            raise SearchFailed("the smoothed loss has no minimum near Powell's fit")
        inverse = np.linalg.pinv(bread, _RCOND, hermitian=True)
        half = self.structure.to_original @ inverse @ (columns * slope)
        # A row drawn twice counts as two rows, not as one of double weight.
        sandwich = (half * (share * self.structure.sample.weights / weights.sum())) @ half.T
        return self.solution(solution, self.diagnostics, sandwich)


METHOD = Refined(Horowitz)
