"""Rows at which a fit is evaluated, as arrays."""

from typing import NamedTuple

import numpy as np

from cqreg.core.types import Floats, Ints


class CurveRows(NamedTuple):
    """What one block of curves reads."""

    #: (axes, rows), in the covariates' own units.
    x: Floats
    #: (named curves, rows): each curve's multiplier.
    by: Floats


class DesignRows(NamedTuple):
    #: (coefficients, rows)
    linear: Floats
    curves: tuple[CurveRows, ...] = ()

    @property
    def size(self) -> int:
        return self.linear.shape[1]

    def take(self, rows: Ints | slice) -> "DesignRows":
        curves = tuple(CurveRows(x[:, rows], by[:, rows]) for x, by in self.curves)
        return DesignRows(self.linear[:, rows], curves)

    def columns(self) -> list[np.ndarray]:
        """Rows that agree in all of these have the same fit."""
        return [*self.linear, *(column for x, by in self.curves for column in (*x, *by))]
