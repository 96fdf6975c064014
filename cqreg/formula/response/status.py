"""Reading a status column, without guessing which code is the event."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from cqreg.core.options import is_number, listed
from cqreg.core.types import Bools
from cqreg.exceptions import DataError
from cqreg.formula.data import values as read
from cqreg.formula.data.labels import fold

_WORDS = {"true": 1, "t": 1, "yes": 1, "y": 1, "false": 0, "f": 0, "no": 0, "n": 0}
_DEATHS = {"dead", "died", "death", "event"}
_SURVIVALS = {"alive", "censored", "no event"}
#: Not "cens" or "censor", which mark events in several public data sets.
_CENSORING_FLAG = re.compile(r"(is|right|r)?[_.]?(cnsr|censored)([_.]?(flag|ind))?|.+_cnsr")


def names_censoring(name: str) -> bool:
    return bool(_CENSORING_FLAG.fullmatch(name.casefold()))


def _refuse_missing_marks(codes: Sequence[read.Level], name: str) -> None:
    for code in filter(read.is_missing_mark, codes):
        raise DataError(
            f"The codes of {name!r} are {listed(codes)}. If {code!r} means missing, read the file "
            f"with na_values=[{code!r}]."
        )


def _advice(codes: Sequence[read.Level], name: str, time: str) -> str:
    """How to declare the event. It names a code only where the code says what it means."""
    deaths = [code for code in codes if fold(code) in _DEATHS]
    others = {fold(code) for code in codes if code not in deaths}
    if names_censoring(name) and 0 in codes:
        return f"If 0 marks the events, as in CDISC's data, write Surv({time}, {name} == 0)."
    if len(deaths) == 1 and others <= _SURVIVALS:
        return f"Write Surv({time}, {name} == {deaths[0]!r})."
    if set(codes) == {1, 2}:
        return f"If 2 marks the events, as in R, write Surv({time}, {name} == 2)."
    if len(codes) > read.MOST_CODES and all(map(is_number, codes)):
        return (
            f'If it holds times, write Surv({time}, {name}, type="interval") for intervals, or '
            f"Surv({time}, {name}, event) for delayed entry."
        )
    advice = f"Say which of them is the event: Surv({time}, {name} == <code>)"
    if len(codes) > 2:
        advice += (
            f" censors all the others, and Surv({time}, {name}, cause=<code>, censored=<code>) "
            "takes them for competing risks"
        )
    return f"{advice}."


def as_events(values: pd.Series, name: str, time: str) -> Bools:
    """True for an event, False for a censored row."""
    if values.dtype == bool:
        return values.to_numpy(copy=True)
    codes, distinct = pd.factorize(values)
    meaning = [
        float(value) if read.reads_as_number(value) else _WORDS.get(fold(value), np.nan)
        for value in distinct
    ]
    if not np.isin(meaning, (0, 1)).all():
        shown = read.distinct(values, as_numbers=True)
        _refuse_missing_marks(shown, name)
        raise DataError(
            f"{name!r} must be 1 (or True, or yes) for an event and 0 for a censored row, but "
            f"its codes are {listed(shown)}. {_advice(shown, name, time)}"
        )
    return np.array(meaning, bool)[codes]


def as_causes(
    values: pd.Series, name: str, cause: Sequence[read.Level], censored: Sequence[read.Level]
) -> tuple[Bools, Bools]:
    """The rows that ended in the cause, and those that ended in another."""
    numeric = all(map(is_number, [*cause, *censored]))
    codes, distinct = pd.factorize(values)
    meanings = [
        float(value) if numeric and read.reads_as_number(value) else value for value in distinct
    ]
    shown = read.distinct(values, numeric)
    _refuse_missing_marks([code for code in shown if code not in (*cause, *censored)], name)
    read.check_spelling(shown, [*cause, *censored], name)
    for role, given in (("cause", cause), ("censored", censored)):
        if given and set(given).isdisjoint(shown):
            alternative = ""
            if role == "censored":
                alternative = (
                    ", or censored=None if no row is. If censored rows are blank, write "
                    f"{name}.fillna('none') and censored='none'"
                )
            raise DataError(
                f"{name!r} is never {listed(given)}: its codes are {listed(shown)}. Give one of "
                f"them as {role}={alternative}."
            )
    event = np.array([code in cause for code in meanings])[codes]
    return event, ~event & np.array([code not in censored for code in meanings])[codes]
