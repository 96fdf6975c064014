"""The fitted quantile at new rows, with its errors and intervals on the scale asked for."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cqreg.core.types import Bools, Floats
from cqreg.quantities.coefficients import Coefficients
from cqreg.quantities.curves.errors import smoothed_quantity
from cqreg.quantities.predictor import Predictor
from cqreg.quantities.quantity import Quantity
from cqreg.quantities.scales import ResponseScale

#: Draws times rows that are held in memory at one time.
_CHUNK_VALUES = 2_000_000


@dataclass(frozen=True)
class Predictions:
    """A quantile commutes with a monotone map, so an interval's ends go through the `scale`.

    That keeps them inside any known limits.
    """

    coefficients: Coefficients
    clusters: int
    predictor: Predictor
    scale: ResponseScale
    #: The rows that get NaN, since they lie outside the range of a curve.
    is_outside: Bools

    @cached_property
    def _latent(self) -> Floats:
        latent = self.predictor.latent(self.coefficients.fit, self.scale.limits)
        return np.where(self.is_outside, np.nan, latent)

    def _chunks(self) -> Iterator[Predictor]:
        draws = self.coefficients.fit.draws
        step = max(1, _CHUNK_VALUES // (1 if draws is None else len(draws.params)))
        for start in range(0, self.predictor.size, step):
            yield self.predictor.take(slice(start, start + step))

    @cached_property
    def _smoothed(self) -> list[Quantity]:
        fit = self.coefficients.fit
        return [
            smoothed_quantity(fit, chunk, self.coefficients.df, self.clusters).without_draws()
            for chunk in self._chunks()
        ]

    def _parts(self, with_draws: bool) -> Iterator[Quantity]:
        """On the scale of the fit, some rows at a time."""
        if self.predictor.blocks:
            return iter(self._smoothed)
        return (
            self.coefficients.combinations(chunk.linear.T, with_draws) for chunk in self._chunks()
        )

    def values(self) -> Floats:
        return self.scale(self._latent)

    def errors(self) -> Floats:
        errors = np.concatenate([part.errors for part in self._parts(with_draws=False)])
        return errors * self.scale.slope(self._latent)

    def interval(self, alpha: float) -> Floats:
        """(rows, 2)"""
        # Sorting every row's draws is slow, and needless where all coefficients are normal.
        with_draws = bool(self.coefficients.quantity.follows_draws.any())
        ends = np.concatenate([part.interval(alpha) for part in self._parts(with_draws)])
        return self.scale(np.where(self.is_outside[:, None], np.nan, ends))
