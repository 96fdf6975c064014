"""Drawing with matplotlib, which is imported only when a plot is asked for."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cqreg._types import Bools, Floats
from cqreg.bandwidth.base import Selection
from cqreg.results.curves import Curve
from cqreg.results.prediction import Predictor
from cqreg.results.records import Description, Rows
from cqreg.results.reporting import levels_text

_MOST_POINTS = 5000
_GREY = "0.45"


def panels(count: int, ax: Any) -> np.ndarray:
    """The given axes, or new ones, as a flat array."""
    if ax is not None:
        axes = np.ravel(ax)
        if len(axes) != count:
            raise ValueError(
                f"This plot has {count} panels, but ax holds {len(axes)}. Name one term."
            )
        return axes
    import matplotlib.pyplot as plt

    columns = count if count <= 3 else 2 if count == 4 else 3
    lines = -(-count // columns)
    size = (6.4, 4.4) if count == 1 else (4.4 * columns, 3.6 * lines)
    axes = plt.subplots(lines, columns, figsize=size, layout="constrained", squeeze=False)[
        1
    ].ravel()
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]


def unpacked(axes: np.ndarray) -> Any:
    return axes[0] if len(axes) == 1 else axes


def finish(ax: Any, xlabel: str, ylabel: str, title: str = "") -> Any:
    """Add labels and a legend, in which a $ stays a $."""
    ax.set_xlabel(xlabel, parse_math=False)
    ax.set_ylabel(ylabel, parse_math=False)
    ax.set_title(title, parse_math=False, fontsize="medium")
    ax.spines[["top", "right"]].set_visible(False)
    handles, labels = ax.get_legend_handles_labels()
    if unique := dict(zip(labels, handles, strict=True)):
        legend = ax.legend(
            unique.values(), unique, fontsize="small", framealpha=0.85, edgecolor="none"
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
    return ax


def observations(x: Floats, y: Floats, event: Bools, ax: Any) -> None:
    shown = np.arange(len(x)) % (1 + len(x) // _MOST_POINTS) == 0
    style = {"s": 14, "linewidths": 0.7, "alpha": 0.6, "zorder": 1.5}
    if (seen := shown & event).any():
        ax.scatter(x[seen], y[seen], color=_GREY, edgecolors="none", label="observed", **style)
    if (cut := shown & ~event).any():
        ax.scatter(x[cut], y[cut], facecolors="none", edgecolors=_GREY, label="censored", **style)


def _unidentified(
    x: Floats, absent: Bools, ax: Any, lane: int | None = None, color: str = _GREY
) -> None:
    """Hatch the stretches without a value: at full height, or in a strip per level."""
    if not absent.any():
        return
    touching = absent | np.append(absent[1:], False) | np.append(False, absent[:-1])
    low, high = (0, 1) if lane is None else (0.975 - 0.03 * lane, 1 - 0.03 * lane)
    style = {"facecolor": "none", "hatch": "//" if lane is None else "/////", "linewidth": 0}
    ax.fill_between(
        x, low, high, where=touching, transform=ax.get_xaxis_transform(), edgecolor=color,
        alpha=0.4 if lane is None else 0.9, label="not identified", **style,
    )  # fmt: skip


def _headroom(ax: Any, lanes: int) -> None:
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.035 * lanes * (high - low))


def quantile_lines(curves: pd.DataFrame, ax: Any) -> None:
    lanes = 0
    for at, level in enumerate(curves):
        ax.plot(curves.index, curves[level], color=f"C{at}", linewidth=2, label=f"q = {level:g}")
        absent = curves[level].isna().to_numpy()
        _unidentified(curves.index.to_numpy(), absent, ax, lanes, f"C{at}")
        lanes += absent.any()
    _headroom(ax, lanes)


def step_curves(curves: pd.DataFrame, xlabel: str, ylabel: str, ax: Any) -> Any:
    (ax,) = panels(1, ax)
    for name, values in curves.items():
        ax.step(curves.index, values, where="post", label=f" {name}" if name else None)
    ax.set_ylim(-0.02, 1.02)
    return finish(ax, xlabel, ylabel)


def _curve(curves: Sequence[Curve], rows: Rows | None, alpha: float, ax: Any) -> None:
    """One curve at one or several levels."""
    first, single, lanes = curves[0], len(curves) == 1, 0
    shown = [curve.as_drawn() for curve in curves]
    for at, curve in enumerate(shown):
        table, color = curve.table(None, alpha), f"C{at}"
        if table.lower.isna().all():  # a sandwich gives no error for the other terms' level
            own = curves[at].table(None, alpha)
            table = own.add(table.estimate - own.estimate, axis=0)
        x, style = table.index.to_numpy(), {"color": color, "linewidth": 0}
        label = (
            f"q = {levels_text(curve.fit.levels)}" if len(curve.fit.levels) == 1 else "composite"
        )
        ax.plot(x, table.estimate, color=color, linewidth=2, label=label, zorder=3)
        if table.lower.notna().any():
            label = f"{1 - alpha:.0%} pointwise" if single else ""
            ax.fill_between(
                x, table.lower, table.upper, alpha=0.25 if single else 0.15, label=label, **style
            )
            if single:
                ax.fill_between(
                    x,
                    table.band_lower,
                    table.band_upper,
                    alpha=0.12,
                    label=f"{1 - alpha:.0%} band",
                    **style,
                )
        absent = table.estimate.isna().to_numpy()
        _unidentified(x, absent, ax, *(() if single else (lanes, color)))
        lanes += absent.any() and not single

    about = first.about
    alone = len(about.design.names) <= 1 and sum(len(b.curves) for b in about.design.blocks) == 1
    ylabel = about.response.value.code + ("" if alone else ", other terms at their means")
    if not first.is_plain:
        ylabel = "coefficient"
        ax.axhline(0, color=_GREY, linewidth=0.8)
    if rows is not None:
        x = rows.values[first.variables[0]]
        if first.is_plain:
            y = rows.response if alone else _partial_residuals(shown, rows, x)
            observations(x[0], y, rows.event, ax)
            _keep_data_in_view(y, ax)
        else:
            rug = x[0, :: 1 + x.size // _MOST_POINTS]
            ax.plot(
                rug,
                np.full(len(rug), 0.015),
                "|",
                color=_GREY,
                alpha=0.4,
                transform=ax.get_xaxis_transform(),
            )
    _headroom(ax, lanes)
    finish(ax, first.variables[0], ylabel, first.name)


def _keep_data_in_view(y: Floats, ax: Any) -> None:
    """A band that flares at an edge must not flatten the rest of the picture."""
    low, high = ax.get_ylim()
    margin = 0.25 * (np.nanmax(y) - np.nanmin(y))
    if margin > 0:
        ax.set_ylim(max(low, np.nanmin(y) - margin), min(high, np.nanmax(y) + margin))


def _partial_residuals(shown: Sequence[Curve], rows: Rows, x: Floats) -> Floats:
    """The response with the other terms moved to their means, by the most central level's fit."""
    curve = min(shown, key=lambda c: (not c.fit.identified, abs(np.mean(c.fit.levels) - 0.5)))
    # Where this curve is not identified it cancels out, so any value does.
    estimate = curve.fit.estimate.map(np.nan_to_num)
    fitted = Predictor.of(curve.about, curve.fit, rows.values, len(rows.response))(estimate)
    return rows.response - fitted + curve.at(x, estimate)


