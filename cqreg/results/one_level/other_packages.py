"""What statsmodels' tables and imputations, and maketables, look for in a result."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from cqreg.core.text import levels_text
from cqreg.core.types import Floats
from cqreg.results.one_level.coefficients import CoefficientMethods
from cqreg.results.one_level.predictions import PredictionMethods
from cqreg.results.regression import RegressionResults


class _Arrays(NamedTuple):
    params: Floats
    cov_params: Callable[[], Floats]


class ForOtherPackages(CoefficientMethods, PredictionMethods):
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
