"""Replicates without refitting: the estimate, plus its influence functions under random weights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cqreg.core.estimates import Curves, Estimate
from cqreg.core.options import listed
from cqreg.core.remarks import Remark
from cqreg.core.sample import Sample
from cqreg.core.types import Floats, Ints
from cqreg.curves.binned import binned_curvature, binning, local_fits
from cqreg.curves.default_smoother import DefaultSmoother
from cqreg.curves.estimator import LossEstimator
from cqreg.curves.regression import CurveSolution, Regression
from cqreg.curves.smoother import TINY
from cqreg.exceptions import IdentificationWarning
from cqreg.fitting.levels.solving import Solved
from cqreg.identification.counts import effective_rows
from cqreg.identification.weak_evidence import MOST_TERMS_NAMED
from cqreg.inference.influence import Expansion

#: A density needs this many events on each side of the fit; and this many for each column.
_FEWEST_EVENTS = 200
_EVENTS_PER_COLUMN = 10
#: Each coefficient needs this many events on each side, or some replicates would run off.
_EVENTS_PER_COEFFICIENT = 4
#: Beyond this many rows times columns squared, 500 whole replicates take a quarter of a minute.
_AFFORDABLE = 1e6
#: The events near the fit must count as this many different responses. With fewer, the errors of
#: whole replicates follow the heaps, and differ from linear ones by up to 80%.
_FEWEST_VALUES = 20


def _rests_on_ties(solved: Solved) -> bool:
    """Whether the events near the fit are tied, so that it jumps and has no density."""
    sample = solved.structure.original
    rows = np.flatnonzero(sample.event & solved.usable)
    count = min(int(2 * np.sqrt(len(sample))), len(rows) - 1)
    near = np.argpartition(np.abs(sample.response - solved.fit)[rows], count)[:count]
    _, repeats = np.unique(sample.response[rows[near]], return_counts=True)
    return bool(count**2 / (repeats @ repeats) < _FEWEST_VALUES)


def _thin_coefficients(solved: Solved) -> list[str]:
    """The coefficients that too few events bear on, on one side of the fit."""
    structure = solved.structure
    sample = structure.original
    if not len(structure.linear):
        return []
    sides = structure.outcome.sides(solved.fit)
    rows = [
        effective_rows(structure, side * sample.event * sample.weights, False) for side in sides
    ]
    is_thin = (np.min(rows, axis=0) < _EVENTS_PER_COEFFICIENT) & ~structure.null_basis.any(axis=0)
    return [sample.names[at] for at in np.flatnonzero(is_thin)]


def _has_expansion(solved: Solved) -> bool:
    structure = solved.structure
    smoothers = [block.smoother for block in solved.blocks]
    return (
        solved.setup.method.has_influence_functions
        and structure.outcome.has_influence_functions
        and structure.copies == 1
        and structure.layout.pilot == "spline"
        and all(smoother.can_stack_replicates for smoother in smoothers)
    )


class Verdict(NamedTuple):
    """On whether a level's replicates are linear."""

    is_linear: bool
    remarks: tuple[Remark, ...] = ()


def verdict(solved: Solved) -> Verdict:
    """Whether a level has enough events for linear replicates.

    On a large design, a few coefficients with too few events get a warning instead.
    """
    if not _has_expansion(solved):
        return Verdict(False)
    sample = solved.structure.original
    columns = len(solved.structure.pilot_problem.columns)
    is_affordable = len(sample) * columns**2 <= _AFFORDABLE
    per_column = _EVENTS_PER_COLUMN if is_affordable else _EVENTS_PER_COEFFICIENT
    events = min((side & sample.event).sum() for side in solved.structure.outcome.sides(solved.fit))
    if events < max(_FEWEST_EVENTS, per_column * columns) or _rests_on_ties(solved):
        return Verdict(False)
    thin = _thin_coefficients(solved)
    if not thin or is_affordable:
        return Verdict(not thin)
    note = (
        f"Fewer than {_EVENTS_PER_COEFFICIENT} {solved.structure.outcome.words.events} on one "
        f"side of the fit bear on {listed(thin, MOST_TERMS_NAMED)}, so linear replicates give "
        "rough errors there. Merge small categories, or wait for whole ones: "
        'cov_kwds={"short_cuts": False}.'
    )
    return Verdict(True, (Remark(note, IdentificationWarning, tuple(thin)),))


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


def membership(units: Ints, count: int) -> sparse.csr_array:
    """(rows, units)"""
    starts = np.arange(len(units) + 1)
    return sparse.csr_array((np.ones(len(units)), units, starts), shape=(len(units), count))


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
    def of(cls, solved: Solved, whole: Sample, all_members: sparse.csr_array) -> "_Level":
        members = all_members if solved.rows is None else all_members[solved.rows]
        structure = solved.structure
        sample = structure.original
        solution = solved.solution
        columns = structure.pilot_problem.columns
        fit = solution.warm @ columns if solved.blocks else solution.fit
        active = ~np.isnan(fit)
        if solved.setup.method.searches:
            active = structure.outcome.observed(fit)
        path = solved.setup.whole.path()
        expansion = Expansion(
            sample, structure.outcome, columns, fit, solved.levels[0], active, path
        )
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
    def of(cls, solved: Sequence[Solved], whole: Sample, units: Ints) -> "LinearReplicates":
        """The rows of a unit share their multiplier, so their influences are summed once."""
        members = membership(units, int(units.max()) + 1)
        return cls([_Level.of(level, whole, members) for level in solved])

    def __call__(self, multipliers: Floats) -> Floats:
        arrays = [array for level in self.levels for array in level(multipliers).arrays()]
        return np.hstack([array.reshape(len(multipliers), -1) for array in arrays if array.size])
