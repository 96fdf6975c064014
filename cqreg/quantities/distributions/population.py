"""What a population's distribution gives: incidence, quantiles and restricted means."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from cqreg.core.types import Floats
from cqreg.inference.unbounded import beyond_all
from cqreg.quantities.distributions.rows import HUGE
from cqreg.quantities.links import ARCSINE, IDENTITY, LOG
from cqreg.quantities.quantity import Quantity
from cqreg.quantities.scales import ResponseScale

#: A share is reported, as the middle of its bounds, while they lie at most this far apart.
_NARROW = 0.02
#: Replicates are evaluated at no more than about this many times, and interpolated between them.
_DRAWN_TIMES = 120
#: In ties: a step that is far above rounding, and far below anything that is reported.
_JUST_BEFORE = 10
#: Shares closer than this differ only by rounding.
_SAME_SHARE = 1e-9


class Bounds(NamedTuple):
    """The least and the most that F can be at some times, and the part that the tail model adds."""

    lower: Floats
    upper: Floats
    from_tail: Floats


class Noise(NamedTuple):
    #: (replicates, times): how far each replicate moves F.
    moves: Floats
    #: (2, times): how far one further row could move it down, and up.
    one_row: Floats


class Distribution(Protocol):
    """An estimate of F, whose times are the user's responses."""

    @property
    def span(self) -> Floats:
        """The times between which anything is known."""

    @property
    def tie(self) -> float:
        """Times closer than this are equal."""

    @property
    def knots(self) -> Floats:
        """Sorted times at which F bends or jumps, each as often as its share of the mass."""

    @property
    def most_times(self) -> int:
        """At how many times F can be found in about a second."""

    def bounds(self, responses: Floats) -> Bounds: ...

    def noise(self, responses: Floats) -> Noise: ...


def _first_reaching(times: Floats, shares: Floats, levels: Floats, jump: float) -> Floats:
    """Where each row of ascending shares gets to each level; infinite if outside these times."""
    after = np.column_stack([(shares < level - _SAME_SHARE).sum(axis=1) for level in levels])
    right = after.clip(1, len(times) - 1)
    left = right - 1
    low, high = (np.take_along_axis(shares, side, axis=1) for side in (left, right))
    part = (levels - low) / np.maximum(high - low, 1 / HUGE)
    steps = times[right] - times[left]
    reached = np.where(steps <= 2 * jump, times[right], times[left] + part.clip(0, 1) * steps)
    return np.select([after == 0, after == len(times)], [-np.inf, np.inf], reached)


def _completed(draws: Floats) -> Floats:
    """A replicate whose quantile lies outside the known times counts as beyond all others."""
    for column in draws.T:
        for side in (1, -1):
            if (beyond := column == side * np.inf).any():
                others = side * column[np.isfinite(column)]
                column[beyond] = side * beyond_all(others, int(beyond.sum()))
    return draws


def interpolated(knots: Floats, values: Floats, times: Floats) -> Floats:
    """Each row of `values` (rows, knots) at the times, by straight lines."""
    places = np.interp(times, knots, np.arange(len(knots)))
    left = places.astype(np.int64)
    right = np.minimum(left + 1, len(knots) - 1)
    return values[:, left] + (places - left) * (values[:, right] - values[:, left])


