"""The regression splines that stand in for a model's curves in its pilot fit."""

from dataclasses import replace

from cqreg.core.sample import Sample
from cqreg.core.splines import SplineBasis, usual_knots
from cqreg.design.supports import curve_supports

#: A natural spline takes the knots that its curve asks for only with this many events for each.
_EVENTS_PER_KNOT = 8


def _natural_bases(sample: Sample, block: int) -> list[SplineBasis]:
    """Each curve's natural spline, with knots among its events."""
    smooth = sample.smooths[block]
    x = smooth.x[:, sample.distinct]
    event = sample.event[sample.distinct]
    logged = [scale for scale in smooth.scales if scale.pole is not None and len(x) == 1]
    bases = []
    for rows in smooth.columns[:, sample.distinct] != 0:
        events = int(event[rows].sum())
        usual = usual_knots(events, len(x)) - len(logged)
        asked = min(smooth.knots, events // _EVENTS_PER_KNOT)
        basis = SplineBasis.around_events(x[:, rows], event[rows], max(usual, asked, 2))
        bases.append(replace(basis, scale=next(iter(logged), None)))
    return bases


def pilot_bases(sample: Sample, block: int, natural: bool) -> list[SplineBasis]:
    """The basis of each curve of a block: `natural`, or else cubic.

    A default curve's is always natural, and is bounded where rows stop taking part in its fits.
    """
    smooth = sample.smooths[block]
    if smooth.is_default:
        pairs = zip(_natural_bases(sample, block), curve_supports(sample, block), strict=True)
        return [replace(basis, bounds=support.steered) for basis, support in pairs]
    if natural:
        return _natural_bases(sample, block)
    events = int(sample.event[sample.distinct].sum())
    return [SplineBasis.cubic(smooth.x[:, sample.distinct], events)] * len(smooth.by)
