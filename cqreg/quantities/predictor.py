"""The fitted quantile at any rows, as a linear function of an estimate."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from cqreg.core.design_rows import DesignRows
from cqreg.core.estimates import Estimate
from cqreg.core.rounding import ROUNDING
from cqreg.core.scales import outside
from cqreg.core.types import Bools, Floats
from cqreg.fitting.records import BlockFit, LevelFit

#: Which of an estimate's `Curves` is read.
Version = Literal["value", "debiased", "tested"]
#: A fit this near a limit, relative to its size, lies at the limit.
AT_LIMIT = 1e-7


class BlockRows(NamedTuple):
    """What one block of curves adds to some rows."""

    #: Its place among the fit's blocks.
    position: int
    info: BlockFit
    #: (rows, nodes)
    interpolation: sparse.csr_array
    #: (fitted curves, rows): each curve's multiplier.
    by: Floats
    #: (axes, rows): the distance beyond the lattice.
    beyond: Floats
    #: (fitted curves, rows): whether the row uses that curve outside the range of its own rows.
    outside: Bools

    @classmethod
    def of(cls, fit: LevelFit, position: int, x: Floats, named: Floats) -> "BlockRows":
        """`named` (named curves, rows) holds the multipliers of the curves in the formula."""
        info = fit.blocks[position]
        by = info.mixing @ named
        by[np.abs(by) <= ROUNDING * (np.abs(info.mixing) @ np.abs(named))] = 0.0
        scaled = info.scaled(x)
        is_outside = np.array(
            [outside(x, info.range_of(curve)) for curve in np.eye(len(by), dtype=bool)]
        )
        near = info.lattice.interpolation(scaled)
        return cls(position, info, near, by, info.lattice.beyond(scaled), is_outside & (by != 0))

    def take(self, rows: slice) -> "BlockRows":
        return self._replace(
            interpolation=self.interpolation[rows],
            by=self.by[:, rows],
            beyond=self.beyond[:, rows],
            outside=self.outside[:, rows],
        )

    def parts(self, estimate: Estimate, version: Version) -> Iterator[Floats]:
        """What each curve adds. Beyond its range it goes on along its last slope."""
        curves = estimate.curves[self.position]
        for j in np.flatnonzero(self.by.any(axis=1)):
            curve = (self.interpolation @ getattr(curves, version)[..., j].T).T
            for axis in np.flatnonzero(self.beyond.any(axis=1)):
                rise = (self.interpolation @ curves.slope[..., j, axis].T).T * self.beyond[axis]
                curve = curve + np.where(self.beyond[axis] == 0, 0.0, rise)
            yield np.where(self.by[j] == 0, 0.0, curve * self.by[j])


@dataclass(frozen=True)
class Predictor:
    """The fit at some complete rows, or one curve of it, as a function of an estimate or draws."""

    #: (coefficients, rows)
    linear: Floats
    blocks: list[BlockRows]
    #: Added to each row. It is NaN for the rows whose linear part is not determined.
    offset: Floats
    #: The coefficients that are read. The others may be NaN.
    used: Bools | bool = True

    @classmethod
    def of(cls, fit: LevelFit, rows: DesignRows) -> "Predictor":
        blocks = [BlockRows.of(fit, at, x, named) for at, (x, named) in enumerate(rows.curves)]
        return cls(rows.linear, blocks, fit.nan_if_not_estimable(rows.linear.T))

    @property
    def size(self) -> int:
        return len(self.offset)

    @property
    def is_outside(self) -> Bools:
        """The rows that use some curve outside its range."""
        by_block = [block.outside.any(axis=0) for block in self.blocks]
        return np.any([np.zeros(self.size, bool), *by_block], axis=0)

    def take(self, rows: slice) -> "Predictor":
        blocks = [block.take(rows) for block in self.blocks]
        return Predictor(self.linear[:, rows], blocks, self.offset[rows], self.used)

    def __call__(self, estimate: Estimate, version: Version = "value") -> Floats:
        """Rows are on the last axis."""
        params = estimate.debiased_params if version == "debiased" else estimate.params
        total: Floats = np.where(self.used, params, 0.0) @ self.linear + self.offset
        for block in self.blocks:
            total = sum(block.parts(estimate, version), total)
        return total

    def latent(self, fit: LevelFit, limits: Floats | None) -> Floats:
        """The fit; but infinite where all that is known is that it lies beyond one of `limits`."""
        values = self(fit.estimate)
        if limits is None or fit.unrestricted is None or not np.isnan(values).any():
            return values
        # With curves, that estimate too is without any rows that were set aside.
        predictor = self if self.blocks else replace(self, offset=np.zeros(self.size))
        rounding = AT_LIMIT * np.abs(fit.unrestricted.params) @ np.abs(self.linear)
        return beyond_limits(values, predictor(fit.unrestricted), limits, rounding)

    def small_sample_correction(self, alpha: float | None) -> Floats:
        """Each row's `BlockFit.correction_at`: the largest among the curves that it uses."""
        largest = np.ones(self.size)
        for block in self.blocks:
            if (at_nodes := block.info.correction_at(alpha)) is not None:
                factors = np.where(block.by.T == 0, 1.0, block.interpolation @ at_nodes)
                largest = np.maximum(largest, factors.max(axis=1))
        return largest


def beyond_limits(
    values: Floats, unrestricted: Floats, limits: Floats, rounding: Floats | float
) -> Floats:
    """Fill in minus or plus infinity where an unknown value lies at the lower or upper limit."""
    sides = [unrestricted <= limits[0] + rounding, unrestricted >= limits[1] - rounding]
    return np.where(np.isnan(values), np.select(sides, [-np.inf, np.inf], np.nan), values)
