"""A one-level result's coefficients, with their errors and intervals."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from cqreg.core.options import choice, fraction
from cqreg.core.types import Floats
from cqreg.results.coefficients.tables import tidy_table
from cqreg.results.one_level.base import OneLevel


class CoefficientMethods(OneLevel):
    def _series(self, values: Floats) -> pd.Series:
        return pd.Series(values, index=self._description.design.names, copy=True)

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

        A replicate that ran past follow-up has an imputed value beyond all others.
        """
        if self._fit.draws is None or not self._description.n_boot:
            return None
        draws = self._fit.draws.params + self._fit.nan_if_not_estimable()
        return pd.DataFrame(draws, columns=self._description.design.names)

    @property
    def path(self) -> pd.DataFrame | None:
        """Under "portnoy" and "peng-huang", the coefficients at each level of the path."""
        return self._path_frame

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
            For non-detects, they are open on a side that the data do not bound.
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
            ends = replace(quantity, may_follow_draws=False, may_be_open=False).interval(alpha)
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
