"""What a result answers from its path: survival curves, remaining life and populations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cqreg.core.options import choice, fraction, is_many, not_applicable, numbers_of
from cqreg.core.types import Bools, Data, Floats, Numbers, PerRow, Which
from cqreg.exceptions import DataWarning, IdentificationWarning, warn
from cqreg.formula.data.frames import per_row
from cqreg.formula.terms.variables import variable_names, variables_of
from cqreg.results.effects.averaging import scenarios
from cqreg.results.effects.prediction import Predictor, ResponseScale, outside_rows, spread_out
from cqreg.results.fit_warnings import warnings_of
from cqreg.results.plots.labels import row_labels, time_name
from cqreg.results.plots.survival import Curve, SurvivalPlot
from cqreg.results.populations.fitted_path import FittedPath
from cqreg.results.populations.patients import Patients
from cqreg.results.populations.standardized import Standardized
from cqreg.results.populations.standardizing import Averaged, standardized
from cqreg.results.rows import default_rows, evaluated, require_a_row
from cqreg.storage.records import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: More curves than this cannot be told apart in one panel.
_MOST_CURVES = 12
#: A curve is drawn through at most this many times.
_PLOTTED_TIMES = 600
#: Stands in for infinity, such as the logarithm of a time of 0, so that differences stay finite.
_HUGE = 1e300


def _patients(
    path: FittedPath, data: Data, extrapolate: bool
) -> tuple[Patients, Bools, pd.DataFrame]:
    """The rows that have a curve, which rows those are, and the frame."""
    (values, complete, past_knots), frame = evaluated(path.record, data)
    require_a_row(complete)
    count = int(complete.sum())
    is_outside = np.zeros(count, bool)
    if not extrapolate:
        fit = path.record.fits[0]
        predictor = Predictor.of(path.description, fit, values, count)
        is_outside = outside_rows(path.description, fit, predictor, past_knots)
    return Patients(path, path.curves(values, count), is_outside), complete, frame


def _observed_patients(
    path: FittedPath, data: Data, extrapolate: bool
) -> tuple[Patients, Bools, pd.DataFrame, ResponseScale]:
    """As `_patients`, but cut at any known limits; and the scale of the outcome."""
    patients, complete, frame = _patients(path, data, extrapolate)
    scale = ResponseScale.of(path.description, "outcome", frame, default_rows(path.record, data))
    if scale.limits is not None:
        curves = patients.curves.cut_at(scale.of_rows(complete).limits)
        patients = replace(patients, curves=curves)
    return patients, complete, frame, replace(scale, limits=None)


def _warn_without_draws(path: FittedPath) -> list[str]:
    if not path.why_no_draws:
        return []
    note = f"There are no intervals, since {path.why_no_draws}."
    warn(note, IdentificationWarning)
    return [note]


def _times_survived(path: FittedPath, conditional_after: PerRow, frame: pd.DataFrame) -> Floats:
    if path.description.response.kind == "competing":
        raise ValueError(
            "conditional_after= needs the chance of no event of any cause, which a fit of one "
            "cause does not give. Fit again on the rows at risk then, with Surv(..., start=t)."
        )
    given = conditional_after
    if isinstance(given, str) or is_many(given):
        given = per_row(frame, given, "conditional_after")
    return np.broadcast_to(numbers_of("conditional_after", given), len(frame))


def remaining_life(
    path: FittedPath, data: Data, which: Which | None, extrapolate: bool, conditional_after: PerRow
) -> tuple[Floats, pd.Index]:
    """(rows, levels): the quantiles of the time that remains; and the rows' index."""
    patients, complete, frame, outcome = _observed_patients(path, data, extrapolate)
    asked = ResponseScale.of(path.description, which, frame, default_rows(path.record, data))
    given = _times_survived(path, conditional_after, frame)[complete]
    survived = given if asked.logarithm else outcome(given)
    levels = [fit.levels[0] for fit in path.record.fits]
    responses = np.clip(outcome.inverse(survived), -_HUGE, _HUGE)
    remaining: Floats = outcome(patients.quantiles_given(responses, levels)) - survived[:, None]
    if not asked.logarithm:
        remaining = outcome.inverse(remaining)
    return spread_out(remaining, complete), frame.index


def survival(
    path: FittedPath, data: Data, times: float | Numbers, which: str | None, extrapolate: bool
) -> pd.DataFrame:
    """P(T > time), with a column for each time."""
    description = path.description
    on_time = choice("which", which or "response", ("response", "time")) == "time"
    scale = ResponseScale()
    if on_time:
        scale = ResponseScale.of(description, "time", pd.DataFrame(), None)
    responses = np.clip(scale.inverse(numbers_of("times", times)), -_HUGE, _HUGE)
    patients, complete, frame = _patients(path, data, extrapolate)
    end = patients.quantiles(slice(1)).span[1]
    if description.response.logarithm and which is None and responses.max() > end:
        warn(
            f"times are on the scale of {description.response.value.code}, which ends at "
            f'{end:.4g}. For times before the logarithm, add which="time".',
            DataWarning,
        )
    name = time_name(description, on_time)
    if description.response.kind == "competing":
        name = f"1 - cumulative incidence at {name}"
    columns = pd.Index(np.atleast_1d(times), name=name)
    return pd.DataFrame(spread_out(patients.survival(responses), complete), frame.index, columns)


