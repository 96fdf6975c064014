"""The default model of interval-censored times: their location, scale and shape are all fitted."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from cqreg.censoring.location_scale import LocationScale, Logistic, OneStep, transformation
from cqreg.core.estimates import SearchFailed
from cqreg.core.linalg import orthonormal_basis, weighted_quantile
from cqreg.core.sample import Sample, frequencies
from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Floats

#: The knots of the error's transformation, in units of the standard logistic distribution.
_KNOTS = np.array([-2.4, -1.4, -0.5, 0.5, 1.4, 2.4])
#: Weak normal priors keep a group without events finite. These are their standard deviations,
#: for the effect of a standardised column on the location and on the log scale.
_LOCATION_PRIOR = 10.0
_SCALE_PRIOR = 0.5
#: The standardised times at which the curve is tabulated, closest together near the centre.
_ERRORS = np.sinh(np.linspace(-4, 4, 1500))
#: The precisions of the priors on the log scale's intercept, and on each shape parameter.
_MEAN_SCALE_PENALTY = 0.1
_SHAPE_PENALTY = 0.2


def _with_constant(columns: Floats, weights: Floats) -> Floats:
    """An orthonormal basis of a constant and the columns."""
    both = np.concatenate([np.ones((1, len(weights))), columns])
    return orthonormal_basis(both, weights).apply(both)


@dataclass(frozen=True)
class Flexible:
    """A location-scale model whose error is a monotone spline transformation of a logistic one."""

    refit: OneStep
    centre: float
    unit: float
    tolerance: float

    @classmethod
    def of(cls, sample: Sample, pilot: Floats) -> "Flexible":
        """The location follows the `pilot` columns. In the scale, each curve is a line."""
        weights = frequencies(sample.weights)
        lower, upper = sample.spells.ends
        ends = np.concatenate([lower, upper])
        twice = np.tile(weights, 2)
        finite = np.isfinite(ends)
        low, centre, high = weighted_quantile(ends[finite], twice[finite], [0.1, 0.5, 0.9])
        unit = (high - low) / 4 or np.ptp(ends[finite]) / 4 or 1.0
        lines = []
        for smooth in sample.smooths:
            lines.append(smooth.by)
            lines.extend(smooth.by * x for x in smooth.x)
        location = _with_constant(pilot, weights)
        scale = _with_constant(np.concatenate([sample.linear, *lines]), weights)
        lower = (lower - centre) / unit
        upper = (upper - centre) / unit
        likelihood = LocationScale(Logistic(), lower, upper, None, location, scale, _KNOTS)

        changes = np.diff(np.eye(len(_KNOTS) + 1), axis=0)
        penalty = block_diag(
            np.eye(len(location)) / _LOCATION_PRIOR**2,
            np.diag([_MEAN_SCALE_PENALTY, *[_SCALE_PRIOR**-2] * (len(scale) - 1)]),
            changes.T @ changes + _SHAPE_PENALTY * np.eye(len(changes) + 1),
        )
        maximum = likelihood.maximise(np.zeros(len(penalty)), weights, penalty)
        if not maximum.converged:
            raise SearchFailed(
                "the model of the times has no maximum. Give a simpler one, as in "
                "censoring=cqreg.censoring.Parametric(lifelines.WeibullAFTFitter())"
            )
        refit = OneStep(likelihood, maximum, weights).with_leverage()
        return cls(refit, centre, unit, sample.tolerance)

    def __call__(self, weights: Floats) -> SurvivalTable:
        location, scale, shape = self.refit.likelihood.unpack(self.refit(weights))
        logs = Logistic().log_tails(transformation(_ERRORS, _KNOTS, shape).value)[1]
        times = np.append(_ERRORS[0], (_ERRORS[1:] + _ERRORS[:-1]) / 2)
        warp = np.array([1 / (self.unit * scale), (self.centre / self.unit + location) / scale])
        starts = np.array([0, len(times)])
        curve = np.zeros(len(weights), np.int64)
        return SurvivalTable.of(times, logs, starts, curve, self.tolerance, warp=warp)
