"""Cross-validation of the method's own loss."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from cqreg.core.estimates import NoSolution
from cqreg.core.options import whole
from cqreg.core.types import Bools, Floats, Numbers
from cqreg.curves.estimator import LossEstimator
from cqreg.curves.regression import Regression
from cqreg.curves.selectors.base import (
    Selection,
    Selector,
    Tuning,
    check_grid,
    fold_of,
    mean_loss,
    regressions,
)
from cqreg.solver.losses import Loss


@dataclass(frozen=True, eq=False)
class CrossValidation(Selector):
    """K-fold cross-validation, scored by the method's own loss (Bravo 2018, section 5).

    Folds are stratified by censoring and by the covariate, and involve no random numbers.
    Each refits the path or the censoring model.

    Parameters
    ----------
    folds : int
        The number of folds, at least 2.
    grid : list of float, optional
        The bandwidths to try. By default ten, from narrow up to the covariate's range.

    Examples
    --------
    >>> import cqreg
    >>> model = cqreg.crq("Surv(np.log(time), event) ~ s(age)", cqreg.datasets.load("lung"))
    >>> selector = cqreg.bandwidth.CrossValidation(folds=10, grid=[5, 10, 20])
    >>> res = model.fit(bandwidth=selector, cov_type="none")
    >>> res.bandwidth_criterion("s(age)").index.tolist()
    [5.0, 10.0, 20.0]
    """

    folds: int = 5
    grid: Numbers | None = None

    def __post_init__(self) -> None:
        whole("folds", self.folds, 2)
        check_grid("grid", self.grid)

    def choose(
        self, tuning: Tuning, block: int, candidates: Floats, current: list[Floats]
    ) -> Selection:
        """Choose the bandwidth of one block of curves by its loss on held-out folds.

        Parameters
        ----------
        tuning : Tuning
            The model whose bandwidths are wanted, with its estimator.
        block : int
            The position of the block among the model's smooth terms.
        candidates : ndarray of shape (candidates, axes)
            The bandwidths to try.
        current : list of ndarray
            Every block's bandwidth so far. The other blocks are held at theirs.

        Returns
        -------
        Selection
            The chosen bandwidth, with the candidates and the criterion of each.
        """
        models = regressions(tuning, block, candidates, current)
        estimator = tuning.estimator(models[0])
        sample = tuning.structure.original
        loss = estimator.objective(estimator.fit_first_step(sample.weights)).loss
        fold = fold_of(sample, self.folds)
        held_out = [fold == at for at in np.unique(fold)]
        score = partial(_held_out_losses, estimator, models, loss)
        losses = np.empty((len(models), len(tuning.structure.sample)))
        by_fold = tuning.workers.map(score, held_out, "cross-validation")
        for rows, part in zip(held_out, by_fold, strict=True):
            losses[:, estimator.tile(rows)] = part
        criterion = mean_loss(losses, tuning.structure.sample.weights)
        return Selection.lowest("cv", candidates, criterion)


def _held_out_losses(
    estimator: LossEstimator, models: list[Regression], loss: Loss, held_out: Bools
) -> Floats:
    """(candidates, held-out rows), NaN where the other rows give no fit."""
    weights = models[0].structure.original.weights * ~held_out
    objective = estimator.objective(estimator.fit_first_step(weights))
    weights = estimator.tile(weights)
    rows = np.flatnonzero(estimator.tile(held_out))
    losses = np.full((len(models), len(rows)), np.nan)
    try:
        spline = models[0].spline_fit(weights, objective, None)
    except NoSolution:
        return losses
    for out, model in zip(losses, models, strict=True):
        try:
            fit = model.finish(weights, objective.loss, spline).fit[rows]
        except NoSolution:
            continue
        known = ~np.isnan(fit)
        out[known] = loss.values(rows[known], fit[known], loss.costs.response[rows[known]])
    return losses
