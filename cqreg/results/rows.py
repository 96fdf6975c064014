"""The rows that a result is asked about: those of the fit, or new ones."""

import numpy as np
import pandas as pd

from cqreg.core.types import Bools, Data
from cqreg.exceptions import DataError
from cqreg.formula.terms.design import NewRows
from cqreg.storage.records import Record, Rows


def stored_rows(record: Record) -> Rows:
    """The rows of the fit, unless `remove_data` deleted them."""
    if record.rows is not None:
        return record.rows
    advice = "Pass new data if the method takes them, or fit the model again."
    if record.distribution is not None:
        advice = "These curves are computed from them, so fit the model again."
    raise DataError(f"This needs the fitted rows, which remove_data() deleted. {advice}")


def default_rows(record: Record, data: Data) -> Rows | None:
    """The rows of the fit where they stand in for `data`, and otherwise None."""
    return stored_rows(record) if data is None else None


def evaluated(record: Record, data: Data) -> tuple[NewRows, pd.DataFrame]:
    """The factors of `data`, by default of the fitted rows; and `data` as a frame."""
    if data is None:
        rows = stored_rows(record)
        frame = pd.DataFrame(index=rows.index)
        return NewRows(rows.values, np.ones(len(frame), bool)), frame
    design = record.description.design
    frame = design.as_frame(data)
    return design.evaluate(frame), frame


def require_a_row(complete: Bools) -> None:
    if not complete.any():
        raise DataError("No row of data has all the formula's variables.")
