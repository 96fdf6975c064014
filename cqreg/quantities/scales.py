"""From the scale of the fit to that of an answer: through known limits, and out of a logarithm."""

from dataclasses import dataclass, replace

import numpy as np

from cqreg.core.sample import INVERSES
from cqreg.core.types import Bools, Floats, Ints


@dataclass(frozen=True)
class ResponseScale:
    """A monotone map from the fitted quantile to the scale that was asked for."""

    limits: Floats | None = None
    logarithm: str | None = None
    #: What was added to the time before its logarithm was taken.
    shift: float = 0.0

    @property
    def gives_ratios(self) -> bool:
        """Whether it turns a difference into a ratio."""
        return self.logarithm not in (None, "log1p")

    @property
    def of_effects(self) -> "ResponseScale":
        """After log(t + c), an effect is a ratio of t + c; and after log1p(t), of t + 1."""
        return replace(
            self, logarithm="log" if self.logarithm == "log1p" else self.logarithm, shift=0.0
        )

    @property
    def added(self) -> float:
        """That c, in which log1p's own 1 counts."""
        return self.shift + (self.logarithm == "log1p")

    def of_rows(self, rows: Bools | Ints) -> "ResponseScale":
        return self if self.limits is None else replace(self, limits=self.limits[:, rows])

    def inverse(self, times: Floats) -> Floats:
        if self.logarithm is None:
            return times
        least = -1.0 if self.logarithm == "log1p" else 0.0
        with np.errstate(divide="ignore"):
            return getattr(np, self.logarithm)(np.maximum(times + self.shift, least))

    def __call__(self, values: Floats) -> Floats:
        if self.limits is not None:
            values = np.clip(values.T, self.limits[0], self.limits[1]).T
        return INVERSES[self.logarithm](values) - self.shift if self.logarithm else values

    def slope(self, values: Floats) -> Floats:
        """NaN beyond a limit."""
        if self.limits is not None:
            values = np.where(np.clip(values, *self.limits) == values, values, np.nan)
        if self.logarithm is None:
            return 0 * values + 1
        base = {"log10": 10.0, "log2": 2.0}.get(self.logarithm, np.e)
        return np.log(base) * base**values
