"""Comparisons of a fit's levels, whose joint distribution their shared draws give.

An effect at several levels is an array (1 + draws, levels, values), with the estimate first.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import null_space
from scipy.special import ndtri, stdtr

from cqreg.core.linalg import orthonormal_basis
from cqreg.core.rounding import TINY
from cqreg.core.types import Floats
from cqreg.fitting.records import LevelFit
from cqreg.inference.draws import deviations, resampled_pvalue, standard_error
from cqreg.inference.wald import Wald
from cqreg.quantities.curves.curve import Curve
from cqreg.quantities.curves.shape_tests import projected
from cqreg.quantities.predictor import Version
from cqreg.quantities.quantity import Quantity

_DEGREE = 2
#: The sign of the values that speak against a one-sided null.
_AGAINST = {"positive": -1, "negative": 1}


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


def _trends(levels: Floats) -> Floats:
    """(levels, up to 2), orthonormal: a line and a parabola in the levels' normal scores.

    Whole replicates are rougher across close levels than the estimate is: in wiggles of higher
    degree their variance is half as large again. A test that looks at those loses its level.
    """
    degree = min(len(levels) - 1, _DEGREE)
    return np.linalg.qr(np.vander(ndtri(levels), degree + 1, increasing=True))[0][:, 1:]


def _paths(effects: Sequence[Floats], levels: Floats) -> Iterator[tuple[Floats, Floats]]:
    """For each value: itself and its draws at the levels that identify it, and those levels."""
    for effect in effects:
        for at, is_known in enumerate(~np.isnan(effect[0].T)):
            if is_known.any():
                yield effect[:, is_known, at], levels[is_known]


def equality_test(effects: Sequence[Floats], levels: Floats, df: float) -> Wald:
    """Test that no value has a trend over the levels."""
    trends = [path @ _trends(known) for path, known in _paths(effects, levels)]
    changes = np.hstack([np.empty((len(effects[0]), 0)), *trends])
    return Quantity(changes[0], changes[1:], df, may_follow_draws=False).wald()


def process_test(
    effects: Sequence[Floats], levels: Floats, df: float, null: str, statistic: str
) -> tuple[float, float]:
    """The largest or the mean square of the departures from the null, in standard errors.

    Its p-value comes from the centred draws (Chernozhukov and Fernández-Val 2005).
    """
    parts: list[Floats] = [np.empty((len(effects[0]), 0))]
    for path, known in _paths(effects, levels):
        trends = _trends(known)
        parts.append(path @ trends @ trends.T if null == "constant" else path)
    values = np.hstack(parts)
    errors = standard_error(values[1:])
    is_tested = errors > 0
    if not is_tested.any():
        return np.nan, np.nan
    scores = np.vstack([values[0], deviations(values[1:])])[:, is_tested] / errors[is_tested]
    if np.isfinite(df):
        # The draws' own errors are known, while the estimate's rest on few clusters.
        scores[0] = -np.sign(scores[0]) * ndtri(np.maximum(stdtr(df, -np.abs(scores[0])), TINY))
    departures = np.maximum(_AGAINST[null] * scores, 0) if null in _AGAINST else np.abs(scores)
    sizes = departures.max(axis=1) if statistic == "ks" else (departures**2).mean(axis=1)
    return float(sizes[0]), resampled_pvalue(sizes[0], sizes[1:])


def coefficient_band(fits: Sequence[LevelFit], place: int, df: float, alpha: float) -> Floats:
    """(levels, 2): one coefficient's band over all the levels at once."""
    ends = np.full((len(fits), 2), np.nan)
    is_drawn = [fit.draws is not None for fit in fits]
    if any(is_drawn):
        path = coefficients_by_level(fits, [place])[..., 0]
        ends[is_drawn] = Quantity(path[0], path[1:], df, may_follow_draws=False).band(alpha)
    return ends
