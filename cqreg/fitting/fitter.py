"""From a sample to one level's checked solution."""

from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial

import numpy as np

from cqreg.core.estimates import NoSolution, SearchFailed, Solution
from cqreg.core.sample import frequencies
from cqreg.core.types import Bools, Floats, Ints
from cqreg.curves.estimator import LossEstimator
from cqreg.curves.identification import local_reach
from cqreg.curves.local import LocalProblem
from cqreg.curves.regression import CurveSolution, Regression
from cqreg.curves.selectors.base import Selection, Tuning, subsample
from cqreg.curves.smoother import Smoother
from cqreg.curves.stretches import in_stretches, neighbourhood_reach, within_follow_up
from cqreg.curves.structure import Structure
from cqreg.fitting import identification
from cqreg.fitting.first_steps import Stage, beran_without_bandwidth, is_tuned_with_curves
from cqreg.fitting.settings import Covariance, Levels
from cqreg.methods.base import FirstStep, LevelEstimator, Method, Rule
from cqreg.solver.losses import Objective

#: Bandwidths are chosen on at most this many distinct rows, and rescaled.
TUNING_ROWS = 5000


@dataclass(frozen=True)
class SolvedBlock:
    smoother: Smoother
    selection: Selection
    problem: LocalProblem
    #: (nodes, curves): the curves before they were centred, and the level that each node supports.
    uncentred: Floats
    reach: Floats


@dataclass(frozen=True)
class Solved:
    """Levels and signs are those of the right-censored problem."""

    stage: Stage
    levels: Levels
    estimator: LevelEstimator
    solution: Solution
    #: (levels, rows): each row's fit, and NaN where a curve has no value.
    fits: Floats
    objective: float
    blocks: list[SolvedBlock] = field(default_factory=list)
    #: The rows of the whole sample that it rests on, if some were set aside.
    rows: Ints | None = None

    @property
    def structure(self) -> Structure:
        return self.stage.structure

    @property
    def clusters(self) -> Ints | None:
        clusters = self.stage.settings.covariance.clusters
        return clusters if clusters is None or self.rows is None else clusters[self.rows]

    @cached_property
    def fit(self) -> Floats:
        return self.fits.mean(axis=0)

    @cached_property
    def usable(self) -> Bools:
        return ~np.isnan(self.fit)


