"""The likelihood of time = location + scale * error, from intervals and delayed entries."""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit, log_ndtr

from cqreg.core.rounding import TINY
from cqreg.core.types import Floats

#: Bounds on what is exponentiated, so that nothing overflows.
_LARGEST_EXPONENT = 300
_LARGEST_LOG_SCALE = 50
_LARGEST_SHAPE = 30
#: Below this point, the extreme value distribution function is exp(u) to rounding.
_FAR_LEFT = -30
#: Floors that keep logarithms finite: of a cumulative hazard, and an interval's share of a tail.
_LEAST_HAZARD = 1e-20
_LEAST_SHARE = 1e-15
#: The scale of the logistic step by which the slope of h changes at a knot.
_KNOT_WIDTH = 0.3
#: The step of the central differences that give the Hessian.
_DIFFERENCE_STEP = 1e-5
#: The information's eigenvalues are raised to this, so that it has an inverse.
_LEAST_INFORMATION = 1e-8
#: At most this many Newton steps follow the search. None may raise the mean loss beyond rounding.
_NEWTON_STEPS = 4
_LOSS_ROUNDING = 1e-13
#: A fit has converged if its score statistic is below this: a tenth of a standard error.
_CONVERGED = 1e-2
#: Leverages are cut here, so that no row's score is more than doubled.
_MOST_LEVERAGE = 0.5


class ErrorDistribution(ABC):
    """A standard distribution of the error."""

    #: All but a billionth of it lies between these.
    support: tuple[float, float]

    @abstractmethod
    def log_tails(self, u: Floats) -> tuple[Floats, Floats]:
        """The logarithms of the distribution and survival functions."""

    @abstractmethod
    def log_density(self, u: Floats) -> tuple[Floats, Floats]:
        """The log density and its derivative."""


class Normal(ErrorDistribution):
    support = (-6.0, 6.0)

    def log_tails(self, u: Floats) -> tuple[Floats, Floats]:
        return log_ndtr(u), log_ndtr(-u)

    def log_density(self, u: Floats) -> tuple[Floats, Floats]:
        return -(u**2 + np.log(2 * np.pi)) / 2, -u


class Logistic(ErrorDistribution):
    support = (-20.7, 20.7)

    def log_tails(self, u: Floats) -> tuple[Floats, Floats]:
        return log_expit(u), log_expit(-u)

    def log_density(self, u: Floats) -> tuple[Floats, Floats]:
        return 2 * log_expit(u) - u, 1 - 2 * expit(u)


class ExtremeValue(ErrorDistribution):
    """The logarithm of an exponential time."""

    support = (-20.7, 3.03)

    def log_tails(self, u: Floats) -> tuple[Floats, Floats]:
        hazard = np.exp(np.minimum(u, _LARGEST_EXPONENT))
        log_cdf = np.log(-np.expm1(-np.maximum(hazard, _LEAST_HAZARD)))
        return np.where(u < _FAR_LEFT, u, log_cdf), -hazard

    def log_density(self, u: Floats) -> tuple[Floats, Floats]:
        hazard = np.exp(np.minimum(u, _LARGEST_EXPONENT))
        return u - hazard, 1 - hazard


class Transformation(NamedTuple):
    """The increasing function h at some points, with its derivatives in z and in its shape."""

    value: Floats
    slope: Floats
    curvature: Floats
    value_by_shape: Floats
    slope_by_shape: Floats


def transformation(z: Floats, knots: Floats, shape: Floats) -> Transformation:
    """h(0) = 0, and its slope passes smoothly from one exp(shape) to the next at each knot."""
    if not len(shape):
        return Transformation(z, np.ones(len(z)), np.zeros(len(z)), *np.zeros((2, 0, len(z))))
    width = _KNOT_WIDTH
    slopes = np.exp(shape)[:, None]
    past = (z - knots[:, None]) / width
    steps = expit(past)
    ramps = width * (log_expit(knots / width)[:, None] - log_expit(-past))
    by_value = -np.diff(ramps, axis=0, prepend=z[None], append=0.0) * slopes
    by_slope = -np.diff(steps, axis=0, prepend=1.0, append=0.0) * slopes
    curvature = np.diff(slopes[:, 0]) @ (steps * (1 - steps)) / width
    slope = np.maximum(by_slope.sum(axis=0), TINY)
    return Transformation(by_value.sum(axis=0), slope, curvature, by_value, by_slope)


