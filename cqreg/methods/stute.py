"""Kaplan-Meier weights (Gannoun, Saracco and Yu 2007, section 3.1)."""

from cqreg.censoring.base import CensoringModel
from cqreg.censoring.product_limit import inverse_probability
from cqreg.core.sample import Sample
from cqreg.core.survival import SurvivalTable
from cqreg.methods.ipcw import DECISIVE, InverseWeights
from cqreg.solver.losses import Objective, check_loss

#: A censoring survival below this has reached zero.
_TINY = 1e-300


class Stute(InverseWeights):
    default_censoring = "km"

    def objective(self, sample: Sample, table: SurvivalTable, level: float) -> Objective:
        """The last time counts as an event, as Efron has it, unless there are curves.

        A local fit would see all the times past follow-up at that row's covariate, and none
        elsewhere. So Gannoun, Saracco and Yu give it no weight.
        """
        last = (sample.response >= table.first_below(_TINY)) & (not sample.smooths)
        mass = inverse_probability(sample.event | last, sample.response, table)
        return Objective(check_loss(sample.response, level, mass))

    def doubt(self, sample: Sample, table: SurvivalTable) -> str | None:
        if not sample.smooths:
            return super().doubt(sample, table)
        masses = inverse_probability(sample.event, sample.response, table)
        lost = 1 - sample.weights @ masses / sample.weights.sum()
        if lost < DECISIVE:
            return None
        return (
            f"By Kaplan-Meier, {lost:.0%} of the times lie past follow-up, and a curve by "
            '"stute" leaves those out. So this is the quantile among the others, which is nearer '
            "the start than that of all rows. Use the default method for that."
        )

    def objection_to(self, model: CensoringModel) -> str | None:
        if model.is_kaplan_meier:
            return None
        return '"stute" uses Kaplan-Meier weights. For other ones use method="ipcw".'


METHOD = Stute()
