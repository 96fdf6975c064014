"""A censoring model's curves, and beside them those that need no model."""

import numpy as np

from cqreg.censoring.marginal import marginal_curve
from cqreg.core.sample import scattered
from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Floats, Ints
from cqreg.quantities.checks.rows import CheckedRows

#: A group's mean curve is taken over at most this many rows.
_MOST_ROWS = 2000


def curves_at(table: SurvivalTable, times: Floats) -> Floats:
    """(rows, times), for times on the right-censored scale."""
    return np.column_stack([table.at(np.full(len(table.curve), time)) for time in times])


def mean_curve(table: SurvivalTable, rows: CheckedRows, members: Ints, times: Floats) -> Floats:
    some = members[scattered(members.size, _MOST_ROWS)]
    return np.average(curves_at(table.take(some), rows.sign * times), 0, rows.weights[some])


def model_free_curve(rows: CheckedRows, members: Ints, times: Floats, of_events: bool) -> Floats:
    """NaN past the group's last time."""
    spells = rows.spells.take(members)
    table = marginal_curve(spells, rows.weights[members], of_events)
    curve = curves_at(table, rows.sign * times)[0]
    return np.where(rows.sign * times <= spells.time.max(), curve, np.nan)
