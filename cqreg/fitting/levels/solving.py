"""From a sample to one level's checked solution."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial

import numpy as np

from cqreg.core.estimates import Estimate, NoSolution, SearchFailed, Solution
from cqreg.core.types import Bools, Floats, Ints
from cqreg.curves.estimator import LossEstimator
from cqreg.curves.local import LocalProblem
from cqreg.curves.regression import CurveSolution, Regression
from cqreg.curves.selectors.base import Selection, Tuning, subsample
from cqreg.curves.smoother import Smoother
from cqreg.design.structure import Structure
from cqreg.fitting.levels.first_steps import (
    FirstStepSetup,
    beran_without_bandwidth,
    is_tuned_with_curves,
)
from cqreg.fitting.levels.pilots import Pilots
from cqreg.fitting.settings import Covariance, Levels
from cqreg.identification.check import Check
from cqreg.identification.coefficients import Undetermined, require_determined
from cqreg.identification.rank import events_at_or_above
from cqreg.identification.windows import Verdicts, verdicts
from cqreg.methods.base import FirstStep, FirstStepFitter, LevelEstimator, Method
from cqreg.outcomes.base import Gap
from cqreg.solver.losses import Loss, Objective

#: Bandwidths are chosen on at most this many distinct rows, and rescaled.
TUNING_ROWS = 5000


@dataclass(frozen=True)
class SolvedBlock:
    smoother: Smoother
    selection: Selection
    problem: LocalProblem
    #: (nodes, curves): the curves before they were centred.
    uncentred: Floats
    #: For each curve, the largest unobserved stretch that leaves a grid point unidentified.
    gaps: tuple[Gap | None, ...]

    @property
    def is_oversmoothed(self) -> bool:
        """Whether a default surface has more detail than even the narrowest candidate follows.

        That candidate then gains more on the next than the surface has degrees of freedom, and
        the bias that it leaves is larger than the error. A curve's candidates go much further.
        """
        selection = self.selection
        if selection.selector != "auto" or len(selection.value) == 1:
            return False
        return bool(selection.criterion[1] - selection.criterion[0] > self.smoother.detail)


@dataclass(frozen=True)
class Solved:
    """One level's solution, with the levels and signs of the right-censored problem."""

    setup: FirstStepSetup
    levels: Levels
    estimator: LevelEstimator
    solution: Solution
    #: (levels, rows): each row's fit, and NaN where a curve has no value.
    fits: Floats
    loss: Loss
    objective: float
    blocks: list[SolvedBlock] = field(default_factory=list)
    #: The rows of the whole sample that it rests on, if some were set aside.
    rows: Ints | None = None
    #: The estimate before any rows were set aside or any stretch was left blank, if some were.
    unrestricted: Estimate | None = None

    @property
    def structure(self) -> Structure:
        return self.setup.structure

    @property
    def clusters(self) -> Ints | None:
        clusters = self.setup.settings.covariance.clusters
        if clusters is None or self.rows is None:
            return clusters
        return clusters[self.rows]

    @cached_property
    def fit(self) -> Floats:
        return self.fits.mean(axis=0)

    @cached_property
    def check(self) -> Check:
        return Check(self.structure.outcome, self.fit, float(np.mean(self.levels)))

    @property
    def rests_on_responses(self) -> bool:
        """Whether the fit passes through any exactly observed response."""
        outcome = self.structure.outcome
        return bool(outcome.at_fit(self.fit, outcome.tie).any())

    @cached_property
    def usable(self) -> Bools:
        return ~np.isnan(self.fit)


