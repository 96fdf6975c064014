"""Single rows' survival curves and remaining life, read from a frame and labelled."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cqreg.core.options import choice, fraction, is_many, numbers_of, times_of
from cqreg.core.sizes import MOST_CELLS, require_at_most
from cqreg.core.types import Bools, Data, Floats, Numbers, PerRow, Which
from cqreg.core.workers import one_blas_thread
from cqreg.exceptions import DataWarning, IdentificationWarning, warn
from cqreg.formula.data.frames import per_row
from cqreg.formula.terms.design import design_rows
from cqreg.formula.terms.variables import variable_names
from cqreg.quantities.distributions.patients import Patients
from cqreg.quantities.distributions.rows import HUGE, RowDistributions
from cqreg.quantities.predictor import Predictor
from cqreg.quantities.scales import ResponseScale
from cqreg.results.fit_warnings import warnings_at_all_levels
from cqreg.results.plots.canvas import IN_DOUBT
from cqreg.results.plots.labels import row_labels, time_name
from cqreg.results.plots.survival import Curve, SurvivalPlot
from cqreg.results.populations.frames import frame_of
from cqreg.results.populations.paths import PathSource
from cqreg.results.predictions.new_rows import outside_rows
from cqreg.results.rows import default_rows, evaluated, require_a_row, spread_out
from cqreg.results.scales import response_scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: More curves than this cannot be told apart in one panel.
_MOST_CURVES = 12
#: A curve is drawn through at most this many times.
_PLOTTED_TIMES = 600
#: A probability with its intervals costs about this many times as much as one without.
_COST_OF_INTERVALS = 100


def _patients(
    source: PathSource, data: Data, extrapolate: bool
) -> tuple[Patients, Bools, pd.DataFrame]:
    """The rows that have a curve, which rows those are, and the frame."""
    description = source.description
    (values, complete, past_knots), frame = evaluated(source.record, data)
    require_a_row(complete)
    rows = design_rows(description.design, values, int(complete.sum()))
    is_outside = np.zeros(rows.size, bool)
    if not extrapolate:
        fit = source.record.fits[0]
        is_outside = outside_rows(description, fit, Predictor.of(fit, rows), past_knots)
    distributions = RowDistributions(source.path, rows, is_completed=extrapolate)
    return Patients(distributions, is_outside, source.reported), complete, frame


def _observed_patients(
    source: PathSource, data: Data, extrapolate: bool
) -> tuple[Patients, Bools, pd.DataFrame, ResponseScale]:
    """As `_patients`, but cut at any known limits; and the scale of the outcome."""
    patients, complete, frame = _patients(source, data, extrapolate)
    scale = response_scale(source.description, "outcome", frame, default_rows(source.record, data))
    distributions = replace(patients.distributions, limits=scale.of_rows(complete).limits)
    return (
        replace(patients, distributions=distributions),
        complete,
        frame,
        replace(scale, limits=None),
    )


def _times_survived(source: PathSource, conditional_after: PerRow, frame: pd.DataFrame) -> Floats:
    if source.description.outcome.has_other_causes:
        raise ValueError(
            "conditional_after= needs the chance of no event of any cause, which a fit of one "
            "cause does not give. Fit again on the rows at risk then, with Surv(..., start=t)."
        )
    given = conditional_after
    if isinstance(given, str) or is_many(given):
        given = per_row(frame, given, "conditional_after")
    return np.broadcast_to(numbers_of("conditional_after", given), len(frame))


def _require_few_cells(rows: int, times: int, most: int) -> None:
    require_at_most(most, rows * times, "pairs of a row and a time", "Ask for some rows at a time.")


@one_blas_thread
def remaining_life(
    source: PathSource,
    data: Data,
    which: Which | None,
    extrapolate: bool,
    conditional_after: PerRow,
) -> tuple[Floats, pd.Index]:
    """(rows, levels): the quantiles of the time that remains; and the rows' index."""
    patients, complete, frame, outcome = _observed_patients(source, data, extrapolate)
    asked = response_scale(source.description, which, frame, default_rows(source.record, data))
    given = _times_survived(source, conditional_after, frame)[complete]
    survived = given if asked.logarithm else outcome(given)
    levels = [fit.levels[0] for fit in source.record.fits]
    responses = np.clip(outcome.inverse(survived), -HUGE, HUGE)
    quantiles = [
        part.quantiles_given(responses[rows], levels) for rows, part in patients.parts(len(levels))
    ]
    remaining: Floats = outcome(np.concatenate(quantiles)) - survived[:, None]
    if not asked.logarithm:
        remaining = outcome.inverse(remaining)
    return spread_out(remaining, complete), frame.index


@one_blas_thread
def survival(
    source: PathSource, data: Data, times: float | Numbers, which: str | None, extrapolate: bool
) -> pd.DataFrame:
    """P(T > time), with a column for each time."""
    description = source.description
    on_time = choice("which", which or "response", ("response", "time")) == "time"
    scale = ResponseScale()
    if on_time:
        scale = response_scale(description, "time", pd.DataFrame(), None)
    responses = scale.inverse(times_of("times", times))
    patients, complete, frame = _patients(source, data, extrapolate)
    _require_few_cells(len(frame), len(responses), MOST_CELLS)
    end = (source.sign * source.path.span).max()
    if description.response.logarithm and which is None and responses.max() > end:
        warn(
            f"times are on the scale of {description.response.value.code}, which ends at "
            f'{end:.4g}. For times before the logarithm, add which="time".',
            DataWarning,
        )
    name = description.outcome.words.survival_prefix + time_name(description, on_time)
    columns = pd.Index(np.atleast_1d(times), name=name)
    shares = [part.survival(responses[None]) for _, part in patients.parts(len(responses))]
    return pd.DataFrame(spread_out(np.concatenate(shares), complete), frame.index, columns)


