"""What a population's distribution gives: survival, quantiles and restricted means."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cqreg.core.sample import scattered
from cqreg.core.types import Floats
from cqreg.inference.unbounded import beyond_all
from cqreg.results.effects.prediction import ResponseScale
from cqreg.results.populations.estimates import Estimates
from cqreg.results.populations.mixture import Mixture

#: A share is reported, as the middle of its bounds, while they lie at most this far apart.
_NARROW = 0.02
#: The draws of a quantile or a mean use at most this many times.
_MOST_TIMES = 1500


def _first_reaching(times: Floats, shares: Floats, levels: Floats, jump: float) -> Floats:
    """Where ascending shares get to each level; infinite if that is outside these times."""
    after = np.searchsorted(shares, levels - 1e-9)
    right = after.clip(1, len(times) - 1)
    left = right - 1
    part = (levels - shares[left]) / np.maximum(shares[right] - shares[left], 1e-300)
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


@dataclass(frozen=True)
class Population:
    mixture: Mixture
    #: From the response to the scale of the answers.
    scale: ResponseScale
    #: No outcome lies below this, on that scale; None if nothing says so.
    floor: float | None = None

    def _on_response(self, times: Floats) -> Floats:
        return np.clip(self.scale.inverse(times), -1e300, 1e300)

    def _shares(self, bounds: Floats, times: Floats) -> tuple[Floats, Floats]:
        """The distribution function where it is known well enough, and its slack."""
        slack = (bounds[1] - bounds[0]) / 2
        low, high = self.mixture.span + np.array([-1, 1]) * self.mixture.just_before / 100
        is_known = (slack <= _NARROW / 2) & (((low <= times) & (times <= high)) | (slack < 1e-9))
        return np.where(is_known, bounds.mean(axis=0), np.nan), slack

    @cached_property
    def _fine_bounds(self) -> Floats:
        return self.mixture.bounds(self.mixture.fine_times)

    @cached_property
    def known(self) -> tuple[Floats, Floats]:
        """The responses at which the distribution function is reported, and its values."""
        times = self.mixture.fine_times
        shares, _ = self._shares(self._fine_bounds, times)
        return times[~np.isnan(shares)], np.maximum.accumulate(shares[~np.isnan(shares)])

    def incidence(self, times: Floats) -> Estimates:
        responses = self._on_response(times)
        shares, slack = self._shares(self.mixture.bounds(responses), responses)
        return Estimates(shares.clip(0, 1), shares + self.mixture.deviations(responses), slack)

    def quantiles(self, levels: Floats) -> Estimates:
        times, shares = self.known
        jump = self.mixture.just_before
        if len(times) < 2:
            blank = np.full(len(levels), np.nan)
            return Estimates(blank, blank + self.mixture.deviations(levels), 0 * levels)
        values = _first_reaching(times, shares, levels, jump)
        values[np.isinf(values)] = np.nan
        some = np.union1d(scattered(len(times), _MOST_TIMES), [0, len(times) - 1])
        centre = _first_reaching(times[some], shares[some], levels, jump)
        drawn = [
            _first_reaching(times[some], np.maximum.accumulate(shares[some] + moves), levels, jump)
            + 0 * moves[0]
            for moves in self.mixture.deviations(times[some])
        ]
        draws = np.reshape(drawn, (-1, len(levels))) - np.where(np.isinf(centre), np.nan, centre)
        return Estimates(self.scale(values), self.scale(values + _completed(draws)), 0 * levels)

    def _mean_up_to(self, horizon: float) -> tuple[float, Floats, float]:
        responses = self.mixture.fine_times
        times = self.scale(responses)
        start = min(times[0] if self.floor is None else self.floor, horizon)
        inside = (start < times) & (times < horizon)
        ends = self._on_response(np.array([start, horizon]))
        first, last = self.mixture.bounds(ends).T
        bounds = np.column_stack([first, self._fine_bounds[:, inside], last])
        responses = np.concatenate([ends[:1], responses[inside], ends[1:]])
        times = np.concatenate([[start], times[inside], [horizon]])

        least, most = (bounds[:, 1:] + bounds[:, :-1]) / 2 @ np.diff(times)
        value = horizon - (least + most) / 2
        is_open_below = self.floor is None and first[1] > _NARROW
        is_past = ends[1] > self.mixture.span[1] + self.mixture.just_before and last[0] < 1 - 1e-9
        if is_open_below or is_past or most - least > _NARROW * (value - start):
            value = np.nan
        some = np.union1d(scattered(len(times), _MOST_TIMES), [0, len(times) - 1])
        moves = self.mixture.deviations(responses[some])
        draws = value - (moves[:, 1:] + moves[:, :-1]) / 2 @ np.diff(times[some])
        return value, draws, (most - least) / 2

    def restricted_means(self, horizons: Floats) -> Estimates:
        """The mean of the outcome, cut at each horizon."""
        values, draws, slack = zip(*map(self._mean_up_to, horizons), strict=True)
        return Estimates(np.array(values), np.column_stack(draws), np.array(slack))
