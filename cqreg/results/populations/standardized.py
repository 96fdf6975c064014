"""The result of `standardize`: a population's distribution under each value of a variable."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from cqreg.core.options import choice, fraction, fractions, is_many, times_of
from cqreg.core.types import Floats, Numbers
from cqreg.exceptions import IdentificationWarning, warn
from cqreg.quantities.distributions.comparison import PopulationSummary
from cqreg.results.plots.canvas import Canvas, Panels
from cqreg.results.populations.arms import Arms
from cqreg.results.populations.balance import balance_table, plot_balance
from cqreg.results.populations.blanks import why_no_quantile, why_no_share
from cqreg.results.populations.differences import CurveTest, test_curves
from cqreg.results.populations.figure import plot_arms
from cqreg.results.populations.frames import NULLS, frame_of
from cqreg.results.populations.report import standardized_summary
from cqreg.results.reports.summary import Summary

Contrast = Literal["difference", "ratio"] | None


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
        Those of the fit, and any of poor overlap, extreme weights or a misfit.
    compliers : float, Series or None
        With an instrument, their share of the rows; with `by`, of each subgroup's.

    Examples
    --------
    >>> import cqreg
    >>> model = cqreg.crq("Surv(np.log(time), event) ~ sex + age", cqreg.datasets.load("lung"))
    >>> adjusted = model.fit(n_boot=50).standardize("sex")
    >>> adjusted.survival(365).estimate.round(1).tolist()
    [0.5, 0.3]
    """

    def __init__(self, arms: Arms) -> None:
        self._arms = arms
        self.variable = arms.variable
        self.values = list(arms.target.values)
        self.warnings = list(arms.warnings)
        self.compliers: float | pd.Series | None = arms.compliers.get(None)
        if arms.compliers and arms.target.by is not None:
            self.compliers = pd.Series(arms.compliers, name="compliers").rename_axis(arms.target.by)

    def _frame(
        self, summary: PopulationSummary, index: pd.Index, contrast: Contrast, alpha: float
    ) -> pd.DataFrame:
        """Any summary of a population, for each value or for its contrast with the first."""
        alpha = fraction("alpha", alpha)
        if choice("contrast", contrast, ("difference", "ratio", None)) and len(self.values) < 2:
            raise ValueError("A contrast needs a variable with two values or more.")
        values = self.values[1:] if contrast else self.values
        tables = []
        for comparison in self._arms.comparisons.values():
            frames = [
                frame_of(quantity, alpha, NULLS.get(contrast)).set_axis(index)
                for quantity in comparison.of(summary, contrast)
            ]
            tables.append(
                pd.concat(frames, keys=values, names=[self.variable]) if values else frames[0]
            )
        by = self._arms.target.by
        return (
            tables[0]
            if by is None
            else pd.concat(tables, keys=list(self._arms.comparisons), names=[by])
        )

    def _by_time(
        self,
        summary: PopulationSummary,
        times: Floats,
        index: pd.Index,
        contrast: Contrast,
        alpha: float,
    ) -> pd.DataFrame:
        frame = self._frame(summary, index, contrast, alpha)
        if frame.estimate.isna().any():
            warn(why_no_share(self._arms, summary, times), IdentificationWarning)
        return frame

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
        at = times_of("times", times)
        name = f"{self._arms.description.outcome.words.survival_prefix}time"
        index = pd.Index(np.atleast_1d(times), name=name)
        return self._by_time(
            lambda population: population.incidence(at).complement(), at, index, contrast, alpha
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
        at = times_of("times", times)
        index = pd.Index(np.atleast_1d(times), name="time")
        return self._by_time(
            lambda population: population.incidence(at), at, index, contrast, alpha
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
        index = pd.Index(levels, name="level")
        frame = self._frame(lambda population: population.quantiles(levels), index, contrast, alpha)
        if frame.estimate.isna().any():
            warn(why_no_quantile(self._arms, levels), IdentificationWarning)
        return frame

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
        at = times_of("horizon", horizon)
        if not np.isfinite(at).all():
            raise ValueError(f"horizon must be finite, not {horizon!r}.")
        index = pd.Index(np.atleast_1d(horizon), name="horizon")
        return self._by_time(
            lambda population: population.restricted_means(at), at, index, contrast, alpha
        )

    def test(self, horizon: float | None = None) -> CurveTest:
        """Test whether the curves differ anywhere up to a horizon, even if they cross.

        Parameters
        ----------
        horizon : float, optional
            In the outcome's own units. By default where `plot` ends.

        Returns
        -------
        CurveTest
            With `statistic` and `pvalue`; with `by`, also the test of an `interaction`.
        """
        if horizon is not None and is_many(horizon):
            raise ValueError(f"horizon must be one number, not {horizon!r}.")
        end = None if horizon is None else float(times_of("horizon", horizon)[0])
        return test_curves(self._arms, end)

    def balance(self) -> pd.DataFrame:
        """Tabulate the groups' covariates before and after weighting by the propensity.

        Returns
        -------
        DataFrame
            Under `before` and `after`: each group's means, and the standardised difference of the
            one that lies furthest from the first. The last rows give each group's effective count
            of rows, and the lowest propensity among them. With an instrument, the groups are its.
        """
        return balance_table(self._arms)

    def plot_balance(self, *, ax: Canvas = None) -> Panels:
        """Draw the standardised differences of `balance`, and the overlap of the propensities.

        Parameters
        ----------
        ax : list of two matplotlib Axes, optional
            Where to draw. By default in a new figure.

        Returns
        -------
        array of Axes
            The two panels. After pooling, the overlap is that in the first imputation.
        """
        return plot_balance(self._arms, ax)

    def plot(
        self,
        *,
        labels: Sequence[str] | None = None,
        alpha: float = 0.05,
        model_free: bool = False,
        at_risk: bool = True,
        ax: Canvas = None,
    ) -> Panels:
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
        ax : matplotlib Axes or list of Axes, optional
            Where to draw, with one for each subgroup. By default in a new figure.

        Returns
        -------
        matplotlib Axes or array of Axes
            The panel of the curves; with `by`, one for each subgroup.
        """
        return plot_arms(self._arms, labels, fraction("alpha", alpha), model_free, at_risk, ax)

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
        at = None if times is None else times_of("times", times)
        levels = np.array(fractions("q", q))
        end = None if horizon is None else times_of("horizon", horizon)
        return standardized_summary(self._arms, at, levels, end, fraction("alpha", alpha))

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
