"""Delayed entry: a row is under observation from its entry to its exit."""

import math

import numpy as np

from cqreg.censoring.marginal import marginal_curve
from cqreg.core.sample import Sample
from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Bools, Floats, Ints
from cqreg.outcomes.base import HANDFUL, Gap, WithoutSandwich, Words

#: Fewer rows at risk than this are none, but for rounding in the sums of weights.
_NOBODY = 1e-9
#: How many quantiles of the later entries are tried as a new start.
_STARTS = 50


class DelayedEntry(WithoutSandwich):
    name = "entry"
    words = Words(subject="delayed entry", first_step_label="Model of the times")
    default_methods = ("portnoy", "wang-wang")
    can_have_gaps = True

    @classmethod
    def describes(cls, sample: Sample) -> bool:
        return sample.entry is not None

    @property
    def entry(self) -> Floats:
        assert self.spells.entry is not None
        return self.spells.entry

    @property
    def is_complete(self) -> bool:
        return False

    @property
    def origin(self) -> float:
        return float(self.entry.min())

    def sides(self, fit: Floats) -> tuple[Bools, Bools]:
        below, above = super().sides(fit)
        return below, above & (self.entry < fit + self.tie)

    def at_risk(self, times: Floats) -> Floats:
        """The rows under observation at each of some times."""

        def before(values: Floats) -> Floats:
            order = np.argsort(values)
            totals = np.append(0.0, np.cumsum(self.counts[order]))
            return totals[np.searchsorted(values[order], times)]

        return before(self.entry) - before(self.spells.time)

    def chance_followed(self, fit: Floats, half_width: float) -> Floats:
        """The share that is at risk at each fit, among those who would live to see it."""
        curve = marginal_curve(
            self.spells._replace(event=self.spells.ended, competing=None), self.counts, True
        )
        alive = curve.take(np.zeros(len(fit), np.int64)).at(fit - half_width, before=True)
        at_risk = (self.at_risk(fit - half_width) + self.at_risk(fit + half_width)) / 2
        return at_risk / np.maximum(self.counts.sum() * alive, at_risk + _NOBODY)

    def rows_at_risk(self) -> float:
        return float(self.at_risk(self.spells.time).max())

    def reference_curve(self, fit: Floats) -> SurvivalTable:
        return marginal_curve(self.spells, self.counts, of_events=True)

    def gap(
        self, fit: Floats, level: float, reference: SurvivalTable | None, is_alone: bool
    ) -> Gap:
        assert reference is not None
        missed = self._missed_events(float(np.median(fit)), reference)
        return max(missed, self._early_fall()) if is_alone else missed

    def _missed_events(self, until: float, reference: SurvivalTable) -> Gap:
        """The share of everyone who have their event while none of these rows is at risk."""
        jumps = -np.diff(np.exp(reference.log_survival), prepend=1.0)
        # A fit below their first entry does not make the time up to it observed.
        on_the_way = reference.times <= np.clip(until, self.entry.min(), self.entry.max())
        missed = on_the_way & (self.at_risk(reference.times) < _NOBODY) & (jumps > 0)
        if not missed.any():
            return Gap()
        times = reference.times[missed]
        end = self.entry[self.entry >= times[-1]].min()
        when = f"before {end:.6g}"
        if self.entry.min() < times[0]:
            when = f"for some time between {times[0]:.6g} and {end:.6g}"
        share = float(jumps[missed].sum())
        reason = (
            f"No row with {{rows}} is at risk {when}, when {share:.0%} of all have their event. "
            "The fit takes such rows to survive that time, which can invent an effect or "
            "reverse one."
        )
        return Gap(share, times[0], end, reason)

    def _early_fall(self) -> Gap:
        """How far these rows' own curve falls before more than a handful are at risk."""
        order = self.spells.order
        spells = self.spells.take(order)
        counts = self.counts[order]
        at_risk = spells.at_risk(counts)
        peak = int(at_risk.argmax())
        few = min(HANDFUL, at_risk[peak] / 2)
        early = np.flatnonzero((at_risk < few)[:peak] & spells.ended[:peak])
        if not early.size:
            return Gap()
        fall = float(1 - np.prod(1 - counts[early] / at_risk[early]))
        reason = (
            "Tiny early risk sets drive this fit: for {rows}, the product-limit curve falls by "
            f"{fall:.0%} while fewer than {HANDFUL} rows are at risk."
        )
        return Gap(fall, spells.time[early[0]], spells.time[early[-1] + 1], reason)

    def remedy_for_gaps(self, sets: list[Ints], gaps: list[Gap]) -> str:
        """A later start, if there is one at which every set of rows is under observation."""
        earliest = max(gap.end for gap in gaps)
        later = self.entry[self.entry >= earliest]
        starts = np.unique(np.quantile(np.append(later, earliest), np.linspace(0, 1, _STARTS)))
        shown = [self._rounded_up(start) for start in starts]
        just_after = np.array([self.response_kind.transformed(time) for time in shown]) + self.tie
        serves = np.ones(len(starts), bool)
        for rows in sets:
            part = self.take(rows)
            serves &= part.at_risk(just_after) >= min(HANDFUL, part.rows_at_risk() / 2)
        if not serves.any():
            return (
                "At no time are all kinds of row at risk together. Use the time since entry as "
                "the clock, with the entry as a covariate: Surv(exit - entry, event) ~ entry + ..."
            )
        start = self.response_kind.as_code(shown[serves.argmax()])
        return (
            f"Ask for quantiles given survival to a later time, with start={start} inside Surv()."
        )

    def _rounded_up(self, time: float) -> float:
        """Before the formula's logarithm, and to the digits that tell the entries apart."""
        plain = self.response_kind.untransformed(time)
        spread = self.response_kind.untransformed(self.spells.time.max()) - plain
        digits = 2 - math.floor(math.log10(max(spread, self.tie)))
        return round(math.ceil(plain * 10.0**digits) / 10.0**digits, digits)
