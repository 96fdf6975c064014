"""Orthonormal bases for designs, which make every fit indifferent to units."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from cqreg.core.types import Bools, Floats
from cqreg.core.workers import one_blas_thread

_CHUNK = 16_384  # rows at a time, so that temporaries stay in the processor's cache
_DEPENDENT = 1e-12  # the share of a column's variance that earlier columns must leave
#: Below this share the Gram matrix has too few digits, and the rows are used instead.
_DOUBTFUL = 1e-5
#: A column whose range is this share of its size is constant but for rounding.
_CONSTANT = 1e-14
#: Entries of a null vector below this share of its largest are rounding error.
_NULL_NOISE = 1e-8
#: A combination is estimable if its terms cancel to this share along every null vector.
_ESTIMABLE = 1e-7
#: Keeps rounding from moving a quantile to the next order statistic.
_LEVEL_TOLERANCE = 1e-12
#: The interquartile range of the standard normal distribution.
_NORMAL_IQR = 1.349


def chunks(n: int) -> list[slice]:
    return [slice(start, start + _CHUNK) for start in range(0, n, _CHUNK)]


class Basis(NamedTuple):
    """`mix @ (columns - centre)` has orthonormal rows, and spans the `kept` columns."""

    centre: Floats
    mix: Floats
    kept: Bools
    #: `to_original @ gamma` gives the coefficients of the original columns.
    to_original: Floats

    def apply(self, columns: Floats) -> Floats:
        """The orthonormal columns at the given rows."""
        out = np.empty((len(self.mix), columns.shape[1]))
        for rows in chunks(columns.shape[1]):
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
        noise = size < _NULL_NOISE * size.max(axis=1, keepdims=True)
        return np.where(noise & self.kept, 0.0, null_basis)


def gram(columns: Floats, weights: Floats) -> Floats:
    """The sum of weight times xx' over the rows, for weights that are not negative."""
    total = np.zeros((len(columns), len(columns)))
    for chunk in chunks(len(weights)):
        rows = np.flatnonzero(weights[chunk])
        part = columns[:, chunk].take(rows, axis=1)
        part *= np.sqrt(weights[chunk][rows])
        total += part @ part.T
    return total


def is_determined(null_basis: Floats, combinations: Floats) -> Bools:
    """Which combinations (rows) of the coefficients stay the same along the `null_basis`."""
    change = combinations @ null_basis.T
    size = np.abs(combinations) @ np.abs(null_basis.T)
    return (np.abs(change) <= _ESTIMABLE * size).all(axis=-1)


@one_blas_thread
def orthonormal_basis(columns: Floats, weights: Floats) -> Basis:
    """Gram-Schmidt in column order, passing over columns that earlier ones span."""
    p, n = columns.shape
    share = weights / weights.sum()
    low = columns.min(axis=1)
    high = columns.max(axis=1)
    size = np.maximum(np.abs(low), np.abs(high))
    is_constant = high - low <= _CONSTANT * size
    constant = np.flatnonzero(is_constant & (size > 0))[:1]
    # Centring first keeps the digits of a column such as a time stamp.
    centre = np.where(is_constant, 0.0, columns @ share) if constant.size else np.zeros(p)
    size = np.maximum(np.abs(low - centre), np.abs(high - centre))
    size[size == 0] = 1.0
    products = np.zeros((p, p))
    for rows in chunks(n):
        part = (columns[:, rows] - centre[:, None]) * (np.sqrt(share[rows]) / size[:, None])
        products += part @ part.T

    cholesky = np.zeros((p, p))
    kept = np.zeros(p, bool)
    for j in range(p):
        residual = products[j:, j] - cholesky[j:, :j] @ cholesky[j, :j]
        if products[j, j] > 0 and residual[0] < _DOUBTFUL * products[j, j]:
            # Squaring has cost half the digits, so what is left is measured on the rows.
            beta = np.zeros(j + 1)
            triangle = cholesky[np.ix_(kept, kept)]
            beta[np.flatnonzero(kept)] = -solve_triangular(triangle.T, cholesky[j, kept])
            beta[j] = 1.0
            beta /= size[: j + 1]
            residual[0] = sum(
                share[rows] @ (beta @ (columns[: j + 1, rows] - centre[: j + 1, None])) ** 2
                for rows in chunks(n)
            )
        if residual[0] > _DEPENDENT * products[j, j]:
            cholesky[j:, j] = residual / np.sqrt(residual[0])
            kept[j] = True
    mix = np.zeros((kept.sum(), p))
    if kept.any():
        triangle = cholesky[np.ix_(kept, kept)]
        mix[:, kept] = solve_triangular(triangle, np.diag(1 / size[kept]), lower=True)
    to_original = mix.T.copy()
    for j in constant:
        to_original[j] -= mix @ centre / high[j]
    return Basis(centre, mix, kept, to_original)


def weighted_quantile(values: Floats, weights: Floats, levels: Floats | list[float]) -> Floats:
    """The smallest values at which the weighted distribution function reaches `levels`."""
    lowered = np.asarray(levels) - _LEVEL_TOLERANCE
    if weights.min() == weights.max() > 0:
        places = np.ceil(lowered * len(values)).astype(int).clip(1) - 1
        return np.partition(values, places)[places]
    order = np.argsort(values, kind="stable")
    cumulative = np.cumsum(weights[order])
    return values[order][np.searchsorted(cumulative, lowered * cumulative[-1])]


def spread(values: Floats) -> float:
    """A robust scale: min(sd, IQR / 1.349); if that is 0, the sd; if that is too, 1."""
    low, high = np.quantile(values, [0.25, 0.75], method="inverted_cdf")
    deviation = values.std()
    return float(min(deviation, (high - low) / _NORMAL_IQR) or deviation or 1.0)
