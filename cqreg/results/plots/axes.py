"""Logarithmic axes with plain numbers on them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cqreg.core.scales import Scale
from cqreg.core.types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 8


def _round_numbers(scale: Scale, ends: Floats) -> list[float]:
    """The roundest numbers that lie well apart on the scale."""
    from matplotlib.ticker import MaxNLocator

    top = np.ceil(np.log10(np.abs(ends).max()))
    decades = 10.0 ** np.arange(top, top - 9, -1)
    fine = MaxNLocator(30, steps=[1, 2, 5, 10]).tick_values(*ends)
    coarse = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(*ends)
    wide = ends[0] <= 0 <= ends[1] or max(ends[1] / ends[0], ends[0] / ends[1]) > 4
    tiers = [decades, 5 * decades, 2 * decades, 3 * decades] if wide else []
    gap = np.ptp(scale.forward(ends)) / (_MOST_TICKS + 1)
    ticks = list[float]()
    for candidates in (np.concatenate([[0.0], *tiers, *(-tier for tier in tiers), coarse]), fine):
        for value in candidates[(ends[0] <= candidates) & (candidates <= ends[1])]:
            if (np.abs(scale.forward(np.array(ticks)) - scale.forward(value)) > gap).all():
                ticks.append(float(f"{value:.10g}"))
        if len(ticks) > 3:
            break
    return sorted(ticks)


def scale_axis(ax: Axes, name: str, scale: Scale | None, ends: Floats) -> None:
    """Put the "x" or "y" axis on a covariate's scale; without one, on the logarithm."""
    from matplotlib.ticker import FixedLocator, NullLocator, StrMethodFormatter

    # A reversed logarithm is fine to smooth on, but nobody reads it.
    if scale is not None and scale.name != "log":
        return
    axis, set_scale = (ax.xaxis, ax.set_xscale) if name == "x" else (ax.yaxis, ax.set_yscale)
    if scale is None or 0 < 2.5 * ends[0] < ends[1] < 1e4 * ends[0] or scale.pole == 0:
        scale = Scale(0.0, 1.0, 1e-300, 1e300)
        set_scale("log")
    else:
        set_scale("function", functions=(scale.forward, scale.inverse))
    axis.set_major_locator(FixedLocator(_round_numbers(scale, ends)))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
