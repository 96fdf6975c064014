"""Whether the data determine a fit's coefficients, and which rows they fail for."""

from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from cqreg.censoring.product_limit import kaplan_meier_reach, reach_by_group
from cqreg.core.estimates import Estimate, NoSolution, Solution
from cqreg.core.sample import Sample, frequencies, rank_rows
from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Bools, Floats
from cqreg.curves.identification import LEAST_INSIDE, residual_reach
from cqreg.methods.base import END_OF_FOLLOW_UP
from cqreg.methods.limits.base import loss_at_limit, powell_objective
from cqreg.solver.linear import LinearPart

#: In tolerances: how far below its fit an event may lie, and still be at it.
_AT_FIT = 1e3
#: A last event holds a fit however small its weight. So a row counts as missed below this
#: multiplier, which happens as often as the ordinary bootstrap misses it.
_MISSED = -np.log1p(-np.exp(-1))
#: The share of the usual rows at risk below which a replicate has left the data.
_TIPPED = 0.3
#: Under intervals, the rows of a cell that must be inspected on each side of its quantile.
_INSPECTED = 10


class Undetermined(NoSolution):
    """The fit exists, but the data do not hold it in place in some `rows`."""

    def __init__(self, rows: Bools, fit: Floats) -> None:
        super().__init__("the data do not determine it")
        self.rows, self.fit = rows, fit


def extrapolated(sample: Sample, fit: Floats, table: SurvivalTable | None) -> Bools:
    """The rows whose fit lies past the end of follow-up, or at or beyond a known limit."""
    if sample.limits is not None:
        return ~sample.inside_limits(fit)
    if sample.event.all() and sample.lower is None:
        return np.zeros(len(sample), bool)
    past = fit > sample.response.max() + sample.tolerance
    if sample.lower is not None:
        past |= fit < sample.spells.first_seen.min()
    if table is not None:
        earlier = np.nan_to_num(fit) - 2 * table.tolerance
        past |= table.at(earlier, before=True) <= END_OF_FOLLOW_UP
    return past


def events_at_or_above(sample: Sample, fit: Floats) -> Bools:
    """The rows that stop a fit from rising."""
    return sample.event & (sample.response >= fit - _AT_FIT * sample.tolerance)


def loose_directions(columns: Floats, informative: Bools) -> Floats:
    """(coefficients, directions) of orthonormal columns that no informative row holds in place."""
    part = columns[:, informative]
    gram = part @ part.T
    values = np.linalg.eigvalsh(gram)
    return gram[:, :0] if values[0] > 1e-9 * values[-1] else null_space(gram, rcond=1e-11)


def moved_by(directions: Floats, columns: Floats) -> Bools:
    return np.abs(directions.T @ columns).max(axis=0, initial=0) > 1e-6


def _short_groups(linear: LinearPart, fit: Floats, level: float) -> Bools | None:
    """The groups with a coefficient of their own whose residuals never reach the level.

    They are those of one factor: of the factors that leave some group, the one that falls shortest.
    """
    sample, known, found = linear.original, ~np.isnan(fit), []
    margin = _AT_FIT * sample.tolerance
    residuals = sample.spells.less(np.round(fit / margin) * margin).take(known)
    for grouping in sample.groupings:
        count, codes = len(grouping.labels), grouping.codes
        total = np.bincount(codes, sample.weights, count)
        # A curve reaches at least the share of events, which usually settles it.
        doubtful = (
            np.bincount(codes, sample.weights * (sample.event & known), count) < level * total
        )
        if not doubtful.any() or not known.any():
            continue
        reach = reach_by_group(residuals, sample.weights[known], codes[known])
        reach = np.pad(reach, (0, count - len(reach)))
        short = doubtful & (reach < level - 1e-9) & (np.bincount(codes, known, count) > 0)
        for group in np.flatnonzero(short):
            short[group] = linear.spanning(1.0 * (codes == group)).any()
        if short.any():
            found.append((short[codes].all(), reach[short].min(), short[codes]))
    return min(found, key=lambda own: own[:2])[2] if found else None


