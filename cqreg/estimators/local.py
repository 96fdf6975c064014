"""Kernel-weighted local polynomial fits."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from cqreg._compile import kernel, rebind
from cqreg._linalg import orthonormal_basis
from cqreg._smoothing import EQUIVALENT, KERNELS, SUPPORT, kernel_weight
from cqreg._types import Bools, Floats, Ints
from cqreg.estimators.descent import minimise, minimiser
from cqreg.estimators.losses import ADAPTED, Loss
from cqreg.formula.sample import Sample, rank_rows
from cqreg.solver.simplex import DEFICIENT, FREE
from cqreg.solver.vectors import measure

#: A window is widened to hold this many events per local coefficient ...
EVENTS_PER_COEFFICIENT = 5
#: ... and this many distinct values of each covariate, one more than a parabola needs.
DISTINCT_VALUES = 4


def multiplier_groups(by: Floats) -> Ints:
    """The rows that need events of their own, numbered from 1; 0 for rows without a curve.

    Those are the levels of a categorical multiplier, and otherwise all rows together.
    """
    groups = rank_rows(list(by)) if np.ptp(by, axis=1).any() else np.zeros(by.shape[1], np.int64)
    return np.where(by.any(axis=0), 1 + groups * (groups.max() <= len(by)), 0)


class LocalData(NamedTuple):
    """One block's columns, with the rows sorted by its first covariate."""

    order: Ints
    x: Floats
    by: Floats
    #: Columns whose coefficients are constant in each window but free between windows.
    floating: Floats
    #: 0 for rows that do not count towards a window's events; else the row's group, from 1.
    event_group: Ints
    shape: int

    @classmethod
    def of(cls, sample: Sample, block: int, floating: Floats) -> "LocalData":
        smooth = sample.smooths[block]
        order = np.argsort(smooth.x[0], kind="stable")
        counts = np.zeros(len(sample), bool)
        counts[sample.distinct] = True
        x, by, floating = (a.take(order, axis=1) for a in (smooth.x, smooth.by, floating))
        event_group = (multiplier_groups(smooth.by) * (counts & sample.event))[order]
        return cls(order, x, by, floating, event_group, KERNELS.index(smooth.kernel))

    def size(self, degree: int) -> int:
        """The number of local coefficients: values, slopes, second-order terms, floating."""
        axes = len(self.x)
        terms = 1 + axes + (degree == 2) * axes * (axes + 1) // 2
        return terms * len(self.by) + len(self.floating)


