"""Frames of estimates: each with its error, its interval, and a band that holds for all at once."""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from cqreg.core.distributions import normal_critical, student_critical
from cqreg.core.types import Floats
from cqreg.inference.draws import ratio, standard_error, sup_t, winsorised
from cqreg.inference.spread import Spread
from cqreg.results.reports.summary import interval_text

#: The scale on which intervals are even: the estimates' own, a positive number's or a chance's.
Link = Literal["plain", "log", "logit"]


class Estimates(NamedTuple):
    values: Floats
    #: (replicates, values), possibly with no replicates.
    draws: Floats
    #: How far the truth can lie from each value because some rows are only bounded.
    slack: Floats

    def less(self, other: "Estimates") -> "Estimates":
        return Estimates(
            self.values - other.values, self.draws - other.draws, self.slack + other.slack
        )

    def over(self, other: "Estimates") -> "Estimates":
        """NaN unless both are positive."""
        values = ratio(_positive(self.values), other.values)
        shares = ratio(self.slack, self.values) + ratio(other.slack, other.values)
        return Estimates(values, ratio(_positive(self.draws), other.draws), values * shares)

    def complement(self) -> "Estimates":
        return Estimates(1 - self.values, 1 - self.draws, self.slack)


def _positive(values: Floats) -> Floats:
    return np.where(values > 0, values, np.nan)


def _spread(values: Floats, draws: Floats, df: float) -> Spread:
    """A draw without a value in a few quantities is not dropped from the others."""
    if not len(draws):
        return Spread(values, np.full(len(values), np.nan))
    errors = standard_error(draws) + 0 * values
    has_gaps = np.isnan(draws[:, ~np.isnan(errors)]).any(axis=1).mean() > 0.1
    return Spread(values, errors, df, None if has_gaps else draws)


def frame_of(
    estimates: Estimates, df: float, alpha: float, link: Link, is_contrast: bool = False
) -> pd.DataFrame:
    """A contrast is tested against 0, or against 1 under the logarithm."""
    values, draws, slack = estimates
    spread = _spread(values, draws, df)
    errors = spread.robust_errors()
    if link == "log":
        spread = _spread(np.log(_positive(values)), np.log(_positive(draws)), df)
    pointwise = float(student_critical(alpha, df))
    whole = np.nan
    if len(draws) and (errors > 0).any():
        multiple = sup_t(winsorised(draws[:, errors > 0]), alpha) / normal_critical(alpha)
        whole = max(multiple, 1.0) * pointwise
    elif len(draws):
        whole = pointwise

    columns = {"estimate": values, "se": errors}
    for prefix, critical in (("", pointwise), ("band_", whole)):
        if link == "logit":
            ends = _of_chances(values, critical * errors + slack)
        else:
            centres = spread.estimates[:, None]
            ends = centres + (spread.interval(alpha) - centres) * critical / pointwise
            ends = np.exp(ends) if link == "log" else ends
            ends = ends + np.outer(slack, [-1, 1])
        columns[f"{prefix}lower"], columns[f"{prefix}upper"] = ends.T
    if is_contrast:
        # The null may be anywhere that the slack allows.
        room = ratio(slack, values) if link == "log" else slack
        columns["pvalue"] = spread.pvalues(np.clip(spread.estimates, -room, room))
    return pd.DataFrame(columns)


def _of_chances(values: Floats, margins: Floats) -> Floats:
    """Even on the logit scale; or, within a margin of 0 or 1, cut there."""
    sides = np.outer(margins, [-1, 1])
    slopes = values * (1 - values)
    is_inside = slopes > margins
    inside = np.where(is_inside, values, 0.5)[:, None]
    on_logit = expit(logit(inside) + sides / (inside * (1 - inside)))
    return np.where(is_inside[:, None], on_logit, np.clip(values[:, None] + sides, 0, 1))


def interval_cells(frames: list[pd.DataFrame]) -> list[list[str]]:
    """As text, all with enough decimals for two digits of a typical interval's width."""
    table = pd.concat(frames)
    sizes = (table.upper - table.lower).where(lambda widths: widths > 0)
    size = sizes.fillna(table.estimate.abs() / 10).median() if table.estimate.notna().any() else 0
    decimals = int(np.clip(1 - np.floor(np.log10(size)), 0, 6)) if 0 < size < np.inf else 0
    return [
        [interval_text(row.estimate, row.lower, row.upper, decimals) for row in frame.itertuples()]
        for frame in frames
    ]
