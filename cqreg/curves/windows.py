"""The windows of local fits: their widths, their rows and their columns."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from cqreg.core.compilation import kernel
from cqreg.core.kernels import EQUIVALENT, KERNELS, SUPPORT, kernel_weight
from cqreg.core.linalg import orthonormal_basis
from cqreg.core.sample import Sample, rank_rows
from cqreg.core.types import Bools, Floats, Ints

#: A window is widened to hold this many events per local coefficient ...
EVENTS_PER_COEFFICIENT = 5
#: ... and this many distinct values of each covariate, one more than a parabola needs.
DISTINCT_VALUES = 4
#: A widened window ends beyond the last point that it needs, which at the edge has no weight.
_MARGIN = 1.1


class SortedRows(NamedTuple):
    """The rows of some curves that are fitted together, sorted by their first covariate."""

    order: Ints
    x: Floats
    by: Floats
    floating: Floats
    shape: int

    def size(self, degree: int) -> int:
        """The number of local coefficients: values, slopes, second-order terms, floating."""
        axes = len(self.x)
        terms = 1 + axes
        if degree == 2:
            terms += axes * (axes + 1) // 2
        return terms * len(self.by) + len(self.floating)


class Spans(NamedTuple):
    """Where the windows lie: their centres and widths, each (axes, nodes)."""

    nodes: Floats
    widths: Floats
    #: (2, nodes): the stretch of sorted rows that each window can reach.
    ends: Ints
    #: (floating, nodes): False where other columns span a floating one in the window.
    floats: Bools


class Windows(NamedTuple):
    """A window at each node, for the `curves` of a block that are fitted together."""

    curves: slice
    data: SortedRows
    spans: Spans

    @classmethod
    def of(cls, curves: slice, data: SortedRows, nodes: Floats, widths: Floats) -> "Windows":
        edges = nodes[0] + SUPPORT[data.shape] * widths[0] * np.array([[-1], [1]])
        floats = np.ones((len(data.floating), nodes.shape[1]), bool)
        spans = Spans(
            np.ascontiguousarray(nodes), widths, np.searchsorted(data.x[0], edges), floats
        )
        windows = cls(curves, data, spans)
        if floats.size:
            everyone = np.ones(data.order.max() + 1)
            for node, (rows, weights, columns) in enumerate(windows.problems(1, everyone)):
                if rows.size:
                    floats[:, node] = orthonormal_basis(columns, weights).kept[-len(floats) :]
        return windows

    def problems(self, degree: int, weights: Floats) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Each window's rows, their weights and the local columns."""
        for node in range(self.spans.nodes.shape[1]):
            yield window(self.data, self.spans, node, self.data.size(degree), weights)


