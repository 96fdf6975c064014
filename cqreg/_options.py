"""Checks of keyword arguments, shared by every public function."""

import difflib
import math
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

#: What other packages call our keywords.
_ELSEWHERE = {
    "tau": "q",
    "taus": "q",
    "quantile": "q",
    "R": "n_boot",
    "seed": "rng",
    "random_state": "rng",
}


def nearest(name: object, known: Iterable[object]) -> str:
    """A "Did you mean" sentence, or nothing when no known name is close."""
    folded = {str(option).strip().casefold(): option for option in known}
    close = difflib.get_close_matches(str(name).strip().casefold(), folded, n=1, cutoff=0.55)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


def listed(values: Iterable[object], most: int = 8) -> str:
    """Values for a message, cut short when there are many."""
    shown = [repr(v.item() if isinstance(v, np.generic) else v) for v in values]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")


def choice(keyword: str, value: Any, options: Iterable[Any]) -> Any:
    """Return `value` if it is one of `options`."""
    options = list(options)
    if isinstance(value, str | None) and value in options:
        return value
    raise ValueError(
        f"{keyword}={value!r} is not known.{nearest(value, options)} "
        f"Choose from {listed(options, 20)}."
    )


def refuse_unknown(where: str, unknown: Mapping[str, Any], known: Iterable[str]) -> None:
    """Raise for the first of the `unknown` keywords, naming the nearest known one."""
    known = [name for name in known if name not in ("self", "cls", "unknown")]
    for name in unknown:
        hint = nearest(_ELSEWHERE.get(name, name), known)
        raise TypeError(f"{where} has no keyword {name!r}.{hint} It takes {', '.join(known)}.")


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def positive(keyword: str, value: Any) -> float:
    if not is_number(value) or not 0 < value < math.inf:
        raise ValueError(f"{keyword} must be a finite number above 0, not {value!r}.")
    return float(value)


def whole(keyword: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{keyword} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def fraction(keyword: str, value: Any) -> float:
    if is_number(value) and 0 < value < 1:
        return float(value)
    percent = is_number(value) and 1 < value < 100
    hint = f" For {value:g}%, write {keyword}={value / 100:g}." if percent else ""
    raise ValueError(f"{keyword} must lie strictly between 0 and 1, not {value!r}.{hint}")


def fractions(keyword: str, values: Any) -> list[float]:
    """One level or several, as a sorted list."""
    given = list(values) if np.ndim(values) else [values]
    levels = sorted(round(fraction(keyword, value), 12) for value in given)
    if not levels or len(set(levels)) < len(levels):
        raise ValueError(f"{keyword} must hold at least one level, each once, not {values!r}.")
    return levels
