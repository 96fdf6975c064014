"""What is known of each row's time, on any scale: as it is, or less its fit."""

from typing import NamedTuple

import numpy as np

from cqreg.core.types import Bools, Floats, Ints

#: The span is rounded at this many digits below the first of its length, to hide exact times.
_SPAN_DIGITS = 4


class Spells(NamedTuple):
    """Each row's time, status, entry and interval. The fields are as in `Sample`."""

    time: Floats
    event: Bools
    entry: Floats | None = None
    lower: Floats | None = None
    competing: Bools | None = None

    @property
    def ended(self) -> Bools:
        return self.event if self.competing is None else self.event | self.competing

    @property
    def ends(self) -> tuple[Floats, Floats]:
        """The interval (lower, upper] that holds each time. Equal ends are an exact time."""
        lower = self.time if self.lower is None else self.lower
        return lower, np.where(self.event, self.time, np.inf)

    @property
    def first_seen(self) -> Floats:
        """Each row's lowest finite end."""
        if self.lower is None:
            return self.time
        return np.where(self.lower > -np.inf, self.lower, self.time)

    @property
    def span(self) -> tuple[float, float]:
        """The lowest and highest finite ends, rounded outwards so that they give no row away."""
        low = self.first_seen.min()
        high = self.time.max()
        unit = 10.0 ** np.floor(np.log10(high - low or 1.0) - _SPAN_DIGITS)
        return float(np.floor(low / unit) * unit), float(np.ceil(high / unit) * unit)

    @property
    def order(self) -> Ints:
        """By time, with events of any cause before censorings at a tie."""
        return np.lexsort((~self.ended, self.time))

    def take(self, rows: Ints | Bools | slice) -> "Spells":
        entry = None if self.entry is None else self.entry[rows]
        lower = None if self.lower is None else self.lower[rows]
        competing = None if self.competing is None else self.competing[rows]
        return Spells(self.time[rows], self.event[rows], entry, lower, competing)

    @property
    def late_entry(self) -> Floats | None:
        """The entry times, with minus infinity for rows that enter before the first exit."""
        if self.entry is None:
            return None
        return np.where(self.entry < self.time.min(initial=np.inf), -np.inf, self.entry)

    def less(self, fit: Floats) -> "Spells":
        """The residuals: every time and end, less the row's fit."""
        late_entry = self.late_entry
        entry = None if late_entry is None else late_entry - fit
        lower = None if self.lower is None else self.lower - fit
        return self._replace(time=self.time - fit, entry=entry, lower=lower)

    def at_risk(self, weights: Floats) -> Floats:
        """For rows sorted by time: the weight at risk as each ends, along the last axis."""
        not_yet_ended = np.cumsum(weights[..., ::-1], axis=-1)[..., ::-1]
        if self.entry is None:
            return not_yet_ended
        order = np.argsort(self.entry)
        not_yet_entered = np.cumsum(weights[..., order[::-1]], axis=-1)[..., ::-1]
        not_yet_entered = np.concatenate(
            [not_yet_entered, np.zeros((*weights.shape[:-1], 1))], axis=-1
        )
        # Rounding must not leave less than the row's own weight.
        later = np.searchsorted(self.entry[order], self.time)
        return np.maximum(not_yet_ended - not_yet_entered[..., later], weights)

    def incidence(self, hazards: Floats) -> Floats:
        """For rows sorted by time: the events' cumulative incidence after each."""
        survival = np.cumprod(1 - hazards * self.ended, axis=-1)
        if self.competing is None:
            return 1.0 - survival
        before = np.concatenate([np.ones((*hazards.shape[:-1], 1)), survival[..., :-1]], axis=-1)
        return np.cumsum(before * hazards * self.event, axis=-1)
