"""Values with their draws: the one source of errors, intervals, bands, contrasts and tests."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cqreg.core.distributions import normal_critical, student_critical, student_pvalue
from cqreg.core.types import Bools, Floats
from cqreg.inference.draws import (
    covariance,
    deviations,
    percentiles,
    ratio,
    standard_error,
    winsorised,
)
from cqreg.inference.spread import Spread
from cqreg.inference.wald import Wald
from cqreg.quantities.links import IDENTITY, LOG, Link

#: The draws' own quantiles are used only if at most this share of the replicates lack a value.
_MOST_INCOMPLETE = 0.1
#: A p-value is sought among critical values up to this, by so many halvings.
_LARGEST_CRITICAL = 40.0
_HALVINGS = 45


@dataclass(frozen=True)
class Quantity:
    """Some numbers that are computed from a fit, and the same numbers from each of its draws."""

    values: Floats
    #: (replicates, values), with NaN where a replicate has no value. There may be no replicates.
    draws: Floats
    #: The degrees of freedom of the draws' variance, for all values or for each.
    df: Floats | float = np.inf
    link: Link = IDENTITY
    #: The least and the most that the values can be, as for a probability or under a known limit.
    lowest: Floats | float = -np.inf
    highest: Floats | float = np.inf
    #: Where the data only bound a value: how far each bound lies from it.
    half_bound: Floats | float = 0.0
    #: How far one further row would move each value down, and up. Resampling cannot show the
    #: events that have not happened, so intervals add this.
    one_row_down: Floats | float = 0.0
    one_row_up: Floats | float = 0.0
    #: Whether intervals follow the draws' own quantiles where those are far from normal.
    may_follow_draws: bool = True
    #: The values are so many curves of equal length, one after another. Each gets its own band.
    curves: int = 1
    #: The standard errors where they are not those of the draws: from a covariance matrix, or with
    #: a correction for few clusters. Only for the identity link.
    given_errors: Floats | None = None
    #: (replicates, values): the side, by its sign, on which a draw ran past follow-up.
    unbounded: Floats | float = 0.0
    #: Whether an interval is open on a side where more than alpha / 2 of the draws did so.
    may_be_open: bool = False
    #: For a smoothed value, an estimate without its smoothing bias. Intervals are then that one's,
    #: stretched to hold so large a share of the value's own.
    debiased: "Quantity | None" = None
    own_share: float = 0.0

    def _spread_on(self, link: Link) -> Spread:
        values = link.forward(self.values)
        if self.given_errors is not None:
            shape = self.draws if self.may_follow_draws and len(self.draws) else None
            return Spread(values, self.given_errors, self.df, shape)
        if not len(self.draws):
            return Spread(values, np.full(len(values), np.nan), self.df)
        draws = link.forward(self.draws)
        errors = standard_error(draws) + 0 * values
        incomplete = np.isnan(draws[:, ~np.isnan(errors)]).any(axis=1).mean()
        has_shape = self.may_follow_draws and incomplete <= _MOST_INCOMPLETE
        return Spread(values, errors, self.df, draws if has_shape else None)

    @cached_property
    def _spread(self) -> Spread:
        return self._spread_on(self.link)

    def errors_on(self, link: Link) -> Floats:
        if self.given_errors is not None:
            return self.given_errors
        return self._spread_on(link).robust_errors()

    @cached_property
    def errors(self) -> Floats:
        """The standard errors, on the values' own scale."""
        return self.errors_on(IDENTITY)

    @property
    def follows_draws(self) -> Bools:
        """Whose draws are so far from normal that their intervals and tests follow those."""
        return self._spread.follows_draws

    def covariance(self) -> Floats:
        """That of the draws, scaled to have the squared `errors` on its diagonal."""
        known = ~np.isnan(self.errors)
        matrix = np.full((len(known), len(known)), np.nan)
        if known.any():
            own = covariance(self.draws[:, known] - self.values[known])
            factors = np.nan_to_num(ratio(self.errors[known], np.sqrt(np.diag(own))))
            matrix[np.ix_(known, known)] = own * np.outer(factors, factors)
        return matrix

    def without_draws(self) -> "Quantity":
        """For values too many to keep their draws. It has errors and intervals, but no band."""
        return replace(
            self,
            draws=np.empty((0, len(self.values))),
            given_errors=self.errors,
            debiased=self.debiased and self.debiased.without_draws(),
        )

    # Intervals and bands

    def _ends(self, critical: Floats | float) -> Floats:
        ends = self.link.inverse(self._spread.ends(critical))
        sides = ((-1, self.lowest, self.one_row_down), (1, self.highest, self.one_row_up))
        for end, (side, limit, one_row) in zip(ends.T, sides, strict=True):
            unseen = _unseen(critical**2 * one_row + 0 * end, np.abs(limit - self.values))
            margin = np.hypot(end - self.values, unseen) + self.half_bound
            end[:] = np.clip(self.values + side * margin, self.lowest, self.highest)
        return ends

    @cached_property
    def _unbounded_shares(self) -> Floats:
        """(values, 2): the shares of the draws that leave an interval open below, and above."""
        if not self.may_be_open or not np.any(self.unbounded):
            return np.zeros((len(self.values), 2))
        sides = np.sign(self.unbounded) + 0 * self.values
        return np.column_stack([(sides == side).mean(axis=0) for side in (-1, 1)])

    def critical(self, alpha: float) -> Floats:
        """The multiple of the errors that an interval reaches to each side."""
        return student_critical(alpha, self.df)

    def interval(self, alpha: float, widening: Floats | float = 1.0) -> Floats:
        """(values, 2): pointwise intervals, or ones that are so many times as wide."""
        critical = widening * self.critical(alpha)
        if self.debiased is None:
            is_open = self._unbounded_shares > alpha / 2
            return np.where(is_open, [-np.inf, np.inf], self._ends(critical))
        ends = np.array(
            [self._ends(self.own_share * critical), self.debiased.interval(alpha, widening)]
        )
        return np.column_stack([ends[..., 0].min(axis=0), ends[..., 1].max(axis=0)])

    def percentile_interval(self, alpha: float) -> Floats:
        """(values, 2). An end is infinite if over alpha / 2 of the draws are unbounded there."""
        return percentiles(self.draws, np.broadcast_to(self.unbounded, self.draws.shape), alpha)

    def band_multiple(self, alpha: float, of_draws: Floats | None = None) -> Floats:
        """For each curve, the multiple of the draws' errors that holds all its values at once.

        It is found from `of_draws` if they are given, such as these draws before winsorising.
        """
        draws = self.link.forward(self.draws)
        is_drawn = ~np.isnan(draws).all(axis=1)
        if not is_drawn.any():
            return np.zeros(self.curves)
        if self.may_follow_draws:
            draws = winsorised(draws)
        moves = deviations(draws if of_draws is None else of_draws)
        scores = np.abs(ratio(moves, standard_error(draws)))
        maxima = np.fmax.reduce(scores.reshape(len(draws), self.curves, -1), axis=2, initial=0)
        return np.quantile(maxima[is_drawn], 1 - alpha, axis=0)

    def band(self, alpha: float, multiple: Floats | None = None) -> Floats:
        """(values, 2): intervals that hold at all values at once.

        With the `band_multiple` of a whole curve, they are that curve's band at these values.
        """
        if multiple is None:
            multiple = self.band_multiple(alpha)
        # Taking Student's t out to a band's far tail would make the band uselessly wide.
        widening = np.maximum(multiple / normal_critical(alpha), 1.0)
        return self.interval(alpha, widening.repeat(len(self.values) // self.curves))

    # Tests

    def statistics(self, null: Floats | float = 0.0) -> Floats:
        """Each value's distance from `null`, in standard errors."""
        return ratio(self.values - null, self.errors)

    def wald(self, null: Floats | float = 0.0) -> Wald:
        """The joint test that all values equal `null`. They must share their `df`."""
        variance = covariance(self.draws - self.values)
        test = Wald.of(self.values - null, variance, float(np.min(self.df)))
        if len(self.values) == 1 and self.follows_draws[0] and not np.isnan(test.statistic):
            return test._replace(pvalue=float(self.pvalues(null)[0]), follows_draws=True)
        return test

    def pvalues(self, null: Floats | float = 0.0) -> Floats:
        """Two-sided: the alpha at which each interval just holds `null`."""
        additions = (self.half_bound, self.one_row_down, self.one_row_up)
        if not any(np.any(addition) for addition in additions):
            below, above = self._unbounded_shares.T
            by_openness = np.minimum(2 * np.where(null < self.values, below, above), 1)
            return np.maximum(self._spread.pvalues(self.link.forward(np.array(null))), by_openness)
        rejected = np.zeros(len(self.values))
        accepted = np.full(len(self.values), _LARGEST_CRITICAL)
        for _ in range(_HALVINGS):
            middle = (rejected + accepted) / 2
            lower, upper = self._ends(middle).T
            holds = (lower <= null) & (null <= upper)
            accepted = np.where(holds, middle, accepted)
            rejected = np.where(holds, rejected, middle)
        return np.where(upper > lower, student_pvalue(rejected, self.df), np.nan)

    # Contrasts

    def complement(self) -> "Quantity":
        """One less each probability."""
        return replace(
            self,
            values=1 - self.values,
            draws=1 - self.draws,
            one_row_down=self.one_row_up,
            one_row_up=self.one_row_down,
        )

    def less(self, other: "Quantity") -> "Quantity":
        """The differences from a quantity that shares these replicates."""
        return Quantity(
            self.values - other.values,
            self.draws - other.draws,
            np.minimum(self.df, other.df),
            lowest=self.lowest - other.highest,
            highest=self.highest - other.lowest,
            half_bound=self.half_bound + other.half_bound,
            one_row_down=np.maximum(self.one_row_down, other.one_row_up),
            one_row_up=np.maximum(self.one_row_up, other.one_row_down),
            may_follow_draws=self.may_follow_draws,
        )

    def over(self, other: "Quantity") -> "Quantity":
        """The ratios to a quantity that shares these replicates; NaN unless both are positive."""
        values = ratio(_positive(self.values), other.values)

        def relative(own: Floats | float, others: Floats | float) -> Floats:
            return values * np.array([ratio(own, self.values), ratio(others, other.values)])

        return Quantity(
            values,
            ratio(_positive(self.draws), other.draws),
            np.minimum(self.df, other.df),
            LOG,
            lowest=0.0,
            half_bound=relative(self.half_bound, other.half_bound).sum(axis=0),
            one_row_down=relative(self.one_row_down, other.one_row_up).max(axis=0),
            one_row_up=relative(self.one_row_up, other.one_row_down).max(axis=0),
        )


def _positive(values: Floats) -> Floats:
    return np.where(values > 0, values, np.nan)


def _unseen(margins: Floats, room: Floats) -> Floats:
    """Margins that level off at the `room` to a value's limit.

    With no event among n rows, that gives Clopper and Pearson's limit 1 - exp(-3.8 / n) at 95%.
    """
    is_limited = np.isfinite(room) & (room > 0)
    room = np.where(is_limited, room, 1.0)
    return np.where(is_limited, -room * np.expm1(-margins / room), margins)