def _informative(linear: LinearPart, fit: Floats, level: float) -> Bools:
    """Under random censoring, the events at or above their fit."""
    sample, columns = linear.original, linear.linear[:, : len(fit)]
    if sample.lower is not None:
        return events_at_or_above(sample, fit)
    # An event tied with the last censorings may or may not bring the curve down far enough.
    last = sample.response[~sample.event].max()
    informative = events_at_or_above(sample, fit) & (sample.response != last)
    directions, margin = loose_directions(columns, informative), _AT_FIT * sample.tolerance
    # Where the loose directions are just groups' own quantiles, Kaplan-Meier settles it.
    effect = np.round(directions.T @ columns, 6)
    moved = np.flatnonzero(effect.any(axis=0) & ~np.isnan(fit))
    groups = rank_rows(list(effect[:, moved])) if moved.size else moved
    if moved.size and groups.max() < directions.shape[1]:
        for rows in (moved[groups == group] for group in range(groups.max() + 1)):
            residuals = sample.spells.take(rows).less(np.round(fit[rows] / margin) * margin)
            reach = kaplan_meier_reach(residuals, sample.weights[rows])
            informative[rows] |= reach >= level - 1e-9
    return informative


def _worse_than_limit(linear: LinearPart, fit: Floats, level: float) -> bool:
    """Whether a fit beyond the limit in every row is possible, and has a lower loss."""
    sample, rows = linear.original, np.flatnonzero(~np.isnan(fit))
    own = sample.weights[rows] @ powell_objective(sample, level).loss.values(rows, fit[rows])
    at_limit = loss_at_limit(sample, sample.weights * ~np.isnan(fit), level)
    return bool(own > at_limit and linear.spanning(np.ones(len(fit))).any())


def influence(columns: Floats, rows: Bools, weights: Floats) -> tuple[Floats, Floats]:
    """How a least-squares fit to some rows moves with each, and how many cases each stands for."""
    counts, part = frequencies(weights)[rows], columns[:, rows]
    counts = counts if (counts == counts.round()).all() else np.ones(len(counts))
    return np.linalg.pinv((part * counts) @ part.T, 1e-11, hermitian=True) @ part, counts


def _lone_rows(columns: Floats, inside: Bools, weights: Floats) -> Bools:
    """The rows inside the limits that each alone set the fit of rows beyond them."""
    moves, lone = influence(columns, inside, weights)[0], np.zeros(len(inside), bool)
    alone = np.einsum("ij,ij->j", moves, columns[:, inside]) > 1 - 1e-6
    others = np.abs(moves[:, alone].T @ columns[:, ~inside]).max(axis=1, initial=0)
    lone[np.flatnonzero(inside)[alone]] = others > 1e-6
    return lone


def _check_intervals(sample: Sample, columns: Floats, fit: Floats, level: float) -> None:
    """Below the first inspection or above the last, only the model of the times would speak."""
    margin, counts = _AT_FIT * sample.tolerance, frequencies(sample.weights)
    below, above = sample.spells.first_seen <= fit + margin, sample.response >= fit - margin
    for held, inspected, share in ((below, below, level), (above & sample.event, above, 1 - level)):
        if (cells := sample.cells) is not None:
            # A run of a few like results takes Turnbull's curve to 0 or 1 at its very ends.
            needed = np.minimum(_INSPECTED, share / 4 * np.bincount(cells, counts))
            held = held & (np.bincount(cells, counts * inspected) >= needed)[cells]
        if (moved := moved_by(loose_directions(columns, held), columns)).any():
            raise Undetermined(moved, fit)


def check(linear: LinearPart, fit: Floats, level: float) -> None:
    """Raise `Undetermined` unless informative rows hold every coefficient in place.

    Under random censoring a row is informative if it is an event at or above its fit; under
    known limits, if its fit lies inside them. `fit` is NaN in rows that are not to count.
    """
    sample, everyone = linear.original, np.ones(len(fit), bool)
    columns = linear.linear[:, : len(sample)]
    if sample.lower is not None and len(columns):
        _check_intervals(sample, columns, fit, level)
    if sample.event.all() or not len(columns):
        return
    if sample.limits is not None:
        informative = sample.inside_limits(fit)
        if np.average(informative, weights=sample.weights) < LEAST_INSIDE or _worse_than_limit(
            linear, fit, level
        ):
            raise Undetermined(everyone, fit)
        informative &= ~_lone_rows(columns, informative, sample.weights)
    else:
        short = _short_groups(linear, fit, level)
        if short is not None:
            raise Undetermined(short, fit)
        informative = _informative(linear, fit, level)
    if (moved := moved_by(loose_directions(columns, informative), columns)).any():
        raise Undetermined(moved, fit)
    # A plane can always rest on a few top events, so unless the formula only has groups, the
    # residuals' own Kaplan-Meier curve must reach the level as well.
    if sample.limits is None and sample.cells is None:
        rows, margin = np.flatnonzero(~np.isnan(fit)), _AT_FIT * sample.tolerance
        weights = sample.weights[rows]
        if np.average(sample.event[rows], weights=weights) < level and (
            residual_reach(sample, rows, weights, fit[rows], margin) < level - 1e-9
        ):
            raise Undetermined(everyone, fit)


