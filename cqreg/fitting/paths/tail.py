"""The Cox models that continue a row's curve from where the data stop holding its quantiles."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cqreg.censoring.cox import shrunk_cox
from cqreg.censoring.partial_likelihood import relative_risk
from cqreg.censoring.product_limit import RiskSets
from cqreg.core.linalg import gram
from cqreg.core.sample import Sample, frequencies
from cqreg.core.types import Bools, Floats, Ints

#: Times at which the baseline's draws are made, and between which the causes' mix is constant.
_KNOTS = 30


class CoxInfluence(NamedTuple):
    """Per unit of each row's multiplier, the change in the coefficients and in the baseline."""

    #: (rows, coefficients)
    coefficients: Floats
    #: Values of the cumulative baseline hazard; and (rows, values), the changes there.
    knots: Floats
    baseline: Floats


@dataclass(frozen=True)
class CoxHazard:
    """One cause's hazard, with Breslow's baseline."""

    sample: Sample
    columns: Floats
    events: Bools

    @cached_property
    def coefficients(self) -> Floats:
        """The columns are orthonormal, so the log risks give them back."""
        sample = self.sample
        sets = RiskSets.of(sample.response, self.events, None, True, sample.entry)
        risks = shrunk_cox(sets, self.columns, sample.weights)(sample.weights).power
        return self.columns @ (sample.weights * np.log(risks)) / sample.weights.sum()

    def risk(self, columns: Floats) -> Floats:
        return relative_risk(self.coefficients, columns)

    @cached_property
    def times(self) -> Floats:
        return np.unique(self.sample.response[self.events])

    @cached_property
    def _passed(self) -> tuple[Ints, Ints]:
        """How many of the event times lie at or before each row's entry, and its exit."""
        sample = self.sample
        entry = np.full(len(sample), -np.inf) if sample.entry is None else sample.entry
        return (
            np.searchsorted(self.times, entry, "right"),
            np.searchsorted(self.times, sample.response, "right"),
        )

    def _at_risk(self, values: Floats) -> Floats:
        """The sum of some values over the rows at risk, at each event time."""
        entering, leaving = (np.bincount(at, values, len(self.times) + 1) for at in self._passed)
        return np.cumsum((leaving - entering)[::-1])[::-1][1:]

    @cached_property
    def _counts(self) -> Floats:
        return frequencies(self.sample.weights)

    @cached_property
    def _risk_sets(self) -> tuple[Floats, Floats]:
        """At each event time: the total risk, and the step of the baseline hazard."""
        risks = self._counts * self.risk(self.columns)
        places = self._passed[1][self.events] - 1
        # Rounding must not leave less at risk than the events themselves.
        total = np.maximum(self._at_risk(risks), np.bincount(places, risks[self.events]))
        return total, np.bincount(places, self._counts[self.events]) / total

    @cached_property
    def _cumulative(self) -> Floats:
        return np.append(0.0, np.cumsum(self._risk_sets[1]))

    def baseline(self, times: Floats) -> Floats:
        """The cumulative baseline hazard."""
        return self._cumulative[np.searchsorted(self.times, times + self.sample.tie, "right")]

    def influence(self) -> CoxInfluence:
        total, steps = self._risk_sets
        entered, left = self._passed
        observed = self._counts * self.events
        risks = self._counts * self.risk(self.columns)
        means = np.array([self._at_risk(risks * column) for column in self.columns]) / total
        drift = np.pad(np.cumsum(means * steps, axis=1), ((0, 0), (1, 0)))
        expected = risks * (self._cumulative[left] - self._cumulative[entered])
        scores = self.columns * (observed - expected) - observed * means[:, left - 1]
        scores += risks * (drift[:, left] - drift[:, entered])
        # The identity is the penalty that `shrunk_cox` starts from.
        information = gram(self.columns, expected) - gram(means, steps * total) + np.eye(len(means))
        coefficients = np.linalg.solve(information, scores).T

        places = np.unique(np.linspace(0, len(steps), _KNOTS + 1).round().astype(np.int64))
        accrued = np.append(0.0, np.cumsum(steps / total))
        until_exit, until_entry = (
            accrued[np.minimum(at[:, None], places)] for at in (left, entered)
        )
        baseline = (observed / total[left - 1])[:, None] * (left[:, None] <= places)
        baseline -= risks[:, None] * (until_exit - until_entry) + coefficients @ drift[:, places]
        return CoxInfluence(coefficients, self._cumulative[places], baseline)


@dataclass(frozen=True)
class TailModel:
    cause: CoxHazard
    competing: CoxHazard | None

    @classmethod
    def of(cls, sample: Sample, columns: Floats) -> "TailModel":
        others = sample.spells.ended & ~sample.event
        competing = CoxHazard(sample, columns, others) if others.any() else None
        return cls(CoxHazard(sample, columns, sample.event), competing)

    @cached_property
    def _edges(self) -> Floats:
        sample = self.cause.sample
        shares = np.arange(1, _KNOTS) / _KNOTS
        return np.append(-np.inf, np.quantile(sample.response[sample.spells.ended], shares))

    def event_free(self, columns: Floats, times: Floats) -> Floats:
        """(rows, times): the chance of no event of any cause."""
        models = filter(None, (self.cause, self.competing))
        return np.exp(-sum(np.outer(each.risk(columns), each.baseline(times)) for each in models))

    def hazard(self, columns: Floats, times: Floats) -> Floats:
        """Minus the logarithm of 1 - F, for each row at its own row of `times`."""
        risk = self.cause.risk(columns)[:, None]
        own = risk * self.cause.baseline(times)
        if self.competing is None:
            return own
        other_risk = self.competing.risk(columns)[:, None]
        own_at_edges = risk * self.cause.baseline(self._edges)
        others_at_edges = other_risk * self.competing.baseline(self._edges)
        event_free = np.exp(-own_at_edges - others_at_edges)
        gains = event_free[:, :-1] * _share_of_cause(
            np.diff(own_at_edges), np.diff(others_at_edges)
        )
        incidence_at_edges = np.pad(np.cumsum(gains, axis=1), ((0, 0), (1, 0)))

        last_edge = np.broadcast_to(np.searchsorted(self._edges, times, "right") - 1, own.shape)

        def at_last_edge(values: Floats) -> Floats:
            return np.take_along_axis(values, last_edge, axis=1)

        others = other_risk * self.competing.baseline(times) - at_last_edge(others_at_edges)
        since = _share_of_cause(own - at_last_edge(own_at_edges), others)
        incidence = at_last_edge(incidence_at_edges) + at_last_edge(event_free) * since
        return -np.log1p(-np.minimum(incidence, 1 - np.finfo(float).eps))


def _share_of_cause(own: Floats, others: Floats) -> Floats:
    """The chance of the cause in a stretch with these cumulative hazards."""
    total = own + others
    return -np.expm1(-total) * own / np.where(total > 0, total, 1.0)
