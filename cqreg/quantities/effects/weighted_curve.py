"""A distribution function that is known at the nodes of follow-up, and straight between them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import isotonic_regression

from cqreg.core.types import Floats
from cqreg.fitting.paths.resumed import ResumedPath
from cqreg.quantities.distributions.one_row import PRIOR_ROWS
from cqreg.quantities.distributions.population import Bounds, Noise, interpolated
from cqreg.quantities.distributions.rows import HUGE
from cqreg.quantities.effects.averages import Mean
from cqreg.quantities.effects.follow_up import BEFORE, FollowUp

#: A jump counts as a knot once more for each such part of the mass.
_KNOTS = 200


@dataclass(frozen=True)
class WeightedCurve:
    """Its methods take the user's responses."""

    path: ResumedPath
    follow_up: FollowUp
    #: On the right-censored scale. It need not rise, nor lie between 0 and 1.
    raw: Mean
    #: Of all rows: those that it rests on have a positive one.
    weights: Floats
    #: How far each replicate moves it by refitting the formula, at some responses.
    by_formula: Callable[[Floats], Floats] | None = None

    @property
    def tie(self) -> float:
        return self.follow_up.tie

    @cached_property
    def _end(self) -> float:
        last = self.follow_up.sample.followed_until(self.weights > 0)
        return min(float(self.path.span[1]), last)

    @property
    def span(self) -> Floats:
        return np.sort(self.path.sign * np.array([self.path.span[0], self._end]))

    @cached_property
    def _effective_rows(self) -> Floats:
        return self.follow_up.effective_rows(self.weights) + PRIOR_ROWS

    @cached_property
    def _values(self) -> Floats:
        """The nearest rising curve. Late nodes, which few rows hold, give way to earlier ones."""
        rising = isotonic_regression(self.raw.values, weights=self._effective_rows[1]).x
        values: Floats = rising.clip(0, 1)
        values[0] = 0.0
        if self.follow_up.has_event.all() and self.follow_up.sample.entry is None:
            values[-1] = 1.0
        return values

    @property
    def knots(self) -> Floats:
        nodes = self.follow_up.nodes
        is_before_a_jump = np.diff(nodes, append=np.inf) <= (BEFORE + 1) * self.tie
        repeats = 1 + (_KNOTS * np.diff(self._values, prepend=0)).astype(np.int64)
        return np.sort(self.path.sign * nodes.repeat(repeats * ~is_before_a_jump))

    @property
    def most_times(self) -> int:
        return len(self.follow_up.nodes)

    def _times(self, responses: Floats) -> Floats:
        """F of a mirrored response is 1 - F just before."""
        clipped = np.clip(responses, -HUGE, HUGE)
        return clipped + self.tie if self.path.sign > 0 else -clipped - (BEFORE + 1) * self.tie

    def bounds(self, responses: Floats) -> Bounds:
        times = self._times(responses)
        lower = np.interp(np.minimum(times, self._end), self.follow_up.nodes, self._values)
        upper = np.where(times > self._end + 2 * self.tie, 1.0, lower)
        if self.path.sign < 0:
            lower, upper = 1 - upper, 1 - lower
        return Bounds(lower, upper, np.zeros(len(times)))

    def noise(self, responses: Floats) -> Noise:
        if self.path.weights is None:
            return Noise(np.empty((0, len(responses))), np.zeros((2, len(responses))))
        nodes = self.follow_up.nodes
        times = self._times(responses)
        shares = np.interp(times, nodes, self._values)
        moves = interpolated(nodes, self.raw.moves, times) * self.path.stretch_at(shares, True)
        moves *= self.path.sign
        if self.by_formula is not None:
            moves += self.by_formula(responses)
        one_row = np.array([shares, 1 - shares]) ** 2
        one_row /= interpolated(nodes, self._effective_rows, times)
        return Noise(moves, one_row[:: int(self.path.sign)])
