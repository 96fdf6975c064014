"""The table behind `calibration`."""

import numpy as np
import pandas as pd

from cqreg.core.spells import Spells
from cqreg.core.survival import tie_tolerance
from cqreg.core.types import Floats, PerRow
from cqreg.inference.calibration import Residuals, default_groups, shares
from cqreg.results.groups import FittedRows

_COLUMNS = ["nobs", "events", "share", "lower", "upper", "pvalue"]


def calibration_table(
    rows: FittedRows, fit: Floats, level: float, by: PerRow, alpha: float
) -> pd.DataFrame:
    """`fit` holds the fitted quantile of each of `rows`."""
    tolerance, spells = 1e3 * tie_tolerance(rows.response), rows.spells.less(rows.sign * fit)
    if rows.rows.limits is not None:
        # Where the fit is inside the limits, each row's side of it is seen; elsewhere it is not.
        lower, upper = rows.rows.limits[:, rows.selection]
        inside = (fit > lower + tolerance) & (fit < upper - tolerance)
        spells = Spells(np.where(inside, spells.time, np.nan), np.ones(len(fit), bool))
    clusters = None if rows.rows.clusters is None else rows.rows.clusters[rows.selection]
    if by is None:
        shown = np.where(np.isnan(spells.time), np.nan, fit)
        groupings = default_groups(rows.factors, rows.numbers, shown, rows.weights)
    else:
        groupings = rows.groupings(by)
    mirrored, table = rows.sign < 0, {}
    own_level = 1 - level if mirrored else level
    residuals = Residuals(spells, rows.weights, clusters, tolerance)
    for own in shares(residuals, groupings, own_level, rows.event):
        share, low, high = own.share, *own.interval(alpha)
        numbers = (1 - share, 1 - high, 1 - low) if mirrored else (share, low, high)
        table[own.group] = (own.rows, own.events, *numbers, own.pvalue(own_level))
    return pd.DataFrame(list(table.values()), pd.Index(list(table), name="group"), _COLUMNS)
