"""The columns of a model with curves, arranged once for all levels, bandwidths and replicates."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, null_space

from cqreg.core.linalg import orthonormal_basis
from cqreg.core.sample import Sample, Smooth
from cqreg.core.splines import SplineBasis, usual_knots
from cqreg.core.types import Floats
from cqreg.curves.supports import curve_supports
from cqreg.curves.windows import LocalBlock
from cqreg.outcomes import Outcome, outcome_of
from cqreg.solver.descent import GlobalProblem
from cqreg.solver.linear import LinearPart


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
        # Each spanned multiplier gives a change of curves and coefficients that moves no fit.
        null_basis = orthonormal_basis(both, weights).null_basis(both, weights).T
        in_linear, in_curves = null_basis[: len(linear)], null_basis[len(linear) :]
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
    copies: int = 1


class Structure(LinearPart):
    def __init__(self, sample: Sample, layout: Layout, whole: Sample | None = None) -> None:
        """If rows were set aside, the curves' grids still cover the `whole` sample."""
        super().__init__(sample, layout.solver, layout.copies)
        self.layout, self.whole = layout, whole or sample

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
        found = pilot @ self.spline.to_original.T
        means = found[..., len(self.problem.columns) :] @ self._spline_means
        return super().linear_params(found[..., : len(self.linear)] + means @ self.centring.carry.T)

    @cached_property
    def _spline_means(self) -> Floats:
        """(spline coefficients, curves): each pilot curve's mean over the rows."""
        share, pairs = (
            self.sample.weights / self.sample.weights.sum(),
            zip(self.sample.smooths, self.spline.bases, strict=True),
        )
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
    def local_blocks(self) -> list[LocalBlock]:
        blocks = range(len(self.sample.smooths))
        return [LocalBlock.of(self.sample, block, self.contrasts) for block in blocks]

    @cached_property
    def pilot_blocks(self) -> list[LocalBlock]:
        """Under the local pilot the linear columns float too, once centred on the multipliers."""
        if self.layout.pilot == "spline" or not len(self.linear):
            return self.local_blocks
        centred = null_space(self.centring.carry.T, rcond=1e-8).T @ self.linear
        floating = np.concatenate([self.contrasts, centred])
        return [replace(block, floating=floating) for block in self.local_blocks]

    def _bases(self, block: int) -> list[SplineBasis]:
        smooth, distinct = self.sample.smooths[block], self.sample.distinct
        x, event = smooth.x[:, distinct], self.sample.event[distinct]
        if not self.layout.natural and not smooth.steady:
            return [SplineBasis.cubic(x, int(event.sum()))] * len(smooth.by)
        logged = [scale for scale in smooth.scales if scale.pole is not None and len(x) == 1]
        bases, cores = [], curve_supports(self.sample, block)
        for own, core in zip(smooth.columns[:, distinct] != 0, cores, strict=True):
            events = int(event[own].sum())
            count = max(
                usual_knots(events, len(x)) - len(logged), min(smooth.knots, events // 8), 2
            )
            basis = SplineBasis.around_events(x[:, own], event[own], count)
            bounds = core.steered if smooth.steady else None
            bases.append(replace(basis, bounds=bounds, scale=next(iter(logged), None)))
        return bases

    @cached_property
    def spline(self) -> SplinePilot:
        sample = self.sample
        bases, parts = list(map(self._bases, range(len(sample.smooths)))), [self.problem.columns]
        for smooth, own in zip(sample.smooths, bases, strict=True):
            parts += [
                by * basis.at(smooth.x) for by, basis in zip(smooth.columns, own, strict=True)
            ]
        columns = np.concatenate(parts)
        del parts
        basis = orthonormal_basis(columns, sample.weights)
        problem = GlobalProblem.of(basis.apply(columns), sample.weights, self.solver)
        return SplinePilot(problem, basis.to_original, bases)
