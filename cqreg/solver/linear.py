"""A model's linear columns, arranged once for all levels and replicates."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import helmert

from cqreg.core.estimates import Estimate
from cqreg.core.sample import Sample
from cqreg.core.types import Floats
from cqreg.solver.descent import GlobalProblem

#: A coefficient that moves no fit by this share of the tie tolerance is rounding.
_NEGLIGIBLE = 0.01
#: The columns span some values if they leave less than this share of their mean square.
_UNEXPLAINED = 1e-10
#: A column that adds less than this share of the largest of those values is rounding.
_NO_CONTRIBUTION = 1e-7


class LinearPart:
    """Orthonormal columns, which make every fit indifferent to units.

    With `copies` > 1 the rows are stacked for composite regression, a block per level.
    Contrasts between the blocks join the columns, so the intercept or curve is the mean over
    the levels.
    """

    def __init__(self, sample: Sample, solver: str = "simplex", copies: int = 1) -> None:
        self.original = sample
        self.solver = solver
        self.copies = copies
        n = len(sample)
        self.sample = sample if copies == 1 else sample.take(np.tile(np.arange(n), copies))
        self.to_original = sample.basis.to_original
        self.linear = sample.basis.apply(self.sample.linear)
        self.level_contrasts = helmert(copies) * np.sqrt(copies)
        self.contrasts = self.level_contrasts.repeat(n, axis=1)
        columns = self.linear if copies == 1 else np.concatenate([self.linear, self.contrasts])
        self.problem = GlobalProblem.of(columns, self.sample.weights, solver)

    @property
    def pilot_problem(self) -> GlobalProblem:
        """The whole model as one regression."""
        return self.problem

    def linear_params(self, pilot: Floats) -> Floats:
        """The linear coefficients, from those of `pilot_problem` on the last axis."""
        return pilot[..., : len(self.linear)] @ self.to_original.T

    def estimate(self, gamma: Floats) -> Estimate:
        """The user's coefficients, from those of `problem`."""
        p = len(self.linear)
        params = self.to_original @ gamma[:p]
        shifts = gamma[p:] @ self.level_contrasts if self.copies > 1 else np.empty(0)
        return Estimate(params, params, np.zeros(len(params)), level_shifts=shifts)

    def without_noise(self, estimate: Estimate) -> Estimate:
        """The estimate, with zero for each coefficient that moves no fit by more than rounding."""
        noise = np.abs(estimate.params) * self.sizes < _NEGLIGIBLE * self.original.tolerance
        return replace(estimate, params=np.where(noise, 0.0, estimate.params))

    @cached_property
    def null_basis(self) -> Floats:
        """The null space of these rows, as (directions, coefficients)."""
        return self.original.basis.null_basis(self.original.linear, self.original.weights)

    def spanning(self, values: Floats) -> Floats:
        """The linear coefficients whose fit is `values`, or zeros if there are none."""
        share = self.original.weights / self.original.weights.sum()
        gamma = self.linear[:, : len(values)] @ (share * values)
        if gamma @ gamma < (1 - _UNEXPLAINED) * (share @ values**2):
            return np.zeros(len(self.to_original))
        beta = self.to_original @ gamma
        contributes = np.abs(beta) * self.sizes > _NO_CONTRIBUTION * np.abs(values).max()
        return np.where(contributes, beta, 0.0)

    @cached_property
    def sizes(self) -> Floats:
        """The largest absolute value in each of the user's columns."""
        linear = self.original.linear
        return np.maximum(linear.max(axis=1), -linear.min(axis=1))
