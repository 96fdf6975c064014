"""Tests in statsmodels' result classes, which say what distribution gave their p-values.

Importing those classes takes about a second, so this module is imported at the first test.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults
from statsmodels.stats.multitest import multipletests

from cqreg.core.options import fraction
from cqreg.core.types import Floats
from cqreg.inference.wald import Wald
from cqreg.quantities.quantity import Quantity
from cqreg.results.coefficients.restrictions import Pairs
from cqreg.results.coefficients.wald import law_of, warn_if_degenerate


class TTest(ContrastResults):
    """Each of some values against its `null`."""

    def __init__(self, quantity: Quantity, null: Floats | float = 0.0) -> None:
        t = quantity.statistics(null)
        statistic = {"statistic": t, "distribution": "norm"} if np.isinf(quantity.df) else {"t": t}
        super().__init__(
            effect=quantity.values, sd=quantity.errors, df_denom=quantity.df, **statistic
        )
        self.pvalue = np.squeeze(quantity.pvalues(null))
        self._quantity = quantity

    def conf_int(self, alpha: float = 0.05) -> Floats:
        return self._quantity.interval(fraction("alpha", alpha))

    def summary(
        self, xname: Sequence[str] | None = None, alpha: float = 0.05, title: str | None = None
    ) -> object:
        follows = self._quantity.follows_draws
        if title is None and follows.any():
            names = np.array(self.c_names if xname is None else xname)[follows]
            title = (
                f"Test for Constraints (the draws give P and the interval of {', '.join(names)})"
            )
        return super().summary(xname, alpha, title)


class WaldTest(ContrastResults):
    """As in statsmodels' Wald tests, `df_denom` is the count of restrictions, under any `law`."""

    def __init__(self, test: Wald) -> None:
        warn_if_degenerate(test)
        count = test.restrictions
        super().__init__(
            statistic=test.statistic, df_denom=count, distribution="chi2", dist_args=(count,)
        )
        self.pvalue = test.pvalue
        self.law = law_of(test)
        self._is_chi2 = test.is_chi2

    def summary(self, *args: object, **keywords: object) -> object:
        if self._is_chi2:
            return super().summary(*args, **keywords)
        return f"<Wald test: statistic={self.statistic}, p-value={self.pvalue}, from {self.law}>"


class WaldTable(WaldTestResults):
    """Several Wald tests, with a row of `table` for each."""

    def __init__(self, tests: Sequence[Wald], index: pd.Index) -> None:
        for test in tests:
            warn_if_degenerate(test)
        rows = [(test.statistic, test.pvalue, test.restrictions) for test in tests]
        table = pd.DataFrame(rows, index, ["statistic", "pvalue", "df_constraint"])
        super().__init__(None, "chi2", None, table=table)
        self._tests = tests

    def __str__(self) -> str:
        if all(test.is_chi2 for test in self._tests):
            return str(super().__str__())
        table = self.table.set_axis(["Wald", "p-value", "df constraint"], axis=1)
        return str(table.assign(**{"from": list(map(law_of, self._tests))}).to_string())


def pairwise_tests(
    pairs: Pairs, differences: Quantity, methods: str | Sequence[str], alpha: float
) -> MultiCompResult:
    test = TTest(differences)
    frame = test.summary_frame(xname=pairs.names, alpha=alpha)
    for method in [methods] if isinstance(methods, str) else methods:
        adjusted = np.array(test.pvalue, ndmin=1)
        reject = np.zeros(len(adjusted), bool)
        if (known := ~np.isnan(adjusted)).any():
            reject[known], adjusted[known] = multipletests(adjusted[known], alpha, method)[:2]
        frame[f"pvalue-{method}"] = adjusted
        frame[f"reject-{method}"] = reject
    return MultiCompResult(
        result_frame=frame,
        contrasts=pairs.rows,
        term=pairs.term,
        contrast_labels=pairs.names,
        term_encoding_matrix=pairs.coding,
    )