def survival_estimates(
    path: FittedPath,
    data: Data,
    times: float | Numbers,
    conditional_after: PerRow,
    alpha: float,
    extrapolate: bool,
) -> pd.DataFrame:
    """P(T > time) with its error and interval, by row and time."""
    alpha = fraction("alpha", alpha)
    patients, complete, frame, scale = _observed_patients(path, data, extrapolate)
    row_times: Floats = np.tile(numbers_of("times", times), (int(complete.sum()), 1))
    given = None
    if conditional_after is not None:
        survived = _times_survived(path, conditional_after, frame)[complete]
        row_times = np.maximum(row_times, 0) + survived[:, None]
        given = scale.inverse(survived)
    _warn_without_draws(path)
    frames = patients.frames(scale.inverse(row_times), given, alpha)
    table = spread_out(np.array(frames), complete).reshape(-1, frames[0].shape[1])

    is_competing = path.description.response.kind == "competing"
    name = "1 - cumulative incidence at time" if is_competing else "time"
    row_index = frame.index.repeat(row_times.shape[1]).to_frame(index=False)
    arrays = [column for _, column in row_index.items()]
    arrays.append(np.tile(np.atleast_1d(times), len(frame)))
    index = pd.MultiIndex.from_arrays(arrays, names=[*frame.index.names, name])
    return pd.DataFrame(table, index, frames[0].columns)


def plot_survival(
    path: FittedPath,
    data: Data,
    labels: Sequence[str] | None,
    which: str | None,
    extrapolate: bool,
    ax: Axes | None,
    alpha: float,
    model_free: bool,
    at_risk: bool,
) -> Axes:
    """Draw each row's curve with its intervals."""
    description = path.description
    alpha = fraction("alpha", alpha)
    patients, complete, frame, scale = _observed_patients(path, data, extrapolate)
    if choice("which", which or "outcome", ("response", "time", "outcome")) == "time":
        ResponseScale.of(description, "time", frame, None)  # there must be a logarithm to undo
    if which == "response":
        scale = ResponseScale()
    if len(frame) > _MOST_CURVES:
        raise ValueError(f"data has {len(frame)} rows. Pick at most {_MOST_CURVES} to draw.")
    if labels is None:
        labels = row_labels(frame, variable_names(description.design))
    if len(labels) != len(frame) or isinstance(labels, str):
        raise ValueError(f"labels needs one text for each of the {len(frame)} rows.")

    quantiles = patients.quantiles()
    knots = np.clip(quantiles.observed[~np.isnan(quantiles.values)], *quantiles.span)
    plot = SurvivalPlot(description, path.record.rows, scale, alpha)
    responses = plot.responses(knots, _PLOTTED_TIMES, to_the_end=extrapolate)
    tables = patients.frames(np.tile(responses, (len(patients.is_outside), 1)), None, alpha)
    curves = [
        Curve(label, table.set_axis(scale(responses)))
        for label, table in zip(np.array(labels)[complete], tables, strict=True)
    ]
    is_in_doubt = any(fit.doubts() for fit in path.record.fits)
    return plot.draw(curves, model_free, at_risk, is_in_doubt, ax)


def _with_placeholder(record: Record, frame: pd.DataFrame, variable: str) -> pd.DataFrame:
    """New rows need no value of the variable that is about to be set."""
    rows = record.rows
    if variable in frame.columns or rows is None:
        return frame
    fitted = variables_of(record.description.design, rows.values, rows.variables)[variable]
    return frame.assign(**{variable: fitted.dropna().iloc[np.zeros(len(frame), int)].array})


def standardize(
    path: FittedPath, variable: str | None, values: Sequence[object] | None, data: Data
) -> Standardized:
    """The distribution of the rows of `data`, with `variable` set to each of `values`."""
    record = path.record
    description = path.description
    if variable is None:
        not_applicable("there is no variable to set", values=values)
    elif data is not None and variable in variable_names(description.design):
        data = _with_placeholder(record, description.design.as_frame(data), variable)
    (factors, complete, _), frame = evaluated(record, data)
    require_a_row(complete)
    scale = ResponseScale.of(description, "outcome", frame, default_rows(record, data))
    are_fitted = data is None
    pair = None
    if variable is not None:
        pair = scenarios(record, frame, factors, complete, are_fitted, needs_kinds=values is None)
    rows = Averaged(factors, complete, scale.of_rows(complete), are_fitted, pair)
    warnings = [*warnings_of(description, record.fits), *_warn_without_draws(path)]
    return standardized(path, rows, variable, values, warnings)
