"""Survival and incidence curves, with their intervals and the numbers at risk."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from cqreg.censoring.marginal import marginal_curve
from cqreg.core.linalg import weighted_quantile
from cqreg.core.sample import scattered
from cqreg.core.text import percent
from cqreg.core.types import Bools, Floats
from cqreg.exceptions import DataError
from cqreg.quantities.distributions.model_free import model_free_survival
from cqreg.quantities.scales import ResponseScale
from cqreg.results.plots.canvas import GREY, finish, panels
from cqreg.results.plots.distributions import fit_height
from cqreg.results.plots.labels import time_name
from cqreg.storage.records import Description, Rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A plot ends where this share would still be followed (Pocock, Clayton and Altman 2002), or where
#: this many rows are left.
_STILL_FOLLOWED = 0.1
_FEWEST_LEFT = 5
#: Other outcomes, such as spending, can have a long tail. They are drawn between these quantiles.
_FEWEST_ROWS = 0.01
_MOST_ROWS = 0.95
#: Such an outcome is skewed if its upper tail is this many times as long as its lower half.
_SKEWED = 5
#: In points: where the numbers at risk begin under the axis, and the height of each line.
_TABLE_TOP = 36
_LINE = 12


class Curve(NamedTuple):
    label: str
    #: A frame of estimates of survival, by time.
    table: pd.DataFrame
    #: The fitted rows of its group, if it has one.
    members: Bools | None = None


@dataclass(frozen=True)
class SurvivalPlot:
    description: Description
    rows: Rows | None
    scale: ResponseScale
    alpha: float

    @property
    def _sign(self) -> float:
        return self.description.outcome.sign

    @property
    def _has_risk_sets(self) -> bool:
        is_followed = self.description.response.is_time and self.description.outcome.has_risk_sets
        return self.rows is not None and is_followed

    def _end_of_evidence(self) -> float:
        if self.rows is None:
            return np.inf
        end = np.sort(self.rows.response)[-min(_FEWEST_LEFT, len(self.rows.response))]
        spells = self.rows.spells
        if not self._has_risk_sets:
            (most,) = weighted_quantile(self.rows.response, self.rows.sample.weights, [_MOST_ROWS])
            return float(min(end, most))
        if spells.ended.all() or spells.entry is not None:
            return float(end)
        followed = marginal_curve(spells, self.rows.sample.weights, of_events=False)
        return float(min(end, followed.first_below(_STILL_FOLLOWED)[0]))

    def outcome_quantiles(self, levels: Sequence[float]) -> Floats | None:
        """Those of the outcomes above any pile at the bottom, unless they are survival times."""
        if self.rows is None or self._has_risk_sets:
            return None
        responses = self.rows.response
        weights = self.rows.sample.weights * (
            (responses > responses.min()) | (not np.ptp(responses))
        )
        return self.scale(weighted_quantile(responses, weights, list(levels)))

    def _spread_out(self, ax: Axes) -> None:
        """Give a long tail a logarithmic axis, which is straight near 0 so as to keep that in."""
        quantiles = self.outcome_quantiles([1 - _MOST_ROWS, 0.5, _MOST_ROWS])
        if quantiles is None:
            return
        below, above = np.diff(quantiles)
        if above > _SKEWED * below > 0:
            ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(below)), linscale=0.5)
            ax.xaxis.set_major_formatter("{x:,.10g}")

    def responses(self, knots: Floats, most: int, to_the_end: bool = False) -> Floats:
        """Where to draw, from the responses at which the curves are known."""
        if not knots.size:
            raise DataError("None of these rows has an identified quantile, so there is no curve.")
        first = knots.min()
        last = knots.max() if to_the_end else max(min(knots.max(), self._end_of_evidence()), first)
        if self.rows is not None and self._sign > 0:
            lowest = 0.0 if self.description.response.is_time else _FEWEST_ROWS
            first = np.clip(np.quantile(self.rows.spells.first_seen, lowest), first, last)
        inside = np.unique(knots[(first <= knots) & (knots <= last)])
        low, high = self.scale(np.array([first, last]))
        even = self.scale.inverse(np.linspace(low, high, most // 3 + 2))
        return np.union1d(inside[scattered(len(inside), most)], even.clip(first, last))

    def _from_origin(self, table: pd.DataFrame) -> pd.DataFrame:
        response = self.description.response
        origin = 0.0 if response.start is None else float(self.scale(np.array([response.start]))[0])
        first, last = table.index[[0, -1]]
        starts_there = response.start is not None or first < last / 5
        if self._sign < 0 or response.end is not None or not (0 <= origin < first and starts_there):
            return table
        return pd.concat([(1 + 0 * table.iloc[:1]).set_axis([origin]), table])

    def _at_risk(self, curves: Sequence[Curve], ax: Axes) -> int:
        """Print them under the ticks, and return the count of lines."""
        assert self.rows is not None
        everyone = np.ones(len(self.rows.response), bool)
        groups = [
            (curve.label, curve.members, f"C{at}")
            for at, curve in enumerate(curves)
            if curve.members is not None
        ]
        low, high = ax.get_xlim()
        ticks = [tick for tick in ax.get_xticks() if low <= tick <= high]
        exits = self.scale(self.rows.response)
        entries = -np.inf if self.rows.sample.entry is None else self.scale(self.rows.sample.entry)

        def write(text: str, x: float, line: int, color: str, is_label: bool = False) -> None:
            ax.annotate(
                text,
                (x, 0),
                (-16 * is_label, -_TABLE_TOP - _LINE * line),
                xycoords="axes fraction" if is_label else ax.get_xaxis_transform(),
                textcoords="offset points",
                ha="right" if is_label else "center",
                va="top",
                color=color,
                fontsize="small",
                annotation_clip=False,
                parse_math=False,
            )

        if groups:
            write("at risk", 0, 0, "black", is_label=True)
        lines = groups or [("at risk", everyone, "black")]
        for line, (label, members, color) in enumerate(lines, bool(groups)):
            write(label, 0, line, color, is_label=True)
            for tick in ticks:
                margin = 1e-9 * (high - low)
                is_at_risk = members & (exits >= tick - margin) & (entries <= tick + margin)
                write(f"{is_at_risk.sum():,}", tick, line, color)
        return len(lines) + bool(groups)

    def _model_free(self, curves: Sequence[Curve], times: Floats, ax: Axes) -> list[Floats]:
        if self.rows is None:
            raise ValueError("model_free=True needs the fitted rows, which remove_data() deleted.")
        groups: list[tuple[str, Bools | None]] = [
            (f"C{at}", c.members) for at, c in enumerate(curves) if c.members is not None
        ]
        responses = np.clip(self.scale.inverse(times), -1e300, None)
        drawn = []
        for color, members in groups or [(GREY, None)]:
            drawn.append(self._shown(model_free_survival(self.rows.sample, responses, members)))
            ax.step(times, drawn[-1], ":", where="post", color=color, linewidth=1.2)
        name = self.description.outcome.words.model_free_legend
        ax.plot([], [], ":", color=GREY, label=name + ("" if groups else ", all rows"))
        return drawn

    def _shown(self, survival: Floats) -> Floats:
        return 1 - survival if self.description.outcome.has_other_causes else survival

    def draw(
        self,
        curves: Sequence[Curve],
        model_free: bool,
        at_risk: bool,
        title: str,
        given: Axes | None,
    ) -> Axes:
        (ax,) = panels(1, given)
        drawn = []
        for at, (curve, dashes) in enumerate(zip(curves, cycle(["-", "--", "-."]))):
            table = self._from_origin(curve.table[["estimate", "lower", "upper"]])
            times = table.index.to_numpy()
            estimate, *ends = self._shown(table.to_numpy().T)
            label = f" {curve.label}" if curve.label else None
            ax.step(times, estimate, where="post", linestyle=dashes, color=f"C{at}", label=label)
            if not np.isnan(ends).all():
                ax.fill_between(times, *ends, step="post", color=f"C{at}", alpha=0.18, linewidth=0)
            drawn += [estimate, *ends]
        if ax.collections:
            label = f"{percent(1 - self.alpha)} pointwise"
            ax.fill_between([], [], color=GREY, alpha=0.25, linewidth=0, label=label)
        if model_free:
            drawn += self._model_free(curves, times, ax)
        ylabel = "cumulative incidence" if self.description.outcome.has_other_causes else "survival"
        if not self.description.response.is_time:
            ylabel = "share above"
        fit_height(np.concatenate(drawn), ylabel, ax)
        self._spread_out(ax)
        ax.margins(x=0.02)
        lines = self._at_risk(curves, ax) if at_risk and self._has_risk_sets else 0
        xlabel = time_name(self.description, self.scale.logarithm is not None)
        below = _TABLE_TOP + _LINE * lines if lines else 30
        return finish(ax, xlabel, ylabel, title, below)
