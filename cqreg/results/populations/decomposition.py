"""The result of `decompose`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import cycle
from typing import TYPE_CHECKING

import pandas as pd

from cqreg.core.options import fraction
from cqreg.core.text import percent
from cqreg.quantities.distributions.by_term import ByTerm
from cqreg.quantities.quantity import Quantity
from cqreg.results.fit_warnings import as_notes
from cqreg.results.plots.canvas import GREY, IN_DOUBT, finish, panels
from cqreg.results.populations.frames import frame_of, interval_cells
from cqreg.results.reports.summary import Summary
from cqreg.results.reports.table import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Decomposition:
    """The gap between two groups' quantiles, split into composition and structure.

    Each part is a frame by level, for the second group less the first, on the scale of the
    response. Its columns are `estimate`, `se`, `lower`, `upper` and `pvalue`, at 95%, and a band
    over the levels in `band_lower` and `band_upper`.

    Attributes
    ----------
    total : DataFrame
    composition : DataFrame
        What the second group's covariates would change under the reference group's coefficients.
    structure : DataFrame
        The rest: what the second group's coefficients change among the rows outside the reference.
    warnings : list of str
    """

    def __init__(
        self,
        parts: Mapping[str, Quantity],
        levels: Sequence[float],
        formula: str,
        response: str,
        groups: Mapping[str, int],
        cov_label: str,
        warnings: Sequence[str],
        is_in_doubt: bool,
        reference: str,
        by_term: ByTerm,
    ) -> None:
        self._reference = reference
        self._by_term = by_term
        self._parts = parts
        self._levels = pd.Index(levels, name="level")
        self._formula = formula
        self._response = response
        self._groups = groups
        self._cov_label = cov_label
        self._is_in_doubt = is_in_doubt
        self.warnings = list(warnings)
        self.total, self.composition, self.structure = self._frames(0.05).values()

    def _frames(self, alpha: float) -> dict[str, pd.DataFrame]:
        alpha = fraction("alpha", alpha)
        return {
            name: frame_of(part, alpha, null=0.0).set_axis(self._levels)
            for name, part in self._parts.items()
        }

    @cached_property
    def _term_parts(self) -> dict[str, Quantity]:
        return self._by_term.parts(self._parts["composition"])

    def _term_frames(self, alpha: float) -> dict[str, pd.DataFrame]:
        return {
            name: frame_of(part, alpha, null=0.0).set_axis(self._levels)
            for name, part in self._term_parts.items()
        }

    @property
    def by_term(self) -> pd.DataFrame:
        """Each term's part in the composition, by term and level. A `remainder` closes the sum."""
        return pd.concat(self._term_frames(0.05), names=["term"])

    def plot_by_term(self, *, alpha: float = 0.05, ax: Axes | None = None) -> Axes:
        """Draw each term's part in the composition against the level, with its intervals.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.
        ax : matplotlib Axes, optional
            Where to draw. By default in a new figure.

        Returns
        -------
        matplotlib Axes
            The figure's one panel.
        """
        frames = self._term_frames(fraction("alpha", alpha))
        marks = cycle(["o-", "s--", "^-.", "D-", "v--"])
        styles = [(next(marks), f"C{at}") for at in range(len(frames) - 1)]
        return self._draw(frames, [*styles, ("x:", GREY)], "composition of the gap", alpha, ax)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Tabulate the three parts by level.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.

        Returns
        -------
        Summary
            A row for each level.
        """
        frames = self._frames(alpha)
        columns = interval_cells(list(frames.values()))
        stubs = [f"{level:.4g}" for level in self._levels]
        table = Table([list(row) for row in zip(stubs, *columns, strict=True)], ["level", *frames])
        first, second = self._groups
        left = [("Gap", f"{second}, less {first}"), ("Covariance", self._cov_label)]
        right = [(label, f"{count} rows") for label, count in self._groups.items()]
        notes = as_notes(self.warnings)
        notes.append(f"Composition is valued at the coefficients of {self._reference}.")
        if self.total.se.notna().any():
            notes.append(f"Brackets hold {percent(1 - alpha)} intervals.")
        tables = [Table.of_pairs(left, right), table]
        return Summary("Quantile Decomposition", self._formula, tables, notes)

    def plot(self, *, alpha: float = 0.05, ax: Axes | None = None) -> Axes:
        """Draw the three parts against the level, with their intervals.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.
        ax : matplotlib Axes, optional
            Where to draw. By default in a new figure.

        Returns
        -------
        matplotlib Axes
            The figure's one panel.
        """
        styles = [("o-", "black"), ("s--", "C0"), ("^-.", "C1")]
        return self._draw(self._frames(alpha), styles, "gap", alpha, ax)

    def _draw(
        self,
        frames: Mapping[str, pd.DataFrame],
        styles: Sequence[tuple[str, str]],
        subject: str,
        alpha: float,
        ax: Axes | None,
    ) -> Axes:
        (panel,) = panels(1, ax)
        panel.axhline(0, color=GREY, linewidth=0.8)
        for (name, frame), (marks, color) in zip(frames.items(), styles, strict=True):
            panel.plot(frame.index, frame.estimate, marks, color=color, markersize=4, label=name)
            panel.fill_between(
                frame.index, frame.lower, frame.upper, color=color, alpha=0.15, linewidth=0
            )
        if self.total.se.notna().any():
            label = f"{percent(1 - alpha)} pointwise"
            panel.fill_between([], [], color=GREY, alpha=0.25, linewidth=0, label=label)
        first, second = self._groups
        title = f"{second}, less {first}"
        if self._is_in_doubt:
            title += f"\n{IN_DOUBT}"
        return finish(panel, "quantile level", f"{subject} in {self._response}", title)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
