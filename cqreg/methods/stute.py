"""Kaplan-Meier weights (Gannoun, Saracco and Yu 2007, section 3.1)."""

from cqreg.censoring.base import CensoringModel
from cqreg.censoring.product_limit import inverse_probability
from cqreg.core.sample import Sample
from cqreg.core.survival import SurvivalTable
from cqreg.methods.ipcw import InverseWeights
from cqreg.solver.losses import Objective, check_loss

#: A censoring survival below this has reached zero.
_TINY = 1e-300


class Stute(InverseWeights):
    default_censoring = "km"

    def objective(self, sample: Sample, table: SurvivalTable, level: float) -> Objective:
        last = sample.response >= table.first_below(_TINY)
        mass = inverse_probability(sample.event | last, sample.response, table)
        return Objective(check_loss(sample.response, level, mass))

    def objection_to(self, model: CensoringModel) -> str | None:
        if model.is_kaplan_meier:
            return None
        return '"stute" uses Kaplan-Meier weights. For other ones use method="ipcw".'


METHOD = Stute()
