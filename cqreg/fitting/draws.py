"""All levels under the same random weights, or under their joint sandwich."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cqreg.core.estimates import Estimate, NoSolution, Solution
from cqreg.core.first_stage import FirstStage
from cqreg.core.sample import Sample
from cqreg.core.types import Bools, Floats, Ints
from cqreg.core.workers import Workers
from cqreg.curves.estimator import LossEstimator
from cqreg.curves.regression import CurveSolution
from cqreg.curves.structure import Structure
from cqreg.fitting.fitter import Solved
from cqreg.fitting.identification import with_overrun
from cqreg.fitting.settings import Covariance
from cqreg.inference import overruns, resampling, sandwich
from cqreg.methods.base import FirstStep, LevelEstimator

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


def plan(structure: Structure, covariance: Covariance) -> Plan:
    sample, n = structure.original, len(structure.original)
    if covariance.cov_type == "kernel" and sample.first_stages:
        raise ValueError(
            'cov_type="kernel" would take the first stage as known. Use cov_type="perturb".'
        )
    if covariance.cov_type == "kernel" and sample.outcome != "right":
        raise ValueError('cov_type="kernel" has no sandwich for this outcome. Use "perturb".')
    if covariance.cov_type == "kernel" and not sample.smooths:  # noqa: SIM102
        if structure.copies > 1 or (sample.limits is None and not sample.event.all()):
            raise ValueError(
                'cov_type="kernel" has no valid sandwich for the coefficients of this fit. It '
                'serves curves, known limits and uncensored data. Use cov_type="perturb".'
            )
    if covariance.clusters is not None:
        count = covariance.clusters.max() + 1
        few = f"With only {count} clusters, the standard errors may be too small."
        scheme = resampling.Cluster(covariance.clusters)
        return Plan(
            scheme,
            f"cluster ({count} groups)",
            (few,) if count < _FEW_CLUSTERS else (),
            covariance.clusters,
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


@dataclass(frozen=True)
class _Level:
    """What a worker needs to repeat one level."""

    structure: Structure
    estimator: LevelEstimator
    full: Solution
    rows: Ints | slice
    usable: Bools

    def with_controls(self, controls: dict[int, Floats]) -> "_Level":
        """`controls` holds, by column, a replicate's own values for the whole sample."""
        structure, linear = self.structure, self.structure.original.linear.copy()
        for column, values in controls.items():
            linear[column] = values[self.rows]
        moved = Structure(
            replace(structure.original, linear=linear), structure.layout, structure.whole
        )
        if moved.linear.shape != structure.linear.shape:
            raise NoSolution("the instruments do not vary")
        return replace(self, structure=moved, estimator=self.estimator.on(moved))


@dataclass(frozen=True)
class Refit:
    """All levels under one set of row multipliers, as one vector. A failed level is NaN."""

    weights: Floats
    levels: Sequence[_Level]
    first_stages: Sequence[FirstStage] = ()

    def __call__(self, multipliers: Floats) -> Floats:
        first_steps: dict[int, FirstStep] = {}
        everyone, parts = self.weights * multipliers, []
        controls = {
            stage.column: stage.control(everyone)
            for stage in self.first_stages
            if stage.column is not None
        }
        for level in self.levels:
            weights, key = everyone[level.rows], id(level.estimator.rule)
            try:
                if not weights.any():
                    raise NoSolution("no row was drawn")
                own = level.with_controls(controls) if controls else level
                if own.estimator.rule is not None and key not in first_steps:
                    first_steps[key] = own.estimator.rule(weights)
                found = own.estimator(weights, first_steps.get(key), level.full)
                estimate = with_overrun(own.structure, weights, level.usable, found, level.full)
                parts.append(estimate.flat())
            except NoSolution:
                parts.append(np.full(level.full.estimate.flat().size, np.nan))
        return np.concatenate(parts)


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


def draw(
    solved: Sequence[Solved],
    whole: Sample,
    chosen: Plan,
    covariance: Covariance,
    workers: Workers,
) -> Sequence[Estimate | None]:
    if covariance.cov_type == "none" or not solved:
        return [None] * len(solved)
    if covariance.cov_type == "kernel":
        return _sandwich(solved, len(whole), covariance)
    levels = [
        _Level(
            own.structure,
            own.estimator,
            own.solution,
            slice(None) if own.rows is None else own.rows,
            own.usable,
        )
        for own in solved
    ]
    sizes = [own.solution.estimate.flat().size for own in solved]
    rows = resampling.resample(
        Refit(whole.weights, levels, whole.first_stages),
        chosen.scheme,
        covariance.n_boot,
        (len(whole), sum(sizes)),
        covariance.seed,
        workers,
    )
    found = []
    for own, part in zip(solved, np.split(rows, np.cumsum(sizes)[:-1], axis=1), strict=True):
        estimate, sample = own.solution.estimate, own.structure.original
        if chosen.stretch != 1:
            part = estimate.flat() + chosen.stretch * (part - estimate.flat())
        draws = estimate.unflatten(part).map(np.ascontiguousarray)
        found.append(overruns.completed(estimate, draws, sample.linear, sample.weights))
    return found
