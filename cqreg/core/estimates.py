"""What an estimator returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from cqreg.core.types import Floats


class NoSolution(Exception):
    """The problem is unbounded, or leaves a coefficient undetermined, under these weights."""


class SearchFailed(NoSolution):
    """The method found no answer, which says nothing about the data."""


@dataclass(frozen=True)
class Curves:
    """One block's curves at its nodes. NaN marks a node without a solution.

    Until the draws are completed, infinity marks a node that ran past follow-up.
    """

    #: (nodes, curves): the local fit.
    value: Floats
    #: (nodes, curves): the local quadratic fit, from which intervals and tests come.
    debiased: Floats
    #: (nodes, curves, axes)
    slope: Floats
    #: (nodes, curves): the curve that tests of its shape use. It is the spline pilot where that
    #: has enough detail, since the choice of a bandwidth would otherwise distort the tests.
    tested: Floats

    def arrays(self) -> tuple[Floats, ...]:
        return self.value, self.debiased, self.slope, self.tested


@dataclass(frozen=True)
class Estimate:
    """Everything that resampling repeats. In a set of draws each array has a leading axis."""

    params: Floats
    #: The coefficients that go with the debiased curves, whose means they carry.
    debiased_params: Floats
    #: The direction in which the coefficients ran past follow-up; zero if they did not.
    unbounded_direction: Floats
    curves: tuple[Curves, ...] = ()
    #: For a linear composite: each level's own intercept, less their mean.
    level_shifts: Floats = field(default_factory=lambda: np.empty(0))
    #: For a method that studentises its replicates: its own covariance, flattened.
    sandwich: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def linear(cls, params: Floats) -> "Estimate":
        """An estimate with coefficients and no curves."""
        empty = np.empty((*params.shape[:-1], 0))
        return cls(params, params, np.zeros(params.shape), (), empty, empty)

    def arrays(self) -> list[Floats]:
        parts = [a for block in self.curves for a in block.arrays()]
        linear = [
            self.params,
            self.debiased_params,
            self.unbounded_direction,
            self.level_shifts,
            self.sandwich,
        ]
        return linear + parts

    @classmethod
    def of(cls, arrays: Sequence[Floats]) -> "Estimate":
        """The estimate whose `arrays()` these are."""
        params, debiased, unbounded_direction, level_shifts, sandwich, *parts = arrays
        blocks = tuple(Curves(*parts[at : at + 4]) for at in range(0, len(parts), 4))
        return cls(params, debiased, unbounded_direction, blocks, level_shifts, sandwich)

    def map(self, change: Callable[[Floats], Floats]) -> "Estimate":
        """The estimate with `change` applied to each array."""
        return self.of([change(array) for array in self.arrays()])

    def flat(self) -> Floats:
        """All of its numbers in one vector."""
        return np.concatenate([array.ravel() for array in self.arrays()])

    def unflatten(self, rows: Floats) -> "Estimate":
        """Draws, from rows laid out like `flat()`."""
        arrays = self.arrays()
        parts = np.split(rows, np.cumsum([array.size for array in arrays])[:-1], axis=1)
        shapes = [(len(rows), *array.shape) for array in arrays]
        return self.of([part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)])


@dataclass(frozen=True)
class Path:
    """The linear coefficients (levels, coefficients) along a grid of levels."""

    levels: Floats
    params: Floats


@dataclass(frozen=True)
class Diagnostics:
    """What a method reports about its fit, beside the estimate."""

    path: Path | None = None
    #: The bandwidth of a smoothed loss, in the response's units.
    smoothing: float | None = None
    #: How many rows each step of a selection kept, by the labels that the summary shows.
    selection: dict[str, float] | None = None


@dataclass(frozen=True)
class Solution:
    """An estimate, with what is needed to check it and to repeat it quickly."""

    estimate: Estimate
    #: The fitted quantile of each row.
    fit: Floats
    #: Internal coefficients from which a replicate's first linear programme starts.
    warm: Floats = field(default_factory=lambda: np.empty(0))
    #: False if the loss has no single minimum; and if it has none, so that the fit is at a cap.
    unique: bool = True
    bounded: bool = True
    diagnostics: Diagnostics = Diagnostics()
