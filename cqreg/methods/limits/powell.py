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
_CHEAP, _AFFORDABLE = 2e6, 2e9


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
        restarts = int(min(max(150_000 / n, 2), 60, 3e7 / work + 2 * (p <= 30)))
        return cls(
            work <= 1e8 or p <= 30,
            n <= 20_000 and work <= 2e7,
            restarts,
            n <= 1000 and work <= 1e6,
            n <= 200_000 and work <= 2e7,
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
        problem, sample = self.structure.problem, self.structure.sample
        assert sample.limits is not None
        beta, basis = start.beta.copy(), start.basis.copy()
        rows = PowellRows(
            problem.columns,
            sample.response,
            sample.limits,
            weights,
            self.level,
            problem.scales.size,
        )
        (along_all_lines if exhaustive else along_edges)(
            rows, self.loss(weights, start.fit), beta, basis
        )
        return Vertex(beta, basis, beta @ problem.columns, DEFICIENT if FREE in basis else OPTIMAL)

    def _settled(self, start: Vertex, weights: Floats, lines: bool) -> Vertex:
        """Alternate convex steps and line searches until neither helps."""
        lowest, rounding = np.inf, 1e-3 * self.objective.loss.tolerance * weights.sum()
        while True:
            found = self.structure.problem.descend(self.objective.loss, weights, start)
            if not lines or found.status > DEFICIENT:
                return found
            start = self._improved(found, weights)
            reached = self.loss(weights, start.fit)
            if np.array_equal(start.beta, found.beta) or reached > lowest - rounding:
                return found
            lowest = reached

    def __call__(
        self, weights: Floats, first_step: FirstStep | None, full: Solution | None = None
    ) -> Solution:
        problem, effort = self.structure.problem, Effort.of(self.structure.sample)
        warm = None if full is None else full.warm
        starts = [] if warm is None else [problem.at(warm)]
        if full is None or effort.several_starts:
            naive = problem.solve(Objective(self.objective.starts[0]), weights, warm)
            starts.insert(0, require_minimum(naive, OPTIMAL))
        if full is None:
            effort = Effort(True, False, 0, False, False) if self.search == "quick" else effort
            return self.solution(require_minimum(self._searched(weights, naive, effort)).beta)
        found = [self._settled(start, weights, effort.lines_throughout) for start in starts]
        best = problem.best(self.objective.loss, weights, found)
        if self.search == "exhaustive":
            best = self._settled(self._improved(best, weights, True), weights, False)
        return self.solution(require_minimum(best).beta)

    def _searched(self, weights: Floats, naive: Vertex, effort: Effort) -> Vertex:
        exhaustive = self.search == "exhaustive" or (self.search == "auto" and self._work <= _CHEAP)
        problem, loss, rng = self.structure.problem, self.objective.loss, np.random.default_rng(0)
        starts, restarts = self._starts(weights, naive, effort), effort.restarts * (not exhaustive)
        lines, found = effort.lines_throughout, []
        with progress_bar("searching", len(starts) + restarts + 1, self.progress) as bar:
            for start in starts:
                found.append(self._settled(start(), weights, lines))
                bar.update()
            best = problem.best(loss, weights, found)
            for attempt in range(restarts):
                moved = self._settled(self._shaken(best, weights, attempt, rng), weights, lines)
                best = problem.best(loss, weights, [best, moved])
                bar.update()
            if exhaustive:
                return self._settled(self._improved(best, weights, True), weights, False)
            return self._settled(best, weights, effort.lines_at_end)

    def _starts(self, weights: Floats, naive: Vertex, effort: Effort) -> list[Callable[[], Vertex]]:
        """Fits that ignore the limits, the uncensored rows' fit, and the three-step estimate."""
        problem, sample = self.structure.problem, self.structure.sample

        def three_step() -> Vertex:
            try:
                return problem.at(
                    ThreeStep(self.structure, self.level).from_fit(weights, naive).warm
                )
            except NoSolution:
                return naive

        others = [
            partial(problem.solve, ordinary(sample, level), weights, naive.beta)
            for level in (0.1, 0.5, 0.9) * effort.other_levels
        ]
        uncensored = partial(problem.descend, self.objective.starts[1], weights, naive)
        return [lambda: naive, *[uncensored] * effort.several_starts, *others, three_step]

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
        """Not where a quick search costs a good part of the full one."""
        return Effort.of(sample).restarts >= 2

    def own_estimator(self, task: Task, level: float) -> LevelEstimator:
        """Other methods start from it too, so each level is searched once."""
        found, options = task.once(_searches), task.options
        if level not in found:
            search = partial(
                Powell, level=level, search=options.search or "auto", progress=options.progress
            )
            if options.found is None:
                found[level] = searched(task, search)
            else:
                # A new search would ignore the loss of the rows set aside, and could end elsewhere.
                own, weights = search(task.columns), task.sample.weights
                gamma = task.columns.linear @ (weights * options.found) / weights.sum()
                found[level] = Resumed(own, own.solution(gamma))
        return found[level]


METHOD = PowellSearch()
