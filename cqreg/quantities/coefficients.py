"""One level's linear coefficients, and their linear combinations."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cqreg.core.linalg import orthonormal_basis
from cqreg.core.rounding import ROUNDING
from cqreg.core.types import Floats
from cqreg.fitting.records import LevelFit
from cqreg.inference.draws import covariance
from cqreg.inference.wald import Wald
from cqreg.quantities.quantity import Quantity


@dataclass(frozen=True)
class Coefficients:
    """A combination can be estimable where its coefficients are not, so it is blanked last."""

    fit: LevelFit
    df: float
    may_be_open: bool = False

    @cached_property
    def _draws(self) -> Floats:
        if self.fit.draws is None or self.fit.curves_only:
            return np.empty((0, len(self.fit.estimate.params)))
        return self.fit.draws.params

    @cached_property
    def _covariance(self) -> Floats:
        return covariance(self._draws - self.fit.estimate.params)

    def covariance(self) -> Floats:
        blanks = self.fit.nan_if_not_estimable()
        return self._covariance + blanks + blanks[:, None]

    @cached_property
    def quantity(self) -> Quantity:
        """The coefficients themselves."""
        blanks = self.fit.nan_if_not_estimable()
        return Quantity(
            self.fit.estimate.params + blanks,
            self._draws + blanks,
            self.df,
            may_follow_draws=self.fit.way == "whole",
            given_errors=np.sqrt(np.diag(self._covariance)) + blanks,
            unbounded=self._unbounded(np.eye(len(blanks))),
            may_be_open=self.may_be_open,
        )

    def _unbounded(self, rows: Floats) -> Floats | float:
        """(replicates, combinations): which way each moves where a replicate ran out of sight."""
        if self.fit.draws is None or not np.nan_to_num(self.fit.draws.unbounded_direction).any():
            return 0.0
        rays = np.nan_to_num(self.fit.draws.unbounded_direction)
        moves = rays @ rows.T
        return np.where(np.abs(moves) > ROUNDING * np.abs(rays) @ np.abs(rows.T), moves, 0.0)

    def combinations(self, rows: Floats, with_draws: bool = True) -> Quantity:
        """`rows` is (combinations, coefficients). Without draws they get Student's intervals."""
        params = self.fit.estimate.params
        blanks = self.fit.nan_if_not_estimable(rows)
        values = rows @ params + blanks
        variances = ((rows @ self._covariance) * rows).sum(axis=1)
        # Draws that equal the estimate must give exactly the value, which two products would not.
        moves = (self._draws if with_draws else self._draws[:0]) - params
        return Quantity(
            values,
            values + moves @ rows.T,
            self.df,
            may_follow_draws=self.fit.way == "whole",
            given_errors=np.sqrt(np.maximum(variances, 0)) + blanks,
            unbounded=self._unbounded(rows) if self.may_be_open else 0.0,
            may_be_open=self.may_be_open,
        )

    def wald(self, rows: Floats, constants: Floats | float = 0.0) -> Wald:
        """The joint test of `rows @ params = constants`, less any rows that the others imply."""
        constants = np.broadcast_to(constants, len(rows))
        padded = np.pad(rows, ((0, 0), (0, 1)))
        kept = orthonormal_basis(padded, np.ones(padded.shape[1])).kept
        rank = max(kept.sum(), np.linalg.matrix_rank(rows))
        if np.linalg.matrix_rank(np.column_stack([rows, constants])) > rank:
            raise ValueError("The restrictions contradict each other. Leave one out.")
        return self.combinations(rows[kept]).wald(constants[kept])
