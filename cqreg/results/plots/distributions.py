"""Quantile and survival curves."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cqreg.core.types import Floats
from cqreg.results.plots.canvas import (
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


def fit_height(shares: Floats, ylabel: str, ax: Axes) -> None:
    """With rare events, the whole scale would squeeze the curves into one line."""
    shares = shares[~np.isnan(shares)]
    top = min(1.0, 1.1 * shares.max(initial=0.01)) if "incidence" in ylabel else 1.0
    fall = 1 - shares.min(initial=1.0)
    bottom = 1 - 1.2 * fall if "survival" in ylabel and 0 < fall < 0.25 else 0.0
    margin = 0.02 * (top - bottom)
    ax.set_ylim(bottom - margin, top + margin)


def step_curves(curves: pd.DataFrame, xlabel: str, ylabel: str, given: Canvas) -> Axes:
    (ax,) = panels(1, given)
    for (name, values), dashes in zip(curves.items(), cycle(["-", "--", "-.", ":"])):
        label = f" {name}" if name else None
        ax.step(curves.index, values, where="post", linestyle=dashes, label=label)
    fit_height(curves.to_numpy(), ylabel, ax)
    return finish(ax, xlabel, ylabel)
