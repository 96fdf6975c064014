"""What the weights do to the groups' covariates, as a table and as a figure."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cqreg.quantities.effects import balance
from cqreg.results.plots.canvas import GREY, Canvas, Panels, finish, panels
from cqreg.results.populations.arms import Arms
from cqreg.results.populations.weighted import Weighting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DIFFERENCE = "std. difference"
#: The custom: groups are balanced in a covariate if they lie closer than this.
_BALANCED = 0.1
#: The figure shows at most so many covariates, those that differ most.
_MOST_SHOWN = 30
_BINS = 30


def _table(weighting: Weighting, subgroup: object) -> pd.DataFrame:
    groups = weighting.groups[subgroup]
    rows = len(groups[0].weights)
    features = np.reshape(list(weighting.features.values()), (-1, rows))
    before = [group.case_weights * (group.weights > 0) for group in groups]
    spreads = balance.pooled_spreads(features, before)
    tables = {}
    for stage, weights in {"before": before, "after": [each.weights for each in groups]}.items():
        means = balance.means(features, weights)
        table = pd.DataFrame(means, list(weighting.features), weighting.labels)
        table[_DIFFERENCE] = balance.standardised_differences(means, spreads)
        table.loc["effective rows"] = [*map(balance.effective_rows, weights), np.nan]
        tables[stage] = table
    lowest = [group.propensity.chances[group.code, group.rows].min() for group in groups]
    tables["after"].loc["lowest propensity"] = [*lowest, np.nan]
    return pd.concat(tables, axis=1)


def _weightings(arms: Arms) -> Sequence[Weighting]:
    if not arms.weightings:
        raise ValueError(
            'The default method weights no rows. Use method="doubly-robust" for their balance.'
        )
    return arms.weightings


def _by_subgroup(arms: Arms) -> dict[object, pd.DataFrame]:
    """Imputations are averaged."""
    return {
        subgroup: pd.concat(_table(weighting, subgroup) for weighting in _weightings(arms))
        .groupby(level=0, sort=False)
        .mean()
        for subgroup in arms.comparisons
    }


def balance_table(arms: Arms) -> pd.DataFrame:
    tables = _by_subgroup(arms)
    return tables[None] if arms.target.by is None else pd.concat(tables, names=[arms.target.by])


def _differences(arms: Arms, ax: Axes) -> None:
    names = list(arms.weightings[0].features)
    tables = {
        subgroup: table.xs(_DIFFERENCE, axis=1, level=1).loc[names].abs()
        for subgroup, table in _by_subgroup(arms).items()
    }
    largest = pd.concat([table.before for table in tables.values()], axis=1).max(axis=1)
    shown = largest.sort_values().index[-_MOST_SHOWN:]
    places = np.arange(len(shown))
    for (subgroup, table), marker in zip(tables.items(), cycle("os^Dv")):
        for stage, face, color in (("before", "white", GREY), ("after", "C0", "C0")):
            label = ", ".join(filter(None, [f"{stage} weighting", arms.subgroup_label(subgroup)]))
            values = table.loc[shown, stage]
            ax.plot(values, places, marker, color=color, markerfacecolor=face, label=label)
    ax.axvline(_BALANCED, color=GREY, linestyle=":", linewidth=1)
    ax.set_yticks(places, list(shown), parse_math=False)
    ax.grid(axis="y", color="0.92")
    ax.set_xlim(left=-0.02 * ax.get_xlim()[1])
    finish(ax, "absolute standardised difference", "", "Balance")


def _overlap(weighting: Weighting, ax: Axes) -> None:
    """Two groups share one chance. With more, each value's chance is shown for all rows."""
    groups = next(iter(weighting.groups.values()))
    propensity = groups[0].propensity
    is_pair = len(groups) == 2
    chances = propensity.chances[[groups[-1].code if is_pair else each.code for each in groups]]
    edges = np.histogram_bin_edges(chances, _BINS)
    for at, (label, group) in enumerate(zip(weighting.labels, groups, strict=True)):
        weights = group.case_weights * (propensity.codes == group.code if is_pair else 1)
        shares = np.histogram(chances[at], edges, weights=weights / weights.sum())[0]
        ax.stairs(shares, edges, fill=True, color=f"C{at}", alpha=0.2)
        ax.stairs(shares, edges, color=f"C{at}", linestyle=("-", "--", "-.")[at % 3], label=label)
    subject = weighting.labels[-1] if is_pair else "each value, in all rows"
    finish(ax, f"propensity of {subject}", "share of rows", "Overlap")


def plot_balance(arms: Arms, ax: Canvas) -> Panels:
    covariates = min(len(_weightings(arms)[0].features), _MOST_SHOWN)
    axes = panels(2, ax, max(3.9, 1.6 + 0.22 * covariates))
    _differences(arms, axes[0])
    _overlap(arms.weightings[0], axes[1])
    return axes
