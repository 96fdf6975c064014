"""One level's solution and draws as a record on the user's scale, with its remarks."""

from dataclasses import replace

import numpy as np

from cqreg.core.distributions import student_factor
from cqreg.core.estimates import Curves, Estimate
from cqreg.core.linalg import weighted_quantile
from cqreg.core.remarks import Caution, Remark
from cqreg.core.sample import Sample, Smooth
from cqreg.core.scales import inverse
from cqreg.core.types import Bools, Floats, Ints
from cqreg.curves.default_smoother import smoother_class
from cqreg.curves.lattice import Lattice
from cqreg.curves.selectors.base import Selection
from cqreg.design.structure import Structure
from cqreg.design.supports import curve_supports
from cqreg.fitting.levels.solving import Solved, SolvedBlock
from cqreg.fitting.messages import notes
from cqreg.fitting.messages.censoring_bias import on_censoring
from cqreg.fitting.messages.refusals import set_aside
from cqreg.fitting.records import BlockFit, CensoringFit, LevelFit
from cqreg.fitting.replicates.drawing import Drawn
from cqreg.fitting.settings import Levels
from cqreg.identification.weak_evidence import doubts
from cqreg.inference.smoothing_bias import allow_for_bias

#: By number of axes: the quantiles of each covariate at which curves are tested.
_TEST_SHARES = {1: np.linspace(0.06, 0.94, 9), 2: np.array([0.2, 0.5, 0.8])}


def _test_points(lattice: Lattice, x: Floats, weights: Floats) -> Floats:
    """Nine points among the rows `x`: quantiles of a curve's covariate, a grid on a surface.

    They are rounded to about a hundredth of a cell, so that they give no row's value away.
    """
    shares = _TEST_SHARES[len(x)]
    digits = np.ceil(2 - np.log10((lattice.high - lattice.low) / lattice.steps)).astype(int)
    axes = [
        np.unique(weighted_quantile(values, weights, shares).round(decimals))
        for values, decimals in zip(x, digits, strict=True)
    ]
    return np.array([mesh.ravel() for mesh in np.meshgrid(*axes, indexing="ij")])


def _carrier(structure: Structure, multiplier: Floats) -> Floats:
    """The combination of coefficients that is the mean coefficient of a multiplier."""
    parts = structure.spanning(multiplier)
    constant = structure.spanning(np.ones(len(multiplier)))
    if np.count_nonzero(parts) > 1 == np.count_nonzero(constant):
        parts[constant != 0] = 0.0  # as for center(dose)
    if np.count_nonzero(parts) > 1:
        return np.full(len(parts), np.nan)
    return np.divide(1.0, parts, out=parts, where=parts != 0)


def _mean_row(sample: Sample) -> Floats:
    return sample.linear @ sample.weights / sample.weights.sum()


def linear_fit(sample: Sample, levels: Levels, params: Floats, objective: float) -> LevelFit:
    """A level that has coefficients, and nothing more."""
    null_basis = np.empty((0, len(params)))
    estimate = Estimate.linear(params)
    return LevelFit(
        levels, estimate, null_basis, _mean_row(sample), objective=objective, extrapolated=0.0
    )


def unidentified(sample: Sample, levels: Levels, why: Remark) -> LevelFit:
    """A level that is NaN throughout."""
    blocks = []
    curves = []
    p = len(sample.linear)
    for block, smooth in enumerate(sample.smooths):
        ranges, drawn = _ranges(sample, block)
        lattice = Lattice.covering(smooth.x, np.array([np.inf]))
        axes = len(smooth.x)
        count = len(smooth.by)
        slope = np.full((len(lattice.kept), count, axes), np.nan)
        curves.append(Curves(slope[..., 0], slope[..., 0], slope, slope[..., 0]))
        blocks.append(
            BlockFit(
                lattice,
                Selection(np.full(axes, np.nan)),
                smooth.mixing,
                np.zeros(slope.shape[:2], bool),
                inverse(smooth.scales, _test_points(lattice, smooth.x, sample.weights)),
                np.zeros((count, p)),
                np.zeros(count),
                scales=smooth.scales,
                ranges=ranges,
                drawn=drawn,
            )
        )
    estimate = replace(Estimate.linear(np.full(p, np.nan)), curves=tuple(curves))
    return LevelFit(
        levels,
        estimate,
        np.empty((0, p)),
        _mean_row(sample),
        blocks=tuple(blocks),
        notes=(why.note,),
        cautions=(Caution(why.note, why.terms),),
    )


