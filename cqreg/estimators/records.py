"""What an estimator returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cqreg._types import Floats


class NoSolution(Exception):
    """The problem is unbounded, or leaves a coefficient undetermined, under these weights."""


@dataclass(frozen=True)
class Curves:
    """One block's curves at its nodes. NaN marks a node without a solution."""

    #: (nodes, curves): the local linear fit.
    value: Floats
    #: (nodes, curves): the local quadratic fit, on which intervals and tests are centred.
    debiased: Floats
    #: (nodes, curves, axes)
    slope: Floats


@dataclass(frozen=True)
class Estimate:
    """Everything that resampling repeats. In a set of draws each array has a leading axis."""

    params: Floats
    #: The coefficients that go with the debiased curves, whose means they carry.
    debiased_params: Floats
    curves: tuple[Curves, ...] = ()
    #: A method's further numbers, such as each composite level's own intercept.
    extra: Floats = field(default_factory=lambda: np.empty(0))

    def arrays(self) -> list[Floats]:
        parts = [a for block in self.curves for a in (block.value, block.debiased, block.slope)]
        return [self.params, self.debiased_params, self.extra, *parts]

    @classmethod
    def of(cls, arrays: Sequence[Floats]) -> "Estimate":
        blocks = tuple(Curves(*arrays[at : at + 3]) for at in range(3, len(arrays), 3))
        return cls(arrays[0], arrays[1], blocks, arrays[2])

    def map(self, change: Callable[[Floats], Floats]) -> "Estimate":
        return self.of([change(array) for array in self.arrays()])

    def flat(self) -> Floats:
        return np.concatenate([array.ravel() for array in self.arrays()])

    def unflatten(self, rows: Floats) -> "Estimate":
        """Draws, from rows laid out like `flat()`."""
        arrays = self.arrays()
        parts = np.split(rows, np.cumsum([array.size for array in arrays])[:-1], axis=1)
        shapes = [(len(rows), *array.shape) for array in arrays]
        return self.of([part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)])


@dataclass(frozen=True)
class Solution:
    """An estimate, with what is needed to check it and to repeat it quickly."""

    estimate: Estimate
    #: The fitted quantile of each row.
    fit: Floats
    #: Internal coefficients from which a replicate's first linear programme starts.
    warm: Floats = field(default_factory=lambda: np.empty(0))
    #: The last local problem of each block of curves.
    local: tuple[Any, ...] = ()
    #: A method's own account of the fit, such as a path or selection diagnostics.
    details: dict[str, Any] = field(default_factory=dict)
