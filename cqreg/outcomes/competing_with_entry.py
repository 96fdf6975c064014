"""Competing risks under delayed entry, such as one cause of death on the age scale."""

from cqreg.core.sample import Sample
from cqreg.outcomes.base import Words
from cqreg.outcomes.competing import CompetingRisks
from cqreg.outcomes.entry import DelayedEntry


class CompetingRisksWithEntry(CompetingRisks, DelayedEntry):
    name = "entry and competing"
    words = Words(subject="competing risks with delayed entry", model_free_curve="the incidence")
    default_methods = ("portnoy", "portnoy")

    @classmethod
    def describes(cls, sample: Sample) -> bool:
        return CompetingRisks.describes(sample) and DelayedEntry.describes(sample)
