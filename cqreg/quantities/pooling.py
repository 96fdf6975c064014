"""Rubin's (1987) rules, for any quantity that was estimated in several imputations."""

from collections.abc import Sequence

import numpy as np

from cqreg.core.types import Floats
from cqreg.inference.draws import ratio, standard_error, winsorised
from cqreg.quantities.links import IDENTITY, LOG, Link
from cqreg.quantities.quantity import Quantity

#: Keeps the degrees of freedom of a pooled value finite where imputations agree.
_LEAST_MISSING_INFORMATION = 1e-6


def _link(imputations: Sequence[Quantity]) -> Link:
    """Ratios are pooled as logarithms."""
    return LOG if imputations[0].link is LOG else IDENTITY


def _variances(imputations: Sequence[Quantity]) -> tuple[Floats, Floats]:
    """The two parts of each value's variance: within the imputations, and between them."""
    link = _link(imputations)
    within = np.mean([each.errors_on(link) ** 2 for each in imputations], axis=0)
    between = np.var([link.forward(each.values) for each in imputations], axis=0, ddof=1)
    return within, (1 + 1 / len(imputations)) * between


def missing_information(imputations: Sequence[Quantity]) -> Floats:
    """The share of each variance that is due to the missing values."""
    within, between = _variances(imputations)
    return ratio(between, within + between)


def total_covariance(estimates: Floats, within: Floats) -> Floats:
    """From the estimates (imputations, values) and the mean of their covariances."""
    return within + (1 + 1 / len(estimates)) * np.atleast_2d(np.cov(estimates.T))


def pooled(imputations: Sequence[Quantity], complete_df: float) -> Quantity:
    """With Barnard and Rubin's (1999) degrees of freedom.

    The draws get the pooled covariance, so bands follow too.
    """
    first = imputations[0]
    count = len(imputations)
    link = _link(imputations)
    estimates = np.array([link.forward(each.values) for each in imputations])
    mean = estimates.mean(axis=0)
    within, between = _variances(imputations)

    moves: list[Floats] = [np.empty((0, len(mean)))]
    for each, estimate in zip(imputations, estimates, strict=True):
        if not len(each.draws):
            continue
        signs = (-1.0) ** np.arange(len(each.draws))
        apart = np.sqrt((count + 1) / (count - 1)) * np.outer(signs, estimate - mean)
        moves.append(winsorised(link.forward(each.draws)) - estimate + apart)
    stacked = np.concatenate(moves)
    stacked *= np.nan_to_num(ratio(np.sqrt(within + between), standard_error(stacked)))

    missing = np.nan_to_num(ratio(between, within + between))
    many_rows = (count - 1) / np.maximum(missing, _LEAST_MISSING_INFORMATION) ** 2
    observed = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - missing)

    def averaged(name: str) -> Floats:
        return np.mean([getattr(each, name) + 0 * mean for each in imputations], axis=0)

    return Quantity(
        link.inverse(mean),
        link.inverse(mean + stacked),
        1 / (1 / many_rows + 1 / np.maximum(observed, 1.0)),
        first.link,
        averaged("lowest"),
        averaged("highest"),
        averaged("half_bound"),
        averaged("one_row_down"),
        averaged("one_row_up"),
        may_follow_draws=False,
    )
