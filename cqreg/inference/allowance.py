"""The allowance for smoothing bias in the intervals of a default curve.

The spline pilot has more detail than most curves. How far it strays from the curve, from one
replicate to the next, measures the bends that the data could hide from the choice of bandwidth.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cqreg.core.estimates import Estimate
from cqreg.core.types import Floats
from cqreg.inference.draws import deviations

#: The share of that variance which intervals add to the curve's own.
_SHARE = 0.75


def _with_allowance(own: Floats, pilot: Floats) -> Floats:
    """Each draw takes another replicate's gap, so that the two variances add."""
    gaps = np.nan_to_num(deviations(pilot - own))
    return own + np.sqrt(_SHARE) * np.roll(gaps, 1, axis=0)


def allow_for_bias(
    estimate: Estimate, draws: Estimate, steady: Sequence[bool]
) -> tuple[Estimate, Estimate]:
    """Turn the debiased parts of default curves into what intervals use."""
    curves, drawn = list(estimate.curves), list(draws.curves)
    for at in np.flatnonzero(steady):
        curves[at] = replace(curves[at], debiased=curves[at].value)
        drawn[at] = replace(
            drawn[at], debiased=_with_allowance(drawn[at].value, drawn[at].debiased)
        )
    if all(steady):
        estimate = replace(estimate, debiased_params=estimate.params)
        draws = replace(draws, debiased_params=_with_allowance(draws.params, draws.debiased_params))
    return replace(estimate, curves=tuple(curves)), replace(draws, curves=tuple(drawn))
