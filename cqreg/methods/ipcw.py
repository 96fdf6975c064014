"""Inverse probability of censoring weights (Bravo 2018), cut where follow-up ends (Zhou 2006)."""

from cqreg.core.sample import Sample
from cqreg.core.survival import SurvivalTable
from cqreg.methods.adapted import Adapted, inverse_weighted
from cqreg.methods.base import Method, Weighting
from cqreg.solver.losses import Objective

#: From this share of the weight on, what is done with the times past follow-up decides the fit.
DECISIVE = 0.2


class InverseWeights(Weighting):
    needs_reference = True

    def objective(self, sample: Sample, table: SurvivalTable, level: float) -> Objective:
        return Objective(inverse_weighted(sample, table, level))

    def doubt(self, sample: Sample, table: SurvivalTable) -> str | None:
        masses = sample.weights * self.objective(sample, table, 1.0).loss.costs.above
        share = (masses * ~sample.event).max() / masses.sum()
        has_covariates = len(sample.linear) > 1 or sample.smooths
        if share < DECISIVE or not has_covariates:
            return None
        return (
            f"One censored row holds {share:.0%} of the weight, since it stands for the times past "
            "follow-up. Its covariates then decide the fit. Use the default method, which leaves "
            "each such time with its own row."
        )

    @property
    def reference(self) -> Method:
        return Adapted()


METHOD = InverseWeights()
