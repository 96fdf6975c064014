"""Each row's survival curve from a fitted lifelines object."""

from typing import Any

import numpy as np
import pandas as pd

from cqreg.censoring.durations import durations_of, response_of
from cqreg.censoring.fitters.training import (
    Training,
    is_a,
    is_parametric,
    ordered_durations,
    recorded_messages,
)
from cqreg.censoring.partial_likelihood import relative_risk
from cqreg.censoring.product_limit import RiskSets
from cqreg.core.sample import Sample, rank_rows
from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Floats, Ints
from cqreg.exceptions import ConvergenceError

#: Smooth curves are tabulated at this many times in all, and each at a count within these bounds.
_TOTAL_TIMES = 1_000_000
_TIMES_PER_CURVE = (64, 4096)
#: The table runs past the durations by this factor at each end, for intervals that are open there.
_OVERHANG = 4.0


def centred_columns(training: Training) -> Floats:
    columns = training.frame[training.covariates].to_numpy(float).T
    return np.ascontiguousarray(columns - columns.mean(axis=1, keepdims=True))


def table_of(
    fitted: Any, training: Training, sample: Sample, sets: RiskSets, weights: Floats
) -> SurvivalTable:
    """The curves of a fitter that was fitted to `training` under `weights`."""
    with recorded_messages():
        if is_parametric(fitted):
            return _tabulated(fitted, training, sample)
        if is_a(fitted, "CoxPHFitter"):
            # lifelines' own baseline ignores delayed entry, and stays above 0 when follow-up ends.
            slopes = fitted.params_[training.covariates].to_numpy(float)
            return sets.table(weights, relative_risk(slopes, centred_columns(training)))
        table = sets.table(weights)
        survival = fitted.survival_function_at_times(ordered_durations(table.times, sample))
        # Under fractional weights, rounding can keep lifelines' curve from its last fall to 0.
        logs = np.where(table.log_survival > -np.inf, np.log(survival.to_numpy()), -np.inf)
        return table._replace(log_survival=logs)


def _nodes(sample: Sample, curves: int) -> Floats:
    """Where to tabulate, on the right-censored scale: at responses, and in equal ratios of time."""
    count = int(np.clip(_TOTAL_TIMES // curves, *_TIMES_PER_CURVE)) // 2
    observed = np.quantile(sample.response, np.linspace(0, 1, count), method="nearest")
    ends = durations_of(observed[[0, -1]], sample.kind)
    steps = np.geomspace(ends.min() / _OVERHANG, ends.max() * _OVERHANG, count)
    return np.unique(np.concatenate([observed, response_of(steps, sample.kind)]))


def _hazards(fitted: Any, rows: pd.DataFrame, durations: Floats) -> Floats:
    """The cumulative hazards, as (rows, durations)."""
    if is_a(fitted, "UnivariateFitter"):
        return np.array(fitted.cumulative_hazard_at_times(durations), float, ndmin=2)
    # Under strata, lifelines sorts the rows and the times.
    increasing, places = np.unique(durations, return_inverse=True)
    hazards = fitted.predict_cumulative_hazard(rows, times=increasing)
    return np.array(hazards[rows.index], float).T[:, places]


def _tabulated(fitted: Any, training: Training, sample: Sample) -> SurvivalTable:
    """Step curves that are exact at the nodes, and jump midway between them."""
    assert sample.covariates is not None
    frame = training.frame
    # Under left censoring the table holds distribution functions, which are no powers of one.
    is_proportional = is_a(fitted, "CoxPHFitter") and not sample.kind.mirrored
    curve: Ints = sample.covariates.strata
    if not is_proportional:
        curve = rank_rows([curve, *(frame[name].to_numpy() for name in training.covariates)])
    first_rows = np.unique(curve, return_index=True)[1]
    nodes = _nodes(sample, len(first_rows))
    hazards = _hazards(fitted, frame.iloc[first_rows], durations_of(nodes, sample.kind))
    power = np.ones(len(sample))
    if is_proportional:
        last = durations_of(sample.response.max(keepdims=True), sample.kind)
        at_last = _hazards(fitted, frame, last)[:, 0]
        power = at_last / at_last[first_rows[curve]]
    if np.isnan(hazards).any() or not np.isfinite(power).all():
        raise ConvergenceError(
            f"lifelines' fit of {type(fitted).__name__} gives no survival curve for some rows. "
            "Give it a penalizer or fewer covariates; or leave censoring= out."
        )
    hazards = np.maximum(hazards, 0.0)
    logs = np.log(-np.expm1(-hazards)) if sample.kind.mirrored else -hazards
    # Nothing holds a spline's cumulative hazard to be increasing.
    logs = np.minimum.accumulate(logs, axis=1)
    jumps = np.append(nodes[0], (nodes[1:] + nodes[:-1]) / 2)
    starts = np.arange(len(logs) + 1) * len(nodes)
    times = np.tile(jumps, len(logs))
    return SurvivalTable.of(times, logs.ravel(), starts, curve, sample.tolerance, power)
