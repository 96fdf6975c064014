"""The default curves: local fits that thin tails cannot steer, joined smoothly.

A curve is fitted on its trimmed support, between the 2% and 98% points of its own rows, and goes
on in a straight line beyond. Its local fits are quadratic in a narrow window, and turn linear as
the window comes to span that support.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cqreg.core.estimates import Curves
from cqreg.core.kernels import EQUIVALENT
from cqreg.core.sample import Smooth
from cqreg.core.types import Bools, Floats, Ints
from cqreg.curves.blocks import part_supports, rows_near
from cqreg.curves.grids import Grid
from cqreg.curves.lattice import Lattice
from cqreg.curves.local import LocalProblem
from cqreg.curves.smoother import TINY, Smoother
from cqreg.curves.windows import LocalBlock, Windows, stretch_to_hold
from cqreg.design.pilot_splines import most_knots
from cqreg.design.structure import Structure
from cqreg.design.supports import TrimmedSupport, curve_supports

#: A window is widened to hold this many events per curve and covariate.
_EVENTS = 20
#: The half-width, in trimmed supports, at which the linear and the quadratic fit count equally.
_EVEN = 1.0
#: By number of axes: the fewest and most points at which local fits are made, and drawn.
_FITTED = {1: (9, 150), 2: (6, 14)}
_DRAWN = {1: (48, 400), 2: (16, 28)}
#: Within those bounds, how many such points a window has in each half-width.
_FITTED_PER_HALF_WIDTH = 2.5
_DRAWN_PER_HALF_WIDTH = 4
#: The grid of local fits spans at least one part in this many of the trimmed support.
_SHORTEST_GRID = 50
#: Roughly the degrees of freedom that each half-width of the trimmed support adds to a curve.
_DF_PER_HALF_WIDTH = 1.4
#: By number of axes: the most knots that the pilot gets on each.
_MOST_KNOTS = {1: 40, 2: 7}
#: A variance needs two clusters; and a cap on their count keeps the degrees of freedom finite.
_FEWEST_CLUSTERS = 2.0
_LEAST_INVERSE_COUNT = 1e-9


@dataclass(frozen=True)
class Interpolant:
    """One part's local fits at one bandwidth."""

    grid: Grid
    widths: Floats
    #: The share of the local quadratic fit.
    bend: float

    @property
    def degrees(self) -> list[int]:
        """The degrees of the local polynomials that have a share."""
        degrees = []
        if self.bend < 1:
            degrees.append(1)
        if self.bend > 0:
            degrees.append(2)
        return degrees


class Interpolants:
    """One part's interpolant at any bandwidth. Its curve is `wanted` at some lattice nodes."""

    def __init__(
        self, block: LocalBlock, support: TrimmedSupport, lattice: Lattice, wanted: Bools
    ) -> None:
        self.block = block
        self.support = support
        self.lattice = lattice
        self.wanted = wanted
        targets = lattice.nodes[:, wanted]
        low, high = np.clip([targets.min(axis=1), targets.max(axis=1)], support.low, support.high)
        self.box = np.array([low, np.maximum(high, low + support.extent / _SHORTEST_GRID)])
        self._grids: dict[bytes, tuple[Grid, Floats]] = {}

    @cached_property
    def _events(self) -> Floats:
        """The events where the curve is wanted; all of them if there are none."""
        events = np.hstack(self.support.events)
        is_wanted = self.lattice.interpolation(events) @ self.wanted > 0.5
        return events[:, is_wanted] if is_wanted.any() else events

    def _grid(self, counts: Ints) -> tuple[Grid, Floats]:
        """A grid, and at each node the half-width in trimmed supports that holds enough events."""
        key = counts.tobytes()
        if key not in self._grids:
            if len(counts) == 1:
                grid = Grid.of_curve(self.box, counts, self.lattice, self.wanted)
            else:
                grid = Grid.of_surface(self.box, counts, self.lattice, self.wanted, self._events)
            unit = self.support.extent[:, None]
            needed = _EVENTS * len(counts)
            if not self.block.grouped:
                needed *= len(self.block.by)
            least = [
                stretch_to_hold(events / unit, grid.nodes / unit, needed)
                for events in self.support.events
            ]
            self._grids[key] = grid, np.max(least, axis=0)
        return self._grids[key]

    def at(self, bandwidth: Floats) -> Interpolant:
        equivalent = EQUIVALENT[self.block.shape]
        extent = self.support.extent
        half_width = bandwidth / equivalent
        if len(self.block.parts) > 1:
            # A group with fewer events than the largest gets a wider window.
            largest = max(events.shape[1] for events in self.block.events)
            half_width = half_width * (largest / self.support.events[0].shape[1]) ** (1 / 3)
        counts = np.ceil(_FITTED_PER_HALF_WIDTH * np.ptp(self.box, axis=0) / half_width) + 1
        grid, least = self._grid(np.clip(counts, *_FITTED[len(half_width)]).astype(np.int64))
        widths = np.maximum(half_width[:, None], least * extent[:, None])
        typical = np.exp(np.log(np.median(widths, axis=1) / extent).mean())
        return Interpolant(grid, widths * equivalent, _quadratic_share(typical))


