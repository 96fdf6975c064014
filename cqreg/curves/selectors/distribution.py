"""Bandwidths for Beran's estimator and the local linear distribution function."""

import numpy as np

from cqreg.censoring.beran import EXACT_POINTS, covariate_cells
from cqreg.censoring.distribution import LocalDistribution
from cqreg.core.kernels import reference_bandwidth
from cqreg.core.sample import Sample
from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Floats, Numbers
from cqreg.curves.selectors.base import Selection, candidate_grid, deflated, fold_of, subsample

_FOLDS = 10
#: The Brier score is summed over this many times, between these quantiles of the observed ones.
_TIMES = 20
_TIME_LEVELS = (0.05, 0.9)
#: More distinct rows are subsampled, and the bandwidth is rescaled.
_MOST_ROWS = 2000
#: A floor under the chance that a status is known, which bounds the inverse weights.
_LEAST_CHANCE = 0.05


def _survival(table: SurvivalTable, times: Floats) -> Floats:
    """(times, rows)"""
    return np.array([table.at(np.full(len(table.curve), time)) for time in times])


def select_distribution(
    selector: str,
    sample: Sample,
    method: str,
    kernel: str,
    of_events: bool,
    grid: Numbers | None = None,
) -> Selection:
    """Choose a bandwidth by "rule", or by "cv": ten-fold cross-validation of the Brier score.

    The papers' sums need the uncensored times. Here each row whose status at a time is known
    is weighted by the inverse of the chance of that: under Beran's estimator of the other
    kind of time for "beran", and by the Kaplan-Meier jumps for "wls".
    """
    assert sample.covariates is not None
    if selector == "rule":
        return Selection(
            reference_bandwidth(sample.covariates.numeric[:, sample.distinct], kernel), "rule"
        )
    sample, ratio = subsample(sample, _MOST_ROWS)
    assert sample.covariates is not None
    z = sample.response
    weights = sample.weights
    x = sample.covariates.numeric
    strata = sample.covariates.strata
    counted = sample.event == of_events
    distinct = sample.distinct
    candidates = candidate_grid(x[:, distinct], kernel, grid, ratio ** (1 / (4 + len(x))))
    seen = z[distinct][counted[distinct]] if counted.any() else z
    times = np.quantile(seen, np.linspace(*_TIME_LEVELS, _TIMES), method="inverted_cdf")
    model = LocalDistribution(method, z, sample.event, x, strata, kernel, of_events)
    survived = (z > times[:, None]) | ~counted
    if method == "wls":
        known: Floats = model.jumps(weights) * np.ones((_TIMES, 1))
    else:
        other = LocalDistribution(method, z, sample.event, x, strata, kernel, not of_events)
        rule = reference_bandwidth(x[:, distinct], kernel)
        table = other.table(weights, rule, covariate_cells(x, strata, EXACT_POINTS))
        earlier = counted / np.maximum(table.at(z, before=of_events), _LEAST_CHANCE)
        later = 1 / np.maximum(_survival(table, times), _LEAST_CHANCE)
        known = weights * np.where(z > times[:, None], later, earlier)

    fold = fold_of(sample, _FOLDS)
    criterion = np.zeros(len(candidates))
    for held_out in (fold == at for at in np.unique(fold)):
        targets = covariate_cells(x[:, held_out], strata[held_out], EXACT_POINTS)
        for at, width in enumerate(candidates):
            survival = _survival(model.table(weights * ~held_out, width, targets), times)
            criterion[at] += (known[:, held_out] * (survived[:, held_out] - survival) ** 2).sum()
    return deflated(Selection.lowest("cv", candidates, criterion / known.sum()), ratio)
