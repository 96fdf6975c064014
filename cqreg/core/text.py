"""Numbers as messages and summaries show them."""

from collections.abc import Sequence

from cqreg.core.types import Floats


def levels_text(levels: Sequence[float]) -> str:
    if len(levels) > 6:
        return f"{len(levels)} from {levels[0]:.4g} to {levels[-1]:.4g}"
    return ", ".join(f"{level:.4g}" for level in levels)


def width_text(value: Floats) -> str:
    return ", ".join(f"{width:.4g}" for width in value)


def percent(share: float) -> str:
    """Such as 95% or 97.5%."""
    return f"{100 * share:.6g}%"
