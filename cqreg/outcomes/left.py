"""Values below limits of detection: right censoring of the negated response."""

from cqreg.core.sample import Sample
from cqreg.outcomes.base import Outcome, Words

#: Rounding 1 - q to this many decimals gives the user's level back when it is turned twice.
_DECIMALS = 12


class LeftCensored(Outcome):
    sign = -1.0
    has_open_intervals = True
    words = Words(
        subject="left censoring",
        events="uncensored",
        sides=("above", "below"),
        outside="below the lowest limit of detection",
        unbounded="below detection",
        safer_level="higher",
        censored_label="Left-censored",
        outside_label="Fits below detection",
    )

    @classmethod
    def describes(cls, sample: Sample) -> bool:
        return sample.kind.mirrored

    def turned(self, levels: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(round(1 - level, _DECIMALS) for level in reversed(levels))
