"""Curves and surfaces."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cqreg.core.scales import inverse, outside
from cqreg.core.text import levels_text, percent
from cqreg.core.types import Floats
from cqreg.formula.terms.design import design_rows
from cqreg.formula.terms.groupings import plain_name
from cqreg.results.curves.named import NamedCurve
from cqreg.results.plots.axes import scale_axis
from cqreg.results.plots.canvas import (
    GREY,
    IN_DOUBT,
    ON_MASS_POINT,
    Canvas,
    Panels,
    Style,
    finish,
    headroom,
    observations,
    panels,
    rug,
    spell_marks,
    unidentified,
    unpacked,
)
from cqreg.results.plots.labels import curve_title, effect_label, time_name
from cqreg.results.plots.view import View
from cqreg.storage.records import Rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: An interval this many times as wide as usual rests on a few outlying rows.
_WIDE_INTERVAL = 2.5


def _is_alone(curve: NamedCurve) -> bool:
    design = curve.description.design
    return set(design.factors) <= {*curve.variables, *curve.multipliers}


def _y_label(curve: NamedCurve, view: View, single: bool) -> str:
    if not curve.is_quantile:
        return effect_label(curve.description, view.on_time)
    name = time_name(curve.description, view.on_time)
    (level, *others) = curve.fit.levels
    if curve.description.outcome.has_other_causes:
        return (
            f"{name} to {percent(level) if single and not others else 'each'} cumulative incidence"
        )
    if curve.description.outcome.has_limits and not view.is_observed:
        name = f"latent {name}"
    subject = "median" if level == 0.5 else f"{percent(level)} quantile of"
    return name if others or not single else f"{subject} {name}"


def _curve(curves: Sequence[NamedCurve], view: View, ax: Axes) -> None:
    """One curve at one or several levels."""
    first = curves[0]
    single = len(curves) == 1
    lanes = 0
    shown = [curve.as_drawn() for curve in curves]
    scale = view.scale(first)
    tables = []
    for at, curve in enumerate(shown):
        table = curve.table(None, view.alpha)
        color = f"C{at}"
        if table.lower.isna().all():  # a sandwich gives no error for the other terms' level
            centred = curves[at].table(None, view.alpha)
            table = centred.add(table.estimate - centred.estimate, axis=0)
        if view.is_observed:
            values = table.estimate.to_numpy()
            table["estimate"] = curve.beyond_limits(values, curve.description.limits)
        widths = (table.upper - table.lower).to_numpy()
        table = table[["estimate", "lower", "upper", "band_lower", "band_upper"]].apply(scale)
        x = table.index.to_numpy()
        interval = percent(1 - view.alpha)
        style: Style = {"color": color, "linewidth": 0}
        label = (
            f"q = {levels_text(curve.fit.levels)}" if len(curve.fit.levels) == 1 else "composite"
        )
        if curve.fit.on_mass_point:
            label += f", {ON_MASS_POINT}"
        dashes = "--" if curve.is_in_doubt else "-"
        ax.plot(x, table.estimate, dashes, color=color, linewidth=2, label=label, zorder=3)
        if table.lower.notna().any():
            label = f"{interval} pointwise" if single else ""
            ax.fill_between(
                x, table.lower, table.upper, alpha=0.25 if single else 0.15, label=label, **style
            )
            if single:
                ax.fill_between(
                    x,
                    table.band_lower,
                    table.band_upper,
                    alpha=0.12,
                    label=f"{interval} band",
                    **style,
                )
        if single:
            _fade_sparse_ends(x, widths, ax)
        absent = table.estimate.isna().to_numpy()
        unidentified(x, absent, ax, None if single else lanes, GREY if single else color)
        if absent.any() and not single:
            lanes += 1
        tables.append(table)

    kept = [_heights_in_view(pd.concat(tables))]
    if not first.is_quantile:
        kept.append(scale(np.zeros(1)))
        ax.axhline(kept[-1][0], color=GREY, linewidth=0.8)
    bounds = first.info.range_of(first.parts, drawn=True)
    if (rows := view.rows) is not None:
        x = rows.values[first.variables[0]]
        inside = first.own_rows(rows) & ~outside(x, bounds)
        rug(x[0, inside], ax)
        # Censored partial residuals say little, and would squeeze the curve flat.
        are_informative = (
            _is_alone(first) or rows.sample.event.all() or first.info.intervals == "debiased"
        )
        are_informative &= rows.sample.lower is None and rows.sample.competing is None
        if view.points or (view.points is None and first.is_quantile and are_informative):
            y = rows.response if _is_alone(first) else _partial_residuals(shown, rows)
            spells = rows.spells.less(rows.response - y).take(inside)
            spell_marks(x[0, inside], spells, scale, ax)
            kept.append(np.nanquantile(scale(y[inside]), [0.01, 0.99]))
    if first.info.scales:
        scale_axis(ax, "x", first.info.scales[0], bounds[:, 0])
    _set_height(np.concatenate(kept), view.on_time, first.is_quantile, ax)
    if first.is_quantile:
        _limits(first.description.limits, scale, view.is_observed, ax)
    headroom(ax, lanes)
    note = "" if _is_alone(first) or not first.is_quantile else "other terms at their means"
    title = ", ".join(filter(None, [curve_title(first), note]))
    if any(curve.is_in_doubt for curve in curves):
        title = f"{title}\ndashed, {IN_DOUBT}".strip()
    finish(ax, plain_name(first.variables[0]), _y_label(first, view, single), title)


def _fade_sparse_ends(x: Floats, widths: Floats, ax: Axes) -> None:
    """Fade the ends at which the interval is unusually wide, so that they do not dominate."""
    if np.isnan(widths).all():
        return
    (is_usual,) = np.nonzero(widths <= _WIDE_INTERVAL * np.nanmedian(widths))
    for inner, outer in ((is_usual[0], 0), (is_usual[-1], len(x) - 1)):
        if np.isfinite(widths[outer]) and inner != outer:
            ax.axvspan(x[inner], x[outer], color="white", alpha=0.65, linewidth=0, zorder=3.5)


def _limits(limits: Floats, scale: Callable[[Floats], Floats], is_observed: bool, ax: Axes) -> None:
    """A line at each known limit in view. What lies beyond it is latent, and is shaded."""
    ends = ax.get_ylim()
    for limit, edge in zip(limits, ends, strict=True):
        height = float(scale(np.array([limit]))[0])
        if np.isfinite(limit) and ends[0] <= height <= ends[1]:
            ax.axhline(height, color="0.2", linewidth=0.9, linestyle=":", label="limit")
            if not is_observed:
                label = "latent: seen as the limit"
                ax.axhspan(height, edge, color="0.93", zorder=0, linewidth=0, label=label)
    ax.set_ylim(ends)


def _heights_in_view(table: pd.DataFrame) -> Floats:
    """The curves, and their bands up to a little over their usual width: not a very wide end."""
    heights = [table.estimate]
    for end in ("band_lower", "band_upper"):
        width = table[end] - table.estimate
        if width.notna().any():
            most = 1.5 * width.abs().quantile(0.75)
            heights.append(table.estimate + width.clip(-most, most))
    return np.concatenate(heights)


def _set_height(values: Floats, on_time: bool, is_quantile: bool, ax: Axes) -> None:
    values = values[np.isfinite(values)]
    if not values.size or not np.ptp(values):
        return
    if on_time and not is_quantile:
        low = max(values.min(), values.max() / 1e4)
        high = values.max()
        scale_axis(ax, "y", None, np.array([low, high]))
        ax.set_ylim(low / (high / low) ** 0.08, high * (high / low) ** 0.05)
        return
    low = values.min()
    high = values.max()
    span = np.ptp(values)
    if ax.get_yscale() == "linear":  # the caller's axes may be logarithmic
        ax.set_ylim(0.0 if on_time and low < 0.5 * high else low - 0.08 * span, high + 0.05 * span)


def _partial_residuals(shown: Sequence[NamedCurve], rows: Rows) -> Floats:
    """The response with the other terms moved to their means, by the most central level's fit."""
    curve = min(shown, key=lambda c: (not c.fit.identified, abs(np.mean(c.fit.levels) - 0.5)))
    if not curve.is_quantile:
        raise ValueError(f"{curve.name} is an effect, so the responses cannot be drawn beside it.")
    design = design_rows(curve.description.design, rows.values, len(rows.response))
    return curve.partial_residuals(design, rows.response)


