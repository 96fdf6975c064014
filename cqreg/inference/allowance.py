"""The allowance for smoothing bias in the intervals of a default curve.

The spline pilot has more detail than most curves. How far it strays from the curve, from one
replicate to the next, measures the bends that the data could hide from the choice of bandwidth.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from cqreg.core.estimates import Estimate
from cqreg.core.types import Floats
from cqreg.curves.lattice import Lattice
from cqreg.inference.draws import TINY, deviations, ratio, standard_error

#: The share of that variance which intervals add to the curve's own.
_SHARE = 0.75
#: Its size is evened out over this share of the range, about half the space between two knots.
_EVENING = 0.07
#: Gaps that vary less than this share of the curve's error are rounding error.
_ROUNDING = 1e-9


def _evened(gaps: Floats, draws: Floats, lattice: Lattice) -> Floats:
    """The gaps (replicates, nodes, curves), with their variance a smooth multiple of the curve's.

    A spline's own variance peaks at each knot, which would scallop the edge of a band.
    """
    ratios = ratio(gaps.std(axis=0), standard_error(draws))
    known = ratios > _ROUNDING
    logs = np.log(np.where(known, ratios, 1.0))
    places = (lattice.nodes.T - lattice.low) / (lattice.high - lattice.low) / _EVENING
    closeness = np.exp(-cdist(places, places, "sqeuclidean") / 2)
    smoothed = closeness @ logs / (closeness @ known + TINY)
    return gaps * np.exp(known * (smoothed - logs))


def _with_allowance(draws: Floats, pilot: Floats, lattice: Lattice | None = None) -> Floats:
    """The draws, each plus another replicate's gap to the pilot, so that the variances add."""
    gaps = np.nan_to_num(deviations(pilot - draws))
    if lattice is not None:
        gaps = _evened(gaps, draws, lattice)
    return draws + np.sqrt(_SHARE) * np.roll(gaps, 1, axis=0)


def allow_for_bias(
    estimate: Estimate, draws: Estimate, lattices: Sequence[Lattice | None]
) -> tuple[Estimate, Estimate]:
    """Turn the debiased parts of default curves, which have `lattices`, into what intervals use."""
    curves = list(estimate.curves)
    drawn = list(draws.curves)
    for at, lattice in enumerate(lattices):
        if lattice is not None:
            curves[at] = replace(curves[at], debiased=curves[at].value)
            debiased = _with_allowance(drawn[at].value, drawn[at].debiased, lattice)
            drawn[at] = replace(drawn[at], debiased=debiased)
    if all(lattices):
        estimate = replace(estimate, debiased_params=estimate.params)
        draws = replace(draws, debiased_params=_with_allowance(draws.params, draws.debiased_params))
    return replace(estimate, curves=tuple(curves)), replace(draws, curves=tuple(drawn))
