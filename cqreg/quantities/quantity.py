"""Values with their draws: the one source of errors, intervals, bands, contrasts and tests."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cqreg.core.distributions import normal_critical, student_critical, student_pvalue
from cqreg.core.types import Floats
from cqreg.inference.draws import deviations, ratio, standard_error, winsorised
from cqreg.inference.spread import Spread
from cqreg.quantities.links import IDENTITY, LOG, Link

#: The draws' own quantiles are used only if at most this share of the replicates lack a value.
_MOST_INCOMPLETE = 0.1
#: A p-value is sought among critical values up to this, by so many halvings.
_LARGEST_CRITICAL = 40.0
_HALVINGS = 45
#: Keeps the degrees of freedom of a pooled value finite where imputations agree.
_LEAST_MISSING_INFORMATION = 1e-6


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

    def _spread_on(self, link: Link) -> Spread:
        values = link.forward(self.values)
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

    @cached_property
    def errors(self) -> Floats:
        """The standard errors, on the values' own scale."""
        return self._spread_on(IDENTITY).robust_errors()

    def _ends(self, critical: Floats | float) -> Floats:
        ends = self.link.inverse(self._spread.ends(critical))
        sides = ((-1, self.lowest, self.one_row_down), (1, self.highest, self.one_row_up))
        for end, (side, limit, one_row) in zip(ends.T, sides, strict=True):
            unseen = _unseen(critical**2 * one_row + 0 * end, np.abs(limit - self.values))
            margin = np.hypot(end - self.values, unseen) + self.half_bound
            end[:] = np.clip(self.values + side * margin, self.lowest, self.highest)
        return ends

    def interval(self, alpha: float) -> Floats:
        """(values, 2): pointwise intervals."""
        return self._ends(student_critical(alpha, self.df))

    def band(self, alpha: float) -> Floats:
        """(values, 2): intervals that hold at all values at once."""
        widening = np.ones(self.curves)
        if len(self.draws):
            draws = self.link.forward(self.draws)
            if self.may_follow_draws:
                draws = winsorised(draws)
            by_curve = np.abs(ratio(deviations(draws), standard_error(draws)))
            maxima = np.fmax.reduce(
                by_curve.reshape(len(draws), self.curves, -1), axis=2, initial=0
            )
            is_drawn = ~np.isnan(draws).all(axis=1)
            if is_drawn.any():
                multiples = np.quantile(maxima[is_drawn], 1 - alpha, axis=0)
                widening = np.maximum(multiples / normal_critical(alpha), 1.0)
        each_value = widening.repeat(len(self.values) // self.curves)
        return self._ends(each_value * student_critical(alpha, self.df))

    def pvalues(self, null: float = 0.0) -> Floats:
        """Two-sided: the alpha at which each interval just holds `null`."""
        additions = (self.half_bound, self.one_row_down, self.one_row_up)
        if not any(np.any(addition) for addition in additions):
            return self._spread.pvalues(self.link.forward(np.array(null)))
        rejected = np.zeros(len(self.values))
        accepted = np.full(len(self.values), _LARGEST_CRITICAL)
        for _ in range(_HALVINGS):
            middle = (rejected + accepted) / 2
            lower, upper = self._ends(middle).T
            holds = (lower <= null) & (null <= upper)
            accepted = np.where(holds, middle, accepted)
            rejected = np.where(holds, rejected, middle)
        return np.where(upper > lower, student_pvalue(rejected, self.df), np.nan)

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


def pooled(imputations: Sequence[Quantity], complete_df: float) -> Quantity:
    """Rubin's (1987) rules, with Barnard and Rubin's (1999) degrees of freedom.

    Ratios are pooled as logarithms. The draws get the pooled covariance, so bands follow too.
    """
    first = imputations[0]
    count = len(imputations)
    link = LOG if first.link is LOG else IDENTITY
    estimates = np.array([link.forward(each.values) for each in imputations])
    mean = estimates.mean(axis=0)
    within = np.mean([each._spread_on(link).robust_errors() ** 2 for each in imputations], axis=0)
    between = (1 + 1 / count) * estimates.var(axis=0, ddof=1)

    moves = []
    for each, estimate in zip(imputations, estimates, strict=True):
        signs = (-1.0) ** np.arange(len(each.draws))
        apart = np.sqrt((count + 1) / (count - 1)) * np.outer(signs, estimate - mean)
        moves.append(winsorised(link.forward(each.draws)) - estimate + apart)
    stacked = np.concatenate(moves)
    stacked *= np.nan_to_num(ratio(np.sqrt(within + between), standard_error(stacked)))

    missing = np.nan_to_num(ratio(between, within + between))
    many_rows = (count - 1) / np.maximum(missing, _LEAST_MISSING_INFORMATION) ** 2
    observed = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - missing)

    def averaged(name: str) -> Floats:
        return np.mean([getattr(each, name) + 0 * mean for each in imputations], axis=0)

    return Quantity(
        link.inverse(mean),
        link.inverse(mean + stacked),
        1 / (1 / many_rows + 1 / np.maximum(observed, 1.0)),
        first.link,
        averaged("lowest"),
        averaged("highest"),
        averaged("half_bound"),
        averaged("one_row_down"),
        averaged("one_row_up"),
        may_follow_draws=False,
    )
