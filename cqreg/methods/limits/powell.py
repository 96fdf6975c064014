"""Powell's (1986) estimator."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from cqreg.core.estimates import NoSolution, Solution
from cqreg.core.sample import Sample
from cqreg.core.types import Floats
from cqreg.core.workers import progress_bar
from cqreg.methods.base import FirstStep, LevelEstimator, Task, ordinary
from cqreg.methods.limits.base import FixedLevel, KnownLimits, Resumed, require_minimum, searched
from cqreg.methods.limits.selection import ThreeStep
from cqreg.methods.limits.vertex_search import PowellRows, along_all_lines, along_edges
from cqreg.solver.losses import Objective, Vertex
from cqreg.solver.simplex import DEFICIENT, FREE, OPTIMAL

#: The work (lines times rows) up to which "auto" searches exhaustively, and "exhaustive" may.
_CHEAP = 2e6
_AFFORDABLE = 2e9
#: The rows, and the work (rows times columns squared), up to which each part of `Effort` is spent.
_SEVERAL_STARTS_WORK = 1e8
_OTHER_LEVELS_ROWS = 20_000
_OTHER_LEVELS_WORK = 2e7
_LINES_THROUGHOUT_ROWS = 1000
_LINES_THROUGHOUT_WORK = 1e6
_LINES_AT_END_ROWS = 200_000
_LINES_AT_END_WORK = 2e7
#: The restarts share these budgets of rows and of work, and their number lies between these bounds.
_RESTARTS_ROWS = 150_000
_RESTARTS_WORK = 3e7
_FEWEST_RESTARTS = 2
_MOST_RESTARTS = 60
#: With at most this many columns, several starts and the fewest restarts are tried at any size.
_FEW_COLUMNS = 30
#: The levels whose ordinary fits serve as further starts.
_START_LEVELS = (0.1, 0.5, 0.9)
#: A fall in the mean loss below this share of the tie tolerance is rounding.
_ROUNDING = 1e-3


class Effort(NamedTuple):
    """How hard a search can afford to try. One solve costs about rows times columns squared."""

    several_starts: bool
    other_levels: bool
    restarts: int
    #: Whether exact line searches follow every descent, or at least the last.
    lines_throughout: bool
    lines_at_end: bool

    @classmethod
    def of(cls, sample: Sample) -> "Effort":
        p, n = sample.linear.shape
        work = n * p**2
        is_narrow = p <= _FEW_COLUMNS
        affordable = _RESTARTS_WORK / work + _FEWEST_RESTARTS * is_narrow
        restarts = min(max(_RESTARTS_ROWS / n, _FEWEST_RESTARTS), _MOST_RESTARTS, affordable)
        return cls(
            several_starts=work <= _SEVERAL_STARTS_WORK or is_narrow,
            other_levels=n <= _OTHER_LEVELS_ROWS and work <= _OTHER_LEVELS_WORK,
            restarts=int(restarts),
            lines_throughout=n <= _LINES_THROUGHOUT_ROWS and work <= _LINES_THROUGHOUT_WORK,
            lines_at_end=n <= _LINES_AT_END_ROWS and work <= _LINES_AT_END_WORK,
        )


@dataclass(frozen=True)
class Powell(FixedLevel):
    #: As in `fit`; or "quick", without restarts, which tries a level out for a refusal's advice.
    search: str = "auto"
    progress: bool = False

    @property
    def _work(self) -> int:
        p, n = self.structure.linear.shape
        return math.comb(n, p - 1) * n

    def __post_init__(self) -> None:
        if self.search == "exhaustive" and self._work > _AFFORDABLE:
            p, n = self.structure.linear.shape
            raise ValueError(
                f"An exhaustive search over {n} rows and {p} coefficients would take too long. "
                'Use search="auto".'
            )

    def _improved(self, start: Vertex, weights: Floats, exhaustive: bool = False) -> Vertex:
        """The lowest vertex that exact line searches find from `start`."""
        problem = self.structure.problem
        sample = self.structure.sample
        assert sample.limits is not None
        beta = start.beta.copy()
        basis = start.basis.copy()
        rows = PowellRows(
            problem.columns,
            sample.response,
            sample.limits,
            weights,
            self.level,
            problem.scales.size,
        )
        line_search = along_all_lines if exhaustive else along_edges
        line_search(rows, self.loss(weights, start.fit), beta, basis)
        status = DEFICIENT if FREE in basis else OPTIMAL
        return Vertex(beta, basis, beta @ problem.columns, status)

    def _settled(self, start: Vertex, weights: Floats, lines: bool) -> Vertex:
        """Alternate convex steps and line searches until neither helps."""
        lowest = np.inf
        rounding = _ROUNDING * self.objective.loss.tolerance * weights.sum()
        while True:
            minimum = self.structure.problem.descend(self.objective.loss, weights, start)
            if not lines or minimum.status > DEFICIENT:
                return minimum
            start = self._improved(minimum, weights)
            new_loss = self.loss(weights, start.fit)
            if np.array_equal(start.beta, minimum.beta) or new_loss > lowest - rounding:
                return minimum
            lowest = new_loss

    def __call__(
        self, weights: Floats, first_step: FirstStep | None, full: Solution | None = None
    ) -> Solution:
        problem = self.structure.problem
        effort = Effort.of(self.structure.sample)
        warm = None if full is None else full.warm
        starts = [] if warm is None else [problem.at(warm)]
        # Where the search cannot afford a restart, a replicate starts from the fit alone.
        if full is None or effort.restarts:
            naive = problem.solve(Objective(self.objective.starts[0]), weights, warm)
            starts.insert(0, require_minimum(naive, OPTIMAL))
        if full is None:
            if self.search == "quick":
                effort = Effort(
                    several_starts=True,
                    other_levels=False,
                    restarts=0,
                    lines_throughout=False,
                    lines_at_end=False,
                )
            return self.solution(require_minimum(self._searched(weights, naive, effort)).beta)
        minima = [self._settled(start, weights, effort.lines_throughout) for start in starts]
        best = problem.best(self.objective.loss, weights, minima)
        if self.search == "exhaustive":
            best = self._settled(
                self._improved(best, weights, exhaustive=True), weights, lines=False
            )
        return self.solution(require_minimum(best).beta)

    def _searched(self, weights: Floats, naive: Vertex, effort: Effort) -> Vertex:
        """The best local minimum from several starts and random restarts."""
        exhaustive = self.search == "exhaustive" or (self.search == "auto" and self._work <= _CHEAP)
        problem = self.structure.problem
        loss = self.objective.loss
        rng = np.random.default_rng(0)
        starts = self._starts(weights, naive, effort)
        restarts = 0 if exhaustive else effort.restarts
        lines = effort.lines_throughout
        minima = []
        with progress_bar("searching", len(starts) + restarts + 1, self.progress) as bar:
            for start in starts:
                minima.append(self._settled(start(), weights, lines))
                bar.update()
            best = problem.best(loss, weights, minima)
            for attempt in range(restarts):
                moved = self._settled(self._shaken(best, weights, attempt, rng), weights, lines)
                best = problem.best(loss, weights, [best, moved])
                bar.update()
            if exhaustive:
                return self._settled(
                    self._improved(best, weights, exhaustive=True), weights, lines=False
                )
            return self._settled(best, weights, effort.lines_at_end)

    def _starts(self, weights: Floats, naive: Vertex, effort: Effort) -> list[Callable[[], Vertex]]:
        """Fits that ignore the limits, the uncensored rows' fit, and the three-step estimate."""
        problem = self.structure.problem
        sample = self.structure.sample

        def three_step() -> Vertex:
            try:
                solution = ThreeStep(self.structure, self.level).from_fit(weights, naive)
                return problem.at(solution.warm)
            except NoSolution:
                return naive

        starts: list[Callable[[], Vertex]] = [lambda: naive]
        if effort.several_starts:
            starts.append(partial(problem.descend, self.objective.starts[1], weights, naive))
        if effort.other_levels:
            for level in _START_LEVELS:
                starts.append(partial(problem.solve, ordinary(sample, level), weights, naive.beta))
        starts.append(three_step)
        return starts

    def _shaken(
        self, best: Vertex, weights: Floats, attempt: int, rng: np.random.Generator
    ) -> Vertex:
        """A fit under random weights, from which a neighbouring local minimum is reached."""
        shape = (4.0, 1.0, 0.1, len(best.beta) / len(weights))[attempt % 4]
        # The last kind leaves weight on a handful of rows, and so jumps anywhere.
        guide = self.objective.loss if attempt % 4 < 3 else self.objective.starts[1]
        shaken = weights * rng.gamma(shape, 1 / shape, len(weights))
        return self.structure.problem.descend(guide, shaken, best)


def _searches(task: Task) -> dict[float, Resumed]:
    return {}


class PowellSearch(KnownLimits):
    options = ("search",)
    fits_curves = True
    has_influence_functions = True

    def can_try_levels(self, sample: Sample) -> bool:
        """Whether a quick search costs only a small part of the full one."""
        return Effort.of(sample).restarts >= _FEWEST_RESTARTS

    def own_estimator(self, task: Task, level: float) -> LevelEstimator:
        """Other methods start from it too, so each level is searched once."""
        by_level = task.once(_searches)
        options = task.options
        if level not in by_level:
            search = partial(
                Powell, level=level, search=options.search or "auto", progress=options.progress
            )
            if options.known_fit is None:
                by_level[level] = searched(task, search)
            else:
                # A new search would ignore the loss of the rows set aside, and could end elsewhere.
                estimator = search(task.columns)
                weights = task.sample.weights
                gamma = task.columns.linear @ (weights * options.known_fit) / weights.sum()
                by_level[level] = Resumed(estimator, estimator.solution(gamma))
        return by_level[level]


METHOD = PowellSearch()
