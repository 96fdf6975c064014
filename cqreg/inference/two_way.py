"""Random weights for rows that are clustered in two ways, such as by firm and by year.

A sum of one multiplier for each way gives the variance V1 + V2, which counts each cell's own twice.
No fixed weights can take that out. So the sum is shrunk along the rows' scores, until those have
the variance V1 + V2 - V12 of Cameron, Gelbach and Miller (2011).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cqreg.core.linalg import orthonormal_basis
from cqreg.core.sample import rank_rows
from cqreg.core.types import Floats, Ints

#: The multipliers go only this part of the way from 1, which keeps them from being negative.
DAMPING = 0.5
#: V1 + V2 - V12 can be negative by chance. It is kept at this share of V1 + V2 or more.
_LEAST_SHARE = 0.25


def _sums(groups: Ints, values: Floats) -> Floats:
    """(groups, columns), from (rows, columns)."""
    rows = np.arange(len(groups))
    return sparse.csr_array((np.ones(len(groups)), (groups, rows))) @ values


def _spread(way: Ints) -> float:
    """What makes a mean's variance unbiased, with so few clusters."""
    return float(np.sqrt((way.max() + 1) / way.max()))


@dataclass(frozen=True)
class TwoWay:
    #: Each row's cell; and (2, cells), each cell's cluster in each way.
    groups: Ints
    ways: Ints
    #: (cells, directions), orthonormal; and the share of the sum that is taken out along each.
    directions: Floats
    excess: Floats

    @classmethod
    def of(cls, first: Ints, second: Ints, scores: Floats) -> "TwoWay":
        """`scores` is (columns, rows)."""
        cells = rank_rows([first, second])
        ways = np.empty((2, cells.max() + 1), np.int64)
        ways[:, cells] = first, second
        by_cell = _sums(cells, scores.T).T
        count = by_cell.shape[1]
        whitened = orthonormal_basis(by_cell, np.ones(count)).apply(by_cell).T / np.sqrt(count)
        by_cluster = np.vstack([_spread(way) * _sums(way, whitened) for way in ways])
        # V12 is now the identity, so these are the ratios of V1 + V2 to it.
        ratios, axes = np.linalg.eigh(by_cluster.T @ by_cluster)
        shares = np.maximum(1 - 1 / np.maximum(ratios, 1), _LEAST_SHARE)
        return cls(cells, ways, whitened @ axes, 1 - np.sqrt(shares))

    def __call__(self, rng: np.random.Generator) -> Floats:
        signs = (_spread(way) * rng.choice([-1.0, 1.0], way.max() + 1)[way] for way in self.ways)
        changes = np.add(*signs)
        changes -= self.directions @ (self.excess * (changes @ self.directions))
        return (1 + DAMPING * changes)[self.groups]
