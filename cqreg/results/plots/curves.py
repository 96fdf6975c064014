"""Curves and surfaces."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from cqreg.core.text import levels_text, percent
from cqreg.core.types import Floats
from cqreg.results.curves import Curve
from cqreg.results.plots.canvas import (
    GREY,
    MOST_POINTS,
    Canvas,
    Panels,
    Style,
    finish,
    headroom,
    observations,
    panels,
    unidentified,
    unpacked,
)
from cqreg.results.prediction import Predictor
from cqreg.storage.records import Rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _curve(curves: Sequence[Curve], rows: Rows | None, alpha: float, ax: Axes) -> None:
    """One curve at one or several levels."""
    first, single, lanes = curves[0], len(curves) == 1, 0
    shown = [curve.as_drawn() for curve in curves]
    for at, curve in enumerate(shown):
        table, color = curve.table(None, alpha), f"C{at}"
        if table.lower.isna().all():  # a sandwich gives no error for the other terms' level
            own = curves[at].table(None, alpha)
            table = own.add(table.estimate - own.estimate, axis=0)
        x = table.index.to_numpy()
        style: Style = {"color": color, "linewidth": 0}
        label = (
            f"q = {levels_text(curve.fit.levels)}" if len(curve.fit.levels) == 1 else "composite"
        )
        ax.plot(x, table.estimate, color=color, linewidth=2, label=label, zorder=3)
        if table.lower.notna().any():
            label = f"{percent(1 - alpha)} pointwise" if single else ""
            ax.fill_between(
                x, table.lower, table.upper, alpha=0.25 if single else 0.15, label=label, **style
            )
            if single:
                ax.fill_between(
                    x,
                    table.band_lower,
                    table.band_upper,
                    alpha=0.12,
                    label=f"{percent(1 - alpha)} band",
                    **style,
                )
        absent = table.estimate.isna().to_numpy()
        unidentified(x, absent, ax, *(() if single else (lanes, color)))
        lanes += absent.any() and not single

    description = first.description
    alone = (
        len(description.design.names) <= 1
        and sum(len(b.curves) for b in description.design.blocks) == 1
    )
    ylabel = description.response.value.code + ("" if alone else ", other terms at their means")
    if not first.is_plain:
        ylabel = "coefficient"
        ax.axhline(0, color=GREY, linewidth=0.8)
    if rows is not None:
        x = rows.values[first.variables[0]]
        if first.is_plain:
            y = rows.response if alone else _partial_residuals(shown, rows, x)
            observations(x[0], y, rows.event, ax)
            _keep_data_in_view(y, ax)
        else:
            rug = x[0, :: 1 + x.size // MOST_POINTS]
            ax.plot(
                rug,
                np.full(len(rug), 0.015),
                "|",
                color=GREY,
                alpha=0.4,
                transform=ax.get_xaxis_transform(),
            )
    headroom(ax, lanes)
    finish(ax, first.variables[0], ylabel, first.name)


def _keep_data_in_view(y: Floats, ax: Axes) -> None:
    """A band that flares at an edge must not flatten the rest of the picture."""
    low, high = ax.get_ylim()
    margin = 0.25 * (np.nanmax(y) - np.nanmin(y))
    if margin > 0:
        ax.set_ylim(np.fmax(low, np.nanmin(y) - margin), np.fmin(high, np.nanmax(y) + margin))


def _partial_residuals(shown: Sequence[Curve], rows: Rows, x: Floats) -> Floats:
    """The response with the other terms moved to their means, by the most central level's fit."""
    curve = min(shown, key=lambda c: (not c.fit.identified, abs(np.mean(c.fit.levels) - 0.5)))
    # Where this curve is not identified it cancels out, so any value does.
    estimate = curve.fit.estimate.map(np.nan_to_num)
    fitted = Predictor.of(curve.description, curve.fit, rows.values, len(rows.response))(estimate)
    return rows.response - fitted + curve.at(x, estimate)


def _surface(curve: Curve, rows: Rows | None, ax: Axes) -> None:
    shown, lattice = (
        curve.as_drawn(),
        curve.info.lattice,
    )
    first, second = np.meshgrid(*np.linspace(lattice.low, lattice.high, 80).T)
    points = np.array([first.ravel(), second.ravel()])
    values = shown.at(points, curve.fit.estimate).reshape(first.shape)
    if np.isnan(values).any():
        ax.contourf(first, second, np.isnan(values), [0.5, 1.5], colors="none", hatches=["//"])
        ax.fill([], [], facecolor="none", edgecolor=GREY, hatch="////", label="no estimate")
    if not np.isnan(values).all():
        filled = ax.contourf(first, second, values, levels=12, cmap="viridis", alpha=0.75)
        label = curve.description.response.value.code if curve.is_plain else "coefficient"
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


def curve_panels(
    groups: Sequence[list[Curve]], rows: Rows | None, alpha: float, ax: Canvas
) -> Panels:
    axes = panels(len(groups), ax)
    for group, own in zip(groups, axes, strict=True):
        if len(group[0].variables) == 1:
            _curve(group, rows, alpha, own)
        else:
            _surface(group[0], rows, own)
    return unpacked(axes)
