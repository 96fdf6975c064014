"""From a sample to one level's checked solution, for each family of methods."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from cqreg._parallel import Workers
from cqreg._types import Floats
from cqreg.bandwidth import BlockCrossValidation
from cqreg.bandwidth.base import Selection, Tuning, subsample
from cqreg.bandwidth.distribution import select_distribution
from cqreg.censoring import Beran
from cqreg.censoring.base import CensoringModel, FittedCensoring
from cqreg.censoring.table import SurvivalTable
from cqreg.estimators import identification
from cqreg.estimators.levels import LevelEstimator, LossEstimator, PathEstimator
from cqreg.estimators.losses import METHODS, UNCENSORED, Method
from cqreg.estimators.paths import QuantilePath
from cqreg.estimators.powell import Powell, ThreeStep
from cqreg.estimators.records import NoSolution, Solution
from cqreg.estimators.regression import LinearRegression, SmoothRegression
from cqreg.estimators.smoothed import Horowitz, SmoothedEquations, default_bandwidth
from cqreg.estimators.structure import Structure
from cqreg.formula.parsing import Response
from cqreg.formula.sample import Sample
from cqreg.models.settings import Smoothing

#: Bandwidths are chosen on at most this many distinct rows, and rescaled.
TUNING_ROWS = 5000


@dataclass(frozen=True)
class Solved:
    """Levels and signs are those of the right-censored problem."""

    estimator: LevelEstimator
    solution: Solution
    #: Each row's fit: the mean over a composite's levels, and NaN where a curve has no value.
    fit: Floats
    objective: float
    censoring: FittedCensoring | None = None
    table: SurvivalTable | None = None
    selections: list[Selection] = field(default_factory=list)
    reach: list[Floats] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)


class Undetermined(NoSolution):
    """The fit exists, but the data do not hold it in place in these `directions`."""

    def __init__(self, directions: Floats, fit: Floats) -> None:
        super().__init__("the data do not determine it")
        self.directions, self.fit = directions, fit


class Fitter(ABC):
    structure: Structure

    @abstractmethod
    def solve(self, levels: tuple[float, ...]) -> Solved:
        """Raises `NoSolution` if the levels are not identified."""

    def quick(self) -> "Fitter":
        """A fitter of single levels, for the search for one that is identified."""
        return self

    def check(self, fit: Floats, level: float) -> None:
        directions = identification.undetermined(self.structure, fit, level)
        if directions is not None:
            raise Undetermined(directions, fit)


@dataclass(frozen=True)
class LossFitter(Fitter):
    """The methods that minimise a loss, with or without curves."""

    structure: Structure
    method: Method
    model: CensoringModel | None
    response: Response
    smoothing: Smoothing
    workers: Workers
    debias: bool

    @cached_property
    def _open_beran(self) -> Beran | None:
        """Beran's model, if it still needs a bandwidth."""
        model, covariates = self.model, self.structure.original.covariates
        is_open = isinstance(model, Beran) and isinstance(model.bandwidth, str)
        return model if is_open and covariates and covariates.names else None  # type: ignore[return-value]

    @cached_property
    def _joint(self) -> bool:
        """Whether the curve's selector chooses Beran's bandwidth too."""
        beran = self._open_beran
        blocks = isinstance(self.smoothing.selector, BlockCrossValidation)
        return blocks and beran is not None and beran.bandwidth == "cv"

    @cached_property
    def _settled_model(self) -> CensoringModel | None:
        if (beran := self._open_beran) is None:
            return self.model
        selector, sample = "rule" if self._joint else beran.bandwidth, self.structure.original
        found = select_distribution(selector, sample, "beran", beran.kernel, self.method.of_events)
        return replace(beran, bandwidth=found.value)

    def _fit_censoring(self, sample: Sample, width: Floats | None = None) -> FittedCensoring | None:
        model = self._settled_model
        if width is not None and isinstance(model, Beran):
            model = replace(model, bandwidth=width)
        return model.fit(sample, self.response, self.method.of_events) if model else None

    @cached_property
    def _censoring(self) -> FittedCensoring | None:
        return self._fit_censoring(self.structure.original)

    @cached_property
    def _tuning(self) -> tuple[Structure, float, FittedCensoring | None]:
        full = self.structure
        sample, ratio = subsample(full.original, TUNING_ROWS)
        if ratio == 1:
            return full, ratio, self._censoring
        return (
            Structure(sample, full.solver, full.pilot, full.copies),
            ratio,
            self._fit_censoring(sample),
        )

    def _estimator(
        self, levels: tuple[float, ...], censoring: FittedCensoring | None, regression: Any
    ) -> LossEstimator:
        return LossEstimator(
            regression, self.method, levels, censoring.table if censoring else None
        )

    def _select(self, levels: tuple[float, ...]) -> list[Selection]:
        selector, given = self.smoothing.selector, self.smoothing.given
        if selector is None:
            return [Selection(width) for width in given if width is not None]
        structure, ratio, censoring = self._tuning

        def beran_at(width: Floats) -> Callable[[Floats], SurvivalTable]:
            fitted = self._fit_censoring(structure.original, width)
            assert fitted is not None
            return fitted.table

        beran = (beran_at, self._open_beran.kernel) if self._joint and self._open_beran else None
        estimator = partial(self._estimator, levels, censoring)
        return selector.select(Tuning(structure, estimator, given, ratio, self.workers, beran))

    def solve(self, levels: tuple[float, ...]) -> Solved:
        sample, selections, censoring = (
            self.structure.original,
            self._select(levels),
            self._censoring,
        )
        for width in (s.censoring_value for s in selections if s.censoring_value is not None):
            censoring = self._fit_censoring(sample, width)
        regression: LinearRegression | SmoothRegression = LinearRegression(self.structure)
        if selections:
            regression = SmoothRegression.at(
                self.structure, [s.value for s in selections], self.debias
            )
        estimator = self._estimator(levels, censoring, regression)
        table = censoring.table(sample.weights) if censoring else None
        solution = estimator(sample.weights, table)

        reach, usable = [], np.ones(len(self.structure.sample), bool)
        if isinstance(regression, SmoothRegression):
            reach = identification.local_reach(regression, solution)
            masks = [
                identification.identified_nodes(own, block, max(levels))
                for own, block in zip(reach, solution.estimate.curves, strict=True)
            ]
            if not all(mask.all() for mask in masks):
                regression = regression.restricted(masks)
                usable = np.all([s.usable_rows for s in regression.smoothers], axis=0)
                if not usable.any():
                    raise NoSolution("no stretch of the curve is identified")
                estimator = replace(estimator, regression=regression)
                solution = estimator(sample.weights, table)
        by_level = np.where(usable, solution.fit, np.nan).reshape(len(levels), -1)
        fit = by_level.mean(axis=0)
        self.check(fit, float(np.mean(levels)))
        if self.method.stays_in_follow_up and not selections:
            witness = replace(estimator, method=METHODS["adapted"])(sample.weights, table).fit
            self.check(witness.reshape(len(levels), -1).mean(axis=0), float(np.mean(levels)))
        if len(levels) > 1 and not selections:
            identification.require_events_above(sample, by_level[-1])
        rows = np.flatnonzero(usable)
        losses = estimator.objective(table).loss.values(rows, solution.fit[rows])
        objective = float(self.structure.sample.weights[rows] @ losses)
        followed = None if self.method.of_events else table
        return Solved(estimator, solution, fit, objective, censoring, followed, selections, reach)

    def quick(self) -> "LossFitter":
        full = self.structure
        single = full if full.copies == 1 else Structure(full.original, full.solver, full.pilot)
        return replace(self, structure=single, model=self._settled_model, debias=False)


