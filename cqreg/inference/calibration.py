"""In any group of rows, a share q of the times should lie below their fitted q-quantiles.

That share is estimated by the Kaplan-Meier curve of the group's residuals, at zero; for other
outcomes, by the product-limit, Aalen-Johansen or Turnbull curve.
"""

import itertools
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from cqreg.censoring.turnbull import Innermost
from cqreg.core.distributions import normal_critical, normal_pvalue
from cqreg.core.rounding import ROUNDING, TINY
from cqreg.core.sample import Grouping, thirds
from cqreg.core.spells import Spells
from cqreg.core.types import Bools, Floats, Ints

#: The replicates from which the variance of Turnbull's curve is estimated.
_TURNBULL_DRAWS = 40
#: With few rows left at risk, Greenwood's variance is too small to be trusted. So a share has
#: at most this many times the precision of the sample that those rows imply.
_MOST_EFFECTIVE = 10


class Residuals(NamedTuple):
    """On the right-censored scale. NaN marks a row that has no fit to check."""

    spells: Spells
    weights: Floats
    clusters: Ints | None
    tolerance: float


class Share(NamedTuple):
    group: str
    rows: int
    events: int
    #: NaN if follow-up ends before the fit in all of the group's rows.
    share: float
    #: How many uncensored, independent rows would give the share as precisely.
    effective_rows: float
    #: The shares strictly below the fit, and up to it. They differ where times are tied with it.
    bounds: tuple[float, float] = (np.nan, np.nan)

    def is_among_ties(self, level: float, interpolated: int) -> bool:
        """Whether so many times are tied with the fit that the level cannot but lie among them.

        Beside the rows that any fit interpolates, they must make up a standard error.
        """
        below, through = self.bounds
        tied = through - below - interpolated / max(self.effective_rows, 1.0)
        error = np.sqrt(level * (1 - level) / self.effective_rows)
        return below <= level <= through and tied > error

    def pvalue(self, level: float) -> float:
        z = (self.share - level) * np.sqrt(self.effective_rows / (level * (1 - level)))
        return float(normal_pvalue(np.array(z)))

    def interval(self, alpha: float) -> tuple[float, float]:
        """Wilson's, which holds the levels that `pvalue` does not reject."""
        room = normal_critical(alpha) ** 2 / self.effective_rows
        half = np.sqrt(room * self.share * (1 - self.share) + room**2 / 4)
        centre = self.share + room / 2
        return (centre - half) / (1 + room), (centre + half) / (1 + room)


def default_groups(
    factors: Iterable[Grouping], numbers: Mapping[str, Floats], fit: Floats, weights: Floats
) -> list[Grouping]:
    """All rows; each factor's levels; and thirds of each numeric covariate and of the fit."""
    groupings = [Grouping((), ("all",), np.zeros(len(fit), np.int64))]
    groupings += [grouping for grouping in factors if len(grouping.factors) == 1]
    if (numbers or len(groupings) > 2) and not np.isnan(fit).all():
        numbers = {**numbers, "fit": fit}
    parts = [thirds(name, values, weights) for name, values in numbers.items()]
    return groupings + [grouping for grouping in parts if len(grouping.labels) > 1]


class _Estimate(NamedTuple):
    """The last fields of `Share`."""

    share: float = np.nan
    effective_rows: float = np.nan
    bounds: tuple[float, float] = (np.nan, np.nan)


