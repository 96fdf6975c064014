"""The points at which curves are fitted, and linear interpolation between them."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from cqreg.core.rounding import ROUNDING
from cqreg.core.types import Floats, Ints

#: By number of axes: steps per bandwidth, the fewest steps per axis, and the most nodes.
_RESOLUTION = {1: (3, 15, 1000), 2: (2, 10, 900)}
#: A count of steps this little above a whole number is that number.
_STEP_ROUNDING = 1e-6
#: The most steps per axis, before those without rows are dropped.
_MOST_STEPS = 1e6
#: A lattice with too many nodes is coarsened by this factor at a time.
_COARSENING = 1.5


@dataclass(frozen=True)
class Lattice:
    """Equally spaced points over the range of the data, without those far from any row."""

    low: Floats
    high: Floats
    steps: Ints
    #: The flat indices of the points that are kept, ascending.
    kept: Ints

    @classmethod
    def covering(cls, x: Floats, bandwidth: Floats, points: int | None = None) -> "Lattice":
        """A lattice over the range of `x` that resolves the bandwidth, or has `points` per axis."""
        low = x.min(axis=1)
        high = x.max(axis=1)
        if points is not None and len(x) == 1:
            return cls(low, high, np.array([points - 1]), np.arange(points))
        per_bandwidth, fewest, most = _RESOLUTION[len(x)]
        if points is None:
            steps = np.ceil(per_bandwidth * (high - low) / bandwidth - _STEP_ROUNDING)
            steps = np.clip(steps, fewest, _MOST_STEPS)
        else:
            steps = np.full(len(x), points - 1)
        while True:
            lattice = cls(low, high, steps.astype(np.int64), np.empty(0, np.int64))
            cells = np.unique(lattice._corners(x)[0][0])
            kept = np.unique(cells + lattice._corner_offsets()[:, None])
            if len(kept) <= most or points is not None:
                return cls(low, high, lattice.steps, kept)
            steps = np.ceil(steps / _COARSENING)

    @classmethod
    def near(cls, x: Floats, low: Floats, high: Floats, steps: Ints) -> "Lattice":
        """On a curve, every point of the box. On a surface, those within two steps of a row."""
        whole = cls(low, high, steps, np.arange(np.prod(steps + 1)))
        if len(x) == 1:
            return whole
        used = np.zeros(tuple(steps + 1), bool)
        used.flat[whole._corners(x)[0].ravel()] = True
        return cls(low, high, steps, np.flatnonzero(ndimage.binary_dilation(used, np.ones((3, 3)))))

    @property
    def nodes(self) -> Floats:
        """(axes, nodes)"""
        share = np.array(np.unravel_index(self.kept, tuple(self.steps + 1))) / self.steps[:, None]
        return (1 - share) * self.low[:, None] + share * self.high[:, None]

    def _corner_offsets(self) -> Ints:
        corners = np.array(list(itertools.product((0, 1), repeat=len(self.low)))).T
        return np.ravel_multi_index(tuple(corners), tuple(self.steps + 1))

    def _corners(self, x: Floats) -> tuple[Ints, Floats]:
        """The flat indices of the corners around each point, and their weights."""
        steps = self.steps[:, None]
        position = np.clip((x - self.low[:, None]) / (self.high - self.low)[:, None], 0, 1) * steps
        # A point on a node, but for rounding, must not lean on a neighbour that may be NaN.
        nearest = np.round(position)
        position = np.where(np.abs(position - nearest) < ROUNDING, nearest, position)
        cell = np.minimum(position.astype(np.int64), steps - 1)
        weights = np.ones((1, x.shape[1]))
        for share in position - cell:
            weights = (weights[:, None] * [1 - share, share]).reshape(2 * len(weights), -1)
        first = np.ravel_multi_index(tuple(cell), tuple(self.steps + 1))
        return first + self._corner_offsets()[:, None], weights

    def interpolation(self, x: Floats) -> sparse.csr_array:
        """(points, nodes). Points beyond the range get the value at its edge.

        A curve is joined across gaps in the data. On a surface, a point in a gap gets NaN.
        """
        corners, weights = self._corners(x)
        at = np.minimum(np.searchsorted(self.kept, corners), len(self.kept) - 1)
        absent = (self.kept[at] != corners) & (weights > 0)
        if len(x) == 1 and absent.any():
            gap = absent.any(axis=0)
            position = corners[0, gap] + weights[1, gap]
            right = np.searchsorted(self.kept, position)
            share = (self.kept[right] - position) / (self.kept[right] - self.kept[right - 1])
            at[:, gap] = [right - 1, right]
            weights[:, gap] = [share, 1 - share]
        else:
            weights[absent] = np.nan
        starts = np.arange(0, weights.size + 1, len(weights))
        shape = x.shape[1], len(self.kept)
        matrix = sparse.csr_array((weights.T.ravel(), at.T.ravel(), starts), shape=shape)
        matrix.eliminate_zeros()
        return matrix

    def beyond(self, x: Floats) -> Floats:
        """How far each point lies outside the range, on each axis, with its sign."""
        excess = x - np.clip(x, self.low[:, None], self.high[:, None])
        return np.where(np.abs(excess) > ROUNDING * (self.high - self.low)[:, None], excess, 0.0)