@dataclass(frozen=True)
class Population:
    """Its methods take and give times on `scale`."""

    distribution: Distribution
    #: From the response to the scale of the answers.
    scale: ResponseScale
    df: float = np.inf
    #: No outcome lies below the first or above the second, on that scale.
    floor: float = -np.inf
    ceiling: float = np.inf
    #: The responses between which rows like these are followed, if that is less than the span.
    followed: tuple[float, float] = (-np.inf, np.inf)

    @property
    def span(self) -> Floats:
        return np.clip(self.distribution.span, *self.followed)

    @property
    def _just_before(self) -> float:
        return _JUST_BEFORE * self.distribution.tie

    def _responses(self, times: Floats) -> Floats:
        return np.clip(self.scale.inverse(times), -HUGE, HUGE)

    def _grid(self, count: int) -> Floats:
        """About so many responses, each with one just before it if F jumps there."""
        knots = np.clip(self.distribution.knots, *self.span)
        tie = self.distribution.tie
        if not knots.size:
            return np.zeros(1)
        firsts = np.flatnonzero(np.diff(knots, prepend=-np.inf) > tie)
        if len(firsts) <= count:
            times = jumps = knots[firsts]
        else:
            picked = knots[np.linspace(0, len(knots) - 1, count).astype(int)]
            jumps = np.append(knots[0], picked[1:][np.diff(picked) <= tie])
            times = np.append(picked, np.linspace(knots[0], knots[-1], count // 4))
        times = np.sort(np.concatenate([times, jumps - self._just_before]))
        return times[np.diff(times, prepend=-np.inf) > tie]

    def _shares(self, bounds: Bounds, responses: Floats) -> Floats:
        """F where it is known well enough, and else NaN."""
        widths = bounds.upper - bounds.lower
        low, high = self.span + np.array([-1, 1]) * self.distribution.tie
        is_within = (low <= responses) & (responses <= high)
        has_ended = (bounds.upper < _SAME_SHARE) | (bounds.lower > 1 - _SAME_SHARE)
        is_known = (widths <= _NARROW) & (is_within | has_ended)
        return np.where(is_known, (bounds.lower + bounds.upper).clip(0, 2) / 2, np.nan)

    @cached_property
    def _fine(self) -> tuple[Floats, Bounds]:
        responses = self._grid(self.distribution.most_times)
        return responses, self.distribution.bounds(responses)

    @cached_property
    def _coarse(self) -> tuple[Floats, Noise]:
        responses = self._grid(_DRAWN_TIMES)
        return responses, self.distribution.noise(responses)

    @cached_property
    def _last_noise(self) -> dict[bytes, Noise]:
        """A table asks at the same times for its values, and for their contrasts."""
        return {}

    def _noise(self, responses: Floats) -> Noise:
        if len(responses) <= _DRAWN_TIMES:
            key = responses.tobytes()
            if key not in self._last_noise:
                self._last_noise.clear()
                self._last_noise[key] = self.distribution.noise(responses)
            return self._last_noise[key]
        knots, noise = self._coarse
        return Noise(
            *(interpolated(knots, part, responses + self.distribution.tie) for part in noise)
        )

    @cached_property
    def known(self) -> tuple[Floats, Floats]:
        """The responses at which F is reported, and its values."""
        responses, bounds = self._fine
        shares = self._shares(bounds, responses)
        return responses[~np.isnan(shares)], np.maximum.accumulate(shares[~np.isnan(shares)])

    def shares(self, times: Floats) -> Floats:
        """F alone, without its draws."""
        responses = self._responses(times)
        return self._shares(self.distribution.bounds(responses), responses)

    def tail_share(self, times: Floats) -> Floats:
        """The share of the incidence at each time that comes from the tail model."""
        responses = self._responses(times)
        bounds = self.distribution.bounds(responses)
        return bounds.from_tail / np.maximum(self._shares(bounds, responses), _SAME_SHARE)

    def incidence(self, times: Floats) -> Quantity:
        responses = self._responses(times)
        bounds = self.distribution.bounds(responses)
        shares = self._shares(bounds, responses)
        moves, one_row = self._noise(responses)
        # Outside the outcome's range nothing is in doubt.
        is_possible = (self.floor <= times) & (times < self.ceiling) & (responses > -HUGE)
        return Quantity(
            shares,
            shares + moves,
            self.df,
            ARCSINE,
            lowest=0.0,
            highest=1.0,
            half_bound=(bounds.upper - bounds.lower) / 2,
            one_row_down=one_row[0] * is_possible,
            one_row_up=one_row[1] * is_possible,
            may_follow_draws=False,
        )

    def quantiles(self, levels: Floats) -> Quantity:
        responses, shares = self.known
        knots, (moves, _) = self._coarse
        values = np.full(len(levels), np.nan)
        draws: Floats = np.full((len(moves), len(levels)), np.nan)
        if len(responses) > 1:
            (values,) = _first_reaching(responses, shares[None], levels, self._just_before)
            values[np.isinf(values)] = np.nan
            times = np.unique(np.clip(knots, responses[0], responses[-1]))
            centre = np.interp(times, responses, shares)[None]
            moved = np.maximum.accumulate(centre + interpolated(knots, moves, times), axis=1)
            (unmoved,) = _first_reaching(times, centre, levels, self._just_before)
            shifts = _first_reaching(times, moved, levels, self._just_before)
            shifts -= np.where(np.isinf(unmoved), np.nan, unmoved)
            draws = values + np.where(np.isnan(moved[:, -1:]), np.nan, shifts)
        link = LOG if self.scale.gives_ratios and not self.scale.shift else IDENTITY
        draws = self.scale(_completed(draws))
        return Quantity(self.scale(values), draws, self.df, link, self.floor, self.ceiling)

    def restricted_means(self, horizons: Floats) -> Quantity:
        """The mean of the outcome, cut at each horizon."""
        responses, bounds = self._fine
        times = self.scale(responses)
        start = max(self.floor, times[0])
        # Where the curve begins above 0, the mass below lies anywhere down to the floor.
        origin = self.floor if bounds.upper[0] > 0 and np.isfinite(self.floor) else start
        ends = self._responses(horizons)
        at_ends = self.distribution.bounds(ends)

        def areas(knots: Floats, values: Floats, last: Floats) -> Floats:
            """Under each row of `values`, from the start to each horizon, where it is `last`."""
            clipped = np.maximum(knots, start)
            trapezoids = (values[:, 1:] + values[:, :-1]) / 2 * np.diff(clipped)
            totals = np.pad(np.cumsum(trapezoids, axis=1), ((0, 0), (1, 0)))
            before = np.maximum(np.searchsorted(knots, horizons) - 1, 0)
            rest = np.maximum(horizons - clipped[before], 0.0)
            return totals[:, before] + rest * (values[:, before] + last) / 2

        least, most = areas(times, np.array(bounds[:2]), np.array(at_ends[:2]))
        most = most + bounds.upper[0] * (start - origin)
        values = horizons - (least + most) / 2
        is_open_below = np.isinf(self.floor) and bounds.upper[0] > _NARROW
        is_past = (ends > self.span[1] + self._just_before) & (at_ends.lower < 1 - _SAME_SHARE)
        is_wide = most - least > _NARROW * np.maximum(values - origin, 0)
        values[is_open_below | is_past | is_wide] = np.nan

        knots, noise = self._coarse
        moves, (down, up) = (
            areas(self.scale(knots), part, interpolated(knots, part, ends)) for part in noise
        )
        return Quantity(
            values,
            values - moves,
            self.df,
            lowest=np.minimum(self.floor, horizons),
            highest=np.minimum(self.ceiling, horizons),
            half_bound=(most - least) / 2,
            one_row_down=up,
            one_row_up=down,
        )