@dataclass(frozen=True)
class Fitter:
    setup: FirstStepSetup
    #: Each level's bandwidths, if "auto" is to choose any.
    automatic: Callable[[Levels], list[Selection]] | None = None
    pilots: Pilots = field(default_factory=Pilots)

    @cached_property
    def _tuning_setup(self) -> tuple[FirstStepSetup, float]:
        """The setup on which bandwidths are chosen, and how many times more rows there are."""
        full = self.setup.structure
        sample, ratio = subsample(full.original, TUNING_ROWS)
        if ratio == 1:
            return self.setup, ratio
        return replace(self.setup, structure=Structure(sample, full.layout)), ratio

    def _select(self, levels: Levels) -> list[Selection]:
        settings = self.setup.settings
        selector = settings.smoothing.selector
        given = settings.smoothing.by_level.get(levels, settings.smoothing.given)
        if self.automatic is not None:
            return self.automatic(levels)
        if selector is None:
            return [Selection(width) for width in given if width is not None]
        setup, ratio = self._tuning_setup
        beran = beran_without_bandwidth(setup.structure, settings)
        joint = None
        if beran and is_tuned_with_curves(beran, settings):
            joint = (lambda width: setup.with_beran_at(width).fit_first_step), beran.kernel
        estimator = partial(LossEstimator, levels=levels, fit_first_step=setup.fit_first_step)
        return selector.select(
            Tuning(setup.structure, estimator, given, ratio, settings.workers, joint)
        )

    def solve(self, levels: Levels) -> Solved:
        """Fit one level, or one composite.

        Raises `NoSolution` unless the whole fit is identified, but for stretches of curves.
        """
        setup = self.setup
        if setup.structure.sample.smooths:
            return self._with_curves(levels)
        method = setup.method
        if method.needs_reference:
            assert method.reference is not None
            self._linear(method.reference, levels)
        try:
            return self._linear(method, levels)
        except Undetermined as failure:
            if method.searches and method.needs_reference and failure.rows.all():
                raise SearchFailed("it ended no better than a fit at the limit") from failure
            raise

    def _linear(self, method: Method, levels: Levels) -> Solved:
        setup = self.setup
        fit_first_step = FirstStepFitter(method, self.setup.fit_first_step.task)
        is_requested = method is setup.settings.method
        weights = fit_first_step.task.sample.weights
        first_step = setup.whole if is_requested else fit_first_step(weights)
        by_loss = LossEstimator(
            Regression(setup.structure),
            levels,
            setup.fit_first_step if is_requested else fit_first_step,
        )
        estimator = method.own_estimator(fit_first_step.task, levels[0]) or by_loss
        first_step = _Remembered(first_step)
        solution = estimator(weights, first_step)
        fits = solution.fit.reshape(len(levels), -1)
        loss = by_loss.objective(first_step).loss
        objective = _objective(loss, setup.structure, fits)
        solved = Solved(setup, levels, estimator, solution, fits, loss, objective)
        _check(solved)
        if len(levels) > 1 and not events_at_or_above(fit_first_step.task.sample, fits[-1]).any():
            raise NoSolution("no event lies beyond the fitted quantile")
        return solved

    def _with_curves(self, levels: Levels) -> Solved:
        selections = self._select(levels)
        widths = [selection.value for selection in selections]
        setup = self.pilots.fine_enough(self.setup, widths)
        for selection in selections:
            if selection.censoring_value is not None:
                setup = setup.with_beran_at(selection.censoring_value)
        structure = setup.structure
        debias = setup.settings.covariance.cov_type != "none"
        regression = Regression.at(structure, widths, debias)
        estimator = LossEstimator(regression, levels, setup.fit_first_step)
        first_step = _Remembered(setup.whole)
        solution = estimator(structure.original.weights, first_step)
        first = solution

        gaps: list[tuple[Gap | None, ...]] = [(None,) * len(s.by) for s in structure.sample.smooths]
        # Once a curve rests on the identified stretch alone, it can move, so it is checked again.
        for _ in range(2):
            judged = _verdicts(estimator.regression, solution, levels)
            gaps = [
                tuple(old or new for old, new in zip(earlier, block.gaps, strict=True))
                for earlier, block in zip(gaps, judged, strict=True)
            ]
            masks = [block.identified for block in judged]
            smoothers = estimator.regression.smoothers
            if all(map(np.array_equal, masks, (smoother.identified for smoother in smoothers))):
                break
            estimator = replace(estimator, regression=regression.restricted(masks))
            if not estimator.regression.usable_rows.any():
                # A group without events may be what holds the windows back.
                fit = solution.fit.reshape(len(levels), -1).mean(axis=0)
                require_determined(structure, fit, float(np.mean(levels)))
                raise NoSolution(_why_no_stretch(gaps))
            solution = estimator(structure.original.weights, first_step)
        regression = estimator.regression
        fits = np.where(regression.usable_rows, solution.fit, np.nan).reshape(len(levels), -1)
        values = [block.value for block in solution.uncentred.curves]
        parts = zip(regression.smoothers, selections, solution.local, values, gaps, strict=True)
        loss = estimator.objective(first_step).loss
        objective = _objective(loss, structure, fits)
        blocks = [SolvedBlock(*part) for part in parts]
        solved = Solved(setup, levels, estimator, solution, fits, loss, objective, blocks)
        _check(solved)
        if solution is first:
            return solved
        return replace(solved, unrestricted=first.estimate)

    def with_method(self, method: Method, search: str | None) -> "Fitter":
        settings = self.setup.settings
        settings = replace(
            settings, method=method, options=replace(settings.options, search=search)
        )
        return replace(self, setup=replace(self.setup, settings=settings))

    @property
    def searches(self) -> bool:
        return self.setup.method.searches and not self.setup.structure.sample.smooths

    def quick(self) -> "Fitter":
        """A fitter of single levels without inference, to search for one that is identified."""
        setup = self.setup
        settings = replace(setup.settings, covariance=Covariance())
        if self.searches:
            return self.with_method(setup.method.reference or setup.method, "quick")
        if setup.structure.copies == 1 and not setup.structure.sample.smooths:
            return self
        return replace(
            self, setup=replace(setup, structure=setup.structure.single, settings=settings)
        )


class _Remembered(FirstStep):
    """A first step that computes each level's objective only once."""

    def __init__(self, first_step: FirstStep) -> None:
        self._objective = cache(first_step.objective)

    def objective(self, level: float) -> Objective:
        return self._objective(level)


def _verdicts(regression: Regression, solution: CurveSolution, levels: Levels) -> list[Verdicts]:
    """Where each block of curves is identified.

    A composite's curve is the mean over its levels, and needs the highest of them.
    """
    outcome = regression.structure.outcome
    fit = solution.fit.reshape(len(levels), -1).mean(axis=0)
    check = Check(outcome, fit, max(levels))
    blocks = zip(regression.smoothers, solution.local, solution.uncentred.curves, strict=True)
    return [
        verdicts(
            smoother, check, problem.offset.reshape(len(levels), -1).mean(axis=0), curves.value
        )
        for smoother, problem, curves in blocks
    ]


def _why_no_stretch(gaps: list[tuple[Gap | None, ...]]) -> str:
    known = [gap for block in gaps for gap in block if gap]
    why = "no stretch of the curve is identified"
    if not known:
        return why
    return f"{why}. {max(known).of('such values').rstrip('.')}"


def _objective(loss: Loss, structure: Structure, fits: Floats) -> float:
    rows = np.flatnonzero(~np.isnan(fits))
    return float(structure.sample.weights[rows] @ loss.values(rows, fits.ravel()[rows]))


def _check(solved: Solved) -> None:
    require_determined(solved.structure, solved.fit, solved.check.level, solved.solution.bounded)
    if not solved.solution.unique:
        raise NoSolution("the loss has no unique minimum")
