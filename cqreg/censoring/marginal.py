"""The nonparametric survival curve of a set of rows, for any kind of outcome."""

import numpy as np

from cqreg.censoring.product_limit import RiskSets
from cqreg.censoring.turnbull import Turnbull
from cqreg.core.rounding import TINY
from cqreg.core.spells import Spells
from cqreg.core.survival import SurvivalTable, tie_tolerance
from cqreg.core.types import Floats


def marginal_curve(spells: Spells, weights: Floats, of_events: bool) -> SurvivalTable:
    """One curve for all rows, without a model: of the events, or of the censorings."""
    if spells.lower is not None:
        table = Turnbull(spells, None)(weights)
    elif spells.competing is not None and of_events:
        order = spells.order
        spells = spells.take(order)
        weights = weights[order]
        incidence = spells.incidence(weights / spells.at_risk(weights))
        logs = np.log(np.maximum(1 - incidence, TINY))
        starts = np.array([0, len(logs)])
        curve = np.zeros(1, np.int64)
        table = SurvivalTable.of(spells.time, logs, starts, curve, tie_tolerance(spells.time))
    else:
        table = RiskSets.of(spells.time, spells.ended, None, of_events, spells.entry).table(weights)
    return table.take(np.zeros(1, np.int64))
