"""Inverse probability of censoring weights (Bravo 2018), cut where follow-up ends (Zhou 2006)."""

from cqreg.core.sample import Sample
from cqreg.core.survival import SurvivalTable
from cqreg.methods.adapted import Adapted, inverse_weighted
from cqreg.methods.base import Method, Weighting
from cqreg.solver.losses import Objective


class InverseWeights(Weighting):
    needs_reference = True

    def objective(self, sample: Sample, table: SurvivalTable, level: float) -> Objective:
        return Objective(inverse_weighted(sample, table, level))

    @property
    def reference(self) -> Method:
        return Adapted()


METHOD = InverseWeights()
