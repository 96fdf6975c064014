"""What every kind of outcome answers, with the answers for right-censored times."""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from cqreg.censoring.product_limit import RiskSets, largest_estimable_level
from cqreg.core.sample import ResponseKind, Sample, frequencies
from cqreg.core.spells import Spells
from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Bools, Floats, Ints

#: Follow-up counts as ended where no more than this share remains uncensored (Zhou 2006).
END_OF_FOLLOW_UP = 0.01
#: Fewer rows than this cannot stand for a distribution: one of them carries over a fifth of it.
HANDFUL = 5
#: A curve that ends this little short of a level reaches it, but for rounding.
LEVEL_ROUNDING = 1e-9


@dataclass(frozen=True)
class Words:
    """How messages, tables and plots speak of an outcome, on the scale of the user's response."""

    subject: str = "right censoring"
    events: str = "events"
    model_free_curve: str = "Kaplan-Meier"
    #: The sides of the fit, with that of the low levels of the right-censored scale first.
    sides: tuple[str, str] = ("below", "above")
    #: The rows that bear on a fit.
    observed_rows: str = "rows"
    #: Where a fit lies that no row can check, and where a replicate then ran.
    outside: str = "past the end of follow-up"
    unbounded: str = "past follow-up"
    #: The levels that need less extrapolation.
    safer_level: str = "lower"
    level_finder: str = "these data identify"
    #: What the summary says of the censoring, where no first step does.
    censoring: str | None = None

    # The summary's labels. None leaves a line out.
    events_label: str | None = "Events"
    censored_label: str = "Censored"
    first_step_label: str = "Censoring model"
    outside_label: str = "Fits past follow-up"
    reach_label: str | None = "Kaplan-Meier reaches"

    #: What a plot calls the model-free curve.
    model_free_legend: str = "Kaplan-Meier"
    #: Stands before the name of the times, in a table of P(T > time).
    survival_prefix: str = ""


class Gap(NamedTuple):
    """A stretch of time on the way to their fit in which some rows are not observed."""

    #: By how much that can move the share of their times below the fit.
    share: float = 0.0
    start: float = np.nan
    end: float = np.nan
    #: The reason in words, in which "{rows}" stands for the name of the rows.
    reason: str = ""

    def of(self, rows: str) -> str:
        return self.reason.replace("{rows}", rows)


