"""The allowance for smoothing bias in the intervals of a default curve.

The spline pilot has more detail than most curves. How far it strays from the curve, from one
replicate to the next, measures the bends that the data could hide from the choice of bandwidth.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from cqreg.core.estimates import Estimate
from cqreg.core.rounding import ROUNDING
from cqreg.core.types import Bools, Floats
from cqreg.curves.lattice import Lattice
from cqreg.inference.draws import deviations, ratio, standard_error

#: By number of axes: the share of that variance which intervals add to the curve's own. A surface
#: is smoothed less, and its pilot has many more coefficients.
_SHARE = {1: 0.75, 2: 0.3}
#: Its size is evened out over this share of the range, about half the space between two knots.
_EVENING = 0.07
#: A gap has run off if it lies this many times further above the median than the first decile lies
#: below. For normal gaps that is nearly eight standard deviations.
_RUN_OFF = 6.0


def _gaps(pilot: Floats, draws: Floats) -> Floats:
    """Each replicate's pilot less its draw, about the median of these."""
    gaps = np.nan_to_num(deviations(pilot - draws))
    return gaps - np.median(gaps, axis=0)


def _restraint(gaps: Sequence[Floats]) -> Floats:
    """For each replicate, the factor that brings back a pilot which ran past follow-up.

    No row holds a spline there, so how far it went means nothing. Left in, it would widen both
    ends of an interval, also the one that the data do bound. One factor serves all of a
    replicate's gaps, since a curve's and the intercept's cancel where the pilot stayed put.
    """
    by_replicate = np.hstack([curves.reshape(len(curves), -1) for curves in gaps])
    furthest = -_RUN_OFF * np.quantile(by_replicate, 0.1, axis=0)
    is_spread = furthest > ROUNDING * np.abs(by_replicate).max(axis=0)
    excess = by_replicate[:, is_spread] / furthest[is_spread]
    return 1 / excess.max(axis=1, initial=1.0)


def _local_lines(places: Floats, values: Floats, known: Bools) -> Floats:
    """A Gaussian local linear smooth of the known values, at `places` (nodes, axes).

    A local mean would flatten the rise at a curve's end, where the allowance matters most.
    """
    closeness = np.exp(-cdist(places, places[known], "sqeuclidean") / 2)
    design = np.column_stack([np.ones(len(places)), places])
    products = design[known, :, None] * design[known, None, :]
    moments = np.tensordot(closeness, products, 1)
    targets = closeness @ (design * values[:, None])[known]
    lines = np.linalg.pinv(moments, hermitian=True) @ targets[..., None]
    return np.where(known, (design * lines[..., 0]).sum(axis=1), 0.0)


def _evened(gaps: Floats, draws: Floats, lattice: Lattice) -> Floats:
    """The gaps (replicates, nodes, curves), with their variance a smooth multiple of the curve's.

    A spline's own variance peaks at each knot, which would scallop the edge of a band.
    """
    ratios = ratio(gaps.std(axis=0), standard_error(draws))
    known = ratios > ROUNDING
    logs = np.log(np.where(known, ratios, 1.0))
    places = (lattice.nodes.T - lattice.low) / (lattice.high - lattice.low) / _EVENING
    smoothed = np.column_stack(
        [_local_lines(places, *curve) for curve in zip(logs.T, known.T, strict=True)]
    )
    return gaps * np.exp(smoothed - logs)


def _with_allowance(
    draws: Floats, gaps: Floats, restraint: Floats, share: float, lattice: Lattice | None = None
) -> Floats:
    """The draws, each plus another replicate's gap to the pilot, so that the variances add."""
    gaps = deviations((gaps.T * restraint).T)
    if lattice is not None:
        gaps = _evened(gaps, draws, lattice)
    return draws + np.sqrt(share) * np.roll(gaps, 1, axis=0)


def allow_for_bias(
    estimate: Estimate, draws: Estimate, lattices: Sequence[Lattice | None]
) -> tuple[Estimate, Estimate]:
    """Turn the debiased parts of default curves, which have `lattices`, into what intervals use.

    The signs are those of right censoring: follow-up ends above the fit.
    """
    curves = list(estimate.curves)
    drawn = list(draws.curves)
    gaps = {
        at: _gaps(drawn[at].debiased, drawn[at].value)
        for at, lattice in enumerate(lattices)
        if lattice is not None
    }
    if not gaps:
        return estimate, draws
    restraint = _restraint(list(gaps.values()))
    shares = {at: _SHARE[len(lattice.low)] for at, lattice in enumerate(lattices) if lattice}
    for at, own_gaps in gaps.items():
        curves[at] = replace(curves[at], debiased=curves[at].value)
        debiased = _with_allowance(drawn[at].value, own_gaps, restraint, shares[at], lattices[at])
        drawn[at] = replace(drawn[at], debiased=debiased)
    if all(lattices):
        estimate = replace(estimate, debiased_params=estimate.params)
        own_gaps = _gaps(draws.debiased_params, draws.params)
        debiased = _with_allowance(draws.params, own_gaps, restraint, max(shares.values()))
        draws = replace(draws, debiased_params=debiased)
    return replace(estimate, curves=tuple(curves)), replace(draws, curves=tuple(drawn))