@dataclass(frozen=True)
class Fitter:
    stage: Stage
    #: The bandwidths that all levels share, if "auto" chose any.
    chosen: list[Selection] | None = None

    @cached_property
    def _tuning_stage(self) -> tuple[Stage, float]:
        """The stage on which bandwidths are chosen, and how many times more rows there are."""
        full = self.stage.structure
        sample, ratio = subsample(full.original, TUNING_ROWS)
        if ratio == 1:
            return self.stage, ratio
        return replace(self.stage, structure=Structure(sample, full.layout)), ratio

    def _select(self, levels: Levels) -> list[Selection]:
        settings = self.stage.settings
        selector = settings.smoothing.selector
        given = settings.smoothing.by_level.get(levels, settings.smoothing.given)
        if self.chosen is not None:
            return self.chosen
        if selector is None:
            return [Selection(width) for width in given if width is not None]
        stage, ratio = self._tuning_stage
        beran, joint = beran_without_bandwidth(stage.structure, settings), None
        if beran and is_tuned_with_curves(beran, settings):
            joint = (lambda width: stage.with_beran_at(width).rule), beran.kernel
        estimator = partial(LossEstimator, levels=levels, rule=stage.rule)
        return selector.select(
            Tuning(stage.structure, estimator, given, ratio, settings.workers, joint)
        )

    def solve(self, levels: Levels) -> Solved:
        """Raises `NoSolution` unless the whole fit is identified, but for stretches of curves."""
        stage = self.stage
        if stage.structure.sample.smooths:
            return self._with_curves(levels)
        if stage.method.witness is not None:
            self._linear(stage.method.witness, levels)
        try:
            return self._linear(stage.method, levels)
        except identification.Undetermined as failure:
            if (
                stage.method.witness
                and stage.structure.sample.limits is not None
                and failure.rows.all()
            ):
                raise SearchFailed("it ended no better than a fit at the limit") from failure
            raise

    def _linear(self, method: Method, levels: Levels) -> Solved:
        stage, rule = self.stage, Rule(method, self.stage.rule.task)
        is_own, weights = method is stage.settings.method, rule.task.sample.weights
        first_step = stage.whole if is_own else rule(weights)
        by_loss = LossEstimator(Regression(stage.structure), levels, stage.rule if is_own else rule)
        estimator = method.own_estimator(rule.task, levels[0]) or by_loss
        first_step = _Remembered(first_step)
        solution = estimator(weights, first_step)
        fits = solution.fit.reshape(len(levels), -1)
        solved = Solved(
            stage, levels, estimator, solution, fits, _objective(by_loss, first_step, fits)
        )
        _check(solved)
        if (
            len(levels) > 1
            and not identification.events_at_or_above(rule.task.sample, fits[-1]).any()
        ):
            raise NoSolution("no event lies beyond the fitted quantile")
        return solved

    def _with_curves(self, levels: Levels) -> Solved:
        stage, selections = self.stage, self._select(levels)
        for width in (s.censoring_value for s in selections if s.censoring_value is not None):
            stage = stage.with_beran_at(width)
        structure, debias = stage.structure, stage.settings.covariance.cov_type != "none"
        regression = Regression.at(structure, [s.value for s in selections], debias)
        estimator, first_step = (
            LossEstimator(regression, levels, stage.rule),
            _Remembered(stage.whole),
        )
        solution = estimator(structure.original.weights, first_step)

        level, blocks = max(levels), list(zip(regression.smoothers, solution.local, strict=True))
        reaches = [
            neighbourhood_reach(smoother, problem, level)
            if smoother.judged_by_neighbours
            else local_reach(smoother, problem, curves.value)
            for (smoother, problem), curves in zip(blocks, solution.uncentred.curves, strict=True)
        ]
        # First what the data reach; then, once the curves rest on that, where they stay within it.
        for first in (True, False):
            passed = (
                [r >= level - 1e-9 for r in reaches] if first else _followed(estimator, solution)
            )
            masks = _in_stretches(estimator.regression, solution, passed)
            if all(
                map(np.array_equal, masks, (s.identified for s in estimator.regression.smoothers))
            ):
                continue
            estimator = replace(estimator, regression=regression.restricted(masks))
            if not estimator.regression.usable_rows.any():
                # A group without events may be what holds the windows back.
                fit = solution.fit.reshape(len(levels), -1).mean(axis=0)
                identification.check(structure, fit, float(np.mean(levels)))
                raise NoSolution("no stretch of the curve is identified")
            solution = estimator(structure.original.weights, first_step)
        regression = estimator.regression
        fits = np.where(regression.usable_rows, solution.fit, np.nan).reshape(len(levels), -1)
        values = [block.value for block in solution.uncentred.curves]
        parts = zip(regression.smoothers, selections, solution.local, values, reaches, strict=True)
        objective = _objective(estimator, first_step, fits)
        solved = Solved(
            stage, levels, estimator, solution, fits, objective, [SolvedBlock(*p) for p in parts]
        )
        _check(solved)
        return solved

    def with_method(self, method: Method, search: str | None) -> "Fitter":
        settings = self.stage.settings
        settings = replace(
            settings, method=method, options=replace(settings.options, search=search)
        )
        return replace(self, stage=replace(self.stage, settings=settings))

    def quick(self) -> "Fitter":
        """A fitter of single levels without inference, to search for one that is identified."""
        stage = self.stage
        settings = replace(stage.settings, covariance=Covariance())
        if stage.structure.sample.limits is not None and not stage.structure.sample.smooths:
            return self.with_method(
                stage.method.arbiter or stage.method.witness or stage.method, "quick"
            )
        if stage.structure.copies == 1 and not stage.structure.sample.smooths:
            return self
        return replace(
            self, stage=replace(stage, structure=stage.structure.single, settings=settings)
        )


class _Remembered(FirstStep):
    """Each level's objective is found once, however often it is asked for."""

    def __init__(self, first_step: FirstStep) -> None:
        self._objective = cache(first_step.objective)

    def objective(self, level: float) -> Objective:
        return self._objective(level)


def _followed(estimator: LossEstimator, solution: CurveSolution) -> list[Bools]:
    fit, level = (
        solution.fit.reshape(len(estimator.levels), -1).mean(axis=0),
        float(np.mean(estimator.levels)),
    )
    return [
        within_follow_up(smoother, problem, curves.value, fit, level)
        if smoother.judged_by_neighbours
        else smoother.identified
        for smoother, problem, curves in zip(
            estimator.regression.smoothers, solution.local, solution.uncentred.curves, strict=True
        )
    ]


def _in_stretches(
    regression: Regression, solution: CurveSolution, passed: list[Bools]
) -> list[Bools]:
    """For each block, the nodes that have a solution and passed a check, tidied into stretches."""
    masks = []
    for smoother, curves, own in zip(
        regression.smoothers, solution.uncentred.curves, passed, strict=True
    ):
        possible = np.isfinite(curves.value)
        sample = smoother.structure.original
        counts = (sample.smooths[smoother.block].columns != 0) @ frequencies(sample.weights)
        each = zip((own & possible).T, possible.T, smoother.density.T, counts, strict=True)
        masks.append(
            np.column_stack(
                [in_stretches(good, can, smoother.lattice, *rows) for good, can, *rows in each]
            )
        )
    return masks


def _objective(estimator: LossEstimator, first_step: FirstStep, fits: Floats) -> float:
    rows = np.flatnonzero(~np.isnan(fits))
    losses = estimator.objective(first_step).loss.values(rows, fits.ravel()[rows])
    return float(estimator.regression.structure.sample.weights[rows] @ losses)


def _check(solved: Solved) -> None:
    identification.check(solved.structure, solved.fit, float(np.mean(solved.levels)))
    if not solved.solution.unique:
        raise NoSolution("the loss has no unique minimum")
