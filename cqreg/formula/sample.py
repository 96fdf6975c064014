"""The arrays that estimators work on."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cqreg._linalg import Basis, orthonormal_basis
from cqreg._types import Bools, Floats, Ints


@dataclass(frozen=True)
class Smooth:
    """One block of curves: its covariates (axes, n) and each curve's multiplier (curves, n)."""

    x: Floats
    by: Floats
    kernel: str
    points: int | None


@dataclass(frozen=True)
class Covariates:
    """What a model of the censoring times conditions on."""

    #: (columns, n): regressors, or the covariates to smooth over.
    numeric: Floats
    names: tuple[str, ...]
    #: Rows are compared only within a stratum. Codes run from 0, without gaps.
    strata: Ints

    def take(self, rows: Ints) -> "Covariates":
        strata = np.unique(self.strata[rows], return_inverse=True)[1]
        return Covariates(self.numeric.take(rows, axis=1), self.names, strata)


@dataclass(frozen=True)
class Sample:
    """Complete rows with positive weights. Random left censoring is mirrored to the right."""

    response: Floats
    #: False where the response is censored.
    event: Bools
    weights: Floats
    #: (coefficients, n)
    linear: Floats
    smooths: tuple[Smooth, ...] = ()
    #: Known limits (2, n), lower and upper, under fixed censoring.
    limits: Floats | None = None
    covariates: Covariates | None = None

    def __len__(self) -> int:
        return len(self.response)

    def take(self, rows: Ints) -> "Sample":
        def part(array: Any) -> Any:
            return None if array is None else array.take(rows, axis=-1)

        return Sample(
            part(self.response),
            part(self.event),
            part(self.weights),
            part(self.linear),
            tuple(replace(smooth, x=part(smooth.x), by=part(smooth.by)) for smooth in self.smooths),
            part(self.limits),
            self.covariates and self.covariates.take(rows),
        )

    @cached_property
    def basis(self) -> Basis:
        return orthonormal_basis(self.linear, self.weights)

    @cached_property
    def pattern(self) -> Ints:
        """Each row's rank among the distinct rows, sorted by event and then by covariates.

        Knots, windows and folds are built from distinct rows. That is what makes an integer
        weight equal repeated rows, and the fit indifferent to the order of the rows.
        """
        keys = [self.event, *(axis for smooth in self.smooths for axis in smooth.x), self.response]
        keys += [*self.linear, *(by for smooth in self.smooths for by in smooth.by)]
        return rank_rows(keys)

    @cached_property
    def distinct(self) -> Ints:
        """One row of each pattern, in the patterns' order."""
        rows = np.empty(self.pattern.max() + 1, np.int64)
        rows[self.pattern] = np.arange(len(self))
        return rows


def rank_rows(keys: list[np.ndarray]) -> Ints:
    """Dense ranks of rows, sorted by the first key, then the second, and so on."""
    rank = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        distinct, codes = np.unique(key, return_inverse=True)
        rank = np.unique(rank * len(distinct) + codes, return_inverse=True)[1]
        if rank.max() == len(rank) - 1:
            break
    return rank


def frequencies(weights: Floats) -> Floats:
    """Weights as numbers of rows, whatever their scale: whole ones count, others average 1."""
    if (weights == np.round(weights)).all() and weights.max() < 2**53:
        return weights / np.gcd.reduce(weights.astype(np.int64))
    return weights / weights.mean()
