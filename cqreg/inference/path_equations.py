"""The estimating equations of a path of quantiles, expanded around the fit one level at a time.

With W(t) = (q - F(t)) / S(t), a row's score at the level q is W(entry), less 1 if it had the event
below its fit, or W(exit) if it was censored there. A change of the fit at a lower level changes F
at the entries and censorings there, and so carries over to q. All columns are orthonormal.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cqreg.core.estimates import Path
from cqreg.core.linalg import gram
from cqreg.core.sample import Sample
from cqreg.core.types import Bools, Floats, Ints

#: This share of an average row joins each risk set, so that an empty one has an inverse.
_PRIOR_ROWS = 0.25
#: The chance of no competing event is raised to this where it divides.
_LEAST_EVENT_FREE = 0.05

#: R = S / (1 - F) for some rows, each at its own time.
EventFree = Callable[[Ints, Floats], Floats]


class Step(NamedTuple):
    """What changes in the equations on the way up to one level."""

    level: float
    #: A row's weighted score is a line in the level. These rows' lines change by so much.
    rows: Ints
    intercepts: Floats
    slopes: Floats
    #: The derivative of the equations in the coefficients at this level.
    hessian: Floats
    #: Their derivative through the entries and censorings of this step, over 1 - q: in the
    #: coefficients at the level before, and in those at this one.
    carried_from: Floats
    carried_to: Floats


class _Passages:
    """Where the fit passes some times, each the entry or the censoring of one row."""

    def __init__(self, rows: Ints, times: Floats, sign: float) -> None:
        self.rows = rows
        self.times = times
        self.sign = sign
        #: F and S there, once the fit has passed.
        self.incidence = np.full(len(rows), np.nan)
        self.survival = np.ones(len(rows))

    def advance(
        self, levels: tuple[float, float], fits: tuple[Floats, Floats], event_free: EventFree
    ) -> tuple[Ints, Floats, Floats]:
        """The rows passed in a step, how far into it, and the derivative of their scores in F."""
        before, after = (fit[self.rows] for fit in fits)
        passed = np.flatnonzero(np.isnan(self.incidence) & (self.times < after))
        ahead = np.maximum(self.times[passed] - before[passed], 0.0)
        into_step = ahead / (ahead + after[passed] - self.times[passed])
        incidence = levels[0] + into_step * (levels[1] - levels[0])
        shares = np.maximum(event_free(self.rows[passed], self.times[passed]), _LEAST_EVENT_FREE)
        self.incidence[passed] = incidence
        self.survival[passed] = (1 - incidence) * shares
        return self.rows[passed], into_step, -self.sign / ((1 - incidence) ** 2 * shares)

    def add_to(self, lines: Floats, level: float) -> None:
        """Add W to the intercepts and slopes in `lines`. It stops at 1."""
        passed = np.flatnonzero(~np.isnan(self.incidence))
        incidence = self.incidence[passed]
        survival = self.survival[passed]
        is_rising = level < incidence + survival
        lines[0, self.rows[passed]] += self.sign * np.where(is_rising, -incidence / survival, 1.0)
        lines[1, self.rows[passed]] += self.sign * is_rising / survival


def no_competing_events(rows: Ints, times: Floats) -> Floats:
    return np.ones(len(rows))


@dataclass(frozen=True)
class PathEquations:
    sample: Sample
    columns: Floats
    #: The coefficients at the levels at which the equations are expanded.
    path: Path
    event_free: EventFree = no_competing_events
    #: For each level: some rows' densities at their fits, up to a common factor.
    densities: Callable[[int, Floats], Floats] | None = None
    #: The share of an event that counts as below the fit when it is tied with it.
    tied_share: float = 1.0

    def _fit(self, at: int) -> Floats:
        return self.path.params[min(max(at, 0), len(self.path.levels) - 1)] @ self.columns

    def _below(self, fit: Floats) -> Floats:
        residuals = self.sample.response - fit
        is_tied = np.abs(residuals) <= self.sample.tie
        return np.where(is_tied, self.tied_share, residuals < 0)

    def _weights(self, at: int) -> Floats:
        if self.densities is None:
            return self.sample.weights
        return self.sample.weights * self.densities(at, self.columns)

    def _hessian(self, weights: Floats, exposure: Floats) -> Floats:
        prior = _PRIOR_ROWS * self.sample.weights.mean() * max(exposure.max(), 1.0)
        return gram(self.columns, weights * exposure) + prior * np.eye(len(self.columns))

    def _inside_limits(self, at: int) -> Bools:
        """A row counts from the level before it comes inside, since it does so within that step."""
        assert self.sample.limits is not None
        fits = [self._fit(near) for near in (at - 1, at, at + 1)]
        lower, upper = self.sample.limits + self.sample.tie * np.array([[1], [-1]])
        return (np.max(fits, axis=0) > lower) & (np.min(fits, axis=0) < upper)

    def _without_carrying(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Where no row is censored at random, each level stands alone."""
        sample = self.sample
        nothing = np.zeros((2, len(self.columns), len(self.columns)))
        for at in range(len(self.path.levels)):
            fit = self._fit(at)
            active: Floats = np.ones(len(sample))
            if sample.limits is not None:
                active = 1.0 * self._inside_limits(at)
                fit = np.clip(fit, sample.limits[0], sample.limits[1] - 2 * sample.tie)
            lines = np.array([-self._below(fit) * active, active])
            yield lines, self._hessian(self._weights(at), active), nothing

    def _with_carrying(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        sample = self.sample
        entry = sample.spells.late_entry
        entry = np.full(len(sample), -np.inf) if entry is None else entry
        late = np.flatnonzero(entry > -np.inf)
        censored = np.flatnonzero(~sample.spells.ended)
        # Events come first at a tie.
        passages = (
            _Passages(late, entry[late] + sample.tie, 1.0),
            _Passages(censored, sample.response[censored] + sample.tie, -1.0),
        )
        previous_level = 0.0
        previous_fit = np.full(len(sample), sample.response[sample.event].min())
        for at, level in enumerate(self.path.levels):
            fit = self._fit(at)
            weights = self._weights(at)
            lines = np.array([-self._below(fit) * sample.event, 1.0 * (entry == -np.inf)])
            carried = np.zeros((2, len(self.columns), len(self.columns)))
            for passage in passages:
                rows, into_step, rates = passage.advance(
                    (previous_level, level), (previous_fit, fit), self.event_free
                )
                passage.add_to(lines, level)
                part = self.columns[:, rows]
                for total, share in zip(carried, (1 - into_step, into_step), strict=True):
                    total += (part * (weights[rows] * rates * share)) @ part.T
            at_risk = np.flatnonzero(
                (entry < fit - sample.tie) & (sample.response >= fit - sample.tie)
            )
            event_free = np.maximum(self.event_free(at_risk, fit[at_risk]), _LEAST_EVENT_FREE)
            exposure = np.zeros(len(sample))
            exposure[at_risk] = 1 / ((1 - level) * event_free)
            yield lines, self._hessian(weights, exposure), carried
            previous_level = level
            previous_fit = fit

    def steps(self) -> list[Step]:
        sample = self.sample
        is_seen = sample.limits is not None or sample.is_complete
        each = self._without_carrying() if is_seen else self._with_carrying()
        steps = []
        previous_lines: Floats = np.zeros((2, len(sample)))
        for level, (lines, hessian, carried) in zip(self.path.levels, each, strict=True):
            rows = np.flatnonzero((lines != previous_lines).any(axis=0))
            intercepts, slopes = (lines - previous_lines)[:, rows] * sample.weights[rows]
            steps.append(Step(level, rows, intercepts, slopes, hessian, *carried))
            previous_lines = lines
        return steps


def solved(steps: Sequence[Step], scores: Floats) -> Floats:
    """The changes in the coefficients that make up for changes in the sums of the scores.

    Both are (levels, coefficients, replicates).
    """
    changes = np.zeros(scores.shape)
    carried = np.zeros(scores.shape[1:])
    previous = np.zeros(scores.shape[1:])
    for at, step in enumerate(steps):
        remaining = 1 - step.level
        carried += step.carried_from @ previous
        derivative = step.hessian + remaining * step.carried_to
        previous = changes[at] = np.linalg.solve(derivative, scores[at] - remaining * carried)
        carried += step.carried_to @ previous
    return changes
