"""Whether the data determine a fitted quantile, and where."""

import numpy as np
from scipy.linalg import null_space

from cqreg._smoothing import EQUIVALENT
from cqreg._types import Bools, Floats
from cqreg.censoring.product_limit import kaplan_meier_reach
from cqreg.censoring.table import SurvivalTable, tie_tolerance
from cqreg.estimators.local import LocalProblem, Windows, multiplier_groups
from cqreg.estimators.losses import END_OF_FOLLOW_UP
from cqreg.estimators.records import Curves, NoSolution, Solution
from cqreg.estimators.regression import SmoothRegression
from cqreg.estimators.structure import Structure
from cqreg.formula.sample import Sample, rank_rows

#: Under known limits, the least share of rows whose fit must lie inside them.
LEAST_INSIDE = 0.05


def inside_limits(sample: Sample, fit: Floats, rows: np.ndarray | slice = slice(None)) -> Bools:
    assert sample.limits is not None
    margin = 100 * tie_tolerance(sample.response)
    return (fit > sample.limits[0, rows] + margin) & (fit < sample.limits[1, rows] - margin)


def extrapolated(sample: Sample, fit: Floats, table: SurvivalTable | None) -> Bools:
    """The rows whose fit lies past the end of follow-up, or at or beyond a known limit."""
    if sample.limits is not None:
        return ~inside_limits(sample, fit)
    if sample.event.all():
        return np.zeros(len(sample), bool)
    past = fit > sample.response.max() + tie_tolerance(sample.response)
    if table is not None:
        earlier = np.nan_to_num(fit) - 2 * table.tolerance
        past |= table.at(earlier, before=True) <= END_OF_FOLLOW_UP
    return past


def undetermined(structure: Structure, fit: Floats, level: float) -> Floats | None:
    """Directions of the coefficients that no informative row holds in place, if there are any.

    Under random censoring a row is informative if it is an event at or above its fit; under
    known limits, if its fit lies inside them. `fit` is NaN in rows that are not to count.
    """
    sample = structure.original
    columns = structure.linear[:, : len(sample)]
    if sample.event.all() or not len(columns):
        return None
    if sample.limits is not None:
        informative = inside_limits(sample, fit)
        if np.average(informative, weights=sample.weights) < LEAST_INSIDE:
            return np.eye(len(columns))
    else:
        margin = 1e3 * tie_tolerance(sample.response)
        informative = sample.event & (sample.response >= fit - margin)
        # An event tied with the last censorings may or may not bring the curve down far enough.
        last = sample.response[~sample.event].max()
        informative &= sample.response != last
        # A plane can always rest on a few top events, so unless the formula only has groups,
        # the residuals' own Kaplan-Meier curve must reach the level as well.
        rows = np.flatnonzero(~np.isnan(fit))
        fits = len(np.unique(np.round(fit[rows] / margin)))
        reach = _window_reach(sample, rows, sample.weights[rows], fit[rows], margin)
        if reach < level - 1e-9 and fits > len(columns):
            return np.eye(len(columns))

    def loose() -> Floats:
        part = columns[:, informative]
        return null_space(part @ part.T, rcond=1e-11)

    directions = loose()
    if directions.size and sample.limits is None:
        # Where those directions are just groups' own quantiles, Kaplan-Meier settles it.
        effect = np.round(directions.T @ columns, 6)
        moved = np.flatnonzero(effect.any(axis=0) & ~np.isnan(fit))
        groups = rank_rows(list(effect[:, moved])) if moved.size else moved
        if moved.size and groups.max() < directions.shape[1]:
            for rows in (moved[groups == group] for group in range(groups.max() + 1)):
                residual = sample.response[rows] - np.round(fit[rows] / margin) * margin
                reach = kaplan_meier_reach(residual, sample.event[rows], sample.weights[rows])
                informative[rows] |= reach >= level - 1e-9
            directions = loose()
    return directions if directions.size else None


