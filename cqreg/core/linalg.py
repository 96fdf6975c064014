"""Orthonormal bases for designs, which make every fit indifferent to units."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from cqreg.core.types import Bools, Floats

_CHUNK = 16_384  # rows at a time, so that temporaries stay in the processor's cache
_DEPENDENT = 1e-12  # the share of a column's variance that earlier columns must leave
_DOUBTFUL = 1e-5


def _chunks(n: int) -> list[slice]:
    return [slice(start, start + _CHUNK) for start in range(0, n, _CHUNK)]


class Basis(NamedTuple):
    """`mix @ (columns - centre)` has orthonormal rows, and spans the `kept` columns."""

    centre: Floats
    mix: Floats
    kept: Bools
    #: `to_original @ gamma` gives the coefficients of the original columns.
    to_original: Floats

    def apply(self, columns: Floats) -> Floats:
        out = np.empty((len(self.mix), columns.shape[1]))
        for rows in _chunks(columns.shape[1]):
            out[:, rows] = self.mix @ (columns[:, rows] - self.centre[:, None])
        return out

    def null_basis(self, columns: Floats, weights: Floats) -> Floats:
        """(directions, coefficients): the changes of the coefficients that move no row's fit."""
        spanned = np.flatnonzero(~self.kept)
        if not spanned.size:
            return np.empty((0, len(columns)))
        share = weights / weights.sum()
        null_basis = -(self.to_original @ (self.apply(columns) @ (columns[spanned] * share).T)).T
        null_basis[np.arange(len(spanned)), spanned] += 1.0
        size = np.abs(null_basis) * np.abs(columns).max(axis=1)
        noise = size < 1e-8 * size.max(axis=1, keepdims=True)
        return np.where(noise & self.kept, 0.0, null_basis)


def is_determined(null_basis: Floats, combinations: Floats) -> Bools:
    """Which combinations (rows) of the coefficients stay the same along the `null_basis`."""
    change, size = combinations @ null_basis.T, np.abs(combinations) @ np.abs(null_basis.T)
    return (np.abs(change) <= 1e-7 * size).all(axis=-1)


def orthonormal_basis(columns: Floats, weights: Floats) -> Basis:
    """Gram-Schmidt in column order, passing over columns that earlier ones span."""
    p, n = columns.shape
    share = weights / weights.sum()
    low, high = columns.min(axis=1), columns.max(axis=1)
    size = np.maximum(np.abs(low), np.abs(high))
    flat = high - low <= 1e-14 * size
    constant = np.flatnonzero(flat & (size > 0))[:1]
    # Centring first keeps the digits of a column such as a time stamp.
    centre = np.where(flat, 0.0, columns @ share) if constant.size else np.zeros(p)
    size = np.maximum(np.abs(low - centre), np.abs(high - centre))
    size[size == 0] = 1.0
    gram = np.zeros((p, p))
    for rows in _chunks(n):
        part = (columns[:, rows] - centre[:, None]) * (np.sqrt(share[rows]) / size[:, None])
        gram += part @ part.T

    factor, kept = np.zeros((p, p)), np.zeros(p, bool)
    for j in range(p):
        left = gram[j:, j] - factor[j:, :j] @ factor[j, :j]
        if gram[j, j] > 0 and left[0] < _DOUBTFUL * gram[j, j]:
            # Squaring has cost half the digits, so what is left is measured on the rows.
            beta = np.zeros(j + 1)
            triangle = factor[np.ix_(kept, kept)]
            beta[np.flatnonzero(kept)] = -solve_triangular(triangle.T, factor[j, kept])
            beta[j] = 1.0
            beta /= size[: j + 1]
            left[0] = sum(
                share[rows] @ (beta @ (columns[: j + 1, rows] - centre[: j + 1, None])) ** 2
                for rows in _chunks(n)
            )
        if left[0] > _DEPENDENT * gram[j, j]:
            factor[j:, j], kept[j] = left / np.sqrt(left[0]), True
    mix = np.zeros((kept.sum(), p))
    if kept.any():
        triangle = factor[np.ix_(kept, kept)]
        mix[:, kept] = solve_triangular(triangle, np.diag(1 / size[kept]), lower=True)
    to_original = mix.T.copy()
    for j in constant:
        to_original[j] -= mix @ centre / high[j]
    return Basis(centre, mix, kept, to_original)


def weighted_quantile(values: Floats, weights: Floats, levels: Floats | list[float]) -> Floats:
    """The smallest values at which the weighted distribution function reaches `levels`."""
    if weights.min() == weights.max() > 0:
        places = np.ceil((np.asarray(levels) - 1e-12) * len(values)).astype(int).clip(1) - 1
        return np.partition(values, places)[places]
    order = np.argsort(values, kind="stable")
    reached = np.cumsum(weights[order])
    return values[order][np.searchsorted(reached, (np.asarray(levels) - 1e-12) * reached[-1])]


def spread(values: Floats) -> float:
    """A standard deviation that outliers do not inflate, and that ties do not take to zero."""
    low, high = np.quantile(values, [0.25, 0.75], method="inverted_cdf")
    deviation = values.std()
    return float(min(deviation, (high - low) / 1.349) or deviation or 1.0)
