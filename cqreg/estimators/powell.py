"""Powell's (1986) estimator, and Chernozhukov and Hong's (2002) three steps towards it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from cqreg._linalg import orthonormal_basis, weighted_quantile
from cqreg._types import Bools, Floats
from cqreg.estimators import losses
from cqreg.estimators.descent import Vertex
from cqreg.estimators.identification import inside_limits
from cqreg.estimators.records import Estimate, NoSolution, Solution
from cqreg.estimators.regression import require_solution
from cqreg.estimators.structure import Structure
from cqreg.estimators.vertex_search import improve
from cqreg.solver.simplex import DEFICIENT, FREE, OPTIMAL

SEARCHES = ("auto", "exhaustive", "local")
#: The work (lines times rows) up to which "auto" searches exhaustively, and "exhaustive" may.
_CHEAP, _AFFORDABLE = 2e6, 2e9
#: Row counts up to which a replicate, and then any fit, finishes with exact line searches.
_LINES_IN_REPLICATES, _LINES_IN_FITS = 1000, 200_000


@dataclass(frozen=True)
class FixedLevel:
    """What the estimators for known limits share."""

    structure: Structure
    level: float
    shared = None

    @cached_property
    def objective(self) -> losses.Objective:
        return losses.powell(self.structure.sample, None, self.level)

    def loss(self, weights: Floats, fit: Floats) -> float:
        return float(weights @ self.objective.loss.values(self.structure.problem.rows, fit))

    def solution(self, gamma: Floats, extra: Floats | None = None, **details: Any) -> Solution:
        params = self.structure.to_original @ gamma
        estimate = Estimate(params, params, extra=np.empty(0) if extra is None else extra)
        return Solution(estimate, gamma @ self.structure.linear, gamma, details=details)


@dataclass(frozen=True)
class ThreeStep(FixedLevel):
    """Regress on the rows likely to be uncensored, then on those whose fit is inside."""

    #: The shares trimmed from each selection for safety, as the paper recommends.
    first_trim = 0.1
    second_trim = 0.03

    @cached_property
    def _regressors(self) -> Floats:
        sample = self.structure.sample
        assert sample.limits is not None
        finite = np.isfinite(sample.limits)
        varying = np.where(finite, sample.limits, 0.0)
        columns = np.concatenate(
            [np.ones((1, len(sample))), self.structure.linear, varying, ~finite]
        )
        return orthonormal_basis(columns, sample.weights).apply(columns)

    def _likely_inside(self, weights: Floats) -> Bools:
        sample = self.structure.sample
        assert sample.limits is not None
        room = np.full(len(sample), np.inf)
        for limit, allowed in zip(sample.limits, (self.level, 1 - self.level), strict=True):
            if (censored := sample.response == limit).any():
                room = np.minimum(room, allowed - _logit(self._regressors, censored, weights))
        return _trimmed(room, weights, self.first_trim, 1e-9)

    def __call__(self, weights: Floats, shared: None, first: Solution | None = None) -> Solution:
        sample, problem = self.structure.sample, self.structure.problem
        assert sample.limits is not None
        naive = self.objective.starts[0]
        likely = self._likely_inside(weights)
        start = problem.at(np.zeros(len(problem.columns)) if first is None else first.warm)
        second = require_solution(problem.descend(naive, weights * likely, start), naive)
        room = np.minimum(second.fit - sample.limits[0], sample.limits[1] - second.fit)
        room = np.where(inside_limits(sample, second.fit), room, 0.0)
        inside = _trimmed(
            room, weights, self.second_trim, 100 * self.objective.loss.table.tolerance
        )
        third = require_solution(problem.descend(naive, weights * inside, second), naive)
        share = weights / weights.sum()
        selection = {
            "share selected by the logit": float(share @ likely),
            "share selected by the first fit": float(share @ inside),
            "share of the first selection kept": float(
                share @ (likely & inside) / (share @ likely)
            ),
            "rows new in the second selection": float((inside & ~likely).sum()),
            "Powell's objective after step 2": self.loss(weights, second.fit),
            "Powell's objective after step 3": self.loss(weights, third.fit),
        }
        return self.solution(third.beta, selection=selection)


def _trimmed(room: Floats, weights: Floats, trim: float, tie: float) -> Bools:
    """The rows with room to spare, less the share that have the least."""
    usable = (room > 0) & (weights > 0)
    if not usable.any():
        raise NoSolution("no row is likely to be uncensored at this level")
    return usable & (room >= weighted_quantile(room[usable], weights[usable], [trim])[0] - tie)


def _logit(columns: Floats, outcome: Bools, weights: Floats) -> Floats:
    """Fitted probabilities. statsmodels' Logit is too slow to repeat, and stops at separation."""
    share, gamma, ridge = weights / weights.sum(), np.zeros(len(columns)), 1e-6
    for _ in range(50):
        chance = expit(gamma @ columns)
        information = (columns * (share * chance * (1 - chance))) @ columns.T
        score = columns @ (share * (outcome - chance)) - ridge * gamma
        step = np.linalg.solve(information + ridge * np.eye(len(gamma)), score)
        gamma += step / max(1.0, np.abs(step).max() / 3)
        if np.abs(step).max() < 1e-8:
            break
    return expit(gamma @ columns)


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
        problem, loss = self.structure.problem, self.objective.loss
        beta, basis = start.beta.copy(), start.basis.copy()
        improve(
            problem.columns, loss.response, loss.limits, weights, self.level, problem.gauge[0],
            beta, basis, exhaustive,
        )  # fmt: skip
        return Vertex(beta, basis, beta @ problem.columns, DEFICIENT if FREE in basis else OPTIMAL)

    def _settled(self, start: Vertex, weights: Floats, lines: bool) -> Vertex:
        """Alternate convex steps and line searches until neither helps."""
        lowest, rounding = np.inf, 1e-3 * self.objective.loss.table.tolerance * weights.sum()
        while True:
            found = self.structure.problem.descend(self.objective.loss, weights, start)
            if not lines or found.status > DEFICIENT:
                return found
            start = self._improved(found, weights)
            reached = self.loss(weights, start.fit)
            if np.array_equal(start.beta, found.beta) or reached > lowest - rounding:
                return found
            lowest = reached

    def __call__(self, weights: Floats, shared: None, first: Solution | None = None) -> Solution:
        problem, n = self.structure.problem, len(weights)
        warm = None if first is None else first.warm
        naive = problem.solve(losses.Objective(self.objective.starts[0]), weights, warm)
        require_solution(naive, self.objective.starts[0])
        starts = [naive] if warm is None else [naive, problem.at(warm)]
        if first is None:
            starts += self._further_starts(weights, naive)
        lines = n <= _LINES_IN_REPLICATES
        found = [self._settled(start, weights, lines) for start in starts]
        best = problem.best(self.objective.loss, weights, found)
        exhaustive = self.search == "exhaustive" or (
            self.search == "auto" and first is None and self._work <= _CHEAP
        )
        if exhaustive:
            best = self._settled(self._improved(best, weights, True), weights, False)
        elif first is None:
            best = self._shaken(best, weights)
        require_solution(best, self.objective.loss)
        return self.solution(best.beta, exhaustive=exhaustive)

    def _further_starts(self, weights: Floats, naive: Vertex) -> list[Vertex]:
        """The uncensored rows' fit, fits at other levels, and the three-step estimate."""
        problem, sample = self.structure.problem, self.structure.sample
        starts = [problem.descend(self.objective.starts[1], weights, naive)]
        for level in (0.1, 0.5, 0.9) if len(weights) <= 20 * _LINES_IN_REPLICATES else ():
            starts.append(
                problem.solve(losses.uncensored(sample, None, level), weights, naive.beta)
            )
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
