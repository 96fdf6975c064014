"""Plug-in sandwich covariances.

They are handed on as normal draws whose sample covariance is exactly the sandwich, so
intervals, bands and tests work the same way as after resampling.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from cqreg._laws import normal_density
from cqreg._types import Floats
from cqreg.estimators.identification import inside_limits
from cqreg.estimators.local import LocalProblem, split_coefficients
from cqreg.estimators.losses import ADAPTED, LIMITED
from cqreg.estimators.records import Curves, Estimate, Solution
from cqreg.estimators.regression import Smoother, SmoothRegression
from cqreg.estimators.smoothed import residual_scale
from cqreg.estimators.structure import Structure
from cqreg.exceptions import DataError
from cqreg.formula.sample import Sample

_DRAWS = 2000


def normal_draws(covariance: Floats, seed: int) -> Floats:
    """Draws with mean 0 and exactly this sample covariance."""
    scale = np.sqrt(np.diag(covariance))
    scale[scale == 0] = 1.0
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    root = (vectors * np.sqrt(np.maximum(values, 0)))[:, values > 1e-13 * values[-1]]
    count = max(_DRAWS, 2 * root.shape[1])
    noise = np.random.default_rng(seed).standard_normal((count, root.shape[1]))
    return np.linalg.qr(noise - noise.mean(axis=0))[0] @ root.T * np.sqrt(count - 1) * scale


def _hall_sheather(level: float, rows: float) -> float:
    """The bandwidth for the errors' density, in standard deviations."""
    z = ndtri(level)
    half = rows ** (-1 / 3) * (1.96**2 * 1.5 * normal_density(z) ** 2 / (2 * z**2 + 1)) ** (1 / 3)
    half = min(half, 0.9 * min(level, 1 - level))
    return float(ndtri(level + half) - ndtri(level - half))


def _density_terms(sample: Sample, rows: np.ndarray, fit: Floats, width: float) -> Floats:
    """Each event's Epanechnikov term in the density of the errors at zero.

    Near a known limit only the side away from it is free of the pile, so it counts double.
    """
    u = (sample.response[rows] - fit) / width
    terms = 0.75 * np.maximum(1 - u**2, 0) / width * sample.event[rows]
    if sample.limits is None:
        return terms
    room = np.array([fit - sample.limits[0, rows], sample.limits[1, rows] - fit])
    away = np.sign(np.round(u, 9)) * np.where(room[0] < room[1], 1, -1)
    return (
        terms * np.where(room.min(axis=0) < width, 1 + away, 1) * inside_limits(sample, fit, rows)
    )


def _solve_bread(columns: Floats, density: Floats) -> Floats | None:
    bread = (columns * density) @ columns.T
    scale = np.sqrt(np.diag(bread))
    if not scale.all() or np.linalg.eigvalsh(bread / np.outer(scale, scale))[0] < 1e-11:
        return None
    return np.linalg.solve(bread, columns)


def linear_draws(
    structure: Structure,
    levels: Sequence[float],
    solutions: Sequence[Solution],
    bandwidth: float | None,
    seed: int,
) -> list[Estimate]:
    """Powell's sandwich, which without limits is that of ordinary quantile regression."""
    sample, rows = structure.sample, structure.problem.rows
    halves = []
    for level, solution in zip(levels, solutions, strict=True):
        inside = sample.event if sample.limits is None else inside_limits(sample, solution.fit)
        width = bandwidth or residual_scale(sample, solution.fit) * _hall_sheather(
            level, int(inside.sum())
        )
        density = sample.weights * _density_terms(sample, rows, solution.fit, width)
        half = _solve_bread(structure.linear, density)
        if half is None:
            raise DataError(
                f"Too few residuals lie within {width:.3g} of zero to estimate their density. "
                'Use cov_type="perturb", or a wider cov_kwds={"bandwidth": ...}.'
            )
        halves.append(structure.to_original @ half * (sample.weights * inside))
    half, tau = np.concatenate(halves), np.repeat(levels, len(halves[0]))
    noise = normal_draws((np.minimum.outer(tau, tau) - np.outer(tau, tau)) * (half @ half.T), seed)
    return [
        Estimate.of([*[solution.estimate.params + part] * 2, np.empty((len(part), 0))])
        for solution, part in zip(solutions, np.split(noise, len(levels), axis=1), strict=True)
    ]


