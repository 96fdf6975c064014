"""Follow-up, cut into intervals. Times are on the right-censored scale."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cqreg.core.sample import Sample
from cqreg.core.types import Bools, Floats, Ints
from cqreg.fitting.weighting.censoring import CensoringWeights

#: Up to so many distinct times each get a node. More are thinned to these quantiles: of the events,
#: closer in the tails, and of all times.
_MOST_STEPS = 250
_EVENT_LEVELS = np.sin(np.linspace(0, np.pi / 2, 201)) ** 2
_TIME_LEVELS = np.linspace(0, 1, 51)
#: A jump has a node this many ties before it.
BEFORE = 5
#: The censoring model's noise is taken as constant within so many stretches of time.
_STRETCHES = 8


@dataclass(frozen=True)
class FollowUp:
    """Interval k runs from node k, which it leaves out, to node k + 1."""

    sample: Sample
    tie: float
    #: None if no row is censored at random.
    censoring: CensoringWeights | None

    @cached_property
    def has_ended(self) -> Bools:
        """A response at a known limit is the outcome itself."""
        return self.sample.spells.ended | (self.sample.limits is not None)

    @cached_property
    def has_event(self) -> Bools:
        return self.sample.event | (self.sample.limits is not None)

    @cached_property
    def nodes(self) -> Floats:
        """Nothing has ended by the first, and nobody is followed past the last."""
        times = self.sample.response
        steps = jumps = np.unique(times[self.has_ended])
        if len(steps) > _MOST_STEPS:
            picked = np.quantile(times[self.has_event], _EVENT_LEVELS, method="inverted_cdf")
            jumps = np.append(steps[0], picked[1:][np.diff(picked) <= self.tie])
            steps = np.append(picked, np.quantile(times, _TIME_LEVELS, method="inverted_cdf"))
        nodes = np.unique(np.concatenate([steps, jumps, jumps - BEFORE * self.tie, [times.max()]]))
        return nodes[np.diff(nodes, append=np.inf) > self.tie]

    @property
    def middles(self) -> Floats:
        return (self.nodes[1:] + self.nodes[:-1]) / 2

    def exposure(self, rows: Ints) -> tuple[Floats, Bools]:
        """(rows, intervals): the part of each for which a row is at risk, and where it ends."""
        sample = self.sample
        starts = self.nodes[:-1]
        exits = sample.response[rows, None]
        ends_here = self.has_ended[rows, None] & (starts < exits) & (exits <= self.nodes[1:])
        widths = np.diff(self.nodes)
        exposure = np.where(ends_here, 1.0, ((exits - starts) / widths).clip(0, 1))
        if sample.entry is not None:
            exposure -= ((sample.entry[rows, None] - starts) / widths).clip(0, 1)
        return exposure, ends_here

    @cached_property
    def stretches(self) -> list[Ints]:
        """The intervals of each."""
        count = len(self.middles)
        return np.array_split(np.arange(count), min(_STRETCHES, count))

    @cached_property
    def censoring_changes(self) -> Floats:
        """(replicates, the censoring's drawn rows, stretches), of the weights' logarithms."""
        assert self.censoring is not None
        middles = [self.middles[stretch[len(stretch) // 2]] for stretch in self.stretches]
        return self.censoring.changes_at(np.array(middles))

    def effective_rows(self, weights: Floats) -> Floats:
        """(2, nodes): how many equal rows those known to lie below, and beyond, are worth."""
        sample = self.sample
        count = len(self.nodes)

        def counted(times: Floats, is_counted: Bools | bool = True) -> Floats:
            """The sums of the weights and of their squares, over the times up to each node."""
            places = np.searchsorted(self.nodes, times)
            powers = [np.bincount(places, is_counted * weights**k, count + 1) for k in (1, 2)]
            return np.cumsum(powers, axis=1, dtype=float)[:, :count]

        below = counted(sample.response, self.has_event)
        entered = counted(np.full(len(sample), -np.inf) if sample.entry is None else sample.entry)
        # A row that is censored at a node is still known to lie beyond it.
        beyond = entered - below - counted(sample.response + self.tie, ~self.has_ended)
        sums, squares = np.stack([below, beyond], axis=1)
        is_empty = sums <= np.finfo(float).eps ** 0.5 * weights.sum()
        return np.where(
            is_empty, 0.0, sums**2 / np.maximum(squares, weights[weights > 0].min() ** 2)
        )