@dataclass(frozen=True)
class Outcome:
    """What is known of the responses of some weighted rows, on the right-censored scale.

    A `fit` holds the fitted quantile of each of these rows.
    """

    spells: Spells
    #: The weights as numbers of rows.
    counts: Floats
    #: A response this close to its fit is at it.
    tie: float
    response_kind: ResponseKind

    #: Methods and censoring models list the names of the outcomes that they fit.
    name: ClassVar[str] = "right"
    words: ClassVar[Words] = Words()
    #: The default method without a censoring model, and with one.
    default_methods: ClassVar[tuple[str, str]] = ("portnoy", "augmented")
    #: -1 if the user's response is negated here, and otherwise 1.
    sign: ClassVar[float] = 1.0
    #: Whether a replicate's quantile can run past the end of follow-up.
    can_be_unbounded: ClassVar[bool] = True
    #: Whether a quantile beyond the data is seen as a known limit.
    has_limits: ClassVar[bool] = False
    #: Whether other causes compete, so that the distribution is one cause's cumulative incidence.
    has_other_causes: ClassVar[bool] = False
    #: Whether an interval is open on the side to which too many replicates run out of sight.
    has_open_intervals: ClassVar[bool] = False
    #: Whether each row is followed through time, so that a Cox model can continue its curve.
    has_risk_sets: ClassVar[bool] = True
    #: Whether the model-free curve has a variance formula, so that checking a fit is cheap.
    has_greenwood_variance: ClassVar[bool] = True
    #: Whether rows can go unobserved on the way to their fit, so that `gap` is worth asking.
    can_have_gaps: ClassVar[bool] = False
    #: From this share of rows with their fit `outside` the data, a fit warns. The rows at the
    #: far end of a covariate nearly always make up a few percent.
    many_outside: ClassVar[float] = 0.1

    @classmethod
    def describes(cls, sample: Sample) -> bool:
        return True

    @classmethod
    def of(cls, sample: Sample) -> Self:
        return cls(sample.spells, frequencies(sample.weights), sample.tie, sample.kind)

    def take(self, rows: Ints | slice, closeness: Floats | float = 1.0) -> Self:
        """Some of the rows, with their weights multiplied by `closeness`."""
        return replace(self, spells=self.spells.take(rows), counts=self.counts[rows] * closeness)

    def turned(self, levels: tuple[float, ...]) -> tuple[float, ...]:
        """The user's levels on the right-censored scale, and back."""
        return levels

    @property
    def is_complete(self) -> bool:
        """Whether every time is seen, and seen from its beginning."""
        return bool(self.spells.event.all())

    # Where the rows are under observation

    def observed(self, fit: Floats) -> Bools:
        """The rows that bear on the fit."""
        return ~np.isnan(fit)

    def followed(self, fit: Floats) -> Bools:
        """The rows that are still under observation at their fit."""
        return self.spells.time >= fit - self.tie

    def is_followed(self, fit: Floats) -> bool:
        """Whether follow-up gets to the fit, or else ends because all have had their event."""
        residuals = self.spells.time - fit
        last = residuals >= residuals.max() - self.tie
        return bool(self.followed(fit).any() or self.spells.ended[last].all())

    def sides(self, fit: Floats) -> tuple[Bools, Bools]:
        """The rows that are seen to lie at or below their fit, and at or above it."""
        return self.spells.event & (self.spells.time <= fit + self.tie), self.followed(fit)

    def holding_rows(self, fit: Floats, columns: Floats) -> list[Bools]:
        """For each way in which the fit could move freely, the rows that stop it."""
        return [self.spells.event & self.followed(fit)]

    def rows_at_risk(self) -> float:
        """The most rows that are under observation at one time."""
        return float(self.counts.sum())

    def censoring_curve(self) -> SurvivalTable | None:
        """Kaplan and Meier's curve of the censoring times, if those are random."""
        sets = RiskSets.of(self.spells.time, self.spells.ended, None, of_events=False)
        return sets.table(self.counts)

    def chance_followed(self, fit: Floats, half_width: float) -> Floats:
        """Each row's chance of being under observation near its fit."""
        curve = self.censoring_curve()
        assert curve is not None
        early = curve.at(fit - half_width, before=True)
        late = curve.at(fit + half_width, before=True)
        return (early + late) / 2

    # The model-free distribution

    def largest_level(self) -> float:
        """The level at which the model-free curve ends."""
        return 1.0 if self.is_complete else largest_estimable_level(self.spells, self.counts)

    def reaches(self, fit: Floats, level: float, spent: int) -> bool:
        """Whether the model-free curve of the residuals gets to the level.

        A fit can come to rest on as many of the last events as it has coefficients, however far
        the level lies past follow-up. So the last `spent` rows at risk are no evidence.
        """
        spells = self.spells.less(np.round(fit / self.tie) * self.tie)
        # Without delayed entry, a curve gets at least as far as the share of events.
        if self.counts @ spells.event >= level * self.counts.sum() and spells.entry is None:
            return True
        order = spells.order
        spells = spells.take(order)
        counts = self.counts[order]
        hazards = counts / spells.at_risk(counts)
        rows_left = np.cumsum(counts[::-1])[::-1]
        if spent:
            hazards[rows_left <= spent + 0.5] = 0.0
        return bool(spells.incidence(hazards)[-1] >= level - LEVEL_ROUNDING)

    def reference_curve(self, fit: Floats) -> SurvivalTable | None:
        """The curve of all rows by which `gap` measures what some of them miss, if any."""
        return None

    def gap(
        self, fit: Floats, level: float, reference: SurvivalTable | None, is_alone: bool
    ) -> Gap:
        """What these rows do not observe. `is_alone` if no other rows bear on their quantile."""
        return Gap()

    # Boundaries

    @property
    def span(self) -> Floats:
        """The times between which the data say anything."""
        return np.array([-np.inf, self.spells.span[1]])

    @property
    def origin(self) -> float:
        """The time up to which survival is given, so that no quantile lies below it."""
        return self.response_kind.start

    def outside(self, fit: Floats, censoring: SurvivalTable | None) -> Bools:
        """The rows whose fit lies where nobody is under observation."""
        if self.spells.event.all():
            return np.zeros(len(fit), bool)
        past = fit > self.spells.time.max() + self.tie
        if censoring is not None:
            just_before = np.nan_to_num(fit) - 2 * censoring.tolerance
            past |= censoring.at(just_before, before=True) <= END_OF_FOLLOW_UP
        return past

    def likely_levels(self) -> list[float]:
        """Levels that are identified if any are."""
        largest = self.largest_level()
        return [largest / 2, largest / 5, largest / 20]

    def loss_outside(self, fit: Floats, level: float) -> Floats:
        """The loss that each row keeps when it is set aside."""
        return np.zeros(len(fit))

    def at_fit(self, fit: Floats, near: float) -> Bools:
        """The rows whose exact response is within `near` of their fit."""
        # A smooth curve can pass just under the smallest response.
        lifted = np.maximum(fit, self.spells.time.min())
        return self.spells.event & (np.abs(self.spells.time - lifted) <= near)

    # Words

    def objection_to_sandwich(self, has_curves: bool, is_composite: bool) -> str | None:
        """Why cov_type="kernel" cannot serve, if it cannot."""
        if has_curves or (self.is_complete and not is_composite):
            return None
        return (
            "has no valid sandwich for the coefficients of this fit. It serves curves, known "
            'limits and uncensored data. Use cov_type="perturb"'
        )

    def why_undetermined(self, fit: Floats) -> str:
        return f"too few events lie {self.words.sides[1]} the fitted quantile"

    def why_impossible(self, level: float) -> str | None:
        """Why no formula could identify the level, if none could."""
        return None

    def where_curve_stops(self, level: float) -> str | None:
        """A few words on the model-free curve, if it stops short of the level."""
        if not self.spells.event.any():
            return None
        largest = self.largest_level()
        if largest >= level:
            return None
        (shown,) = self.turned((largest,))
        return f"{self.words.model_free_curve} stops at {shown:.3f}"

    def advice_without_level(self) -> str:
        """For a refusal, when no identified level has been found."""
        return (
            "No level is, with this formula: drop a term, merge rare categories, or give a "
            "number a curve, which may be blank in part."
        )

    def on_outside(self, share: float) -> str:
        return (
            f"The fitted quantile of {share:.0%} of the rows lies {self.words.outside}, where the "
            f"formula alone determines it. A {self.words.safer_level} level needs less of that."
        )

    def remedy_for_gaps(self, sets: list[Ints], gaps: list[Gap]) -> str:
        """What to do about `gaps`. A remedy must serve all of the `sets` of rows."""
        return ""


class WithoutSandwich(Outcome):
    """An outcome for which no plug-in covariance is implemented."""

    def objection_to_sandwich(self, has_curves: bool, is_composite: bool) -> str:
        return 'has no sandwich for this outcome. Use "perturb"'
