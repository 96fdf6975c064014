"""Powell's (1986) estimator."""

import math
from dataclasses import dataclass

import numpy as np

from cqreg.core.estimates import NoSolution, Solution
from cqreg.core.types import Floats
from cqreg.methods.base import FirstStep, LevelEstimator, Task, ordinary
from cqreg.methods.limits.base import FixedLevel, KnownLimits, require_minimum
from cqreg.methods.limits.three_step import ThreeStep
from cqreg.methods.limits.vertex_search import improve
from cqreg.solver.losses import Objective, Vertex
from cqreg.solver.simplex import DEFICIENT, FREE, OPTIMAL

#: The work (lines times rows) up to which "auto" searches exhaustively, and "exhaustive" may.
_CHEAP, _AFFORDABLE = 2e6, 2e9
#: Row counts up to which a replicate, and then any fit, finishes with exact line searches.
_LINES_IN_REPLICATES, _LINES_IN_FITS = 1000, 200_000


@dataclass(frozen=True)
class Powell(FixedLevel):
    search: str = "auto"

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
        improve(
            problem.columns, sample.response, sample.limits, weights, self.level,
            problem.scales.size, beta, basis, exhaustive,
        )  # fmt: skip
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
        problem, n = self.structure.problem, len(weights)
        warm = None if full is None else full.warm
        naive = problem.solve(Objective(self.objective.starts[0]), weights, warm)
        require_minimum(naive, OPTIMAL)
        starts = [naive] if warm is None else [naive, problem.at(warm)]
        if full is None:
            starts += self._further_starts(weights, naive)
        lines = n <= _LINES_IN_REPLICATES
        found = [self._settled(start, weights, lines) for start in starts]
        best = problem.best(self.objective.loss, weights, found)
        exhaustive = self.search == "exhaustive" or (
            self.search == "auto" and full is None and self._work <= _CHEAP
        )
        if exhaustive:
            best = self._settled(self._improved(best, weights, True), weights, False)
        elif full is None:
            best = self._shaken(best, weights)
        require_minimum(best)
        return self.solution(best.beta)

    def _further_starts(self, weights: Floats, naive: Vertex) -> list[Vertex]:
        """The uncensored rows' fit, fits at other levels, and the three-step estimate."""
        problem, sample = self.structure.problem, self.structure.sample
        starts = [problem.descend(self.objective.starts[1], weights, naive)]
        for level in (0.1, 0.5, 0.9) if len(weights) <= 20 * _LINES_IN_REPLICATES else ():
            starts.append(problem.solve(ordinary(sample, level), weights, naive.beta))
        try:
            three_step = ThreeStep(self.structure, self.level)(weights, None).warm
        except NoSolution:
            return starts
        return [*starts, problem.at(three_step)]

    def _shaken(self, best: Vertex, weights: Floats) -> Vertex:
        """Restart from fits under random weights, which reach neighbouring local minima."""
        problem, loss, n = self.structure.problem, self.objective.loss, len(weights)
        rng = np.random.default_rng(0)
        for attempt in range(int(np.clip(150_000 / n, 2, 60))):
            shape = (4.0, 1.0, 0.1, len(best.beta) / n)[attempt % 4]
            # The last kind leaves weight on a handful of rows, and so jumps anywhere.
            guide = loss if attempt % 4 < 3 else self.objective.starts[1]
            moved = problem.descend(guide, weights * rng.gamma(shape, 1 / shape, n), best)
            found = self._settled(moved, weights, n <= _LINES_IN_REPLICATES)
            best = problem.best(loss, weights, [best, found])
        return self._settled(best, weights, n <= _LINES_IN_FITS)


def _full_fits(task: Task) -> dict[float, Solution]:
    return {}


def full_fit(task: Task, level: float) -> tuple[Powell, Solution]:
    """The search, and its answer for the whole sample, from which other methods start too."""
    search, found = (
        Powell(task.columns, level, task.options.search or "auto"),
        task.once(_full_fits),
    )
    if level not in found:
        found[level] = search(task.sample.weights, None)
    return search, found[level]


@dataclass(frozen=True)
class Resumed:
    """Powell's search, which is not repeated for the whole sample."""

    search: Powell
    whole: Solution
    rule = None

    def __call__(
        self, weights: Floats, first_step: FirstStep | None, full: Solution | None = None
    ) -> Solution:
        return self.whole if full is None else self.search(weights, None, full)


class PowellSearch(KnownLimits):
    options = ("search",)
    fits_curves = True

    def own_estimator(self, task: Task, level: float) -> LevelEstimator:
        return Resumed(*full_fit(task, level))


METHOD = PowellSearch()