class Windows(NamedTuple):
    nodes: Floats
    widths: Floats
    #: (2, nodes): the stretch of sorted rows that each window can reach.
    spans: Ints
    #: (floating, nodes): False where other columns span a floating one in the window.
    floats: Bools

    @classmethod
    def around(cls, data: LocalData, nodes: Floats, bandwidth: Floats) -> "Windows":
        reach = bandwidth[:, None] / EQUIVALENT[data.shape]
        groups = np.unique(data.event_group[data.event_group > 0])
        needed = (
            EVENTS_PER_COEFFICIENT * (1 + len(data.x)) * max(len(data.by) // max(len(groups), 1), 1)
        )
        stretch = np.ones(nodes.shape[1])
        for group in groups:
            events = data.x[:, data.event_group == group] / reach
            stretch = np.maximum(stretch, _distance(events, nodes / reach, needed))
            for values, at in zip(events, nodes / reach, strict=True):
                distinct = np.unique(values)[None]
                stretch = np.maximum(stretch, _distance(distinct, at[None], DISTINCT_VALUES))
        widths = bandwidth[:, None] * stretch
        edges = nodes[0] + SUPPORT[data.shape] * widths[0] * np.array([[-1], [1]])
        floats = np.ones((len(data.floating), nodes.shape[1]), bool)
        windows = cls(
            np.ascontiguousarray(nodes), widths, np.searchsorted(data.x[0], edges), floats
        )
        if floats.size:
            for node, (_, weights, columns) in enumerate(windows.problems(data, 1)):
                floats[:, node] = orthonormal_basis(columns, weights).kept[-len(floats) :]
        return windows

    def problems(
        self, data: LocalData, degree: int, weights: Floats | None = None
    ) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Each window's rows, their weights and the local columns."""
        weights = np.ones(len(data.order)) if weights is None else weights
        for node in range(self.nodes.shape[1]):
            yield _window(data, self, node, data.size(degree), weights)


def _distance(points: Floats, nodes: Floats, rank: int) -> Floats:
    """A little more than the distance from each node to its `rank`-th nearest point."""
    rank = min(rank, points.shape[1])
    if len(points) > 1:
        return 1.1 * KDTree(points.T).query(nodes.T, [rank], p=np.inf)[0][:, 0]
    padded = np.pad(points[0], rank, constant_values=np.inf)
    near = padded[np.searchsorted(points[0], nodes[0])[:, None] + np.arange(2 * rank)]
    return 1.1 * np.sort(np.abs(near - nodes.T))[:, rank - 1]


@kernel
def _window(
    data: LocalData, windows: Windows, node: int, size: int, weights: Floats
) -> tuple[Ints, Floats, Floats]:
    order, x, by, floating, _, shape = data
    nodes, widths, spans, floats = windows
    axes, curves = x.shape[0], by.shape[0]
    first, last = spans[0, node], spans[1, node]
    places = np.empty(last - first, np.int64)
    local = np.empty(last - first)
    m = 0
    for at in range(first, last):
        weight = weights[order[at]]
        for axis in range(axes):
            weight *= kernel_weight(shape, (x[axis, at] - nodes[axis, node]) / widths[axis, node])
        places[m], local[m] = at, weight
        m += weight > 0
    columns = np.zeros((size, m))
    polynomial = size - floating.shape[0]
    for j in range(size):
        if j < curves:
            for i in range(m):
                columns[j, i] = by[j, places[i]]
        elif j < polynomial:
            # Each term is an earlier one times a covariate: u, uu; or u, v, uu, vv, uv.
            term, curve = j // curves, j % curves
            axis = (term - 1) % axes
            earlier = (0 if term <= axes else 2 if term == 5 else term - axes) * curves + curve
            centre, scale = nodes[axis, node], 1.0 / widths[axis, node]
            for i in range(m):
                columns[j, i] = columns[earlier, i] * (x[axis, places[i]] - centre) * scale
        elif floats[j - polynomial, node]:
            for i in range(m):
                columns[j, i] = floating[j - polynomial, places[i]]
    for i in range(m):
        places[i] = order[places[i]]
    return places[:m], local[:m], columns


@kernel
def _fit_windows(
    loss: Loss,
    data: LocalData,
    windows: Windows,
    weights: Floats,
    offset: Floats,
    start: Floats,
    followed: Floats,
    coefficients: Floats,
) -> None:
    size = coefficients.shape[1]
    beta, basis = np.zeros(size), np.zeros(size, np.int64)
    for node in range(coefficients.shape[0]):
        rows, local, columns = _window(data, windows, node, size, weights)
        work = np.empty((2, rows.size))
        for at in range(rows.size):
            work[0, at], work[1, at] = offset[rows[at]], start[rows[at]]
        for j in range(size):
            basis[j] = FREE
        gauge = measure(columns, local)
        status = minimise(
            loss, rows, columns, local, work[0], gauge, beta, basis, work[1], followed
        )
        undetermined = 0
        for j in range(size):
            undetermined += basis[j] == FREE and status == DEFICIENT
        for j in range(windows.floats.shape[0]):
            undetermined -= not windows.floats[j, node]
        failed = status > DEFICIENT or undetermined > 0
        for j in range(size):
            coefficients[node, j] = np.nan if failed else beta[j]
            beta[j] = 0.0 if failed else beta[j]


@dataclass(frozen=True)
class LocalProblem:
    """A block of curves with every other term held as an offset."""

    loss: Loss
    data: LocalData
    weights: Floats
    offset: Floats
    #: The fit of each row, from which a loss that is not convex starts.
    start: Floats
    solver: str

    def coefficients(self, windows: Windows, degree: int) -> Floats:
        """(nodes, local coefficients), in units of the windows' widths."""
        out = np.empty((windows.nodes.shape[1], self.data.size(degree)))
        run = _fit_windows
        if self.solver != "simplex":
            run = rebind(run, minimise=minimiser(self.solver))
        followed = self.loss.table.at(self.start) if self.loss.kind == ADAPTED else np.empty(0)
        run(self.loss, self.data, windows, self.weights, self.offset, self.start, followed, out)
        return out

    def values(self, windows: Windows, degree: int) -> Floats:
        return self.coefficients(windows, degree)[:, : len(self.data.by)]

    def linear(self, windows: Windows) -> tuple[Floats, Floats]:
        """The local linear values (nodes, curves) and slopes (nodes, curves, axes)."""
        return split_coefficients(self.coefficients(windows, 1), self.data, windows)


def split_coefficients(found: Floats, data: LocalData, windows: Windows) -> tuple[Floats, Floats]:
    """Values and slopes from local coefficients, which may have leading axes."""
    curves, axes = len(data.by), len(data.x)
    slopes = found[..., curves : curves * (1 + axes)].reshape(*found.shape[:-1], axes, curves)
    return found[..., :curves], slopes.swapaxes(-1, -2) / windows.widths.T[:, None]
