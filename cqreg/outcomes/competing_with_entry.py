"""Competing risks under delayed entry, such as one cause of death on the age scale."""

from dataclasses import replace

from cqreg.core.sample import Sample
from cqreg.outcomes.competing import CompetingRisks
from cqreg.outcomes.entry import DelayedEntry


class CompetingRisksWithEntry(CompetingRisks, DelayedEntry):
    name = "entry and competing"
    words = replace(CompetingRisks.words, subject="competing risks with delayed entry")
    default_methods = ("portnoy", "portnoy")

    @classmethod
    def describes(cls, sample: Sample) -> bool:
        return CompetingRisks.describes(sample) and DelayedEntry.describes(sample)
