"""The result of `standardize`: a population's distribution under each value of a variable."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from cqreg.core.options import choice, fraction, fractions, numbers_of
from cqreg.core.types import Bools, Floats, Numbers
from cqreg.formula.terms.groupings import level_text
from cqreg.results.fit_warnings import as_notes
from cqreg.results.plots.labels import time_name
from cqreg.results.plots.survival import Curve, SurvivalPlot
from cqreg.results.populations.estimates import Estimates, Link, frame_of, interval_cells
from cqreg.results.populations.summaries import Population
from cqreg.results.reports.summary import Summary, Table, pvalue_text
from cqreg.storage.records import Description, Rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Contrast = Literal["difference", "ratio"] | None
#: A curve is drawn through at most this many times.
_PLOTTED_TIMES = 600


class Standardized:
    """The distribution that a population would have with one variable set to each of its values.

    `standardize` returns it. All times, quantiles and means are in the outcome's own units, and NaN
    where the data cannot tell. Each method gives a frame by value and then by time or level, with
    the columns `estimate`, `se`, `lower` and `upper`. `band_lower` and `band_upper` hold at all of
    those times or levels at once. A contrast adds `pvalue`.

    Attributes
    ----------
    variable : str or None
    values : list
        Contrasts set each against the first.
    warnings : list of str
        Those of the fit, and any of poor overlap or of a misfit.

    Examples
    --------
    >>> import cqreg
    >>> model = cqreg.crq("Surv(np.log(time), event) ~ sex + age", cqreg.datasets.load("lung"))
    >>> adjusted = model.fit(n_boot=50).standardize("sex")
    >>> adjusted.survival(365).estimate.round(1).tolist()
    [0.5, 0.3]
    """

    def __init__(
        self,
        description: Description,
        rows: Rows | None,
        variable: str | None,
        populations: Mapping[object, Population],
        groups: Mapping[object, Bools],
        warnings: Sequence[str],
        averaged: int,
    ) -> None:
        self._description = description
        self._rows = rows
        self._populations = populations
        #: The fitted rows that have each value, if the variable makes groups.
        self._groups = groups
        self._averaged = averaged
        self.variable = variable
        self.values = [] if variable is None else list(populations)
        self.warnings = list(warnings)

    def _frame(
        self,
        estimate: Callable[[Population], Estimates],
        index: pd.Index,
        link: Link,
        contrast: Contrast,
        alpha: float,
    ) -> pd.DataFrame:
        alpha = fraction("alpha", alpha)
        if choice("contrast", contrast, ("difference", "ratio", None)) and len(self.values) < 2:
            raise ValueError("A contrast needs a variable with two values or more.")
        by_value = {value: estimate(population) for value, population in self._populations.items()}
        if contrast is not None:
            first = by_value.pop(self.values[0])
            compare = Estimates.over if contrast == "ratio" else Estimates.less
            by_value = {value: compare(estimates, first) for value, estimates in by_value.items()}
            link = "log" if contrast == "ratio" else "plain"
        df = self._description.df
        frames = {
            value: frame_of(estimates, df, alpha, link, contrast is not None).set_axis(index)
            for value, estimates in by_value.items()
        }
        return frames[None] if self.variable is None else pd.concat(frames, names=[self.variable])

    def survival(
        self, times: float | Numbers, contrast: Contrast = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Estimate the share of the population that lies beyond each time.

        Under competing risks that is one less the cause's cumulative `incidence`.

        Parameters
        ----------
        times : float or list of float
            In the outcome's own units, before any logarithm.
        contrast : {"difference", "ratio"}, optional
            Set each value against the first.
        alpha : float
            One less the level of the intervals and bands.

        Returns
        -------
        DataFrame
            A frame of estimates, by value and time.
        """
        at = numbers_of("times", times)
        is_competing = self._description.response.kind == "competing"
        name = "1 - cumulative incidence at time" if is_competing else "time"
        index = pd.Index(np.atleast_1d(times), name=name)
        return self._frame(
            lambda population: population.incidence(at).complement(),
            index,
            "logit",
            contrast,
            alpha,
        )

    def incidence(
        self, times: float | Numbers, contrast: Contrast = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Estimate the share that has had the event by each time. Its ratio is the relative risk.

        Parameters
        ----------
        times : float or list of float
            In the outcome's own units, before any logarithm.
        contrast : {"difference", "ratio"}, optional
            Set each value against the first.
        alpha : float
            One less the level of the intervals and bands.

        Returns
        -------
        DataFrame
            A frame of estimates, by value and time.
        """
        at = numbers_of("times", times)
        index = pd.Index(np.atleast_1d(times), name="time")
        return self._frame(
            lambda population: population.incidence(at), index, "logit", contrast, alpha
        )

    def quantile(
        self, q: float | Numbers = 0.5, contrast: Contrast = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Estimate the population's quantiles, which are not the means of its rows' quantiles.

        Parameters
        ----------
        q : float or list of float
            The levels, between 0 and 1.
        contrast : {"difference", "ratio"}, optional
            Set each value against the first.
        alpha : float
            One less the level of the intervals and bands.

        Returns
        -------
        DataFrame
            A frame of estimates, by value and level.
        """
        levels = np.array(fractions("q", q))
        scale = next(iter(self._populations.values())).scale
        link: Link = "log" if scale.gives_ratios and not scale.shift else "plain"
        index = pd.Index(levels, name="level")
        return self._frame(
            lambda population: population.quantiles(levels), index, link, contrast, alpha
        )

    def restricted_mean(
        self, horizon: float | Numbers, contrast: Contrast = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Estimate the mean of the outcome, cut at a horizon: the area under the survival curve.

        Under competing risks it is the horizon less the time that is lost to the cause.

        Parameters
        ----------
        horizon : float or list of float
            Where the outcome is cut, in its own units.
        contrast : {"difference", "ratio"}, optional
            Set each value against the first.
        alpha : float
            One less the level of the intervals and bands.

        Returns
        -------
        DataFrame
            A frame of estimates, by value and horizon.
        """
        at = numbers_of("horizon", horizon)
        if not np.isfinite(at).all():
            raise ValueError(f"horizon must be finite, not {horizon!r}.")
        index = pd.Index(np.atleast_1d(horizon), name="horizon")
        return self._frame(
            lambda population: population.restricted_means(at), index, "plain", contrast, alpha
        )

    def _label(self, value: object) -> str:
        return "all" if self.variable is None else f"{self.variable} = {level_text(value)}"

    def plot(
        self,
        *,
        labels: Sequence[str] | None = None,
        alpha: float = 0.05,
        model_free: bool = False,
        at_risk: bool = True,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw each value's curve with its intervals; under competing risks, the incidence.

        Parameters
        ----------
        labels : list of str, optional
            One for each value.
        alpha : float
            One less the level of the intervals.
        model_free : bool
            Add the unadjusted curve of the rows that have each value, such as Kaplan and Meier's.
        at_risk : bool
            Print the numbers at risk under the axis, for times that are censored on the right.
        ax : matplotlib Axes, optional
            Where to draw. By default in a new figure.

        Returns
        -------
        matplotlib Axes
            The panel of the curves.
        """
        alpha = fraction("alpha", alpha)
        populations = self._populations
        labels = list(map(self._label, populations)) if labels is None else labels
        if isinstance(labels, str) or len(labels) != len(populations):
            raise ValueError(f"labels needs one text for each of the {len(populations)} values.")
        scale = next(iter(populations.values())).scale
        plot = SurvivalPlot(self._description, self._rows, scale, alpha)
        knots = np.concatenate([population.known[0] for population in populations.values()])
        times = scale(plot.responses(knots, _PLOTTED_TIMES))
        curves = []
        for label, (value, population) in zip(labels, populations.items(), strict=True):
            estimates = population.incidence(times).complement()
            table = frame_of(estimates, self._description.df, alpha, "logit").set_axis(times)
            curves.append(Curve(label, table, self._groups.get(value)))
        return plot.draw(curves, model_free, at_risk, bool(self.warnings), ax)

    def _section(self, title: str, estimate: Callable[..., pd.DataFrame], alpha: float) -> Table:
        """A row for each time or level, and a column for each value and difference."""
        table = estimate(alpha=alpha)
        frames = [table.loc[value] for value in self.values] or [table]
        differences = []
        if len(self.values) > 1:
            table = estimate(alpha=alpha, contrast="difference")
            differences = [table.loc[value] for value in self.values[1:]]
        cells = interval_cells(frames + differences)
        header = [title, *map(self._label, self._populations)]
        columns = [[f"{at:.4g}" for at in frames[0].index], *cells[: len(frames)]]
        for value, frame, texts in zip(
            self.values[1:], differences, cells[len(frames) :], strict=True
        ):
            subject = f"{level_text(value)} less {level_text(self.values[0])}"
            header += ["difference" if len(differences) == 1 else subject, "P"]
            columns += [texts, list(map(pvalue_text, frame.pvalue))]
        return Table([list(row) for row in zip(*columns, strict=True)], header)

    def _round_times(self) -> Floats:
        """A few round times within the range in which all curves are known and well followed."""
        from matplotlib.ticker import MaxNLocator

        knowns = [population.known[0] for population in self._populations.values()]
        if not all(map(len, knowns)):
            return np.empty(0)
        scale = next(iter(self._populations.values())).scale
        plot = SurvivalPlot(self._description, self._rows, scale, 0.05)
        common = np.array([max(known[0] for known in knowns), min(known[-1] for known in knowns)])
        low, high = scale(plot.responses(common, 2)[[0, -1]])
        ticks = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high)
        return np.asarray(ticks)[(low < np.asarray(ticks)) & (np.asarray(ticks) <= high)]

    def summary(
        self,
        times: float | Numbers | None = None,
        q: float | Numbers = (0.25, 0.5, 0.75),
        horizon: float | None = None,
        alpha: float = 0.05,
    ) -> Summary:
        """Tabulate the curves, quantiles and restricted means, with their differences.

        Parameters
        ----------
        times : float or list of float, optional
            By default a few round ones.
        q : float or list of float
            Levels that no value's curve reaches are left out.
        horizon : float, optional
            For the restricted mean. By default the last of `times`.
        alpha : float
            One less the level of the intervals.

        Returns
        -------
        Summary
            A table for each of the three.
        """
        description = self._description
        at = self._round_times() if times is None else numbers_of("times", times)
        reached = self.quantile(q).estimate.dropna().index.get_level_values("level").unique()
        left = [("Outcome", time_name(description, True)), ("Covariance", description.cov_label)]
        right = [("Averaged over", f"{self._averaged} rows"), ("Method", description.method)]
        tables = [Table.of_pairs(left, right)]
        if at.size:
            is_competing = description.response.kind == "competing"
            curve = self.incidence if is_competing else self.survival
            title = "survival at" if description.response.is_time else "share above"
            if is_competing:
                title = "incidence at"
            tables.append(self._section(title, lambda **given: curve(at, **given), alpha))
        if len(reached):
            levels = reached.tolist()
            tables.append(
                self._section("quantile", lambda **given: self.quantile(levels, **given), alpha)
            )
        if horizon is not None or at.size:
            end = at.max() if horizon is None else horizon
            tables.append(
                self._section(
                    "mean up to", lambda **given: self.restricted_mean(end, **given), alpha
                )
            )
        notes = as_notes(self.warnings)
        if description.cov_type != "none":
            notes.append(f"Brackets hold {100 * (1 - alpha):g}% intervals.")
        if any("n/a" in row for table in tables for row in table.rows):
            notes.append("n/a: the data cannot tell.")
        title = description.formula or description.response.label
        return Summary("Standardized Distribution", title, tables, notes)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
