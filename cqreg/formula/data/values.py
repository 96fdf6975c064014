"""Reading one column as numbers or categories, without guessing."""

import ast
import datetime
import re
from collections import Counter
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
from cqreg.formula.data.column_types import decoded
from cqreg.formula.data.labels import fold, merging_code, tidied, variants

Level = str | int | float | bool

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_PADDED_CODE = re.compile(r"0\d+")
_NEARLY_A_NUMBER = re.compile(
    r"[<>=~($\u2264\u2265\u2212\u20ac\u00a3+\-\s]*[.,]?\d[\d.,'\s]*.{0,3}"
)
_RANGE = re.compile(r"[<>\u2264\u2265]|\d\s*[-\u2013]\s*\d|\+$")
#: As pandas' cut and R's label their bins.
_BIN = re.compile(r"[(\[][^,]+,[^,]+[)\]]")
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T].*)?")
_BOUND = re.compile(r"([<>\u2264\u2265])=?\s*[+-]?\.?\d")
_NOT_DETECTED = re.compile(
    r"n\.?d\.?|bdl|bl?lo?q|blod|(<|below) ?(l?lo[dq]|m?dl|rl)|no[tn][- ]?detect(ed)?|undetect\w*"
)
#: A comma that can only be a decimal one, and one that can only set off thousands.
_DECIMAL_COMMA = re.compile(r",(\d{1,2}|\d{4,})$|^[+-]?(0|\d{4,}),|\.\d+,")
_THOUSANDS_COMMA = re.compile(r",\d+[.,]")
_BYTES = re.compile(r"b'([ -&(-\[\]-~]|\\x[0-9a-f]{2})*'")
#: Up to so many distinct values may be labels, such as age bands, rather than numbers.
_FEW_LABELS = 12
#: A pattern counts if it holds in more than this share of a column's values or rows.
MAJORITY = 0.5
#: A column with more distinct numbers than this holds measurements, and not codes.
MOST_CODES = 20
#: The most groups of variant spellings that a warning lists.
_MOST_VARIANTS_SHOWN = 6
_MISSING_MARKS = {".", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "none", "missing"}


def plain(value: Any) -> Level:
    """A level as a value that JSON holds."""
    value = value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
    if isinstance(value, Decimal):
        return float(value)
    return value if isinstance(value, str | int | float | bool) else str(value)


def kind_of(values: pd.Series) -> str:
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
    return isinstance(values, pd.Series) and kind_of(values) == "duration"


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
            uniques = values[~missing].unique()
        except TypeError as error:
            raise DataError(
                f"{values.name!r} holds lists or other containers. Give it one value per row."
            ) from error
        blanks = [value for value in uniques if isinstance(value, str) and not value.strip()]
        if blanks:
            return missing | values.isin(blanks).to_numpy(bool)
    return missing


def reads_as_number(value: object) -> bool:
    if isinstance(value, str):
        return bool(_NUMBER.fullmatch(value.strip()))
    return isinstance(value, Real | Decimal)


def is_missing_mark(value: object) -> bool:
    return fold(value) in _MISSING_MARKS


def _separator_fix(texts: Sequence[str]) -> str:
    decimal = any(map(_DECIMAL_COMMA.search, texts))
    thousands = any(map(_THOUSANDS_COMMA.search, texts))
    if decimal == thousands:
        return 'Read the file with decimal="," if that is a fraction, or else with thousands=","'
    if thousands:
        return 'Read the file with thousands=","'
    if any(re.search(r"\d\.\d{3}", text) for text in texts):
        return 'Read the file with decimal=",", thousands="."'
    return 'Read the file with decimal=","'


