"""The result of a fit at one level."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
import pandas as pd

from cqreg.censoring.base import CensoringModel
from cqreg.core.options import choice, fraction
from cqreg.core.text import levels_text
from cqreg.core.types import Data, Floats, PerRow, Which
from cqreg.fitting.records import LevelFit
from cqreg.inference.wald import Wald
from cqreg.quantities.coefficients import Coefficients
from cqreg.results.checks.loss import explained_shares, prediction_losses
from cqreg.results.coefficients.restrictions import (
    Restrictions,
    control_rows,
    hypotheses_by_term,
    pairs_of_levels,
    read_restrictions,
)
from cqreg.results.coefficients.tables import coefficients_of, tidy_table
from cqreg.results.curves.bandwidths import Bandwidths, Width, criterion_table, plain_width
from cqreg.results.curves.named import NamedCurve, Terms, all_curves, curves_table, find_curves
from cqreg.results.curves.shape_tests import Null, SmoothTest, test_curves
from cqreg.results.fit_warnings import require_identified
from cqreg.results.plots.canvas import Canvas, Panels
from cqreg.results.plots.curves import View
from cqreg.results.plots.diagnostics import criterion_plot
from cqreg.results.plots.fits import plot_level
from cqreg.results.predictions.new_rows import PredictedRows
from cqreg.results.predictions.tables import Prediction
from cqreg.results.regression import RegressionResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike
    from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults


class _Arrays(NamedTuple):
    params: Floats
    cov_params: Callable[[], Floats]


class QuantileResults(RegressionResults):
    """A fit at one quantile level, with the surface of statsmodels' results.

    Examples
    --------
    >>> import cqreg
    >>> lung = cqreg.datasets.load("lung")
    >>> res = cqreg.crq("Surv(np.log(time), event) ~ sex + s(age)", lung).fit(n_boot=100)
    >>> res.params.index.tolist()
    ['Intercept', 'sex[T.male]']
    >>> res.smooth("s(age)", at=[50, 70]).columns.tolist()
    ['estimate', 'se', 'lower', 'upper', 'band_lower', 'band_upper', 'derivative']
    """

    @property
    def _fit(self) -> LevelFit:
        return self._fits[0]

    @property
    def _coefficients(self) -> Coefficients:
        return coefficients_of(self._description, self._fit)

    def _series(self, values: Floats) -> pd.Series:
        return pd.Series(values, index=self._description.design.names, copy=True)

    def _curves(self, term: Terms | None, centred: bool = True) -> list[NamedCurve]:
        curves = find_curves(self._description, self._fit, term)
        return curves if centred else [curve.with_mean() for curve in curves]

    def _join_levels(self, tables: Mapping[float, pd.DataFrame]) -> pd.DataFrame:
        return next(iter(tables.values()))

    # The fit

    @property
    def q(self) -> float:
        """The quantile level."""
        return self._fit.levels[0]

    @property
    def censoring(self) -> str:
        """The censoring model that was used."""
        return self._fit.censoring

    @property
    def objective(self) -> float:
        """The method's loss at the fit, summed with the weights."""
        return self._fit.objective

    @property
    def df_model(self) -> int:
        """The number of linear coefficients, without the intercept."""
        return len(self.params) - int(self._description.constant.any())

    @property
    def df_resid(self) -> int:
        """Rows less linear coefficients."""
        return self.nobs - len(self.params)

    @property
    def df_resid_inference(self) -> float:
        """The degrees of freedom of the tests and intervals; infinite for independent rows."""
        return self._description.df

    @property
    def use_t(self) -> bool:
        """Whether tests use Student's t, as they do under clusters, blocks and surveys."""
        return bool(np.isfinite(self._description.df))

    # Coefficients

    @property
    def params(self) -> pd.Series:
        """The linear coefficients. NaN for those that the data do not identify."""
        return self._series(self._coefficients.quantity.values)

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return self._series(self._coefficients.quantity.errors)

    @property
    def tvalues(self) -> pd.Series:
        """Coefficients over their standard errors."""
        return self._series(self._coefficients.quantity.statistics())

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for a coefficient of zero."""
        return self._series(self._coefficients.quantity.pvalues())

    @property
    def draws(self) -> pd.DataFrame | None:
        """The coefficients in each replicate, NaN where it failed. None without resampling.

        A replicate that ran past follow-up has a stand-in value beyond all others.
        """
        if self._fit.draws is None or not self._description.n_boot:
            return None
        draws = self._fit.draws.params + self._fit.nan_if_not_estimable()
        return pd.DataFrame(draws, columns=self._description.design.names)

    @property
    def path(self) -> pd.DataFrame | None:
        """Under "portnoy" and "peng-huang", the coefficients at each level of the path."""
        path = self._fit.diagnostics.path
        if path is None:
            return None
        levels = pd.Index(path.levels, name="level")
        return pd.DataFrame(path.params, levels, self._description.design.names, copy=True)

    def cov_params(self) -> pd.DataFrame:
        """Compute the covariance of the coefficients.

        Returns
        -------
        DataFrame
            A row and a column for each coefficient.
        """
        names = self._description.design.names
        return pd.DataFrame(self._coefficients.covariance(), names, names)

    def conf_int(
        self, alpha: float = 0.05, method: Literal["wald", "percentile"] | None = None
    ) -> pd.DataFrame:
        """Compute confidence intervals for the coefficients.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.
        method : {"wald", "percentile"}, optional
            By default they lie evenly around the estimate, as ``"wald"`` ones always do. But where
            a coefficient's draws are far from normal they follow the draws, as its p-value does.
            ``"percentile"`` takes quantiles of the draws. An end is infinite if more than
            alpha / 2 of them ran past follow-up on that side.

        Returns
        -------
        DataFrame
            The lower and upper ends, in the columns 0 and 1.
        """
        method = choice("method", method, ("wald", "percentile", None))
        alpha = fraction("alpha", alpha)
        quantity = self._coefficients.quantity
        if method == "percentile":
            if self.draws is None:
                raise ValueError('Percentile intervals need draws. Fit with cov_type="perturb".')
            ends = quantity.percentile_interval(alpha)
        elif method == "wald":
            ends = replace(quantity, may_follow_draws=False).interval(alpha)
        else:
            ends = quantity.interval(alpha)
        return pd.DataFrame(ends, self._description.design.names)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate each coefficient's estimate, standard error, test and interval.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.

        Returns
        -------
        DataFrame
            A row for each coefficient.
        """
        level = float(np.mean(self._fit.levels))
        return tidy_table(self._description.design.names, level, self._coefficients.quantity, alpha)

    # Tests of coefficients

    def t_test(self, r_matrix: Restrictions) -> ContrastResults:
        """Test each of some linear restrictions.

        Parameters
        ----------
        r_matrix : str, list of str, array or tuple
            The restrictions: text such as ``"a = b"``, a matrix, or a matrix and its values.

        Returns
        -------
        statsmodels ContrastResults
            Each restriction's effect, standard error, test and interval.
        """
        from cqreg.results.coefficients.statsmodels_results import TTest

        self._require_draws()
        rows, constants = read_restrictions(self._description.design, r_matrix)
        return TTest(self._coefficients.combinations(rows), constants)

    def wald_test(self, r_matrix: Restrictions, scalar: bool = True) -> ContrastResults:
        """Test linear restrictions jointly.

        Parameters
        ----------
        r_matrix : str, list of str, array or tuple
            The restrictions: text such as ``"a = b"``, a matrix, or a matrix and its values.
        scalar : bool
            If False, the statistic is a 1 x 1 array.

        Returns
        -------
        statsmodels ContrastResults
            The Wald statistic and its p-value.
        """
        from cqreg.results.coefficients.statsmodels_results import WaldTest

        self._require_draws()
        hypothesis = read_restrictions(self._description.design, r_matrix)
        result = WaldTest(self._coefficients.wald(*hypothesis))
        if not scalar:
            result.statistic = np.array([[result.statistic]])
        return result

    def test_exogeneity(self) -> ContrastResults:
        """Test that the controls of all first stages have no effect.

        Returns
        -------
        statsmodels ContrastResults
            The Wald statistic and its p-value.
        """
        return self.wald_test(control_rows(self._description.design))

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Restrictions]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test the coefficients of each linear term jointly. For curves see `test_smooth`.

        Parameters
        ----------
        skip_single : bool
            Leave out the terms that have one coefficient.
        extra_constraints : list of tuple, optional
            Further tests, each a name and its restrictions as in `wald_test`.
        combine_terms : list of str, optional
            For each text, a joint test of all terms whose names contain it.
        scalar : bool
            Must be True. It is there for code that was written for statsmodels.

        Returns
        -------
        statsmodels WaldTestResults
            Its `table` has a row for each test.
        """
        from cqreg.results.coefficients.statsmodels_results import WaldTable

        if not scalar:
            raise ValueError("The table of tests holds scalars. Leave scalar=False out.")
        tests = self._tests_by_term(skip_single, extra_constraints, combine_terms)
        return WaldTable(list(tests.values()), pd.Index(list(tests)))

    def _tests_by_term(
        self,
        skip_single: bool,
        extra: Sequence[tuple[str, Restrictions]] | None,
        combine: Sequence[str] | None,
    ) -> dict[str, Wald]:
        self._require_draws()
        coefficients = self._coefficients
        hypotheses = hypotheses_by_term(self._description.design, skip_single, extra, combine)
        return {name: coefficients.wald(*hypothesis) for name, hypothesis in hypotheses.items()}

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | Sequence[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[object] | None = None,
    ) -> MultiCompResult:
        """Compare each pair of a factor's levels, with an adjustment for their number.

        Parameters
        ----------
        term_name : str
            A term that is one categorical factor.
        method : str or list of str
            The adjustments, as statsmodels' `multipletests` names them.
        alpha : float
            The size of the tests, and one less the level of the intervals.
        factor_labels : list, optional
            What to call each of the factor's levels.

        Returns
        -------
        statsmodels MultiCompResult
            Its `result_frame` has a row for each pair.
        """
        from cqreg.results.coefficients.statsmodels_results import pairwise_tests

        self._require_draws()
        pairs = pairs_of_levels(self._description.design, term_name, factor_labels)
        differences = self._coefficients.combinations(pairs.rows)
        return pairwise_tests(pairs, differences, method, fraction("alpha", alpha))

    # Predictions

    @property
    def fittedvalues(self) -> pd.Series | None:
        """The fitted quantile of each row in use. None after `remove_data`."""
        return None if self._record.rows is None else self.predict()

    @property
    def resid(self) -> pd.Series | None:
        """The observed response, censored or not, less the fitted quantile. NaN for an interval."""
        rows = self._record.rows
        if rows is None:
            return None
        is_point = rows.spells.ends[0] == rows.response
        return np.where(is_point, rows.response, np.nan) - self.predict()

    def predict(
        self,
        exog: Data = None,
        *,
        which: Which | None = None,
        extrapolate: bool = False,
        conditional_after: PerRow = None,
    ) -> pd.Series:
        """Compute the fitted quantile of each row.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New rows; by default those of the fit. A row with a missing value gets NaN, as does one
            where a curve is not identified.
        which : {"response", "time", "outcome", "latent", "observed"}, optional
            The scale; by default ``"response"``. Under known limits, ``"latent"`` (the default) and
            ``"observed"`` take its place. ``"time"`` undoes the formula's logarithm, and
            ``"observed"`` cuts at the limits. ``"outcome"`` does both, where there are any: it is
            in the outcome's own units.
        extrapolate : bool
            Extend curves in a straight line beyond their range, instead of giving NaN.
        conditional_after : float, array or str, optional
            The time that each row has survived already. The answer is then the quantile of the time
            that remains, from the path of quantiles. Both are on the scale of `which`.

        Returns
        -------
        Series
            The quantiles, under the index of the rows.
        """
        values, index = self._predict(exog, which, extrapolate, conditional_after)
        return pd.Series(values[:, 0], index)

    def get_prediction(
        self, exog: Data = None, *, which: Which | None = None, extrapolate: bool = False
    ) -> Prediction:
        """Compute the fitted quantile of each row, with its standard error and interval.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New rows; by default those of the fit. A row with a missing value gets NaN, as does one
            where a curve is not identified.
        which : {"response", "time", "outcome", "latent", "observed"}, optional
            The scale, as in `predict`.
        extrapolate : bool
            Extend curves in a straight line beyond their range, instead of giving NaN.

        Returns
        -------
        Prediction
            Its `summary_frame()` has a row for each row.
        """
        rows = PredictedRows.of(self._record, exog, which, extrapolate)
        return rows.predictions()[0]

    def prediction_loss(
        self, data: Data = None, *, weights: PerRow = None, censoring: CensoringModel | None = None
    ) -> float:
        """Compute the mean check loss of the predictions, with events weighted for the censoring.

        Times and fits are cut where a third of the rows are left under observation (Li and Peng
        2017). That point and the weights come from the scored rows alone, so models with one
        response compare. A fit that is not identified counts as at the cut.

        Parameters
        ----------
        data : DataFrame or dict, optional
            Held-out rows, with the response's columns. By default the rows of the fit.
        weights : str or array, optional
            The case weights of `data`.
        censoring : `cqreg.censoring` object, optional
            In place of Kaplan-Meier, a model that names its own covariates, such as ``Cox("age +
            sex")``. Give every model that you compare the same one.

        Returns
        -------
        float
            The loss, on the scale of the response.
        """
        return prediction_losses(self._record, data, weights, censoring)[0]

    @property
    def prsquared(self) -> float:
        """One less the ratio of `prediction_loss` to that of an intercept; NaN if it has none.

        The fit does not minimise that loss, so a weak model can score a little under zero.
        """
        return explained_shares(self._record)[0]

    # Curves

    @property
    def bandwidths(self) -> dict[str, Width]:
        """The bandwidth of each `s()` term; for a surface, a pair. Pass it to `fit` to repeat it.

        On a logarithmic scale it is the half-width at the covariate's median.
        """
        curves = all_curves(self._description, self._fit)
        return Bandwidths({curve.term: plain_width(curve.info) for curve in curves})

    def bandwidth_criterion(self, term: str | None = None) -> pd.DataFrame:
        """Tabulate the selector's criterion for a term.

        Parameters
        ----------
        term : str, optional
            The term, such as ``"s(age)"``. It may be left out if there is only one.

        Returns
        -------
        DataFrame
            A row for each bandwidth that was tried.
        """
        curve = self._curves(term)[0]
        return criterion_table(curve.info, curve.term)

    def smooth(
        self,
        term: str | None = None,
        at: PerRow = None,
        alpha: float = 0.05,
        *,
        centred: bool = True,
    ) -> pd.DataFrame:
        """Tabulate a curve with its pointwise intervals, simultaneous band and derivative.

        Intervals and bands allow for smoothing bias. Stretches that are not identified are NaN.

        Parameters
        ----------
        term : str, optional
            Such as ``"s(age)"``. A term with several curves adds their names to the index.
        at : array, optional
            The points. By default a grid over the curve's own rows.
        alpha : float
            One less the level of the intervals and the band.
        centred : bool
            If False, add back the coefficient that carries the curve's mean.

        Returns
        -------
        DataFrame
            By point: `estimate`, `se`, `lower`, `upper`, `band_lower`, `band_upper` and
            `derivative`. A surface has a derivative for each covariate.
        """
        return curves_table(self._curves(term, centred), at, fraction("alpha", alpha))

    def test_smooth(
        self,
        term: Terms | None = None,
        null: Null = "constant",
        at: PerRow = None,
        *,
        r_matrix: ArrayLike | None = None,
        centred: bool = True,
        method: Literal["smooth", "max-wald"] | None = None,
    ) -> SmoothTest:
        """Test a curve's shape.

        Parameters
        ----------
        term : str or list of str, optional
            Several curves of one covariate are tested jointly.
        null : {"constant", "zero", "linear"}, number, array or function
            The shape, or the values at the points.
        at : array, optional
            The points. By default nine, spread over the identified data.
        r_matrix : array, optional
            Test R theta(x), with a column per curve, instead of the curves themselves.
        centred : bool
            If False, test the curve plus the coefficient that carries its mean.
        method : {"smooth", "max-wald"}, optional
            "smooth" projects the curve on polynomials, and has far more power. It tests
            "constant" and "linear" without `at`, and is the default there. "max-wald" is the
            largest of the local Wald statistics (Bravo 2018, section 4).

        Returns
        -------
        SmoothTest
            The statistic, its p-value and a table of the local tests.
        """
        self._require_draws()
        require_identified(self._fit)
        return test_curves(self._curves(term, centred), null, at, r_matrix, method)

    # Plots

    def plot(
        self,
        term: Terms | None = None,
        *,
        alpha: float = 0.05,
        ax: Canvas = None,
        which: Which | None = None,
        points: bool | None = None,
    ) -> Panels:
        """Draw each curve with its band; without curves, the coefficients with their intervals.

        A plain curve, or a group's, is the fitted quantile with the other terms at their means.
        Any other is the effect of its multiplier.

        Parameters
        ----------
        term : str or list of str, optional
            The curves to draw. By default all.
        alpha : float
            One less the level of the intervals.
        ax : matplotlib Axes or list of Axes, optional
            Where to draw, with one for each panel. By default a new figure.
        which : str, optional
            As in `predict`. Once the logarithm is undone, effects are ratios.
        points : bool, optional
            Whether to draw the responses beside a curve, as partial residuals if there are other
            terms. By default only if there are none, or no row is censored.

        Returns
        -------
        matplotlib Axes or array of Axes
            The axes that were drawn on; an array if there are several panels.
        """
        view = View.of(self._record, alpha, which, points)
        return plot_level(self._record, self.tidy, term, view, alpha, ax)

    def plot_bandwidth(self, term: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw the selector's criterion against the bandwidth.

        Parameters
        ----------
        term : str, optional
            The term, such as ``"s(age)"``. It may be left out if there is only one.
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on.
        """
        curve = self._curves(term)[0]
        return criterion_plot(self.bandwidth_criterion(term), curve.info, curve.term, ax)

    # What statsmodels' tables and imputations, and maketables, look for

    #: statsmodels multiplies the covariance by this.
    scale = 1.0

    @property
    def _results(self) -> _Arrays:
        """statsmodels' MICE reads a result's bare arrays here."""
        self._require_draws()
        return _Arrays(self.tidy().estimate.to_numpy(), self.cov_params().to_numpy)

    @property
    def default_model_infos(self) -> dict[str, Callable[[RegressionResults], str]]:
        """The rows that statsmodels' `summary_col` adds."""
        return {"Quantile level": lambda res: levels_text(res._fits[0].levels)}

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        table = self.tidy().set_index("term").drop(columns="level")
        return table.set_axis(["b", "se", "t", "p", "ci95l", "ci95u"], axis=1)

    @property
    def __maketables_depvar__(self) -> str:
        return f"{self._description.response.label}, q = {levels_text(self._fit.levels)}"

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["q", "N", "events"]

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {"q": "Quantile level", "events": "Events"}

    @property
    def __maketables_vcov_info__(self) -> dict[str, str | None]:
        return {"vcov_type": self.cov_type, "clustervar": None}

    def __maketables_stat__(self, key: str) -> float | str | None:
        if key == "pseudo_r2":
            return self.prsquared
        statistics: dict[str, float | str] = {
            "N": self.nobs,
            "events": self.n_events,
            "q": float(np.mean(self._fit.levels)),
            "se_type": self.cov_type,
        }
        return statistics.get(key)
