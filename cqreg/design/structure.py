"""The columns of a model with curves, arranged once for all levels, bandwidths and replicates."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar, cast

import numpy as np
from scipy.linalg import block_diag

from cqreg.core.design_rows import DesignRows
from cqreg.core.estimates import NoSolution
from cqreg.core.linalg import is_determined, orthonormal_basis
from cqreg.core.sample import Sample, Smooth
from cqreg.core.scales import forward
from cqreg.core.splines import SplineBasis
from cqreg.core.types import Floats
from cqreg.design.pilot_splines import pilot_bases
from cqreg.outcomes import Outcome, outcome_of
from cqreg.solver.descent import GlobalProblem
from cqreg.solver.linear import LinearPart

Made = TypeVar("Made")


@dataclass(frozen=True)
class Centring:
    """Moves to the linear coefficients whatever part of the curves' means they can carry."""

    #: (curves, curves): of the means, what leaves the curves.
    project: Floats
    #: (coefficients, curves): where it arrives, among the orthonormal columns.
    carry: Floats

    @classmethod
    def of(cls, linear: Floats, smooths: tuple[Smooth, ...], weights: Floats) -> "Centring":
        both = np.concatenate([linear, *(smooth.by for smooth in smooths)])
        # If a by-variable is in the linear span, its curve's mean is aliased with a coefficient.
        null_basis = orthonormal_basis(both, weights).null_basis(both, weights).T
        in_linear = null_basis[: len(linear)]
        in_curves = null_basis[len(linear) :]
        inverse = np.linalg.pinv(in_curves) if null_basis.size else in_curves.T
        # It is the named curves that are centred, though each group's own is fitted.
        to_named = block_diag(*(smooth.mixing.T for smooth in smooths))
        project = np.linalg.solve(to_named, in_curves @ inverse @ to_named)
        return cls(project, -in_linear @ inverse @ to_named)


@dataclass(frozen=True)
class SplinePilot:
    problem: GlobalProblem
    to_original: Floats
    #: For each block, each curve's basis.
    bases: list[list[SplineBasis]]


@dataclass(frozen=True)
class Layout:
    """How a sample is to be arranged."""

    solver: str = "simplex"
    pilot: str = "spline"
    #: Whether the pilot's splines are natural ones, with knots among the events.
    natural: bool = False
    #: The number of levels that a composite stacks.
    copies: int = 1


class Structure(LinearPart):
    """A model's linear columns, with the regression splines that stand in for its curves."""

    def __init__(self, sample: Sample, layout: Layout, whole: Sample | None = None) -> None:
        """If rows were set aside, the curves' grids still cover the `whole` sample."""
        super().__init__(sample, layout.solver, layout.copies)
        self.layout = layout
        self.whole = whole or sample
        self._made: dict[Callable[..., object], object] = {}

    def once(self, make: Callable[["Structure"], Made]) -> Made:
        """`make(self)`, computed at the first call and kept."""
        if make not in self._made:
            self._made[make] = make(self)
        return cast(Made, self._made[make])

    @cached_property
    def outcome(self) -> Outcome:
        return outcome_of(self.original)

    @cached_property
    def _single(self) -> "Structure":
        return Structure(self.original, replace(self.layout, copies=1), self.whole)

    @property
    def single(self) -> "Structure":
        """The same model at one level."""
        return self if self.copies == 1 else self._single

    @property
    def pilot_problem(self) -> GlobalProblem:
        return self.spline.problem if self.sample.smooths else self.problem

    def linear_params(self, pilot: Floats) -> Floats:
        if not self.sample.smooths:
            return super().linear_params(pilot)
        coefficients = pilot @ self.spline.to_original.T
        means = coefficients[..., len(self.problem.columns) :] @ self._spline_means
        return super().linear_params(
            coefficients[..., : len(self.linear)] + means @ self.centring.carry.T
        )

    def pilot_columns(self, rows: DesignRows) -> Floats:
        """(coefficients, rows): the columns of `pilot_problem` at any rows; NaN where unknown."""
        parts = [self.to_original.T @ rows.linear]
        parts[0][:, ~is_determined(self.null_basis, rows.linear.T)] = np.nan
        if not self.sample.smooths:
            return parts[0]
        for smooth, bases, (x, by) in zip(
            self.sample.smooths, self.spline.bases, rows.curves, strict=True
        ):
            scaled = forward(smooth.scales, x)
            for multiplier, basis in zip(smooth.mixing @ by, bases, strict=True):
                parts.append(multiplier * basis.at(scaled))
        return self.spline.to_original.T @ np.concatenate(parts)

    def with_columns(self, replaced: dict[int, Floats]) -> "Structure":
        """The same model with other values in some linear columns, such as new controls."""
        linear = self.original.linear.copy()
        for column, values in replaced.items():
            linear[column] = values
        changed = Structure(replace(self.original, linear=linear), self.layout, self.whole)
        if changed.linear.shape != self.linear.shape:
            raise NoSolution("the instruments do not vary")
        return changed

    @cached_property
    def _spline_means(self) -> Floats:
        """(spline coefficients, curves): each pilot curve's mean over the rows."""
        share = self.sample.weights / self.sample.weights.sum()
        pairs = zip(self.sample.smooths, self.spline.bases, strict=True)
        return block_diag(
            *(basis.at(s.x) @ share[:, None] for s, bases in pairs for basis in bases)
        )

    @cached_property
    def centring(self) -> Centring:
        return Centring.of(self.linear, self.sample.smooths, self.sample.weights)

    @cached_property
    def has_own_coefficients(self) -> bool:
        """Whether the linear part holds more than the means of the curves."""
        carry = self.centring.carry
        return bool(carry.size and np.linalg.matrix_rank(carry) < len(carry))

    @cached_property
    def spline(self) -> SplinePilot:
        """The linear columns and every curve's spline basis, as one orthonormal problem."""
        sample = self.sample
        bases = [
            pilot_bases(sample, block, self.layout.natural) for block in range(len(sample.smooths))
        ]
        parts = [self.problem.columns]
        for smooth, block_bases in zip(sample.smooths, bases, strict=True):
            for by, curve_basis in zip(smooth.columns, block_bases, strict=True):
                parts.append(by * curve_basis.at(smooth.x))
        columns = np.concatenate(parts)
        del parts
        basis = orthonormal_basis(columns, sample.weights)
        problem = GlobalProblem.of(basis.apply(columns), sample.weights, self.solver)
        return SplinePilot(problem, basis.to_original, bases)
