"""The regression splines that stand in for a model's curves in its pilot fit."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh

from cqreg.core.sample import Sample, scattered
from cqreg.core.splines import SplineBasis, usual_knots
from cqreg.core.types import Floats
from cqreg.design.supports import curve_supports

#: A natural spline takes the knots that its curve asks for only with this many events for each.
#: On a surface, that is for each pair of knots.
_EVENTS_PER_KNOT = 8
#: A surface's spline may be this many times as rough as it could be on independent covariates.
_ROUGHER = 2.0
#: Added to a mean square of about 1, so that a function that is 0 at every row has a size.
_LEAST_SIZE = 1e-10
#: More rows than this would not change which functions are kept.
_MOST_ROWS = 10_000


@dataclass(frozen=True, kw_only=True)
class _Combinations(SplineBasis):
    """Some linear combinations of a spline basis."""

    #: (combinations, functions)
    coefficients: Floats

    def at(self, x: Floats) -> Floats:
        return self.coefficients @ SplineBasis(self.knots, self.natural, self.bounds).at(x)


def bends(basis: SplineBasis) -> Floats:
    """The matrix of a natural spline's sum of squared second differences, over all its knots."""
    sizes = [len(knots) for knots in basis.knots]
    identity = np.eye(math.prod(sizes)).reshape(*sizes, -1)
    differences = [np.diff(identity, 2, axis) for axis in range(len(sizes))]
    rows = np.concatenate([each.reshape(-1, each.shape[-1]) for each in differences])
    if isinstance(basis, _Combinations):
        rows = rows @ basis.coefficients.T
    return rows.T @ rows


def _mean_products(basis: SplineBasis, x: Floats) -> Floats:
    values = basis.at(x)
    return values @ values.T / x.shape[1] + _LEAST_SIZE * np.eye(len(values))


def held_by_rows(basis: SplineBasis, x: Floats) -> SplineBasis:
    """A surface's basis, without the functions that the rows `x` hardly bear on.

    On correlated covariates, some products of splines are nearly 0 at every row and steep right
    beside them. Their coefficients are wild, and would rule the values on a lattice. They
    are the functions that are far rougher, for their size at the rows, than any would be if the
    covariates were independent (Demmler and Reinsch's ordering).
    """
    if len(x) == 1 or not x.size or not bends(basis).any():
        return basis
    x = x[:, np.lexsort(x)[scattered(x.shape[1], _MOST_ROWS)]]
    if basis.bounds is not None:
        x = np.clip(x, *basis.bounds[:, :, None])
    margins = [
        _mean_products(SplineBasis((knots,), natural=True), values[None])
        for knots, values in zip(basis.knots, x, strict=True)
    ]
    penalty = bends(basis)
    roughest = eigh(penalty, np.kron(*margins), eigvals_only=True)[-1]
    sizes = _ROUGHER * roughest * _mean_products(basis, x)
    # Both matrices are nearly singular, but their sum is not. At a half, the two are equal.
    shares, functions = eigh(penalty, penalty + sizes)
    kept = shares <= 0.5
    if kept.all():
        return basis
    return _Combinations(basis.knots, True, basis.bounds, coefficients=functions[:, kept].T)


def most_knots(events: int, axes: int) -> int:
    """The most knots on each axis that so many events can carry."""
    return int((events // _EVENTS_PER_KNOT) ** (1 / axes))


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
        asked = min(smooth.knots, most_knots(events, len(x)))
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
        bounded = [replace(basis, bounds=support.steered) for basis, support in pairs]
        x = smooth.x[:, sample.distinct]
        own_rows = smooth.columns[:, sample.distinct] != 0
        return [
            held_by_rows(basis, x[:, rows]) for basis, rows in zip(bounded, own_rows, strict=True)
        ]
    if natural:
        return _natural_bases(sample, block)
    events = int(sample.event[sample.distinct].sum())
    return [SplineBasis.cubic(smooth.x[:, sample.distinct], events)] * len(smooth.by)
