"""Coefficients, with their intervals and regions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cqreg.core.text import percent
from cqreg.core.types import Floats
from cqreg.fitting.records import LevelFit
from cqreg.results.plots.axes import scale_axis
from cqreg.results.plots.canvas import (
    GREY,
    Canvas,
    Style,
    doubtful_points,
    finish,
    on_mass_points,
    panels,
    unidentified,
)
from cqreg.results.plots.labels import effect_label, readable, time_name
from cqreg.results.scales import response_scale
from cqreg.storage.records import Description

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def as_ratios(values: Floats, description: Description, on_time: bool, term: str) -> Floats:
    """Effects on a logged response as factors, and its intercept as a time, if `on_time`."""
    scale = response_scale(description, "time" if on_time else None, pd.DataFrame(), None)
    scale = scale if term == description.intercept else scale.of_effects
    return scale(np.asarray(values))


def _ratio_axis(ax: Axes, name: str, values: Floats) -> None:
    scale_axis(
        ax, name, None, np.array([np.nanmin(values, initial=0.95), np.nanmax(values, initial=1.05)])
    )


def coefficient_plot(
    tidy: pd.DataFrame, description: Description, fit: LevelFit, on_time: bool, given: Canvas
) -> Axes:
    slopes = tidy[tidy.term != description.intercept]
    table = (slopes if len(slopes) else tidy)[::-1]
    values = as_ratios(
        table[["estimate", "conf_low", "conf_high"]].T, description, on_time, table.term.iloc[0]
    )
    (ax,) = panels(1, given, height=max(2.2, 1.2 + 0.32 * len(table)))
    places = np.arange(len(table))
    ax.axvline(float(on_time), color=GREY, linewidth=0.8)
    ax.hlines(places, values[1], values[2], color="C0")
    ax.plot(values[0], places, "o", color="C0")
    doubted = np.array([fit.doubts(term) for term in table.term], bool)
    doubtful_points(values[0, doubted], places[doubted], ax)
    if on_time:
        _ratio_axis(ax, "x", values)
    ax.set_yticks(places, list(map(readable, table.term)), parse_math=False)
    ax.set_ylim(-0.6, len(table) - 0.4)
    return finish(ax, effect_label(description, on_time), "", f"q = {table.level.iloc[0]:.4g}")


def coefficient_path(
    tidy: pd.DataFrame,
    band: Floats,
    description: Description,
    fits: Sequence[LevelFit],
    alpha: float,
    on_time: bool,
    ax: Axes,
) -> None:
    columns = [tidy.estimate, tidy.conf_low, tidy.conf_high, *band.T]
    name = tidy.term.iloc[0]
    values = as_ratios(np.array(columns), description, on_time, name)
    estimate, low, high, band_low, band_high = values
    style: Style = {"color": "C0", "linewidth": 0}
    ax.plot(tidy.level, estimate, "o-", color="C0", markersize=4)
    doubted = np.array([fit.doubts(name) for fit in fits])
    doubtful_points(tidy.level.to_numpy()[doubted], estimate[doubted], ax)
    is_tied = np.array([fit.on_mass_point for fit in fits])
    on_mass_points(tidy.level.to_numpy()[is_tied], estimate[is_tied], ax)
    if tidy.conf_low.notna().any():
        interval = percent(1 - alpha)
        ax.fill_between(tidy.level, low, high, alpha=0.25, label=f"{interval} pointwise", **style)
        ax.fill_between(
            tidy.level, band_low, band_high, alpha=0.12, label=f"{interval} band", **style
        )
    unidentified(tidy.level.to_numpy(), np.isnan(estimate), ax)
    ylabel = time_name(description, on_time)
    if name != description.intercept:
        ylabel = effect_label(description, on_time)
        ax.axhline(float(on_time), color=GREY, linewidth=0.8)
        if on_time:
            _ratio_axis(ax, "y", values)
    finish(ax, "quantile level", ylabel, readable(name))


def region_plot(edge: Floats, estimate: pd.Series, alpha: float, given: Canvas) -> Axes:
    (ax,) = panels(1, given)
    closed = np.vstack([edge, edge[:1]])
    ax.plot(*closed.T, color="C0", label=f"{percent(1 - alpha)} region")
    if not np.isnan(edge).any():
        ax.fill(*closed.T, color="C0", alpha=0.2)
    ax.plot(*estimate, "o", color="black", label="estimate")
    xlabel, ylabel = (f"coefficient of {name}" for name in estimate.index)
    return finish(ax, xlabel, ylabel, "Empirical likelihood")
