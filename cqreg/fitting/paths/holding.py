"""How far the data hold a path of quantiles in place."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from cqreg.core.estimates import Path
from cqreg.core.linalg import spread
from cqreg.core.types import Floats, Ints
from cqreg.design.structure import Structure
from cqreg.identification.rank import MOVED, events_at_or_above, null_directions

#: The count of levels at which a path is usually fitted, and between which tipping is judged.
USUAL_LEVELS = 47
#: A plane tips if one step throws this share of the rows far past follow-up, while this share of
#: the rows that stay inside it fall.
_THROWN = 0.1
_FALLING = 0.01
#: Tipping is judged on at most this many rows.
_MOST_ROWS = 2000


def even_levels(count: int, top: float = 1.0) -> Floats:
    """Levels below `top` that are even in the arcsine, on which a share's error is constant."""
    return np.sin(np.linspace(0, np.arcsin(np.sqrt(top)), count + 2)[1:-1]) ** 2


def nearest_steps(levels: Floats, wanted: Floats) -> Ints:
    """The places of the `levels` that lie nearest to the `wanted` ones, each once."""
    return np.unique(np.interp(wanted, levels, np.arange(len(levels))).round().astype(np.int64))


def before_tipping(structure: Structure, path: Path) -> Path:
    """The path up to and with the step in which its plane tips, if it does.

    Where the events of many rows die out, their quantiles leap past follow-up. A plane can follow
    them only by turning, which drags the quantiles of the other rows down and up at random.
    """
    sample = structure.original
    if structure.outcome.has_limits or sample.event.all() or len(path.levels) < 2:
        return path
    rows, weights = sample.representatives(_MOST_ROWS)
    steps = nearest_steps(path.levels, even_levels(USUAL_LEVELS))
    fits = path.params[steps] @ structure.pilot_problem.columns[:, rows]
    rises = np.diff(fits, axis=0)
    is_inside = fits <= sample.response.max()
    is_thrown = is_inside[:-1] & ~is_inside[1:] & (rises > spread(sample.response[sample.event]))
    is_falling = is_inside[1:] & (rises < -sample.tie)
    tips = is_thrown @ weights > _THROWN * weights.sum()
    tips &= is_falling @ weights > _FALLING * (is_inside[1:] @ weights)
    if not tips.any():
        return path
    end = steps[tips.argmax() + 1] + 1
    return Path(path.levels[:end], path.params[:end])


def stretches(directions_at: Callable[[int], Floats], steps: int) -> list[tuple[int, Floats]]:
    """Each step from which other (directions, coefficients) are open, with those directions.

    Groups run out of events one after another, so bisection finds where.
    """
    at = cache(directions_at)

    def changes(low: int, high: int) -> list[int]:
        if len(at(low)) == len(at(high)) and (at(low).any(axis=0) == at(high).any(axis=0)).all():
            return []
        middle = (low + high) // 2
        if middle == low:
            return [high]
        return changes(low, middle) + changes(middle, high)

    return [(step, at(step)) for step in (0, *changes(0, steps - 1))]


def open_directions(structure: Structure, path: Path, columns: Floats, step: int) -> Floats:
    """(coefficients, directions) of some columns, along which no event stops a fit from rising."""
    sample = structure.original
    if structure.outcome.has_limits or sample.event.all():
        return np.empty((len(columns), 0))
    fit = path.params[step] @ structure.pilot_problem.columns
    return null_directions(columns, events_at_or_above(sample, fit))


@dataclass(frozen=True)
class HeldPath:
    """A path over the pilot's columns, with the levels at which each row's fit is determined."""

    levels: Floats
    params: Floats
    #: From each of these steps on, the (directions, coefficients) that the data leave open.
    open_from: list[tuple[int, Floats]]

    @classmethod
    def of(cls, structure: Structure, path: Path) -> "HeldPath":
        path = before_tipping(structure, path)
        if not len(path.levels):
            return cls(path.levels, path.params, [])
        columns = structure.pilot_problem.columns
        found = stretches(
            lambda step: open_directions(structure, path, columns, step).T, len(path.levels)
        )
        return cls(path.levels, path.params, to_end_of_follow_up(structure, found))

    def quantiles(self, columns: Floats) -> Floats:
        """(rows, levels), with NaN from where the data leave a row's quantile open."""
        quantiles = columns.T @ self.params.T
        for step, directions in self.open_from:
            if len(directions):
                is_open = np.abs(directions @ columns).max(axis=0) > MOVED
                quantiles[is_open, step:] = np.nan
        return quantiles


def to_end_of_follow_up(
    structure: Structure, found: list[tuple[int, Floats]]
) -> list[tuple[int, Floats]]:
    """The stretches, each a step later if every group has a curve of its own.

    Such a curve stays flat from its last event to the end of its follow-up, and that is where the
    first step past the event lies.
    """
    if structure.original.cells is None:
        return found
    return [(step + 1, directions) for step, directions in found]
