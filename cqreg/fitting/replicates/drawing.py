"""All levels under the same random weights, or under their joint sandwich."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cqreg.core.estimates import Estimate
from cqreg.core.remarks import Remark
from cqreg.core.sample import Sample
from cqreg.core.types import Floats
from cqreg.core.workers import Workers
from cqreg.curves.estimator import LossEstimator
from cqreg.curves.regression import CurveSolution
from cqreg.fitting.levels.solving import Solved
from cqreg.fitting.replicates import choice
from cqreg.fitting.replicates.linear import LinearReplicates
from cqreg.fitting.replicates.schemes import Plan
from cqreg.fitting.replicates.weights import RandomWeights
from cqreg.fitting.replicates.whole import Level, Refit
from cqreg.fitting.settings import Covariance
from cqreg.inference import sandwich, unbounded
from cqreg.inference.influence import Expansion


def _sandwich(solved: Sequence[Solved], n: int, covariance: Covariance) -> list[Estimate]:
    rows = [np.arange(n) if level.rows is None else level.rows for level in solved]
    settings = n, covariance.density_bandwidth, covariance.seed
    curved = [
        sandwich.CurveLevel(level.estimator.regression, level.levels, level.solution, part)
        for level, part in zip(solved, rows, strict=True)
        if level.blocks
        and isinstance(level.estimator, LossEstimator)
        and isinstance(level.solution, CurveSolution)
    ]
    if curved:
        return sandwich.curve_draws(curved, *settings)
    linear = [
        sandwich.LinearLevel(level.structure, level.levels[0], level.solution, part)
        for level, part in zip(solved, rows, strict=True)
    ]
    return sandwich.linear_draws(linear, *settings)


class Drawn(NamedTuple):
    """One level's draws."""

    estimates: Estimate | None
    #: "whole" or "linear", if the draws are replicates.
    way: str = ""
    #: What the summary calls the short cut that was taken.
    short_cut: str = ""
    remarks: tuple[Remark, ...] = ()


def _on_a_coarser_path(
    refit: Refit, solved: Sequence[Solved], full: Floats
) -> tuple[Refit, Floats] | None:
    """A cheaper refit, and the shift that takes its path's own error out of the draws.

    None if there is none, or if its fit to the whole sample is not regular.
    """
    cheaper = refit.cheaper()
    if cheaper is None:
        return None
    centre = cheaper.one(np.ones(len(refit.weights)))
    if any(estimate.unbounded_direction.any() for estimate in _by_level(centre[None], solved)):
        return None
    if not np.array_equal(np.isfinite(centre), np.isfinite(full)):
        return None
    return cheaper, np.nan_to_num(full - centre)


def _by_level(rows: Floats, solved: Sequence[Solved]) -> list[Estimate]:
    estimates = [level.solution.estimate for level in solved]
    parts = np.split(rows, np.cumsum([estimate.flat().size for estimate in estimates])[:-1], axis=1)
    return [estimate.unflatten(part) for estimate, part in zip(estimates, parts, strict=True)]


def _replicates(
    solved: Sequence[Solved],
    expansions: Sequence[Expansion],
    whole: Sample,
    weights: RandomWeights,
    allows_short_cuts: bool,
) -> Iterator[Drawn]:
    """The replicates of some levels: linear ones if they come with expansions, or else whole."""
    full = np.concatenate([level.solution.estimate.flat() for level in solved])
    plan = weights.plan
    is_linear = bool(expansions)
    if is_linear:
        levels = list(zip(solved, expansions, strict=True))
        rows = weights.linear(LinearReplicates.of(levels, whole, weights.members), len(full))
        short_cut = "influence functions"
    else:
        refit = Refit(whole.weights, list(map(Level.of, solved)), whole.first_stages)
        coarser = _on_a_coarser_path(refit, solved, full) if allows_short_cuts else None
        refit, shift = coarser or (refit, np.zeros(len(full)))
        rows = weights.whole(refit, len(full)) + shift
        short_cut = "coarser path" if coarser else ""
    if plan.stretch != 1:
        sizes = [level.solution.estimate.flat().size for level in solved]
        stretches = np.repeat([plan.stretch_at(level.levels) for level in solved], sizes)
        rows = full + stretches * (rows - full)

    stretch = plan.stretch_of_coefficients(is_linear)
    for level, drawn in zip(solved, _by_level(rows, solved), strict=True):
        estimate = level.solution.estimate
        sample = level.structure.original
        drawn = drawn.map(np.ascontiguousarray)
        for values, centre in zip(drawn.arrays()[:2], estimate.arrays(), strict=False):
            values += (stretch - 1) * (values - centre)
        drawn = unbounded.completed(estimate, drawn, sample.linear, sample.weights)
        yield Drawn(drawn, "linear" if is_linear else "whole", short_cut)


def draw(
    solved: Sequence[Solved], whole: Sample, plan: Plan, covariance: Covariance, workers: Workers
) -> list[Drawn]:
    """Each level's draws. Whole and linear replicates share their random weights."""
    if covariance.cov_type == "none" or not solved:
        return [Drawn(None)] * len(solved)
    if covariance.cov_type == "kernel":
        return [Drawn(draws) for draws in _sandwich(solved, len(whole), covariance)]
    weights = RandomWeights(plan, len(whole), covariance.n_boot, covariance.seed, workers)
    choices = [choice.for_level(level) for level in solved]
    linear = {at: chosen.expansion for at, chosen in enumerate(choices) if chosen.expansion}
    others = [at for at in range(len(solved)) if at not in linear]
    drawn: dict[int, Drawn] = {}
    for places, expansions in ((list(linear), list(linear.values())), (others, [])):
        if places:
            levels = [solved[at] for at in places]
            replicates = _replicates(levels, expansions, whole, weights, covariance.short_cuts)
            drawn.update(zip(places, replicates, strict=True))
    return [
        drawn[at]._replace(remarks=chosen.remarks + plan.remarks_at(solved[at].levels))
        for at, chosen in enumerate(choices)
    ]
