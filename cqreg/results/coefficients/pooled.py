"""The labelled estimates that pooled coefficients and pooled margins share."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cqreg.core.options import fraction
from cqreg.quantities.pooling import missing_information, pooled
from cqreg.quantities.quantity import Quantity
from cqreg.results.coefficients.tables import coefficient_table
from cqreg.results.reports.table import Table


class PooledEstimates:
    """Estimates that are pooled over imputations, with their tests and intervals."""

    #: For results that were pickled before they had any.
    warnings: tuple[str, ...] = ()

    def __init__(
        self, imputations: Sequence[Quantity], index: pd.Index, complete_df: float
    ) -> None:
        quantity = pooled(imputations, complete_df)
        self._count = len(imputations)
        self.params = pd.Series(quantity.values, index)
        self.bse = pd.Series(quantity.errors, index)
        self.frac_miss_info = pd.Series(missing_information(imputations), index)
        self.df = pd.Series(quantity.df, index).where(self.frac_miss_info.notna())
        self.tvalues = pd.Series(quantity.statistics(), index)
        self.pvalues = pd.Series(quantity.pvalues(), index)

    @property
    def _quantity(self) -> Quantity:
        """From the attributes that the pickles of every release hold."""
        draws = np.empty((0, len(self.params)))
        errors = self.bse.to_numpy()
        return Quantity(self.params.to_numpy(), draws, self.df.to_numpy(), given_errors=errors)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Compute confidence intervals.

        Parameters
        ----------
        alpha : float
            One less their level.

        Returns
        -------
        DataFrame
            With the ends in the columns 0 and 1.
        """
        return pd.DataFrame(self._quantity.interval(fraction("alpha", alpha)), self.params.index)

    def _table(self, tidy: pd.DataFrame, alpha: float, value: str) -> Table:
        table = coefficient_table(tidy, alpha, self.params.index.nlevels > 1, value, "t")
        shares = (f"{share:.2f}" for share in self.frac_miss_info)
        rows = [[*row, share] for row, share in zip(table.rows, shares, strict=True)]
        return table._replace(rows=rows, header=[*(table.header or []), "FMI"])
