"""The result of a fit at one level."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from cqreg.censoring.base import CensoringModel
from cqreg.core.options import choice, fraction
from cqreg.core.types import Bools, Data, Floats, PerRow, Which
from cqreg.inference.draws import covariance, percentiles, ratio
from cqreg.inference.laws import Law, StudentisedLaw
from cqreg.inference.spread import Spread
from cqreg.results.curves.fitted import Intervals, curve_critical
from cqreg.results.effects.contrasts import Contrasts, Restrictions
from cqreg.results.effects.prediction import Prediction, Predictor, ResponseScale, spread_out
from cqreg.results.interfaces import Interfaces
from cqreg.results.level_curves import LevelCurves
from cqreg.results.reports.regression import tidy_table

if TYPE_CHECKING:
    from collections.abc import Sequence

    from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults

#: Rows whose draws are held at one time.
_CHUNK = 4096


class QuantileResults(LevelCurves, Interfaces):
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
    def use_t(self) -> bool:
        """Whether tests use Student's law, as they do under clusters, blocks and surveys."""
        return bool(np.isfinite(self._description.df))

    @property
    def df_resid_inference(self) -> float:
        """The degrees of freedom of the tests and intervals; infinite for independent rows."""
        return self._description.df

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

    def _law(self) -> Law | StudentisedLaw:
        draws = self._fit.draws
        if draws is None or self._fit.way != "whole":
            return Law(self._description.df)
        return Law(self._description.df, draws.params)

    def _spread(self) -> Spread:
        params = self.params.to_numpy()
        return self._law().spread(np.eye(len(params)), params, self.bse.to_numpy())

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
        return self._series(self._spread().pvalues())

    def conf_int(
        self, alpha: float = 0.05, method: Literal["wald", "percentile"] | None = None
    ) -> pd.DataFrame:
        """Confidence intervals, with the ends in the columns 0 and 1.

        By default they lie evenly around the estimate, as ``"wald"`` ones always do. But where a
        coefficient's draws are far from normal they follow the draws, as its p-value does.
        ``"percentile"`` takes quantiles of the draws. An end is infinite if more than alpha / 2
        of them ran past follow-up on that side.
        """
        if choice("method", method, ("wald", "percentile", None)) == "percentile":
            if (draws := self.draws) is None or self._fit.draws is None:
                raise ValueError('Percentile intervals need draws. Fit with cov_type="perturb".')
            beyond = np.nan_to_num(self._fit.draws.overrun)
            ends = percentiles(draws.to_numpy(), beyond, fraction("alpha", alpha))
            return pd.DataFrame(ends, draws.columns)
        if method is None:
            return pd.DataFrame(
                self._spread().interval(fraction("alpha", alpha)), self.params.index
            )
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
        self,
        exog: Data = None,
        *,
        which: Which | None = None,
        extrapolate: bool = False,
        conditional_after: PerRow = None,
    ) -> pd.Series:
        """The fitted quantile of each row.

        Parameters
        ----------
        exog : frame or dict, optional
            New rows; by default those of the fit. A row with a missing value gets NaN, as
            does one where a curve is not identified.
        which : {"response", "time", "outcome"}, or under known limits "latent" or "observed"
            ``"time"`` undoes the formula's logarithm, and ``"observed"`` cuts at the limits.
            ``"outcome"`` does both, where there are any: it is in the outcome's own units.
        extrapolate : bool
            Extend curves in a straight line beyond their range, instead of giving NaN.
        conditional_after : float, array or str, optional
            The time that each row has survived already. The answer is then the quantile of the time
            that remains, from the path of quantiles. Both are on the scale of `which`.

        Returns
        -------
        Series
        """
        values, index = self._predict(exog, which, extrapolate, conditional_after)
        return pd.Series(values[:, 0], index)

    def get_prediction(
        self, exog: Data = None, *, which: Which | None = None, extrapolate: bool = False
    ) -> Prediction:
        """As `predict`, with standard errors and intervals in its `summary_frame()`."""
        return self._prediction(*self._predictors(exog, which, extrapolate))

    def _prediction(
        self,
        predictors: list[Predictor],
        complete: Bools,
        blank: Bools,
        scale: ResponseScale,
        index: pd.Index,
    ) -> Prediction:
        fit = self._fit
        parts = np.full((len(blank), 4), np.nan)
        kind = next((block.intervals for block in fit.blocks if not block.steady), "centred")
        if not predictors:
            return Prediction(Intervals(kind, *spread_out(parts, complete).T), scale, index)
        (predictor,) = predictors
        parts[:, 0] = predictor.latent(fit, scale.of_rows(complete).limits)
        parts[:, 2] = predictor(fit.estimate, True)
        if not fit.blocks:
            rows = predictor.linear.T
            variance = ((rows @ self._covariance()) * rows).sum(axis=1)
            parts[:, 1] = parts[:, 3] = np.sqrt(np.maximum(variance, 0)) + predictor.blank
        elif fit.draws is not None:
            tame = kind != "debiased"
            parts[:, 3] = predictor.standard_errors(fit.draws, True, tame)
            if kind == "centred":
                parts[:, 1] = parts[:, 3] * predictor.widening(fit, None)
            else:
                parts[:, 1] = predictor.standard_errors(fit.draws, False, tame)
        parts[blank] = np.nan

        def ends(alpha: float) -> Floats:
            if not fit.blocks:
                found = self._linear_intervals(predictor.linear.T, parts[:, 0], parts[:, 1], alpha)
                return spread_out(found, complete)
            widened = parts * 1.0
            widened[:, 3] *= predictor.widening(fit, alpha)
            multiple = curve_critical(self._description, alpha)
            return spread_out(np.column_stack(Intervals(kind, *widened.T).at(multiple)), complete)

        return Prediction(Intervals(kind, *spread_out(parts, complete).T), scale, index, ends)

    def _linear_intervals(self, rows: Floats, fits: Floats, errors: Floats, alpha: float) -> Floats:
        law = self._law()
        # Sorting every row's draws is slow, and needless where all coefficients are normal.
        if isinstance(law, Law) and not self._spread().follows_draws.any():
            law = Law(law.df)
        chunks = [slice(at, at + _CHUNK) for at in range(0, len(rows), _CHUNK)]
        return np.concatenate(
            [law.spread(rows[c], fits[c], errors[c]).interval(alpha) for c in chunks]
        )

    def prediction_loss(
        self, data: Data = None, *, weights: PerRow = None, censoring: CensoringModel | None = None
    ) -> float:
        """The mean check loss of the predictions, with events weighted for the censoring.

        Times and fits are cut where a third of the rows are left under observation (Li and Peng
        2017). That point and the weights come from the scored rows alone, so models with one
        response compare. A fit that is not identified counts as at the cut.

        Parameters
        ----------
        data : frame or dict, optional
            Held-out rows, with the response's columns. By default the rows of the fit.
        weights : str or array, optional
            The case weights of `data`.
        censoring : `cqreg.censoring` object, optional
            In place of Kaplan-Meier, a model that names its own covariates, such as
            ``Cox("age + sex")``. Give every model that you compare the same one.
        """
        return self._losses(data, weights, censoring)[0]

    @property
    def prsquared(self) -> float:
        """One less the ratio of `prediction_loss` to that of an intercept; NaN if it has none.

        The fit does not minimise that loss, so a weak model can score a little under zero.
        """
        return self._explained()[0]
