"""How far each row's fate lies from its fitted curve, with censoring made good by weights.

The residual at t is the sum over the intervals up to t of the events, less those expected, each
times how much it changes the forecast for t (Robins and Rotnitzky 1992). Without censoring that is
the indicator of an event by t, less F(t).

In each interval the weights are scaled to add up to the share that is still free of events, by
Kaplan and Meier. So the last few rows cannot stand for more than are left, the rows that have not
entered yet are made good too, and a single group gets its own product-limit curve.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cqreg.core.types import Floats, Ints
from cqreg.fitting.paths.resumed import ResumedPath
from cqreg.quantities.distributions.rows import RowDistributions
from cqreg.quantities.effects.averages import Mean, WeightedGroup
from cqreg.quantities.effects.follow_up import FollowUp

#: The rows times nodes that are worked on at once.
_HELD_VALUES = 200_000
#: A fitted curve keeps this far from 0, since rows that outlive it still count.
_LEAST_SURVIVAL = 1e-6


class _Terms(NamedTuple):
    #: (rows, nodes): F.
    fitted: Floats
    #: (rows, intervals): each adds the first, and F(t) times the second, to the residual at t.
    constants: Floats
    factors: Floats
    #: (rows, intervals): its weight while at risk, and its weight where it ends; both unscaled.
    at_risk: Floats
    ended: Floats

    def residuals(self, intervals: Ints | slice = slice(None)) -> Floats:
        """(rows, nodes), from some of the intervals."""
        sums = np.zeros((2, *self.fitted.shape))
        sums[0, :, 1:][:, intervals] = self.constants[:, intervals]
        sums[1, :, 1:][:, intervals] = self.factors[:, intervals]
        np.cumsum(sums, axis=2, out=sums)
        return sums[0] + self.fitted * sums[1]


@dataclass(frozen=True)
class _RiskSets:
    """The group's totals of `at_risk` and `ended`, and its whole weight."""

    at_risk: Floats
    ended: Floats
    weight: float

    @cached_property
    def _hazards(self) -> Floats:
        return np.minimum(self.ended * _inverse(self.at_risk), 1)

    @cached_property
    def scales(self) -> Floats:
        event_free = np.cumprod(np.append(1.0, 1 - self._hazards[:-1]))
        return self.weight * event_free * _inverse(self.at_risk)

    def influence(self, terms: _Terms) -> Floats:
        """(rows, intervals): on the logarithms of the `scales`, per unit of a row's weight."""
        surprises = terms.ended - terms.at_risk * self._hazards
        surprises *= _inverse(self.at_risk * (1 - self._hazards))
        earlier = np.cumsum(surprises, axis=1) - surprises
        return 1 / self.weight - earlier - terms.at_risk * _inverse(self.at_risk)


def _inverse(totals: Floats) -> Floats:
    return 1 / np.where(totals > 0, totals, np.inf)


