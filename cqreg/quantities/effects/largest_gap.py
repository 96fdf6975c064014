"""The test that many differences are all zero, by the largest of them."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from cqreg.inference.draws import deviations, ratio, resampled_pvalue, standard_error
from cqreg.quantities.quantity import Quantity


def largest_gap_test(differences: Sequence[Quantity]) -> tuple[float, float]:
    """The largest normal score among the pointwise tests, and its p-value by the draws.

    Far out, where the draws cannot resolve it, the p-value is Bonferroni's.
    """
    pvalues = np.concatenate([each.pvalues() for each in differences])
    draws = np.hstack([each.draws for each in differences])
    scores = np.abs(ratio(deviations(draws), standard_error(draws)))
    is_tested = ~np.isnan(pvalues) & ~np.isnan(scores).all(axis=0)
    if not is_tested.any():
        return np.nan, np.nan
    least = max(pvalues[is_tested].min(), np.finfo(float).tiny)
    statistic = float(-ndtri(least / 2))
    by_draws = resampled_pvalue(statistic, np.fmax.reduce(scores[:, is_tested], axis=1))
    return statistic, float(np.clip(by_draws, least, least * is_tested.sum()))
