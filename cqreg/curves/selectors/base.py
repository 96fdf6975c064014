"""What the selectors share: their task, their candidates and the record of a choice."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from cqreg.core.kernels import EQUIVALENT, KERNELS
from cqreg.core.linalg import spread
from cqreg.core.options import positive
from cqreg.core.rounding import ROUNDING
from cqreg.core.sample import Sample
from cqreg.core.types import Floats, Ints, Numbers
from cqreg.core.workers import Workers
from cqreg.curves.estimator import LossEstimator
from cqreg.curves.regression import Regression
from cqreg.design.structure import Structure
from cqreg.methods.base import FirstStepFitter

CANDIDATES = 10
#: The narrowest candidate is scaled to at most this many spreads, so outliers do not widen it.
_BULK = 3.5
#: A candidate that misses this much more of the rows than the best one is not usable.
_MOST_MISSED = 0.1


@dataclass(frozen=True)
class Selection:
    """A bandwidth, one number per axis, and how it was found."""

    value: Floats
    selector: str = "given"
    #: (candidates, axes), and each one's criterion.
    candidates: Floats = field(default_factory=lambda: np.empty((0, 0)))
    criterion: Floats = field(default_factory=lambda: np.empty(0))
    #: Under a joint search: Beran's candidates, the criterion of each pair, and Beran's choice.
    censoring_candidates: Floats = field(default_factory=lambda: np.empty((0, 0)))
    joint_criterion: Floats = field(default_factory=lambda: np.empty((0, 0)))
    censoring_value: Floats | None = None

    @classmethod
    def lowest(cls, selector: str, candidates: Floats, criterion: Floats) -> "Selection":
        """The candidate with the lowest criterion; of several that tie, the widest."""
        least = criterion.min()
        tolerance = ROUNDING * np.abs(criterion[np.isfinite(criterion)]).max(initial=0)
        return cls(candidates[criterion <= least + tolerance][-1], selector, candidates, criterion)

    @property
    def edge(self) -> str | None:
        """Which end of its grid the choice sits on, if either."""
        if len(self.candidates) < 2 or self.selector == "auto":
            return None
        ends = {"smallest": self.candidates[0], "largest": self.candidates[-1]}
        return next((end for end, at in ends.items() if np.array_equal(at, self.value)), None)


def subsample(sample: Sample, most: int) -> tuple[Sample, float]:
    """About `most` distinct rows, evenly spread, and how many times more the sample holds."""
    count = len(sample.distinct)
    if count <= most:
        return sample, 1.0
    chosen = np.zeros(count, bool)
    chosen[np.linspace(0, count - 1, most).round().astype(int)] = True
    return sample.take(np.flatnonzero(chosen[sample.pattern])), count / most


def fold_of(sample: Sample, folds: int) -> Ints:
    """Folds dealt in turn to the distinct rows, so each has its share of events and of x."""
    return sample.pattern % folds


def check_grid(keyword: str, grid: Numbers | None) -> None:
    if grid is not None:
        if np.ndim(grid) not in (1, 2) or not len(grid):
            raise ValueError(f"{keyword} must be a list of bandwidths, not {grid!r}.")
        for value in np.ravel(grid):
            positive(keyword, value)


def candidate_grid(
    x: Floats,
    kernel: str,
    grid: Numbers | None = None,
    inflation: float = 1.0,
    count: int = CANDIDATES,
) -> Floats:
    """(candidates, axes) for the rows `x`, from a few dozen rows per window up to the range.

    A given grid is meant for the full sample, so it is inflated for a subsample.
    """
    axes, n = x.shape
    if grid is not None:
        given = np.reshape(np.asarray(grid, float), (len(grid), -1))
        if given.shape[1] not in (1, axes):
            raise ValueError(f"Each bandwidth of the grid must be one number, or {axes}.")
        return np.unique(given * np.ones(axes), axis=0) * inflation
    widest = np.ptp(x, axis=1)
    bulk = np.minimum(widest, [_BULK * spread(values) for values in x])
    narrowest = bulk * (0.25 if axes == 1 else 0.4) * n ** (-1 / (4 + axes))
    return np.geomspace(narrowest, widest, count) * EQUIVALENT[KERNELS.index(kernel)]


@dataclass(frozen=True)
class Tuning:
    """The estimator whose bandwidths are wanted, on a subsample if the data are large."""

    structure: Structure
    #: Builds the estimator around a regression.
    estimator: Callable[[Regression], LossEstimator]
    #: Each block's bandwidth where the user gave one.
    given: Sequence[Floats | None]
    #: How many times more rows the full sample has.
    ratio: float
    workers: Workers
    #: If Beran's bandwidth is still open: the first step at each, and Beran's kernel.
    beran: tuple[Callable[[Floats], FirstStepFitter], str] | None = None

    def inflation(self, axes: int) -> float:
        """How much wider a bandwidth should be on the subsample."""
        return float(self.ratio ** (1 / (4 + axes)))

    def candidates(self, block: int, grid: Numbers | None) -> Floats:
        sample = self.structure.original
        smooth = sample.smooths[block]
        x = smooth.x[:, sample.distinct]
        return candidate_grid(x, smooth.kernel, grid, self.inflation(len(x)))


class Selector(ABC):
    """Chooses one block's bandwidth, while the other blocks keep theirs."""

    grid: Numbers | None
    #: Whether it can choose Beran's bandwidth too, which makes Beran's the default model.
    tunes_censoring: ClassVar[bool] = False

    @property
    def needs_censoring_model(self) -> bool:
        """Whether its settings make sense only with a censoring model."""
        return False

    @abstractmethod
    def choose(
        self, tuning: Tuning, block: int, candidates: Floats, current: list[Floats]
    ) -> Selection:
        """Choose the bandwidth of one block of curves.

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

    def select(self, tuning: Tuning) -> list[Selection]:
        """Choose each open bandwidth in turn, in one sweep over the blocks of curves.

        Parameters
        ----------
        tuning : Tuning
            The model whose bandwidths are wanted, with those that the user gave.

        Returns
        -------
        list of Selection
            Each block's bandwidth, rescaled to the full sample if it was chosen on a subsample.
        """
        grids = [tuning.candidates(block, self.grid) for block in range(len(tuning.given))]
        inflations = [tuning.inflation(grid.shape[1]) for grid in grids]
        current = [
            grid[len(grid) // 2] if given is None else given * inflation
            for grid, given, inflation in zip(grids, tuning.given, inflations, strict=True)
        ]
        selections = []
        for block, given in enumerate(tuning.given):
            if given is not None:
                selections.append(Selection(given))
                continue
            selection = self.choose(tuning, block, grids[block], current)
            current[block] = selection.value
            selections.append(deflated(selection, tuning.ratio))
        return selections


def deflated(selection: Selection, ratio: float) -> Selection:
    """A subsample's selection, shrunk at the optimal rate for `ratio` times more rows."""

    def shrunk(widths: Floats) -> Floats:
        return widths / ratio ** (1 / (4 + widths.shape[-1]))

    return Selection(
        shrunk(selection.value),
        selection.selector,
        shrunk(selection.candidates),
        selection.criterion,
        shrunk(selection.censoring_candidates),
        selection.joint_criterion,
        None if selection.censoring_value is None else shrunk(selection.censoring_value),
    )


def regressions(
    tuning: Tuning, block: int, candidates: Floats, current: list[Floats]
) -> list[Regression]:
    """The model at each candidate for one block."""
    return [
        Regression.at(tuning.structure, [*current[:block], width, *current[block + 1 :]])
        for width in candidates
    ]


def mean_loss(losses: Floats, weights: Floats) -> Floats:
    """Each candidate's mean over the rows that all usable candidates could predict.

    A candidate that misses over a tenth more of the rows than the best one is not usable.
    """
    missed = np.isnan(losses) @ weights / weights.sum()
    usable = (missed <= missed.min() + _MOST_MISSED) & (missed < 1 - ROUNDING)
    rows = ~np.isnan(losses[usable]).any(axis=0)
    criterion = np.full(len(losses), np.inf)
    if rows.any():
        criterion[usable] = losses[usable][:, rows] @ weights[rows] / weights[rows].sum()
    return criterion
