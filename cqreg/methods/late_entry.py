"""Portnoy's path under delayed entry, with the loss of Frumento and Bottai (2017).

A row that the fit reached at the level F has, at the level q, the share (q - F) / (1 - F) of its
remaining mass below the fit. At its entry that share pulls the fit up, and at a censoring it is
a cost of lying below.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cqreg.core.compilation import inner, kernel
from cqreg.core.estimates import Path
from cqreg.core.sample import Sample
from cqreg.core.types import Bools, Floats
from cqreg.methods.base import FirstStep, Task
from cqreg.methods.paths import grid_of, piloted, redistributed
from cqreg.solver.descent import GlobalProblem
from cqreg.solver.losses import Costs, Loss, Objective
from cqreg.solver.screening import solve
from cqreg.solver.simplex import DEFICIENT, FREE, Programme
from cqreg.solver.vectors import ColumnScales, assign, dot

#: The pull of a row that is not yet at risk, which carries the fit across gaps in the risk set.
_FAINT = 1e-7


class _Rows(NamedTuple):
    columns: Floats
    scales: ColumnScales
    entry: Floats
    exit: Floats
    event: Bools
    tolerance: float


@inner
def _capped(programme: Programme, pulls: Floats, cap: float) -> Programme:
    """With each row again at the cap, where what is left of its pull stops."""
    columns, y, _, below, linear_term, scales = programme
    p, n = columns.shape
    twice = Programme(
        np.empty((p, 2 * n)), np.empty(2 * n), np.zeros(2 * n), np.empty(2 * n), linear_term, scales
    )
    for i in range(n):
        twice.response[i], twice.response[n + i] = y[i], cap
        twice.below[i], twice.below[n + i] = (
            below[i],
            max(pulls[i] - below[i], 0.0) + 1e-3 * pulls[i],
        )
        for k in range(p):
            twice.columns[k, i] = twice.columns[k, n + i] = columns[k, i]
    return twice


@kernel
def _trace(
    rows: _Rows, weights: Floats, grid: Floats, start: Floats, reached: Floats, betas: Floats
) -> int:
    """Fill `betas`, and the levels (2, n) at which entries and exits are `reached`; 1 if never."""
    columns, scales, entry, y, event, tolerance = rows
    p, n = columns.shape
    programme = Programme(columns, y, np.zeros(n), np.zeros(n), np.zeros(p), scales)
    pulls, residuals, basis, cap = np.empty(n), np.empty(2 * n), np.empty(p, np.int64), y[0]
    for i in range(n):
        cap = max(cap, y[i])
    for k in range(p):
        basis[k] = FREE
    for step in range(grid.size):
        level, beta = grid[step], betas[step]
        middle = (level + (grid[step - 1] if step else 0.0)) / 2.0
        for i in range(n):
            pull = max(1.0 - (1.0 - level) / (1.0 - reached[0, i]), _FAINT)
            mass = min(1.0 - (1.0 - level) / (1.0 - min(reached[1, i], middle)), pull)
            pulls[i], programme.below[i] = weights[i] * pull, weights[i] * max(mass, 1.0 * event[i])
        for k in range(p):
            programme.linear_term[k] = -dot(columns[k], pulls)
        for attempt in range(2):
            assign(beta, betas[step - 1] if step else start)
            own = _capped(programme, pulls, cap) if attempt else programme
            status = solve(own, beta, basis, residuals[: own.response.size])
            for k in range(p):
                basis[k] = basis[k] if basis[k] < n and status <= DEFICIENT else FREE
            if status <= DEFICIENT:
                break
        remaining = 0
        for i in range(n):
            remaining += event[i] & (residuals[i] >= -tolerance) & (weights[i] > 0)
        if status > DEFICIENT or not remaining:
            return step
        for i in range(n):
            if y[i] - residuals[i] >= entry[i] - tolerance:
                reached[0, i] = min(reached[0, i], middle)
            if residuals[i] <= tolerance:
                reached[1, i] = min(reached[1, i], middle)
    return grid.size


@dataclass(frozen=True)
class _Start:
    sample: Sample
    problem: GlobalProblem
    grid: Floats
    rows: _Rows
    #: The highest fit that lies below all events, where the path starts.
    beta: Floats

    @classmethod
    def of(cls, task: Task) -> "_Start":
        sample, problem = task.sample, task.columns.pilot_problem
        entry = sample.spells.late_entry
        assert entry is not None
        # At a tie, events come before censorings and entries.
        nudge, ones = 120 * sample.tolerance, np.ones(len(sample))
        times = entry + nudge, sample.response + nudge * ~sample.event
        rows = _Rows(problem.columns, problem.scales, *times, sample.event, sample.tolerance)
        exact = GlobalProblem(problem.columns, problem.scales, problem.rows, "simplex")
        faint = 1e-3 * sample.weights.min() / sample.weights.sum() * ones
        costs = Costs(sample.response, faint, faint + sample.event, 0 * ones)
        beta = exact.solve(Objective(Loss(costs)), sample.weights).beta
        return cls(sample, problem, grid_of(task), rows, beta)


class EntryPath(FirstStep):
    def __init__(self, task: Task, weights: Floats) -> None:
        self.start, self.weights = (start := task.once(_Start.of)), weights
        rows, grid = start.rows, start.grid[: np.searchsorted(start.grid, task.top - 1e-12)]
        self.reached = 1.0 * (np.array([rows.entry, rows.exit]) > start.beta @ rows.columns)
        self.betas = np.empty((len(grid), len(start.beta)))
        self.levels = grid[: _trace(rows, weights, grid, start.beta, self.reached, self.betas)]

    def objective(self, level: float) -> Objective:
        steps, start = int(np.searchsorted(self.levels, level - 1e-12)), self.start
        previous = self.levels[steps - 1] if steps else 0.0
        otherwise = [[level - _FAINT], [(previous + level) / 2]]
        entered, left = np.where(self.reached <= previous, self.reached, otherwise)
        loss = redistributed(start.sample, left, level, entered)
        last = start.problem.at(self.betas[steps - 1] if steps else start.beta)
        return piloted(start.sample, loss, start.problem.descend(loss, self.weights, last))

    def path(self) -> Path:
        return Path(self.levels, self.betas[: len(self.levels)])
