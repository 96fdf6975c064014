"""The default curves: local fits that thin tails cannot steer, joined smoothly.

A curve is fitted on its core, between the 2% and 98% points of its own rows, and goes on in a
straight line beyond. Its local fits are quadratic in a narrow window, and turn linear as the
window comes to span the core.
"""

from cqreg.core.splines import SplineBasis
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from cqreg.core.estimates import Curves
from cqreg.core.kernels import EQUIVALENT
from cqreg.core.types import Bools, Floats
from cqreg.curves.cores import Core, curve_cores, part_cores
from cqreg.curves.lattice import Lattice
from cqreg.curves.local import LocalProblem
from cqreg.curves.smoother import Smoother
from cqreg.curves.structure import Structure
from cqreg.curves.windows import LocalBlock, Windows, stretch_to_hold

#: A window is widened to hold this many events per curve and covariate.
EVENTS = 20
#: The window, in cores, at which the linear and the quadratic fit count equally.
EVEN = 1.0
#: By number of axes: the fewest and most points at which local fits are made, and drawn.
_FITTED, _DRAWN = {1: (9, 150), 2: (6, 14)}, {1: (48, 400), 2: (16, 28)}


def drawing_lattice(structure: Structure, block: int, reach: Floats) -> Lattice:
    """`reach` is the narrowest window that it must resolve."""
    smooth = structure.whole.smooths[block]
    cores = curve_cores(structure.whole, block)
    low, high = np.min([c.drawn[0] for c in cores], 0), np.max([c.drawn[1] for c in cores], 0)
    steps = np.clip(np.ceil(4 * (high - low) / reach), *_DRAWN[len(low)])
    steps = steps if smooth.points is None else np.full(len(low), smooth.points - 1)
    return Lattice.near(smooth.x, low, high, steps.astype(np.int64))


