"""Coefficients, with their intervals and regions."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cqreg.core.text import percent
from cqreg.core.types import Floats
from cqreg.results.plots.canvas import (
    GREY,
    Canvas,
    Style,
    finish,
    panels,
    unidentified,
)
from cqreg.storage.records import Description

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def coefficient_plot(tidy: pd.DataFrame, description: Description, given: Canvas) -> Axes:
    (ax,) = panels(1, given)
    slopes = tidy[tidy.term != description.intercept]
    table = (slopes if len(slopes) else tidy)[::-1]
    places = np.arange(len(table))
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.hlines(places, table.conf_low, table.conf_high, color="C0")
    ax.plot(table.estimate, places, "o", color="C0")
    ax.set_yticks(places, table.term, parse_math=False)
    ax.set_ylim(-0.6, len(table) - 0.4)
    return finish(
        ax, f"effect on {description.response.value.code}", "", f"q = {table.level.iloc[0]:.4g}"
    )


def coefficient_path(
    tidy: pd.DataFrame, band: Floats, alpha: float, is_slope: bool, ax: Axes
) -> None:
    style: Style = {"color": "C0", "linewidth": 0}
    ax.plot(tidy.level, tidy.estimate, "o-", color="C0", markersize=4)
    if tidy.conf_low.notna().any():
        ax.fill_between(
            tidy.level,
            tidy.conf_low,
            tidy.conf_high,
            alpha=0.25,
            label=f"{percent(1 - alpha)} pointwise",
            **style,
        )
        ax.fill_between(
            tidy.level,
            tidy.estimate - band,
            tidy.estimate + band,
            alpha=0.12,
            label=f"{percent(1 - alpha)} band",
            **style,
        )
    unidentified(tidy.level.to_numpy(), tidy.estimate.isna().to_numpy(), ax)
    if is_slope:
        ax.axhline(0, color=GREY, linewidth=0.8)
    finish(ax, "quantile level", "coefficient", tidy.term.iloc[0])


def region_plot(edge: Floats, estimate: pd.Series, alpha: float, given: Canvas) -> Axes:
    (ax,) = panels(1, given)
    closed = np.vstack([edge, edge[:1]])
    ax.plot(*closed.T, color="C0", label=f"{percent(1 - alpha)} region")
    if not np.isnan(edge).any():
        ax.fill(*closed.T, color="C0", alpha=0.2)
    ax.plot(*estimate, "o", color="black", label="estimate")
    return finish(ax, estimate.index[0], estimate.index[1], "Empirical likelihood")
