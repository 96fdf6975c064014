"""The result of a fit at one level."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from cqreg.core.options import fraction
from cqreg.core.types import Data, Floats, PerRow, Which
from cqreg.exceptions import NotIdentifiedError
from cqreg.fitting.records import LevelFit
from cqreg.inference.draws import covariance, ratio
from cqreg.inference.laws import NormalLaw, StudentisedLaw
from cqreg.results.bandwidths import Bandwidths, Width, criterion_table, plain_width
from cqreg.results.contrasts import Contrasts, Restrictions
from cqreg.results.curve_tests import Null, SmoothTest, test_curves
from cqreg.results.curves import Curve, Intervals, Terms, all_curves, find_curves
from cqreg.results.plots.canvas import Canvas, Panels
from cqreg.results.plots.coefficients import coefficient_plot
from cqreg.results.plots.curves import View, curve_panels
from cqreg.results.plots.diagnostics import criterion_plot
from cqreg.results.prediction import Prediction, spread_out
from cqreg.results.regression import RegressionResults
from cqreg.results.reports.regression import tidy_table

if TYPE_CHECKING:
    from collections.abc import Sequence

    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike
    from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults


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

    use_t = False

    @property
    def _fit(self) -> LevelFit:
        return self._fits[0]

    def _series(self, values: Floats) -> pd.Series:
        return pd.Series(values, index=self._description.design.names, copy=True)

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
    def params(self) -> pd.Series:
        """The linear coefficients. NaN for those that the data do not identify."""
        return self._series(self._fit.estimate.params + self._fit.blank())

    @property
    def draws(self) -> pd.DataFrame | None:
        """The coefficients in each replicate, NaN where it failed. None without resampling.

        A replicate that ran past follow-up has a stand-in value beyond all others.
        """
        if self._fit.draws is None or not self._description.n_boot:
            return None
        return pd.DataFrame(
            self._fit.draws.params + self._fit.blank(), columns=self._description.design.names
        )

    @property
    def path(self) -> pd.DataFrame | None:
        """Under "portnoy" and "peng-huang", the coefficients at each level of the path."""
        if (path := self._fit.diagnostics.path) is None:
            return None
        levels = pd.Index(path.levels, name="level")
        return pd.DataFrame(path.params, levels, self._description.design.names, copy=True)

    def _covariance(self) -> Floats:
        p = len(self._fit.estimate.params)
        if self._fit.draws is None or self._fit.curves_only:
            return np.full((p, p), np.nan)
        return covariance(self._fit.draws.params - self._fit.estimate.params)

    def _require_identified(self) -> None:
        if not self._fit.identified:
            raise NotIdentifiedError(" ".join(self._fit.notes))

    def _law(self) -> NormalLaw | StudentisedLaw:
        return NormalLaw()

    def _contrasts(self) -> Contrasts:
        self._require_draws()
        return Contrasts(
            self._description.design,
            self._fit.estimate.params,
            self._covariance(),
            self._law(),
            self._fit.blank,
        )

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the coefficients."""
        names, blank = self._description.design.names, self._fit.blank()
        return pd.DataFrame(self._covariance() + blank + blank[:, None], names, names)

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return self._series(np.sqrt(np.diag(self._covariance())) + self._fit.blank())

    @property
    def tvalues(self) -> pd.Series:
        """Coefficients over their standard errors."""
        return self._series(ratio(self._fit.estimate.params, self.bse.to_numpy()))

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for a coefficient of zero."""
        t = self.tvalues.to_numpy()
        return self._series(self._law().t_pvalues(np.eye(len(t)), t))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals, with the ends in the columns 0 and 1."""
        margin = self._law().critical(np.eye(len(self.params)), fraction("alpha", alpha)) * self.bse
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row per coefficient: its estimate, standard error, test and interval."""
        ends = self.conf_int(alpha=alpha)
        columns = [self.params, self.bse, self.tvalues, self.pvalues, ends[0], ends[1]]
        return tidy_table(self._description.design.names, float(np.mean(self._fit.levels)), columns)

    def t_test(self, r_matrix: Restrictions) -> ContrastResults:
        """Test each linear restriction, given as text such as ``"a = b"`` or as a matrix."""
        contrasts = self._contrasts()
        return contrasts.t_test(*contrasts.restrictions(r_matrix))

    def wald_test(self, r_matrix: Restrictions, scalar: bool = True) -> ContrastResults:
        """Test linear restrictions jointly. Without `scalar`, the statistic is a 1 x 1 array."""
        contrasts = self._contrasts()
        result = contrasts.wald_test(*contrasts.restrictions(r_matrix))
        result.statistic = result.statistic if scalar else np.array([[result.statistic]])
        return result

    def test_exogeneity(self) -> ContrastResults:
        """The Wald test that the controls of all first stages have no effect."""
        design = self._description.design
        if not design.controls:
            raise ValueError('There are no instruments. Give first_stage="x ~ z" with the formula.')
        tested = [design.names.index(own.name) for own in design.controls]
        return self.wald_test(np.eye(len(design.names))[tested])

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Restrictions]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """A joint test of each linear term, as in statsmodels. For curves see `test_smooth`."""
        if not scalar:
            raise ValueError("The table of tests holds scalars. Leave scalar=False out.")
        return self._contrasts().by_term(skip_single, extra_constraints, combine_terms)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | Sequence[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[object] | None = None,
    ) -> MultiCompResult:
        """Compare each pair of a factor's levels, adjusted by statsmodels' `multipletests`."""
        return self._contrasts().pairwise(
            term_name, method, fraction("alpha", alpha), factor_labels
        )

    @property
    def fittedvalues(self) -> pd.Series | None:
        """The fitted quantile of each row in use. None after `remove_data`."""
        return None if self._record.rows is None else self.predict()

    @property
    def resid(self) -> pd.Series | None:
        """The observed response, censored or not, less the fitted quantile. NaN for an interval."""
        if (rows := self._record.rows) is None:
            return None
        single = rows.spells.ends[0] == rows.response
        return np.where(single, rows.response, np.nan) - self.predict()

    def predict(
        self, exog: Data = None, *, which: Which | None = None, extrapolate: bool = False
    ) -> pd.Series:
        """The fitted quantile of each row.

        Parameters
        ----------
        exog : frame or dict, optional
            New rows; by default those of the fit. A row with a missing value gets NaN, as
            does one where a curve is not identified.
        which : {"response", "time"}, or under known limits {"latent", "observed", "time"}
            ``"time"`` undoes the formula's logarithm. ``"observed"`` clips to the limits.
        extrapolate : bool
            Extend curves in a straight line beyond their range, instead of giving NaN.
        """
        values, index = self._predict(exog, which, extrapolate)
        return pd.Series(values[:, 0], index)

    def get_prediction(
        self, exog: Data = None, *, which: Which | None = None, extrapolate: bool = False
    ) -> Prediction:
        """As `predict`, with standard errors and intervals in its `summary_frame()`."""
        predictors, complete, blank, scale, index = self._predictors(exog, which, extrapolate)
        parts, law, fit = np.full((len(blank), 4), np.nan), self._law(), self._fit
        rows: Floats = np.empty((0, len(fit.estimate.params)))
        kind = next((block.intervals for block in fit.blocks if not block.steady), "centred")
        for predictor in predictors:
            rows = predictor.linear.T
            parts[:, 0], parts[:, 2] = predictor(fit.estimate), predictor(fit.estimate, True)
            if not fit.blocks:
                variance = ((rows @ self._covariance()) * rows).sum(axis=1)
                parts[:, 1] = parts[:, 3] = np.sqrt(np.maximum(variance, 0)) + predictor.blank
            elif fit.draws is not None:
                tame = kind != "debiased"
                parts[:, 3] = predictor.standard_errors(fit.draws, True, tame) * predictor.widening(
                    fit
                )
                parts[:, 1] = (
                    parts[:, 3]
                    if kind == "centred"
                    else predictor.standard_errors(fit.draws, False, tame)
                )
        parts[blank] = np.nan
        return Prediction(
            Intervals(kind, *spread_out(parts, complete).T),
            scale,
            index,
            lambda alpha: spread_out(law.critical(rows, alpha), complete),
        )

    def _curves(self, term: Terms | None, centred: bool = True) -> list[Curve]:
        curves = find_curves(self._description, self._fit, term)
        return curves if centred else [curve.with_mean() for curve in curves]

    @property
    def bandwidths(self) -> dict[str, Width]:
        """The bandwidth of each `s()` term; for a surface, a pair. Pass it to `fit` to repeat it.

        On a logarithmic scale it is the half-width at the covariate's median.
        """
        curves = all_curves(self._description, self._fit)
        return Bandwidths({curve.term: plain_width(curve.info) for curve in curves})

    def bandwidth_criterion(self, term: str | None = None) -> pd.DataFrame:
        """The selector's criterion at each bandwidth that it tried for a term."""
        curve = self._curves(term)[0]
        return criterion_table(curve.info.selection, curve.term)

    def smooth(
        self,
        term: str | None = None,
        at: PerRow = None,
        alpha: float = 0.05,
        *,
        centred: bool = True,
    ) -> pd.DataFrame:
        """A curve with its pointwise intervals, simultaneous band and derivative.

        Intervals and bands allow for smoothing bias. Stretches that are not identified are NaN.

        Parameters
        ----------
        term : str, optional
            Such as ``"s(age)"``. A term with several curves adds their names to the index.
        at : array, optional
            The points. By default a grid over the curve's own rows.
        alpha : float
        centred : bool
            If False, add back the coefficient that carries the curve's mean.
        """
        curves = self._curves(term, centred)
        alpha = fraction("alpha", alpha)
        tables = {c.name: c.table(None if at is None else c.points(at), alpha) for c in curves}
        return pd.concat(tables, names=["curve"]) if len(tables) > 1 else tables[curves[0].name]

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
        """
        self._require_draws()
        self._require_identified()
        return test_curves(self._curves(term, centred), null, at, r_matrix, method)

    def plot(
        self,
        term: Terms | None = None,
        *,
        alpha: float = 0.05,
        ax: Canvas = None,
        which: Literal["response", "latent", "time"] | None = None,
        points: bool | None = None,
    ) -> Panels:
        """Draw each curve with its band; without curves, the coefficients with their intervals.

        A plain curve, or a group's, is the fitted quantile with the other terms at their means.
        Any other is the effect of its multiplier.

        Parameters
        ----------
        term : str or list of str, optional
        alpha : float
        ax : matplotlib Axes, or one for each panel
        which : {"response", "time"}, optional
            ``"time"`` undoes the formula's logarithm: quantiles are times, and effects ratios.
        points : bool, optional
            Whether to draw the responses beside a curve, as partial residuals if there are
            other terms. By default only if there are none, or no row is censored.

        Returns
        -------
        matplotlib Axes, or an array of them if there are several panels.
        """
        view = View.of(self._record, alpha, which, points)
        if term is None and not self._fit.blocks:
            return coefficient_plot(self.tidy(alpha), self._description, view.on_time, ax)
        curves = all_curves(self._description, self._fit) if term is None else self._curves(term)
        return curve_panels([[curve] for curve in curves], view, ax)

    def plot_bandwidth(self, term: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw the selector's criterion against the bandwidth, and return the axes."""
        curve = self._curves(term)[0]
        return criterion_plot(self.bandwidth_criterion(term), curve.info.selection, curve.term, ax)
