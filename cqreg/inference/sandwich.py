"""Plug-in sandwich covariances.

They are handed on as normal draws whose sample covariance is exactly the sandwich, so
intervals, bands and tests work the same way as after resampling.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from cqreg.core.distributions import normal_density
from cqreg.core.estimates import Curves, Estimate, Solution
from cqreg.core.rounding import SINGULAR
from cqreg.core.sample import Sample
from cqreg.core.types import Floats, Ints
from cqreg.curves.regression import CurveSolution, Regression
from cqreg.curves.windows import Windows
from cqreg.exceptions import DataError
from cqreg.methods.limits.refinement import residual_scale
from cqreg.solver.linear import LinearPart

#: The fewest normal draws that stand for a sandwich.
_DRAWS = 2000
#: A covariance's eigenvalues below this share of the largest are rounding error.
_NEGLIGIBLE = 1e-13
#: Hall and Sheather's window takes at most this share of the way from the level to 0 or 1.
_WIDEST = 0.9
#: A residual that is zero to this many decimals of the bandwidth lies on neither side.
_DECIMALS = 9


def normal_draws(covariance: Floats, seed: int) -> Floats:
    """Draws with mean 0 and exactly this sample covariance."""
    scale = np.sqrt(np.diag(covariance))
    scale[scale == 0] = 1.0
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    root = (vectors * np.sqrt(np.maximum(values, 0)))[:, values > _NEGLIGIBLE * values[-1]]
    count = max(_DRAWS, 2 * root.shape[1])
    noise = np.random.default_rng(seed).standard_normal((count, root.shape[1]))
    return np.linalg.qr(noise - noise.mean(axis=0))[0] @ root.T * np.sqrt(count - 1) * scale


def hall_sheather_levels(level: float, rows: float) -> float:
    """The half-width, in levels, over which to estimate the errors' density."""
    z = ndtri(level)
    half = rows ** (-1 / 3) * (1.96**2 * 1.5 * normal_density(z) ** 2 / (2 * z**2 + 1)) ** (1 / 3)
    return float(min(half, _WIDEST * min(level, 1 - level)))


def _hall_sheather(level: float, rows: float) -> float:
    """The bandwidth for the errors' density, in standard deviations."""
    half = hall_sheather_levels(level, rows)
    return float(ndtri(level + half) - ndtri(level - half))


def density_terms(sample: Sample, rows: Ints | slice, fit: Floats, width: float) -> Floats:
    """Each event's Epanechnikov term in the density of the errors at zero.

    Near a known limit only the side away from it is free of the pile, so it counts double.
    """
    u = (sample.response[rows] - fit) / width
    terms = 0.75 * np.maximum(1 - u**2, 0) / width * sample.event[rows]
    if sample.limits is None:
        return terms
    room = np.array([fit - sample.limits[0, rows], sample.limits[1, rows] - fit])
    away = np.sign(np.round(u, _DECIMALS)) * np.where(room[0] < room[1], 1, -1)
    return terms * np.where(room.min(axis=0) < width, 1 + away, 1) * sample.inside_limits(fit, rows)


def _solve_bread(columns: Floats, density: Floats) -> Floats | None:
    bread = (columns * density) @ columns.T
    scale = np.sqrt(np.diag(bread))
    if not scale.all() or np.linalg.eigvalsh(bread / np.outer(scale, scale))[0] < SINGULAR:
        return None
    return np.linalg.solve(bread, columns)


class LinearLevel(NamedTuple):
    structure: LinearPart
    level: float
    solution: Solution
    #: Its rows among all `n`.
    rows: Ints


class CurveLevel(NamedTuple):
    regression: Regression
    levels: Sequence[float]
    solution: CurveSolution
    rows: Ints


def linear_draws(
    fits: Sequence[LinearLevel], n: int, bandwidth: float | None, seed: int
) -> list[Estimate]:
    """Powell's sandwich, which without limits is that of ordinary quantile regression."""
    halves = np.zeros((len(fits), len(fits[0].structure.to_original), n))
    for out, (structure, level, solution, rows) in zip(halves, fits, strict=True):
        sample = structure.sample
        inside = sample.event if sample.limits is None else sample.inside_limits(solution.fit)
        count = int(inside.sum())
        width = bandwidth or residual_scale(sample, solution.fit) * _hall_sheather(level, count)
        terms = density_terms(sample, structure.problem.rows, solution.fit, width)
        density = sample.weights * terms
        half = _solve_bread(structure.linear, density)
        if half is None:
            raise DataError(
                f"Too few residuals lie within {width:.3g} of zero to estimate their density. "
                'Use cov_type="perturb", or a wider cov_kwds={"bandwidth": ...}.'
            )
        out[:, rows] = structure.to_original @ half * (sample.weights * inside)
    half = halves.reshape(-1, n)
    tau = np.repeat([fit.level for fit in fits], halves.shape[1])
    noise = normal_draws((np.minimum.outer(tau, tau) - np.outer(tau, tau)) * (half @ half.T), seed)
    return [
        Estimate.linear(fit.solution.estimate.params + part)
        for fit, part in zip(fits, np.split(noise, len(fits), axis=1), strict=True)
    ]


