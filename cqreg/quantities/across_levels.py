"""Comparisons of a fit's levels, whose joint distribution their shared draws give.

An effect at several levels is an array (1 + draws, levels, values), with the estimate first.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import null_space

from cqreg.core.linalg import orthonormal_basis
from cqreg.core.types import Floats
from cqreg.fitting.records import LevelFit
from cqreg.inference.wald import Wald
from cqreg.quantities.curves.curve import Curve
from cqreg.quantities.curves.shape_tests import projected
from cqreg.quantities.predictor import Version
from cqreg.quantities.quantity import Quantity


def coefficients_by_level(fits: Sequence[LevelFit], places: list[int]) -> Floats:
    """Some coefficients, at the levels that have draws."""
    by_level = [
        np.vstack([fit.estimate.params[places], fit.draws.params[:, places]])
        + fit.nan_if_not_estimable()[places]
        for fit in fits
        if fit.draws is not None
    ]
    values = np.stack(by_level, axis=1)
    if any(fit.curves_only for fit in fits):
        values[1:] = np.nan
    return values


def interleaved(levels: Sequence[Quantity]) -> Quantity:
    """The first value at each level, then the second, and so on."""
    count = max(len(level.draws) for level in levels)
    draws = np.full((count, len(levels[0].values), len(levels)), np.nan)
    for at, level in enumerate(levels):
        draws[: len(level.draws), :, at] = level.draws
    values = np.column_stack([level.values for level in levels]).ravel()
    errors = np.column_stack([level.errors for level in levels]).ravel()
    return Quantity(values, draws.reshape(count, len(values)), levels[0].df, given_errors=errors)


def without_shift(effect: Floats, constant: Floats) -> Floats:
    """The contrasts of coefficients that stand in for the intercept, by the weights `constant`."""
    return effect @ null_space(constant[None]) if constant.any() else effect


def _at_points(same: Sequence[Curve], x: Floats, version: Version) -> Floats:
    return np.stack([curve.with_draws(x, version) for curve in same], axis=1)


def curve_by_level(same: Sequence[Curve]) -> Floats:
    """One curve at some levels that have draws, as its projections on polynomials."""
    narrowest = min(same, key=lambda curve: curve.identified.mean())
    # Each level is centred on its own stretch, so only the shapes are comparable.
    is_centred = narrowest.carrier.any()
    if narrowest.info.density is None:
        values = _at_points(same, narrowest.info.test_points[:, ::2], "debiased")
        values = values[..., ~np.isnan(values[0]).any(axis=0)]
        return np.diff(values) if is_centred else values
    x, polynomials = projected([narrowest, *same], straight=False)
    parts = polynomials.parts
    # Up to the cubic part of a curve, and one part fewer of a surface.
    chosen = parts[min(len(parts) - 1, 3 - len(x))] if parts else []
    rows = polynomials.rows[chosen]
    if x.size and not is_centred:
        rows = np.vstack([np.ones(x.shape[1]), rows])
    values = _at_points(same, x, "tested") @ rows.T
    if not x.size:
        return values
    # A small pilot has fewer shapes than there are polynomials.
    moves = np.nan_to_num(values[1:, 0] - values[0, 0])
    return values[..., orthonormal_basis(moves.T.copy(), np.ones(len(moves))).kept]


def equality_test(effects: Sequence[Floats], df: float) -> Wald:
    """Test that there are no steps between the levels that identify each value."""
    steps = [np.empty((len(effects[0]), 0))]
    for effect in effects:
        known = ~np.isnan(effect[0])
        steps += [np.diff(effect[:, levels, at], axis=1) for at, levels in enumerate(known.T)]
    changes = np.hstack(steps)
    return Quantity(changes[0], changes[1:], df, may_follow_draws=False).wald()


def coefficient_band(fits: Sequence[LevelFit], place: int, df: float, alpha: float) -> Floats:
    """(levels, 2): one coefficient's band over all the levels at once."""
    ends = np.full((len(fits), 2), np.nan)
    is_drawn = [fit.draws is not None for fit in fits]
    if any(is_drawn):
        path = coefficients_by_level(fits, [place])[..., 0]
        ends[is_drawn] = Quantity(path[0], path[1:], df, may_follow_draws=False).band(alpha)
    return ends
