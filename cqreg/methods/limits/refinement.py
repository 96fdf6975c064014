"""Smooth estimators that start from Powell's fit."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from numpy.polynomial import Polynomial

from cqreg.core.estimates import Diagnostics, Solution
from cqreg.core.linalg import weighted_quantile
from cqreg.core.sample import Sample, frequencies
from cqreg.core.types import Floats
from cqreg.methods.base import FirstStep, LevelEstimator, Task
from cqreg.methods.limits.base import FixedLevel, KnownLimits
from cqreg.methods.limits.powell import PowellSearch
from cqreg.solver.linear import LinearPart

#: Smooth steps from 0 at -1 to 1 at +1: the integrals of two kernels.
_EPANECHNIKOV = Polynomial([1 / 2, 3 / 4, 0, -1 / 4])
_FOURTH_ORDER = 1 / 2 + 105 / 64 * Polynomial([0, 1, 0, -5 / 3, 0, 7 / 5, 0, -3 / 7])
_STEPS = {2: (_EPANECHNIKOV, _EPANECHNIKOV.deriv()), 4: (_FOURTH_ORDER, _FOURTH_ORDER.deriv())}
#: The interquartile range of the standard normal distribution.
_NORMAL_IQR = 1.349
#: Quartiles closer than this share of the root mean square are tied, and give no scale.
_TIED_QUARTILES = 1e-6
#: A solution must keep this share of the weight that Powell's fit has inside the limits.
_LEAST_KEPT_INSIDE = 0.25


def smooth_step(order: int, u: Floats) -> tuple[Floats, Floats]:
    """A smooth step and its derivative."""
    value = (u > 0).astype(float)
    slope = np.zeros(u.shape)
    within = np.abs(u) < 1
    for out, polynomial in zip((value, slope), _STEPS[order], strict=True):
        out[within] = np.polynomial.polynomial.polyval(u[within], polynomial.coef)
    return value, slope


def residual_scale(sample: Sample, fit: Floats) -> float:
    """A robust spread of the residuals, among the rows whose fit lies inside the limits."""
    rows = sample.inside_limits(fit) if sample.limits is not None else sample.event
    residual = (sample.response - fit)[rows]
    weights = sample.weights[rows]
    low, high = weighted_quantile(residual, weights, [0.25, 0.75])
    deviation = np.sqrt(np.average(residual**2, weights=weights))
    if high - low > _TIED_QUARTILES * deviation:
        return float((high - low) / _NORMAL_IQR)
    return float(deviation) or 1.0


@dataclass(frozen=True)
class Refinement(FixedLevel, ABC):
    """A smooth estimator, found from Powell's fit under the same weights."""

    start: LevelEstimator
    bandwidth: float

    #: The default bandwidth is this multiple of the residuals' scale, times n to minus this rate.
    factor: ClassVar[float]
    rate: ClassVar[float]

    @classmethod
    def default_bandwidth(cls, sample: Sample, fit: Floats) -> float:
        rows = float(frequencies(sample.weights).sum())
        return cls.factor * residual_scale(sample, fit) * rows**-cls.rate

    @property
    def diagnostics(self) -> Diagnostics:
        return Diagnostics(smoothing=self.bandwidth)

    def on(self, columns: LinearPart) -> Self:
        return replace(self, structure=columns, start=self.start.on(columns))

    def stays_inside(self, weights: Floats, start: Floats, gamma: Floats) -> bool:
        """Whether `gamma` keeps enough of the weight that `start` has inside the limits.

        Beyond the limits every row's term vanishes, which is a solution of no use.
        """
        sample = self.structure.sample
        columns = self.structure.linear
        before = weights @ sample.inside_limits(start @ columns)
        after = weights @ sample.inside_limits(gamma @ columns)
        return bool(after >= _LEAST_KEPT_INSIDE * before)

    @abstractmethod
    def refine(self, weights: Floats, gamma: Floats) -> Solution: ...

    def __call__(
        self, weights: Floats, first_step: FirstStep | None, full: Solution | None = None
    ) -> Solution:
        return self.refine(weights, self.start(weights, None, full).warm)


class Refined(KnownLimits):
    options = ("search", "smoothing")
    reduces_to_ordinary = False
    needs_reference = True

    def __init__(self, refinement: type[Refinement]) -> None:
        self.refinement = refinement

    @property
    def reference(self) -> PowellSearch:
        return PowellSearch()

    def own_estimator(self, task: Task, level: float) -> LevelEstimator:
        start = self.reference.own_estimator(task, level)
        sample = task.sample
        fit = start(sample.weights, None).fit
        width = task.options.smoothing or self.refinement.default_bandwidth(sample, fit)
        return self.refinement(task.columns, level, start, width)
