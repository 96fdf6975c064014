"""All levels under the same random weights, or under their joint sandwich."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cqreg.core.estimates import Estimate
from cqreg.core.laws import student_factor
from cqreg.core.sample import Sample
from cqreg.core.types import Floats, Ints
from cqreg.core.workers import Workers
from cqreg.curves.estimator import LossEstimator
from cqreg.curves.regression import CurveSolution
from cqreg.curves.structure import Structure
from cqreg.fitting.fitter import Solved
from cqreg.fitting.replicates import Level, Refit
from cqreg.fitting.settings import Covariance
from cqreg.fitting.subsamples import rescaled_draws
from cqreg.inference import overruns, resampling, sandwich

_FEW_CLUSTERS = 30


@dataclass(frozen=True)
class Plan:
    scheme: resampling.Scheme
    #: What the summary calls it, and says about it.
    label: str
    notes: tuple[str, ...] = ()
    #: Groups of rows that depend on each other: clusters, or blocks.
    dependent: Ints | None = None
    #: The factor on each replicate's distance from the estimate.
    stretch: float = 1.0
    #: The same for the coefficients alone, as curves are widened point by point.
    linear_stretch: float = 1.0


def plan(structure: Structure, covariance: Covariance, corrects: bool) -> Plan:
    sample, n = structure.original, len(structure.original)
    if covariance.cov_type == "kernel" and sample.first_stages:
        raise ValueError(
            'cov_type="kernel" would take the first stage as known. Use cov_type="perturb".'
        )
    objection = structure.outcome.objection_to_sandwich(bool(sample.smooths), structure.copies > 1)
    if covariance.cov_type == "kernel" and objection:
        raise ValueError(f'cov_type="kernel" {objection}.')
    if covariance.clusters is not None:
        count = covariance.clusters.max() + 1
        few = f"With only {count} clusters, the standard errors may be too small."
        scheme = resampling.Cluster(covariance.clusters)
        # The draws of a mean vary too little by this ratio, and their spread is noisy.
        factor = np.sqrt((count + 1) / (count - 1)) * student_factor(np.array(count - 1.0))
        return Plan(
            scheme,
            f"cluster ({count} groups)",
            (few,) if count < _FEW_CLUSTERS else (),
            covariance.clusters,
            linear_stretch=float(factor) if corrects else 1.0,
        )
    if covariance.cov_type == "block":
        rho = resampling.serial_correlation(structure.pilot_problem.columns[:, :n], sample.response)
        length = covariance.block_length or resampling.default_block_length(rho, n)
        if length > n // 2:
            raise ValueError(f"block_length must be at most half the {n} rows, not {length}.")
        stretch = 1.0 if covariance.block_length else resampling.block_shortfall(rho, length, n)
        blocks = np.arange(n) // length
        return Plan(resampling.Blocks(n, length), f"block ({length} rows)", (), blocks, stretch)
    pairs = covariance.cov_type == "pairs"
    return Plan(resampling.Blocks(n) if pairs else resampling.Perturb(n), covariance.cov_type)


def _sandwich(solved: Sequence[Solved], n: int, covariance: Covariance) -> list[Estimate]:
    rows = [np.arange(n) if own.rows is None else own.rows for own in solved]
    settings = n, covariance.density_bandwidth, covariance.seed
    curved = [
        sandwich.CurveLevel(own.estimator.regression, own.levels, own.solution, part)
        for own, part in zip(solved, rows, strict=True)
        if own.blocks
        and isinstance(own.estimator, LossEstimator)
        and isinstance(own.solution, CurveSolution)
    ]
    if curved:
        return sandwich.curve_draws(curved, *settings)
    linear = [
        sandwich.LinearLevel(own.structure, own.levels[0], own.solution, part)
        for own, part in zip(solved, rows, strict=True)
    ]
    return sandwich.linear_draws(linear, *settings)


class Drawn(NamedTuple):
    levels: Sequence[Estimate | None]
    #: What the summary calls the short cuts that were taken.
    short_cuts: tuple[str, ...] = ()


def _replicates(
    solved: Sequence[Solved], whole: Sample, chosen: Plan, covariance: Covariance, workers: Workers
) -> tuple[Floats, tuple[str, ...]]:
    """A row of all levels' estimates per replicate, and the short cuts that were taken."""
    refit = Refit(whole.weights, list(map(Level.of, solved)), whole.first_stages)
    full = np.concatenate([own.solution.estimate.flat() for own in solved])
    shift, taken = np.zeros(len(full)), tuple[str, ...]()
    if covariance.short_cuts:
        if (found := rescaled_draws(solved, whole, covariance, workers)) is not None:
            return full + found.deviations, (found.label,)
        # A coarser path has an error of its own, which centring on its own fit takes out.
        if (cheaper := refit.cheaper()) is not None:
            centre = cheaper.one(np.ones(len(whole)))
            parts = np.split(
                centre, np.cumsum([own.solution.estimate.flat().size for own in solved])
            )
            pairs = zip(solved, parts, strict=False)
            overran = any(
                own.solution.estimate.unflatten(part[None]).overrun.any() for own, part in pairs
            )
            if not overran and np.array_equal(np.isfinite(centre), np.isfinite(full)):
                refit, shift, taken = cheaper, np.nan_to_num(full - centre), ("coarser path",)
    job = resampling.Job(refit, chosen.scheme, len(whole), range(covariance.n_boot))
    return resampling.resample([job], len(full), covariance.seed, workers) + shift, taken


def draw(
    solved: Sequence[Solved], whole: Sample, chosen: Plan, covariance: Covariance, workers: Workers
) -> Drawn:
    if covariance.cov_type == "none" or not solved:
        return Drawn([None] * len(solved))
    if covariance.cov_type == "kernel":
        return Drawn(_sandwich(solved, len(whole), covariance))
    rows, short_cuts = _replicates(solved, whole, chosen, covariance, workers)
    sizes, found = [own.solution.estimate.flat().size for own in solved], []
    for own, part in zip(solved, np.split(rows, np.cumsum(sizes)[:-1], axis=1), strict=True):
        estimate, sample = own.solution.estimate, own.structure.original
        if chosen.stretch != 1:
            part = estimate.flat() + chosen.stretch * (part - estimate.flat())
        draws = estimate.unflatten(part).map(np.ascontiguousarray)
        for drawn, centre in zip(draws.arrays()[:2], estimate.arrays(), strict=False):
            drawn += (chosen.linear_stretch - 1) * (drawn - centre)
        found.append(overruns.completed(estimate, draws, sample.linear, sample.weights))
    return Drawn(found, short_cuts)
