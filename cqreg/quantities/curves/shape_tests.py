"""Tests of a curve's shape: by its projections on polynomials, or by local Wald statistics."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cqreg.core.distributions import chi2_pvalue
from cqreg.core.types import Floats
from cqreg.fitting.records import LevelFit
from cqreg.inference.draws import max_wald, standard_error
from cqreg.inference.shapes import Projections, projections, smallest_pvalue
from cqreg.quantities.curves.curve import Curve
from cqreg.quantities.curves.errors import STORED_ALPHA, curve_draws
from cqreg.quantities.predictor import Predictor, Version

#: A point is not tested if it lacks this share of the draws more than the best point does.
_MOST_LOST = 0.05
#: A polynomial weighs the clusters at the ends most, so they count as only this share.
_EFFECTIVE_SHARE = 1 / 3
#: That discount never takes the count of clusters below this.
_FEWEST_UNITS = 5


def projected(curves: Sequence[Curve], straight: bool) -> tuple[Floats, Projections]:
    """Points at which all these curves are known, and the projections over them."""
    first = curves[0]
    assert first.info.density is not None
    x = first.info.nodes
    density = first.info.density[:, first.parts].sum(axis=1)
    known = density > 0
    for curve in curves:
        assert curve.fit.draws is not None
        lost = np.isnan(curve.at(x, curve.fit.draws, "tested")).mean(axis=0)
        known &= ~np.isnan(curve.at(x, curve.fit.estimate, "tested")) & (
            lost <= lost.min() + _MOST_LOST
        )
    if known.sum() < 2:
        return x[:, known], Projections(np.empty((0, known.sum())), [])
    return x[:, known], projections(
        x[:, known], first.info.scaled(x[:, known]), density[known], straight
    )


def independent_units(curve: Curve, share: float = 1.0) -> float:
    """How many replicates, or fewer clusters, a covariance rests on."""
    assert curve.fit.draws is not None
    clusters = max(share * curve.clusters, min(curve.clusters, _FEWEST_UNITS))
    return min(len(curve.fit.draws.params) - curve.fit.failed, clusters or np.inf)


def smooth_test(
    curves: Sequence[Curve], restriction: Floats, straight: bool
) -> tuple[float, float]:
    """The statistic and p-value for flat, or `straight`, combinations of the curves."""
    moments: list[Floats] = []
    parts: list[list[int]] = []
    for row in restriction[restriction.any(axis=1)]:
        used = [curve for curve, share in zip(curves, row, strict=True) if share]
        x, polynomials = projected(used, straight)
        start = sum(len(values) for values in moments)
        draws = sum(
            share * curve.with_draws(x, "tested")
            for curve, share in zip(used, row[row != 0], strict=True)
        )
        moments.append(polynomials.rows @ np.transpose(draws))
        shifted = ([start + at for at in part] for part in polynomials.parts)
        parts = [a + b for a, b in itertools.zip_longest(parts, shifted, fillvalue=list[int]())]
    stacked = np.vstack(moments).T
    units = independent_units(curves[0], _EFFECTIVE_SHARE)
    return smallest_pvalue(stacked[0], stacked[1:], parts, units)


class LocalTests(NamedTuple):
    #: The largest local statistic, and its p-value.
    statistic: float
    pvalue: float
    #: (points, restrictions): the departures from the null.
    departures: Floats
    #: Each point's Wald statistic, and its chi-squared p-value on `df` degrees of freedom.
    statistics: Floats
    pvalues: Floats
    df: int


def null_shape(curve: Curve, x: Floats, straight: bool) -> Floats:
    """(points, terms): a constant and, if `straight`, a line along each axis."""
    extent = np.ptp(curve.info.range_of(None), axis=0)
    standard = (x - x.mean(axis=1, keepdims=True)) / extent[:, None]
    return np.vstack([np.ones(x.shape[1]), *(standard if straight else ())]).T


def _remover(shape: Floats, errors: Floats) -> Floats:
    """The matrix that takes out the precision-weighted fit of the `shape` (points, terms)."""
    root = errors.min() / errors if errors.all() else np.ones(len(errors))
    return np.eye(len(shape)) - shape @ (np.linalg.pinv(shape * root[:, None]) * root)


def _departures(
    predictors: Sequence[Predictor],
    fit: LevelFit,
    restriction: Floats,
    given: Floats | None,
    shape: Floats | None,
    version: Version,
) -> tuple[Floats, Floats]:
    """(points, restrictions), with their draws."""
    values = np.stack([each(fit.estimate, version) for each in predictors], axis=-1)
    values = values @ restriction.T
    draws = np.stack([curve_draws(fit, each, version) for each in predictors], axis=-1)
    draws = draws @ restriction.T
    errors = standard_error(draws)
    known = ~np.asarray(np.isnan(values + errors).any(axis=1))
    values = values - (0.0 if given is None else given)
    if shape is not None:
        known &= known.sum() > shape.shape[1]
        if known.any():
            remove = _remover(shape[known], errors[known].mean(axis=1))
            values[known] = remove @ values[known]
            draws[:, known] = remove @ draws[:, known]
    values[~known] = np.nan
    return values, draws


def local_tests(
    curves: Sequence[Curve],
    restriction: Floats,
    x: Floats,
    given: Floats | None = None,
    shape: Floats | None = None,
) -> LocalTests:
    """Test that combinations of the curves are 0 or `given` at the points, but for a `shape`.

    A flat or straight curve has no smoothing bias. The default intervals' allowance for that would
    double the errors, so those nulls do without it. A chance wiggle narrows the default bandwidth,
    which the replicates do not see. So the maximum also runs over the pilot, which has all detail.
    """
    versions: list[Version] = ["debiased"]
    has_no_bias = given is None and all(curve.info.is_default for curve in curves)
    if has_no_bias:
        # On a logarithmic scale a straight line does bend, which only the pilot follows.
        versions = ["value", "tested"] if shape is None or shape.shape[1] == 1 else ["tested"]
    fit = curves[0].fit
    predictors = [curve.predictor(x) for curve in curves]
    found = [
        _departures(predictors, fit, restriction, given, shape, version) for version in versions
    ]
    values, draws = zip(*found, strict=True)
    factors = np.column_stack([each.small_sample_correction(STORED_ALPHA) for each in predictors])
    correction = np.where(restriction != 0, factors[:, None], 1.0).max(axis=-1)
    corrected = np.vstack([each / correction for each in values])
    wald = max_wald(corrected, np.hstack(draws), leaves_out=has_no_bias)
    by_version = wald.local.reshape(len(versions), -1)
    largest = int(np.nan_to_num(by_version).max(axis=1, initial=0).argmax())
    local = by_version[largest]
    df = int(np.linalg.matrix_rank(restriction))
    return LocalTests(
        wald.statistic, wald.pvalue, values[largest], local, chi2_pvalue(local, df), df
    )