def require_events_above(sample: Sample, fit: Floats) -> None:
    """A composite level's own intercept is held in place only by events at or above its fit."""
    margin = 1e3 * tie_tolerance(sample.response)
    if not (sample.event & (sample.response >= fit - margin)).any():
        raise NoSolution("no event lies beyond the fitted quantile")


def local_reach(regression: SmoothRegression, solution: Solution) -> list[Floats]:
    """For each block, the highest level that the data near each node support.

    That is how far the Kaplan-Meier curve gets in the fit's window or, since a wide window
    would blur a small identified stretch away, in one of the reference bandwidth.
    """
    sample, reaches = regression.structure.original, []
    blocks = zip(
        regression.smoothers, solution.local, solution.details["uncentred"].curves, strict=True
    )
    for smoother, problem, curves in blocks:
        reach: Floats = np.ones(len(curves.value))
        if not sample.event.all():
            smooth = sample.smooths[smoother.block]
            reach = _reach(sample, smooth.by, problem, smoother.windows, curves.value)
            narrow = smoother.reference
            if sample.limits is None and (narrow < smoother.bandwidth).all():
                windows = Windows.around(problem.data, smoother.lattice.nodes, narrow)
                reach = np.maximum(reach, _reach(sample, smooth.by, problem, windows, curves.value))
            width = np.maximum(smoother.bandwidth, narrow) / EQUIVALENT[problem.data.shape]
            reach *= _near_events(smooth.x[:, sample.event], smoother.lattice.nodes, width)
        reaches.append(reach)
    return reaches


def _near_events(events: Floats, nodes: Floats, width: Floats) -> Bools:
    """Where no event lies within `width`, a widened window could only extrapolate."""
    scaled = events / width[:, None]
    return np.array(
        [(np.abs(scaled - at[:, None]) < 1).all(axis=0).any() for at in nodes.T / width]
    )


def identified_nodes(reach: Floats, curves: Curves, level: float) -> Bools:
    """The nodes that support the level and have a solution. On a curve, not one that is alone."""
    good = (reach >= level - 1e-9) & ~np.isnan(curves.value[:, 0])
    beside = np.pad(good, 1)
    return good & (beside[:-2] | beside[2:]) if curves.slope.shape[-1] == 1 else good


def _reach(
    sample: Sample, by: Floats, problem: LocalProblem, windows: Windows, values: Floats
) -> Floats:
    """In each window, for the least favoured level of a categorical multiplier."""
    n, reach = len(sample), np.ones(len(values))
    groups = multiplier_groups(by)
    offset = problem.offset.reshape(-1, n).mean(axis=0)
    first_copy = np.pad(sample.weights, (0, len(problem.offset) - n))
    for node, (rows, weights, _) in enumerate(windows.problems(problem.data, 1, first_copy)):
        fit = offset[rows] + np.nan_to_num(values[node]) @ by[:, rows]
        for group in range(1, groups.max() + 1):
            if (own := groups[rows] == group).any():
                supported = _window_reach(sample, rows[own], weights[own], fit[own])
                reach[node] = min(reach[node], supported)
    return reach


def _window_reach(
    sample: Sample, rows: np.ndarray, weights: Floats, fit: Floats, tie: float = 0.0
) -> float:
    """Under known limits 1 or 0: whether enough rows have their fit inside them."""
    if sample.limits is not None:
        return float(np.average(inside_limits(sample, fit, rows), weights=weights) >= LEAST_INSIDE)
    residual, event = sample.response[rows] - fit, sample.event[rows]
    if residual.max() < -tie and not event[residual.argmax()]:
        return 0.0  # the fit lies past the follow-up of every row
    reach = kaplan_meier_reach(residual, event, weights)
    # A lone event after the last censoring takes the curve to zero, on one row's evidence.
    if reach == 1.0 and np.average(event, weights=weights) < 0.5:
        last = residual >= residual.max() - tie
        reach = kaplan_meier_reach(residual, event & ~last, weights)
    return reach
