"""Single rows' survival, and the time that remains to them. Times are the user's responses."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cqreg.core.types import Bools, Floats
from cqreg.fitting.paths.resumed import ResumedPath
from cqreg.inference.draws import ratio, winsorised
from cqreg.quantities.distributions.draws import moves
from cqreg.quantities.distributions.one_row import Leverages
from cqreg.quantities.distributions.rows import RowDistributions
from cqreg.quantities.distributions.stored_paths import FittedLevels
from cqreg.quantities.links import ARCSINE
from cqreg.quantities.quantity import Quantity

#: The most numbers that are held at once.
_HELD_VALUES = 4_000_000
#: A quantile is found by halving a range this often, which leaves only rounding error.
_HALVINGS = 60
#: Levels closer than this differ only by rounding.
_SAME_LEVEL = 1e-11


@dataclass(frozen=True)
class Patients:
    distributions: RowDistributions
    #: The rows that lie outside the range of a curve, and get NaN.
    is_outside: Bools
    #: The reported fits, if they are not the path's own. The curves are bent to pass through them.
    reported: FittedLevels | None = None

    def parts(self, values_per_row: int) -> list[tuple[slice, "Patients"]]:
        """The rows, a few at a time."""
        step = max(_HELD_VALUES // max(values_per_row, len(self.distributions.levels)), 1)
        places = [slice(at, at + step) for at in range(0, len(self.is_outside), step)]
        return [
            (
                rows,
                replace(
                    self,
                    distributions=self.distributions.take(rows),
                    is_outside=self.is_outside[rows],
                ),
            )
            for rows in places
        ]

    @cached_property
    def _bends(self) -> tuple[Floats, Floats]:
        """(rows, knots): the path's F at the reported quantiles, and what it is to be there."""
        assert self.reported is not None
        rows = self.distributions
        fitted = np.sort(self.reported.quantiles(rows.rows), axis=1)
        times = np.nan_to_num(fitted)
        at = rows.at(times)
        # Where F jumps past the level at the quantile, the two agree already.
        found = np.clip(self.reported.levels, rows.at(times - 3 * rows.tie).lower, at.lower)
        is_known = ~np.isnan(fitted) & (at.lower == at.upper) & (found > 0) & (found < 1)
        knots = np.where(is_known, np.broadcast_arrays(found, self.reported.levels), 0.0)
        padded = np.pad(knots, ((0, 0), (0, 0), (1, 1)), constant_values=(0.0, 1.0))
        found, wanted = np.maximum.accumulate(padded, axis=2)
        return found, wanted

    def _bent(self, shares: Floats) -> tuple[Floats, Floats]:
        """The path's F as the reported quantiles have it, and the slope of that map."""
        if self.reported is None:
            return shares, np.ones(shares.shape)
        found, wanted = self._bends
        last = (found[:, None, :-1] <= shares[..., None]).sum(axis=2) - 1
        left, right, low, high = (
            np.take_along_axis(knots, last + side, axis=1)
            for knots in (found, wanted)
            for side in (0, 1)
        )
        slopes = (high - low) / (right - left)
        return low + slopes * (shares - left), slopes

    def _incidence(self, times: Floats) -> Floats:
        """F on the right-censored scale, and NaN where it is not known."""
        rows = self.distributions
        lower, upper, _ = rows.at(times)
        # A curve that only nearly ends in 0 or 1 says nothing outside the span.
        start, end = rows.path.span
        is_within = (times >= start - rows.tie) & (times <= end + rows.tie)
        is_known = (lower == upper) & is_within & ~self.is_outside[:, None]
        return np.where(is_known, self._bent(lower)[0], np.nan)

    def survival(self, responses: Floats) -> Floats:
        """(rows, times): P(response > time). `responses` has one row for all, or one for each."""
        shares = self._incidence(self.distributions.turned(responses))
        return 1 - shares if self.distributions.path.sign > 0 else shares

    def survival_with_draws(self, responses: Floats, given: Floats | None, df: float) -> Quantity:
        """Row after row; and given that each exceeds its response in `given`."""
        rows = self.distributions
        if given is not None:
            responses = np.column_stack(
                [given, np.broadcast_to(responses, (len(given), responses.shape[1]))]
            )
        times = rows.turned(responses)
        values = self.survival(responses)
        changes = moves(rows, times)
        one_row: Floats = np.zeros((2, *values.shape))
        if len(changes):
            assert isinstance(rows.path, ResumedPath)
            changes = -rows.path.sign * (changes if rows.path.are_linear else winsorised(changes))
            shares = np.nan_to_num(self._incidence(times)).ravel()
            columns = np.nan_to_num(rows.columns).repeat(values.shape[1], axis=1)
            each_time = np.broadcast_to(times, values.shape).ravel()
            of_incidence = Leverages.of(rows.path, times).moves(
                each_time, columns * (1 - shares), columns * shares
            )
            one_row = of_incidence[:: -int(rows.path.sign)].reshape(one_row.shape)
        draws = values + changes
        if given is not None:
            start = values[:, :1]
            values = ratio(values[:, 1:], start)
            draws = values + ratio(changes[..., 1:] - values * changes[..., :1], start)
            one_row = ratio(one_row[..., 1:], start) * (responses[:, 1:] > responses[:, :1])
        down, up = one_row.reshape(2, -1)
        return Quantity(
            values.ravel(),
            draws.reshape(len(draws), values.size).clip(0, 1),
            df,
            ARCSINE,
            lowest=0.0,
            highest=1.0,
            one_row_down=down,
            one_row_up=up,
            may_follow_draws=False,
            curves=len(values),
        )

    def knots(self) -> Floats:
        """The responses at which the curves are known, and bend or jump."""
        rows = self.distributions
        quantiles = rows.quantiles[~self.is_outside]
        if rows.limits is not None:
            quantiles = np.clip(quantiles, *rows.limits[:, ~self.is_outside, None])
        known = np.clip(quantiles[~np.isnan(quantiles)], *rows.path.span)
        if rows.is_completed and known.size and np.isfinite(rows.path.span[1]):
            known = np.append(known, rows.path.span[1])
        return rows.path.sign * known

    def quantiles_given(self, given: Floats, levels: list[float]) -> Floats:
        """(rows, levels): the response's quantiles, given that it exceeds each row's `given`."""
        rows = self.distributions
        knots = self.knots()
        if not knots.size:
            return np.full((len(given), len(levels)), np.nan)
        start = self.survival(given[:, None])
        targets = np.where(start > 0, start, np.nan) * (1 - np.array(levels)) + _SAME_LEVEL
        low = np.tile(np.clip(given, knots.min() - 3 * rows.tie, knots.max())[:, None], len(levels))
        high = np.full(low.shape, knots.max() + 3 * rows.tie)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_short = self.survival(middle) > targets
            low = np.where(is_short, middle, low)
            high = np.where(is_short, high, middle)
        # A step is taken one tie before its time.
        return np.where(self.survival(high) <= targets, high + rows.path.sign * rows.tie, np.nan)
