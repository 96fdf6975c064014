"""Reading one column as numbers, categories or events, without guessing."""

import datetime
import re
from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from cqreg.core.options import listed, nearest
from cqreg.core.types import Bools, Floats, Ints
from cqreg.exceptions import DataError, DataWarning, warn

Level = str | int | float | bool

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_PADDED_CODE = re.compile(r"0\d+")
_NEARLY_A_NUMBER = re.compile(
    r"[<>=~($\u2264\u2265\u2212\u20ac\u00a3+\-\s]*[.,]?\d[\d.,'\s]*.{0,3}"
)
_RANGE = re.compile(r"[<>\u2264\u2265]|\d\s*[-\u2013]\s*\d|\+$")
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T].*)?")
_MISSING_MARKS = {".", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "none", "missing"}
_EVENT_WORDS = {"true": 1, "t": 1, "yes": 1, "y": 1, "false": 0, "f": 0, "no": 0, "n": 0}


def _fold(text: object) -> str:
    return " ".join(str(text).split()).casefold()


def _plain(value: Any) -> Level:
    """A level as a value that JSON holds."""
    value = value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
    if isinstance(value, Decimal):
        return float(value)
    return value if isinstance(value, str | int | float | bool) else str(value)


def _kind(values: pd.Series) -> str:
    """One of number, boolean, category, duration, date and text."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return "category"
    simple = {"f": "number", "i": "number", "u": "number", "b": "boolean"}
    if kind := {**simple, "m": "duration", "M": "date"}.get(values.dtype.kind):
        return kind
    inferred = types.infer_dtype(values.astype(object))
    if inferred in ("floating", "integer", "mixed-integer-float", "decimal"):
        return "number"
    named = {"boolean": "boolean", "timedelta": "duration", "date": "date", "datetime": "date"}
    return named.get(inferred, "text")


def is_duration(values: Any) -> bool:
    return isinstance(values, pd.Series) and _kind(values) == "duration"


def in_days(values: Any) -> Any:
    if not is_duration(values):
        return values
    return pd.to_timedelta(values).astype("timedelta64[us]") / np.timedelta64(1, "D")


def is_missing(values: pd.Series) -> Bools:
    """Missing in any of pandas' ways, or blank text."""
    missing = values.isna().to_numpy(bool)
    if values.dtype.kind == "f" and not isinstance(values.dtype, np.dtype):
        return np.isnan(values.to_numpy(float, na_value=np.nan))
    if values.dtype.kind in "OUS":
        try:
            distinct = values[~missing].unique()
        except TypeError as error:
            raise DataError(
                f"{values.name!r} holds lists or other containers. Give it one value per row."
            ) from error
        blanks = [value for value in distinct if isinstance(value, str) and not value.strip()]
        return missing | values.isin(blanks).to_numpy(bool) if blanks else missing
    return missing


def _reads_as_number(value: object) -> bool:
    if isinstance(value, str):
        return bool(_NUMBER.fullmatch(value.strip()))
    return isinstance(value, Real | Decimal)


def _not_a_number(name: str, value: object, may_be_category: bool) -> DataError:
    text = str(value).strip()
    if isinstance(value, datetime.date) or _DATE.fullmatch(text):
        return DataError(
            f"{name!r} holds dates, such as {text!r}. Subtract the start date to get a "
            "duration: pd.to_datetime(end) - pd.to_datetime(start)."
        )
    if re.search(r"\d,\d", text):
        fix = 'Read the file with decimal="," (or thousands=",")'
    else:
        fix = f"Correct it, or read the file with na_values=[{str(value)!r}] if it means missing"
    other = f"; for categories write C({name})" if may_be_category else ""
    return DataError(f"{name!r} holds the text {value!r} where numbers belong. {fix}{other}.")


def _parse(codes: Ints, distinct: Sequence[Any]) -> Floats:
    return np.array([float(value) for value in distinct])[codes]


def tidy(values: pd.Series, keep_text: bool) -> pd.Series:
    """A complete column in a plain NumPy type. Text that spells numbers becomes numbers."""
    kind, name = _kind(values), str(values.name)
    if kind == "number":
        whole = keep_text and types.infer_dtype(values) == "integer"
        return values.astype(np.int64 if whole else np.float64, copy=False)
    if kind == "boolean":
        return values.astype(bool)
    if kind == "date":
        return pd.to_datetime(values)
    if kind != "text":
        return values
    values = values.astype(object)
    if keep_text:
        return values
    codes, distinct = pd.factorize(values)
    numbers = np.array([_reads_as_number(value) for value in distinct], bool)
    if numbers.all():
        for value in distinct:
            if isinstance(value, str) and _PADDED_CODE.fullmatch(value.strip()):
                raise DataError(
                    f"{name!r} holds text such as {value!r}, which may be a code or a number. "
                    f"Write C({name}) for categories, or convert it with pd.to_numeric."
                )
        return pd.Series(_parse(codes, distinct), index=values.index, name=name)
    texts = [str(value).strip() for value in distinct]
    marks = np.array([text.casefold() in _MISSING_MARKS for text in texts])
    # Labels such as "1st" or "10mg" are categories unless real numbers stand beside them.
    nearly = numbers | [
        bool(_DATE.fullmatch(text))
        or (bool(_NEARLY_A_NUMBER.fullmatch(text)) and not text[-1].isalpha())
        for text in texts
    ]
    if nearly.any() and (nearly[~marks].mean() > 0.5 or nearly[codes].mean() > 0.5):
        ranges = not numbers.any() and len(texts) <= 12 and any(map(_RANGE.search, texts))
        if not ranges or _DATE.fullmatch(texts[0]):
            raise _not_a_number(name, distinct[np.argmin(numbers)], may_be_category=True)
    return values