@dataclass(frozen=True)
class LocalBlock:
    """What the local fits of one block of curves are made of."""

    x: Floats
    by: Floats
    #: Columns whose coefficients are constant in each window but free between windows.
    floating: Floats
    #: The rows that count towards a window's events.
    counted: Bools
    kernel: str
    #: Whether each multiplier is the indicator of a group.
    grouped: bool

    @classmethod
    def of(cls, sample: Sample, block: int, floating: Floats) -> "LocalBlock":
        smooth = sample.smooths[block]
        counted = np.zeros(len(sample), bool)
        counted[sample.distinct] = True
        grouped = smooth.to_groups is not None
        return cls(
            smooth.x, smooth.columns, floating, counted & sample.event, smooth.kernel, grouped
        )

    @property
    def shape(self) -> int:
        return KERNELS.index(self.kernel)

    @cached_property
    def groups(self) -> Ints:
        """The rows that need events of their own, numbered from 1; 0 for rows without a curve."""
        by = self.by
        if self.grouped:
            return (np.arange(1, len(by) + 1) @ by).astype(np.int64)
        groups = rank_rows(list(by))
        return np.where(by.any(axis=0), 1 + groups * (groups.max() <= len(by)), 0)

    @cached_property
    def parts(self) -> list[tuple[slice, SortedRows]]:
        """Groups are fitted apart, so that one without a solution does not take the others'."""
        order = np.argsort(self.x[0], kind="stable")
        chosen = [(slice(None), order)]
        if self.grouped and not len(self.floating):
            chosen = [(slice(j, j + 1), order[by[order] != 0]) for j, by in enumerate(self.by)]
        parts = []
        for curves, rows in chosen:
            x = self.x.take(rows, axis=1)
            by = self.by[curves].take(rows, axis=1)
            floating = self.floating.take(rows, axis=1)
            parts.append((curves, SortedRows(rows, x, by, floating, self.shape)))
        return parts

    @cached_property
    def events(self) -> list[Floats]:
        """The covariates of each group's counted events, sorted by the first."""
        by_group = [
            self.x[:, self.counted & (self.groups == g)] for g in range(1, self.groups.max() + 1)
        ]
        return [x[:, np.argsort(x[0], kind="stable")] for x in by_group if x.size]

    def widths(self, nodes: Floats, bandwidth: Floats) -> Floats:
        """(axes, nodes): the bandwidth, widened until every group has enough events."""
        half_width = bandwidth[:, None] / EQUIVALENT[self.shape]
        curves = max(len(self.by) // max(len(self.events), 1), 1)
        needed = EVENTS_PER_COEFFICIENT * (1 + len(self.x)) * (1 if self.grouped else curves)
        stretch = np.ones(nodes.shape[1])
        for events in self.events:
            enough = stretch_to_hold(events / half_width, nodes / half_width, needed)
            stretch = np.maximum(stretch, enough)
        return bandwidth[:, None] * stretch

    def windows(self, nodes: Floats, bandwidth: Floats) -> list[Windows]:
        widths = self.widths(nodes, bandwidth)
        return [Windows.of(curves, data, nodes, widths) for curves, data in self.parts]


def stretch_to_hold(events: Floats, nodes: Floats, needed: int) -> Floats:
    """The half-width at each node that takes in `needed` events, and enough distinct values."""
    stretch = _distance(events, nodes, needed)
    for values, at in zip(events, nodes, strict=True):
        steps = np.diff(values, prepend=-np.inf)
        distinct = values[steps > 0] if (steps >= 0).all() else np.unique(values)
        stretch = np.maximum(stretch, _distance(distinct[None], at[None], DISTINCT_VALUES))
    return stretch


def _distance(points: Floats, nodes: Floats, rank: int) -> Floats:
    """A little more than the distance from each node to its `rank`-th nearest point."""
    rank = min(rank, points.shape[1])
    if len(points) > 1:
        return _MARGIN * KDTree(points.T).query(nodes.T, [rank], p=np.inf)[0][:, 0]
    padded = np.pad(points[0], rank, constant_values=np.inf)
    near = padded[np.searchsorted(points[0], nodes[0])[:, None] + np.arange(2 * rank)]
    return _MARGIN * np.sort(np.abs(near - nodes.T))[:, rank - 1]


@kernel
def window(
    data: SortedRows, spans: Spans, node: int, size: int, weights: Floats
) -> tuple[Ints, Floats, Floats]:
    """The rows of the window at `node`, their kernel weights, and its `size` local columns."""
    order, x, by, floating, shape = data
    nodes, widths, ends, floats = spans
    axes = x.shape[0]
    curves = by.shape[0]
    first = ends[0, node]
    last = ends[1, node]
    places = np.empty(last - first, np.int64)
    local = np.empty(last - first)
    m = 0
    for at in range(first, last):
        weight = weights[order[at]]
        for axis in range(axes):
            weight *= kernel_weight(shape, (x[axis, at] - nodes[axis, node]) / widths[axis, node])
        places[m] = at
        local[m] = weight
        m += weight > 0
    columns = np.zeros((size, m))
    polynomial = size - floating.shape[0]
    for j in range(size):
        if j < curves:
            for i in range(m):
                columns[j, i] = by[j, places[i]]
        elif j < polynomial:
            # Each term is an earlier one times a covariate: u, uu; or u, v, uu, vv, uv.
            term = j // curves
            curve = j % curves
            axis = (term - 1) % axes
            if term <= axes:
                earlier_term = 0
            elif term == 5:  # uv is v times u.
                earlier_term = 2
            else:
                earlier_term = term - axes
            earlier = earlier_term * curves + curve
            centre = nodes[axis, node]
            scale = 1.0 / widths[axis, node]
            for i in range(m):
                columns[j, i] = columns[earlier, i] * (x[axis, places[i]] - centre) * scale
        elif floats[j - polynomial, node]:
            for i in range(m):
                columns[j, i] = floating[j - polynomial, places[i]]
    for i in range(m):
        places[i] = order[places[i]]
    return places[:m], local[:m], columns
