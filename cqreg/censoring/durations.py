"""From a sample's response to the durations that a model of the times takes, and back."""

import numpy as np

from cqreg.core.sample import ResponseKind, Sample
from cqreg.core.types import Floats
from cqreg.exceptions import DataError

#: The factor that turns each kind of logarithm into a natural one.
_LOG_BASES = {"log": 1.0, "log1p": 1.0, "log2": np.log(2), "log10": np.log(10)}
#: The significant digits that are sure to survive a logarithm and its inverse.
_SURE_DIGITS = 13


def log_base(kind: ResponseKind) -> float | None:
    """What turns the response into a natural logarithm; None if it is no logarithm."""
    return _LOG_BASES.get(kind.logarithm or "")


def durations_of(response: Floats, kind: ResponseKind) -> Floats:
    """The times behind values on the right-censored scale. After log1p they are t + 1."""
    values = -response if kind.mirrored else response
    base = log_base(kind)
    if base is None:
        return values
    durations = np.exp(values * base)
    # Day 5 must not come back as 5.000000000000001, or a step curve read at 5 misses its jump.
    with np.errstate(all="ignore"):
        unit = 10.0 ** (_SURE_DIGITS - np.ceil(np.log10(durations)))
        rounded = np.round(durations * unit) / unit
        is_exact = getattr(np, str(kind.logarithm).removesuffix("1p"))(rounded) == values
    return np.where(is_exact, rounded, durations)


def response_of(durations: Floats, kind: ResponseKind) -> Floats:
    """The inverse of `durations_of`."""
    base = log_base(kind)
    values = durations if base is None else np.log(durations) / base
    return -values if kind.mirrored else values


def require_positive(sample: Sample) -> None:
    """Raise unless the times are positive, or the response is their logarithm."""
    least = (-sample.response if sample.kind.mirrored else sample.response).min()
    if log_base(sample.kind) is None and least <= 0:
        raise DataError(
            f"A parametric censoring model needs positive times, but {sample.kind.code} reaches "
            f"{least:g}. If it is a logarithm, take it in the formula, as in "
            "Surv(np.log(time), event); or leave censoring= out."
        )
