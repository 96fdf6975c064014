"""Replicates without refitting: the estimate, plus its influence functions under random weights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cqreg.core.estimates import Curves, Estimate
from cqreg.core.sample import Sample
from cqreg.core.types import Floats
from cqreg.curves.binned import binned_curvature, binning, local_fits
from cqreg.curves.default_smoother import DefaultSmoother
from cqreg.curves.estimator import LossEstimator
from cqreg.curves.regression import CurveSolution, Regression
from cqreg.curves.smoother import TINY
from cqreg.fitting.levels.solving import Solved
from cqreg.inference.influence import Expansion


class _Part(NamedTuple):
    """Some curves that are fitted together, with their rows binned at the lattice's nodes."""

    curves: slice
    #: (nodes * curves, units) and (nodes * curves, coefficients): the binned scores, and what the
    #: pilot's own move and the first stages' take of them.
    scores: sparse.csr_array
    absorbed: Floats
    curvature: Floats
    #: As `local_fits` gives them.
    local: Floats


def _parts(
    smoother: DefaultSmoother, expansion: Expansion, columns: Floats, members: sparse.csr_array
) -> list[_Part]:
    parts = []
    for at, interpolant in enumerate(smoother.interpolants):
        bins = binning(smoother, at)
        curvature = binned_curvature(smoother, at, bins, expansion.curvature)
        local: Floats = np.empty((0, curvature.shape[1], *curvature.shape[:2]))
        if interpolant is not None:
            local = local_fits(smoother.local, interpolant, smoother.lattice.nodes, curvature)
        weighted = bins.T @ sparse.diags_array(expansion.curvature)
        absorbed = np.column_stack([weighted @ column for column in columns])
        scores = (bins.T @ (sparse.diags_array(expansion.scores) @ members)).tocsr()
        parts.append(_Part(smoother.local.parts[at][0], scores, absorbed, curvature, local))
    return parts


def by_unit(columns: Floats, members: sparse.csr_array, factors: Floats | float = 1.0) -> Floats:
    """Each column times the rows' factors, summed within the units."""
    sums = np.empty((len(columns), members.shape[1]))
    for total, column in zip(sums, columns, strict=True):
        total[:] = (column * factors) @ members
    return sums


def _first_stage_moves(solved: Solved, whole: Sample) -> tuple[Floats, Floats]:
    """How the controls' part of the fit moves: along some columns, by an influence function."""
    rows = slice(None) if solved.rows is None else solved.rows
    columns = [np.empty((0, len(solved.structure.original)))]
    influences: list[Floats] = [np.empty((0, len(whole)))]
    for stage in whole.first_stages:
        if stage.column is not None:
            weighted = stage.regressors * whole.weights
            scores = weighted * stage.control(whole.weights)
            coefficient = solved.solution.estimate.params[stage.column]
            columns.append(-coefficient * stage.regressors[:, rows])
            influences.append(np.linalg.solve(weighted @ stage.regressors.T, scores))
    return np.concatenate(columns), np.concatenate(influences)


@dataclass(frozen=True)
class _Level:
    regression: Regression
    #: Before the curves are centred.
    estimate: Estimate
    #: (pilot's coefficients, units)
    influence: Floats
    #: The units' influence on the first stages' coefficients, and that of those on the pilot's.
    first_stages: Floats
    passed_on: Floats
    #: With curves: the pilot's influence if its first step were known, and each block's parts.
    direct_influence: Floats | None
    blocks: list[list[_Part]]
    #: For each block and curve, (nodes, units): the weights on which the curve is centred.
    centring: list[list[sparse.csr_array]]

    @classmethod
    def of(
        cls, solved: Solved, expansion: Expansion, whole: Sample, all_members: sparse.csr_array
    ) -> "_Level":
        members = all_members if solved.rows is None else all_members[solved.rows]
        structure = solved.structure
        solution = solved.solution
        columns = expansion.columns
        offsets, first_stages = _first_stage_moves(solved, whole)
        passed_on = -expansion.inverse_hessian @ (columns @ (offsets * expansion.curvature).T)
        regression = Regression(structure)
        estimate = solution.estimate
        direct = None
        blocks = []
        centring = []
        if solved.blocks:
            assert isinstance(solved.estimator, LossEstimator)
            assert isinstance(solution, CurveSolution)
            regression = solved.estimator.regression
            estimate = solution.uncentred
            direct = expansion.inverse_hessian @ by_unit(columns, members, expansion.scores)
            moving = np.concatenate([columns, offsets]) if len(offsets) else columns
            for smoother in regression.smoothers:
                assert isinstance(smoother, DefaultSmoother)
                blocks.append(_parts(smoother, expansion, moving, members))
                centring.append(smoother.centring_weights(members))
        return cls(
            regression,
            estimate,
            by_unit(expansion.influence(), members),
            by_unit(first_stages, all_members),
            passed_on,
            direct,
            blocks,
            centring,
        )

    def __call__(self, multipliers: Floats) -> Estimate:
        structure = self.regression.structure
        changes = multipliers - 1
        first_stages = changes @ self.first_stages.T
        by_first_stages = first_stages @ self.passed_on.T
        pilot = changes @ self.influence.T + by_first_stages
        if self.direct_influence is None:
            return Estimate.linear(self.estimate.params + pilot @ structure.to_original.T)

        direct = np.hstack([changes @ self.direct_influence.T + by_first_stages, first_stages])
        gamma, splines = self.regression.unpack(pilot)
        curves = []
        means = []
        blocks = zip(
            self.regression.smoothers,
            self.blocks,
            self.centring,
            splines,
            self.estimate.curves,
            strict=True,
        )
        for smoother, parts, centring, spline, fitted in blocks:
            fits = [_local_moves(part, changes, direct, spline[..., part.curves]) for part in parts]
            moves = smoother.joined(fits, fits, spline)
            drawn = Curves(*map(np.add, fitted.arrays(), moves.arrays()))
            curves.append(drawn)
            shares = np.stack([(weights @ multipliers.T).T for weights in centring], axis=-1)
            values = np.nan_to_num([drawn.value, drawn.debiased])
            means.append((shares * values).sum(axis=-2) / (shares.sum(axis=-2) + TINY))
        linear = Estimate.linear(self.estimate.params + gamma @ structure.to_original.T)
        raw = replace(linear, curves=tuple(curves))
        return self.regression.less_means(raw, np.concatenate(means, axis=-1))


def _local_moves(part: _Part, changes: Floats, direct: Floats, spline: Floats) -> Floats:
    """(replicates, windows, curves): the local fits follow the pilot, and the scores it leaves."""
    left = (part.scores @ changes.T).T - direct @ part.absorbed.T
    target = np.einsum("ncd,rnd->rnc", part.curvature, spline) + left.reshape(spline.shape)
    return np.tensordot(target, part.local, ((1, 2), (2, 3)))


@dataclass(frozen=True)
class LinearReplicates:
    """From each row of the units' multipliers to all levels' estimates, as `Refit` does."""

    levels: Sequence[_Level]

    @classmethod
    def of(
        cls, levels: Sequence[tuple[Solved, Expansion]], whole: Sample, members: sparse.csr_array
    ) -> "LinearReplicates":
        """The rows of a unit share their multiplier, so their influences are summed once."""
        return cls([_Level.of(solved, expansion, whole, members) for solved, expansion in levels])

    def __call__(self, multipliers: Floats) -> Floats:
        arrays = [array for level in self.levels for array in level(multipliers).arrays()]
        return np.hstack([array.reshape(len(multipliers), -1) for array in arrays if array.size])
