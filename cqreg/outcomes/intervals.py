"""Interval censoring: a row is under observation at its inspections only."""

import numpy as np
from scipy.special import logit

from cqreg.censoring.location_scale import LocationScale, Logistic
from cqreg.core.linalg import weighted_quantile
from cqreg.core.sample import Sample
from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Bools, Floats, Ints
from cqreg.outcomes.base import HANDFUL, Gap, WithoutSandwich, Words

#: The steps of the curve by which gaps are measured.
_STEPS = 1000
#: A faint penalty keeps that curve's scale above zero where every interval holds its fit.
_PENALTY = 0.1


class Intervals(WithoutSandwich):
    name = "interval"
    words = Words(
        subject="interval censoring",
        outside="before the first inspection or after the last",
        safer_level="more central",
    )
    default_methods = ("frumento", "frumento")
    has_greenwood_variance = False
    has_risk_sets = False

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
        needs two handfuls of them, or a quarter of the rows that are expected there.
        """
        for inspected, share in zip(self._inspected(fit), (level, 1 - level), strict=True):
            if self.counts @ inspected < min(2 * HANDFUL, share * self.counts.sum() / 4):
                return False
        return True

    def reference_curve(self, fit: Floats) -> SurvivalTable:
        """A logistic curve of the residuals. Turnbull's would put its mass in lumps."""
        known = np.flatnonzero(np.isfinite(fit))
        residuals = self.spells.take(known).less(fit[known])
        unit = float(np.median(np.abs(residuals.time))) + self.tie
        lower, upper = residuals.ends
        ones = np.ones((1, len(known)))
        model = LocationScale(Logistic(), lower / unit, upper / unit, None, ones, ones, np.empty(0))
        maximum = model.maximise(np.zeros(2), self.counts[known], _PENALTY * np.eye(2))
        location, scale, _ = model.unpack(maximum.theta)
        levels = (np.arange(_STEPS) + 0.5) / _STEPS
        times = unit * (location[0] + scale[0] * logit(levels))
        log_survival = np.log1p(-(np.arange(_STEPS) + 1) / (_STEPS + 1))
        return SurvivalTable.of(
            times, log_survival, np.array([0, _STEPS]), np.zeros(1, np.int64), 0.0
        )

    def gap(self, fit: Floats, level: float, reference: SurvivalTable, is_alone: bool) -> Gap:
        before, after = self._nearest_inspections(fit)
        curves = reference.take(np.zeros(len(fit), np.int64))
        between = curves.at(before - fit) - curves.at(after - fit, before=True)
        # That curve cannot show skew, and the rows' own intervals cannot show open ends.
        between = np.maximum(between, self._closed_share(after) - self._closed_share(before))
        # Across a gap with the share m, the density changes by about m / min(q, 1 - q) of
        # itself. An interpolation of the distribution function errs by up to m / 8 times that.
        errors = between**2 / (8 * min(level, 1 - level))
        (start,) = weighted_quantile(before, self.counts, [0.5])
        (end,) = weighted_quantile(after, self.counts, [0.5])
        reason = (
            "For {rows}, the quantile lies between widely spaced visits, typically at "
            f"{self.response_kind.untransformed(start):.4g} and "
            f"{self.response_kind.untransformed(end):.4g}, "
            f"with {np.average(between, weights=self.counts):.0%} of "
            "the times between them. The data do not say where; the model of the times does, and "
            "the errors do not allow for that."
        )
        return Gap(float(np.average(errors, weights=self.counts)), start, end, reason)

    def _closed_share(self, times: Floats) -> Floats:
        """The share of these rows up to each time, with each closed interval spread evenly."""
        lower, upper = self.spells.ends
        closed = np.isfinite(upper - lower) & (upper - lower > self.tie)
        if not closed.any():
            return np.zeros(len(times))
        density = self.counts[closed] / (upper - lower)[closed] / self.counts.sum()
        knots = np.append(lower[closed], upper[closed])
        order = np.argsort(knots)
        slopes = np.cumsum(np.append(density, -density)[order])
        shares = np.append(0.0, np.cumsum(slopes[:-1] * np.diff(knots[order])))
        return np.interp(times, knots[order], shares)

    def _nearest_inspections(self, fit: Floats) -> tuple[Floats, Floats]:
        """How far one must go on each side of each fit to pass some inspections.

        A few off the schedule do not close a gap. Their number grows so slowly with the rows that
        chance alone leaves no gap which matters.
        """
        some = np.sqrt(self.counts.sum()) / 4
        times = np.concatenate(self.spells.ends)
        counts = np.tile(self.counts, 2)[np.isfinite(times)]
        times = times[np.isfinite(times)]
        order = np.argsort(times)
        times = times[order]
        totals = np.append(0.0, np.cumsum(counts[order]))
        up_to_fit = totals[np.searchsorted(times, fit + self.tie, "right")]
        before_fit = totals[np.searchsorted(times, fit - self.tie)]
        earlier = np.searchsorted(totals, up_to_fit - some, "right") - 1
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