def check_spelling(values: pd.Series, targets: Sequence[str]) -> None:
    """Refuse to compare with "dead" a column that also holds "Dead "."""
    folded = {_fold(target): target for target in targets}
    distinct = values.unique()
    if _kind(values) in ("number", "boolean") and len(distinct):
        raise DataError(
            f"{values.name!r} holds {listed(distinct, 4)}, but the formula compares it with the "
            f"text {targets[0]!r}. Compare it with one of its values, without quotes."
        )
    for value in distinct:
        if value not in targets and _fold(value) in folded:
            raise DataError(
                f"{values.name!r} holds {value!r}, which the formula's {folded[_fold(value)]!r} "
                "does not match. Tidy the column first, with .str.strip().str.lower()."
            )


def is_categorical(values: pd.Series) -> bool:
    return _kind(values) in ("category", "boolean", "text")


def as_numbers(values: pd.Series, name: str, allow_infinite: bool = False) -> Floats:
    """Finite floats; durations in days."""
    kind = _kind(values)
    if kind == "date":
        raise _not_a_number(name, values.iloc[0], may_be_category=False)
    if kind in ("category", "text"):
        codes, distinct = pd.factorize(values.astype(object))
        for value in distinct:
            if not _reads_as_number(value):
                raise _not_a_number(name, value, may_be_category=False)
        numbers = _parse(codes, distinct)
    else:
        numbers = in_days(values).to_numpy(np.float64)
    if not allow_infinite and np.isinf(numbers).any():
        infinite = np.isinf(numbers)
        cause = (
            "The logarithm of 0 is -inf: add a small amount inside it, or drop those rows"
            if "log" in name
            else "That comes from a division by 0 or an overflow: correct or drop those rows"
        )
        raise DataError(
            f"{name} is infinite ({numbers[infinite][0]}) in {infinite.sum()} of "
            f"{len(numbers)} rows. {cause}."
        )
    return numbers


def as_events(values: pd.Series, name: str) -> Bools:
    """True for an event, False for a censored row."""
    if values.dtype == bool:
        return values.to_numpy(copy=True)
    codes, distinct = pd.factorize(values)
    meaning = [
        float(value) if _reads_as_number(value) else _EVENT_WORDS.get(_fold(value), np.nan)
        for value in distinct
    ]
    if not np.isin(meaning, (0, 1)).all():
        shown = sorted(map(_plain, distinct), key=str)
        shown = [int(v) if isinstance(v, float) and v.is_integer() else v for v in shown]
        deaths = [code for code in shown if _fold(code) in ("2", "dead", "died", "death", "event")]
        odd = [code for code in shown if _fold(code) in _MISSING_MARKS]
        raise DataError(
            f"{name!r} must be 1 (or True, or yes) for an event and 0 for a censored row, but "
            f"its codes are {listed(shown)}. Say which code is the event, as in "
            f"Surv(time, {name} == {(deaths or shown)[-1]!r})."
            + (f" If {odd[0]!r} means missing, read the file with na_values=." if odd else "")
        )
    return np.array(meaning, bool)[codes]


def find_levels(values: pd.Series, name: str, order: Sequence[Any] | None) -> tuple[Level, ...]:
    """The levels that occur: in the given order, else the column's own, else sorted."""
    present = {_plain(value) for value in values.unique()}
    if order is None and isinstance(values.dtype, pd.CategoricalDtype):
        order = list(values.cat.categories)
    if order is None:
        levels = sorted(present, key=lambda level: (isinstance(level, str), level))
    else:
        levels = [level for level in map(_plain, order) if level in present]
    alike = defaultdict(list)
    for level in levels:
        alike[_fold(level)].append(level)
    if twins := [f"({listed(group)})" for group in alike.values() if len(group) > 1]:
        warn(
            f"Levels of {name} differ only by case or spaces: {', '.join(twins[:6])}. They are "
            "fitted as different levels; to merge them use .str.strip().str.lower().",
            DataWarning,
        )
    return tuple(levels)


def as_codes(values: pd.Series, name: str, levels: Sequence[Level]) -> Ints:
    codes, distinct = pd.factorize(values)
    position = {level: at for at, level in enumerate(levels)}
    for value in map(_plain, distinct):
        if value not in position:
            raise DataError(
                f"{name} has the level {value!r}, which the model does not know."
                f"{nearest(value, levels)} Its levels are {listed(levels)}."
            )
    return np.array([position[_plain(value)] for value in distinct], np.int64)[codes]


def as_weights(values: pd.Series) -> Floats:
    weights = as_numbers(values, str(values.name))
    if (weights < 0).any():
        raise DataError(
            f"The weights ({values.name!r}) are negative in {(weights < 0).sum()} rows, such as "
            f"{weights.min():g}. Use 0 to leave a row out."
        )
    return weights
