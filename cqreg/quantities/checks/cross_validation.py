"""The lasso's prediction loss on held-out folds, along a grid of penalties."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from cqreg.core.estimates import NoSolution
from cqreg.core.sample import Sample
from cqreg.core.types import Bools, Floats, Ints
from cqreg.core.workers import Workers
from cqreg.fitting.penalties import PenalisedLevel
from cqreg.quantities.checks.loss import ScoredRows

FOLDS = 5


def folds_of(sample: Sample, clusters: Ints | None, seed: int) -> Ints:
    """Whole clusters at random; or rows in turn, so that each fold has its share of the events."""
    if clusters is None:
        return sample.pattern % FOLDS
    return np.random.default_rng(seed).permutation(clusters.max() + 1)[clusters] % FOLDS


@dataclass(frozen=True)
class CrossValidation:
    whole: PenalisedLevel
    folds: Ints
    is_adaptive: bool
    seed: int

    def _held_out_fits(self, alphas: Floats, is_held_out: Bools) -> Floats:
        """(alphas, held-out rows). The adaptive weights are found anew, or they would leak."""
        sample = self.whole.lasso.sample
        training = sample.take(np.flatnonzero(~is_held_out))
        settings = self.whole.lasso.is_free, self.whole.level, self.is_adaptive, self.seed
        try:
            path = PenalisedLevel.of(training, *settings).along(alphas)
        except NoSolution:
            path = np.full((len(alphas), len(sample.linear)), np.nan)
        return path @ sample.linear[:, is_held_out]

    def losses(self, alphas: Floats, workers: Workers) -> Floats:
        """(2, alphas): the mean loss and its standard error; NaN where a fold has no fit."""
        held_out = [self.folds == fold for fold in np.unique(self.folds)]
        sample = self.whole.lasso.sample
        # One set of censoring weights serves all folds, so that their losses add up.
        scored = ScoredRows.of(sample).weighted_loss
        fits = np.empty((len(alphas), len(sample)))
        found = workers.map(partial(self._held_out_fits, alphas), held_out, "cross-validation")
        for rows, fold_fits in zip(held_out, found, strict=True):
            fits[:, rows] = fold_fits
        level = self.whole.level
        by_fold = [
            [scored.loss(np.where(rows, fit, np.nan), level) for rows in held_out] for fit in fits
        ]
        means = np.average(by_fold, axis=1, weights=[sample.weights @ rows for rows in held_out])
        return np.array([means, np.std(by_fold, axis=1, ddof=1) / np.sqrt(len(held_out))])