def _table(
    source: PathSource,
    patients: Patients,
    responses: Floats,
    given: Floats | None,
    alpha: float,
    is_incidence: bool = False,
) -> pd.DataFrame:
    """A frame of estimates, row after row. `responses` has one row for all, or one for each."""
    frames = []
    replicates = max(source.description.n_boot, 1)
    for rows, part in patients.parts(replicates * responses.shape[1]):
        own = responses if len(responses) == 1 else responses[rows]
        quantity = part.survival_with_draws(
            own, None if given is None else given[rows], source.description.df
        )
        frames.append(frame_of(quantity.complement() if is_incidence else quantity, alpha))
    return pd.concat(frames, ignore_index=True)


def _warn_of_blanks(
    source: PathSource, patients: Patients, responses: Floats, table: pd.DataFrame
) -> None:
    is_blank = table.estimate.isna().to_numpy().reshape(len(patients.is_outside), -1)
    is_blank = is_blank & ~patients.is_outside[:, None]
    start, end = np.sort(source.sign * source.path.span)
    is_past = is_blank & ((responses < start) | (responses > end))
    reasons = []
    if is_past.any():
        reasons.append(f"{is_past.sum()} lie outside the times that follow-up covers")
    if count := (is_blank & ~is_past).sum():
        reasons.append(f"{count} lie past the last of their row's quantiles that the data hold")
        if source.has_tail and not patients.distributions.is_completed:
            reasons[-1] += ". extrapolate=True continues those curves by a model of the hazard"
    if reasons:
        warn(
            f"Of the {is_blank.size} probabilities, some are NaN: {'; '.join(reasons)}.",
            IdentificationWarning,
        )


@one_blas_thread
def survival_estimates(
    source: PathSource,
    data: Data,
    times: float | Numbers,
    conditional_after: PerRow,
    alpha: float,
    extrapolate: bool,
    is_incidence: bool = False,
) -> pd.DataFrame:
    """P(T > time), or else P(T <= time), with its error and interval, by row and time."""
    alpha = fraction("alpha", alpha)
    row_times = times_of("times", times)[None]
    patients, complete, frame, scale = _observed_patients(source, data, extrapolate)
    _require_few_cells(len(frame), row_times.size, MOST_CELLS // _COST_OF_INTERVALS)
    given = None
    if conditional_after is not None:
        survived = _times_survived(source, conditional_after, frame)[complete]
        row_times = np.maximum(row_times, 0) + survived[:, None]
        given = scale.inverse(survived)
    source.warned_notes()
    responses = scale.inverse(row_times)
    found = _table(source, patients, responses, given, alpha, is_incidence)
    _warn_of_blanks(source, patients, responses, found)
    by_row = found.to_numpy().reshape(int(complete.sum()), -1)
    table = spread_out(by_row, complete).reshape(-1, found.shape[1])

    name = "time" if is_incidence else f"{source.description.outcome.words.survival_prefix}time"
    row_index = frame.index.repeat(row_times.shape[1]).to_frame(index=False)
    arrays = [column for _, column in row_index.items()]
    arrays.append(np.tile(np.atleast_1d(times), len(frame)))
    index = pd.MultiIndex.from_arrays(arrays, names=[*frame.index.names, name])
    return pd.DataFrame(table, index, found.columns)


@one_blas_thread
def plot_survival(
    source: PathSource,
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
    description = source.description
    alpha = fraction("alpha", alpha)
    patients, complete, frame, scale = _observed_patients(source, data, extrapolate)
    if choice("which", which or "outcome", ("response", "time", "outcome")) == "time":
        response_scale(description, "time", frame, None)  # there must be a logarithm to undo
    if which == "response":
        scale = ResponseScale()
    if len(frame) > _MOST_CURVES:
        raise ValueError(f"data has {len(frame)} rows. Pick at most {_MOST_CURVES} to draw.")
    if labels is None:
        labels = row_labels(frame, variable_names(description.design))
    if len(labels) != len(frame) or isinstance(labels, str):
        raise ValueError(f"labels needs one text for each of the {len(frame)} rows.")

    plot = SurvivalPlot(description, source.record.rows, scale, alpha)
    responses = plot.responses(patients.knots(), _PLOTTED_TIMES, to_the_end=extrapolate)
    table = _table(source, patients, responses[None], None, alpha)
    starts = range(0, len(table), len(responses))
    curves = [
        Curve(label, table.iloc[start : start + len(responses)].set_axis(scale(responses)))
        for label, start in zip(np.array(labels)[complete], starts, strict=True)
    ]
    is_in_doubt = bool(warnings_at_all_levels(description, source.record.fits))
    return plot.draw(curves, model_free, at_risk, IN_DOUBT * is_in_doubt, ax)