def _surface(curve: Curve, rows: Rows | None, ax: Any) -> None:
    shown, lattice = (
        curve.as_drawn(),
        curve.info.lattice,
    )
    first, second = np.meshgrid(*np.linspace(lattice.low, lattice.high, 80).T)
    points = np.array([first.ravel(), second.ravel()])
    values = shown.at(points, curve.fit.estimate).reshape(first.shape)
    if np.isnan(values).any():
        ax.contourf(first, second, np.isnan(values), [0.5, 1.5], colors="none", hatches=["//"])
        ax.fill([], [], facecolor="none", edgecolor=_GREY, hatch="////", label="no estimate")
    if not np.isnan(values).all():
        filled = ax.contourf(first, second, values, levels=12, cmap="viridis", alpha=0.75)
        label = curve.about.response.value.code if curve.is_plain else "coefficient"
        ax.figure.colorbar(filled, ax=ax).set_label(label, parse_math=False)
    if rows is not None:
        x, y = (rows.values[name][0] for name in curve.variables)
        observations(x, y, rows.event, ax)
    finish(
        ax,
        curve.variables[0],
        curve.variables[1],
        f"{curve.name}, q = {levels_text(curve.fit.levels)}",
    )


def split_surfaces(groups: Sequence[list[Curve]]) -> list[list[Curve]]:
    """The levels of a curve share a panel. Those of a surface cannot."""
    return [
        part
        for group in groups
        for part in ([group] if len(group[0].variables) == 1 else [[curve] for curve in group])
    ]


