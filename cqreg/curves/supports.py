"""The stretch of its covariates on which a curve has enough rows to be fitted."""

from dataclasses import dataclass

import numpy as np

from cqreg.core.sample import Sample
from cqreg.core.types import Floats
from cqreg.curves.windows import LocalBlock, SortedRows

_TAIL = 0.02
#: In cores: how far beyond it a curve is drawn, and how far beyond it rows take part in the fits.
_DRAWN, _STEERING = 0.25, 0.5


@dataclass(frozen=True)
class TrimmedSupport:
    """Each array has a value per axis."""

    low: Floats
    high: Floats
    #: The range of the curve's own rows.
    least: Floats
    most: Floats
    #: The covariates of the events that steer it, for each group that needs events of its own.
    events: list[Floats]

    @classmethod
    def of(cls, x: Floats, events: list[Floats] | None = None) -> "TrimmedSupport":
        least, most, (low, high) = (
            x.min(axis=1),
            x.max(axis=1),
            np.quantile(x, [_TAIL, 1 - _TAIL], axis=1),
        )
        heaped = high <= low
        low, high = np.where(heaped, least, low), np.where(heaped, most, high)
        core = cls(low, high, least, most, [])
        kept = [own[:, core.steers(own)] for own in events or []]
        return cls(low, high, least, most, [own for own in kept if own.size])

    @property
    def extent(self) -> Floats:
        return np.maximum(self.high - self.low, 1e-12 * np.abs(self.high) + 1e-150)

    def widened(self, cores: float) -> Floats:
        """(2, axes), within the curve's own rows."""
        margin = cores * self.extent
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
        low, high = self.steered[:, :, None]
        return np.asarray(((low <= x) & (x <= high)).all(axis=0))

    def steering(self, data: SortedRows) -> SortedRows:
        kept = self.steers(data.x)
        if kept.all():
            return data
        x, by, floating = (np.compress(kept, a, axis=1) for a in (data.x, data.by, data.floating))
        return SortedRows(data.order[kept], x, by, floating, data.shape)


def curve_supports(sample: Sample, block: int) -> list[TrimmedSupport]:
    """One for each fitted curve. One without rows gets that of all rows."""
    smooth, distinct = sample.smooths[block], sample.distinct
    x, own = smooth.x[:, distinct], smooth.columns[:, distinct] != 0
    return [
        TrimmedSupport.of(x[:, rows] if rows.any() and smooth.to_groups is not None else x)
        for rows in own
    ]


def part_supports(sample: Sample, local: LocalBlock) -> list[TrimmedSupport]:
    """One for each set of curves that are fitted together."""
    distinct, found = np.zeros(len(sample), bool), []
    distinct[sample.distinct] = True
    for _, data in local.parts:
        x, groups = (
            data.x[:, distinct[data.order]],
            local.groups[data.order] * local.counted[data.order],
        )
        events = [data.x[:, groups == group] for group in np.unique(groups[groups > 0])]
        found.append(TrimmedSupport.of(x if x.size else local.x, events))
    return found
