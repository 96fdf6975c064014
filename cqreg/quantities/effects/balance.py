"""How alike some groups are in their covariates, under given weights."""

from collections.abc import Sequence

import numpy as np

from cqreg.core.types import Floats
from cqreg.inference.draws import ratio


def means(features: Floats, groups: Sequence[Floats]) -> Floats:
    """(features, groups). Each group is given by weights over all rows."""
    return np.column_stack([features @ weights / weights.sum() for weights in groups])


def pooled_spreads(features: Floats, groups: Sequence[Floats]) -> Floats:
    """Each feature's standard deviation within the groups, which count equally."""
    centres = means(features, groups)
    variances = [
        (features - centre[:, None]) ** 2 @ weights / weights.sum()
        for centre, weights in zip(centres.T, groups, strict=True)
    ]
    return np.sqrt(np.mean(variances, axis=0))


def standardised_differences(group_means: Floats, spreads: Floats) -> Floats:
    """For each feature, that of the group which lies furthest from the first."""
    gaps = group_means - group_means[:, :1]
    furthest = np.take_along_axis(gaps, np.abs(gaps).argmax(axis=1)[:, None], axis=1)[:, 0]
    return np.where(furthest == 0, 0.0, ratio(furthest, spreads))


def effective_rows(weights: Floats) -> float:
    """Kish's count of equal rows that are worth as much."""
    return float(weights.sum() ** 2 / (weights @ weights))
