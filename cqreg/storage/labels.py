"""A pandas index as plain data, and back."""

import datetime
from contextlib import suppress
from decimal import Decimal

import numpy as np
import pandas as pd

from cqreg.storage.shapes import Plain

_TAGGED: dict[str, Plain] = {
    "datetime": pd.Timestamp,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "duration": pd.Timedelta,
    "decimal": Decimal,
    "bytes": bytes.fromhex,
}
#: What pandas raises for a frequency, time zone or type that it cannot rebuild from its name.
_UNKNOWN = (ValueError, TypeError, KeyError, NotImplementedError, ImportError, AssertionError)


def _label(value: object) -> Plain:
    """One label. Types that JSON lacks are tagged, or else become text."""
    if isinstance(value, tuple):
        return tuple(map(_label, value))
    if value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, datetime.datetime):
        return {"datetime": value.isoformat()}
    if isinstance(value, datetime.date):
        return {"date": value.isoformat()}
    if isinstance(value, datetime.time):
        return {"time": value.isoformat()}
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return {"duration": str(pd.Timedelta(value))}
    if isinstance(value, bytes):
        return {"bytes": value.hex()}
    if isinstance(value, Decimal):
        return {"decimal": str(value)}
    plain = isinstance(value, str | int | float | np.integer | np.floating | np.bool_ | None)
    return value if plain else str(value)


def _restored(value: Plain) -> object:
    if isinstance(value, dict):
        ((kind, text),) = value.items()
        return _TAGGED[kind](text)
    return tuple(map(_restored, value)) if isinstance(value, tuple) else value


def _zone(index: pd.DatetimeIndex) -> str:
    """A name under which the times keep their clock; failing that, UTC."""
    file = str(index.tz).rstrip("')").rpartition("zoneinfo/")[2].removeprefix("tzfile('")
    offset = index.tz.utcoffset(None)
    fixed = [] if offset is None else [str(datetime.timezone(offset))]
    for name in (str(index.tz), f"dateutil/{file}", *fixed):
        with suppress(*_UNKNOWN):
            moved = index.tz_convert(name)
            if moved.tz is not None and moved.tz_localize(None).equals(index.tz_localize(None)):
                return name
    return "UTC"


def to_data(index: pd.Index) -> dict[str, Plain]:
    data: dict[str, Plain] = {"names": [_label(name) for name in index.names]}
    if isinstance(index, pd.MultiIndex):
        return data | {"levels": [to_data(index.get_level_values(n)) for n in range(index.nlevels)]}
    if isinstance(index, pd.RangeIndex):
        return data | {"range": [index.start, index.stop, index.step]}
    if isinstance(index, pd.CategoricalIndex):
        parts = [np.array(index.codes), to_data(index.categories), bool(index.ordered)]
        return data | {"categorical": parts}
    if isinstance(index, pd.IntervalIndex):
        return data | {"intervals": [to_data(index.left), to_data(index.right), index.closed]}
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        return data | {"utc": index.tz_convert(None).to_numpy(), "zone": _zone(index)}
    if isinstance(index.dtype, np.dtype) and index.dtype != object:
        return data | {"values": index.to_numpy(), "freq": getattr(index, "freqstr", None)}
    return data | {"labels": [_label(value) for value in index], "dtype": str(index.dtype)}


def from_data(data: dict[str, Plain]) -> pd.Index:
    """The labels always come back; their frequency, zone and type if pandas can rebuild them."""
    if "levels" in data:
        index = pd.MultiIndex.from_arrays([from_data(level) for level in data["levels"]])
    elif "range" in data:
        index = pd.RangeIndex(*data["range"])
    elif "categorical" in data:
        codes, categories, ordered = data["categorical"]
        index = pd.Index(pd.Categorical.from_codes(codes, from_data(categories), ordered))
    elif "intervals" in data:
        left, right, closed = data["intervals"]
        index = pd.IntervalIndex.from_arrays(from_data(left), from_data(right), closed)
    elif "utc" in data:
        index = pd.DatetimeIndex(data["utc"], tz="UTC")
        with suppress(*_UNKNOWN):
            index = index.tz_convert(data["zone"])
    elif "values" in data:
        index = pd.Index(data["values"])
        with suppress(*_UNKNOWN):
            index = type(index)(index, freq=data["freq"]) if data["freq"] else index
    else:
        values = [_restored(value) for value in data["labels"]]
        index = pd.Index(values, dtype=object, tupleize_cols=False)
        with suppress(*_UNKNOWN):
            index = pd.Index(values, dtype=data["dtype"], tupleize_cols=False)
    return index.set_names([_restored(name) for name in data["names"]])
