"""The scale on which a covariate is smoothed: its own, or a logarithm that evens out its skew."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cqreg.core.types import Bools, Floats

#: A covariate is skewed if one half of its central 90% is this many times as long as the other.
_SKEWED = 1.6
#: The ends of that central 90%, and the median.
_SKEW_LEVELS = (0.05, 0.5, 0.95)
#: A point this share of a range beyond its end is outside by rounding only.
_ROUNDING = 1e-9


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
        low = x.min()
        high = x.max()
        (first, median, last) = np.quantile(x, _SKEW_LEVELS)
        if kind == "log" and low > 0:
            return cls(0.0, median, low, high)
        if kind == "log" or last - median > _SKEWED * (median - first):
            return cls(low - _shift(x - low), median, low, high)
        if median - first > _SKEWED * (last - median):
            return cls(high + _shift(high - x), median, low, high)
        return cls()

    @property
    def name(self) -> str:
        if self.pole is None:
            return "linear"
        return "log" if self.pole < self.low else "reversed log"

    def slope(self, x: Floats) -> Floats:
        """The derivative of the transformation at x."""
        if self.pole is None:
            return np.ones(np.shape(x))
        return (self.centre - self.pole) / (np.clip(x, self.low, self.high) - self.pole)

    def forward(self, x: Floats) -> Floats:
        if self.pole is None:
            return x
        slope = self.slope(x)
        inside = np.clip(x, self.low, self.high)
        return self.centre - (self.centre - self.pole) * np.log(slope) + slope * (x - inside)

    def inverse(self, t: Floats) -> Floats:
        if self.pole is None:
            return t
        unit = self.centre - self.pole
        ends = self.forward(np.array([self.low, self.high]))
        inside = np.clip(t, *ends)
        x = np.clip(self.pole + unit * np.exp((inside - self.centre) / unit), self.low, self.high)
        return x + (t - inside) / self.slope(x)


def _shift(x: Floats) -> float:
    """For x from 0: the c that puts the median of log(x + c) midway between its 5% and 95% points.

    It is never so small that the lowest few rows, or a heap at 0, drift far from the rest.
    """
    first, median, last = np.quantile(x, _SKEW_LEVELS)
    excess = first + last - 2 * median
    balanced = (median**2 - first * last) / excess if excess > 0 else last
    return float(max(balanced, np.quantile(x[x > 0], _SKEW_LEVELS[0])))


def forward(scales: Sequence[Scale], x: Floats) -> Floats:
    """Transform each axis of x (axes, points) to its scale. No scales means linear ones."""
    if not scales:
        return x
    return np.array([scale.forward(axis) for scale, axis in zip(scales, x, strict=True)])


def inverse(scales: Sequence[Scale], t: Floats) -> Floats:
    """Undo `forward`."""
    if not scales:
        return t
    return np.array([scale.inverse(axis) for scale, axis in zip(scales, t, strict=True)])


class AutoBandwidth(float):
    """A bandwidth that "auto" chose. Passed back to `fit`, it gives the same kind of curve."""


def outside(x: Floats, bounds: Floats) -> Bools:
    """Which points (axes, points) lie outside a box (2, axes) by more than rounding."""
    low, high = bounds[:, :, None]
    slack = _ROUNDING * np.abs(high - low)
    return np.asarray(((x < low - slack) | (x > high + slack)).any(axis=0))
