"""Interval censoring: a row is under observation at its inspections only."""

import numpy as np

from cqreg.censoring.turnbull import Innermost
from cqreg.core.linalg import weighted_quantile
from cqreg.core.sample import Sample
from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Bools, Floats, Ints
from cqreg.outcomes.base import HANDFUL, Gap, WithoutSandwich, Words

#: Under irregular visits Turnbull's curve rises in a few large jumps, even where the times have a
#: smooth density. A rise of up to this many standard errors is taken for such a jump.
_CHANCE_JUMP = 3.0
#: Visits that agree to this many decimals of a gap's width are the same.
_DECIMALS = 6


def _is_in_gap(lower: Floats, upper: Floats) -> Bools:
    """Which intervals and exact times lie within (0, 1]."""
    return (lower >= 0) & (upper > 0) & (upper <= 1)


class Intervals(WithoutSandwich):
    name = "interval"
    words = Words(
        subject="interval censoring",
        outside="before the first inspection or after the last",
        safer_level="more central",
        events_label=None,
        censored_label="Right-censored",
        first_step_label="Model of the times",
        outside_label="Fits past inspections",
        reach_label=None,
        model_free_legend="Turnbull",
    )
    default_methods = ("frumento", "frumento")
    has_greenwood_variance = False
    has_risk_sets = False
    can_have_gaps = True

    @classmethod
    def describes(cls, sample: Sample) -> bool:
        return sample.lower is not None

    @property
    def is_complete(self) -> bool:
        return False

    def _inspected(self, fit: Floats) -> tuple[Bools, Bools]:
        """The rows that are inspected at or before their fit, and at or after it."""
        return self.spells.first_seen <= fit + self.tie, self.spells.time >= fit - self.tie

    def sides(self, fit: Floats) -> tuple[Bools, Bools]:
        lower, _ = self.spells.ends
        return self.spells.event & (self.spells.time <= fit + self.tie), lower >= fit - self.tie

    def holding_rows(self, fit: Floats, columns: Floats) -> list[Bools]:
        before, after = self._inspected(fit)
        return [before, after & self.spells.event]

    def reaches(self, fit: Floats, level: float, spent: int) -> bool:
        """Whether there are inspections on each side of the fit.

        A run of a few like results takes Turnbull's curve to 0 or 1 at its ends, so each side
        needs ten of them, or a quarter of the rows that are expected there.
        """
        for inspected, share in zip(self._inspected(fit), (level, 1 - level), strict=True):
            if self.counts @ inspected < min(2 * HANDFUL, share * self.counts.sum() / 4):
                return False
        return True

    def gap(
        self, fit: Floats, level: float, reference: SurvivalTable | None, is_alone: bool
    ) -> Gap:
        before, after = self._nearest_inspections(fit)
        between = self._share_between(before, after)
        (start,) = weighted_quantile(before, self.counts, [0.5])
        (end,) = weighted_quantile(after, self.counts, [0.5])
        is_shared = max(np.ptp(before), np.ptp(after)) <= self.tie
        reason = (
            "For {rows}, the quantile lies between widely spaced visits, "
            f"{'at' if is_shared else 'typically at'} "
            f"{self.response_kind.untransformed(start):.4g} and "
            f"{self.response_kind.untransformed(end):.4g}. By Turnbull's estimate, "
            f"{between:.0%} of their times lie between "
            f"{'those two' if is_shared else 'the two visits around their own quantile'}. "
            "The data do not say where; the model of the times does, and the errors do not allow "
            "for that."
        )
        # Across a gap with the share m, the density changes by about m / min(q, 1 - q) of
        # itself. An interpolation of the distribution function errs by up to m / 8 times that.
        return Gap(between**2 / (8 * min(level, 1 - level)), start, end, reason)

    def _share_between(self, before: Floats, after: Floats) -> float:
        """Turnbull's estimate of the share of the times that lie in their own rows' gaps.

        Each row's times are rescaled so that its gap is (0, 1]. Where the rows share a gap, the
        share is the rise of their Turnbull curve across it. It is zero if chance could explain
        that rise, and fewer than five of the rows' intervals lie within their gaps.
        """
        rows = np.flatnonzero(after - before > self.tie)
        counts = self.counts[rows]
        ends = (np.array(self.spells.ends)[:, rows] - before[rows]) / (after - before)[rows]
        lower, upper = ends = ends.round(_DECIMALS)
        inspections = np.array([((abs(ends - visit) <= 0.5) @ counts).sum() for visit in (0, 1)])
        if not inspections.all():
            return 0.0
        innermost = Innermost.of(lower, upper)
        rise = np.diff(innermost.cdf(counts)) @ _is_in_gap(innermost.left, innermost.right)
        # The curve at a visit is known about as well as a proportion of the inspections near it.
        noise = np.sqrt((0.25 / inspections).sum())
        if rise <= _CHANCE_JUMP * noise and counts @ _is_in_gap(lower, upper) < HANDFUL:
            return 0.0
        # An exact time at the later visit is not between the two.
        at_visit = counts @ ((lower == 1) & (upper == 1))
        return float(max(rise * counts.sum() - at_visit, 0.0) / self.counts.sum())

    def _nearest_inspections(self, fit: Floats) -> tuple[Floats, Floats]:
        """How far one must go on each side of each fit to pass some inspections.

        A few off the schedule do not close a gap. Their number grows so slowly with the rows that
        chance alone leaves no gap which matters. A fit at a visit lies in the gap that ends there.
        """
        some = np.sqrt(self.counts.sum()) / 4
        times = np.concatenate(self.spells.ends)
        counts = np.tile(self.counts, 2)[np.isfinite(times)]
        times = times[np.isfinite(times)]
        order = np.argsort(times)
        times = times[order]
        totals = np.append(0.0, np.cumsum(counts[order]))
        before_fit = totals[np.searchsorted(times, fit - self.tie)]
        earlier = np.searchsorted(totals, before_fit - some, "right") - 1
        later = np.searchsorted(totals, before_fit + some) - 1
        return times[earlier.clip(0, len(times) - 1)], times[later.clip(0, len(times) - 1)]

    def remedy_for_gaps(self, sets: list[Ints], gaps: list[Gap]) -> str:
        widest = max(gaps)
        # A survival curve ends just short of the last visit.
        visit = widest.end if widest.end < self.spells.time.max() else widest.start
        code = self.response_kind.as_code(self.response_kind.untransformed(visit))
        return (
            "Report the visits as its bounds, or compare the shares at a visit, which the data "
            f"do tell: res.survival(rows, {code})."
        )

    @property
    def span(self) -> Floats:
        return np.array(self.spells.span)

    def outside(self, fit: Floats, censoring: SurvivalTable | None) -> Bools:
        return (fit < self.spells.first_seen.min()) | (fit > self.spells.time.max() + self.tie)

    def likely_levels(self) -> list[float]:
        return [*super().likely_levels(), 0.8 * self.largest_level()]

    def at_fit(self, fit: Floats, near: float) -> Bools:
        return super().at_fit(fit, near) & (self.spells.ends[0] == self.spells.time)

    def why_undetermined(self, fit: Floats) -> str:
        return "too few of the intervals' ends lie on one side of the fitted quantile"

    def where_curve_stops(self, level: float) -> str:
        return "too few inspected on one side of the quantile"
