"""The one check: whether a set of like rows observes its own quantile.

It is applied to everyone, to groups, to slices of numeric covariates and to the windows of curves.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Floats, Ints
from cqreg.outcomes.base import LEVEL_ROUNDING, Gap, Outcome


class RowSet(NamedTuple):
    label: str
    rows: Ints
    #: How many of these rows the fit can interpolate, whichever they are.
    #: A group's own coefficient does not count: it is the group's Kaplan-Meier quantile.
    spent: int = 0
    #: A kernel's weight for each row.
    closeness: Floats | float = 1.0


@dataclass(frozen=True)
class Check:
    """Of one level's fit, which is NaN in the rows that are not to count."""

    outcome: Outcome
    fit: Floats
    level: float

    @cached_property
    def reference(self) -> SurvivalTable | None:
        return self.outcome.reference_curve(self.fit)

    def reaches(self, rows: RowSet, fit: Floats | None = None) -> bool:
        """Whether the rows get to their fit, and to the level. `fit` may replace their own."""
        if self.outcome.is_complete:
            return True
        part = self.outcome.take(rows.rows, rows.closeness)
        fit = self.fit[rows.rows] if fit is None else fit
        return part.is_followed(fit) and part.reaches(fit, self.level, rows.spent)

    def reaches_unadjusted(self, rows: RowSet) -> bool:
        """Whether the curve of the rows' own times gets to the level, without help from a fit."""
        part = self.outcome.take(rows.rows, rows.closeness)
        return part.largest_level() >= self.level - LEVEL_ROUNDING

    def gap(self, rows: RowSet, is_alone: bool, fit: Floats | None = None) -> Gap | None:
        """What the rows miss on the way to their quantile, if that matters.

        It does if it can move their share below the fit by more than that share's standard
        error, since an interval allows for the one and not for the other.
        """
        if not self.outcome.can_have_gaps:
            return None
        part = self.outcome.take(rows.rows, rows.closeness)
        fit = self.fit[rows.rows] if fit is None else fit
        gap = part.gap(fit, self.level, self.reference, is_alone)
        standard_error = np.sqrt(self.level * (1 - self.level) / part.rows_at_risk())
        return gap if gap.share > standard_error else None