def _quadratic_share(half_width: float) -> float:
    """The share of the local quadratic fit, at a half-width in trimmed supports.

    It is a logistic curve in the log half-width, stretched so that it reaches 1 and 0.
    """
    return float(np.clip(1.2 / (1 + (half_width / _EVEN) ** 4) - 0.1, 0, 1))


@dataclass(frozen=True)
class DefaultSmoother(Smoother):
    """Local fits on a coarse grid over the trimmed support, joined by a natural spline."""

    intervals = "centred"
    allows_for_bias = True
    keeps_local_problem = False
    has_straight_tails = True
    needs_spline = True

    @classmethod
    def pilot_knots(cls, structure: Structure, block: int, bandwidth: Floats) -> int:
        smoother = cls.at(structure, block, bandwidth)
        if not smoother.outgrows_pilot:
            return super().pilot_knots(structure, block, bandwidth)
        axes = len(smoother.smooth.x)
        wanted = math.ceil(smoother.detail ** (1 / axes))
        most = min(_MOST_KNOTS[axes], most_knots(int(smoother.local.counted.sum()), axes))
        return max(min(wanted, most), smoother.smooth.knots)

    @classmethod
    def drawn_range(cls, support: TrimmedSupport) -> Floats:
        """(2, axes): the trimmed support, with a little of each tail."""
        return support.drawn

    @classmethod
    def lattice_for(cls, structure: Structure, block: int, half_width: Floats) -> Lattice:
        smooth = structure.whole.smooths[block]
        supports = curve_supports(structure.whole, block)
        low = np.min([support.drawn[0] for support in supports], 0)
        high = np.max([support.drawn[1] for support in supports], 0)
        if smooth.points is None:
            steps = np.ceil(_DRAWN_PER_HALF_WIDTH * (high - low) / half_width)
            steps = np.clip(steps, *_DRAWN[len(low)])
        else:
            steps = np.full(len(low), smooth.points - 1)
        return Lattice.near(smooth.x, low, high, steps.astype(np.int64))

    @property
    def can_stack_replicates(self) -> bool:
        return self.is_centred_on_its_nodes

    @cached_property
    def supports(self) -> list[TrimmedSupport]:
        return part_supports(self.structure.sample, self.local)

    @cached_property
    def interpolants(self) -> list[Interpolant | None]:
        """Each part's interpolant; None for a part that is wanted nowhere."""
        interpolants: list[Interpolant | None] = []
        for (curves, _), support in zip(self.local.parts, self.supports, strict=True):
            wanted = np.asarray(self.identified[:, curves].any(axis=1))
            if wanted.any() and support.events:
                at_any_bandwidth = Interpolants(self.local, support, self.lattice, wanted)
                interpolants.append(at_any_bandwidth.at(self.bandwidth))
            else:
                interpolants.append(None)
        return interpolants

    @cached_property
    def windows(self) -> list[Windows]:
        windows = []
        parts = zip(self.local.parts, self.supports, self.interpolants, strict=True)
        for (curves, data), support, interpolant in parts:
            nodes: Floats = np.empty((len(self.bandwidth), 0))
            widths = nodes
            if interpolant is not None:
                nodes = interpolant.grid.nodes
                widths = interpolant.widths
            windows.append(Windows.of(curves, rows_near(support, data), nodes, widths))
        return windows

    @cached_property
    def quadratic_windows(self) -> list[Windows]:
        return self.windows

    @property
    def detail(self) -> float:
        half_width = self.bandwidth / EQUIVALENT[self.local.shape]
        extents = [support.extent for support in self.supports]
        return float(
            max(np.prod(1 + _DF_PER_HALF_WIDTH * extent / half_width) for extent in extents)
        )

    @property
    def pilot_detail(self) -> int:
        """Like `detail`, it counts a surface as if its rows filled their box."""
        bases = self.structure.spline.bases[self.block]
        return max(math.prod(map(len, basis.knots)) + (basis.scale is not None) for basis in bases)

    def pilot(self, problem: LocalProblem, spline: Floats) -> Floats | None:
        if problem.block is not self.local:
            return super().pilot(problem, spline)
        if not self.outgrows_pilot:
            return None
        return self.curves(problem, spline, debias=False).value

    def curves(self, problem: LocalProblem, spline: Floats | None, debias: bool) -> Curves:
        """The blend of local linear and quadratic fits. The spline fills in for a failed one."""
        assert spline is not None
        linear = []
        quadratic = []
        for windows, interpolant, from_lattice in zip(
            self.windows, self.interpolants, self._at_fitted_nodes, strict=True
        ):
            fits = [from_lattice @ spline[:, windows.curves]] * 2
            degrees = [] if interpolant is None else interpolant.degrees
            for degree in degrees:
                local = problem.coefficients(windows, degree)[:, : len(windows.data.by)]
                fits[degree - 1] = np.where(np.isfinite(local), local, fits[0])
            if self.local.grouped:
                # A fit that has left the data must not drag its neighbours along.
                low, high = problem.extremes
                fits = [fit.clip(low - (high - low) / 2, high + (high - low) / 2) for fit in fits]
            linear.append(fits[0])
            quadratic.append(fits[1])
        return self.joined(linear, quadratic, spline)

    @cached_property
    def _at_fitted_nodes(self) -> list[Floats]:
        """For each part, the interpolation from the lattice."""
        return [
            np.nan_to_num(self.lattice.interpolation(windows.spans.nodes).toarray())
            for windows in self.windows
        ]

    def joined(
        self, linear: Sequence[Floats], quadratic: Sequence[Floats], spline: Floats | None
    ) -> Curves:
        """The curves on the lattice, from each part's local coefficients.

        The spline pilot stands for the debiased fit; without one, the local quadratic fit does.
        """
        shape = (*linear[0].shape[:-2], *self.identified.shape)
        value = np.zeros(shape)
        slope = np.zeros((*shape, len(self.bandwidth)))
        debiased = np.zeros(shape) if spline is None else spline
        for windows, interpolant, linear_fit, quadratic_fit in zip(
            self.windows, self.interpolants, linear, quadratic, strict=True
        ):
            if interpolant is not None:
                curves = windows.curves
                count = len(windows.data.by)
                bend = interpolant.bend
                blend = (1 - bend) * linear_fit[..., :count] + bend * quadratic_fit[..., :count]
                value[..., curves] = interpolant.grid.value @ blend
                for axis, matrix in enumerate(interpolant.grid.slope):
                    slope[..., curves, axis] = matrix @ blend
                if spline is None:
                    debiased[..., curves] = interpolant.grid.value @ quadratic_fit[..., :count]
        return self.masked(value, debiased, slope, spline)

    def few_clusters(self, groups: Ints) -> tuple[Floats, Floats]:
        """From Satterthwaite's count of the clusters behind each fit, which is low at the ends."""
        parts = []
        weights = self.structure.sample.weights
        for windows in self.windows:
            parts.append(np.ones((windows.spans.nodes.shape[1], len(windows.data.by))))
            for inverse_counts, (rows, local, columns) in zip(
                parts[-1], windows.problems(2, weights), strict=True
            ):
                weighted = columns * local
                influences = np.linalg.pinv(weighted @ columns.T)[: len(inverse_counts)] @ weighted
                clusters = groups[rows % len(groups)]
                squares = np.array([np.bincount(clusters, row, 1) for row in influences]) ** 2
                count = squares.sum(axis=1) ** 2 / ((squares**2).sum(axis=1) + TINY)
                inverse_counts[:] = 1 / np.maximum(count, _FEWEST_CLUSTERS)
        inverse = np.maximum(self.on_lattice(parts), _LEAST_INVERSE_COUNT)
        return 1 / inverse, np.sqrt(1 + inverse)

    def wanted(self, windows: Windows) -> Bools:
        return np.ones(windows.spans.nodes.shape[1], bool)

    def on_lattice(self, parts: Sequence[Floats]) -> Floats:
        means = np.zeros(self.identified.shape)
        for windows, interpolant, values in zip(
            self.windows, self.interpolants, parts, strict=True
        ):
            if interpolant is not None:
                weights = np.abs(interpolant.grid.value)
                totals = weights.sum(axis=1, keepdims=True)
                means[:, windows.curves] = weights @ values / (totals + TINY)
        return means


def smoother_class(smooth: Smooth) -> type[Smoother]:
    """The kind of smoother that fits a block of curves."""
    return DefaultSmoother if smooth.is_default else Smoother
