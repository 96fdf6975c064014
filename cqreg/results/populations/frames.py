"""Frames of estimates: each with its error, its interval, and a band that holds for all at once."""

import numpy as np
import pandas as pd

from cqreg.quantities.quantity import Quantity
from cqreg.results.reports.numbers import interval_text

#: What each kind of contrast is tested against.
NULLS: dict[str | None, float] = {"difference": 0.0, "ratio": 1.0}


def frame_of(quantity: Quantity, alpha: float, null: float | None = None) -> pd.DataFrame:
    """With a `pvalue` if there is a `null` to test."""
    columns = {"estimate": quantity.values, "se": quantity.errors}
    columns["lower"], columns["upper"] = quantity.interval(alpha).T
    columns["band_lower"], columns["band_upper"] = quantity.band(alpha).T
    if null is not None:
        columns["pvalue"] = quantity.pvalues(null)
    return pd.DataFrame(columns)


def decimals_for(frames: list[pd.DataFrame]) -> int:
    """Enough for two digits of a typical interval's width."""
    table = pd.concat(frames)
    sizes = (table.upper - table.lower).where(lambda widths: widths > 0)
    size = sizes.fillna(table.estimate.abs() / 10).median() if table.estimate.notna().any() else 0
    return int(np.clip(1 - np.floor(np.log10(size)), 0, 6)) if 0 < size < np.inf else 0


def interval_cells(frames: list[pd.DataFrame]) -> list[list[str]]:
    decimals = decimals_for(frames)
    return [
        [interval_text(row.estimate, row.lower, row.upper, decimals) for row in frame.itertuples()]
        for frame in frames
    ]
