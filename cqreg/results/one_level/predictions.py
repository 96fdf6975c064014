"""A one-level result's fitted quantiles, and their loss."""

from __future__ import annotations

import numpy as np
import pandas as pd

from cqreg.censoring.base import CensoringModel
from cqreg.core.types import Data, PerRow, Which
from cqreg.results.checks.loss import explained_shares, prediction_losses
from cqreg.results.one_level.base import OneLevel
from cqreg.results.predictions.new_rows import PredictedRows
from cqreg.results.predictions.tables import Prediction


class PredictionMethods(OneLevel):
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
