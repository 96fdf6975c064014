"""A traced path as users see it: without the coefficients that no event holds in place."""

from functools import cache

import numpy as np

from cqreg.core.estimates import Path
from cqreg.core.types import Floats
from cqreg.design.structure import Structure
from cqreg.fitting.levels.first_steps import FirstStepSetup
from cqreg.identification.rank import events_at_or_above, null_directions

#: A coefficient with less than this share of a direction's largest is in it by rounding only.
_ROUNDING = 1e-6


def null_bases(structure: Structure, path: Path) -> list[tuple[int, Floats]]:
    """Each stretch's first step, and the (directions, coefficients) that are open along it."""
    sample = structure.original
    if not len(structure.linear):
        return [(0, np.empty((0, 0)))]

    @cache
    def null_basis(step: int) -> Floats:
        informative = events_at_or_above(
            sample, path.params[step] @ structure.pilot_problem.columns
        )
        directions = (structure.to_original @ null_directions(structure.linear, informative)).T
        sizes = np.abs(directions) * structure.sizes
        directions = directions * (sizes > _ROUNDING * sizes.max(axis=1, keepdims=True, initial=0))
        return np.concatenate([directions, structure.null_basis])

    def changes(low: int, high: int) -> list[int]:
        """Groups run out of events one after another, so bisection finds where."""
        first = null_basis(low)
        last = null_basis(high)
        if len(first) == len(last) and (first.any(axis=0) == last.any(axis=0)).all():
            return []
        middle = (low + high) // 2
        if middle == low:
            return [high]
        return changes(low, middle) + changes(middle, high)

    return [(step, null_basis(step)) for step in (0, *changes(0, len(path.levels) - 1))]


def reported_path(setup: FirstStepSetup) -> Path | None:
    """The linear coefficients at each level, up to the last at which one of them is determined."""
    path = setup.whole.path()
    structure = setup.structure
    if path is None or structure.copies > 1:
        return None
    if not len(structure.linear):
        return Path(path.levels, np.empty((len(path.levels), 0)))
    if not len(path.levels):
        return None
    missing = np.zeros((len(path.levels), len(structure.original.linear)))
    for step, null_basis in null_bases(structure, path):
        missing[step:] = np.where(null_basis.any(axis=0), np.nan, 0.0)
    end = 1 + np.flatnonzero(~np.isnan(missing).all(axis=1)).max(initial=0)
    return Path(path.levels[:end], (structure.linear_params(path.params) + missing)[:end])
