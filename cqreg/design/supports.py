"""The stretch of its covariates on which a curve has enough rows to be fitted."""

from dataclasses import dataclass

import numpy as np

from cqreg.core.sample import Sample
from cqreg.core.types import Floats

#: The share of the rows that is trimmed at each end, so that thin tails cannot steer a curve.
_TAIL = 0.02
#: In trimmed supports: how far beyond one a curve is drawn, and rows take part in the fits.
_DRAWN = 0.25
_STEERING = 0.5
#: The extent is a divisor, so it is at least this share of the upper end, plus this much.
_LEAST_RELATIVE_EXTENT = 1e-12
_LEAST_EXTENT = 1e-150


@dataclass(frozen=True)
class TrimmedSupport:
    """A curve's range without its thin tails. Each array has a value per axis."""

    low: Floats
    high: Floats
    #: The range of the curve's own rows.
    least: Floats
    most: Floats
    #: The covariates of the events that steer it, for each group that needs events of its own.
    events: list[Floats]

    @classmethod
    def of(cls, x: Floats, events: list[Floats] | None = None) -> "TrimmedSupport":
        least = x.min(axis=1)
        most = x.max(axis=1)
        low, high = np.quantile(x, [_TAIL, 1 - _TAIL], axis=1)
        is_tied = high <= low
        low = np.where(is_tied, least, low)
        high = np.where(is_tied, most, high)
        support = cls(low, high, least, most, [])
        kept = [group[:, support.steers(group)] for group in events or []]
        return cls(low, high, least, most, [group for group in kept if group.size])

    @property
    def extent(self) -> Floats:
        return np.maximum(
            self.high - self.low, _LEAST_RELATIVE_EXTENT * np.abs(self.high) + _LEAST_EXTENT
        )

    def widened(self, share: float) -> Floats:
        """(2, axes): the support, longer by a `share` of itself at each end, within the rows."""
        margin = share * self.extent
        return np.array(
            [np.maximum(self.low - margin, self.least), np.minimum(self.high + margin, self.most)]
        )

    @property
    def drawn(self) -> Floats:
        return self.widened(_DRAWN)

    @property
    def steered(self) -> Floats:
        return self.widened(_STEERING)

    def steers(self, x: Floats) -> np.ndarray:
        """Whether each point is near enough to the support to take part in the fits."""
        low, high = self.steered[:, :, None]
        return np.asarray(((low <= x) & (x <= high)).all(axis=0))


def curve_supports(sample: Sample, block: int) -> list[TrimmedSupport]:
    """The trimmed support of each fitted curve. A curve without rows gets that of all rows."""
    smooth = sample.smooths[block]
    x = smooth.x[:, sample.distinct]
    supports = []
    for rows in smooth.columns[:, sample.distinct] != 0:
        is_group = rows.any() and smooth.to_groups is not None
        supports.append(TrimmedSupport.of(x[:, rows] if is_group else x))
    return supports
