"""Frames, and the columns that arguments such as `weights` name or supply."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from cqreg.core.locks import WARNING_FILTERS
from cqreg.core.options import Arguments, Returned, listed, nearest
from cqreg.exceptions import DataError
from cqreg.formula.data.column_types import cleaned


def one_at_a_time(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Let one thread at a time run a function in which pandas converts types."""

    @functools.wraps(function)
    def locked(*args: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        with WARNING_FILTERS:
            return function(*args, **keywords)

    return locked


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas frame with text column names. It may share memory with `data`."""
    if isinstance(data, pd.Series):
        data = data.to_frame().T
    elif hasattr(data, "to_pandas"):
        try:
            data = data.to_pandas()
        except ImportError:  # polars converts through pyarrow, which may be absent
            data = pd.DataFrame(data.to_dict(as_series=False))
    elif isinstance(data, Mapping | list) or getattr(getattr(data, "dtype", None), "names", None):
        one_row = isinstance(data, Mapping) and not any(map(np.ndim, data.values()))
        try:
            data = pd.DataFrame([data] if one_row else data)
        except ValueError as error:
            raise DataError(f"The data do not form a table: {error}.") from error
    if not isinstance(data, pd.DataFrame):
        raise DataError(
            f"data must be a pandas or polars frame, or a dict of columns, not "
            f"{type(data).__name__}. Read a file with pandas.read_csv first."
        )
    frame = data.copy(deep=False)
    frame.columns = [str(name) for name in frame.columns]
    return frame


def no_column(name: str, columns: list[str]) -> str:
    """Say that a column is absent, with the likeliest cause."""
    message = f"There is no column {name!r}."
    for separator in (";", "\t", "|", ","):
        if len(columns) == 1 and separator in columns[0]:
            return (
                f"{message} The data have the single column {columns[0][:60]!r}: "
                f"read the file with sep={separator!r}."
            )
    hint = nearest(name, columns)
    if not hint and (len(columns) == 1 or any(c.startswith("Unnamed: ") for c in columns[1:])):
        hint = " If the file has lines above its header, read it with skiprows=."
    return f"{message}{hint} The columns are {listed(columns, 12)}."


def column(frame: pd.DataFrame, name: str) -> pd.Series:
    if name not in frame.columns:
        raise DataError(no_column(name, list(frame.columns)))
    values = frame[name]
    if isinstance(values, pd.DataFrame):
        raise DataError(f"{values.shape[1]} columns are named {name!r}. Rename all but one.")
    return cleaned(values)


def per_row(frame: pd.DataFrame, value: Any, role: str) -> pd.Series:
    """The column that `value` names, or `value` itself lined up with the frame's rows."""
    if isinstance(value, str):
        return column(frame, value)
    if hasattr(value, "to_pandas") and hasattr(value, "to_list"):  # a polars column has no index
        value = pd.Series(value.to_list()).array
    elif hasattr(value, "to_pandas"):
        value = value.to_pandas().array
    if isinstance(value, pd.Series) and not value.index.equals(frame.index):
        if not (value.index.is_unique and frame.index.isin(value.index).all()):
            raise DataError(
                f"The index of {role} does not match the data's. "
                "To pair them by position, pass its .to_numpy()."
            )
        value = value.reindex(frame.index)
    if np.shape(value) != (len(frame),):
        raise DataError(
            f"{role} must be a column name or hold one value for each of the {len(frame)} rows; "
            f"its shape is {np.shape(value)}."
        )
    if isinstance(value, np.ma.MaskedArray):
        value = pd.Series(value)
    values = value.array if isinstance(value, pd.Series) else value
    return cleaned(pd.Series(values, index=frame.index, name=role, copy=True))


def per_row_columns(frame: pd.DataFrame, value: Any, role: str) -> list[pd.Series]:
    """As `per_row`; or several columns, from a list of names or of columns, a frame or a matrix."""
    if value is None:
        return []
    if isinstance(value, pd.DataFrame):
        return [per_row(frame, part, role).rename(name) for name, part in value.items()]
    if isinstance(value, np.ndarray) and value.ndim == 2:
        return [per_row(frame, part, role) for part in value.T]
    if isinstance(value, list | tuple) and value and len(value) != len(frame):  # noqa: SIM102
        if all(isinstance(part, str) or np.ndim(part) for part in value):
            return [per_row(frame, part, role) for part in value]
    return [per_row(frame, value, role)]


def select(frame: pd.DataFrame, subset: Any) -> np.ndarray:
    """Which rows `subset` keeps: it is a mask, or labels of the index."""
    if subset is None:
        return np.ones(len(frame), bool)
    given = column(frame, subset) if isinstance(subset, str) else pd.Series(subset)
    if pd.api.types.infer_dtype(given) == "boolean":
        return per_row(frame, subset, "subset").astype("boolean").fillna(False).to_numpy(bool)
    if isinstance(subset, str) or given.duplicated().any() or not given.isin(frame.index).all():
        raise DataError(
            "subset must hold True or False for each row, such as data.age > 60, or distinct "
            f"labels of the index; it starts {listed(given, 4)}."
        )
    return frame.index.isin(given)
