"""The fitted quantile at any rows, as a linear function of an estimate."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from cqreg.core.design_rows import DesignRows
from cqreg.core.estimates import Estimate
from cqreg.core.scales import outside
from cqreg.core.types import Bools, Floats
from cqreg.fitting.records import LevelFit
from cqreg.inference.draws import standard_error, winsorised

#: Draws times rows that are held in memory at one time.
_CHUNK_VALUES = 2_000_000
#: A multiplier this small beside the terms that it sums is a zero that was rounded.
_CANCELLED = 1e-9
#: A fit this near a limit, relative to its size, lies at the limit.
AT_LIMIT = 1e-7


@dataclass(frozen=True)
class Predictor:
    """The fit at some complete rows, as a linear function of an estimate or of its draws."""

    linear: Floats
    #: For each block: interpolation (rows, nodes), multipliers, and distances beyond the range.
    blocks: list[tuple[sparse.csr_array, Floats, Floats]]
    #: NaN for the rows whose linear part is not determined, and 0 for the others.
    nan_if_not_estimable: Floats
    #: (fitted curves, rows) for each block: whether the row lies outside that curve's own rows.
    outside: list[Bools]

    @classmethod
    def of(cls, fit: LevelFit, rows: DesignRows) -> "Predictor":
        blocks: list[tuple[sparse.csr_array, Floats, Floats]] = []
        beyond = []
        for (x, named), info in zip(rows.curves, fit.blocks, strict=True):
            by = info.mixing @ named
            by[np.abs(by) <= _CANCELLED * (np.abs(info.mixing) @ np.abs(named))] = 0.0
            scaled = info.scaled(x)
            blocks.append((info.lattice.interpolation(scaled), by, info.lattice.beyond(scaled)))
            each = zip(np.eye(len(by), dtype=bool), by, strict=True)
            beyond.append(
                np.array([outside(x, info.range_of(curve)) & (m != 0) for curve, m in each])
            )
        return cls(rows.linear, blocks, fit.nan_if_not_estimable(rows.linear.T), beyond)

    def __call__(
        self, estimate: Estimate, debiased: bool = False, rows: slice = slice(None)
    ) -> Floats:
        """Rows are on the last axis. Beyond its range a curve goes on along its last slope."""
        total = (estimate.debiased_params if debiased else estimate.params) @ self.linear[:, rows]
        total = total + self.nan_if_not_estimable[rows]
        for (matrix, by, beyond), block in zip(self.blocks, estimate.curves, strict=True):
            near = matrix[rows]
            for j, multiplier in enumerate(by[:, rows]):
                curve = (near @ (block.debiased if debiased else block.value)[..., j].T).T
                for axis in np.flatnonzero(beyond[:, rows].any(axis=1)):
                    rise = (near @ block.slope[..., j, axis].T).T * beyond[axis, rows]
                    curve = curve + np.where(beyond[axis, rows] == 0, 0.0, rise)
                total = total + np.where(multiplier == 0, 0.0, curve * multiplier)
        return total

    def latent(self, fit: LevelFit, limits: Floats | None) -> Floats:
        """The fit; but infinite where all that is known is that it lies beyond one of `limits`."""
        values = self(fit.estimate)
        if limits is None or fit.unrestricted is None or not np.isnan(values).any():
            return values
        # With curves, that estimate too is without any rows that were set aside.
        predictor = (
            self if self.blocks else replace(self, nan_if_not_estimable=np.zeros(len(values)))
        )
        rounding = AT_LIMIT * np.abs(fit.unrestricted.params) @ np.abs(self.linear)
        return beyond_limits(values, predictor(fit.unrestricted), limits, rounding)

    def standard_errors(self, draws: Estimate, debiased: bool, tame: bool = False) -> Floats:
        step = max(1, _CHUNK_VALUES // len(draws.params))
        chunks = [slice(at, at + step) for at in range(0, self.linear.shape[1], step)]
        drawn = (self(draws, debiased, rows) for rows in chunks)
        return np.concatenate(
            [standard_error(winsorised(chunk) if tame else chunk) for chunk in drawn]
        )

    def small_sample_correction(self, fit: LevelFit, alpha: float | None) -> Floats:
        """Each row's factor for few clusters: the largest among the curves that it uses."""
        largest = np.ones(self.linear.shape[1])
        for (matrix, by, _), info in zip(self.blocks, fit.blocks, strict=True):
            if (small_sample_correction := info.correction_at(alpha)) is not None:
                factors = np.where(by.T == 0, 1.0, matrix @ small_sample_correction)
                largest = np.maximum(largest, factors.max(axis=1))
        return largest


def beyond_limits(
    values: Floats, unrestricted: Floats, limits: Floats, rounding: Floats | float
) -> Floats:
    """Fill in minus or plus infinity where an unknown value lies at the lower or upper limit."""
    sides = [unrestricted <= limits[0] + rounding, unrestricted >= limits[1] - rounding]
    return np.where(np.isnan(values), np.select(sides, [-np.inf, np.inf], np.nan), values)
