"""Draws for very many rows, from replicates of a few subsamples.

A subsample with a share f of the rows varies 1 / f times as much as the whole sample, so its
draws are rescaled. That fails for rows with much leverage, such as a rare category's. They join
every subsample whole, and their part of the variance is drawn separately, without rescaling.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cqreg.core.estimates import NoSolution
from cqreg.core.sample import Sample
from cqreg.core.types import Bools, Floats, Ints
from cqreg.core.workers import Workers
from cqreg.curves.estimator import LossEstimator
from cqreg.curves.regression import Regression
from cqreg.curves.structure import Structure
from cqreg.fitting.fitter import Solved
from cqreg.fitting.replicates import Level, Refit
from cqreg.fitting.settings import Covariance
from cqreg.inference.resampling import Job, resample

#: A subsample has at least this many rows, and a replicate must use at most this share of all.
_FEWEST, _LARGEST = 5000, 1 / 2
_SUBSAMPLES, _FEWEST_REPLICATES = 10, 20
#: At the median, each direction of a subsample's design must rest on this many events.
_EVENTS = 40
#: With more failures or overruns than this, a subsample is too small to stand for the sample.
_IRREGULAR = 0.02
#: The events near the fit must have this many different residuals.
_DISTINCT = 10


class Rescaled(NamedTuple):
    deviations: Floats
    label: str


@dataclass(frozen=True)
class _Some:
    """Exponential multipliers for some rows, and 1 for the others."""

    rows: Bools

    def __call__(self, rng: np.random.Generator) -> Floats:
        return np.where(self.rows, rng.standard_exponential(len(self.rows)), 1.0)


def _share_and_rare_rows(structure: Structure, level: float) -> tuple[float, Bools]:
    """The share that makes the smallest subsample, and the rows that it would hold too few of."""
    sample, columns = structure.original, structure.pilot_problem.columns
    chunks = [slice(at, at + 65_536) for at in range(0, len(sample), 65_536)]
    mass = sample.weights * sample.event
    gram = sum((columns[:, rows] * mass[rows]) @ columns[:, rows].T for rows in chunks)
    inverse = np.linalg.pinv(gram, hermitian=True)
    spread = [((inverse @ columns[:, rows]) * columns[:, rows]).sum(axis=0) for rows in chunks]
    needed = sample.weights * np.concatenate(spread) * _EVENTS / (2 * level)
    shares = np.geomspace(_FEWEST / len(sample), 1, 30)
    rare = len(sample) - np.searchsorted(np.sort(needed), shares)
    # Rare rows cost a second replicate, and each is in both.
    share = shares[np.argmin((shares * len(sample) + rare) * (1 + (rare > 0)))]
    return float(share), needed > share


def _refit(solved: Sequence[Solved], rows: Ints, weights: Floats) -> Refit:
    """The same levels, curves and bandwidths on some rows."""
    stage = solved[0].stage
    sample = replace(stage.structure.original.take(rows), weights=weights)
    stage = replace(
        stage, structure=Structure(sample, stage.structure.layout, stage.structure.whole)
    )
    if len(stage.structure.linear) != len(solved[0].structure.linear):
        raise NoSolution("a column does not vary in the subsample")
    rule = replace(stage.rule, task=stage.method.for_replicates(stage.rule.task))
    first_step, levels = rule(weights), []
    for own in solved:
        regression = Regression.at(
            stage.structure, [b.smoother.bandwidth for b in own.blocks], True
        )
        estimator = LossEstimator(
            regression.restricted([b.smoother.identified for b in own.blocks]), own.levels, rule
        )
        found = estimator(weights, first_step)
        levels.append(Level(stage.structure, estimator, found, slice(None), own.usable[rows]))
    return Refit(weights, levels)


def _rests_on_ties(solved: Solved) -> bool:
    """A fit then moves in jumps, and its spread does not shrink with the root of the rows."""
    sample = solved.structure.original
    rows = np.flatnonzero(sample.event & solved.usable)
    if len(rows) <= (count := int(2 * np.sqrt(len(sample)))):
        return False
    residuals = np.round((sample.response - solved.fit)[rows] / sample.tie)
    near = np.argpartition(np.abs(residuals), count)[:count]
    heaped = np.unique(sample.response[rows[near]], return_counts=True)[1].max() > count / 2
    return bool(heaped or len(np.unique(residuals[near])) < _DISTINCT)


def _applies(solved: Sequence[Solved], whole: Sample, covariance: Covariance) -> bool:
    stage = solved[0].stage
    return (
        covariance.cov_type == "perturb"
        and covariance.n_boot >= _FEWEST_REPLICATES
        and len(stage.structure.original) >= _FEWEST / _LARGEST
        and stage.model is None
        and stage.structure.copies == 1
        and not stage.method.searches
        and not whole.first_stages
        and all(own.stage is stage for own in solved)
        and stage.structure.original.cells is None
        and not any(map(_rests_on_ties, solved))
    )


def rescaled_draws(
    solved: Sequence[Solved], whole: Sample, covariance: Covariance, workers: Workers
) -> Rescaled | None:
    """Each replicate's distance from the estimates; None if all rows must be used."""
    if not _applies(solved, whole, covariance):
        return None
    structure, count = solved[0].structure, covariance.n_boot
    sample, level = structure.original, min(min(q, 1 - q) for own in solved for q in own.levels)
    share, rare = _share_and_rare_rows(structure, level)
    if (share + rare.mean()) * (1 + rare.any()) > _LARGEST:
        return None
    rng, common = np.random.default_rng(covariance.seed), np.flatnonzero(~rare)
    size, parts = round(share * len(common)), min(_SUBSAMPLES, count // _FEWEST_REPLICATES)
    jobs, centres = [], []
    for replicates in np.array_split(np.arange(count), parts):
        rows = np.sort(np.append(rng.choice(common, size, replace=False), np.flatnonzero(rare)))
        weights = sample.weights[rows] * np.where(rare[rows], 1.0, len(common) / size)
        try:
            refit = _refit(solved, rows, weights)
        except NoSolution:
            return None
        centres.append(np.concatenate([own.full.estimate.flat() for own in refit.levels]))
        for first, varied in ((0, ~rare[rows]), (count, rare[rows]))[: 1 + int(rare.any())]:
            own = range(first + replicates[0], first + replicates[-1] + 1)
            jobs.append(Job(refit, _Some(varied), len(rows), own))
    draws = resample(jobs, len(centres[0]), covariance.seed, workers)
    pieces = iter(np.split(draws, np.cumsum([len(job.replicates) for job in jobs])[:-1]))

    zeros = [own.solution.estimate.map(np.zeros_like) for own in solved]
    is_overrun = (
        np.concatenate([replace(own, overrun=own.overrun + 1).flat() for own in zeros]) == 1
    )
    full, found = np.concatenate([own.solution.estimate.flat() for own in solved]), []
    for centre in centres:
        own_draws = next(pieces)
        good = np.isfinite(own_draws[:, np.isfinite(full)]).all(axis=1)
        good &= ~own_draws[:, is_overrun].any(axis=1)
        if good.mean() < 1 - _IRREGULAR:
            return None
        scale = np.sqrt(size / len(common) * good.sum() / (good.sum() - 1))
        with np.errstate(invalid="ignore"):
            deviations = (own_draws - own_draws[good].mean(axis=0)) * scale
            found.append(deviations + (next(pieces) - centre if rare.any() else 0.0))
        found[-1][~good] = np.nan
    return Rescaled(np.concatenate(found), f"subsamples of {size + rare.sum():,} rows")
