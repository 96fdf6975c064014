"""Competing risks: Aalen-Johansen curves by group, and models of the cause-specific hazards."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from cqreg.censoring.cox import shrunk_cox
from cqreg.censoring.partial_likelihood import Standardised
from cqreg.censoring.product_limit import RiskSets
from cqreg.core.linalg import weighted_quantile
from cqreg.core.rounding import TINY
from cqreg.core.sample import Covariates, Sample, frequencies, rank_rows
from cqreg.core.spells import Spells
from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Bools, Floats, Ints

#: The cumulative incidence is integrated over this many time intervals.
_TIME_INTERVALS = 20
#: A cause-specific hazard has up to this many periods, with this many events per coefficient.
_MOST_PERIODS = 3
_EVENTS_PER_COEFFICIENT = 10
#: A floor on probabilities, so that they have a logarithm and an inverse.
_LEAST_PROBABILITY = 1e-12


class AalenJohansen:
    """A curve per group, under any row weights: 1 minus the cause's cumulative incidence."""

    def __init__(self, spells: Spells, groups: Ints) -> None:
        self.spells = spells
        self.any_cause = RiskSets.of(spells.time, spells.ended, groups, True, spells.entry)
        self.ties = rank_rows([groups, spells.time])
        events = np.flatnonzero(spells.event)
        self.events = events[np.argsort(self.ties[events], kind="stable")]
        sizes = np.bincount(groups[events], minlength=groups.max() + 1)
        self.starts = np.append(0, np.cumsum(sizes))

    def __call__(self, weights: Floats) -> SurvivalTable:
        time = self.spells.time
        event_free = self.any_cause.table(weights)._replace(tolerance=0.0)
        fall = event_free.at(time, before=True) - event_free.at(time)
        ending = np.bincount(self.ties, weights * self.spells.ended)[self.ties]
        jumps = (fall * weights / np.maximum(ending, TINY))[self.events]
        incidence = np.concatenate([np.cumsum(part) for part in np.split(jumps, self.starts[1:-1])])
        logs = np.log(np.maximum(1 - incidence, TINY))
        sets = self.any_cause
        return SurvivalTable.of(time[self.events], logs, self.starts, sets.strata, sets.tolerance)


@dataclass(frozen=True)
class _Hazard:
    """A cause-specific cumulative hazard: a Cox model with piecewise constant coefficients.

    With constant ones, hazards that cross would bias the correction for delayed entry.
    """

    periods: tuple[Callable[[Floats], SurvivalTable], ...]

    @classmethod
    def of(cls, sample: Sample, events: Bools, regressors: Floats) -> "_Hazard":
        time = sample.response
        counts = frequencies(sample.weights)[events]
        supported = counts.sum() // (_EVENTS_PER_COEFFICIENT * max(len(regressors), 1))
        count = int(np.clip(supported, 1, _MOST_PERIODS))
        cuts = np.unique(weighted_quantile(time[events], counts, np.arange(1, count) / count))
        period = np.searchsorted(cuts, time)
        sets = [
            RiskSets.of(time, events & (period == at), None, True, sample.entry)
            for at in np.unique(period[events])
        ]
        return cls(tuple(shrunk_cox(risk_sets, regressors, sample.weights) for risk_sets in sets))

    def __call__(self, weights: Floats) -> list[SurvivalTable]:
        return [model(weights) for model in self.periods]


def _up_to_edges(
    tables: list[SurvivalTable], rows: Ints, times: Floats, edges: Floats
) -> Iterator[Floats]:
    """Each row's cumulative hazard at each edge in turn, or at its time if that comes first."""
    risks = np.array([table.power[rows] for table in tables])
    at_times = (risks * [_baseline_hazard(table, times) for table in tables]).sum(axis=0)
    at_edges = np.array([_baseline_hazard(table, edges) for table in tables])
    return (np.minimum(at_times, at_edge @ risks) for at_edge in at_edges.T)


def _baseline_hazard(table: SurvivalTable, times: Floats) -> Floats:
    """The cumulative baseline hazard at some times."""
    hazards = np.append(0.0, -np.maximum(table.log_survival, np.log(_LEAST_PROBABILITY)))
    return hazards[np.searchsorted(table.times, times, "right")]


@dataclass(frozen=True)
class CauseModels:
    """The hazard of the cause, and that of the competing causes together.

    They give R = S / (1 - F): the probability of no event at all, given none of the cause.
    """

    cause: _Hazard
    competing: _Hazard
    edges: Floats

    @classmethod
    def of(cls, sample: Sample, columns: Floats) -> "CauseModels":
        ended = sample.spells.ended
        covariates = Covariates(columns, ("",) * len(columns), np.zeros(len(sample), np.int64))
        regressors = Standardised.of(covariates, sample.weights).columns
        shares = np.arange(1, _TIME_INTERVALS + 1) / _TIME_INTERVALS
        edges = weighted_quantile(sample.response[ended], sample.weights[ended], shares)
        return cls(
            _Hazard.of(sample, sample.event, regressors),
            _Hazard.of(sample, ended & ~sample.event, regressors),
            np.unique(edges),
        )

    def event_free(self, weights: Floats) -> Callable[[Ints, Floats], Floats]:
        """Under some row weights, the function that gives R for each of some rows at its time."""
        return partial(_event_free, (self.cause(weights), self.competing(weights)), self.edges)


def _event_free(
    by_cause: tuple[list[SurvivalTable], ...], edges: Floats, rows: Ints, times: Floats
) -> Floats:
    event_free = np.ones(len(rows))
    other_incidence = np.full(len(rows), _LEAST_PROBABILITY)
    accrued = np.zeros((2, len(rows)))
    # Nothing accrues past the first edge that lies beyond all the times.
    edges = edges[: np.searchsorted(edges, times.max(initial=-np.inf)) + 1]
    causes = (_up_to_edges(tables, rows, times, edges) for tables in by_cause)
    for at_edge in zip(*causes, strict=True):
        hazards = np.array(at_edge)
        cause, other = hazards - accrued
        ended = -event_free * np.expm1(-cause - other)
        other_incidence += ended * other / (cause + other + TINY)
        event_free -= ended
        accrued = hazards
    return np.maximum(event_free / (event_free + other_incidence), _LEAST_PROBABILITY)
