"""The lasso's coefficients, and its cross-validated loss, against the penalty."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from cqreg.results.plots.canvas import GREY, finish
from cqreg.storage.records import LevelPenalty

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: So many of the chosen columns get a colour and a name.
_MOST_NAMED = 10


def _penalty_axis(ax: Axes) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    ax.set_xscale("log")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())


def coefficient_paths(path: pd.DataFrame, alpha: float, title: str, ax: Axes) -> None:
    """`path` holds the standardised coefficients by penalty, of which `alpha` is one."""
    path = path.dropna()
    sizes = path.loc[alpha].abs().sort_values(ascending=False)
    named = list(sizes[sizes > 0].index[:_MOST_NAMED])
    others = path.loc[:, path.any()].drop(columns=named)
    ax.plot(path.index, others.to_numpy(), color="0.75", linewidth=0.6)
    for at, name in enumerate(named):
        ax.plot(path.index, path[name], color=f"C{at}", label=f" {name}")
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.axvline(alpha, color="black", linestyle=":", linewidth=1)
    _penalty_axis(ax)
    finish(ax, "penalty, alpha", "coefficient per standard deviation", title)


def held_out_losses(penalties: Mapping[float, LevelPenalty], ax: Axes) -> None:
    for at, (level, penalty) in enumerate(penalties.items()):
        assert penalty.losses is not None
        losses, errors = penalty.losses
        label = f"q = {level:g}" if len(penalties) > 1 else None
        ax.plot(penalty.grid, losses, "o-", color=f"C{at}", markersize=3, label=label)
        ax.fill_between(
            penalty.grid, losses - errors, losses + errors, color=f"C{at}", alpha=0.18, linewidth=0
        )
        ax.axvline(
            penalty.alpha, color="black" if label is None else f"C{at}", linestyle=":", linewidth=1
        )
    ax.fill_between([], [], color=GREY, alpha=0.25, linewidth=0, label="one standard error")
    _penalty_axis(ax)
    finish(ax, "penalty, alpha", "cross-validated loss")