def _local_influence(
    level: CurveLevel, block: int, windows: Windows, degree: int, n: int, width: float | None
) -> tuple[sparse.csr_array, Floats]:
    """(nodes * local coefficients, rows), and 0 or NaN for each node with or without one."""
    smoother = level.regression.smoothers[block]
    problem = level.solution.local[block]
    levels = level.levels
    sample = smoother.structure.sample
    coefficients = problem.coefficients(windows, degree)
    size = coefficients.shape[1]
    known = np.full(len(coefficients), np.nan)
    blocks = [sparse.csr_array((0, n))]
    wanted = smoother.wanted(windows)
    for node, (rows, weights, columns) in enumerate(windows.problems(degree, problem.weights)):
        blocks.append(sparse.csr_array((size, n)))
        if not wanted[node] or not np.isfinite(coefficients[node]).all():
            continue
        fit = problem.offset[rows] + coefficients[node] @ columns
        local = replace(sample.take(rows), weights=weights)
        if local.limits is not None and not local.inside_limits(fit).any():
            continue
        events = local.event.sum() / len(levels)
        mean_level = float(np.mean(levels))
        local_width = width or residual_scale(local, fit) * _hall_sheather(mean_level, events)
        density = density_terms(sample, rows, fit, local_width)
        density *= weights * (problem.loss.costs.above[rows] + problem.loss.costs.below[rows])
        half = _solve_bread(columns, density)
        if half is not None:
            influence = half * (weights * problem.loss.scores(rows, fit))
            places = (
                np.repeat(np.arange(size), len(rows)),
                np.tile(level.rows[rows % len(level.rows)], size),
            )
            blocks[-1] = sparse.csr_array((influence.ravel(), places), (size, n))
            known[node] = 0.0
    return sparse.vstack(blocks, format="csr"), known


def curve_draws(
    fits: Sequence[CurveLevel], n: int, bandwidth: float | None, seed: int
) -> list[Estimate]:
    """The local sandwiches, with the covariance between nodes that shared rows give.

    They treat the linear coefficients and the censoring model as known, as the theorems do.
    """
    parts = [
        _local_influence(fit, block, windows, degree, n, bandwidth)
        for fit in fits
        for block, smoother in enumerate(fit.regression.smoothers)
        for degree, of_degree in ((1, smoother.windows), (2, smoother.quadratic_windows))
        for windows in of_degree
    ]
    influence = sparse.vstack([part for part, _ in parts], format="csr")
    noise = normal_draws((influence @ influence.T).toarray(), seed)
    edges = np.cumsum([part.shape[0] for part, _ in parts])[:-1]
    pieces = iter(
        piece.reshape(len(noise), len(known), piece.shape[1] // max(len(known), 1)) + known[:, None]
        for piece, (_, known) in zip(np.split(noise, edges, axis=1), parts, strict=True)
    )
    draws = []
    for regression, _, solution, _ in fits:
        raw = solution.uncentred
        moved = []
        for smoother, block in zip(regression.smoothers, raw.curves, strict=True):
            linear, quadratic = ([next(pieces) for _ in smoother.windows] for _ in range(2))
            change = smoother.joined(linear, quadratic, None)
            block = replace(block, tested=block.value)
            moved.append([a + b for a, b in zip(block.arrays(), change.arrays(), strict=True)])
        if any(np.isnan(value).all() for value, *_ in moved):
            raise DataError('No window has enough residuals near zero. Use cov_type="perturb".')
        weights = regression.structure.sample.weights
        rows = []
        for at in range(len(noise)):
            curves = tuple(Curves(*(array[at] for array in arrays)) for arrays in moved)
            rows.append(regression.centred(replace(raw, curves=curves), weights).flat())
        draws.append(solution.estimate.unflatten(np.array(rows)))
        if regression.structure.has_own_coefficients:
            draws[-1].params[:] = np.nan
            draws[-1].debiased_params[:] = np.nan
    return draws