def _way_past(linear: LinearPart, weights: Floats, usable: Bools, fit: Floats) -> Floats | None:
    """The direction in which no event of a replicate stops its fit from rising, if there is one."""
    sample, columns = linear.original, linear.linear[:, : len(fit)]
    drawn = usable & (weights > _MISSED * sample.weights)
    directions = loose_directions(columns, drawn & events_at_or_above(sample, fit))
    if not directions.size:
        return None
    if loose_directions(columns, usable & (weights > 0)).size:
        raise NoSolution("a category has no rows")
    ray = directions @ (directions.T @ (columns @ (sample.weights / sample.weights.sum())))
    lift = ray @ columns
    rising = np.flatnonzero(drawn & (lift > 1e-6))
    # Rows that end in an event have no follow-up to run past.
    gaps = (sample.response - fit)[rising] / lift[rising]
    if not rising.size or (gaps[~sample.event[rising]] < gaps.max()).all():
        return None
    return ray


def _has_tipped(sample: Sample, fit: Floats, full: Floats) -> bool:
    """Whether a replicate's plane has left the data, but for a few rows at one end."""
    at_risk, usual = (
        sample.weights @ (sample.response >= own - _AT_FIT * sample.tolerance)
        for own in (fit, full)
    )
    return bool(at_risk < _TIPPED * usual) and np.mean(fit > sample.response.max()) > 0.5


def with_overrun(
    linear: LinearPart,
    weights: Floats,
    usable: Bools,
    found: Solution,
    full: Solution,
) -> Estimate:
    """A replicate's estimate, with the direction in which it ran past follow-up, if it did.

    The coefficients are then those at which it left the data. Raises `NoSolution` if its rows
    leave a coefficient open, as when a resample misses a category.
    """
    sample, n, estimate = linear.original, len(weights), found.estimate
    if sample.limits is not None or not len(linear.linear) or sample.event.all():
        if not found.unique:
            raise NoSolution("the loss has no unique minimum")
        return estimate
    fit = found.fit if linear.copies == 1 else found.fit.reshape(-1, n).mean(axis=0)
    ray = _way_past(linear, weights, usable, fit)
    lift = np.zeros(n) if ray is None else ray @ linear.linear[:, :n]
    rising = usable & (weights > 0) & (lift > 1e-6)
    back = max(((fit - sample.response)[rising] / lift[rising]).min(), 0.0) if rising.any() else 0.0
    is_groups = ray is not None and np.allclose(lift, lift.round(), atol=1e-6) and not rising.all()
    if not is_groups and (not found.bounded or _has_tipped(sample, fit, full.fit[:n])):
        # Its slopes mean nothing. All that is known is that it lies above the others.
        params = full.estimate.params
        upwards = linear.spanning(np.ones(n))
        return replace(
            full.estimate.map(lambda array: array * np.nan),
            params=params,
            debiased_params=params,
            overrun=upwards if upwards.any() else estimate.params - params,
        )
    if ray is None:
        if not found.unique:
            raise NoSolution("the loss has no unique minimum")
        return estimate
    overrun = linear.to_original @ ray
    return replace(
        estimate,
        params=estimate.params - back * overrun,
        debiased_params=estimate.debiased_params - back * overrun,
        overrun=np.where(np.abs(overrun) * linear.sizes > 1e-7, overrun, 0.0),
    )


def are_held(linear: LinearPart, weights: Floats, usable: Bools, fits: Floats) -> Bools:
    """For rows of weights and of fits: those replicates that `with_overrun` surely leaves alone."""
    sample, columns = linear.original, linear.linear
    if not len(columns):
        return np.ones(len(fits), bool)
    held = usable & (weights > _MISSED * sample.weights) & events_at_or_above(sample, fits)
    values = np.linalg.eigvalsh([(own := columns.compress(rows, 1)) @ own.T for rows in held])
    is_within = (fits > sample.response.max()).mean(axis=1) <= 0.5
    return (values[:, 0] > 1e-9 * values[:, -1]) & is_within
