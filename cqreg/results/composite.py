"""The result of a composite fit."""

from collections.abc import Mapping

import pandas as pd

from cqreg.results.one_level.result import QuantileResults


class CompositeResults(QuantileResults):
    """A composite fit. Its intercept, curves and predictions are means over the levels.

    Examples
    --------
    >>> import cqreg
    >>> lung = cqreg.datasets.load("lung")
    >>> model = cqreg.CompositeQuantReg.from_formula("Surv(np.log(time), event) ~ sex", lung)
    >>> model.fit(q=3, cov_type="none").params.index.tolist()
    ['Intercept', 'sex[T.male]']
    """

    def _join_levels(self, tables: Mapping[float, pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(tables, names=["level"])

    @property
    def q(self) -> list[float]:  # type: ignore[override]
        """The levels."""
        return list(self._fit.levels)

    @property
    def level_shifts(self) -> pd.Series | None:
        """How far each level's own intercept lies from their mean. None if there are curves."""
        shifts = self._fit.estimate.level_shifts
        return pd.Series(shifts, pd.Index(self.q, name="level"), copy=True) if shifts.size else None
