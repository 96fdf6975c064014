"""Numbers as messages and summaries show them."""

from collections.abc import Sequence

from cqreg.core.types import Floats

#: More levels than this are shown as a range, to fit on a line.
_MOST_LEVELS_LISTED = 6


def levels_text(levels: Sequence[float]) -> str:
    if len(levels) > _MOST_LEVELS_LISTED:
        return f"{len(levels)} from {levels[0]:.4g} to {levels[-1]:.4g}"
    return ", ".join(f"{level:.4g}" for level in levels)


def width_text(value: Floats) -> str:
    return ", ".join(f"{width:.4g}" for width in value)


def percent(share: float) -> str:
    """A share as text, such as 95% or 97.5%."""
    return f"{100 * share:.6g}%"
