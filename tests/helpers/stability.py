"""How far a small change of the level or the data moves the default bandwidth."""

import warnings

import numpy as np
import pandas as pd
from public_data import CURVES

import cqreg


def bandwidth_changes(name: str, dropped: int) -> tuple[float, float]:
    """The largest factor on the bandwidth from a level 0.01 away, and from a dropped row."""
    curve = CURVES[name]
    data = curve.cohort.data

    def chosen(rows: pd.DataFrame, level: float) -> float:
        with warnings.catch_warnings(action="ignore", category=cqreg.IdentificationWarning):
            res = cqreg.crq(curve.formula, rows).fit(level, cov_type="none", progress=False)
        return np.log(*res.bandwidths.values())

    own, rows = chosen(data, curve.level), np.random.default_rng(0).choice(data.index, dropped)
    levels = [chosen(data, curve.level + step) for step in (-0.01, 0.01)]
    without = [chosen(data.drop(row), curve.level) for row in rows]
    return tuple(np.exp(np.abs(np.subtract(found, own)).max()) for found in (levels, without))
