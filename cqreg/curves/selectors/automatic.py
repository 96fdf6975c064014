"""The default bandwidth: an average of all candidates, weighted by their estimated risk.

Around the spline pilot the loss is nearly quadratic, so each candidate's curve is a linear map
of the rows' scores. Its loss and its optimism then follow without a fit, a fold or a subsample.
"""

import contextlib
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.special import softmax

from cqreg.core.estimates import NoSolution
from cqreg.core.kernels import EQUIVALENT
from cqreg.core.linalg import weighted_quantile
from cqreg.core.sample import frequencies
from cqreg.core.types import Floats, Ints
from cqreg.curves.binned import binned_curvature, binning, local_fits
from cqreg.curves.blocks import local_blocks, part_supports
from cqreg.curves.default_smoother import DefaultSmoother, Interpolants
from cqreg.curves.estimator import LossEstimator
from cqreg.curves.regression import Regression
from cqreg.curves.selectors.base import Selection
from cqreg.design.structure import Structure
from cqreg.methods.base import FirstStep

#: By number of axes.
_CANDIDATES = {1: 20, 2: 7}
#: The widest candidate, in trimmed supports. A surface stays partly quadratic: a plane that hides
#: a faint bend is biased by more than its own small error.
_WIDEST = {1: 2.5, 2: 1.0}
#: Optimism counts this many times. Akaike's criterion would overfit a curve, where one more
#: degree of freedom can win by chance. A surface gains several at each step.
_CAUTION = {1: 1.5, 2: 1.0}
#: By number of axes: the bounds of the narrowest candidate, in trimmed supports.
_NARROWEST = {1: (0.02, 0.25), 2: (0.18, 0.45)}
#: Between those it shrinks with the number of events, which counts as at least this.
_FEWEST_EVENTS = 30
#: The loss's slope is averaged over a step that takes in this share of the thin side's events,
_STEP_SHARE = 0.9
#: that is at least one part in this many of the residuals' range between the outer deciles,
_STEPS_BETWEEN_DECILES = 12
#: and that is longer by this many tolerances, so that it passes tied residuals.
_STEP_TIES = 10


@dataclass(frozen=True)
class _Linearised:
    """One level's loss around the pilot. Each array has a value per row."""

    #: Minus the loss's slope, and its curvature.
    score: Floats
    curvature: Floats
    #: Each block's pilot curves at the nodes.
    pilots: list[Floats]


def _linearised(estimator: LossEstimator, first_step: FirstStep) -> _Linearised:
    """The quadratic approximation of one level's loss around the spline pilot."""
    regression = estimator.regression
    objective = estimator.objective(first_step)
    sample = regression.structure.sample
    n = len(regression.structure.original)
    pilot = regression.spline_fit(sample.weights, objective, None)
    assert pilot is not None
    rows = np.arange(len(sample))
    fit = pilot.fit
    loss = objective.loss
    residual = (sample.response - fit)[sample.event]
    weights = sample.weights[sample.event]
    tie = sample.tie
    total = weights.sum()
    thin_side = min(weights @ (residual <= tie), weights @ (residual >= -tie), total / 2)
    step = weighted_quantile(np.abs(residual), weights, [_STEP_SHARE * thin_side / total])[0]
    low, high = weighted_quantile(residual, weights, [0.1, 0.9])
    step = max(step, (high - low) / _STEPS_BETWEEN_DECILES) + _STEP_TIES * tie
    score = (loss.values(rows, fit - step, fit) - loss.values(rows, fit + step, fit)) / (2 * step)
    score_change = loss.scores(rows, fit - step) - loss.scores(rows, fit + step)
    bend = sample.weights @ score_change / (2 * step)
    # A row bears on the fit only as far as it is followed up to it.
    outcome = regression.structure.outcome
    followed = np.concatenate(
        [outcome.chance_followed(part, step / 2) for part in fit.reshape(-1, n)]
    )
    if not bend > 0 or not followed.any():
        raise NoSolution("the loss is flat around the pilot")
    curvature = followed * bend / (sample.weights @ followed)
    _, pilots = regression.unpack(pilot.beta)
    # A composite stacks a copy of the rows for each level.
    return _Linearised(
        score.reshape(-1, n).sum(axis=0), curvature.reshape(-1, n).sum(axis=0), pilots
    )


@dataclass(frozen=True)
class _Binned:
    """One part's share of a linearised loss, gathered at the lattice's nodes."""

    #: (nodes, curves, curves) and (nodes, curves): the loss is v'Av / 2 - v'b.
    curvature: Floats
    target: Floats
    #: (nodes * curves) square: the covariance of the target.
    noise: Floats


