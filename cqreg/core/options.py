"""Checks of keyword arguments, shared by every public function."""

import difflib
import functools
import inspect
import math
from collections.abc import Callable, Iterable
from numbers import Integral, Real
from typing import ParamSpec, TypeGuard, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from cqreg.core.scales import AutoBandwidth
from cqreg.core.sizes import MOST_LEVELS, MOST_TIMES, require_at_most
from cqreg.core.types import Floats

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")
Option = TypeVar("Option")

#: What other packages call our keywords.
_ELSEWHERE = {
    "tau": "q",
    "taus": "q",
    "quantile": "q",
    "R": "n_boot",
    "seed": "rng",
    "random_state": "rng",
}
#: How alike, by difflib's ratio, a known name must be to be suggested.
_LEAST_SIMILARITY = 0.55
#: Levels are rounded, so that 0.1 + 0.2 is the level 0.3.
_LEVEL_DECIMALS = 12


def nearest(name: object, known: Iterable[object]) -> str:
    """A "Did you mean" sentence, or nothing when no known name is close."""
    folded = {str(option).strip().casefold(): option for option in known}
    close = difflib.get_close_matches(
        str(name).strip().casefold(), folded, n=1, cutoff=_LEAST_SIMILARITY
    )
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


def listed(values: Iterable[object], most: int = 8) -> str:
    """Values for a message, cut short when there are many."""
    shown = [repr(v.item() if isinstance(v, np.generic) else v) for v in values]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")


def choice(keyword: str, value: object, options: Iterable[Option]) -> Option:
    """Return `value` if it is one of `options`."""
    options = list(options)
    if isinstance(value, str | None) and value in options:
        return cast(Option, value)
    raise ValueError(
        f"{keyword}={value!r} is not known.{nearest(value, options)} "
        f"Choose from {listed(options, 20)}."
    )


def names_misspelt_keywords(
    function: Callable[Arguments, Returned],
) -> Callable[Arguments, Returned]:
    """Refuse an unknown keyword with the nearest known one, and keep the signature as it is."""
    known = [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]

    @functools.wraps(function)
    def checked(*args: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        for name in keywords:
            if name not in known:
                raise TypeError(
                    f"{function.__qualname__}() has no keyword {name!r}."
                    f"{nearest(_ELSEWHERE.get(name, name), known)} It takes {', '.join(known)}."
                )
        return function(*args, **keywords)

    return checked


def not_applicable(why: str, **keywords: object) -> None:
    """Raise if any of the keywords is given."""
    for name, value in keywords.items():
        if value is not None:
            raise ValueError(f"{name}= would have no effect: {why}. Leave it out.")


def one_or_many(values: object) -> list[object]:
    return list(cast(Iterable[object], values)) if is_many(values) else [values]


def is_many(values: object) -> bool:
    return bool(np.ndim(cast(ArrayLike, values)))


def is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, Real) and not isinstance(value, bool)


def positive(keyword: str, value: object) -> float:
    if not is_number(value) or not 0 < value < math.inf:
        raise ValueError(f"{keyword} must be a finite number above 0, not {value!r}.")
    return float(value)


def whole(keyword: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{keyword} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def fraction(keyword: str, value: object) -> float:
    if is_number(value) and 0 < value < 1:
        return float(value)
    hint = ""
    if is_number(value) and 1 < value < 100:
        hint = f" For {value:g}%, write {keyword}={value / 100:g}."
    raise ValueError(f"{keyword} must lie strictly between 0 and 1, not {value!r}.{hint}")


def fractions(keyword: str, values: object) -> list[float]:
    """One level or several, as a sorted list."""
    given = one_or_many(values)
    # The steps of a path cost far less than levels that are reported.
    most = MOST_TIMES if keyword == "grid" else MOST_LEVELS
    require_at_most(most, len(given), f"levels in {keyword}", "Take longer steps between them.")
    levels = sorted(round(fraction(keyword, value), _LEVEL_DECIMALS) for value in given)
    if not levels or len(set(levels)) < len(levels):
        raise ValueError(f"{keyword} must hold at least one level, each once, not {values!r}.")
    return levels


def per_axis(bandwidth: object, axes: int) -> tuple[float, ...]:
    """A bandwidth as one positive number per smoothed covariate."""
    given = one_or_many(bandwidth) if is_many(bandwidth) else [bandwidth] * axes
    if len(given) != axes:
        raise ValueError(f"bandwidth must be one number, or {axes}, not {bandwidth!r}.")
    numbers = [positive("bandwidth", value) for value in given]
    automatic = all(isinstance(value, AutoBandwidth) for value in given)
    return tuple(map(AutoBandwidth if automatic else float, numbers))


def numbers_of(keyword: str, values: object) -> Floats:
    """One number or several, as a vector of floats."""
    numbers = np.atleast_1d(np.asarray(values))
    is_numeric_vector = numbers.ndim == 1 and numbers.size > 0 and numbers.dtype.kind in "fiu"
    if not is_numeric_vector or np.isnan(numbers).any():
        raise ValueError(f"{keyword} must be one or more numbers, not {values!r}.")
    return numbers.astype(float)


def times_of(keyword: str, values: object) -> Floats:
    """As `numbers_of`, for times at which a curve is to be evaluated."""
    times = numbers_of(keyword, values)
    fix = "Ask at fewer, and interpolate between them."
    require_at_most(MOST_TIMES, len(times), f"values of {keyword}", fix)
    return times