def _not_a_number(
    name: str, uniques: Sequence[object], may_be_category: bool, labelled: bool = False
) -> DataError:
    """The error for the first of a column's values that is no number."""
    value = next(value for value in uniques if not reads_as_number(value))
    text = str(value).strip()
    if isinstance(value, datetime.date) or _DATE.fullmatch(text):
        return DataError(
            f"{name!r} holds dates, such as {text!r}. Subtract the start date to get a "
            "duration: pd.to_datetime(end) - pd.to_datetime(start)."
        )
    if re.fullmatch(r"[+-]?[\d.,]*\d,\d[\d.]*", text):
        fix = _separator_fix([str(each).strip() for each in uniques])
    elif is_missing_mark(text):
        fix = f"If it means missing, read the file with na_values=[{str(value)!r}]"
    elif _NOT_DETECTED.fullmatch(fold(text)):
        fix = (
            "Such a value is left-censored, not missing. For a response, put the limit of "
            "detection in its place, mark the other rows as observed, and write "
            'Surv(y, observed, type="left")'
        )
    elif bound := _BOUND.match(text):
        side = ', type="left"' if bound[1] in "<\u2264" else ""
        fix = (
            f"Such a value is {'left' if side else 'right'}-censored, not missing. For a response, "
            f"keep the number, mark the other rows as observed, and write Surv(y, observed{side})"
        )
    elif labelled:
        fix = "For the numbers behind Stata's value labels, use convert_categoricals=False"
    else:
        fix = "Replace it with a number, or with NaN if it means missing"
    other = f"; for categories write C({name})" if may_be_category else ""
    return DataError(f"{name!r} holds the text {value!r} where numbers belong. {fix}{other}.")


def _parse(codes: Ints, uniques: Sequence[Any]) -> Floats:
    return np.array([float(value) for value in uniques])[codes]


def tidy(values: pd.Series, keep_text: bool) -> pd.Series:
    """A complete column in a plain NumPy type. Text that spells numbers becomes numbers."""
    kind = kind_of(values)
    name = str(values.name)
    if kind == "number":
        whole = keep_text and types.infer_dtype(values) == "integer"
        dtype = np.dtype(np.int64 if whole else np.float64)
        return values if values.dtype == dtype else values.astype(dtype)
    if kind == "boolean":
        return values.astype(bool)
    if kind == "date":
        return pd.to_datetime(values)
    if kind != "text":
        return values
    values = values.astype(object)
    if keep_text:
        return values
    codes, uniques = pd.factorize(values)
    numbers = np.array([reads_as_number(value) for value in uniques], bool)
    if numbers.all():
        for value in uniques:
            if isinstance(value, str) and _PADDED_CODE.fullmatch(value.strip()):
                raise DataError(
                    f"{name!r} holds text such as {value!r}, which may be a code or a number. "
                    f"Write C({name}) for categories, or convert it with pd.to_numeric."
                )
        return pd.Series(_parse(codes, uniques), index=values.index, name=name)
    texts = [str(value).strip() for value in uniques]
    marks = np.array([is_missing_mark(text) for text in texts])
    # Labels such as "1st" or "10mg" are categories unless real numbers stand beside them.
    nearly = numbers | [
        bool(_DATE.fullmatch(text))
        or (bool(_NEARLY_A_NUMBER.fullmatch(text)) and not text[-1].isalpha())
        for text in texts
    ]
    if nearly.any() and (nearly[~marks].mean() > MAJORITY or nearly[codes].mean() > MAJORITY):
        ranges = not numbers.any() and len(texts) <= _FEW_LABELS and any(map(_RANGE.search, texts))
        ranges |= all(_BIN.fullmatch(text) or is_missing_mark(text) for text in texts)
        if not ranges or _DATE.fullmatch(texts[0]):
            raise _not_a_number(name, uniques, may_be_category=True)
    return values


def tidy_with_gaps(values: pd.Series, keep_text: bool) -> pd.Series:
    """As `tidy`, for a column with a unique index that may have missing values."""
    present = ~is_missing(values)
    if not present.any() and kind_of(values) not in ("category", "date", "duration"):
        return pd.Series(np.nan, values.index, name=values.name)
    known = tidy(values[present], keep_text)
    if known.dtype == bool and not present.all():
        known = known.astype("boolean")
    return known.reindex(values.index)


def distinct(values: pd.Series, as_numbers: bool = False) -> list[Level]:
    """The values that occur, sorted, and with whole numbers as integers."""
    levels = [plain(value) for value in values[~is_missing(values)].unique()]
    if as_numbers and all(map(reads_as_number, levels)):
        levels = [float(value) for value in levels]
    levels = [int(v) if isinstance(v, float) and v.is_integer() else v for v in levels]
    return sorted(set(levels), key=lambda level: (isinstance(level, str), level))


