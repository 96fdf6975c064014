"""The rows that a result is asked about: those of the fit, or new ones."""

import numpy as np
import pandas as pd

from cqreg.core.options import not_applicable
from cqreg.core.types import Bools, Data, Floats, PerRow
from cqreg.exceptions import DataError, DataWarning, warn
from cqreg.formula.data import values as read
from cqreg.formula.data.frames import per_row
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


def spread_out(values: Floats, complete: Bools) -> Floats:
    """Values of the complete rows, with NaN for the others."""
    out = np.full((len(complete), *values.shape[1:]), np.nan)
    out[complete] = values
    return out


def require_a_row(complete: Bools) -> None:
    if not complete.any():
        raise DataError("No row of data has all the formula's variables.")


def _fit_is_weighted(record: Record) -> bool:
    if record.rows is None:
        return record.description.weights is not None
    return bool(np.ptp(record.rows.sample.weights) > 0)


def averaging_weights(
    record: Record, data: Data, frame: pd.DataFrame, complete: Bools, weights: PerRow
) -> tuple[Floats, list[str]]:
    """The weight of each complete row in an average, and any warning that was raised of it."""
    name = record.description.weights
    if data is None:
        not_applicable(
            "the fitted rows have the fit's weights; pass rows as data=", weights=weights
        )
        return stored_rows(record).sample.weights, []
    if weights is None and name and name in frame.columns:
        weights = name
    if weights is None:
        notes = []
        if _fit_is_weighted(record):
            lacking = f"data has no column {name!r}" if name else "none were given for data"
            notes.append(
                f"The fit has weights, but {lacking}, so its rows count equally. Pass weights=; "
                "for equal ones, np.ones(len(data))."
            )
            warn(notes[0], DataWarning)
        return np.ones(int(complete.sum())), notes
    given = per_row(frame, weights, "weights")[complete]
    if (missing := read.is_missing(given)).any():
        raise DataError(
            f"The weights ({given.name!r}) are missing in {missing.sum()} rows of data. Fill them "
            "in, with 0 to leave a row out."
        )
    values = read.as_weights(given)
    if not values.any():
        raise DataError(f"The weights ({given.name!r}) are 0 in all the rows to average over.")
    return values, []