@dataclass(frozen=True)
class PathFitter(Fitter):
    structure: Structure
    path: QuantilePath
    #: The highest level that replicates must reach.
    until: float

    @cached_property
    def traced(self) -> Floats:
        return self.path.trace(self.structure.sample.weights)

    @cached_property
    def _shared(self) -> Callable[[Floats], Floats]:
        return partial(self.path.trace, until=self.until)

    def solve(self, levels: tuple[float, ...]) -> Solved:
        (level,) = levels
        solution = self.path.at(self.traced, level)
        self.check(solution.fit, level)
        details = {
            "grid": self.path.grid[: len(self.traced)],
            "path": self.traced @ self.structure.to_original.T,
        }
        estimator = PathEstimator(self.path, level, self._shared)
        return Solved(estimator, solution, solution.fit, np.nan, details=details)


@dataclass(frozen=True)
class LimitsFitter(Fitter):
    """Linear formulas under known limits."""

    structure: Structure
    method: str
    search: str
    bandwidth: float | None

    def solve(self, levels: tuple[float, ...]) -> Solved:
        (level,), structure, sample = levels, self.structure, self.structure.sample
        powell = Powell(structure, level, self.search)
        estimator: Any = ThreeStep(structure, level) if self.method == "three-step" else powell
        if sample.event.all() and self.method in ("powell", "three-step"):
            estimator = LossEstimator(LinearRegression(structure), UNCENSORED, levels, None)
        solution = estimator(sample.weights, None)
        self.check(solution.fit, level)
        details = dict(solution.details)
        if self.method in ("smoothed", "sel"):
            width = self.bandwidth or default_bandwidth(self.method, sample, solution.fit)
            kind = Horowitz if self.method == "smoothed" else SmoothedEquations
            estimator, details = kind(structure, level, powell, width), {"smoothing": width}
            solution = estimator.refine(sample.weights, solution.warm)
            self.check(solution.fit, level)
        objective = powell.loss(sample.weights, solution.fit)
        return Solved(estimator, solution, solution.fit, objective, details=details)