def curve_panels(groups: Sequence[list[Curve]], rows: Rows | None, alpha: float, ax: Any) -> Any:
    axes = panels(len(groups), ax)
    for group, own in zip(groups, axes, strict=True):
        if len(group[0].variables) == 1:
            _curve(group, rows, alpha, own)
        else:
            _surface(group[0], rows, own)
    return unpacked(axes)


def coefficients(tidy: pd.DataFrame, about: Description, ax: Any) -> Any:
    (ax,) = panels(1, ax)
    slopes = tidy[tidy.term != about.intercept]
    table = (slopes if len(slopes) else tidy)[::-1]
    places = np.arange(len(table))
    ax.axvline(0, color=_GREY, linewidth=0.8)
    ax.hlines(places, table.conf_low, table.conf_high, color="C0")
    ax.plot(table.estimate, places, "o", color="C0")
    ax.set_yticks(places, table.term, parse_math=False)
    ax.set_ylim(-0.6, len(table) - 0.4)
    return finish(
        ax, f"effect on {about.response.value.code}", "", f"q = {table.level.iloc[0]:.4g}"
    )


def coefficient_path(
    tidy: pd.DataFrame, band: Floats, alpha: float, is_slope: bool, ax: Any
) -> None:
    style = {"color": "C0", "linewidth": 0}
    ax.plot(tidy.level, tidy.estimate, "o-", color="C0", markersize=4)
    if tidy.conf_low.notna().any():
        ax.fill_between(
            tidy.level,
            tidy.conf_low,
            tidy.conf_high,
            alpha=0.25,
            label=f"{1 - alpha:.0%} pointwise",
            **style,
        )
        ax.fill_between(
            tidy.level,
            tidy.estimate - band,
            tidy.estimate + band,
            alpha=0.12,
            label=f"{1 - alpha:.0%} band",
            **style,
        )
    _unidentified(tidy.level.to_numpy(), tidy.estimate.isna().to_numpy(), ax)
    if is_slope:
        ax.axhline(0, color=_GREY, linewidth=0.8)
    finish(ax, "quantile level", "coefficient", tidy.term.iloc[0])


def criterion(table: pd.DataFrame, selection: Selection, name: str, ax: Any) -> Any:
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    (ax,) = panels(1, ax)
    widths = selection.candidates[:, 0]
    for column in table.columns[1:]:
        ax.plot(widths, table[column], linewidth=0.9, alpha=0.7, label=column)
    ax.plot(widths, table.criterion, "o-", color="black", label="criterion")
    ax.axvline(selection.value[0], color=_GREY, linestyle="--", label="chosen")
    ax.set_xscale("log")
    ax.xaxis.set(
        major_locator=LogLocator(subs=(1, 2, 5)),
        major_formatter=StrMethodFormatter("{x:g}"),
        minor_formatter=NullFormatter(),
    )
    return finish(ax, "bandwidth", f"{selection.selector} criterion", name)


def region(edge: Floats, estimate: pd.Series, alpha: float, ax: Any) -> Any:
    (ax,) = panels(1, ax)
    closed = np.vstack([edge, edge[:1]])
    ax.plot(*closed.T, color="C0", label=f"{1 - alpha:.0%} region")
    if not np.isnan(edge).any():
        ax.fill(*closed.T, color="C0", alpha=0.2)
    ax.plot(*estimate, "o", color="black", label="estimate")
    return finish(ax, estimate.index[0], estimate.index[1], "Empirical likelihood")
