"""What one-level and many-level regression results share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import pandas as pd

from cqreg.censoring.keyword import Censoring
from cqreg.core.options import fraction
from cqreg.core.text import levels_text
from cqreg.core.types import Data, Floats, Numbers, PerRow, Which
from cqreg.fitting.records import LevelFit
from cqreg.results.base import Results
from cqreg.results.checks.calibration import calibration_tables
from cqreg.results.checks.censoring import CensoringResults, censoring_results
from cqreg.results.coefficients.tables import ratios_table
from cqreg.results.fit_warnings import require_draws
from cqreg.results.margins.averaging import average_effects
from cqreg.results.margins.tables import Margins
from cqreg.results.plots import diagnostics
from cqreg.results.plots.canvas import Canvas, Panels
from cqreg.results.populations import patients
from cqreg.results.populations.arms import arms_of
from cqreg.results.populations.paths import PathSource
from cqreg.results.populations.standardized import Standardized
from cqreg.results.populations.target import Request
from cqreg.results.predictions.new_rows import PredictedRows
from cqreg.results.reports.regression import regression_summary
from cqreg.results.reports.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class RegressionResults(Results):
    """The methods that read the same at one level and at several."""

    #: Whether its tables have the level in their index.
    _is_by_level = False

    @property
    def _fits(self) -> tuple[LevelFit, ...]:
        return self._record.fits

    @cached_property
    def _path(self) -> PathSource:
        return PathSource(self._record)

    @property
    def _path_frame(self) -> pd.DataFrame | None:
        path = self._path.coefficients if any(fit.identified for fit in self._fits) else None
        if path is None:
            return None
        levels = pd.Index(path.levels, name="level")
        return pd.DataFrame(path.params, levels, self._description.design.names, copy=True)

    @property
    def _model_frame(self) -> pd.DataFrame | None:
        """The model's data, unless the result was loaded, copied or stripped."""
        return None if self._model is None else self._model._frame

    def _require_draws(self) -> None:
        require_draws(self._description)

    def _join_levels(self, tables: Mapping[float, pd.DataFrame]) -> pd.DataFrame:
        raise NotImplementedError

    def _predict(
        self, data: Data, which: Which | None, extrapolate: bool, conditional_after: PerRow
    ) -> tuple[Floats, pd.Index]:
        """The quantiles as (rows, levels), and the rows' index."""
        if conditional_after is not None:
            return patients.remaining_life(self._path, data, which, extrapolate, conditional_after)
        rows = PredictedRows.of(self._record, data, which, extrapolate)
        return rows.quantiles(), rows.index

    @property
    def cov_type(self) -> str:
        """How the standard errors were found."""
        return self._description.cov_type

    @cached_property
    def censoring_model(self) -> CensoringResults | None:
        """The fitted censoring model, with its coefficients and curves. None if there is none.

        It is also None in a result that was saved before this attribute existed.
        """
        return censoring_results(self._record, self._model_frame)

    @property
    def first_stage(self) -> pd.DataFrame | None:
        """A row per endogenous regressor: `instruments`, `f_statistic` and `partial_r2`; or None.

        F is the smaller of the classical one and that robust to unequal variances, or to the
        fit's clusters or blocks. With several regressors it is Sanderson and Windmeijer's, given
        the others.
        """
        stages = self._description.first_stages
        return pd.DataFrame(stages).set_index("name").rename_axis(None) if stages else None

    def remove_data(self) -> None:
        """Delete every row of the data from the result.

        Tables, Wald tests, curves and predictions for new data still work. Empirical likelihood
        and the intervals of survival curves need the rows, and no longer do.
        """
        super().remove_data()
        self.__dict__.pop("_path", None)
        self.__dict__.pop("censoring_model", None)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        raise NotImplementedError

    def summary(self, alpha: float = 0.05) -> Summary:
        """Tabulate the fit, its coefficients and its curves, with any warnings as notes.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.

        Returns
        -------
        Summary
            Print it, show it in a notebook, or use `as_html`, `as_latex` or `as_csv`.
        """
        return regression_summary(self._description, self._fits, self.tidy(alpha), alpha)

    def time_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """For a logged response, give the factor by which each term multiplies the quantile.

        The intercept's row is the quantile itself where every other term is zero. After
        ``np.log(t + c)``, all of this is about t + c; after ``np.log1p(t)``, about t + 1.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.

        Returns
        -------
        DataFrame
            The columns `time_ratio`, `conf_low`, `conf_high` and `p_value`.
        """
        return ratios_table(self._description, self.tidy(fraction("alpha", alpha)))

    def get_margeff(
        self,
        at: Literal["overall", "mean", "median", "zero"] = "overall",
        which: Which | None = None,
        *,
        atexog: Mapping[str, object] | None = None,
        data: Data = None,
        weights: PerRow = None,
    ) -> Margins:
        """Estimate each variable's average effect on the quantile, through all its terms.

        A number gets a slope. A 0/1 or categorical variable gets differences from its reference.
        The errors come from the draws, and take the rows' covariates as given.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero"}
            Average over the rows as they are, or with each continuous variable set to this.
        which : {"response", "time", "outcome", "latent", "observed"}, optional
            As in `predict`. ``"outcome"`` gives effects in its own units, such as days or dollars.
        atexog : dict, optional
            Values at which to set some variables.
        data : DataFrame or dict, optional
            The rows to average over. By default those of the fit, with its weights.
        weights : str or array_like, optional
            Of the rows of `data`. By default the fit's column of weights, if `data` has it.

        Returns
        -------
        Margins
            The effects, with their errors, tests and intervals.

        Examples
        --------
        >>> import cqreg
        >>> model = cqreg.crq("Surv(np.log(time), event) ~ sex", cqreg.datasets.load("lung"))
        >>> model.fit(n_boot=50).get_margeff(which="time").margeff.round().to_dict()
        {'sex[T.male]': -156.0}
        """
        return average_effects(self._record, at, which, atexog, data, weights, self._is_by_level)

    def survival(
        self,
        data: Data,
        times: float | Numbers,
        *,
        which: Literal["response", "time"] | None = None,
        extrapolate: bool = False,
    ) -> pd.DataFrame:
        """Estimate P(T > time) for each row, from the path of quantiles.

        Under competing risks it is one less the cumulative incidence. A method without a path
        needs a fit at many levels.

        Parameters
        ----------
        data : DataFrame or dict
            The covariates of each row.
        times : float or list of float
            On the scale of the response, which may be a logarithm.
        which : {"response", "time"}, optional
            ``"time"`` takes `times` before the formula's logarithm, as days or years.
        extrapolate : bool
            Go on where the answer would be NaN: curves in a straight line beyond their range, and
            survival by a Cox model past the last quantile that the data hold.

        Returns
        -------
        DataFrame
            By row of `data` and time. NaN past the end of the path.

        Examples
        --------
        >>> import cqreg
        >>> model = cqreg.crq("Surv(np.log(time), event) ~ sex", cqreg.datasets.load("lung"))
        >>> res = model.fit(cov_type="none")
        >>> res.survival({"sex": ["female", "male"]}, 365, which="time")[365].round(2).tolist()
        [0.53, 0.34]
        """
        return patients.survival(self._path, data, times, which, extrapolate)

    def get_survival(
        self,
        data: Data,
        times: float | Numbers,
        *,
        conditional_after: PerRow = None,
        alpha: float = 0.05,
        extrapolate: bool = False,
    ) -> pd.DataFrame:
        """Estimate each row's chance of lying beyond each time, with its error and interval.

        Under competing risks that is one less the cause's incidence, which `get_incidence` gives.

        Parameters
        ----------
        data : DataFrame or dict
            The covariates of each row.
        times : float or list of float
            In the outcome's own units, before any logarithm.
        conditional_after : float, array or str, optional
            The time that each row has survived already. `times` are then counted from there.
        alpha : float
            One less the level of the intervals.
        extrapolate : bool
            Go on where the answer would be NaN: curves in a straight line beyond their range, and
            survival by a Cox model past the last quantile that the data hold.

        Returns
        -------
        DataFrame
            By row and time: `estimate`, `se`, `lower` and `upper`, and a band over the row's
            times in `band_lower` and `band_upper`. NaN where the data cannot tell.

        Examples
        --------
        >>> import cqreg
        >>> model = cqreg.crq("Surv(np.log(time), event) ~ sex", cqreg.datasets.load("lung"))
        >>> model.fit(n_boot=50).get_survival({"sex": "male"}, 365).estimate.round(3).tolist()
        [0.336]
        """
        return patients.survival_estimates(
            self._path, data, times, conditional_after, alpha, extrapolate
        )

    def get_incidence(
        self, data: Data, times: float | Numbers, *, alpha: float = 0.05, extrapolate: bool = False
    ) -> pd.DataFrame:
        """Estimate each row's chance of the event by each time, with its error and interval.

        Under competing risks that is the cause's cumulative incidence.

        Parameters
        ----------
        data : DataFrame or dict
            The covariates of each row.
        times : float or list of float
            In the outcome's own units, before any logarithm.
        alpha : float
            One less the level of the intervals.
        extrapolate : bool
            As in `get_survival`.

        Returns
        -------
        DataFrame
            By row and time, with the columns of `get_survival`.
        """
        return patients.survival_estimates(
            self._path, data, times, None, alpha, extrapolate, is_incidence=True
        )

    def plot_survival(
        self,
        data: Data,
        *,
        labels: Sequence[str] | None = None,
        which: Literal["response", "time", "outcome"] | None = None,
        extrapolate: bool = False,
        ax: Axes | None = None,
        alpha: float = 0.05,
        model_free: bool = False,
        at_risk: bool = True,
    ) -> Axes:
        """Draw each row's survival curve with its intervals; under competing risks, the incidence.

        The curves end where only a tenth of the rows would still be followed.

        Parameters
        ----------
        data : DataFrame or dict
            At most twelve rows.
        labels : list of str, optional
            By default the variables in which the rows differ.
        which : {"outcome", "time", "response"}, optional
            The axis undoes the formula's logarithm, unless this is ``"response"``.
        extrapolate : bool
            As in `predict`; and draw the curves as far as they are known.
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure.
        alpha : float
            One less the level of the intervals.
        model_free : bool
            Add the curve of all fitted rows that needs no model, such as Kaplan and Meier's.
        at_risk : bool
            Print the numbers at risk under the axis, for times that are censored on the right.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on.
        """
        return patients.plot_survival(
            self._path, data, labels, which, extrapolate, ax, alpha, model_free, at_risk
        )

    def standardize(
        self,
        variable: str | None = None,
        values: Sequence[object] | None = None,
        data: Data = None,
        *,
        weights: PerRow = None,
        among: object = None,
        by: PerRow = None,
        method: Literal["regression", "doubly-robust"] = "regression",
        propensity: str | None = None,
        censoring: Censoring | None = None,
        instrument: PerRow = None,
    ) -> Standardized:
        """Estimate the population's distribution, with a variable set to each value in turn.

        Each row's distribution comes from the path of quantiles, and they are averaged. That gives
        adjusted survival curves, quantiles and restricted means. By the default method the formula
        must hold at all levels. A causal reading needs all confounders, or an instrument.

        Parameters
        ----------
        variable : str, optional
            A column of the formula. Without one, the population is taken as it is.
        values : list, optional
            By default its levels, with the reference first.
        data : DataFrame or dict, optional
            The rows to average over, which are taken as given. By default those of the fit, which
            each replicate then reweights too.
        weights : str or array_like, optional
            Of the rows of `data`. By default the fit's column of weights, if `data` has it.
        among : object, optional
            Average over the rows that had this value of the variable, as for the treated.
        by : str or array_like, optional
            Subgroups, each of which is a population of its own. The frames gain that level.
        method : {"regression", "doubly-robust"}
            The second corrects the curves by weighted residuals, for a variable with categories.
            It is right if the formula is, or else the models of the propensity and the censoring.
        propensity : str, optional
            The right side of a logit for the variable, or for the instrument if there is one. By
            default the fit's other terms.
        censoring : {"cox", "km", "beran"}, lifelines fitter or censoring model, optional
            For the weights, as in `fit`. By default a Cox model on the terms of both formulas.
        instrument : str or array_like, optional
            With two values, for a variable with two. The population is then the compliers: the
            rows whose value of the variable follows the instrument.

        Returns
        -------
        Standardized
            The distribution under each value, and the contrasts between them.

        Examples
        --------
        >>> import cqreg
        >>> model = cqreg.crq("Surv(np.log(time), event) ~ sex", cqreg.datasets.load("lung"))
        >>> model.fit(n_boot=50).standardize("sex").quantile(0.5).estimate.round().tolist()
        [426.0, 270.0]
        """
        request = Request(
            variable, values, data, weights, among, by, method, propensity, censoring, instrument
        )
        return Standardized(arms_of(self._path, self._model_frame, request))

    def calibration(self, by: PerRow = None, alpha: float = 0.05) -> pd.DataFrame:
        """Check the fit: in any group, a share q of the times should lie below their fits.

        That `share` is the Kaplan-Meier curve of the group's residuals at zero, so it needs no
        censoring model. `lower`, `upper` and `pvalue` take the fit as given, which makes them
        cautious, and are not adjusted for the number of groups. `nobs` and `events` count the
        rows that have a fit; under known limits, a fit inside them. Where many times are tied with
        the fit, `share` includes them, the interval spans them, `pvalue` is NaN, and it warns.

        Parameters
        ----------
        by : str, list of str or array, optional
            Columns of the data, in the formula or not, or one value per row. A number with many
            values is cut into thirds. By default all rows, each factor's levels, and thirds of each
            numeric covariate and of the fit.
        alpha : float
            One less the level of the intervals.

        Returns
        -------
        DataFrame
            A row per group; with several levels, per level and group.

        Examples
        --------
        >>> import cqreg
        >>> model = cqreg.crq("Surv(time, event) ~ age", cqreg.datasets.load("lung"))
        >>> model.fit(cov_type="none").calibration("sex").share.round(2).to_dict()
        {'sex = female': 0.36, 'sex = male': 0.58}
        """
        return self._join_levels(calibration_tables(self._record, self._model_frame, by, alpha))

    def plot_calibration(
        self, by: PerRow = None, *, alpha: float = 0.05, ax: Canvas = None
    ) -> Panels:
        """Draw each group's `calibration` beside the level, with a panel per level.

        Parameters
        ----------
        by : str, list of str or array, optional
            The groups, as in `calibration`.
        alpha : float
            One less the level of the intervals.
        ax : matplotlib Axes or list of Axes, optional
            Where to draw, with one for each panel. By default a new figure.

        Returns
        -------
        matplotlib Axes or array of Axes
            The axes that were drawn on; an array if there are several panels.
        """
        tables = calibration_tables(self._record, self._model_frame, by, alpha)
        return diagnostics.calibration(tables, alpha, ax)

    def __repr__(self) -> str:
        description = self._description
        exact = description.counts.get("Exact")
        inexact = self.n_censored if exact is None else self.nobs - exact
        levels = levels_text([level for fit in self._fits for level in fit.levels])
        return (
            f"<{type(self).__name__}: {description.formula or description.response.label}; "
            f"{self.method}, q = {levels}; {self.nobs} rows, {inexact} censored>"
        )
