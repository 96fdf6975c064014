"""Panels, labels and marks that all plots share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from cqreg.core.sample import scattered
from cqreg.core.spells import Spells
from cqreg.core.types import Bools, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.legend import Legend

#: Where to draw: matplotlib's axes, one for each panel. By default a new figure.
Canvas: TypeAlias = "Axes | Sequence[Axes] | np.ndarray | None"
#: One Axes or an array of them, which matplotlib's own `subplots` leaves untyped too.
Panels: TypeAlias = Any

#: Keywords for matplotlib's artists.
Style: TypeAlias = dict[str, Any]

MOST_POINTS = 5000
GREY = "0.45"
#: The legend's words for what a warning concerns.
IN_DOUBT = "in doubt: see the warnings"
ON_MASS_POINT = "on a mass point"


def panels(count: int, ax: Canvas, height: float | None = None) -> np.ndarray:
    """The given axes, or new ones, as a flat array."""
    if ax is not None:
        axes = np.ravel(np.array(ax, object))
        if len(axes) != count:
            raise ValueError(
                f"This plot has {count} panels, but ax holds {len(axes)}. Name one term."
            )
        return axes
    import matplotlib.pyplot as plt

    columns = count if count <= 3 else 2 if count == 4 else 3
    lines = -(-count // columns)
    size = (6.4, height or 4.4) if count == 1 else (4.4 * columns, (height or 3.9) * lines)
    axes = plt.subplots(lines, columns, figsize=size, layout="constrained", squeeze=False)[
        1
    ].ravel()
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]


def unpacked(axes: np.ndarray) -> Panels:
    """One panel as it is; or several, which get one legend if they fill their figure."""
    if len(axes) == 1:
        return axes[0]
    figure = axes[0].get_figure()
    with_legends = [ax for ax in axes if ax.get_legend()]
    others = [ax for ax in figure.axes if ax not in list(axes) and ax.get_label() != "<colorbar>"]
    if with_legends and not others and all(ax.get_figure() is figure for ax in axes):
        entries: dict[str, Any] = {}
        for ax in with_legends:
            handles, labels = ax.get_legend_handles_labels()
            entries.update(zip(labels, handles, strict=True))
            ax.get_legend().remove()
        letters = figure.get_figwidth() * 13
        place = "outside lower center" if figure.get_constrained_layout() else "lower center"
        _plain(figure.legend(**_legend_style(entries, letters), loc=place))
    return axes


def _legend_style(entries: dict[str, Any], letters: float) -> Style:
    """In as many columns as a line of so many letters holds."""
    return {
        "handles": list(entries.values()),
        "labels": list(entries),
        "fontsize": "small",
        "frameon": False,
        "ncols": int(np.clip(letters // (max(map(len, entries)) + 5), 1, len(entries))),
        "columnspacing": 1.2,
        "handlelength": 1.5,
    }


def _plain(legend: Legend) -> None:
    for text in legend.get_texts():
        text.set_parse_math(False)


def finish(ax: Axes, xlabel: str, ylabel: str, title: str = "", below: float = 30) -> Axes:
    """Add labels, in which a $ stays a $, and a legend so many points `below` the panel."""
    from matplotlib.transforms import offset_copy

    ax.set_xlabel(xlabel, parse_math=False)
    ax.set_ylabel(ylabel, parse_math=False)
    ax.set_title(title, parse_math=False, fontsize="medium")
    ax.spines[["top", "right"]].set_visible(False)
    handles, labels = ax.get_legend_handles_labels()
    if unique := dict(zip(labels, handles, strict=True)):
        figure = ax.get_figure()
        assert figure is not None
        letters = ax.bbox.width / figure.dpi * 15
        under = offset_copy(ax.transAxes, figure.figure, y=-below, units="points")
        style = _legend_style(unique, letters)
        _plain(
            ax.legend(**style, loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=under)
        )
    return ax


def _shown(count: int) -> Bools:
    return np.isin(np.arange(count), scattered(count, MOST_POINTS))


def observations(x: Floats, y: Floats, event: Bools, ax: Axes, color: str = GREY) -> None:
    shown = _shown(len(x))
    alpha = float(np.clip(12 / np.sqrt(shown.sum() + 1), 0.2, 0.6))
    style: Style = {"s": 12, "linewidths": 0.6, "alpha": alpha, "zorder": 1.5}
    if (seen := shown & event).any():
        ax.scatter(x[seen], y[seen], color=color, edgecolors="none", label="observed", **style)
    if (cut := shown & ~event).any():
        ax.scatter(x[cut], y[cut], facecolors="none", edgecolors=color, label="censored", **style)


def spell_marks(x: Floats, spells: Spells, scale: Callable[[Floats], Floats], ax: Axes) -> None:
    """`observations`, with a line for each interval and a cross for each competing event."""
    shown = _shown(len(x))
    lower = spells.ends[0]
    time = scale(spells.time)
    interval = lower < spells.time
    competing = spells.ended & ~spells.event
    plain = ~interval & ~competing
    observations(x[plain], time[plain], spells.event[plain], ax)
    style: Style = {"color": GREY, "alpha": 0.3, "linewidths": 0.6, "zorder": 1.5}
    lined = shown & interval
    if lined.any():
        floor = spells.first_seen.min() - np.ptp(spells.time) / 10
        ax.vlines(
            x[lined], scale(np.maximum(lower[lined], floor)), time[lined], label="interval", **style
        )
    crossed = shown & competing
    if crossed.any():
        ax.scatter(x[crossed], time[crossed], s=12, marker="x", label="competing event", **style)


def doubtful_points(x: Floats, y: Floats, ax: Axes) -> None:
    """Hollow out the points that a warning concerns."""
    if np.isfinite(x * y).any():
        ax.plot(x, y, "o", color="C3", markerfacecolor="white", label=IN_DOUBT, zorder=4)


def on_mass_points(x: Floats, y: Floats, ax: Axes) -> None:
    if np.isfinite(x * y).any():
        ax.plot(x, y, "s", color="0.2", markerfacecolor="none", markersize=9, label=ON_MASS_POINT)


def rug(x: Floats, ax: Axes) -> None:
    marks = np.sort(x)[scattered(len(x), 1000)]
    style: Style = {"color": "0.2", "alpha": 0.3, "markersize": 8, "markeredgewidth": 0.7}
    ax.plot(marks, np.full(len(marks), 0.015), "|", transform=ax.get_xaxis_transform(), **style)


def unidentified(
    x: Floats, absent: Bools, ax: Axes, lane: int | None = None, color: str = GREY
) -> None:
    """Hatch the stretches without a value: at full height, or in a strip per level."""
    if not absent.any():
        return
    touching = absent | np.append(absent[1:], False) | np.append(False, absent[:-1])
    low, high = (0, 1) if lane is None else (0.975 - 0.03 * lane, 1 - 0.03 * lane)
    style: Style = {"facecolor": "none", "hatch": "//" if lane is None else "/////", "linewidth": 0}
    ax.fill_between(
        x, low, high, where=touching, transform=ax.get_xaxis_transform(), edgecolor=color,
        alpha=0.4 if lane is None else 0.9, label="not identified", **style,
    )  # fmt: skip


def headroom(ax: Axes, lanes: int) -> None:
    low, high = ax.get_ylim()
    if ax.get_yscale() == "log":
        ax.set_ylim(low, high * (high / low) ** (0.035 * lanes))
    else:
        ax.set_ylim(low, high + 0.035 * lanes * (high - low))