def _share(residuals: Residuals, rows: Ints, level: float) -> _Estimate:
    """The product-limit share below the fit, in `rows` sorted by residual and events first."""
    spells = residuals.spells.take(rows)
    weights = residuals.weights[rows]
    at_risk = spells.at_risk(weights)
    ended = spells.ended
    left = at_risk - weights
    hazards = weights / at_risk
    survival = np.cumprod(np.append(1.0, 1 - hazards * ended))
    incidence = np.append(0.0, spells.incidence(hazards))
    below, through = np.searchsorted(spells.time, [-residuals.tolerance, residuals.tolerance])
    if below == len(rows) and survival[-1] > 0:
        return _Estimate()
    # Events at the fit itself may count on either side.
    share = float(np.clip(level, incidence[below], incidence[through]))
    followed = weights[min(below, len(rows) - 1) :] if share < 1 else weights
    if spells.competing is not None:
        followed = np.append(followed, weights[:below][spells.competing[:below]])
    effective_rows = followed.sum() ** 2 / (followed**2).sum()
    if 0 < share < 1:
        # Greenwood's variance, as a sum over rows or clusters of their influence.
        end = through if survival[through] > 0 else below
        later = (incidence[end] - incidence[1:]) / np.maximum(left, TINY)
        steps = (survival[:-1] / at_risk * spells.event - later * ended) * (
            left > ROUNDING * weights
        )
        steps[end:] = 0.0
        expected = np.append(0.0, np.cumsum(steps * hazards))
        entered = 0 if spells.entry is None else np.searchsorted(spells.time, spells.entry, "right")
        influence = weights * (steps - expected[1:] + expected[entered])
        if residuals.clusters is not None:
            influence = np.bincount(residuals.clusters[rows], influence)
        variance = influence @ influence
        by_variance = share * (1 - share) / (variance + TINY)
        effective_rows = min(by_variance, _MOST_EFFECTIVE * effective_rows / (1 - share), len(rows))
    return _Estimate(share, effective_rows, (incidence[below], incidence[through]))


def _share_of_intervals(residuals: Residuals, rows: Ints, level: float) -> _Estimate:
    """Turnbull's share below the fit. It has no simple variance, so it is resampled."""
    innermost = Innermost.of(*residuals.spells.take(rows).ends)
    weights = residuals.weights[rows]
    if innermost.right[-1] == np.inf and innermost.left[-1] < -residuals.tolerance:
        return _Estimate()
    if innermost.left[0] == -np.inf and innermost.right[0] > residuals.tolerance:
        return _Estimate()

    def share(row_weights: Floats) -> float:
        times, cdf = innermost.steps(row_weights, 0.0)
        ties = np.searchsorted(times, [-residuals.tolerance, residuals.tolerance])
        return float(np.clip(level, *np.append(0.0, cdf)[ties]))

    units = np.arange(len(rows)) if residuals.clusters is None else residuals.clusters[rows]
    rng = np.random.default_rng(0)
    estimate = share(weights)
    draws = [
        share(weights * rng.exponential(size=units.max() + 1)[units])
        for _ in range(_TURNBULL_DRAWS)
    ]
    variance = max(np.mean((np.array(draws) - estimate) ** 2), TINY)
    # Rows with one end tell only as much as the cube-root law allows, even where no draw differs.
    closed = np.isfinite(residuals.spells.take(rows).ends).all(axis=0).sum()
    most = len(rows) if closed > len(rows) / 4 else closed + len(rows) ** (2 / 3) / 2
    return _Estimate(
        estimate, min(max(estimate * (1 - estimate), level * (1 - level)) / variance, most)
    )


def shares(
    residuals: Residuals, groupings: Iterable[Grouping], level: float, uncensored: Bools
) -> list[Share]:
    """The share below the fit in each group that has rows to check."""
    known = np.flatnonzero(~np.isnan(residuals.spells.time))
    nudged = (residuals.spells.time + residuals.tolerance / 2 * ~residuals.spells.ended)[known]
    share = _share if residuals.spells.lower is None else _share_of_intervals
    order = known[np.argsort(nudged, kind="stable")]
    by_group = []
    for grouping in groupings:
        codes = grouping.codes[order]
        if len(grouping.labels) < 2**15:
            codes = codes.astype(np.int16)  # NumPy sorts these by radix, which is faster
        grouped = np.argsort(codes, kind="stable")
        edges = np.searchsorted(codes[grouped], np.arange(len(grouping.labels) + 1))
        for label, (first, end) in zip(grouping.labels, itertools.pairwise(edges), strict=True):
            if end > first:
                rows = order[grouped[first:end]]
                events = int(uncensored[rows].sum())
                by_group.append(Share(label, len(rows), events, *share(residuals, rows, level)))
    return by_group
