"""The `.` of a formula, which stands for all the columns that are not used otherwise."""

import keyword
import re
import unicodedata
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from cqreg.core.options import listed
from cqreg.exceptions import FormulaError
from cqreg.formula.data import values as read
from cqreg.formula.data.frames import column
from cqreg.formula.terms.transforms import MAX_CANDIDATES

#: What patsy reads in its place.
STAND_IN = "_all_other_columns_"
_TEXT_OR_DOT = re.compile(r"""("[^"]*"|'[^']*'|`[^`]*`)|(?<![\w.)\]])\.(?![\w.])""")
_IDENTIFIER = re.compile(r"(?i:(.*[\W_])?(id|key|rownames?|index|seqn)|unnamed: \d+)|.*[a-z]I[dD]")
_DATE = re.compile(r"\d{1,4}[-/.](\d{1,2}|[A-Za-z]{3})[-/.]\d{1,4}.*|\d{1,2}[A-Za-z]{3}\d{2,4}")
#: Fewer values than this may be groups, or differ by chance.
_FEWEST_IDENTIFIED = 10


def with_stand_in(text: str) -> str:
    marked = _TEXT_OR_DOT.sub(lambda match: match[1] or STAND_IN, text)
    if marked.count(STAND_IN) > 1 or re.search(rf"{STAND_IN}[^~]*\*\*\s*\d+\s*($|[-+])", marked):
        raise FormulaError(
            '"." may appear once, and takes no power. For all pairs, list the variables, as in '
            "(a + b + c)**2."
        )
    return marked


def _is_date(values: pd.Series) -> bool:
    if read.kind_of(values) == "date":
        return True
    is_text = read.is_categorical(values) and len(values) > 0
    return is_text and all(_DATE.fullmatch(str(value).strip()) for value in values.iloc[:100])


def _is_identifier(name: str, values: pd.Series) -> bool:
    """By its name; or as labels that hardly repeat, or numbers that count the rows."""
    count = values.nunique()
    if count < _FEWEST_IDENTIFIED:
        return False
    if _IDENTIFIER.fullmatch(name):
        return True
    if read.kind_of(values) != "number":
        is_measured = read.kind_of(values) == "duration" or all(map(read.reads_as_number, values))
        return count > len(values) / 2 and not is_measured
    numbers = values.to_numpy(float)
    if count < len(numbers) or (numbers % 1).any():
        return False
    return bool(np.ptp(numbers) < 2 * count or (np.diff(numbers) > 0).all())


def _code(name: str) -> str:
    is_plain = name.isidentifier() and unicodedata.is_normalized("NFKC", name)
    return name if is_plain and not keyword.iskeyword(name) else f"Q({name!r})"


def other_columns(frame: pd.DataFrame, used: Collection[str]) -> list[str]:
    """Their codes. Identifiers and dates are refused, since they would pass for covariates."""
    names = [name for name in frame.columns if name not in used]
    if not 0 < len(names) <= MAX_CANDIDATES:
        raise FormulaError(
            f'"." stands for {len(names):,} columns, but needs from 1 to {MAX_CANDIDATES:,}. '
            + ("Screen the columns first." if names else "Leave it out.")
        )
    refused = []
    for name in names:
        values = column(frame, name)
        if (is_missing := read.is_missing(values)).any():
            values = values[~is_missing]
        if _is_date(values) or _is_identifier(name, values):
            refused.append(name)
    if refused:
        raise FormulaError(
            f'"." would take in {listed(refused, 20)}, which look like identifiers or dates. Leave '
            f"them out, as in ~ . - {' - '.join(map(_code, refused[:20]))}; or add one by name if "
            "it is a covariate."
        )
    return list(map(_code, names))


def expanded(terms: Sequence[tuple[str, ...]], codes: Sequence[str]) -> list[tuple[str, ...]]:
    """Each term that holds the stand-in, once for each of the `codes`."""
    return [
        tuple(code if factor == STAND_IN else factor for factor in term)
        for term in terms
        for code in (codes if STAND_IN in term else [""])
    ]
