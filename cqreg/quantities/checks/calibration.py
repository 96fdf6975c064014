"""Each group's share of times below their fitted quantiles, set against the level."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cqreg.censoring.marginal import marginal_curve
from cqreg.core.sample import Grouping
from cqreg.core.spells import Spells
from cqreg.core.survival import tie_tolerance
from cqreg.core.types import Floats
from cqreg.fitting.records import LevelFit
from cqreg.inference.calibration import Residuals, shares
from cqreg.quantities.checks.rows import CheckedRows

#: In units of the responses' tie tolerance, as a fit has more rounding error than a response.
_FIT_TIE = 1e3


class Calibration(NamedTuple):
    """Of one group, on the user's scale."""

    group: str
    nobs: int
    events: int
    share: float
    lower: float
    upper: float
    pvalue: float
    #: Whether so many times are tied with the fit that there is no test.
    is_among_ties: bool


def level_shifts(rows: CheckedRows, fit: LevelFit, fitted: Floats) -> Floats:
    """How far the quantile at each of the fit's levels lies from `fitted`."""
    if len(fit.levels) == 1:
        return np.zeros(1)
    if fit.estimate.level_shifts.size:
        return fit.estimate.level_shifts
    # A composite's curve is the levels' mean. Each lies a quantile of the residuals off it.
    known = ~np.isnan(fitted)
    residuals = rows.spells.less(rows.sign * fitted).take(known)
    curve = marginal_curve(residuals, rows.weights[known], of_events=True)
    ends = [curve.first_below(1 - q if rows.sign > 0 else q)[0] for q in fit.levels]
    return rows.sign * np.where(np.isinf(ends), np.nan, ends)


def residuals_of(rows: CheckedRows, fitted: Floats) -> Residuals:
    tolerance = _FIT_TIE * tie_tolerance(rows.sign * rows.spells.time)
    spells = rows.spells.less(rows.sign * fitted)
    if rows.limits is not None:
        # Where the fit is inside the limits, each row's side of it is seen; elsewhere it is not.
        lower, upper = rows.limits
        inside = (fitted > lower + tolerance) & (fitted < upper - tolerance)
        spells = Spells(np.where(inside, spells.time, np.nan), np.ones(len(fitted), bool))
    return Residuals(spells, rows.weights, rows.clusters, tolerance)


def calibration(
    rows: CheckedRows,
    residuals: Residuals,
    groupings: Iterable[Grouping],
    level: float,
    interpolated: int,
    alpha: float,
) -> list[Calibration]:
    """`interpolated` is the count of rows that any fit passes through."""
    mirrored = rows.sign < 0
    right_level = 1 - level if mirrored else level
    checks = []
    for group in shares(residuals, groupings, right_level, rows.spells.event):
        share = group.share
        low, high = group.interval(alpha)
        pvalue = group.pvalue(right_level)
        is_among_ties = group.is_among_ties(right_level, interpolated)
        if is_among_ties:
            below, through = group.bounds
            share = below if mirrored else through
            low = group._replace(share=below).interval(alpha)[0]
            high = group._replace(share=through).interval(alpha)[1]
            pvalue = np.nan
        if mirrored:
            share, low, high = 1 - share, 1 - high, 1 - low
        checks.append(
            Calibration(
                group.group, group.rows, group.events, share, low, high, pvalue, is_among_ties
            )
        )
    return checks
