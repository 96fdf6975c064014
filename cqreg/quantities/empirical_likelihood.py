"""Empirical likelihood under known limits (Whang 2003; Moon 2013)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, optimize

from cqreg.core.distributions import chi2_critical, chi2_pvalue
from cqreg.core.estimates import NoSolution
from cqreg.core.rounding import SINGULAR_COVARIANCE
from cqreg.core.sample import Sample
from cqreg.core.types import Floats
from cqreg.methods.limits.powell import Powell
from cqreg.methods.limits.refinement import residual_scale
from cqreg.methods.limits.sel import SmoothedEquations, equations
from cqreg.solver.linear import LinearPart

#: What an optimiser sees in place of an infinite statistic.
_HUGE_STATISTIC = 1e6
#: In a step of Newton's method, eigenvalues below this share of the largest count as zero.
_SINGULAR_STEP = 1e-15
#: Newton's method takes at most this many steps. It is damped above the first decrement, and has
#: converged below the second.
_NEWTON_STEPS = 100
_DAMPED = 0.25
_CONVERGED = 1e-7
#: Once some 1 + t'g is this large, t is running off: zero lies outside the hull.
_DIVERGED = 1e12
#: The standard error of a normal median, over that of the mean.
_MEDIAN_ERROR = 1.25
#: A profile is followed in steps of about one standard error, but no more than this many.
_PROFILE_STEPS = 8
#: The growing steps, in standard errors, by which the end of an interval is bracketed.
_BRACKET_STEPS = 0.7 * 1.15 ** np.arange(60)


def _standardise(moments: Floats) -> tuple[Floats, Floats] | None:
    """Moments (p, n) with the identity as their mean square, and the map that gives them."""
    values, vectors = np.linalg.eigh(moments @ moments.T / moments.shape[1])
    if values[0] <= SINGULAR_COVARIANCE * values[-1]:
        return None
    root = (vectors / np.sqrt(values)).T
    return root @ moments, root


def likelihood_ratio(moments: Floats) -> tuple[float, Floats]:
    """2 sum log(1 + t'g) for a mean of zero, and t. Infinite unless zero is inside the hull."""
    p, n = moments.shape
    standard = _standardise(moments)
    if standard is None:
        return np.inf, np.zeros(p)
    g, root = standard
    t = np.zeros(p)
    z = np.ones(n)
    for _ in range(_NEWTON_STEPS):
        scaled = g / z
        score = scaled.sum(axis=1)
        step = np.linalg.lstsq(scaled @ scaled.T, score, rcond=_SINGULAR_STEP)[0]
        decrement = np.sqrt(max(float(step @ score), 0.0))
        # Far from the maximum, the step is damped so that every 1 + t'g stays positive.
        if decrement > _DAMPED:
            step = step / (1 + max(-(step @ scaled).min(), 0.0))
        t = t + step
        z = 1 + t @ g
        if decrement < _CONVERGED:
            return max(float(2 * np.log(z).sum()), 0.0), t @ root
        if z.min() >= 1 or z.max() > _DIVERGED:
            break
    return np.inf, np.zeros(p)


def _bartlett(moments: Floats, fourth: float, third: float) -> float:
    standard = _standardise(moments)
    if standard is None:
        return np.nan
    w = standard[0]
    p, n = moments.shape
    skewness = sum((((w * row) @ w.T / n) ** 2).sum() for row in w)
    return float(fourth * ((w**2).sum(axis=0) ** 2).mean() / 2 - third * skewness / 3) / p


@dataclass(frozen=True)
class EmpiricalLikelihood:
    """All coefficients here are on the original scale."""

    structure: LinearPart
    level: float
    params: Floats
    #: 0 for the unsmoothed form.
    bandwidth: float
    #: A positive bandwidth, whose smooth statistic guides the search of the unsmoothed one.
    guide: float

    @classmethod
    def of(
        cls, sample: Sample, level: float, params: Floats, guide: float | None, is_smoothed: bool
    ) -> "EmpiricalLikelihood":
        """The search is guided by smoothed equations, even where the likelihood is not smoothed."""
        guide = guide or SmoothedEquations.default_bandwidth(sample, params @ sample.linear)
        return cls(LinearPart(sample), level, params, guide if is_smoothed else 0.0, guide)

    @cached_property
    def _fit(self) -> Floats:
        return self.params @ self.structure.sample.linear

    def bartlett_factor(self, kind: str | None) -> float:
        """1 + b / n, with b estimated at the fitted coefficients."""
        sample = self.structure.sample
        columns = self.structure.linear
        q = self.level
        if kind is None:
            return 1.0
        if kind == "empirical":
            b = _bartlett(columns * equations(sample, q, self._fit, self.bandwidth)[0], 1.0, 1.0)
        else:
            moments = columns * sample.weights * sample.inside_limits(self._fit)
            variance = q * (1 - q)
            b = _bartlett(moments, (1 - 3 * variance) / variance, (1 - 2 * q) ** 2 / variance)
        return 1 + b / len(sample)

    def _at(self, fit: Floats, bandwidth: float) -> tuple[float, Floats]:
        """The statistic, and its derivative in each row's fit."""
        columns = self.structure.linear
        value, slope = equations(self.structure.sample, self.level, fit, bandwidth)
        statistic, t = likelihood_ratio(columns * value)
        along = t @ columns
        return statistic, 2 * along * slope / (1 + along * value)

    def statistic(self, params: Floats) -> float:
        return self._at(params @ self.structure.sample.linear, self.bandwidth)[0]

    @cached_property
    def centre(self) -> Floats:
        """The root of the smoothed equations, where the statistic is 0; else the estimate."""
        structure = self.structure
        weights = self.structure.sample.weights
        gamma = structure.linear @ (self._fit * weights / weights.sum())
        solver = SmoothedEquations(structure, self.level, Powell(structure, self.level), self.guide)
        try:
            return structure.to_original @ solver.root(weights, gamma)
        except NoSolution:
            return self.params

    @cached_property
    def rough_root(self) -> Floats:
        """A square root of the covariance under normal errors: the scale of every search."""
        sample = self.structure.sample
        columns = self.structure.linear
        part = columns[:, sample.inside_limits(self._fit)]
        root = np.linalg.cholesky(np.linalg.inv(part @ part.T))
        scale = residual_scale(sample, self._fit)
        return _MEDIAN_ERROR * scale * self.structure.to_original @ root

    def profile(self, fixed: list[int], values: Floats, start: Floats) -> tuple[float, Floats]:
        """The least statistic with some coefficients fixed, followed in steps from `start`."""
        if len(fixed) == len(start):
            params = start.copy()
            params[fixed] = values
            return self.statistic(params), params
        root = self.rough_root
        linear = self.structure.sample.linear
        scale = np.linalg.norm(root[fixed], axis=1)
        held = root[fixed] / scale[:, None]
        move = np.linalg.lstsq(held, (values - start[fixed]) / scale, rcond=None)[0]
        free = root @ linalg.null_space(held)
        free[fixed] = 0.0
        lifts = free.T @ linear
        params = start
        steps = int(np.clip(np.ceil(np.linalg.norm(move)), 1, _PROFILE_STEPS))

        def objective(shift: Floats, fit: Floats, bandwidth: float) -> tuple[float, Floats]:
            statistic, slope = self._at(fit + shift @ lifts, bandwidth)
            return min(statistic, _HUGE_STATISTIC), lifts @ slope

        zero = np.zeros(len(lifts))
        for _ in range(steps):
            params = params + root @ move / steps
            minimum = optimize.minimize(
                objective, zero, (params @ linear, self.guide), jac=True, options={"gtol": 1e-4}
            )
            params = params + free @ minimum.x
        if self.bandwidth == 0:
            simplex = np.vstack([zero, 0.5 * np.eye(len(zero))])
            fit = params @ linear
            minimum = optimize.minimize(
                lambda shift: objective(shift, fit, 0.0)[0],
                zero,
                method="Nelder-Mead",
                options={"initial_simplex": simplex, "xatol": 1e-2, "fatol": np.inf},
            )
            params = params + free @ minimum.x
        least = float(minimum.fun) if minimum.fun < _HUGE_STATISTIC else np.inf
        return least, params

    def _edge(self, fixed: list[int], way: Floats, critical: float) -> float:
        """How many times `way` the profile goes from the centre before it passes `critical`."""
        origin = self.centre[fixed]
        inner = self.centre
        reached = 0.0
        for step in _BRACKET_STEPS:
            statistic, params = self.profile(fixed, origin + (reached + step) * way, inner)
            if statistic > critical:
                break
            inner = params
            reached = reached + step
        else:
            return np.inf

        def excess(distance: float) -> float:
            if distance in (reached, reached + step):
                return critical * (-1.0 if distance == reached else 1.0)
            profiled = self.profile(fixed, origin + distance * way, inner)[0]
            return min(profiled, 4 * critical) - critical

        return optimize.brentq(excess, reached, reached + step, xtol=1e-4)

    def bound(self, coefficient: int, sign: float, critical: float) -> float:
        """One end of a profile interval."""
        way = sign * np.linalg.norm(self.rough_root[[coefficient]], axis=1)
        return float(self.centre[coefficient] + self._edge([coefficient], way, critical) * way[0])

    def test(self, fixed: list[int], values: Floats, factor: float) -> tuple[float, float]:
        """The profile statistic over its Bartlett `factor`, and its p-value."""
        start = self.centre if len(fixed) < len(self.params) else self.params
        statistic = self.profile(fixed, values, start)[0] / factor
        return statistic, float(chi2_pvalue(statistic, len(fixed)))

    def intervals(self, alpha: float, factor: float) -> Floats:
        """(coefficients, 2)"""
        critical = chi2_critical(alpha, 1) * factor
        places = range(len(self.params))
        return np.array([[self.bound(at, sign, critical) for sign in (-1, 1)] for at in places])

    def region(self, pair: list[int], alpha: float, factor: float, points: int) -> Floats:
        """(points, 2) on the edge of two coefficients' joint region; NaN where it is open."""
        critical = chi2_critical(alpha, 2) * factor
        root = np.linalg.cholesky(self.rough_root[pair] @ self.rough_root[pair].T)
        angles = np.linspace(0, 2 * np.pi, points, endpoint=False)
        ways = np.column_stack([np.cos(angles), np.sin(angles)]) @ root.T
        distances = np.array([self._edge(pair, way, critical) for way in ways])
        return self.centre[pair] + np.where(np.isinf(distances), np.nan, distances)[:, None] * ways
