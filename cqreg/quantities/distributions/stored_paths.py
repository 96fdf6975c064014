"""The quantiles of a result that cannot resume its fit, as when its rows were removed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cqreg.core.design_rows import DesignRows
from cqreg.core.linalg import is_determined
from cqreg.core.types import Floats
from cqreg.fitting.records import LevelFit, QuantileFunction
from cqreg.quantities.predictor import Predictor


@dataclass(frozen=True)
class StoredPath:
    function: QuantileFunction
    #: Any level's fit, for the scales of its curves.
    fit: LevelFit
    sign: float

    @property
    def levels(self) -> Floats:
        return self.function.levels

    @property
    def span(self) -> Floats:
        return self.function.span

    def quantiles(self, rows: DesignRows) -> Floats:
        function = self.function
        pairs = zip(self.fit.blocks, function.lattices, strict=True)
        blocks = tuple(replace(block, lattice=lattice) for block, lattice in pairs)
        on_its_grids = replace(self.fit, blocks=blocks, null_basis=self.fit.null_basis[:0])
        quantiles = self.sign * Predictor.of(on_its_grids, rows)(function.estimates).T
        for step, null_basis in zip(function.starts, function.null_bases, strict=True):
            if len(null_basis):
                quantiles[~is_determined(null_basis, rows.linear.T), step:] = np.nan
        return quantiles


@dataclass(frozen=True)
class FittedLevels:
    """The levels that were asked for, in their order on the right-censored scale."""

    fits: Sequence[LevelFit]
    span: Floats
    sign: float

    @property
    def levels(self) -> Floats:
        levels = np.array([fit.levels[0] for fit in self.fits])
        return levels if self.sign > 0 else 1 - levels

    def quantiles(self, rows: DesignRows) -> Floats:
        fitted = [Predictor.of(fit, rows)(fit.estimate) for fit in self.fits]
        return self.sign * np.reshape(fitted, (-1, rows.size)).T