def _ranges(sample: Sample, block: int) -> tuple[Floats, Floats]:
    """The range of each fitted curve's rows, and the part of it that is drawn."""
    smooth = sample.smooths[block]
    kind = smoother_class(smooth)
    ranges = []
    drawn = []
    for support in curve_supports(sample, block):
        ranges.append(inverse(smooth.scales, np.array([support.least, support.most]).T).T)
        drawn.append(inverse(smooth.scales, kind.drawn_range(support).T).T)
    return np.array(ranges), np.array(drawn)


def _group_rows(sample: Sample, smooth: Smooth) -> Floats | None:
    """Each group's row of the linear columns, with the other columns at their means.

    None unless each named curve is one group's, and every row is in a group.
    """
    if len(smooth.by) < 2 or not np.isin(smooth.by, (0, 1)).all():
        return None
    if (smooth.by.sum(axis=0) != 1).any():
        return None
    totals = smooth.by @ sample.weights
    sums = smooth.by @ (sample.linear * sample.weights).T
    means = sums / np.where(totals > 0, totals, np.nan)[:, None]
    of_groups = np.isclose(np.nan_to_num(means).T @ smooth.by, sample.linear).all(axis=1)
    return np.where(of_groups, np.nan_to_num(means), _mean_row(sample))


def _block(solved: Solved, block: SolvedBlock, value: Floats, dependent: Ints | None) -> BlockFit:
    sample = solved.structure.original
    smoother = block.smoother
    smooth = sample.smooths[smoother.block]
    sign = solved.structure.outcome.sign
    known = solved.usable
    named = np.nan_to_num(smoother.extension[: len(sample)] @ value) @ smooth.mixing
    small_sample_correction = None
    df = None
    if dependent is not None:
        groups = dependent if solved.rows is None else dependent[solved.rows]
        df, factor = smoother.few_clusters(groups)
        small_sample_correction = factor * student_factor(df)
    first = smoother.identified.argmax(axis=0), np.arange(value.shape[1])
    test_points = _test_points(smoother.lattice, smooth.x[:, known], sample.weights[known])
    ranges, drawn = _ranges(solved.structure.whole, smoother.block)
    return BlockFit(
        lattice=smoother.lattice,
        selection=block.selection,
        mixing=smooth.mixing,
        identified=smoother.identified,
        test_points=inverse(smooth.scales, test_points),
        carriers=np.array([_carrier(smoother.structure, by) for by in smooth.by]),
        mean_parts=sign * np.average((named.T * smooth.by)[:, known], 1, sample.weights[known]),
        problem=block.problem if smoother.keeps_local_problem else None,
        shift=sign * (block.uncentred[first] - value[first]),
        small_sample_correction=small_sample_correction,
        scales=smooth.scales,
        ranges=ranges,
        drawn=drawn,
        density=smoother.density / smoother.density.sum(),
        intervals=smoother.intervals,
        group_rows=_group_rows(sample, smooth),
        df=df,
    )


