"""The points at which a default curve's local fits are made, and the spline that joins the fits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cqreg.core.rounding import SINGULAR
from cqreg.core.splines import SplineBasis
from cqreg.core.types import Bools, Floats, Ints
from cqreg.curves.lattice import Lattice
from cqreg.design.pilot_splines import bends, held_by_rows

#: A local fit is made only within this many cells of a wanted node: a half, and some for rounding.
_NEAR = 0.51
#: By number of axes: a faint penalty on bends, which carries the spline across stretches without
#: points. Beside it, each fit of a curve has a weight of 1, and so has each event of a surface.
_BEND_PENALTY = {1: 1e-4, 2: 1e-2}
#: The step of the central differences that give slopes, as a share of the space between knots.
_SLOPE_STEP = 1e-4
#: A piece with fewer events gets no points, unless most events lie in such pieces. A fit at a lone
#: row passes through it under any weights, so that replicates would not show its error.
_FEWEST_EVENTS = 4
#: Four equally likely points with mean 0 and unit covariance.
_CORNERS = np.array([[-1.0, -1.0, 1.0, 1.0], [-1.0, 1.0, -1.0, 1.0]])


@dataclass(frozen=True)
class Grid:
    """The points of one part's local fits, and how those fits become its curve on the lattice.

    The curve is the natural spline closest to the fits. It smooths the steps between neighbouring
    fits, and is straight beyond them.
    """

    #: (axes, points), and the weight of each point's fit.
    nodes: Floats
    weights: Floats
    spline: SplineBasis
    lattice: Lattice
    #: The lattice's nodes at which the curve is wanted. It is 0 at the others.
    wanted: Bools

    @classmethod
    def of_curve(cls, box: Floats, counts: Ints, lattice: Lattice, wanted: Bools) -> "Grid":
        """Equally spaced points in the `box`, without those far from every `wanted` node."""
        low, high = box[:, 0]
        points = np.linspace(low, high, counts[0])
        cell = max(points[1] - points[0], (lattice.high - lattice.low)[0] / lattice.steps[0])
        targets = np.clip(lattice.nodes[0, wanted], low, high)
        points = points[np.abs(points[:, None] - targets).min(axis=1) < _NEAR * cell]
        return cls(points[None], np.ones(len(points)), _spline(box, counts), lattice, wanted)

    @classmethod
    def of_surface(
        cls, box: Floats, counts: Ints, lattice: Lattice, wanted: Bools, events: Floats
    ) -> "Grid":
        """Four points for each piece of the spline, which stand for the `events` in that piece.

        Two covariates seldom fill their box. A local fit in an empty part of it extrapolates, and
        the spline would carry that fit's error to where the rows are. So the points have the mean
        and covariance of their events, and share their weight.
        """
        spline = _spline(box, counts)
        places = [
            np.searchsorted(knots[1:-1], values)
            for knots, values in zip(spline.knots, events, strict=True)
        ]
        pieces = np.ravel_multi_index(places, tuple(counts))
        unit = np.ptp(box, axis=0)[:, None]
        nodes = []
        weights = []
        counted = np.bincount(pieces)
        fewest = min(_FEWEST_EVENTS, np.median(counted[pieces]))
        for piece in np.flatnonzero(counted >= fewest):
            own = events[:, pieces == piece]
            centre = own.mean(axis=1, keepdims=True)
            deviations = (own - centre) / unit
            variances, axes = np.linalg.eigh(deviations @ deviations.T / own.shape[1])
            root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
            nodes.append(centre + unit * (root @ _CORNERS))
            weights.append(np.full(4, own.shape[1] / 4))
        held = held_by_rows(spline, events)
        return cls(np.hstack(nodes), np.concatenate(weights), held, lattice, wanted)

    @cached_property
    def _coefficients(self) -> Floats:
        """(spline functions, points)"""
        at_nodes = self.spline.at(self.nodes)
        weighted = at_nodes * self.weights
        gram = weighted @ at_nodes.T + _BEND_PENALTY[len(self.nodes)] * bends(self.spline)
        return np.linalg.pinv(gram, SINGULAR, hermitian=True) @ weighted

    def _at_lattice(self, shift: Floats | float = 0.0) -> Floats:
        matrix = np.zeros((len(self.wanted), len(self.weights)))
        targets = self.lattice.nodes[:, self.wanted] + shift
        matrix[self.wanted] = self.spline.at(targets).T @ self._coefficients
        return matrix

    @cached_property
    def value(self) -> Floats:
        """(lattice nodes, points)"""
        return self._at_lattice()

    @cached_property
    def slope(self) -> Floats:
        """(axes, lattice nodes, points)"""
        steps = _SLOPE_STEP * np.diag([knots[1] - knots[0] for knots in self.spline.knots])
        return np.array(
            [
                (self._at_lattice(step) - self._at_lattice(-step)) / (2 * step.sum())
                for step in steps[:, :, None]
            ]
        )


def _spline(box: Floats, counts: Ints) -> SplineBasis:
    """With three pieces for every five points on an axis, the spline smooths the fits."""
    axes = zip(*box, counts, strict=True)
    knots = tuple(np.linspace(low, high, 1 + (count * 3) // 5) for low, high, count in axes)
    return SplineBasis(knots, natural=True)
