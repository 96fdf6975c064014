"""The table behind `calibration`."""

import numpy as np
import pandas as pd

from cqreg.core.options import fraction, listed
from cqreg.core.types import Floats, PerRow
from cqreg.exceptions import IdentificationWarning, NotIdentifiedError, warn
from cqreg.formula.terms.design import design_rows
from cqreg.inference.calibration import default_groups
from cqreg.quantities.checks.calibration import (
    Calibration,
    calibration,
    level_shifts,
    residuals_of,
)
from cqreg.quantities.predictor import Predictor
from cqreg.results.checks.groups import FittedRows
from cqreg.results.rows import stored_rows
from cqreg.storage.records import Record


def _table(
    rows: FittedRows, fitted: Floats, level: float, by: PerRow, alpha: float
) -> pd.DataFrame:
    """`fitted` holds the quantile of each of `rows`."""
    residuals = residuals_of(rows.arrays, fitted)
    if by is None:
        checked = np.where(np.isnan(residuals.spells.time), np.nan, fitted)
        groupings = default_groups(rows.factors, rows.numbers, checked, rows.weights)
    else:
        groupings = rows.groupings(by)
    coefficients = len(rows.description.design.names)
    checks = calibration(rows.arrays, residuals, groupings, level, coefficients, alpha)
    if tied := [check.group for check in checks if check.is_among_ties]:
        warn(
            f"At the level {level:.4g}, ties blind the check in {len(tied)} of {len(checks)} "
            f"groups ({listed(tied, 3)}): many times equal the fit, and may count on either side "
            "of it. Their share is that at or below the fit, and they get no p-value.",
            IdentificationWarning,
        )
    table = pd.DataFrame(checks, columns=Calibration._fields).drop_duplicates("group")
    return table.set_index("group").drop(columns="is_among_ties")


def calibration_tables(
    record: Record, frame: pd.DataFrame | None, by: PerRow, alpha: float
) -> dict[float, pd.DataFrame]:
    """A table for each identified level. `frame` is the model's data, if that is at hand."""
    description = record.description
    alpha = fraction("alpha", alpha)
    fits = [fit for fit in record.fits if fit.identified]
    if not fits:
        raise NotIdentifiedError(" ".join(record.fits[0].notes))
    design = design_rows(description.design, stored_rows(record).values, description.nobs)
    tables = {}
    for fit in fits:
        rows = FittedRows.of(record, fit, frame)
        fitted = Predictor.of(fit, design)(fit.estimate)[rows.selection]
        for level, shift in zip(fit.levels, level_shifts(rows.arrays, fit, fitted), strict=True):
            tables[level] = _table(rows, fitted + shift, level, by, alpha)
    return tables