def _stuck(solved: Solved, draws: Estimate) -> Bools:
    """The coefficients that no replicate moved.

    On tied responses their draws are set to the estimate. If the fit passes through no exact time,
    as between inspections, they are set to NaN.
    """
    params = solved.solution.estimate.params
    structure = solved.structure
    moved = np.nanmax(np.abs(draws.params - params), axis=0, initial=0)
    stuck = moved * structure.sizes <= structure.original.tie
    stuck &= ~np.isnan(draws.params).all(axis=0)
    draws.params[:, stuck] = 0 * draws.params[:, stuck] + params[stuck]
    stuck &= ~structure.null_basis.any(axis=0)
    if not solved.rests_on_responses:
        draws.params[:, stuck] = np.nan
    return stuck


def _oriented(estimate: Estimate, sign: float) -> Estimate:
    """On the scale of the user's response."""
    turned = estimate.map(lambda values: sign * values)
    return replace(turned, level_shifts=turned.level_shifts[..., :: int(sign)])


def level_fit(
    solved: Solved, drawn: Drawn, dependent: Ints | None
) -> tuple[LevelFit, list[Remark]]:
    """The record of one level on the user's scale, and the remarks on it."""
    draws = drawn.estimates
    setup = solved.setup
    solution = solved.solution
    sample = solved.structure.original
    estimate = solution.estimate
    outcome = solved.structure.outcome
    covariance = setup.settings.covariance
    censoring = None
    of_events = setup.method.models_events
    fitted = setup.shown_censoring
    if fitted is not None:
        censoring = CensoringFit(
            fitted.label, of_events, fitted.coefficients, fitted.table(sample.weights)
        )
    used = censoring if setup.censoring else None
    outside = outcome.outside(solved.fit, used.table if used and not of_events else None)
    share = float(np.average(outside, weights=sample.weights))

    smoothers = [block.smoother for block in solved.blocks]
    # A few rows make intervals too short, and give a search minima that mean nothing.
    is_strict = draws is not None or setup.method.searches
    said = [
        *set_aside(solved),
        *doubts(solved.structure, smoothers, solved.check, share, is_strict),
    ]
    said += [remark for block in solved.blocks for remark in notes.on_curves(block, solved.levels)]
    failed = 0
    if draws is not None and covariance.n_boot:
        by_replicate = np.hstack([array.reshape(len(array), -1) for array in draws.arrays()])
        failed = int(np.isnan(by_replicate).all(axis=1).sum())
        said += notes.on_draws(solved, draws, failed, _stuck(solved, draws))
    said += drawn.remarks
    said += notes.on_rows_inside(solved)
    on_mass_point = notes.on_mass_point(solved)
    said += on_mass_point
    said += on_censoring(solved, draws)
    if draws is not None and covariance.n_boot and sample.smooths:
        lattices = [
            smoother.lattice if smoother.allows_for_bias else None for smoother in smoothers
        ]
        estimate, draws = allow_for_bias(estimate, draws, lattices)
    if draws is not None:
        draws = solved.structure.without_noise(_oriented(draws, outcome.sign))
    label = used.label if used else setup.whole.label
    pairs = zip(solved.blocks, estimate.curves, strict=True)
    fit = LevelFit(
        levels=outcome.turned(solved.levels),
        estimate=solved.structure.without_noise(_oriented(estimate, outcome.sign)),
        null_basis=solved.structure.null_basis,
        mean_row=_mean_row(sample),
        draws=draws,
        blocks=tuple(_block(solved, block, curves.value, dependent) for block, curves in pairs),
        censoring=outcome.words.censoring or label,
        censoring_fit=censoring,
        objective=solved.objective,
        extrapolated=share,
        failed=failed,
        notes=tuple(dict.fromkeys(remark.note for remark in said)),
        diagnostics=solution.diagnostics,
        curves_only=covariance.cov_type == "kernel" and bool(sample.smooths),
        rows=solved.rows,
        way=drawn.way,
        on_mass_point=bool(on_mass_point),
        unrestricted=solved.unrestricted if outcome.has_limits else None,
        cautions=tuple(dict.fromkeys(Caution(r.note, r.terms) for r in said if r.category)),
    )
    return fit, said
