"""Horowitz's bootstrap-t, in which each replicate is studentised by its own sandwich.

It serves `studentized_test`, and all tables of a smoothed fit that format version 1 saved.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cqreg.core.types import Bools, Floats
from cqreg.fitting.records import LevelFit
from cqreg.inference.draws import ratio, resampled_pvalue
from cqreg.inference.wald import Wald
from cqreg.quantities.coefficients import Coefficients
from cqreg.quantities.quantity import Quantity


def has_sandwiches(fit: LevelFit) -> bool:
    return fit.draws is not None and bool(fit.estimate.sandwich.size)


@dataclass(frozen=True, kw_only=True)
class _Studentised(Quantity):
    """The combinations `rows` of some coefficients."""

    rows: Floats
    #: The coefficients' covariance, and each replicate's own.
    sandwich: Floats
    sandwiches: Floats

    @property
    def follows_draws(self) -> Bools:
        return ~np.isnan(self.values)

    @cached_property
    def _absolute_t(self) -> Floats:
        variances = np.einsum("ij,bjk,ik->bi", self.rows, self.sandwiches, self.rows)
        return np.abs(ratio(self.draws - self.values, np.sqrt(variances)))

    def critical(self, alpha: float) -> Floats:
        known = ~np.isnan(self.values)
        return np.nanquantile(np.where(known, self._absolute_t, 0.0), 1 - alpha, axis=0)

    def pvalues(self, null: Floats | float = 0.0) -> Floats:
        pairs = zip(np.abs(self.statistics(null)), self._absolute_t.T, strict=True)
        return np.array([resampled_pvalue(*pair) for pair in pairs])

    def wald(self, null: Floats | float = 0.0) -> Wald:
        variance = self.rows @ self.sandwich @ self.rows.T + 0 * self.values
        test = Wald.of(self.values - null, variance, np.inf)
        variances = self.rows @ self.sandwiches @ self.rows.T
        scale = np.sqrt(np.einsum("bii->bi", variances))
        moves = (self.draws - self.values) / scale
        inverse = np.linalg.pinv(variances / (scale[:, None] * scale[:, :, None]), hermitian=True)
        drawn = np.einsum("bi,bij,bj->b", moves, inverse, moves)
        return test._replace(pvalue=resampled_pvalue(test.statistic, drawn), follows_draws=True)


class StudentisedCoefficients(Coefficients):
    """Of a fit that `has_sandwiches`."""

    @cached_property
    def _covariance(self) -> Floats:
        return self.fit.estimate.sandwich.reshape(len(self.fit.estimate.params), -1)

    def combinations(self, rows: Floats, with_draws: bool = True) -> Quantity:
        """They always have their draws, from which their intervals come."""
        plain = super().combinations(rows)
        assert self.fit.draws is not None
        sandwiches = self.fit.draws.sandwich.reshape(-1, *self._covariance.shape)
        succeeded = ~np.isnan(sandwiches[:, 0, 0])
        return _Studentised(
            plain.values,
            plain.draws[succeeded],
            may_follow_draws=False,
            given_errors=plain.errors,
            rows=rows,
            sandwich=self._covariance,
            sandwiches=sandwiches[succeeded],
        )

    @cached_property
    def quantity(self) -> Quantity:
        return self.combinations(np.eye(len(self._covariance)))
