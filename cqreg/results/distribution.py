"""The result of `ConditionalDistribution.fit`."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from cqreg.core.options import choice, fraction, fractions, listed, numbers_of
from cqreg.core.sample import rank_rows
from cqreg.core.text import width_text
from cqreg.core.types import Data, Floats, Numbers
from cqreg.exceptions import DataError, IdentificationWarning, warn
from cqreg.formula.terms.design import Values
from cqreg.quantities.conditional_distribution import KernelDistribution, LocalEstimates, Points
from cqreg.results.base import Results
from cqreg.results.curves.bandwidths import criterion_table
from cqreg.results.plots.canvas import Canvas, Panels, finish, observations, panels, unpacked
from cqreg.results.plots.diagnostics import criterion_plot
from cqreg.results.plots.distributions import quantile_lines, step_curves
from cqreg.results.reports.regression import counts
from cqreg.results.reports.summary import Summary
from cqreg.results.reports.table import Table
from cqreg.results.rows import spread_out, stored_rows
from cqreg.storage.records import DistributionFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def matched_values(matched: tuple[str, ...], values: Values, n: int) -> Floats:
    """(rows, factors): the codes of categories, and the values of binary numbers."""
    return np.array([values[code].ravel() for code in matched], float).reshape(-1, n).T


class DistributionResults(Results):
    """Conditional distribution, survival and quantile curves.

    A curve stays flat after the last time seen near its covariate value, as a Kaplan-Meier
    curve does. Rows with a missing value, outside the covariates' range, or with no data
    within a bandwidth get NaN; `extrapolate=True` lifts the rule on the range.

    Examples
    --------
    >>> import cqreg
    >>> lung = cqreg.datasets.load("lung")
    >>> res = cqreg.ConditionalDistribution.from_formula("Surv(time, event) ~ age", lung).fit()
    >>> res.survival({"age": [55, 70]}, times=[180, 365, 730]).shape
    (2, 3)
    """

    @property
    def _fit(self) -> DistributionFit:
        assert self._record.distribution is not None
        return self._record.distribution

    @property
    def _fitted_points(self) -> Points:
        return self._locate(self._rows.values, self.nobs)

    @property
    def _distribution(self) -> KernelDistribution:
        fit = self._fit
        return KernelDistribution.of(
            self._rows.sample, self._fitted_points, self.method, fit.kernel, fit.selection.value
        )

    @property
    def bandwidths(self) -> dict[str, float]:
        """The bandwidth of each smoothed covariate."""
        return dict(zip(self._fit.smoothed, map(float, self._fit.selection.value), strict=True))

    def bandwidth_criterion(self) -> pd.DataFrame:
        """Tabulate the cross-validated Brier score.

        Returns
        -------
        DataFrame
            A row for each bandwidth that was tried.
        """
        return criterion_table(self._fit, "this fit")

    def plot_bandwidth(self, *, ax: Axes | None = None) -> Axes:
        """Draw the criterion against the bandwidth.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on.
        """
        label = ", ".join(self._fit.smoothed)
        return criterion_plot(self.bandwidth_criterion(), self._fit, label, ax)

    def _locate(self, values: Values, n: int) -> Points:
        """The smoothed covariates and the stratum of each row."""
        fit = self._fit
        x = np.array([values[code][0] for code in fit.smoothed]).reshape(-1, n)
        combinations = np.vstack([fit.strata, matched_values(fit.matched, values, n)])
        ranks = rank_rows([np.zeros(len(combinations)), *combinations.T])
        if ranks.max() >= len(fit.strata):
            unseen = combinations[np.argmax(~np.isin(ranks, ranks[: len(fit.strata)]))]
            raise DataError(f"No fitted row has {self._stratum_label(unseen)}, so it has no curve.")
        return Points(x, ranks[len(fit.strata) :])

    def _stratum_label(self, combination: Floats) -> str:
        levels = [self._description.design.factors[code].levels for code in self._fit.matched]
        shown = [
            names[int(v)] if names else f"{v:g}"
            for names, v in zip(levels, combination, strict=True)
        ]
        return ", ".join(f"{code} = {v}" for code, v in zip(self._fit.matched, shown, strict=True))

    def _evaluate(
        self,
        data: Data,
        estimate: Callable[[Points], LocalEstimates],
        columns: pd.Index,
        extrapolate: bool,
        why: str,
    ) -> pd.DataFrame:
        (values, complete, _), frame = self._evaluated(data)
        estimates: Floats = np.empty((0, len(columns)))
        if complete.any():
            points = self._locate(values, int(complete.sum()))
            estimates, last = estimate(points)
            low, high = self._fit.ranges[:, :, None]
            outside = ((points.x < low) | (points.x > high)).any(axis=0) & (not extrapolate)
            estimates[outside] = np.nan
            reasons = {
                "the row lies outside the covariates' range (see extrapolate=True)": outside,
                "no data lie within a bandwidth": np.isnan(last) & ~outside,
                why: np.isnan(estimates).any(axis=1) & ~outside & ~np.isnan(last),
            }
            if told := [f"in {rows.sum()}, {text}" for text, rows in reasons.items() if rows.any()]:
                warn(
                    f"Some of the {len(estimates)} rows get NaN: {'; '.join(told)}.",
                    IdentificationWarning,
                )
        return pd.DataFrame(spread_out(estimates, complete), frame.index, columns)

    def survival(
        self, data: Data, times: float | Numbers, *, extrapolate: bool = False
    ) -> pd.DataFrame:
        """Estimate P(T > time) for each row.

        Past its category's last time it is NaN, unless `extrapolate` or the curve has reached 0.

        Parameters
        ----------
        data : DataFrame or dict
            The covariates of each row.
        times : float or list of float
            On the scale of the response.
        extrapolate : bool
            Give a value also outside the covariates' range, and past the end of follow-up.

        Returns
        -------
        DataFrame
            By row of `data` and time.
        """
        at = numbers_of("times", times)
        why = "a time lies past the end of follow-up (see extrapolate=True)"
        return self._evaluate(
            data,
            lambda points: self._distribution.survival(points, at, extrapolate),
            pd.Index(np.atleast_1d(times), name="time"),
            extrapolate,
            why,
        )

    def cdf(self, data: Data, times: float | Numbers, *, extrapolate: bool = False) -> pd.DataFrame:
        """Estimate P(T <= time) for each row, which is one less `survival`.

        Parameters
        ----------
        data : DataFrame or dict
            The covariates of each row.
        times : float or list of float
            On the scale of the response.
        extrapolate : bool
            Give a value also outside the covariates' range, and past the end of follow-up.

        Returns
        -------
        DataFrame
            By row of `data` and time.
        """
        return 1 - self.survival(data, times, extrapolate=extrapolate)

    def quantile(
        self, data: Data, q: float | Numbers = 0.5, *, extrapolate: bool = False
    ) -> pd.Series | pd.DataFrame:
        """Estimate the quantiles of each row.

        Parameters
        ----------
        data : DataFrame or dict
            The covariates of each row.
        q : float or list of float
            The levels.
        extrapolate : bool
            Give a value also outside the covariates' range.

        Returns
        -------
        Series or DataFrame
            By row, and for a list also by level. NaN if the curve stops short of the level.
        """
        levels = fractions("q", q)
        columns = pd.Index(levels, name="level")
        why = "the curve never reaches the level"
        table = self._evaluate(
            data,
            lambda points: self._distribution.quantiles(points, levels),
            columns,
            extrapolate,
            why,
        )
        return table if np.ndim(q) else table[levels[0]]

    def restricted_mean(
        self, data: Data, horizon: float | Numbers, *, extrapolate: bool = False
    ) -> pd.DataFrame:
        """Estimate each row's local mean of the response, cut at a horizon.

        Parameters
        ----------
        data : DataFrame or dict
            The covariates of each row.
        horizon : float or list of float
            On the scale of the response. Past follow-up the mean is NaN.
        extrapolate : bool
            Give a value also outside the covariates' range.

        Returns
        -------
        DataFrame
            By row of `data` and horizon.
        """
        at = numbers_of("horizon", horizon)
        if self._description.outcome.sign < 0 or not np.isfinite(at).all():
            raise ValueError(
                "A restricted mean needs a finite horizon, and the lower tail, which left "
                "censoring hides. Use quantile()."
            )
        return self._evaluate(
            data,
            lambda points: self._distribution.restricted_means(points, at),
            pd.Index(np.atleast_1d(horizon), name="horizon"),
            extrapolate,
            "a horizon lies past the end of follow-up",
        )

    def reference_range(
        self, data: Data, coverage: float = 0.9, *, extrapolate: bool = False
    ) -> pd.DataFrame:
        """Estimate the central range of each row's distribution.

        Parameters
        ----------
        data : DataFrame or dict
            The covariates of each row.
        coverage : float
            The share of the distribution that the range holds.
        extrapolate : bool
            Give a value also outside the covariates' range.

        Returns
        -------
        DataFrame
            By row, the `lower` and `upper` quantiles.
        """
        tail = (1 - fraction("coverage", coverage)) / 2
        table = self.quantile(data, [tail, 1 - tail], extrapolate=extrapolate)
        return table.set_axis(["lower", "upper"], axis=1)

    def summary(self) -> Summary:
        """Tabulate the method, its bandwidths and the counts of rows.

        Returns
        -------
        Summary
            Print it, show it in a notebook, or use `as_html`, `as_latex` or `as_csv`.
        """
        description = self._description
        fit = self._fit
        left = [
            ("Method", description.method),
            ("Smoothed over", ", ".join(fit.smoothed) or "nothing"),
        ]
        if fit.smoothed:
            chosen = f"{width_text(fit.selection.value)} ({fit.selection.selector})"
            left += [("Kernel", fit.kernel), ("Bandwidth", chosen)]
        if fit.matched:
            left.append(("Matched on", ", ".join(fit.matched)))
        tables = [Table.of_pairs(left, counts(description))]
        return Summary(
            "Conditional Distribution",
            description.formula,
            tables,
            [*description.notes, *description.warnings],
        )

    def plot(
        self,
        data: Data = None,
        *,
        q: float | Numbers | None = None,
        kind: Literal["quantile", "survival", "cdf"] | None = None,
        ax: Canvas = None,
    ) -> Panels:
        """Draw quantile curves over the data, or survival curves at some covariate values.

        Parameters
        ----------
        data : DataFrame or dict, optional
            The rows whose curves to draw. By default each stratum at the covariates' quartiles.
        q : float or list of float, optional
            The levels of the quantile curves. By default 0.1, 0.25 and 0.5.
        kind : {"quantile", "survival", "cdf"}, optional
            By default quantile curves if there is one smoothed covariate and no `data`.
        ax : matplotlib Axes or list of Axes, optional
            Where to draw, with one for each panel. By default a new figure.

        Returns
        -------
        matplotlib Axes or array of Axes
            An array for quantile curves in several strata.
        """
        stored_rows(self._record)  # every kind of plot needs them
        has_axis = len(self._fit.smoothed) == 1 and data is None
        if not kind:
            kind = "quantile" if has_axis else "survival"
        kind = choice("kind", kind, ("quantile", "survival", "cdf"))
        if (kind == "quantile" and not has_axis) or (kind != "quantile" and q is not None):
            raise ValueError(
                "Quantile curves, and so q=, need one smoothed covariate and no data=."
            )
        if kind == "quantile":
            return self._plot_quantiles(fractions("q", (0.1, 0.25, 0.5) if q is None else q), ax)
        return self._plot_curves(data, kind, ax)

    def _plot_quantiles(self, levels: list[float], ax: Canvas) -> Panels:
        fit = self._fit
        rows = self._rows
        label = self._description.response.value.code
        x, strata = self._fitted_points
        distribution = self._distribution
        axes = panels(len(fit.strata), ax)
        for stratum, panel in enumerate(axes):
            within = strata == stratum
            grid = np.linspace(x[0, within].min(), x[0, within].max(), 120)
            curves, _ = distribution.quantiles(
                Points(grid[None], np.full(len(grid), stratum)), levels
            )
            observations(x[0, within], rows.response[within], rows.sample.event[within], panel)
            quantile_lines(pd.DataFrame(curves, grid, levels), panel)
            finish(panel, fit.smoothed[0], label, self._stratum_label(fit.strata[stratum]))
        return unpacked(axes)

    def _point_label(self, point: Floats, stratum: int) -> str:
        parts = list(map("{} = {:.4g}".format, self._fit.smoothed, point))
        parts.append(self._stratum_label(self._fit.strata[stratum]))
        return ", ".join(filter(None, parts))

    def _plot_curves(self, data: Data, kind: str | None, ax: Canvas) -> Panels:
        fit = self._fit
        rows = self._rows
        label = self._description.response.value.code
        x, strata = self._fitted_points
        if data is None:
            quartiles = np.unique(np.quantile(x, [0.25, 0.5, 0.75], axis=1), axis=0).T
            x = np.tile(quartiles, len(fit.strata))
            strata = np.repeat(np.arange(len(fit.strata)), quartiles.shape[1])
        else:
            values, complete, _ = self._evaluated(data)[0]
            if not complete.any():
                raise DataError(
                    f"No row has a value for each of {listed(self._description.design.factors)}."
                )
            x, strata = self._locate(values, int(complete.sum()))
        times = np.unique(np.quantile(rows.response, np.linspace(0, 1, 500), method="nearest"))
        curves = self._distribution.survival_within_windows(Points(x, strata), times)
        names = list(map(self._point_label, x.T, strata))
        table = pd.DataFrame((curves if kind == "survival" else 1 - curves).T, times, names)
        return step_curves(table, label, "survival" if kind == "survival" else "probability", ax)

    def __repr__(self) -> str:
        description = self._description
        return (
            f"<DistributionResults: {description.formula}; {description.method}; "
            f"{description.nobs} rows, {self.n_censored} censored>"
        )