def _binned(
    smoother: DefaultSmoother, part: int, level: _Linearised, clusters: Ints | None
) -> _Binned:
    sample = smoother.structure.original
    curves = smoother.local.parts[part][0]
    n = len(sample)
    weights = frequencies(sample.weights)
    bins = binning(smoother, part)
    curvature = binned_curvature(smoother, part, bins, weights * level.curvature)
    scores = sparse.diags_array(level.score) @ bins
    pilot = level.pilots[smoother.block][:, curves]
    target = (curvature @ pilot[..., None])[..., 0] + (weights @ scores).reshape(pilot.shape)
    if clusters is not None:
        scores = sparse.csr_array((weights, (clusters, np.arange(n)))) @ scores
        return _Binned(curvature, target, (scores.T @ scores).toarray())
    # Whole weights count repeated rows. Any others make single rows count more.
    variances = weights if (weights == weights.round()).all() else weights**2
    return _Binned(curvature, target, (scores.T @ sparse.diags_array(variances) @ scores).toarray())


def _criterion(
    smoother: DefaultSmoother, candidates: Floats, levels: list[_Linearised], clusters: Ints | None
) -> Floats:
    """Half of Akaike's criterion for each candidate, less its least, averaged over the levels."""
    nodes = smoother.lattice.nodes
    everywhere = np.ones(len(smoother.lattice.kept), bool)
    loss, optimism, df = np.zeros((3, len(levels), len(candidates)))
    for part, support in enumerate(smoother.supports):
        if not support.events:
            continue
        parts = [_binned(smoother, part, level, clusters) for level in levels]
        interpolants = Interpolants(smoother.local, support, smoother.lattice, everywhere)
        for at, interpolant in enumerate(map(interpolants.at, candidates)):
            for level, binned in enumerate(parts):
                local = local_fits(smoother.local, interpolant, nodes, binned.curvature)
                matrix = np.tensordot(interpolant.grid.value, local, 1)
                matrix = matrix.reshape(binned.target.size, -1)
                curves = (matrix @ binned.target.ravel()).reshape(binned.target.shape)
                pulled = (binned.curvature @ curves[..., None])[..., 0]
                loss[level, at] += (curves * (pulled / 2 - binned.target)).sum()
                optimism[level, at] += (matrix * binned.noise).sum()
                diagonal = np.einsum("ncnd->ncd", matrix.reshape(2 * binned.target.shape))
                df[level, at] += (diagonal * binned.curvature).sum()
    per_df = optimism.sum(axis=1, keepdims=True) / df.sum(axis=1, keepdims=True)
    criterion = (loss + _CAUTION[len(nodes)] * optimism) / np.where(per_df > 0, per_df, np.inf)
    criterion = np.nan_to_num(criterion).mean(axis=0)
    return criterion - criterion.min()


def _candidates(structure: Structure, block: int) -> Floats:
    """(candidates, axes): one block's bandwidths, evenly spaced on a log scale."""
    local = structure.once(local_blocks)[block]
    axes = len(local.x)
    extent = np.max([support.extent for support in part_supports(structure.sample, local)], axis=0)
    events = max(local.counted.sum(), _FEWEST_EVENTS)
    by_events = events ** (-1 / 3) if axes == 1 else 1.3 * events**-0.25
    least, most = _NARROWEST[axes]
    narrowest = max(min(by_events, most), least)
    shares = np.geomspace(narrowest, _WIDEST[axes], _CANDIDATES[axes])
    return shares[:, None] * extent * EQUIVALENT[local.shape]


def choose(
    estimators: list[LossEstimator],
    first_step: FirstStep,
    given: list[Floats | None],
    clusters: Ints | None,
) -> list[Selection]:
    """One bandwidth per block, for all the levels' estimators at once."""
    structure = estimators[0].regression.structure
    grids = [_candidates(structure, block) for block in range(len(given))]
    widths = [grid[0] if width is None else width for grid, width in zip(grids, given, strict=True)]
    regression = Regression.at(structure, widths)
    levels = []
    for estimator in estimators:
        with contextlib.suppress(NoSolution):  # that level's own fit will say why
            levels.append(_linearised(replace(estimator, regression=regression), first_step))
    selections = []
    for smoother, grid, width in zip(regression.smoothers, grids, given, strict=True):
        if width is not None:
            selections.append(Selection(width))
            continue
        assert isinstance(smoother, DefaultSmoother)
        criterion = _criterion(smoother, grid, levels, clusters) if levels else np.zeros(len(grid))
        average = np.exp(softmax(-criterion) @ np.log(grid))
        selections.append(Selection(average, "auto", grid, criterion))
    return selections
