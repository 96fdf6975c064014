"""The null laws of t and Wald statistics for linear restrictions on the coefficients."""

from dataclasses import dataclass

import numpy as np

from cqreg.core.laws import chi2_pvalue, normal_critical, normal_pvalue
from cqreg.core.types import Floats
from cqreg.inference.draws import ratio, resampled_pvalue


class NormalLaw:
    def critical(self, rows: Floats, alpha: float) -> Floats:
        return np.full(len(rows), normal_critical(alpha))

    def t_pvalues(self, rows: Floats, t: Floats) -> Floats:
        return normal_pvalue(t)

    def wald_pvalue(self, rows: Floats, statistic: float) -> float:
        return float(chi2_pvalue(statistic, len(rows)))


@dataclass(frozen=True)
class StudentisedLaw:
    """The bootstrap law of statistics that each replicate studentises with its own sandwich."""

    #: (replicates, p) and (replicates, p, p), without the failed ones.
    errors: Floats
    covariances: Floats

    def _t(self, rows: Floats) -> Floats:
        variance = np.einsum("ij,bjk,ik->bi", rows, self.covariances, rows)
        return np.abs(ratio(self.errors @ rows.T, np.sqrt(variance)))

    def critical(self, rows: Floats, alpha: float) -> Floats:
        return np.nanquantile(self._t(rows), 1 - alpha, axis=0)

    def t_pvalues(self, rows: Floats, t: Floats) -> Floats:
        pairs = zip(np.abs(t), self._t(rows).T, strict=True)
        return np.array([resampled_pvalue(*pair) for pair in pairs])

    def wald_pvalue(self, rows: Floats, statistic: float) -> float:
        variances = rows @ self.covariances @ rows.T
        scale = np.sqrt(np.einsum("bii->bi", variances))
        effects = self.errors @ rows.T / scale
        inverse = np.linalg.pinv(variances / (scale[:, None] * scale[:, :, None]), hermitian=True)
        return resampled_pvalue(statistic, np.einsum("bi,bij,bj->b", effects, inverse, effects))
