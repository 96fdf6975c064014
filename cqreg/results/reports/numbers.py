"""Numbers as the cells of tables show them."""

import numpy as np


def number(value: float, decimals: int = 4) -> str:
    """Fixed decimals, or an exponent where those would hide the value."""
    if np.isfinite(value) and value != 0 and not 10.0 ** (1 - decimals) <= abs(value) < 1e7:
        return f"{value:.{decimals - 1}e}"
    return f"{value:.{decimals if abs(value) < 1e3 else 1}f}"


def pvalue(value: float) -> str:
    return f"{value:.3f}"


def pvalue_text(value: float) -> str:
    """As a journal prints it."""
    if np.isnan(value):
        return ""
    return "<0.001" if value < 1e-3 else f"{value:.3f}"


def fixed(value: float, decimals: int) -> str:
    """With an exponent only where the decimals would hide the value altogether."""
    text = f"{value:.{decimals}f}"
    if float(text) != 0:
        return text
    return f"{value:.1e}" if value != 0 and decimals >= 6 else text.removeprefix("-")


def interval_text(estimate: float, low: float, high: float, decimals: int) -> str:
    if np.isnan(estimate):
        return "n/a"
    text = fixed(estimate, decimals)
    if np.isnan(low) or np.isnan(high):
        return text
    return f"{text} ({fixed(low, decimals)} to {fixed(high, decimals)})"
