"""El Ghouch and Van Keilegom's (2009, equation 2.5) loss: only events below the fit count."""

import numpy as np

from cqreg.censoring.product_limit import inverse_probability
from cqreg.core.sample import Sample
from cqreg.core.survival import SurvivalTable
from cqreg.methods.base import Weighting
from cqreg.solver.losses import Objective, check_loss


class ElGhouch(Weighting):
    outcomes = ("right", "competing")

    def objective(self, sample: Sample, table: SurvivalTable, level: float) -> Objective:
        mass = inverse_probability(sample.event, sample.response, table)
        return Objective(check_loss(sample.response, 0.0, mass, np.full(len(mass), level)))


METHOD = ElGhouch()
