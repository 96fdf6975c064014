"""The kind of outcome that a formula's left side declares. A result knows that without its rows."""

from cqreg.outcomes.base import Outcome, Words
from cqreg.outcomes.competing import CompetingRisks
from cqreg.outcomes.entry import DelayedEntry
from cqreg.outcomes.intervals import Intervals
from cqreg.outcomes.left import LeftCensored
from cqreg.outcomes.limits import KnownLimits


class Uncensored(Outcome):
    """A plain response. It is fitted as right-censored times that all end in an event."""

    words = Words(model_free_legend="as observed")


#: By `Response.kind`, which is what a file stores.
OUTCOME_OF_FORM: dict[str, type[Outcome]] = {
    "plain": Uncensored,
    "right": Outcome,
    "left": LeftCensored,
    "fixed": KnownLimits,
    "entry": DelayedEntry,
    "interval": Intervals,
    "competing": CompetingRisks,
}
