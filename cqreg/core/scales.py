"""The scale on which a covariate is smoothed: its own, or a logarithm that evens out its skew."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cqreg.core.types import Bools, Floats

#: A covariate is skewed if one half of its central 90% is this many times as long as the other.
_SKEWED = 1.6


@dataclass(frozen=True)
class Scale:
    """log |x - pole|, stretched to have x's own units at `centre`. Without a pole it is x.

    Outside the data, from `low` to `high`, it goes on in a straight line.
    """

    pole: float | None = None
    centre: float = 0.0
    low: float = -np.inf
    high: float = np.inf

    @classmethod
    def of(cls, x: Floats, kind: str) -> "Scale":
        """`kind` is "linear", "log", or "auto" for a logarithm where x is skewed."""
        if kind == "linear":
            return cls()
        low, high, (first, median, last) = x.min(), x.max(), np.quantile(x, [0.05, 0.5, 0.95])
        if kind == "log" and low > 0:
            return cls(0.0, median, low, high)
        if kind == "log" or last - median > _SKEWED * (median - first):
            return cls(low - _shift(x - low), median, low, high)
        if median - first > _SKEWED * (last - median):
            return cls(high + _shift(high - x), median, low, high)
        return cls()

    @property
    def name(self) -> str:
        return "linear" if self.pole is None else "log" if self.pole < self.low else "reversed log"

    def slope(self, x: Floats) -> Floats:
        if self.pole is None:
            return np.ones(np.shape(x))
        return (self.centre - self.pole) / (np.clip(x, self.low, self.high) - self.pole)

    def forward(self, x: Floats) -> Floats:
        if self.pole is None:
            return x
        slope, inside = self.slope(x), np.clip(x, self.low, self.high)
        return self.centre - (self.centre - self.pole) * np.log(slope) + slope * (x - inside)

    def inverse(self, t: Floats) -> Floats:
        if self.pole is None:
            return t
        unit, ends = self.centre - self.pole, self.forward(np.array([self.low, self.high]))
        inside = np.clip(t, *ends)
        x = np.clip(self.pole + unit * np.exp((inside - self.centre) / unit), self.low, self.high)
        return x + (t - inside) / self.slope(x)


def _shift(x: Floats) -> float:
    """For x from 0: the c that puts the median of log(x + c) midway between its 5% and 95% points.

    It is never so small that the lowest few rows, or a heap at 0, drift far from the rest.
    """
    first, median, last = np.quantile(x, [0.05, 0.5, 0.95])
    excess = first + last - 2 * median
    balanced = (median**2 - first * last) / excess if excess > 0 else last
    return float(max(balanced, np.quantile(x[x > 0], 0.05)))


def forward(scales: Sequence[Scale], x: Floats) -> Floats:
    """Of (axes, points). No scales means linear ones."""
    return np.array([s.forward(own) for s, own in zip(scales, x, strict=True)]) if scales else x


def inverse(scales: Sequence[Scale], t: Floats) -> Floats:
    return np.array([s.inverse(own) for s, own in zip(scales, t, strict=True)]) if scales else t


class AutoBandwidth(float):
    """A bandwidth that "auto" chose. Passed back to `fit`, it gives the same kind of curve."""


def outside(x: Floats, bounds: Floats) -> Bools:
    """Which points (axes, points) lie outside a box (2, axes) by more than rounding."""
    low, high = bounds[:, :, None]
    slack = 1e-9 * np.abs(high - low)
    return np.asarray(((x < low - slack) | (x > high + slack)).any(axis=0))
