"""Wang and Wang's (2009) redistribution of mass, by a model of the event times."""

import numpy as np

from cqreg.core.sample import Sample
from cqreg.core.survival import SurvivalTable
from cqreg.methods.base import Weighting
from cqreg.methods.paths import redistributed_by
from cqreg.solver.losses import Objective, check_loss

#: A survival within this of one less the level is equal to it.
_ROUNDING = 1e-12


class WangWang(Weighting):
    default_censoring = "beran"
    models_events = True
    outcomes = ("right", "entry")

    def objective(self, sample: Sample, table: SurvivalTable, level: float) -> Objective:
        if sample.entry is not None:
            return Objective(redistributed_by(sample, table, level))
        survival = table.at(sample.response)
        split = ~sample.event & (survival > 1 - level + _ROUNDING)
        mass = np.where(split, 1 - (1 - level) / np.where(split, survival, 1.0), 1.0)
        # The linear term stands for the rest of the mass, at infinity.
        return Objective(check_loss(sample.response, level, mass, level * (1 - mass)))


METHOD = WangWang()