@dataclass(frozen=True)
class Joiner:
    """Where one part's local fits are made, and how they become its curve on the lattice."""

    nodes: Floats
    widths: Floats
    #: The share of the local quadratic fit.
    bend: float
    #: (lattice nodes, nodes) and (axes, lattice nodes, nodes)
    value: Floats
    slope: Floats

    @classmethod
    def of(
        cls, block: LocalBlock, core: Core, bandwidth: Floats, lattice: Lattice, wanted: Bools
    ) -> "Joiner":
        """The curve is wanted at some of the lattice's nodes, and rests on fits among those."""
        # A group with fewer events than the largest gets a wider window.
        largest = max(own.shape[1] for own in block.events)
        bandwidth = bandwidth * (largest / max(own.shape[1] for own in core.events)) ** (1 / 3) if len(block.parts) > 1 else bandwidth
        reach = bandwidth / EQUIVALENT[block.shape]
        targets = lattice.nodes[:, wanted]
        low, high = (np.clip(end, core.low, core.high) for end in (targets.min(1), targets.max(1)))
        extent = np.maximum(high - low, core.extent / 50)
        counts = np.clip(np.ceil(2.5 * extent / reach) + 1, *_FITTED[len(low)]).astype(int)
        step = extent / (counts - 1)
        axes = [
            start + own * np.arange(count)
            for start, own, count in zip(low, step, counts, strict=True)
        ]
        nodes = np.array([mesh.ravel() for mesh in np.meshgrid(*axes, indexing="ij")])
        inside = np.clip(targets, low[:, None], high[:, None])
        cell = np.maximum(step, (lattice.high - lattice.low) / lattice.steps)
        near = KDTree(inside.T / cell).query(nodes.T / cell, p=np.inf)[0] < 0.51
        nodes = nodes[:, near | ~near.any()]

        value, slope = np.zeros((len(wanted), nodes.shape[1])), np.zeros((len(low), len(wanted), nodes.shape[1]))
        knots = [np.linspace(own[0], own[-1], 1 + (len(own) * 3) // 5) for own in axes]
        value[wanted], slope[:, wanted] = _through(SplineBasis(tuple(knots), natural=True), nodes, targets)

        stretch, curves = np.ones(nodes.shape[1]), 1 if block.grouped else len(block.by)
        for events in core.events:
            needed = EVENTS * len(low) * curves
            stretch = np.maximum(
                stretch, stretch_to_hold(events / reach[:, None], nodes / reach[:, None], needed)
            )
        widest = np.exp(np.log(np.median(stretch) * reach / core.extent).mean())
        return cls(
            nodes, bandwidth[:, None] * stretch, 1 / (1 + (widest / EVEN) ** 4), value, slope
        )


def _through(spline: SplineBasis, nodes: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """The value and slopes at the targets of the spline closest to the nodes' fits, as matrices.

    A natural spline irons out the jags between neighbouring fits, and is straight beyond them.
    """
    sizes = [len(knots) for knots in spline.knots]
    # A faint penalty on bends carries it across stretches without nodes.
    bends = [np.diff(np.eye(np.prod(sizes)).reshape(*sizes, -1), 2, axis) for axis in range(len(sizes))]
    rough = np.concatenate([own.reshape(-1, own.shape[-1]) for own in bends])
    at_nodes = spline.at(nodes)
    fit = np.linalg.pinv(at_nodes @ at_nodes.T + 1e-4 * rough.T @ rough, 1e-12, hermitian=True) @ at_nodes
    steps = 1e-4 * np.diag([knots[1] - knots[0] for knots in spline.knots])[:, :, None]
    slopes = [(spline.at(targets + own) - spline.at(targets - own)) / (2 * own.sum()) for own in steps]
    return spline.at(targets).T @ fit, np.array([own.T @ fit for own in slopes])


@dataclass(frozen=True)
class SteadySmoother(Smoother):
    @classmethod
    def lattice_for(cls, structure: Structure, block: int, reach: Floats) -> Lattice:
        return drawing_lattice(structure, block, reach)

    @cached_property
    def cores(self) -> list[Core]:
        return part_cores(self.structure.sample, self.local)

    @cached_property
    def joiners(self) -> list[Joiner | None]:
        """For each part; None for one that is wanted nowhere."""
        found = []
        for (curves, _), core in zip(self.local.parts, self.cores, strict=True):
            wanted = np.asarray(self.identified[:, curves].any(axis=1))
            is_empty = not (wanted.any() and core.events)
            found.append(
                None
                if is_empty
                else Joiner.of(self.local, core, self.bandwidth, self.lattice, wanted)
            )
        return found

    @cached_property
    def windows(self) -> list[Windows]:
        none, parts = np.empty((len(self.bandwidth), 0)), self.local.parts
        return [
            Windows.of(
                curves, core.steering(data), own.nodes if own else none, own.widths if own else none
            )
            for (curves, data), core, own in zip(parts, self.cores, self.joiners, strict=True)
        ]

    @cached_property
    def quadratic_windows(self) -> list[Windows]:
        return self.windows

    @property
    def detail(self) -> float:
        reach = self.bandwidth / EQUIVALENT[self.local.shape]
        return float(max(np.prod(1 + 1.4 * core.extent / reach) for core in self.cores))

    def pilot(self, problem: LocalProblem, spline: Floats) -> Floats | None:
        if problem.block is not self.local:
            return super().pilot(problem, spline)
        return self.curves(problem, spline, True).debiased if self.outgrows_pilot else None

    def curves(self, problem: LocalProblem, spline: Floats | None, debias: bool) -> Curves:
        assert spline is not None
        linear, quadratic = [], []
        for windows, fallback in zip(self.windows, self._at_fitted_nodes, strict=True):
            count = len(windows.data.by)
            first = problem.coefficients(windows, 1)[:, :count]
            second = problem.coefficients(windows, 2)[:, :count]
            linear.append(np.where(np.isfinite(first), first, fallback @ spline[:, windows.curves]))
            quadratic.append(np.where(np.isfinite(second), second, linear[-1]))
        if self.local.grouped:
            # A fit that has left the data must not drag its neighbours along.
            low, high = problem.extremes
            bounds = low - (high - low) / 2, high + (high - low) / 2
            linear, quadratic = ([np.clip(fit, *bounds) for fit in own] for own in (linear, quadratic))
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
        shape = (*linear[0].shape[:-2], *self.identified.shape)
        value, debiased, slope = (
            np.zeros(shape),
            np.zeros(shape),
            np.zeros((*shape, len(self.bandwidth))),
        )
        for windows, own, first, second in zip(
            self.windows, self.joiners, linear, quadratic, strict=True
        ):
            if own is not None:
                curves, count = windows.curves, len(windows.data.by)
                blend = (1 - own.bend) * first[..., :count] + own.bend * second[..., :count]
                value[..., curves], debiased[..., curves] = (
                    own.value @ blend,
                    own.value @ second[..., :count],
                )
                slope[..., curves, :] = np.stack([axis @ blend for axis in own.slope], axis=-1)
        return self.masked(value, debiased, slope, spline)

    def wanted(self, windows: Windows) -> Bools:
        return np.ones(windows.spans.nodes.shape[1], bool)

    def on_lattice(self, parts: Sequence[Floats]) -> Floats:
        found = np.zeros(self.identified.shape)
        for windows, own, values in zip(self.windows, self.joiners, parts, strict=True):
            if own is not None:
                found[:, windows.curves] = (
                    np.abs(own.value)
                    @ values
                    / (np.abs(own.value).sum(axis=1, keepdims=True) + 1e-300)
                )
        return found