@dataclass(frozen=True)
class Residuals:
    """Those of some of a group's rows. `distributions` holds all rows, under these rows' value."""

    follow_up: FollowUp
    distributions: RowDistributions
    group: WeightedGroup
    rows: Ints

    def _parts(self) -> Iterator[Ints]:
        step = max(_HELD_VALUES // len(self.follow_up.nodes), 1)
        return (self.rows[first : first + step] for first in range(0, len(self.rows), step))

    def _curves(self, rows: Ints) -> tuple[Floats, Floats]:
        """(rows, nodes): F, and the chance of no event of any cause."""
        nodes = self.follow_up.nodes
        distributions = self.distributions.take(rows)
        lower, upper, _ = distributions.at(nodes[None])
        fitted = np.minimum((lower + upper) / 2, 1 - _LEAST_SURVIVAL)
        fitted[:, 0] = 0.0
        path = distributions.path
        assert isinstance(path, ResumedPath)
        if path.tail is None or path.tail.competing is None:
            return fitted, 1 - fitted
        event_free = path.tail.event_free(np.nan_to_num(distributions.columns), nodes)
        # Whoever has the cause later is still free of all events.
        return fitted, np.maximum(event_free, fitted[:, -1:] - fitted + _LEAST_SURVIVAL).clip(max=1)

    def _weights(self, rows: Ints) -> Floats:
        """(rows, intervals): for the rows like each that were censored, or ended before entry."""
        follow_up = self.follow_up
        weights: Floats = np.ones((len(rows), 1))
        if follow_up.sample.entry is not None:
            passed = np.searchsorted(follow_up.nodes, follow_up.sample.entry[rows], "right")
            event_free = self._curves(rows)[1]
            weights = event_free[np.arange(len(rows)), np.maximum(passed - 1, 0), None]
        if follow_up.censoring is None:
            return weights
        return weights * follow_up.censoring.at(rows, follow_up.middles)

    @cached_property
    def _risk_sets(self) -> _RiskSets:
        totals = np.zeros((2, len(self.follow_up.middles)))
        for rows in self._parts():
            weights = self._weights(rows)
            totals += [
                self.group.weights[rows] @ (weights * y) for y in self.follow_up.exposure(rows)
            ]
        return _RiskSets(totals[0], totals[1], self.group.weights[self.rows].sum())

    def _terms(self, rows: Ints) -> _Terms:
        fitted, event_free = self._curves(rows)
        weights = self._weights(rows)
        at_risk, ended = (weights * each for each in self.follow_up.exposure(rows))
        expected = at_risk / event_free[:, :-1]
        of_cause = ended * self.follow_up.has_event[rows, None] - expected * np.diff(fitted)
        of_any = (ended + expected * np.diff(event_free)) / event_free[:, 1:]
        scales = self._risk_sets.scales
        constants = scales * (of_cause + fitted[:, 1:] * of_any)
        return _Terms(fitted, constants, -scales * of_any, at_risk, ended)

    def _by_censoring(self) -> Floats | float:
        """How far each replicate moves the mean by refitting the censoring model."""
        censoring = self.follow_up.censoring
        if censoring is None or censoring.random is None:
            return 0.0
        places = np.flatnonzero(np.isin(censoring.drawn_rows, self.rows))
        if not places.size:
            return 0.0
        rows = censoring.drawn_rows[places]
        pattern = self.follow_up.sample.pattern
        weights = np.bincount(pattern, self.group.weights)[pattern[rows]]
        weights *= self._risk_sets.weight / weights.sum()
        terms = self._terms(rows)
        moves: Floats | float = 0.0
        for at, stretch in enumerate(self.follow_up.stretches):
            changes = self.follow_up.censoring_changes[:, places, at]
            at_risk = weights * terms.at_risk[:, stretch].sum(axis=1)
            # The scales undo a change that all rows share.
            shared = changes @ at_risk * _inverse(at_risk.sum())
            moves = moves + (changes - shared[:, None]) * weights @ terms.residuals(stretch)
        return moves

    def mean(self, with_fitted: bool = False) -> Mean:
        """The group's mean of the residuals at each node; or of F plus the residuals."""
        count = len(self.follow_up.nodes)
        if not self.rows.size:
            return self.group.mean([], count)
        by_interval = np.zeros((count - 1, count))

        def blocks() -> Iterator[tuple[Ints, Floats]]:
            for rows in self._parts():
                terms = self._terms(rows)
                weights = self.group.weights[rows]
                by_interval[:] += (weights @ terms.constants)[:, None]
                by_interval[:] += (terms.factors.T * weights) @ terms.fitted
                values = terms.residuals() + with_fitted * terms.fitted
                yield rows, np.hstack([values, self._risk_sets.influence(terms)])

        values, moves = self.group.mean(blocks(), 2 * count - 1)
        by_scales = moves[:, count:] @ np.triu(by_interval, 1)
        return Mean(values[:count], moves[:, :count] + by_scales + self._by_censoring())