def _surface(curve: NamedCurve, view: View, ax: Axes) -> None:
    info = curve.info
    bounds = curve.info.range_of(curve.parts, drawn=True)
    scaled = np.array([np.linspace(low, high, 90) for low, high in info.scaled(bounds.T)])
    first, second = np.meshgrid(*(np.clip(inverse(info.scales, scaled), *bounds[:, :, None])))
    points = np.array([first.ravel(), second.ravel()])
    values = view.scale(curve)(curve.as_drawn().at(points, curve.fit.estimate)).reshape(first.shape)
    if np.isnan(values).any():
        ax.contourf(first, second, np.isnan(values), [0.5, 1.5], colors=["0.93"])
        ax.fill([], [], facecolor="0.93", label="no estimate")
    if not np.isnan(values).all():
        filled = ax.contourf(first, second, values, levels=10, cmap="viridis", alpha=0.8)
        assert ax.figure is not None
        ax.figure.colorbar(filled, ax=ax).set_label(_y_label(curve, view, True), parse_math=False)
    if view.rows is not None and view.points is not False:
        x = np.concatenate([view.rows.values[name] for name in curve.variables])
        inside = curve.own_rows(view.rows) & ~outside(x, bounds)
        observations(x[0, inside], x[1, inside], view.rows.sample.event[inside], ax, color="0.15")
    for name, scale, ends in zip("xy", info.scales, bounds.T, strict=False):
        scale_axis(ax, name, scale, ends)
    parts = [
        curve_title(curve),
        f"q = {levels_text(curve.fit.levels)}",
    ]
    if curve.is_in_doubt:
        parts.append(IN_DOUBT)
    title = ", ".join(filter(None, parts))
    finish(ax, plain_name(curve.variables[0]), plain_name(curve.variables[1]), title)


def split_surfaces(groups: Sequence[list[NamedCurve]]) -> list[list[NamedCurve]]:
    """The levels of a curve share a panel. Those of a surface cannot."""
    return [
        part
        for group in groups
        for part in ([group] if len(group[0].variables) == 1 else [[curve] for curve in group])
    ]


def curve_panels(groups: Sequence[list[NamedCurve]], view: View, ax: Canvas) -> Panels:
    for group in groups:
        view.scale(group[0])  # any error comes before a figure is opened
    axes = panels(len(groups), ax)
    for group, panel in zip(groups, axes, strict=True):
        if len(group[0].variables) == 1:
            _curve(group, view, panel)
        else:
            _surface(group[0], view, panel)
    return unpacked(axes)
