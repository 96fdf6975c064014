"""Where a curve is identified, judged by the rows near each point, and in whole stretches."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

from cqreg.censoring.product_limit import RiskSets
from cqreg.core.sample import Sample
from cqreg.core.spells import Spells
from cqreg.core.types import Bools, Floats, Ints
from cqreg.curves.cores import curve_cores
from cqreg.curves.identification import LEAST_INSIDE, near_events
from cqreg.curves.lattice import Lattice
from cqreg.curves.local import LocalProblem
from cqreg.curves.smoother import Smoother

#: A node's neighbourhood spans this share of the core on each side, or enough rows to expect
#: this many events below the fit.
_NEAR, _EXPECTED = 1 / 6, 8
#: A stretch, or a gap between two, with less than this share of the rows is noise.
_SLIGHT = 0.08
#: So is a stretch with fewer rows than this, unless they are most of the curve's.
_FEWEST_ROWS = 20
#: A straight tail needs this share of its nearest rows, or this many, followed up to their fit.
_TAIL_FOLLOWED, _TAIL_ROWS = 0.2, 15
_MOST_PAIRS = 1_000_000


@dataclass(frozen=True)
class Neighbourhoods:
    """One curve's rows around each node. A node beyond the core is judged with its edge."""

    sample: Sample
    #: In order of their responses less the other terms, with events first at a tie.
    rows: Ints
    partial: Floats
    #: (nodes, rows): the squared distances, and the weights with 1 for a typical row.
    gaps: Floats
    weights: Floats
    in_tail: Bools
    #: (axes, rows) and (axes, nodes)
    x: Floats
    nodes: Floats

    @classmethod
    def of(cls, smoother: Smoother, curve: int, offset: Floats, level: float) -> "Neighbourhoods":
        sample, nodes = smoother.structure.original, smoother.lattice.nodes
        smooth, core = sample.smooths[smoother.block], curve_cores(sample, smoother.block)[curve]
        rows = sample.distinct[smooth.columns[curve, sample.distinct] != 0]
        rows = rows[:: 1 + min(len(rows) * nodes.shape[1] // _MOST_PAIRS, len(rows) // 1000)]
        partial = np.round((sample.response - offset)[rows] / (1e3 * sample.tolerance))
        rows = rows[np.lexsort((~sample.event[rows], partial))]
        unit = core.extent * _NEAR * len(nodes)
        x, inside = smooth.x[:, rows].T / unit, np.clip(nodes.T, core.low, core.high)
        gaps, weights = (
            cdist(nodes.T / unit, x, "sqeuclidean"),
            cdist(inside / unit, x, "sqeuclidean"),
        )
        if rows.size:
            rank = min(int(max(30, _EXPECTED / level)), len(rows)) - 1
            widths = np.maximum(1.2 * np.partition(weights, rank, axis=1)[:, [rank]], 1.0)
            own = np.bincount(sample.pattern, sample.weights)[sample.pattern[rows]]
            weights = np.maximum(1 - weights / widths, 0.0) * (own / np.median(own))
        return cls(
            sample,
            rows,
            (sample.response - offset)[rows],
            gaps,
            weights,
            np.asarray((inside != nodes.T).any(axis=1)),
            smooth.x[:, rows],
            nodes,
        )

    def reach(self) -> Floats:
        """How far each node's Kaplan-Meier curve gets, whatever the fitted curve is.

        Rows at high risk may carry it, by way of the other terms; but not into a straight tail.
        """
        spells = self.sample.spells.take(self.rows)
        found = self._reach(spells.less(spells.time - self.partial), self.weights)
        plain = np.lexsort((~spells.event, spells.time))
        unadjusted = self._reach(spells.take(plain), self.weights[self.in_tail][:, plain])
        found[self.in_tail] = np.minimum(found[self.in_tail], unadjusted)
        return found

    @staticmethod
    def _reach(spells: Spells, weights: Floats) -> Floats:
        at_risk, total = spells.at_risk(weights), weights.sum(axis=1) + 1e-300
        # The last row or so would take the curve to zero on its own evidence.
        hazards = (at_risk > 1.5) * weights / np.maximum(at_risk, 1e-300)
        reach, share = (
            spells.incidence(hazards).max(axis=1, initial=0),
            weights @ spells.event / total,
        )
        return np.where(share > 0.9, 1.0, np.maximum(reach, share))

    def followed(self, fit: Floats, values: Floats, level: float) -> Bools:
        """Whether some rows near each node are still followed at their fit, and at its value."""
        sample, rows, weights = self.sample, self.rows, self.weights
        if sample.limits is not None:
            inside = sample.inside_limits(fit[rows], rows)
            near_rows_inside = weights @ inside > LEAST_INSIDE * weights.sum(axis=1)
            return near_rows_inside & self._before_the_limit(inside)
        if not rows.size:
            return np.zeros(len(weights), bool)
        at_risk = sample.response[rows] >= fit[rows] - 1e3 * sample.tolerance
        longest = np.where(weights > 0, self.partial, -np.inf).max(axis=1) + 2e3 * sample.tolerance
        found = ((weights @ at_risk > 0.5) & ~(values > longest)) | (self.reach() == 1)
        if sample.lower is not None:
            first = sample.spells.first_seen[rows]
            found = (weights @ (at_risk & sample.event[rows]) > 0.5) & (
                weights @ (first <= fit[rows]) > 0.5
            )
        # A straight tail is an extrapolation already, and must not be one in time as well.
        table = RiskSets.of(sample.response, sample.spells.ended, None, False).table(sample.weights)
        chance = table.at(np.nan_to_num(fit), before=True)[rows]
        count = min(max(_TAIL_ROWS, len(rows) // 100), len(rows))
        nearest = np.argpartition(self.gaps[self.in_tail], count - 1, axis=1)[:, :count]
        seen = np.maximum(chance[nearest].mean(axis=1), at_risk[nearest].mean(axis=1) / (1 - level))
        found[self.in_tail] &= (seen >= _TAIL_FOLLOWED) | (seen * count >= _TAIL_ROWS)
        return found & self._before_follow_up_ends(at_risk | np.isnan(fit[rows]))

    def _before_the_limit(self, inside: Bools) -> Bools:
        """A small group's neighbourhoods span most of it, and so miss an end beyond the limit."""
        found = np.ones(self.nodes.shape[1], bool)
        for way in (1, -1) if len(self.x) == 1 and inside.any() else ():
            last = (way * self.x[0])[inside].max()
            if (way * self.x[0] > last).sum() >= max(_TAIL_ROWS, _SLIGHT * len(inside)):
                found &= way * self.nodes[0] <= last
        return found

    def _before_follow_up_ends(self, at_risk: Bools) -> Bools:
        """Follow-up can end too steeply for a neighbourhood to show it, as by year of entry."""
        found, censored = np.ones(self.nodes.shape[1], bool), ~self.sample.spells.ended[self.rows]
        time = self.sample.response[self.rows]
        for way in (1, -1) if len(self.x) == 1 and at_risk.any() else ():
            last = (way * self.x[0])[at_risk].max()
            lost = time[censored & (way * self.x[0] > last)]
            if len(lost) >= _TAIL_ROWS and lost.max() < np.quantile(time, 0.75):
                found &= way * self.nodes[0] <= last
        return found


def _each_curve(
    smoother: Smoother, problem: LocalProblem, level: float
) -> Iterator[Neighbourhoods]:
    offset = problem.offset.reshape(smoother.structure.copies, -1).mean(axis=0)
    return (
        Neighbourhoods.of(smoother, curve, offset, level) for curve in range(len(problem.block.by))
    )


def neighbourhood_reach(smoother: Smoother, problem: LocalProblem, level: float) -> Floats:
    """(nodes, curves): the highest level that the rows near each node support."""
    sample = smoother.structure.original
    if sample.event.all() or sample.limits is not None or not problem.block.grouped:
        return np.ones(smoother.identified.shape)
    reach = np.column_stack([near.reach() for near in _each_curve(smoother, problem, level)])
    return reach if smoother.smooth.steady else reach * near_events(smoother)


def within_follow_up(
    smoother: Smoother, problem: LocalProblem, values: Floats, fit: Floats, level: float
) -> Bools:
    """(nodes, curves): whether the fit lies where the rows near each node can check it."""
    if smoother.structure.original.event.all() and smoother.structure.original.lower is None:
        return np.ones(smoother.identified.shape, bool)
    # Only a group's curve is on the scale of the response.
    pairs = zip(
        _each_curve(smoother, problem, level),
        values.T if problem.block.grouped else np.nan * values.T,
        strict=True,
    )
    return np.column_stack([near.followed(fit, own, level) for near, own in pairs])


def in_stretches(
    good: Bools, possible: Bools, lattice: Lattice, density: Floats, rows: float
) -> Bools:
    """One curve's nodes, without slight gaps and islands. Only `possible` nodes are filled in."""
    if good.all():
        return good
    shape = tuple(lattice.steps + 1)

    def regions(mask: Bools) -> tuple[np.ndarray, Floats, np.ndarray]:
        """Each node's region, each region's share of the rows, and those that touch an edge."""
        grid = np.zeros(shape, bool)
        grid.flat[lattice.kept] = mask
        # A curve's nodes are neighbours also across a gap in the data.
        labels = ndimage.label(mask if len(shape) == 1 else grid)[0]
        edges = np.concatenate([labels.take([0, -1], axis).ravel() for axis in range(len(shape))])
        labels = labels if len(shape) == 1 else labels.flat[lattice.kept]
        return labels, np.bincount(labels, density) / (density.sum() or 1.0), edges

    gaps, shares, at_edge = regions(~good)
    good = good | (possible & (shares[gaps] < _SLIGHT) & ~np.isin(gaps, at_edge))
    islands, shares, _ = regions(good)
    least = min(_SLIGHT, max(shares[1:].max(initial=0), 0.02))
    return good & (shares[islands] >= max(least, _FEWEST_ROWS / max(rows, 2 * _FEWEST_ROWS)))
