"""The columns of a model, arranged once for all levels, bandwidths and replicates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import helmert, null_space

from cqreg._linalg import orthonormal_basis
from cqreg._types import Floats
from cqreg.estimators.descent import GlobalProblem
from cqreg.estimators.local import LocalData
from cqreg.formula.sample import Sample

PILOTS = ("spline", "local")


@dataclass(frozen=True)
class Centring:
    """Moves to the linear coefficients whatever part of the curves' means they can carry."""

    #: (curves, curves): of the means, what leaves the curves.
    project: Floats
    #: (coefficients, curves): where it arrives, among the orthonormal columns.
    carry: Floats

    @classmethod
    def of(cls, linear: Floats, multipliers: Floats, weights: Floats) -> "Centring":
        both = np.concatenate([linear, multipliers])
        basis = orthonormal_basis(both, weights)
        orthonormal, share = basis.apply(both), weights / weights.sum()
        # Each spanned multiplier gives a change of curves and coefficients that moves no fit.
        spanned = np.flatnonzero(~basis.kept)
        idle = -basis.to_original @ (orthonormal @ (both[spanned] * share).T)
        idle[spanned, np.arange(len(spanned))] += 1.0
        in_linear, in_curves = idle[: len(linear)], idle[len(linear) :]
        inverse = np.linalg.pinv(in_curves) if spanned.size else in_curves.T
        return cls(in_curves @ inverse, -in_linear @ inverse)


@dataclass(frozen=True)
class SplineBasis:
    """Cubic B-splines on each axis of a block, multiplied together."""

    knots: tuple[Floats, ...]

    @classmethod
    def over(cls, x: Floats, events: int) -> "SplineBasis":
        inner = int(np.clip(round(events**0.2), 1, 8)) if len(x) == 1 else int(events > 1000)
        inner = inner if events >= 50 else 0
        knots = []
        for values in x:
            low, high = values.min(), values.max()
            middle = np.unique(np.quantile(values, np.linspace(0, 1, inner + 2)[1:-1]))
            middle = middle[(low < middle) & (middle < high)]
            knots.append(np.concatenate([[low] * 4, middle, [high] * 4]))
        return cls(tuple(knots))

    def at(self, x: Floats) -> Floats:
        """(basis functions, points)"""
        product = np.ones((1, x.shape[1]))
        for values, knots in zip(x, self.knots, strict=True):
            part = BSpline.design_matrix(np.clip(values, knots[0], knots[-1]), knots, 3).toarray().T
            product = (product[:, None] * part).reshape(-1, x.shape[1])
        return product


@dataclass(frozen=True)
class SplinePilot:
    problem: GlobalProblem
    to_original: Floats
    bases: tuple[SplineBasis, ...]


class Structure:
    """With `copies` > 1 the rows are stacked for composite regression, a block per level.

    Contrasts between the blocks join the linear columns, so the intercept or curve is the
    mean over the levels.
    """

    def __init__(self, sample: Sample, solver: str, pilot: str, copies: int = 1) -> None:
        self.original, self.solver, self.pilot, self.copies = sample, solver, pilot, copies
        n = len(sample)
        self.sample = sample if copies == 1 else sample.take(np.tile(np.arange(n), copies))
        self.to_original = sample.basis.to_original
        self.linear = sample.basis.apply(self.sample.linear)
        self.level_contrasts = helmert(copies) * np.sqrt(copies)
        self.contrasts = self.level_contrasts.repeat(n, axis=1)
        columns = self.linear if copies == 1 else np.concatenate([self.linear, self.contrasts])
        self.problem = GlobalProblem.of(columns, self.sample.weights, solver)

    def spanning(self, values: Floats) -> Floats:
        """The linear coefficients whose fit is `values`, or zeros if there are none."""
        share = self.original.weights / self.original.weights.sum()
        gamma = self.linear[:, : len(values)] @ (share * values)
        if gamma @ gamma < (1 - 1e-10) * (share @ values**2):
            return np.zeros(len(self.to_original))
        beta = self.to_original @ gamma
        size = np.abs(beta) * np.maximum(
            self.original.linear.max(axis=1), -self.original.linear.min(axis=1)
        )
        return np.where(size > 1e-7 * np.abs(values).max(), beta, 0.0)

    @cached_property
    def centring(self) -> Centring:
        multipliers = np.concatenate([smooth.by for smooth in self.sample.smooths])
        return Centring.of(self.linear, multipliers, self.sample.weights)

    @cached_property
    def has_own_coefficients(self) -> bool:
        """Whether the linear part holds more than the means of the curves."""
        carry = self.centring.carry
        return bool(carry.size and np.linalg.matrix_rank(carry) < len(carry))

    @cached_property
    def local_data(self) -> list[LocalData]:
        blocks = range(len(self.sample.smooths))
        return [LocalData.of(self.sample, block, self.contrasts) for block in blocks]

    @cached_property
    def pilot_data(self) -> list[LocalData]:
        """Under the local pilot the linear columns float too, once centred on the multipliers."""
        if self.pilot == "spline" or not len(self.linear):
            return self.local_data
        centred = null_space(self.centring.carry.T, rcond=1e-8).T @ self.linear
        floating = np.concatenate([self.contrasts, centred])
        return [d._replace(floating=floating.take(d.order, axis=1)) for d in self.local_data]

    @cached_property
    def spline(self) -> SplinePilot:
        sample, distinct = self.sample, self.sample.distinct
        events = int(sample.event[distinct].sum())
        bases = tuple(SplineBasis.over(smooth.x[:, distinct], events) for smooth in sample.smooths)
        parts = [self.problem.columns]
        for smooth, splines in zip(sample.smooths, bases, strict=True):
            parts.append((smooth.by[:, None] * splines.at(smooth.x)).reshape(-1, len(sample)))
        columns = np.concatenate(parts)
        del parts
        basis = orthonormal_basis(columns, sample.weights)
        problem = GlobalProblem.of(basis.apply(columns), sample.weights, self.solver)
        return SplinePilot(problem, basis.to_original, bases)