class Maximum(NamedTuple):
    theta: Floats
    #: The inverse of the information, and its least eigenvalue.
    covariance: Floats
    least_information: float
    converged: bool


@dataclass(frozen=True)
class LocationScale:
    """h((time - location) / scale) has the `distribution`. Without knots, h is the identity.

    The parameters are the coefficients of the location, those of the log scale, and h's shape.
    """

    distribution: ErrorDistribution
    #: The interval (lower, upper] of each time; equal ends are an exact one.
    lower: Floats
    upper: Floats
    entry: Floats | None
    location: Floats
    scale: Floats
    knots: Floats = field(default_factory=lambda: np.empty(0))

    def unpack(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row's location and scale, and the shape."""
        p = len(self.location)
        q = len(self.scale)
        log_scale = theta[p : p + q] @ self.scale
        scale = np.exp(np.clip(log_scale, -_LARGEST_LOG_SCALE, _LARGEST_LOG_SCALE))
        shape = np.clip(theta[p + q :], -_LARGEST_SHAPE, _LARGEST_SHAPE)
        return theta[:p] @ self.location, scale, shape

    @cached_property
    def _exact(self) -> np.ndarray:
        return self.lower == self.upper

    def terms(self, theta: Floats) -> tuple[Floats, Floats]:
        """Each row's log likelihood; and its derivatives in location, log scale and shape."""
        location, scale, shape = self.unpack(theta)
        n = len(location)
        exact = self._exact
        values = np.zeros(n)
        slopes = np.zeros((2 + len(shape), n))

        def at(times: Floats, wanted: np.ndarray) -> tuple[np.ndarray, Floats, Transformation]:
            rows = np.flatnonzero(wanted & np.isfinite(times))
            z = (times[rows] - location[rows]) / scale[rows]
            return rows, z, transformation(z, self.knots, shape)

        def add(rows: np.ndarray, z: Floats, by_z: Floats, by_shape: Floats) -> None:
            slopes[:, rows] += np.vstack([-by_z / scale[rows], -by_z * z, by_shape])

        rows, z, h = at(self.upper, exact)
        density, rate = self.distribution.log_density(h.value)
        values[rows] = density + np.log(h.slope / scale[rows])
        by_shape = rate * h.value_by_shape + h.slope_by_shape / h.slope
        add(rows, z, rate * h.slope + h.curvature / h.slope, by_shape)
        slopes[1, rows] -= 1

        ends = [at(times, ~exact) for times in (self.lower, self.upper)]
        tails = np.zeros((2, 2, n))
        tails[0, 0] = -np.inf
        tails[1, 1] = -np.inf
        for log_tails, (rows, _, h) in zip(tails, ends, strict=True):
            log_tails[:, rows] = self.distribution.log_tails(h.value)
        # A difference of two probabilities keeps its digits in the nearer tail.
        early = tails[1, 0] < tails[0, 1]
        larger, smaller = np.where(early, tails[::-1, 0], tails[:, 1])
        share = -np.expm1(np.minimum(smaller - larger, 0))
        log_probability = larger + np.log(np.maximum(share, _LEAST_SHARE))
        values[~exact] = log_probability[~exact]
        for sign, (rows, z, h) in zip((-1, 1), ends, strict=True):
            log_rate = self.distribution.log_density(h.value)[0] - log_probability[rows]
            rate = sign * np.exp(np.minimum(log_rate, _LARGEST_EXPONENT))
            add(rows, z, rate * h.slope, rate * h.value_by_shape)

        if self.entry is not None:
            rows, z, h = at(self.entry, np.ones(n, bool))
            survival = self.distribution.log_tails(h.value)[1]
            values[rows] -= survival
            log_rate = self.distribution.log_density(h.value)[0] - survival
            rate = np.exp(np.minimum(log_rate, _LARGEST_EXPONENT))
            add(rows, z, rate * h.slope, rate * h.value_by_shape)
        return values, slopes

    def score(self, slopes: Floats, weights: Floats) -> Floats:
        """The gradient of the weighted log likelihood, from the derivatives that `terms` gives."""
        by_location, by_scale = slopes[:2] * weights
        return np.concatenate(
            [self.location @ by_location, self.scale @ by_scale, slopes[2:] @ weights]
        )

    def maximise(self, theta: Floats, weights: Floats, penalty: Floats) -> Maximum:
        """The maximum of the log likelihood less theta' penalty theta / 2."""
        from scipy.optimize import minimize  # slow to import

        def loss(at: Floats) -> tuple[float, Floats]:
            values, slopes = self.terms(at)
            value = at @ penalty @ at / 2 - weights @ values
            gradient = penalty @ at - self.score(slopes, weights)
            return value / weights.sum(), gradient / weights.sum()

        with np.errstate(over="ignore", invalid="ignore"):
            options = {"ftol": 1e-12, "gtol": 1e-7, "maxcor": 30, "maxiter": 500}
            theta = minimize(loss, theta, jac=True, method="L-BFGS-B", options=options).x
            steps = _DIFFERENCE_STEP * np.eye(len(theta))
            differences = [loss(theta + step)[1] - loss(theta - step)[1] for step in steps]
            hessian = np.array(differences) / (2 * _DIFFERENCE_STEP)
            if not np.isfinite(hessian).all():
                return Maximum(theta, np.full(hessian.shape, np.nan), 0.0, False)
            eigenvalues, eigenvectors = np.linalg.eigh((hessian + hessian.T) / 2 * weights.sum())
            covariance = eigenvectors / np.maximum(eigenvalues, _LEAST_INFORMATION) @ eigenvectors.T
            # Newton's steps add the last digits, so that a weight equals repeated rows.
            value, slope = loss(theta)
            for _ in range(_NEWTON_STEPS):
                trial = theta - covariance @ slope * weights.sum()
                trial_value, trial_slope = loss(trial)
                if not trial_value <= value + _LOSS_ROUNDING:  # NaN stops it too
                    break
                theta = trial
                value = trial_value
                slope = trial_slope
        score_statistic = slope @ covariance @ slope * weights.sum() ** 2
        return Maximum(theta, covariance, float(eigenvalues[0]), bool(score_statistic < _CONVERGED))


class OneStep:
    """The parameters under other row weights, by one Newton step from the maximum."""

    def __init__(self, likelihood: LocationScale, maximum: Maximum, weights: Floats) -> None:
        self.likelihood = likelihood
        self.maximum = maximum
        self.weights = weights
        self.slopes = likelihood.terms(maximum.theta)[1]

    def with_leverage(self) -> "OneStep":
        """Each row moves the parameters as far as leaving it out would, as in HC3 errors."""
        model = self.likelihood
        slopes = self.slopes
        adjusted = copy.copy(self)
        scores = np.vstack([model.location * slopes[0], model.scale * slopes[1], slopes[2:]])
        leverage = self.weights * ((self.maximum.covariance @ scores) * scores).sum(axis=0)
        adjusted.slopes = slopes / (1 - np.minimum(leverage, _MOST_LEVERAGE))
        return adjusted

    def __call__(self, weights: Floats) -> Floats:
        change = weights * (self.weights.sum() / weights.sum()) - self.weights
        score = self.likelihood.score(self.slopes, change)
        return self.maximum.theta + self.maximum.covariance @ score
