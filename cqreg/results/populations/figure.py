"""The figure of standardised curves."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cqreg.core.types import Floats
from cqreg.quantities.distributions.comparison import Comparison
from cqreg.results.plots.canvas import IN_DOUBT, Canvas, Panels, panels, unpacked
from cqreg.results.plots.survival import Curve, SurvivalPlot
from cqreg.results.populations.arms import Arms
from cqreg.results.populations.frames import frame_of

#: A curve is drawn through at most this many times.
_PLOTTED_TIMES = 600


def _survival(comparison: Comparison, times: Floats, alpha: float) -> list[pd.DataFrame]:
    curves = comparison.of(lambda population: population.incidence(times).complement())
    return [frame_of(curve, alpha).set_axis(times) for curve in curves]


def plot_arms(
    arms: Arms,
    labels: Sequence[str] | None,
    alpha: float,
    model_free: bool,
    at_risk: bool,
    ax: Canvas,
) -> Panels:
    labels = arms.labels if labels is None else labels
    if isinstance(labels, str) or len(labels) != len(arms.labels):
        raise ValueError(f"labels needs one text for each of the {len(arms.labels)} values.")
    axes = panels(len(arms.comparisons), ax)
    for panel, (subgroup, comparison) in zip(axes, arms.comparisons.items(), strict=True):
        scale = comparison.populations[0].scale
        plot = SurvivalPlot(arms.description, arms.rows, scale, alpha)
        knots = np.concatenate([population.known[0] for population in comparison.populations])
        tables = _survival(comparison, scale(plot.responses(knots, _PLOTTED_TIMES)), alpha)
        curves = list(map(Curve, labels, tables, arms.members(subgroup)))
        title = [arms.subgroup_label(subgroup), IN_DOUBT * bool(arms.warnings)]
        plot.draw(curves, model_free, at_risk, "\n".join(filter(None, title)), panel)
    return unpacked(axes)
