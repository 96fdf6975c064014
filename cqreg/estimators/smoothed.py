"""Smoothed estimators under known limits: Horowitz's (1998), and Whang's equations (Moon 2013)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial
from scipy import optimize

from cqreg._linalg import weighted_quantile
from cqreg._types import Floats
from cqreg.estimators.identification import inside_limits
from cqreg.estimators.powell import FixedLevel, Powell
from cqreg.estimators.records import NoSolution, Solution
from cqreg.formula.sample import Sample, frequencies

#: Smooth steps from 0 at -1 to 1 at +1: the integrals of two kernels.
_EPANECHNIKOV = Polynomial([1 / 2, 3 / 4, 0, -1 / 4])
_FOURTH_ORDER = 1 / 2 + 105 / 64 * Polynomial([0, 1, 0, -5 / 3, 0, 7 / 5, 0, -3 / 7])
_STEPS = {2: (_EPANECHNIKOV, _EPANECHNIKOV.deriv()), 4: (_FOURTH_ORDER, _FOURTH_ORDER.deriv())}


def _step(order: int, u: Floats) -> tuple[Floats, Floats]:
    """A smooth step and its derivative."""
    value, slope, within = (u > 0).astype(float), np.zeros(u.shape), np.abs(u) < 1
    for out, polynomial in zip((value, slope), _STEPS[order], strict=True):
        out[within] = np.polynomial.polynomial.polyval(u[within], polynomial.coef)
    return value, slope


def residual_scale(sample: Sample, fit: Floats) -> float:
    """A robust spread of the residuals, among the rows whose fit lies inside the limits."""
    rows = inside_limits(sample, fit) if sample.limits is not None else sample.event
    residual, weights = (sample.response - fit)[rows], sample.weights[rows]
    low, high = weighted_quantile(residual, weights, [0.25, 0.75])
    deviation = np.sqrt(np.average(residual**2, weights=weights))
    return float((high - low) / 1.349 if high - low > 1e-6 * deviation else deviation) or 1.0


def default_bandwidth(method: str, sample: Sample, fit: Floats) -> float:
    """In the units of the residuals, and shrinking at a rate that each theory allows."""
    factor, rate = (1.3, 1 / 4) if method == "smoothed" else (2.0, 1 / 3)
    return factor * residual_scale(sample, fit) * float(frequencies(sample.weights).sum()) ** -rate


def equations(sample: Sample, level: float, fit: Floats, bandwidth: float) -> tuple[Floats, Floats]:
    """Each row's weighted estimating function, without its x, and its derivative in the fit."""
    assert sample.limits is not None
    if bandwidth == 0:
        inside = (sample.limits[0] < fit) & (fit < sample.limits[1])
        return sample.weights * ((sample.response <= fit) - level) * inside, np.zeros(len(fit))
    gaps = np.array([fit - sample.response, fit - sample.limits[0], sample.limits[1] - fit])
    (under, lower, upper), slopes = _step(2, gaps / bandwidth)
    gate, gate_slope = lower * upper, slopes[1] * upper - lower * slopes[2]
    derivative = (slopes[0] * gate + (under - level) * gate_slope) / bandwidth
    return sample.weights * (under - level) * gate, sample.weights * derivative


@dataclass(frozen=True)
class Refinement(FixedLevel, ABC):
    """A smooth estimator, found from Powell's fit under the same weights."""

    start: Powell
    bandwidth: float

    @abstractmethod
    def refine(self, weights: Floats, gamma: Floats) -> Solution: ...

    def __call__(self, weights: Floats, shared: None, first: Solution | None = None) -> Solution:
        return self.refine(weights, self.start(weights, None, first).warm)


class SmoothedEquations(Refinement):
    """The root of the smoothed equations, where the empirical likelihood ratio is 1."""

    def refine(self, weights: Floats, gamma: Floats) -> Solution:
        return self.solution(self.root(weights, gamma))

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


class Horowitz(Refinement):
    """`Estimate.extra` is the flattened sandwich, with which each replicate is studentised."""

    def _terms(self, fit: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row's loss, its derivative in the fit, and its term of the sandwich's bread."""
        sample, level, h = self.structure.sample, self.level, self.bandwidth
        assert sample.limits is not None
        r = sample.response - fit
        gaps = np.array([r, fit - sample.limits[0] - 2 * h, sample.limits[1] - fit - 2 * h])
        (positive, lower, upper), (density, lower_slope, upper_slope) = _step(4, gaps / h)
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
        if np.abs(found.jac).max() > 1e-5 or np.linalg.svd(bread)[1][-1] * h < 1e-9:
            raise NoSolution("too few rows lie within a bandwidth of the fit, away from the limits")
        half = self.structure.to_original @ np.linalg.solve(bread, columns * slope)
        # A row drawn twice counts as two rows, not as one of double weight.
        sandwich = (half * (share * self.structure.sample.weights / weights.sum())) @ half.T
        return self.solution(solution, sandwich.ravel())
