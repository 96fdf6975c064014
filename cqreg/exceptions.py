"""The errors and warnings that cqreg raises."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType

from statsmodels.tools.sm_exceptions import ConvergenceWarning

__all__ = [
    "CensoringWarning",
    "ConvergenceError",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "FormulaError",
    "IdentificationWarning",
    "NotIdentifiedError",
]


class DataError(ValueError):
    """The data, or a saved file, cannot be read without guessing."""


class FormulaError(ValueError):
    """The formula is malformed, or asks for something that the model does not fit."""


class NotIdentifiedError(ValueError):
    """The data do not determine the quantile that was asked for.

    Parameters
    ----------
    message : str
        What is not identified, and why.
    supported : float, optional
        The nearest level that the data do identify, if there is one.

    Attributes
    ----------
    supported : float or None
        The nearest level that the data do identify, if there is one.
    """

    def __init__(self, message: str, supported: float | None = None) -> None:
        super().__init__(message)
        self.supported = supported


class ConvergenceError(ValueError):
    """The method's search failed, though the data may well identify the quantile."""


class IdentificationWarning(UserWarning):
    """Part of a result is extrapolated, or is NaN because the data do not determine it."""


class CensoringWarning(UserWarning):
    """The data contradict the censoring that was declared, or its model."""


class DataWarning(UserWarning):
    """The data were read as given, but look like a typing slip."""


_recorded: ContextVar[list[str] | None] = ContextVar("recorded", default=None)


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """The text of this thread's warnings, which are still raised."""
    messages: list[str] = []
    token = _recorded.set(messages)
    try:
        yield messages
    finally:
        _recorded.reset(token)


def users_frame() -> tuple[FrameType, int]:
    """The nearest frame outside the package, and its stack level as seen from the caller."""
    package = Path(__file__).parent
    frame = sys._getframe(1)
    level = 1
    while frame.f_back is not None and (
        package in Path(frame.f_code.co_filename).parents
        or frame.f_globals.get("__name__") == "contextlib"  # a decorator's frame
    ):
        frame = frame.f_back
        level += 1
    return frame, level


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the user's line however deep in the package we are."""
    if (messages := _recorded.get()) is not None:
        messages.append(message)
    warnings.warn(message, category, stacklevel=users_frame()[1])
