"""Where along a curve the data determine the quantile: the check, on the rows near each node."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from cqreg.core.sample import scattered
from cqreg.core.types import Bools, Floats, Ints
from cqreg.curves.lattice import Lattice
from cqreg.curves.smoother import Smoother
from cqreg.design.supports import TrimmedSupport, curve_supports
from cqreg.identification.check import Check, RowSet
from cqreg.outcomes.base import Gap

#: A window spans this share of the curve's trimmed support on each side. It must not follow the
#: bandwidth, since a straight line's wide one would blur the end of follow-up away.
_HALF_WIDTH = 1 / 6
#: It is widened to expect this many rows on the thin side of the fit.
_EXPECTED_ROWS = 8
#: A gap between two stretches with less than this share of the rows is noise.
_SLIGHT = 0.08
#: On fewer rows than this, an end can fail the check by chance, and an island can pass it.
_FEWEST_ROWS = 15
#: More rows than this would make the verdict no surer, only slower.
_MOST_ROWS = 20_000
#: A widened window's squared half-width goes this far past its last row, which so keeps a weight.
_MARGIN = 1.2
#: Follow-up falls away where no row lasts to this quantile of the window's times.
_LATE = 0.75


class Verdicts(NamedTuple):
    """On the nodes of a block of curves."""

    #: (nodes, curves)
    identified: Bools
    #: For each curve, the largest gap in observation that costs it a node.
    gaps: tuple[Gap | None, ...]


def _curve_rows(smoother: Smoother, curve: int) -> tuple[Ints, Floats]:
    """The curve's distinct rows, and for each the factor that adds its copies' weight to it."""
    sample = smoother.structure.original
    multiplier = sample.smooths[smoother.block].columns[curve]
    rows = sample.distinct[multiplier[sample.distinct] != 0]
    # Distinct rows are sorted by status and covariate, so this is a stratified sample.
    rows = rows[scattered(len(rows), _MOST_ROWS)]
    with_copies = np.bincount(sample.pattern, sample.weights)[sample.pattern[rows]]
    return rows, with_copies / sample.weights[rows]


def _windows(
    x: Floats, nodes: Floats, support: TrimmedSupport, level: float
) -> Iterator[tuple[Ints, Floats]]:
    """The places in `x` of the rows near each node, and their closeness to it."""
    half_width = support.extent * _HALF_WIDTH * len(x)
    fewest = min(int(_EXPECTED_ROWS / min(level, 1 - level)), x.shape[1])
    for centre in nodes.T:
        squares = (((x.T - centre) / half_width) ** 2).sum(axis=1)
        squared_width = max(_MARGIN * np.partition(squares, fewest - 1)[fewest - 1], 1.0)
        near = np.flatnonzero(squares < squared_width)
        yield near, 1 - squares[near] / squared_width


def _outer_half_fails(window: RowSet, fit: Floats, outwards: Floats, check: Check) -> bool:
    """Whether follow-up falls away towards the nearer end, and the rows there miss the level.

    The rows further in would otherwise vouch for a fit that merely follows it down, as with the
    latest years of entry. `outwards` is (axes, rows), and 0 at the node.
    """
    times = check.outcome.spells.time[window.rows]
    for distances in outwards:
        is_outer = distances >= min(np.sort(distances)[-_FEWEST_ROWS:][0], 0.0)
        if times[is_outer].max() >= np.quantile(times, _LATE):
            continue
        half = RowSet("", window.rows[is_outer], 1, np.asarray(window.closeness)[is_outer])
        if not check.reaches(half, fit[is_outer]):
            return True
    return False


def verdicts(smoother: Smoother, check: Check, offset: Floats, values: Floats) -> Verdicts:
    """Judge each node's value, as if it held for all the rows of its window.

    `offset` is each row's fit without this block, and `values` (nodes, curves) are uncentred.
    """
    sample = smoother.structure.original
    smooth = sample.smooths[smoother.block]
    nodes = smoother.lattice.nodes
    solved = np.isfinite(values)
    passed = solved.copy()
    worst_gaps: list[Gap | None] = []
    for curve, support in enumerate(curve_supports(sample, smoother.block)):
        gaps = {}
        rows, copies = _curve_rows(smoother, curve)
        if rows.size and not check.outcome.is_complete:
            x = smooth.x[:, rows]
            # A tail has too few rows of its own, so it is judged at the trimmed support's edge.
            centres = np.clip(nodes.T, support.low, support.high).T
            in_tail = (centres != nodes).any(axis=0)
            directions = np.where(nodes > np.median(x, axis=1, keepdims=True), 1, -1)
            for node, (near, closeness) in enumerate(_windows(x, centres, support, check.level)):
                window = RowSet("", rows[near], 1, closeness * copies[near])
                at_node = np.where(solved[node], values[node], 0.0)
                fit = offset[window.rows] + at_node @ smooth.columns[:, window.rows]
                gap = check.gap(window, False, fit)
                if gap:
                    gaps[node] = gap
                passed[node, curve] &= not gap and check.reaches(window, fit)
                outwards = (x[:, near] - nodes[:, [node]]) * directions[:, [node]]
                passed[node, curve] &= not _outer_half_fails(window, fit, outwards, check)
                if in_tail[node] and smoother.has_straight_tails:
                    # A straight tail extrapolates already, so rows at high risk cannot carry it.
                    passed[node, curve] &= check.reaches_unadjusted(window)
        density = smoother.density[:, curve]
        near_nodes = density / (density.sum() or 1.0) * (check.outcome.counts[rows] @ copies)
        passed[:, curve] = _in_stretches(
            passed[:, curve], solved[:, curve], smoother.lattice, near_nodes
        )
        costly = [gap for node, gap in gaps.items() if not passed[node, curve]]
        worst_gaps.append(max(costly, default=None))
    return Verdicts(passed, tuple(worst_gaps))


def _in_stretches(passed: Bools, solved: Bools, lattice: Lattice, rows: Floats) -> Bools:
    """One curve's nodes, without slight gaps and islands. Only `solved` nodes are filled in."""
    if passed.all():
        return passed
    shape = tuple(lattice.steps + 1)

    def regions(mask: Bools) -> tuple[np.ndarray, ...]:
        """Each node's region, each region's count of rows, and those that touch an edge."""
        grid = np.zeros(shape, bool)
        grid.flat[lattice.kept] = mask
        # A curve's nodes are neighbours also across a gap in the data.
        labels = ndimage.label(mask if len(shape) == 1 else grid)[0]
        edges = np.concatenate([labels.take([0, -1], axis).ravel() for axis in range(len(shape))])
        if len(shape) > 1:
            labels = labels.flat[lattice.kept]
        return labels, np.bincount(labels, rows), edges

    islands, sizes, _ = regions(passed)
    kept = passed & (sizes[islands] >= _FEWEST_ROWS)
    gaps, sizes, at_edge = regions(~kept)
    return kept | (solved & (sizes[gaps] < _SLIGHT * rows.sum()) & ~np.isin(gaps, at_edge))
