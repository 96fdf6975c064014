"""The default curves: local fits that thin tails cannot steer, joined smoothly.

A curve is fitted on its core, between the 2% and 98% points of its own rows, and goes on in a
straight line beyond. Its local fits are quadratic in a narrow window, and turn linear as the
window comes to span the core.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from cqreg.core.estimates import Curves
from cqreg.core.kernels import EQUIVALENT
from cqreg.core.splines import SplineBasis
from cqreg.core.types import Bools, Floats, Ints
from cqreg.curves.lattice import Lattice
from cqreg.curves.local import LocalProblem
from cqreg.curves.smoother import Smoother
from cqreg.curves.structure import Structure
from cqreg.curves.supports import TrimmedSupport, curve_supports, part_supports
from cqreg.curves.windows import LocalBlock, Windows, stretch_to_hold

#: A window is widened to hold this many events per curve and covariate.
_EVENTS = 20
#: The window, in cores, at which the linear and the quadratic fit count equally.
_EVEN = 1.0
#: By number of axes: the fewest and most points at which local fits are made, and drawn.
_FITTED, _DRAWN = {1: (9, 150), 2: (6, 14)}, {1: (48, 400), 2: (16, 28)}


def drawing_lattice(structure: Structure, block: int, reach: Floats) -> Lattice:
    """`reach` is the narrowest window that it must resolve."""
    smooth = structure.whole.smooths[block]
    cores = curve_supports(structure.whole, block)
    low, high = np.min([c.drawn[0] for c in cores], 0), np.max([c.drawn[1] for c in cores], 0)
    steps = np.clip(np.ceil(4 * (high - low) / reach), *_DRAWN[len(low)])
    steps = steps if smooth.points is None else np.full(len(low), smooth.points - 1)
    return Lattice.near(smooth.x, low, high, steps.astype(np.int64))


@dataclass(frozen=True)
class Grid:
    """The points of one part's local fits, and how those fits become its curve on the lattice."""

    nodes: Floats
    #: (lattice nodes, nodes) and (axes, lattice nodes, nodes)
    value: Floats
    slope: Floats

    @classmethod
    def over(cls, box: Floats, counts: Ints, lattice: Lattice, wanted: Bools) -> "Grid":
        targets, (low, high) = lattice.nodes[:, wanted], box
        axes = [np.linspace(*own) for own in zip(low, high, counts, strict=True)]
        nodes = np.array([mesh.ravel() for mesh in np.meshgrid(*axes, indexing="ij")])
        cell = np.maximum((high - low) / (counts - 1), (lattice.high - lattice.low) / lattice.steps)
        near = (
            cdist(nodes.T / cell, np.clip(targets.T, low, high) / cell, "chebyshev").min(axis=1)
            < 0.51
        )
        nodes = nodes[:, near]
        value, slope = (
            np.zeros((len(wanted), nodes.shape[1])),
            np.zeros((len(low), len(wanted), nodes.shape[1])),
        )
        knots = tuple(np.linspace(own[0], own[-1], 1 + (len(own) * 3) // 5) for own in axes)
        value[wanted], slope[:, wanted] = _through(SplineBasis(knots, natural=True), nodes, targets)
        return cls(nodes, value, slope)


@dataclass(frozen=True)
class Interpolant:
    """One part's local fits at one bandwidth."""

    grid: Grid
    widths: Floats
    #: The share of the local quadratic fit.
    bend: float

    @property
    def degrees(self) -> list[int]:
        """Those of the local polynomials that have a share."""
        return [1] * (self.bend < 1) + [2] * (self.bend > 0)


class Interpolants:
    """One part's interpolant at any bandwidth. Its curve is `wanted` at some lattice nodes."""

    def __init__(
        self, block: LocalBlock, core: TrimmedSupport, lattice: Lattice, wanted: Bools
    ) -> None:
        self.block, self.core, self.lattice, self.wanted = block, core, lattice, wanted
        targets = lattice.nodes[:, wanted]
        low, high = np.clip([targets.min(axis=1), targets.max(axis=1)], core.low, core.high)
        self.box = np.array([low, np.maximum(high, low + core.extent / 50)])
        self._nets: dict[bytes, tuple[Grid, Floats]] = {}

    def _net(self, counts: Ints) -> tuple[Grid, Floats]:
        """With the half-width, in cores, that holds enough events at each of its nodes."""
        if (key := counts.tobytes()) not in self._nets:
            net, unit = (
                Grid.over(self.box, counts, self.lattice, self.wanted),
                self.core.extent[:, None],
            )
            needed = _EVENTS * len(counts) * (1 if self.block.grouped else len(self.block.by))
            least = [
                stretch_to_hold(own / unit, net.nodes / unit, needed) for own in self.core.events
            ]
            self._nets[key] = net, np.max(least, axis=0)
        return self._nets[key]

    def at(self, bandwidth: Floats) -> Interpolant:
        equivalent, extent = EQUIVALENT[self.block.shape], self.core.extent
        reach = bandwidth / equivalent
        if len(self.block.parts) > 1:
            # A group with fewer events than the largest gets a wider window.
            largest = max(own.shape[1] for own in self.block.events)
            reach = reach * (largest / self.core.events[0].shape[1]) ** (1 / 3)
        counts = np.ceil(2.5 * np.ptp(self.box, axis=0) / reach) + 1
        net, least = self._net(np.clip(counts, *_FITTED[len(reach)]).astype(np.int64))
        widths = np.maximum(reach[:, None], least * extent[:, None])
        typical = np.exp(np.log(np.median(widths, axis=1) / extent).mean())
        return Interpolant(
            net, widths * equivalent, float(np.clip(1.2 / (1 + (typical / _EVEN) ** 4) - 0.1, 0, 1))
        )


def _through(spline: SplineBasis, nodes: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """The value and slopes at the targets of the spline closest to the nodes' fits, as matrices.

    A natural spline irons out the jags between neighbouring fits, and is straight beyond them.
    """
    sizes = [len(knots) for knots in spline.knots]
    # A faint penalty on bends carries it across stretches without nodes.
    bends = [
        np.diff(np.eye(math.prod(sizes)).reshape(*sizes, -1), 2, axis) for axis in range(len(sizes))
    ]
    rough = np.concatenate([own.reshape(-1, own.shape[-1]) for own in bends])
    at_nodes = spline.at(nodes)
    fit = (
        np.linalg.pinv(at_nodes @ at_nodes.T + 1e-4 * rough.T @ rough, 1e-12, hermitian=True)
        @ at_nodes
    )
    steps = 1e-4 * np.diag([knots[1] - knots[0] for knots in spline.knots])[:, :, None]
    slopes = [
        (spline.at(targets + own) - spline.at(targets - own)) / (2 * own.sum()) for own in steps
    ]
    return spline.at(targets).T @ fit, np.array([own.T @ fit for own in slopes])


@dataclass(frozen=True)
class DefaultSmoother(Smoother):
    @classmethod
    def lattice_for(cls, structure: Structure, block: int, reach: Floats) -> Lattice:
        return drawing_lattice(structure, block, reach)

    @cached_property
    def supports(self) -> list[TrimmedSupport]:
        return part_supports(self.structure.sample, self.local)

    @cached_property
    def interpolants(self) -> list[Interpolant | None]:
        """For each part; None for one that is wanted nowhere."""
        found = []
        for (curves, _), core in zip(self.local.parts, self.supports, strict=True):
            wanted = np.asarray(self.identified[:, curves].any(axis=1))
            is_empty = not (wanted.any() and core.events)
            found.append(
                None
                if is_empty
                else Interpolants(self.local, core, self.lattice, wanted).at(self.bandwidth)
            )
        return found

    @cached_property
    def windows(self) -> list[Windows]:
        none, parts = np.empty((len(self.bandwidth), 0)), self.local.parts
        return [
            Windows.of(
                curves,
                core.steering(data),
                own.grid.nodes if own else none,
                own.widths if own else none,
            )
            for (curves, data), core, own in zip(
                parts, self.supports, self.interpolants, strict=True
            )
        ]

    @cached_property
    def quadratic_windows(self) -> list[Windows]:
        return self.windows

    @property
    def detail(self) -> float:
        reach = self.bandwidth / EQUIVALENT[self.local.shape]
        return float(max(np.prod(1 + 1.4 * core.extent / reach) for core in self.supports))

    def pilot(self, problem: LocalProblem, spline: Floats) -> Floats | None:
        if problem.block is not self.local:
            return super().pilot(problem, spline)
        return self.curves(problem, spline, False).value if self.outgrows_pilot else None

    def curves(self, problem: LocalProblem, spline: Floats | None, debias: bool) -> Curves:
        assert spline is not None
        linear, quadratic = [], []
        for windows, own, near in zip(
            self.windows, self.interpolants, self._at_fitted_nodes, strict=True
        ):
            fits = [near @ spline[:, windows.curves]] * 2
            for degree in () if own is None else own.degrees:
                found = problem.coefficients(windows, degree)[:, : len(windows.data.by)]
                fits[degree - 1] = np.where(np.isfinite(found), found, fits[0])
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
            np.nan_to_num(self.lattice.interpolation(own.spans.nodes).toarray())
            for own in self.windows
        ]

    def joined(
        self, linear: Sequence[Floats], quadratic: Sequence[Floats], spline: Floats | None
    ) -> Curves:
        """The spline pilot stands for the debiased fit; without one, the local quadratic fit."""
        shape = (*linear[0].shape[:-2], *self.identified.shape)
        value, slope = np.zeros(shape), np.zeros((*shape, len(self.bandwidth)))
        debiased = np.zeros(shape) if spline is None else spline
        for windows, own, first, second in zip(
            self.windows, self.interpolants, linear, quadratic, strict=True
        ):
            if own is not None:
                curves, count = windows.curves, len(windows.data.by)
                blend = (1 - own.bend) * first[..., :count] + own.bend * second[..., :count]
                value[..., curves] = own.grid.value @ blend
                for axis, matrix in enumerate(own.grid.slope):
                    slope[..., curves, axis] = matrix @ blend
                if spline is None:
                    debiased[..., curves] = own.grid.value @ second[..., :count]
        return self.masked(value, debiased, slope, spline)

    def few_clusters(self, groups: Ints) -> tuple[Floats, Floats]:
        """From Satterthwaite's count of the clusters behind each fit, which is low at the ends."""
        parts, weights = [], self.structure.sample.weights
        for windows in self.windows:
            parts.append(np.ones((windows.spans.nodes.shape[1], len(windows.data.by))))
            for inverse_counts, (rows, local, columns) in zip(
                parts[-1], windows.problems(2, weights), strict=True
            ):
                pulls = np.linalg.pinv((columns * local) @ columns.T)[: len(inverse_counts)] @ (
                    columns * local
                )
                squares = (
                    np.array([np.bincount(groups[rows % len(groups)], own, 1) for own in pulls])
                    ** 2
                )
                count = np.maximum(
                    squares.sum(axis=1) ** 2 / ((squares**2).sum(axis=1) + 1e-300), 2.0
                )
                inverse_counts[:] = 1 / count
        inverse = np.maximum(self.on_lattice(parts), 1e-9)
        return 1 / inverse, np.sqrt(1 + inverse)

    def wanted(self, windows: Windows) -> Bools:
        return np.ones(windows.spans.nodes.shape[1], bool)

    def on_lattice(self, parts: Sequence[Floats]) -> Floats:
        found = np.zeros(self.identified.shape)
        for windows, own, values in zip(self.windows, self.interpolants, parts, strict=True):
            if own is not None:
                found[:, windows.curves] = (
                    np.abs(own.grid.value)
                    @ values
                    / (np.abs(own.grid.value).sum(axis=1, keepdims=True) + 1e-300)
                )
        return found
