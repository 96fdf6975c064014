"""What one-level and many-level regression results share."""

from typing import ClassVar

import numpy as np
import pandas as pd

from cqreg.censoring.marginal import marginal_curve
from cqreg.core.options import fraction
from cqreg.core.text import levels_text
from cqreg.core.types import Bools, Data, Floats, PerRow, Which
from cqreg.exceptions import NotIdentifiedError
from cqreg.fitting.records import LevelFit
from cqreg.inference.draws import standard_error
from cqreg.inference.spread import Spread
from cqreg.results.checks.calibration import calibration_table
from cqreg.results.checks.censoring import CensoringResults
from cqreg.results.checks.groups import FittedRows
from cqreg.results.conclusions import Conclusions
from cqreg.results.effects.prediction import Predictor, ResponseScale, outside_rows, spread_out
from cqreg.results.plots import diagnostics
from cqreg.results.plots.canvas import Canvas, Panels
from cqreg.results.reports.regression import ratios_table, regression_summary
from cqreg.results.reports.summary import Summary


class RegressionResults(Conclusions):
    #: Whether tables have a row for each level.
    _by_levels: ClassVar[bool] = False

    @property
    def cov_type(self) -> str:
        """How the standard errors were found."""
        return self._description.cov_type

    def _require_draws(self) -> None:
        if self.cov_type == "none":
            raise ValueError('Tests need standard errors. Fit again without cov_type="none".')

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        raise NotImplementedError

    def _not_normal(self) -> list[str]:
        """The coefficients whose intervals follow their draws at some level."""
        names = np.array(self._description.design.names)
        follows = np.zeros(len(names), bool)
        for fit in self._fits:
            if fit.draws is not None and fit.way == "whole":
                draws = fit.draws.params
                spread = Spread(
                    fit.estimate.params + fit.blank(), standard_error(draws), draws=draws
                )
                follows |= spread.follows_draws
        return names[follows].tolist()

    def summary(self, alpha: float = 0.05) -> Summary:
        """Tables of the fit, its coefficients and its curves, with any warnings as notes.

        Print it, show it in a notebook, or use `as_html`, `as_latex` or `as_csv`.
        """
        return regression_summary(
            self._description, self._fits, self.tidy(alpha), alpha, self._not_normal()
        )

    def time_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """For a logged response, the factor by which each term multiplies the quantile of time.

        The intercept's row is the quantile itself where every other term is zero. After
        ``np.log(t + c)``, all of this is about t + c.
        """
        return ratios_table(self._description, self.tidy(fraction("alpha", alpha)))

    def _predictors(
        self, data: Data, which: Which | None, extrapolate: bool
    ) -> tuple[list[Predictor], Bools, Bools, ResponseScale, pd.Index]:
        """A predictor per level; the complete rows; which of those to blank; scale; index."""
        (values, complete, past_knots), frame = self._evaluated(data)
        scale = ResponseScale.of(
            self._description, which, frame, self._rows if data is None else None
        )
        n = int(complete.sum())
        predictors = [Predictor.of(self._description, fit, values, n) for fit in self._fits if n]
        blank = np.zeros(n, bool)
        if n and not extrapolate:
            blank = outside_rows(self._description, self._fits[0], predictors[0], past_knots)
        return predictors, complete, blank, scale, frame.index

    def _predict(
        self, data: Data, which: Which | None, extrapolate: bool, conditional_after: PerRow
    ) -> tuple[Floats, pd.Index]:
        """(rows, levels)"""
        if conditional_after is not None:
            return self._remaining(data, which, extrapolate, conditional_after)
        predictors, complete, blank, scale, index = self._predictors(data, which, extrapolate)
        fits = np.empty((len(blank), len(self._fits)))
        for at, predictor in enumerate(predictors):
            latent = predictor.latent(self._fits[at], scale.of_rows(complete).limits)
            fits[:, at] = np.where(blank, np.nan, latent)
        return scale(spread_out(fits, complete)), index

    def _fitted_rows(self, fit: LevelFit) -> FittedRows:
        frame = None if self._model is None else self._model._frame
        return FittedRows(self._description, self._rows, fit.rows, frame)

    @property
    def censoring_model(self) -> CensoringResults | None:
        """The fitted censoring model, with its coefficients and curves. None if there is none.

        It is also None in a result that was saved before this attribute existed.
        """
        for fit in sorted(self._fits, key=lambda fit: fit.rows is not None):
            if fit.censoring_fit is not None:
                rows = None if self._record.rows is None else self._fitted_rows(fit)
                return CensoringResults(fit.censoring_fit, rows)
        return None

    @property
    def first_stage(self) -> pd.DataFrame | None:
        """A row per endogenous regressor: `instruments`, `f_statistic` and `partial_r2`; or None.

        F is the smaller of the classical one and that robust to unequal variances, or to the
        fit's clusters or blocks. With several regressors it is
        Sanderson and Windmeijer's, given the others.
        """
        stages = self._description.first_stages
        return pd.DataFrame(stages).set_index("name").rename_axis(None) if stages else None

    def _calibration(self, fit: LevelFit, by: PerRow, alpha: float) -> dict[float, pd.DataFrame]:
        rows, shifts = self._fitted_rows(fit), fit.estimate.level_shifts
        predictor = Predictor.of(self._description, fit, self._rows.values, self.nobs)
        fitted = predictor(fit.estimate)[rows.selection]
        if len(fit.levels) == 1:
            shifts = np.zeros(1)
        elif not shifts.size:
            # A composite's curve is the levels' mean. Each lies a quantile of the residuals off it.
            known = ~np.isnan(fitted)
            residuals = rows.spells.less(rows.sign * fitted).take(known)
            curve = marginal_curve(residuals, rows.weights[known], of_events=True)
            ends = [curve.first_below(1 - q if rows.sign > 0 else q)[0] for q in fit.levels]
            shifts = rows.sign * np.where(np.isinf(ends), np.nan, ends)
        pairs = zip(fit.levels, shifts, strict=True)
        return {q: calibration_table(rows, fitted + shift, q, by, alpha) for q, shift in pairs}

    def _calibrations(self, by: PerRow, alpha: float) -> dict[float, pd.DataFrame]:
        alpha, fits = fraction("alpha", alpha), [fit for fit in self._fits if fit.identified]
        if not fits:
            raise NotIdentifiedError(" ".join(self._fits[0].notes))
        return {q: own for fit in fits for q, own in self._calibration(fit, by, alpha).items()}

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
            Columns of the data, in the formula or not, or one value per row. A number with
            many values is cut into thirds. By default all rows, each factor's levels, and
            thirds of each numeric covariate and of the fit.
        alpha : float

        Returns
        -------
        DataFrame with a row per group; with several levels, per level and group.

        Examples
        --------
        >>> import cqreg
        >>> model = cqreg.crq("Surv(time, event) ~ age", cqreg.datasets.load("lung"))
        >>> model.fit(cov_type="none").calibration("sex").share.round(2).to_dict()
        {'sex = female': 0.36, 'sex = male': 0.58}
        """
        tables = self._calibrations(by, alpha)
        return (
            pd.concat(tables, names=["level"]) if self._by_levels else next(iter(tables.values()))
        )

    def plot_calibration(
        self, by: PerRow = None, *, alpha: float = 0.05, ax: Canvas = None
    ) -> Panels:
        """Draw each group's `calibration` beside the level, with a panel per level."""
        return diagnostics.calibration(self._calibrations(by, alpha), alpha, ax)

    def __repr__(self) -> str:
        description = self._description
        exact = description.counts.get("Exact")
        inexact = self.n_censored if exact is None else self.nobs - exact
        levels = levels_text([level for fit in self._fits for level in fit.levels])
        return (
            f"<{type(self).__name__}: {description.formula or description.response.label}; "
            f"{self.method}, q = {levels}; {self.nobs} rows, {inexact} censored>"
        )
