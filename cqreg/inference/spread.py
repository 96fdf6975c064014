"""The ends of a `Quantity`'s intervals: by Student's t, or by draws that are far from normal."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from cqreg.core.distributions import student_critical, student_pvalue
from cqreg.core.rounding import ROUNDING
from cqreg.core.types import Bools, Floats
from cqreg.inference.draws import ratio

#: Fewer draws than this do not show their shape, and have no 2.5% point.
_FEWEST_DRAWS = 40
#: Draws are on a mass point if two of them are equal this often, as with five values or fewer.
_TIED = 0.2
#: They have heavy tails if their standard deviation is this many times what their deciles imply.
_HEAVY = 1.4
#: The distance between a normal distribution's first and last decile.
_DECILES = 2.563
#: The shares of a normal distribution below its mean less, and plus, one standard deviation.
_ONE_DEVIATION = (0.1587, 0.8413)
#: Draws closer than this many standard deviations are equal.
_EQUAL = 1e-6


def _shapes(draws: Floats) -> tuple[Bools, Bools]:
    """For each quantity's sorted draws (quantities, replicates): if tied, and if heavy-tailed."""
    count = draws.shape[1]
    if count < _FEWEST_DRAWS:
        return np.zeros((2, len(draws)), bool)  # type: ignore[return-value]
    deviation = draws.std(axis=1)
    is_new = np.diff(draws, prepend=-np.inf) > _EQUAL * deviation[:, None]
    places = np.arange(count)
    equal_before = places - np.maximum.accumulate(places * is_new, axis=1)
    is_tied = equal_before.sum(axis=1) >= _TIED * count * (count - 1) / 2
    low, high = np.quantile(draws, [0.1, 0.9], axis=1)
    return is_tied & (deviation > 0), ~is_tied & (deviation > _HEAVY * (high - low) / _DECILES)


@dataclass(frozen=True)
class Spread:
    """Some estimates, with what is known of their sampling distribution.

    Intervals and tests use Student's t. For an estimate whose draws are far from normal, they
    use the draws' own quantiles instead. Either way, an interval holds what the test accepts.
    """

    estimates: Floats
    errors: Floats
    df: Floats | float = np.inf
    #: (replicates, estimates), NaN in a replicate that failed; None to use Student's t alone.
    draws: Floats | None = None

    @cached_property
    def _sorted(self) -> Floats:
        """(estimates, replicates)"""
        if self.draws is None:
            return np.empty((len(self.estimates), 0))
        known = ~np.isnan(self.estimates + self.errors)
        complete = ~np.isnan(self.draws[:, known]).any(axis=1)
        return np.sort(np.nan_to_num(self.draws[complete]).T, axis=1)

    @cached_property
    def follows_draws(self) -> Bools:
        is_tied, is_heavy = _shapes(self._sorted)
        return (is_tied | is_heavy) & (self.errors > 0) & ~np.isnan(self.estimates)

    def robust_errors(self) -> Floats:
        """Where a few extreme draws dominate the variance, half the range of the middle 68%."""
        is_heavy = _shapes(self._sorted)[1] & (self.errors > 0)
        if not is_heavy.any():
            return self.errors
        low, high = np.quantile(self._sorted, _ONE_DEVIATION, axis=1)
        return np.where(is_heavy, (high - low) / 2, self.errors)

    @property
    def _scores(self) -> Floats:
        """The normal score of each sorted draw, as a distance below the middle."""
        count = self._sorted.shape[1]
        return -ndtri(np.arange(1, count + 1) / (count + 1))

    def _lower_end(self, draws: Floats, errors: Floats, critical: Floats) -> Floats:
        """The last draw whose score is at least `critical`; past the first, a normal tail."""
        scores = self._scores
        places = np.maximum(np.searchsorted(-scores, ROUNDING - critical, "right") - 1, 0)
        return draws[np.arange(len(draws)), places] - np.maximum(critical - scores[0], 0) * errors

    def ends(self, critical: Floats | float) -> Floats:
        """(estimates, 2): the intervals that reach so many standard errors to each side."""
        critical = np.broadcast_to(critical, self.estimates.shape)
        ends = self.estimates[:, None] + np.outer(critical * self.errors, [-1, 1])
        chosen = self.follows_draws
        if chosen.any():
            draws = self._sorted[chosen]
            errors = self.errors[chosen]
            lower = self._lower_end(draws, errors, critical[chosen])
            upper = -self._lower_end(-draws[:, ::-1], errors, critical[chosen])
            estimates = self.estimates[chosen]
            ends[chosen] = np.column_stack(
                [np.minimum(lower, estimates), np.maximum(upper, estimates)]
            )
        return ends

    def interval(self, alpha: float) -> Floats:
        """(estimates, 2)"""
        return self.ends(student_critical(alpha, self.df))

    def distances(self, null: Floats | float = 0.0) -> Floats:
        """The multiple of the error at which each interval first holds `null`."""
        gaps = self.estimates - null
        distances = np.abs(ratio(gaps, self.errors))
        chosen = self.follows_draws
        if chosen.any():
            # How far each draw lies on the estimate's side of the null.
            sides = np.sign(gaps[chosen])[:, None]
            errors = self.errors[chosen]
            beyond = sides * (self._sorted[chosen] - (self.estimates - gaps)[chosen, None])
            contrary = (beyond <= ROUNDING * errors[:, None]).sum(axis=1)
            scores = np.append(self._scores, 0.0)[contrary]
            distances[chosen] = np.maximum(scores + np.maximum(beyond.min(axis=1), 0) / errors, 0)
        return distances

    def pvalues(self, null: Floats | float = 0.0) -> Floats:
        """Two-sided."""
        return student_pvalue(self.distances(null), self.df)
