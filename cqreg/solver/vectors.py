"""Vector loops for the compiled solvers. Written out, they compile fast and need no BLAS."""

from typing import NamedTuple

import numpy as np

from cqreg.core.compilation import kernel
from cqreg.core.types import Floats

#: Keeps a divisor, or the argument of a logarithm, above zero.
_TINY = 1e-300
#: The coefficients' share in the tie-break: small, so that the mean fit decides first.
_TIE_BREAK_MIX = 1e-4


@kernel
def dot(left: Floats, right: Floats) -> float:
    """The inner product of two vectors."""
    # Four sums in flight: without fastmath the compiler may not reorder a single one.
    a = b = c = d = 0.0
    n = left.size
    for block in range(n // 4):
        i = 4 * block
        a += left[i] * right[i]
        b += left[i + 1] * right[i + 1]
        c += left[i + 2] * right[i + 2]
        d += left[i + 3] * right[i + 3]
    for i in range(n - n % 4, n):
        a += left[i] * right[i]
    return (a + b) + (c + d)


@kernel
def assign(target: Floats, source: Floats) -> None:
    """Copy `source` into `target`."""
    for i in range(source.size):
        target[i] = source[i]


@kernel
def combine(columns: Floats, beta: Floats, out: Floats) -> None:
    """out = beta @ columns."""
    p, n = columns.shape
    for i in range(n):
        out[i] = 0.0
    # Three columns to a pass, which cuts the traffic to `out` by as much.
    for j in range(0, p - 2, 3):
        a = beta[j]
        b = beta[j + 1]
        c = beta[j + 2]
        first = columns[j]
        second = columns[j + 1]
        third = columns[j + 2]
        for i in range(n):
            out[i] = out[i] + a * first[i] + b * second[i] + c * third[i]
    for j in range(p - p % 3, p):
        a = beta[j]
        first = columns[j]
        for i in range(n):
            out[i] += a * first[i]


class ColumnScales(NamedTuple):
    #: Each column's typical size.
    size: Floats
    #: Of several optima the solver returns the one with the lowest mean fit, which makes a
    #: sample quantile the smallest value whose distribution function reaches the level.
    #: A small irrational mix of the coefficients settles what is still tied.
    tie_break: Floats


@kernel
def measure(columns: Floats, weights: Floats) -> ColumnScales:
    """Each column's weighted mean absolute value, and its coefficient in the tie-break."""
    p, n = columns.shape
    scales = ColumnScales(np.empty(p), np.empty(p))
    total = _TINY
    for i in range(n):
        total += weights[i]
    for j in range(p):
        size = mean = 0.0
        for i in range(n):
            term = weights[i] * columns[j, i]
            size += abs(term)
            mean += term
        scales.size[j] = size / total
        scales.tie_break[j] = (mean + _TIE_BREAK_MIX * size / (j + np.pi)) / total
    return scales