def check_spelling(levels: Sequence[Level], targets: Sequence[object], name: str) -> None:
    """Refuse to compare with "dead" a column that also holds "Dead " or "dead;"."""
    texts = [target for target in targets if isinstance(target, str)]
    if not texts:
        return
    for target, *others in variants([*texts, *levels]):
        unmatched = [label for label in others if isinstance(label, str) and label not in texts]
        if target in texts and unmatched:
            fix = merging_code([[target, *unmatched]])
            if fix.startswith(".str") and target != tidied(target):
                fix += f", and compare it with {tidied(target)!r}"
            raise DataError(
                f"{name!r} holds {unmatched[0]!r}, which the formula's {target!r} does not match. "
                f"If it means something else, rename it. Else tidy the column first, with {fix}."
            )


def refuse_labelled_numbers(values: pd.Series) -> None:
    """Raise for a numeric column that was read as categorical, as a few values have labels."""
    if kind_of(values) != "category":
        return
    codes, uniques = pd.factorize(values.astype(object))
    numbers = np.array([reads_as_number(value) for value in uniques], bool)
    is_mixed = any(not isinstance(value, str) for value in uniques) or numbers.sum() > _FEW_LABELS
    if is_mixed and not numbers.all() and max(numbers.mean(), numbers[codes].mean()) > MAJORITY:
        raise _not_a_number(str(values.name), uniques, True, labelled=True)


def is_categorical(values: pd.Series) -> bool:
    return kind_of(values) in ("category", "boolean", "text")


def as_numbers(values: pd.Series, name: str, allow_infinite: bool = False) -> Floats:
    """Finite floats; durations in days."""
    kind = kind_of(values)
    if kind == "date" and len(values):
        raise _not_a_number(name, [values.iloc[0]], may_be_category=False)
    if kind in ("category", "text"):
        codes, uniques = pd.factorize(values.astype(object))
        if not all(map(reads_as_number, uniques)):
            raise _not_a_number(name, uniques, False, labelled=kind == "category")
        numbers = _parse(codes, uniques)
    else:
        numbers = in_days(values).to_numpy(np.float64)
    if not allow_infinite and np.isinf(numbers).any():
        infinite = np.isinf(numbers)
        if "log" in name and (numbers[infinite] < 0).any():
            cause = "The logarithm of 0 is -inf: add a small amount inside it, or drop those rows"
        else:
            cause = "That comes from a division by 0 or an overflow: correct or drop those rows"
        raise DataError(
            f"{name} is infinite ({numbers[infinite][0]}) in {infinite.sum()} of "
            f"{len(numbers)} rows. {cause}."
        )
    return numbers


def find_levels(values: pd.Series, name: str, order: Sequence[Any] | None) -> tuple[Level, ...]:
    """The levels that occur: in the given order, else the column's own, else sorted."""
    present = {plain(value) for value in values.unique()}
    if order is None and isinstance(values.dtype, pd.CategoricalDtype):
        order = list(values.cat.categories)
    if order is None:
        levels = sorted(present, key=lambda level: (isinstance(level, str), level))
    else:
        levels = [level for level in map(plain, order) if level in present]
    if groups := variants(levels):
        shown = groups[:_MOST_VARIANTS_SHOWN]
        counts = Counter(map(plain, values))
        commonest_first = [sorted(group, key=lambda label: -counts[label]) for group in shown]
        warn(
            f"Levels of {name} differ only by case, spaces, accents or punctuation: "
            f"{', '.join(f'({listed(group)})' for group in shown)}. They are fitted as different "
            f"levels; to merge them use {merging_code(commonest_first)}.",
            DataWarning,
        )
    return tuple(levels)


def as_codes(values: pd.Series, name: str, levels: Sequence[Level]) -> Ints:
    """Each value's position among `levels`."""
    codes, uniques = pd.factorize(values)
    position = {level: at for at, level in enumerate(levels)}
    # Version 1 named a level of bytes by its repr.
    for level in filter(_BYTES.fullmatch, map(str, levels)):
        position.setdefault(plain(decoded(ast.literal_eval(level))), position[level])
    for value in map(plain, uniques):
        if value not in position:
            raise DataError(
                f"{name} has the level {value!r}, which the model does not know."
                f"{nearest(value, levels)} Its levels are {listed(levels)}."
            )
    return np.array([position[plain(value)] for value in uniques], np.int64)[codes]


def as_weights(values: pd.Series) -> Floats:
    weights = as_numbers(values, str(values.name))
    if (weights < 0).any():
        raise DataError(
            f"The weights ({values.name!r}) are negative in {(weights < 0).sum()} rows, such as "
            f"{weights.min():g}. Use 0 to leave a row out."
        )
    return weights
