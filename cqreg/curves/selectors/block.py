"""Leave-block-out cross-validation for dependent data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from cqreg.core.estimates import NoSolution
from cqreg.core.options import choice, is_number, whole
from cqreg.core.types import Floats, Ints, Numbers
from cqreg.curves.estimator import LossEstimator
from cqreg.curves.local import LocalProblem
from cqreg.curves.regression import Regression
from cqreg.curves.selectors.base import (
    Selection,
    Selector,
    Tuning,
    candidate_grid,
    check_grid,
)
from cqreg.curves.windows import Spans, Windows
from cqreg.methods.base import FirstStepFitter

#: Each validation row costs a refit of the first step, so there are at most this many.
_MOST_POINTS = 100
#: The share of the rows that are validated on near a point, unless another is given.
_DEFAULT_SHARE = 0.25
#: Of nine bandwidths up to the range, the six narrowest. Wider ones swamp Method II's spread.
_CENSORING_STEPS = 9
_CENSORING_CANDIDATES = 6


@dataclass(frozen=True, eq=False)
class BlockCrossValidation(Selector):
    """El Ghouch and Van Keilegom's (2009, section 6) censored cross-validation.

    Each validation row is predicted without the rows next to it in the data's order. If the
    censoring model is Beran's and has no bandwidth yet, both bandwidths are chosen together.
    As in the paper, predictions are compared with the observed times, censored or not.

    Parameters
    ----------
    method : {"II", "I"}
        Method "I" takes the best pair. Method "II" takes the curve bandwidth with the lowest mean
        plus `penalty` standard deviations over Beran's bandwidths, then the best of those.
    loss : {"L2", "L1"}
        The squared or the plain check loss of the prediction errors.
    gap : int
        How many rows on each side are left out (the paper's r).
    near : float, optional
        Validate near this value of the covariate. By default over its whole range.
    share : float
        With `near`, the share of the rows to validate on (the paper's k). At most 100 rows,
        evenly spread, are used.
    penalty : float
        The weight of the standard deviation under method "II" (the paper's lambda).
    grid : list of float, optional
        The bandwidths to try for the curve.
    censoring_grid : list of float, optional
        The bandwidths to try for Beran's estimator.

    Examples
    --------
    >>> import cqreg
    >>> model = cqreg.crq("Surv(np.log(time), event) ~ s(age)", cqreg.datasets.load("lung"))
    >>> selector = cqreg.bandwidth.BlockCrossValidation(grid=[8, 16], censoring_grid=[5, 20])
    >>> res = model.fit(q=0.25, bandwidth=selector, cov_type="none")
    >>> res.bandwidth_criterion("s(age)").columns.tolist()
    ['criterion', 'Beran h = 5', 'Beran h = 20']
    """

    method: Literal["II", "I"] = "II"
    loss: Literal["L2", "L1"] = "L2"
    gap: int = 3
    near: float | Numbers | None = None
    share: float = _DEFAULT_SHARE
    penalty: float = 3.5
    grid: Numbers | None = None
    censoring_grid: Numbers | None = None

    tunes_censoring = True

    @property
    def needs_censoring_model(self) -> bool:
        """Whether a `censoring_grid` was given, which makes sense only with a censoring model."""
        return self.censoring_grid is not None

    def __post_init__(self) -> None:
        choice("method", self.method, ("II", "I"))
        choice("loss", self.loss, ("L2", "L1"))
        whole("gap", self.gap, 0)
        check_grid("grid", self.grid)
        check_grid("censoring_grid", self.censoring_grid)
        if not (is_number(self.share) and 0 < self.share <= 1):
            raise ValueError(f"share must lie above 0 and at most at 1, not {self.share!r}.")
        if not (is_number(self.penalty) and 0 <= self.penalty < np.inf):
            raise ValueError(f"penalty must be a number of at least 0, not {self.penalty!r}.")
        if self.near is None and self.share != _DEFAULT_SHARE:
            raise ValueError("share counts the rows nearest to a point. Give that point as near=.")

    def _validation_rows(self, x: Floats) -> Ints:
        rows = np.argsort(x[0], kind="stable")
        if self.near is not None:
            near = np.reshape(self.near, (-1, 1))
            if len(near) != len(x) or ((x.min(axis=1) > near.T) | (x.max(axis=1) < near.T)).any():
                raise ValueError(f"near={self.near!r} is not a point within the curve's range.")
            distance = (((x - near) / x.std(axis=1, keepdims=True)) ** 2).sum(axis=0)
            rows = np.argsort(distance, kind="stable")[: max(1, int(self.share * len(distance)))]
        return rows[np.unique(np.linspace(0, len(rows) - 1, _MOST_POINTS).round().astype(int))]

    def choose(
        self, tuning: Tuning, block: int, candidates: Floats, current: list[Floats]
    ) -> Selection:
        """Choose the bandwidth of one block of curves by leave-block-out prediction.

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
        sample = tuning.structure.original
        estimator = tuning.estimator(Regression.at(tuning.structure, current))
        first_step_fitters = [estimator.fit_first_step]
        widths: Floats = np.empty((0, 0))
        first_open = block == [given is None for given in tuning.given].index(True)
        if tuning.beran is not None and first_open:
            assert sample.covariates is not None
            model_at, kernel = tuning.beran
            x = sample.covariates.numeric
            inflation = tuning.inflation(len(x))
            widths = candidate_grid(x, kernel, self.censoring_grid, inflation, _CENSORING_STEPS)
            if self.censoring_grid is None:
                widths = widths[:_CENSORING_CANDIDATES]
            first_step_fitters = [model_at(width) for width in widths]
        elif self.censoring_grid is not None and first_open:
            raise ValueError('censoring_grid needs censoring="beran", without a bandwidth.')
        try:
            problem = estimator(sample.weights, None).local[block]
        except NoSolution:
            return Selection.lowest("block-cv", candidates, np.full(len(candidates), np.inf))

        x = sample.smooths[block].x
        rows = self._validation_rows(x)
        around = [problem.block.windows(x[:, rows], width) for width in candidates]
        windows = [_side_by_side(same) for same in zip(*around, strict=True)]
        predict = partial(
            _predictions, estimator, first_step_fitters, problem, windows, block, self.gap
        )
        fits = np.array(
            list(tuning.workers.map(predict, list(enumerate(rows)), "cross-validation"))
        )
        # A window without a minimum has a fit that runs off upwards.
        fits = np.where(np.isfinite(fits), fits, sample.response.max())
        errors = sample.response[rows, None, None] - fits
        losses = 2 * errors * (np.mean(estimator.levels) - (errors < 0))
        if self.loss == "L2":
            losses = losses**2
        joint = np.average(losses, 0, sample.weights[rows])

        criterion = joint.min(axis=0)
        if self.method == "II" and len(joint) > 1:
            criterion = joint.mean(axis=0) + self.penalty * joint.std(axis=0, ddof=1)
        selection = Selection.lowest("block-cv", candidates, criterion)
        if not len(widths):
            return selection
        column = joint[:, (candidates == selection.value).all(axis=1)][:, 0]
        chosen = Selection.lowest("block-cv", widths, column).value
        return replace(
            selection, censoring_candidates=widths, joint_criterion=joint, censoring_value=chosen
        )


def _side_by_side(same: Sequence[Windows]) -> Windows:
    """One part's windows, with the candidates on a last axis."""
    arrays = zip(*(windows.spans for windows in same), strict=True)
    return same[0]._replace(spans=Spans._make(np.stack(array, axis=-1) for array in arrays))


def _predictions(
    estimator: LossEstimator,
    first_step_fitters: list[FirstStepFitter],
    problem: LocalProblem,
    windows: list[Windows],
    block: int,
    gap: int,
    item: tuple[int, int],
) -> Floats:
    """(censoring models, candidates): a row's fit from the rows outside its block."""
    place, row = item
    sample = estimator.regression.structure.original
    weights = sample.weights.copy()
    weights[max(row - gap, 0) : row + gap + 1] = 0.0
    at_row = [
        part._replace(spans=Spans._make(np.ascontiguousarray(a[:, place]) for a in part.spans))
        for part in windows
    ]
    by = sample.smooths[block].columns[:, row]
    fits = []
    for fit_first_step in first_step_fitters:
        loss = estimator.objective(fit_first_step(weights)).loss
        values = replace(problem, loss=loss, weights=estimator.tile(weights)).fit(at_row, 1)[0]
        fits.append(values[:, by != 0] @ by[by != 0])
    return np.array(fits) + problem.offset[row :: len(sample)].mean()
