"""The kinds of outcome, a file to a kind. Shared code asks an `Outcome`, never which kind it is."""

from cqreg.core.sample import Sample
from cqreg.outcomes.base import Outcome
from cqreg.outcomes.competing import CompetingRisks
from cqreg.outcomes.competing_with_entry import CompetingRisksWithEntry
from cqreg.outcomes.entry import DelayedEntry
from cqreg.outcomes.intervals import Intervals
from cqreg.outcomes.left import LeftCensored
from cqreg.outcomes.limits import KnownLimits

#: A sample is of the first kind that describes it.
KINDS: tuple[type[Outcome], ...] = (
    KnownLimits,
    Intervals,
    CompetingRisksWithEntry,
    DelayedEntry,
    CompetingRisks,
    LeftCensored,
    Outcome,
)


def outcome_of(sample: Sample) -> Outcome:
    return next(kind for kind in KINDS if kind.describes(sample)).of(sample)
