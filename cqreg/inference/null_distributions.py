"""The distributions of linear combinations of the coefficients, and of Wald statistics on them."""

from dataclasses import dataclass

import numpy as np

from cqreg.core.distributions import chi2_pvalue, student_critical
from cqreg.core.types import Floats
from cqreg.inference.draws import ratio, resampled_pvalue
from cqreg.inference.shapes import hotelling_pvalue
from cqreg.inference.spread import Spread


def wald_pvalue(statistic: float, restrictions: int, df: float) -> float:
    """Chi-squared; or Hotelling's, if the covariance has only `df` degrees of freedom."""
    if np.isinf(df):
        return float(chi2_pvalue(statistic, restrictions))
    return hotelling_pvalue(statistic, restrictions, df + 1)


@dataclass(frozen=True)
class NullDistribution:
    """Student's distribution with `df` degrees of freedom, or else that of the draws."""

    df: float = np.inf
    #: (replicates, coefficients), if intervals may follow them.
    draws: Floats | None = None

    def spread(self, rows: Floats, effects: Floats, errors: Floats) -> Spread:
        """Of the combinations `rows` of the coefficients."""
        draws = None if self.draws is None else self.draws @ rows.T
        return Spread(effects, errors, self.df, draws)

    def critical(self, rows: Floats, alpha: float) -> Floats:
        return np.full(len(rows), student_critical(alpha, self.df))

    def wald_pvalue(self, rows: Floats, statistic: float) -> float:
        return wald_pvalue(statistic, len(rows), self.df)


#: The name under which earlier releases pickled it inside a test's result.
NormalDistribution = NullDistribution


@dataclass(frozen=True)
class _StudentisedSpread(Spread):
    """Its `draws` are absolute t statistics."""

    def interval(self, alpha: float) -> Floats:
        assert self.draws is not None
        margins = np.nanquantile(self.draws, 1 - alpha, axis=0) * self.errors
        return self.estimates[:, None] + np.outer(margins, [-1, 1])

    def pvalues(self, null: Floats | float = 0.0) -> Floats:
        assert self.draws is not None
        pairs = zip(np.abs(ratio(self.estimates - null, self.errors)), self.draws.T, strict=True)
        return np.array([resampled_pvalue(*pair) for pair in pairs])


@dataclass(frozen=True)
class StudentisedDistribution:
    """The draws of statistics that each replicate studentises with its own sandwich."""

    #: (replicates, p) and (replicates, p, p), without the failed ones.
    errors: Floats
    covariances: Floats

    def _t(self, rows: Floats) -> Floats:
        variance = np.einsum("ij,bjk,ik->bi", rows, self.covariances, rows)
        return np.abs(ratio(self.errors @ rows.T, np.sqrt(variance)))

    def critical(self, rows: Floats, alpha: float) -> Floats:
        return np.nanquantile(self._t(rows), 1 - alpha, axis=0)

    def spread(self, rows: Floats, effects: Floats, errors: Floats) -> Spread:
        return _StudentisedSpread(effects, errors, draws=self._t(rows))

    def wald_pvalue(self, rows: Floats, statistic: float) -> float:
        variances = rows @ self.covariances @ rows.T
        scale = np.sqrt(np.einsum("bii->bi", variances))
        effects = self.errors @ rows.T / scale
        inverse = np.linalg.pinv(variances / (scale[:, None] * scale[:, :, None]), hermitian=True)
        return resampled_pvalue(statistic, np.einsum("bi,bij,bj->b", effects, inverse, effects))
