"""The default bandwidth: an average of all candidates, weighted by their estimated risk.

Around the spline pilot the loss is nearly quadratic, so each candidate's curve is a linear map
of the rows' scores. Its loss and its optimism then follow without a fit, a fold or a subsample.
"""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass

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
from cqreg.curves.default_smoother import DefaultSmoother, Interpolant, Interpolants
from cqreg.curves.estimator import LossEstimator
from cqreg.curves.regression import Regression
from cqreg.curves.selectors.base import Selection
from cqreg.design.structure import Structure
from cqreg.methods.base import FirstStep, FirstStepFitter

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
    smoother: DefaultSmoother,
    by_part: dict[int, list[Interpolant]],
    level: _Linearised,
    clusters: Ints | None,
) -> Floats:
    """Half of Akaike's criterion for each candidate, less its least."""
    nodes = smoother.lattice.nodes
    loss, optimism, df = np.zeros((3, _CANDIDATES[len(nodes)]))
    for part, interpolants in by_part.items():
        binned = _binned(smoother, part, level, clusters)
        for at, interpolant in enumerate(interpolants):
            local = local_fits(smoother.local, interpolant, nodes, binned.curvature)
            matrix = np.tensordot(interpolant.grid.value, local, 1)
            matrix = matrix.reshape(binned.target.size, -1)
            curves = (matrix @ binned.target.ravel()).reshape(binned.target.shape)
            pulled = (binned.curvature @ curves[..., None])[..., 0]
            loss[at] += (curves * (pulled / 2 - binned.target)).sum()
            optimism[at] += (matrix * binned.noise).sum()
            diagonal = np.einsum("ncnd->ncd", matrix.reshape(2 * binned.target.shape))
            df[at] += (diagonal * binned.curvature).sum()
    if not optimism.sum() * df.sum() > 0:
        return np.zeros(len(loss))
    per_df = optimism.sum() / df.sum()
    criterion = np.nan_to_num((loss + _CAUTION[len(nodes)] * optimism) / per_df)
    return criterion - criterion.min()


def _interpolants(smoother: DefaultSmoother, candidates: Floats) -> dict[int, list[Interpolant]]:
    """For each part that has events, its interpolant at each candidate."""
    everywhere = np.ones(len(smoother.lattice.kept), bool)
    by_part = {}
    for part, support in enumerate(smoother.supports):
        if support.events:
            interpolants = Interpolants(smoother.local, support, smoother.lattice, everywhere)
            by_part[part] = [interpolants.at(candidate) for candidate in candidates]
    return by_part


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


class Candidates:
    """The candidates of each block whose bandwidth is not `given`. All levels share their grids."""

    def __init__(self, structure: Structure, given: Sequence[Floats | None]) -> None:
        self.given = given
        self.widths = {
            block: _candidates(structure, block)
            for block, width in enumerate(given)
            if width is None
        }
        narrowest = [
            self.widths[block][0] if width is None else width for block, width in enumerate(given)
        ]
        self.regression = Regression.at(structure, narrowest)
        self.interpolants = {
            block: _interpolants(self._smoother(block), widths)
            for block, widths in self.widths.items()
        }

    def _smoother(self, block: int) -> DefaultSmoother:
        smoother = self.regression.smoothers[block]
        assert isinstance(smoother, DefaultSmoother)
        return smoother

    def choose(
        self,
        levels: tuple[float, ...],
        fit_first_step: FirstStepFitter,
        first_step: FirstStep,
        clusters: Ints | None,
    ) -> list[Selection]:
        """Each block's bandwidth at one level, or for one composite."""
        level = None
        with contextlib.suppress(NoSolution):  # the level's own fit will say why
            level = _linearised(LossEstimator(self.regression, levels, fit_first_step), first_step)
        selections = []
        for block, width in enumerate(self.given):
            if width is not None:
                selections.append(Selection(width))
                continue
            widths = self.widths[block]
            criterion: Floats = np.zeros(len(widths))
            if level is not None:
                smoother = self._smoother(block)
                criterion = _criterion(smoother, self.interpolants[block], level, clusters)
            average = np.exp(softmax(-criterion) @ np.log(widths))
            selections.append(Selection(average, "auto", widths, criterion))
        return selections
