"""Each row's distribution function. Times and levels are on the right-censored scale."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cqreg.core.design_rows import DesignRows
from cqreg.core.survival import tie_tolerance
from cqreg.core.types import Floats, Ints
from cqreg.fitting.paths.holding import HeldPath
from cqreg.fitting.paths.resumed import ResumedPath
from cqreg.quantities.distributions.inversion import inverted, rearranged
from cqreg.quantities.distributions.stored_paths import FittedLevels, StoredPath

AnyPath = ResumedPath | StoredPath | FittedLevels
#: Stands in for infinity, such as the logarithm of a time of 0, so that differences stay finite.
HUGE = 1e300
#: A quantile within this many of the times' tie tolerances above a time has been reached.
_TIE = 10


class Probabilities(NamedTuple):
    """Each is (rows, times)."""

    #: The least and the most that F can be. They are equal where it is known.
    lower: Floats
    upper: Floats
    #: The least that it can be without the tail model.
    by_path: Floats


@dataclass(frozen=True)
class RowDistributions:
    path: AnyPath
    rows: DesignRows
    #: (2, rows): known limits, at which the distributions are cut.
    limits: Floats | None = None
    #: Whether the tail model continues each row from the last quantile that the data hold.
    is_completed: bool = False
    #: A replicate's path, in place of the fit's own.
    replicate: HeldPath | None = None

    def take(self, places: Ints | slice) -> "RowDistributions":
        limits = None if self.limits is None else self.limits[:, places]
        return replace(self, rows=self.rows.take(places), limits=limits)

    def under(self, replicate: HeldPath) -> "RowDistributions":
        other = replace(self, replicate=replicate)
        other.__dict__["columns"] = self.columns
        return other

    @cached_property
    def columns(self) -> Floats:
        """Those of the pilot."""
        assert isinstance(self.path, ResumedPath)
        return self.path.structure.pilot_columns(self.rows)

    @property
    def levels(self) -> Floats:
        return (self.replicate or self.path).levels

    @cached_property
    def quantiles(self) -> Floats:
        """(rows, levels), ascending, and NaN where the data leave them open."""
        if not isinstance(self.path, ResumedPath):
            return rearranged(self.path.quantiles(self.rows), self.levels, self.limits)
        held = self.replicate or self.path.held
        if self.is_completed and self.path.tail is None:
            # Under intervals, the model of the times that the method rests on is the tail model.
            held = replace(held, open_from=held.open_from if self.path.is_by_cell else [])
        return rearranged(held.quantiles(self.columns), self.levels, self.limits)

    @cached_property
    def tie(self) -> float:
        if isinstance(self.path, ResumedPath):
            return _TIE * self.path.structure.original.tolerance
        known = self.quantiles[np.isfinite(self.quantiles)]
        return _TIE * tie_tolerance(known) if known.size else 0.0

    @cached_property
    def last_quantiles(self) -> Floats:
        """Each row's highest; minus infinity if it has none."""
        return np.fmax.reduce(self.quantiles, axis=1, initial=-HUGE)

    def tail_hazards(self, places: Ints, times: Floats) -> Floats:
        """(places, times): the tail model's hazard from each row's last quantile to the times."""
        assert isinstance(self.path, ResumedPath) and self.path.tail is not None
        columns = self.columns[:, places]
        at_last = self.path.tail.hazard(columns, self.last_quantiles[places, None])
        at_times = self.path.tail.hazard(columns, times if len(times) == 1 else times[places])
        return np.maximum(at_times - at_last, 0.0)

    def at(self, times: Floats) -> Probabilities:
        """`times` has one row for all rows, or one for each."""
        start, end = np.clip(self.path.span, -HUGE, HUGE)
        within = np.clip(times, start, end)
        lower, upper = inverted(self.quantiles, self.levels, within, self.tie)
        by_path = lower
        if self.is_completed and isinstance(self.path, ResumedPath) and self.path.tail is not None:
            is_open = (lower < upper) & (upper == 1)
            places = np.flatnonzero(is_open.any(axis=1) & ~np.isnan(self.columns[0]))
            if places.size:
                lower = lower.copy()
                completed = 1 - (1 - lower[places]) * np.exp(-self.tail_hazards(places, within))
                for bound in (lower, upper):
                    bound[places] = np.where(is_open[places], completed, bound[places])
        np.copyto(lower, 0.0, where=times < start - self.tie)
        np.copyto(upper, 1.0, where=times > end + self.tie)
        if self.limits is not None:
            for bound in (lower, upper):
                np.copyto(bound, 0.0, where=times + self.tie < self.limits[0, :, None])
                np.copyto(bound, 1.0, where=times + self.tie >= self.limits[1, :, None])
        return Probabilities(lower, upper, by_path)

    def turned(self, responses: Floats) -> Floats:
        """From the user's responses to times. F of a mirrored response is 1 - F just before."""
        clipped = np.clip(responses, -HUGE, HUGE)
        return clipped if self.path.sign > 0 else -clipped - 2 * self.tie
