"""Replicates without refitting: the estimate, plus its influence functions under random weights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cqreg.core.estimates import Curves, Estimate
from cqreg.core.sample import Sample
from cqreg.core.types import Floats, Ints
from cqreg.curves.binned import binned_curvature, binning, local_fits
from cqreg.curves.estimator import LossEstimator
from cqreg.curves.regression import CurveSolution, Regression
from cqreg.curves.steady import SteadySmoother
from cqreg.fitting.fitter import Solved
from cqreg.identification.counts import effective_rows
from cqreg.inference.influence import Expansion

#: A density needs this many events on each side of the fit; and this many for each column.
_FEWEST_EVENTS = 200
_EVENTS_PER_COLUMN = 10
#: Each coefficient needs this many events on each side, or some replicates would run off.
_EVENTS_PER_COEFFICIENT = 4
#: The events near the fit must have this many different residuals.
_DISTINCT = 10


def _rests_on_ties(solved: Solved) -> bool:
    """A fit then moves in jumps, and has no density."""
    sample = solved.structure.original
    rows = np.flatnonzero(sample.event & solved.usable)
    count = min(int(2 * np.sqrt(len(sample))), len(rows) - 1)
    residuals = np.round((sample.response - solved.fit)[rows] / sample.tie)
    near = np.argpartition(np.abs(residuals), count)[:count]
    is_heaped = np.unique(sample.response[rows[near]], return_counts=True)[1].max() > count / 3
    return bool(is_heaped or len(np.unique(residuals[near])) < _DISTINCT)


def _is_thick(solved: Solved) -> bool:
    structure = solved.structure
    sample = structure.original
    fewest = max(_FEWEST_EVENTS, _EVENTS_PER_COLUMN * len(structure.pilot_problem.columns))
    reported = ~structure.idle.any(axis=0)
    for side in structure.outcome.sides(solved.fit):
        events = side & sample.event
        if events.sum() < fewest:
            return False
        if len(structure.linear):
            rows = effective_rows(structure, events * sample.weights, are_repeats=False)
            if rows[reported].min(initial=np.inf) < _EVENTS_PER_COEFFICIENT:
                return False
    return True


def _applies(solved: Solved) -> bool:
    structure = solved.structure
    smoothers = [block.smoother for block in solved.blocks]
    return (
        solved.stage.method.has_influence_functions
        and structure.outcome.has_influence_functions
        and structure.copies == 1
        and structure.layout.pilot == "spline"
        and all(isinstance(s, SteadySmoother) and s.is_centred_on_its_nodes for s in smoothers)
        and _is_thick(solved)
        and not _rests_on_ties(solved)
    )


class _Part(NamedTuple):
    """Some curves that are fitted together, with their rows binned at the lattice's nodes."""

    curves: slice
    #: (nodes * curves, rows) and (nodes * curves, coefficients): the binned scores, and what the
    #: pilot's own move and the first stages' take of them.
    scores: sparse.csr_array
    absorbed: Floats
    curvature: Floats
    #: As `local_fits` gives them.
    local: Floats


def _parts(smoother: SteadySmoother, expansion: Expansion, columns: Floats) -> list[_Part]:
    parts = []
    for at, joiner in enumerate(smoother.joiners):
        bins = binning(smoother, at)
        curvature = binned_curvature(smoother, at, bins, expansion.curvature)
        local: Floats = np.empty((0, curvature.shape[1], *curvature.shape[:2]))
        if joiner is not None:
            local = local_fits(smoother.local, joiner, smoother.lattice.nodes, curvature)
        weighted = bins.T @ sparse.diags_array(expansion.curvature)
        absorbed = np.column_stack([weighted @ column for column in columns])
        scores = (sparse.diags_array(expansion.scores) @ bins).T.tocsr()
        parts.append(_Part(smoother.local.parts[at][0], scores, absorbed, curvature, local))
    return parts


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
    weights: Floats
    rows: Ints | slice
    #: (pilot's coefficients, rows)
    influence: Floats
    #: The rows' influence on the first stages' coefficients, and that of those on the pilot's.
    first_stages: Floats
    passed_on: Floats
    #: With curves: the pilot's influence if its first step were known, and each block's parts.
    direct_influence: Floats | None
    blocks: list[list[_Part]]

    @classmethod
    def of(cls, solved: Solved, whole: Sample) -> "_Level":
        structure = solved.structure
        sample = structure.original
        solution = solved.solution
        columns = structure.pilot_problem.columns
        fit = solution.warm @ columns if solved.blocks else solution.fit
        active = structure.outcome.observed(fit) if solved.stage.method.searches else ~np.isnan(fit)
        path = solved.stage.whole.path()
        expansion = Expansion(
            sample, structure.outcome, columns, fit, solved.levels[0], active, path
        )
        offsets, first_stages = _first_stage_moves(solved, whole)
        passed_on = -expansion.inverse_hessian @ (columns @ (offsets * expansion.curvature).T)
        regression = Regression(structure)
        estimate = solution.estimate
        direct = None
        blocks = []
        if solved.blocks:
            assert isinstance(solved.estimator, LossEstimator)
            assert isinstance(solution, CurveSolution)
            regression = solved.estimator.regression
            estimate = solution.uncentred
            direct = expansion.inverse_hessian @ columns * expansion.scores
            moving = np.concatenate([columns, offsets]) if len(offsets) else columns
            for smoother in regression.smoothers:
                assert isinstance(smoother, SteadySmoother)
                blocks.append(_parts(smoother, expansion, moving))
        rows = slice(None) if solved.rows is None else solved.rows
        influence = expansion.influence()
        return cls(
            regression,
            estimate,
            sample.weights,
            rows,
            influence,
            first_stages,
            passed_on,
            direct,
            blocks,
        )

    def __call__(self, multipliers: Floats) -> Estimate:
        structure = self.regression.structure
        changes = multipliers - 1
        first_stages = changes @ self.first_stages.T
        changes = changes[:, self.rows]
        by_first_stages = first_stages @ self.passed_on.T
        pilot = changes @ self.influence.T + by_first_stages
        if self.direct_influence is None:
            return Estimate.linear(self.estimate.params + pilot @ structure.to_original.T)

        direct = np.hstack([changes @ self.direct_influence.T + by_first_stages, first_stages])
        gamma, splines = self.regression.unpack(pilot)
        curves = []
        means = []
        weights = self.weights * multipliers[:, self.rows]
        blocks = zip(
            self.regression.smoothers, self.blocks, splines, self.estimate.curves, strict=True
        )
        for smoother, parts, spline, fitted in blocks:
            fits = [_local_moves(part, changes, direct, spline[..., part.curves]) for part in parts]
            moves = smoother.joined(fits, fits, spline)
            drawn = Curves(*map(np.add, fitted.arrays(), moves.arrays()))
            curves.append(drawn)
            means.append(smoother.means_of_each(np.array([drawn.value, drawn.debiased]), weights))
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
    """From each row of multipliers to all levels' estimates in one row, as `Refit` does."""

    levels: Sequence[_Level]

    @classmethod
    def of(cls, solved: Sequence[Solved], whole: Sample) -> "LinearReplicates | None":
        """None unless the evidence is thick at every level, since levels share their draws."""
        if not all(map(_applies, solved)):
            return None
        return cls([_Level.of(level, whole) for level in solved])

    def __call__(self, multipliers: Floats) -> Floats:
        arrays = [array for level in self.levels for array in level(multipliers).arrays()]
        return np.hstack([array.reshape(len(multipliers), -1) for array in arrays if array.size])
