"""Values below limits of detection: right censoring of the negated response."""

from cqreg.core.sample import Sample
from cqreg.outcomes.base import Outcome, Words


class LeftCensored(Outcome):
    sign = -1.0
    words = Words(
        subject="left censoring",
        events="uncensored",
        sides=("above", "below"),
        outside="below the lowest limit of detection",
        overrun="below detection",
        safer_level="higher",
    )

    @classmethod
    def describes(cls, sample: Sample) -> bool:
        return sample.kind.mirrored

    def turned(self, levels: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(round(1 - level, 12) for level in reversed(levels))
