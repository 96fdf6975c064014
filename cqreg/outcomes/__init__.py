"""The kinds of outcome, a file to a kind. The fitting code asks an `Outcome`, never its kind."""

from pkgutil import resolve_name

from cqreg.core.sample import Sample
from cqreg.outcomes.base import Outcome

#: Each kind's module and class. A sample is of the first kind that describes it.
_TABLE = (
    "limits:KnownLimits",
    "intervals:Intervals",
    "competing_with_entry:CompetingRisksWithEntry",
    "entry:DelayedEntry",
    "competing:CompetingRisks",
    "left:LeftCensored",
    "base:Outcome",
)
KINDS: tuple[type[Outcome], ...] = tuple(resolve_name(f"{__name__}.{line}") for line in _TABLE)


def outcome_of(sample: Sample) -> Outcome:
    return next(kind for kind in KINDS if kind.describes(sample)).of(sample)
