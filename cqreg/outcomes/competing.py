"""Competing risks: the quantiles of one cause's cumulative incidence."""

from cqreg.core.sample import Sample
from cqreg.core.types import Bools, Floats
from cqreg.outcomes.base import LEVEL_ROUNDING, WithoutSandwich, Words


class CompetingRisks(WithoutSandwich):
    name = "competing"
    words = Words(
        subject="competing risks",
        model_free_curve="the incidence",
        outside="past the end of follow-up or of the cause's incidence",
        reach_label="Incidence reaches",
        model_free_legend="Aalen-Johansen",
        survival_prefix="1 - cumulative incidence at ",
    )
    has_other_causes = True
    default_methods = ("portnoy", "peng-fine")

    @classmethod
    def describes(cls, sample: Sample) -> bool:
        return sample.competing is not None

    def sides(self, fit: Floats) -> tuple[Bools, Bools]:
        below, above = super().sides(fit)
        # After another cause, this one never comes.
        return below, above | (self.spells.ended & ~self.spells.event)

    def reaches(self, fit: Floats, level: float, spent: int) -> bool:
        """An incidence can level off for good, and no shift by other terms changes where."""
        return self.largest_level() >= level - LEVEL_ROUNDING and super().reaches(fit, level, spent)

    def why_impossible(self, level: float) -> str | None:
        largest = self.largest_level()
        if level <= largest:
            return None
        return (
            f"the cumulative incidence of the cause reaches only {largest:.3f} in all rows together"
        )
