"""Checks of a fit: its bandwidth, its calibration and its censoring model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cqreg.core.text import percent
from cqreg.fitting.records import BlockFit
from cqreg.results.plots.canvas import (
    GREY,
    Canvas,
    Panels,
    finish,
    panels,
    unpacked,
)
from cqreg.storage.records import DistributionFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def criterion_plot(
    table: pd.DataFrame, smoothed: BlockFit | DistributionFit, name: str, given: Canvas
) -> Axes:
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    (ax,) = panels(1, given)
    selection = smoothed.selection
    widths = selection.candidates[:, 0]
    for column in table.columns[1:]:
        ax.plot(widths, table[column], linewidth=0.9, alpha=0.7, label=column)
    ax.plot(widths, table.criterion, "o-", color="black", label="criterion")
    ax.axvline(selection.value[0], color=GREY, linestyle="--", label="chosen")
    ax.set_xscale("log")
    ax.xaxis.set(
        major_locator=LogLocator(subs=(1, 2, 5)),
        major_formatter=StrMethodFormatter("{x:g}"),
        minor_formatter=NullFormatter(),
    )
    return finish(ax, "bandwidth", f"{selection.selector} criterion", name)


def calibration(tables: dict[float, pd.DataFrame], alpha: float, given: Canvas) -> Panels:
    height = 1.3 + 0.24 * max(len(table) for table in tables.values())
    axes = panels(len(tables), given, height=max(height, 2.4))
    for (level, table), ax in zip(tables.items(), axes, strict=True):
        places = np.arange(len(table))
        off = (table.pvalue < alpha).to_numpy()
        ax.axvline(level, color=GREY, linewidth=0.8)
        for rows, color in ((~off, "C0"), (off, "C3")):
            ax.hlines(places[rows], table.lower[rows], table.upper[rows], color=color)
            ax.plot(table.share[rows], places[rows], "o", color=color, markersize=4)
        ax.set_yticks(places, table.index.str.replace("<=", "\u2264"), parse_math=False)
        ax.set_ylim(len(table) - 0.4, -0.6)
        ax.xaxis.set_major_formatter(lambda share, _: percent(share))
        finish(
            ax, f"share below the fit, with {percent(1 - alpha)} interval", "", f"q = {level:.4g}"
        )
    return unpacked(axes)


def censoring_curves(
    fitted: pd.DataFrame,
    observed: pd.DataFrame,
    title: str,
    xlabel: str,
    ylabel: str,
    given: Canvas,
) -> Axes:
    (ax,) = panels(1, given)
    for at, name in enumerate(fitted):
        ax.plot(fitted.index, fitted[name], color=f"C{at}", linewidth=2, label=f" {name}")
        ax.step(observed.index, observed[name], ":", where="post", color=f"C{at}")
    ax.plot([], [], ":", color=GREY, label=" Kaplan-Meier")
    ax.set_ylim(-0.02, 1.02)
    return finish(ax, xlabel, ylabel, title)