def _scores(problem: LocalProblem, sample: Sample, rows: np.ndarray, fit: Floats) -> Floats:
    """Minus the derivative of each row's loss in its fit."""
    loss = problem.loss
    above, below = loss.above[rows], loss.below[rows]
    if loss.kind == ADAPTED:
        below = below * loss.table.take(rows).at(fit)
        above = 1 - below
    scores = loss.pull[rows] + np.where(loss.response[rows] > fit, above, -below)
    return scores * inside_limits(sample, fit, rows) if loss.kind == LIMITED else scores


def _local_influence(
    smoother: Smoother,
    problem: LocalProblem,
    degree: int,
    width: float | None,
    levels: Sequence[float],
) -> tuple[sparse.csr_array, Floats]:
    """(nodes * local coefficients, rows), and 0 or NaN for each node with or without one."""
    sample, n = smoother.structure.sample, len(smoother.structure.original)
    windows = smoother.windows if degree == 1 else smoother.quadratic_windows
    coefficients = problem.coefficients(windows, degree)
    size, known = coefficients.shape[1], np.full(len(coefficients), np.nan)
    blocks = []
    problems = windows.problems(problem.data, degree, problem.weights)
    for node, (rows, weights, columns) in enumerate(problems):
        blocks.append(sparse.csr_array((size, n)))
        if not smoother.identified[node] or np.isnan(coefficients[node]).any():
            continue
        fit = problem.offset[rows] + coefficients[node] @ columns
        local = replace(sample.take(rows), weights=weights)
        if local.limits is not None and not inside_limits(local, fit).any():
            continue
        level = float(np.mean(levels))
        events = local.event.sum() / len(levels)
        own = width or residual_scale(local, fit) * _hall_sheather(level, events)
        density = _density_terms(sample, rows, fit, own)
        density *= weights * (problem.loss.above[rows] + problem.loss.below[rows])
        if (half := _solve_bread(columns, density)) is not None:
            influence = half * (weights * _scores(problem, sample, rows, fit))
            places = np.repeat(np.arange(size), len(rows)), np.tile(rows % n, size)
            blocks[-1], known[node] = sparse.csr_array((influence.ravel(), places), (size, n)), 0.0
    return sparse.vstack(blocks, format="csr"), known


def curve_draws(
    regressions: Sequence[SmoothRegression],
    levels: Sequence[Sequence[float]],
    solutions: Sequence[Solution],
    bandwidth: float | None,
    seed: int,
) -> list[Estimate]:
    """The local sandwiches, with the covariance between nodes that shared rows give.

    They treat the linear coefficients and the censoring model as known, as the theorems do.
    """
    parts = [
        _local_influence(smoother, problem, degree, bandwidth, own)
        for regression, own, solution in zip(regressions, levels, solutions, strict=True)
        for smoother, problem in zip(regression.smoothers, solution.local, strict=True)
        for degree in (1, 2)
    ]
    influence = sparse.vstack([part for part, _ in parts], format="csr")
    noise = normal_draws((influence @ influence.T).toarray(), seed)
    edges = np.cumsum([part.shape[0] for part, _ in parts])[:-1]
    pieces = iter(
        piece.reshape(len(noise), len(known), -1) + known[:, None]
        for piece, (_, known) in zip(np.split(noise, edges, axis=1), parts, strict=True)
    )
    draws = []
    for regression, solution in zip(regressions, solutions, strict=True):
        raw: Estimate = solution.details["uncentred"]
        moved = []
        for smoother, problem, block in zip(
            regression.smoothers, solution.local, raw.curves, strict=True
        ):
            value, slope = split_coefficients(next(pieces), problem.data, smoother.windows)
            debiased = next(pieces)[..., : len(problem.data.by)]
            moved.append((block.value + value, block.debiased + debiased, block.slope + slope))
        if any(np.isnan(value).all() for value, _, _ in moved):
            raise DataError('No window has enough residuals near zero. Use cov_type="perturb".')
        weights = regression.structure.sample.weights
        rows = [
            regression.centred(
                replace(raw, curves=tuple(Curves(*(a[at] for a in block)) for block in moved)),
                weights,
            ).flat()
            for at in range(len(noise))
        ]
        draws.append(solution.estimate.unflatten(np.array(rows)))
        if regression.structure.has_own_coefficients:
            draws[-1].params[:] = draws[-1].debiased_params[:] = np.nan
    return draws
