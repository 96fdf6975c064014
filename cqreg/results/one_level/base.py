"""What every part of a one-level result reads."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from cqreg.fitting.records import LevelFit
from cqreg.quantities.coefficients import Coefficients
from cqreg.results.coefficients.tables import coefficients_of
from cqreg.results.regression import RegressionResults


class OneLevel(RegressionResults):
    """A result that holds one fit."""

    @property
    def _fit(self) -> LevelFit:
        return self._fits[0]

    @property
    def _coefficients(self) -> Coefficients:
        return coefficients_of(self._description, self._fit)

    def _join_levels(self, tables: Mapping[float, pd.DataFrame]) -> pd.DataFrame:
        return next(iter(tables.values()))
