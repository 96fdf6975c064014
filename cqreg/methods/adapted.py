"""The adapted check loss of De Backer, El Ghouch and Van Keilegom (2019)."""

import numpy as np

from cqreg.censoring.product_limit import inverse_probability
from cqreg.core.sample import Sample
from cqreg.core.survival import SurvivalTable
from cqreg.methods.base import Weighting, ordinary
from cqreg.outcomes.base import END_OF_FOLLOW_UP
from cqreg.solver.losses import Loss, Objective, check_loss


def inverse_weighted(sample: Sample, table: SurvivalTable, level: float) -> Loss:
    """The check loss of the events. Rows that reach the end of follow-up are events there."""
    end = table.first_below(END_OF_FOLLOW_UP)
    time = np.minimum(sample.response, end)
    mass = inverse_probability(sample.event | (sample.response >= end), time, table)
    return check_loss(time, level, mass)


class Adapted(Weighting):
    def objective(self, sample: Sample, table: SurvivalTable, level: float) -> Objective:
        naive = ordinary(sample, level).loss
        starts = (inverse_weighted(sample, table, level), naive)
        return Objective(Loss(naive.costs, follow_up=table), starts)


METHOD = Adapted()
