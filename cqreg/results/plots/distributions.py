"""Quantile and survival curves."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING

import pandas as pd

from cqreg.results.plots.canvas import (
    IN_DOUBT,
    Canvas,
    finish,
    headroom,
    panels,
    unidentified,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def quantile_lines(curves: pd.DataFrame, ax: Axes) -> None:
    lanes = 0
    for at, level in enumerate(curves):
        ax.plot(curves.index, curves[level], color=f"C{at}", linewidth=2, label=f"q = {level:g}")
        absent = curves[level].isna().to_numpy()
        unidentified(curves.index.to_numpy(), absent, ax, lanes, f"C{at}")
        lanes += absent.any()
    headroom(ax, lanes)


def step_curves(
    curves: pd.DataFrame, xlabel: str, ylabel: str, given: Canvas, in_doubt: bool = False
) -> Axes:
    (ax,) = panels(1, given)
    for (name, values), dashes in zip(curves.items(), cycle(["-", "--", "-.", ":"])):
        label = f" {name}" if name else None
        ax.step(curves.index, values, where="post", linestyle=dashes, label=label)
    top = min(1.0, 1.1 * curves.max(axis=None)) if "incidence" in ylabel else 1.0
    # With rare events, the whole scale would squeeze the curves into one line.
    fall = 1 - curves.min(axis=None)
    bottom = 1 - 1.2 * fall if "survival" in ylabel and 0 < fall < 0.25 else 0.0
    margin = 0.02 * (top - bottom)
    ax.set_ylim(bottom - margin, top + margin)
    return finish(ax, xlabel, ylabel, IN_DOUBT * in_doubt)
