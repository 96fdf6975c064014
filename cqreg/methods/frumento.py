"""Frumento's (2022) regression for intervals: each row's expected check loss within its own."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cqreg.censoring.flexible import Flexible
from cqreg.censoring.turnbull import Turnbull
from cqreg.core.sample import Sample
from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Floats
from cqreg.methods.base import FirstStep, Method, Task
from cqreg.methods.cells import ByCell, Cells
from cqreg.solver.losses import Costs, Loss, Objective

#: Points of equal mass stand in for an interval.
_POINTS = 12
#: Multiples of this, modulo 1, spread evenly.
_GOLDEN = (5**0.5 - 1) / 2
#: An interval with less probability than this has none.
_NO_MASS = 1e-9
#: An open interval is cut this many ranges of the times beyond them, plus this many tie tolerances
#: in case all times are equal.
_MARGIN_RANGES = 3
_MARGIN_TOLERANCES = 1e6


def stand_ins(sample: Sample, table: SurvivalTable) -> Floats:
    """Points of equal mass within each row's interval, as (points, rows).

    Rows shift their points' levels differently, so that no level is favoured.
    """
    lower, upper = sample.spells.ends
    time = sample.response
    before = np.where(lower == -np.inf, 1.0, table.at(np.where(lower == -np.inf, time, lower)))
    after = np.where(sample.event, table.at(time), 0.0)
    shares = (np.arange(_POINTS)[:, None] + (0.5 + sample.pattern * _GOLDEN) % 1) / _POINTS
    points = np.array([table.first_below(before - (before - after) * share) for share in shares])
    # Where the model sees no mass in an interval, any place in it is as good.
    flat = (before - after < _NO_MASS) & sample.event & (lower > -np.inf)
    points[:, flat] = lower[flat] + shares[:, flat] * (upper - lower)[flat]
    margin = _MARGIN_RANGES * np.ptp(time) + _MARGIN_TOLERANCES * sample.tolerance
    return np.clip(
        points, np.maximum(lower, time.min() - margin), np.minimum(upper, time.max() + margin)
    )


@dataclass(frozen=True)
class Expectation(FirstStep):
    sample: Sample
    table: SurvivalTable
    label: str = "location, scale and shape"

    @cached_property
    def _points(self) -> Floats:
        return stand_ins(self.sample, self.table)

    def objective(self, level: float) -> Objective:
        ones = np.ones(len(self.sample))
        costs = Costs(
            self.sample.response, level * ones, (1 - level) * ones, 0 * ones, self._points
        )
        return Objective(Loss(costs))


class TurnbullByCell(ByCell):
    label = "Turnbull"

    def loss(self, level: float) -> Loss:
        return Expectation(self.cells.sample, self.table).objective(level).loss


def _flexible(task: Task) -> Callable[[Floats], SurvivalTable]:
    return Flexible.of(task.sample, task.columns.pilot_problem.columns)


def _cells(task: Task) -> Cells:
    return Cells.of(task, Turnbull(task.sample.spells, task.sample.cells))


class Frumento(Method):
    outcomes = ("interval", "right")
    takes_censoring = True
    models_events = True
    natural_pilot = True

    def first_step(self, task: Task, weights: Floats) -> FirstStep:
        if task.censoring is not None:
            return Expectation(task.sample, task.censoring(weights))
        if task.sample.cells is not None and task.columns.solver == "simplex":
            return TurnbullByCell(task.once(_cells), weights)
        return Expectation(task.sample, task.once(_flexible)(weights))


METHOD = Frumento()
