"""Tests that a curve is flat or straight, by its projections on polynomials (Neyman's smooth test).

A flat or straight curve has no smoothing bias, so the test needs no debiased fit. Its parts look
at one, two, three and all of the polynomials, and the smallest of their p-values is calibrated.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.special import chdtri

from cqreg.core.linalg import orthonormal_basis
from cqreg.core.rounding import TINY, TINY_ROOT
from cqreg.core.types import Floats
from cqreg.inference.draws import covariance
from cqreg.inference.wald import hotelling_pvalue

#: By number of axes: the highest degree of the polynomials.
_DEGREES = {1: 9, 2: 3}
#: The normal draws that calibrate the smallest p-value.
_SIMULATED = 10_000
#: A curve has no shape along an eigenvector with less than this share of the largest variance.
_LEAST_VARIANCE = 1e-9


class Projections(NamedTuple):
    #: (polynomials, points): what takes each projection of a curve.
    rows: Floats
    #: The polynomials that each part of the test looks at.
    parts: list[list[int]]


def projections(x: Floats, scaled: Floats, density: Floats, straight: bool) -> Projections:
    """Orthogonal to a constant and, if `straight`, to lines in x. `scaled` is x on its scale."""
    from_least = scaled - scaled.min(axis=1, keepdims=True)
    u = 2 * from_least / (np.ptp(scaled, axis=1, keepdims=True) + TINY) - 1
    top = _DEGREES[len(x)]
    powers = sorted(
        (p for p in itertools.product(range(top + 1), repeat=len(x)) if 0 < sum(p) <= top), key=sum
    )
    tables = [legendre.legvander(axis, top).T for axis in u]
    polynomials = [
        np.prod([table[k] for table, k in zip(tables, power, strict=True)], axis=0)
        for power in powers
    ]
    null = [np.ones(x.shape[1]), *(x if straight else ())]
    columns = np.array([*null, *polynomials])
    share = density / density.sum()
    basis = orthonormal_basis(columns, share)
    rows = (basis.apply(columns) * share)[basis.kept[: len(null)].sum() :]
    degrees = np.array(list(map(sum, powers)))[basis.kept[len(null) :]]
    ends = [*np.unique(degrees)[:3], top]
    parts = [np.flatnonzero(degrees <= end).tolist() for end in ends if degrees.size]
    if not straight and not np.array_equal(x, scaled):
        # A line in x itself is spread over several polynomials of its logarithm.
        parts.append(list(range(len(rows), len(rows) + len(x))))
        rows = np.vstack([rows, (x - (x @ share)[:, None]) * share])
    return Projections(rows, parts)


def _whitener(variance: Floats) -> Floats:
    scale = np.sqrt(np.diag(variance))
    scale = np.where(scale > 0, scale, np.inf)
    spread, axes = np.linalg.eigh(variance / np.outer(scale, scale))
    kept = spread > _LEAST_VARIANCE * spread[-1]
    return axes[:, kept] / np.sqrt(spread[kept]) / scale[:, None]


def smallest_pvalue(
    values: Floats, draws: Floats, parts: Sequence[Sequence[int]], units: float
) -> tuple[float, float]:
    """The Wald statistic of the most significant part of `values`, and the p-value of the whole."""
    variance = covariance(draws)
    if not len(values) or np.isnan(variance).any() or np.isnan(values).any():
        return np.nan, np.nan
    tests = {}
    for part in map(list, parts):
        of_part = _whitener(variance[np.ix_(part, part)])
        whitener = np.zeros((len(values), of_part.shape[1]))
        whitener[part] = of_part
        statistic = float(((values @ whitener) ** 2).sum())
        pvalue = hotelling_pvalue(statistic, whitener.shape[1], units)
        if not np.isnan(pvalue):
            tests[tuple(part)] = pvalue, statistic, whitener
    if not tests:
        return np.nan, np.nan
    least, statistic, _ = min(tests.values(), key=lambda test: test[:2])
    scale = np.sqrt(np.diag(variance)) + TINY_ROOT
    spread, axes = np.linalg.eigh(variance / np.outer(scale, scale))
    root = axes * np.sqrt(np.maximum(spread, 0)) * scale[:, None]
    null = np.random.default_rng(0).standard_normal((_SIMULATED, len(values))) @ root.T
    beyond = [
        ((null @ w) ** 2).sum(axis=1) >= chdtri(w.shape[1], least) for *_, w in tests.values()
    ]
    # Bonferroni's bound takes over where the simulation runs out.
    simulated = (1 + np.any(beyond, axis=0).sum()) / (1 + _SIMULATED)
    return statistic, float(np.clip(simulated, least, min(len(tests) * least, 1.0)))
