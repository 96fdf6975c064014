"""Each method's loss, as costs per unit of row weight.

A method knows nothing of formulas, kernels or resampling: it turns a response and a
survival table into a `Loss`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cqreg._types import Bools, Floats, Ints
from cqreg.censoring.table import SurvivalTable, no_table, tie_tolerance
from cqreg.formula.sample import Sample

CONVEX = 0
#: The cost of a row below the fit is scaled by its chance of being followed up to the fit.
ADAPTED = 1
#: The fit is clipped to the row's known limits.
LIMITED = 2

#: Follow-up counts as ended where no more than this share remains uncensored (Zhou 2006).
END_OF_FOLLOW_UP = 0.01
_NO_LIMITS = np.empty((2, 0))


class Loss(NamedTuple):
    """above * max(r, 0) + below * max(-r, 0) + pull * r for each row, modified by `kind`."""

    kind: int
    response: Floats
    above: Floats
    below: Floats
    pull: Floats
    table: SurvivalTable
    limits: Floats

    def values(self, rows: Ints, fit: Floats, origin: Floats | None = None) -> Floats:
        """The loss of each of `rows` at its fit.

        The adapted loss integrates from `origin`; by default from the first censoring time.
        """
        if self.kind == LIMITED:
            fit = np.clip(fit, self.limits[0, rows], self.limits[1, rows])
        r = self.response[rows] - fit
        values = r * (self.pull[rows] + np.where(r > 0, self.above[rows], -self.below[rows]))
        if self.kind == ADAPTED:
            if origin is None:
                origin = np.minimum(fit, self.table.first_below(1 - 1e-9)[rows])
            values -= self.below[rows] * (fit - origin - self.table.area(rows, origin, fit))
        return values

    def is_lower(self, rows: Ints, weights: Floats, fit: Floats, other: Floats) -> bool:
        """Whether the total loss at `fit` is below that at `other` by more than rounding."""
        # Integrated from the other fit itself, the adapted loss is the plain one.
        plain = self._replace(kind=CONVEX) if self.kind == ADAPTED else self
        theirs = plain.values(rows, other)
        return bool(weights @ (self.values(rows, fit, other) - theirs + 1e-12 * np.abs(theirs)) < 0)


class Objective(NamedTuple):
    """A loss and, if it is not convex, the convex losses whose solutions are its starts."""

    loss: Loss
    starts: tuple[Loss, ...] = ()


def convex(response: Floats, level: float, mass: Floats, pull: Floats | None = None) -> Loss:
    pull = np.zeros(len(mass)) if pull is None else pull
    return Loss(CONVEX, response, level * mass, (1 - level) * mass, pull, no_table(), _NO_LIMITS)


def inverse_probability(event: Bools, time: Floats, table: SurvivalTable) -> Floats:
    followed = table.at(time, before=True)
    # Only a row without weight can lie past the end of its own curve.
    return np.divide(event, followed, out=np.zeros(len(time)), where=followed > 1e-300)


def uncensored(sample: Sample, table: SurvivalTable | None, level: float) -> Objective:
    return Objective(convex(sample.response, level, np.ones(len(sample))))


def ipcw(sample: Sample, table: SurvivalTable, level: float) -> Objective:
    end = table.first_below(END_OF_FOLLOW_UP)
    time = np.minimum(sample.response, end)
    mass = inverse_probability(sample.event | (sample.response >= end), time, table)
    return Objective(convex(time, level, mass))


def stute(sample: Sample, table: SurvivalTable, level: float) -> Objective:
    last = sample.response >= table.first_below(1e-300)
    mass = inverse_probability(sample.event | last, sample.response, table)
    return Objective(convex(sample.response, level, mass))


def el_ghouch(sample: Sample, table: SurvivalTable, level: float) -> Objective:
    mass = inverse_probability(sample.event, sample.response, table)
    return Objective(convex(sample.response, 0.0, mass, np.full(len(mass), level)))


def wang_wang(sample: Sample, table: SurvivalTable, level: float) -> Objective:
    """`table` describes the event times here. The pull stands for pseudo-rows at infinity."""
    survival = table.at(sample.response)
    split = ~sample.event & (survival > 1 - level + 1e-12)
    mass = np.where(split, 1 - (1 - level) / np.where(split, survival, 1.0), 1.0)
    return Objective(convex(sample.response, level, mass, level * (1 - mass)))


def adapted(sample: Sample, table: SurvivalTable, level: float) -> Objective:
    naive = uncensored(sample, None, level).loss
    starts = (ipcw(sample, table, level).loss, naive)
    return Objective(naive._replace(kind=ADAPTED, table=table), starts)


def powell(sample: Sample, table: SurvivalTable | None, level: float) -> Objective:
    assert sample.limits is not None
    naive = uncensored(sample, None, level).loss
    tolerance = no_table(tie_tolerance(sample.response))
    loss = naive._replace(kind=LIMITED, table=tolerance, limits=sample.limits)
    return Objective(loss, (naive, convex(sample.response, level, sample.event + 1e-6)))


def stacked(objectives: Sequence[Objective]) -> Objective:
    """Several levels' objectives, one block of rows after another."""

    def join(losses: Sequence[Loss]) -> Loss:
        first = losses[0]
        rows = np.tile(np.arange(len(first.table.curve)), len(losses))
        response, above, below, pull = (
            np.concatenate([loss[at] for loss in losses]) for at in range(1, 5)
        )
        return Loss(first.kind, response, above, below, pull, first.table.take(rows), first.limits)

    starts = zip(*(objective.starts for objective in objectives), strict=True)
    return Objective(join([o.loss for o in objectives]), tuple(map(join, starts)))


@dataclass(frozen=True)
class Method:
    objective: Callable[..., Objective]
    #: The censoring model that it takes by default, if it takes one.
    censoring: str | None
    #: Whether that model describes the event times instead of the censoring times.
    of_events: bool = False
    #: Whether its fit stays among the events at any level, and so cannot show that the level
    #: is out of reach. The adapted fit is then checked beside it.
    stays_in_follow_up: bool = False


METHODS = {
    "adapted": Method(adapted, "cox"),
    "ipcw": Method(ipcw, "cox", stays_in_follow_up=True),
    "stute": Method(stute, "km", stays_in_follow_up=True),
    "el-ghouch": Method(el_ghouch, "cox"),
    "wang-wang": Method(wang_wang, "beran", of_events=True),
}
UNCENSORED = Method(uncensored, None)
POWELL = Method(powell, None)
