"""A traced path as users see it: without the coefficients that no event holds in place."""

import numpy as np

from cqreg.core.estimates import Path
from cqreg.core.types import Floats
from cqreg.design.structure import Structure
from cqreg.fitting.levels.first_steps import FirstStepSetup
from cqreg.fitting.paths.holding import open_directions, stretches

#: A coefficient with less than this share of a direction's largest is in it by rounding only.
_ROUNDING = 1e-6


def null_bases(structure: Structure, path: Path) -> list[tuple[int, Floats]]:
    """Each stretch's first step, and the (directions, coefficients) that are open along it."""
    if not len(structure.linear):
        return [(0, np.empty((0, 0)))]

    def null_basis(step: int) -> Floats:
        orthonormal = open_directions(structure, path, structure.linear, step)
        directions = (structure.to_original @ orthonormal).T
        sizes = np.abs(directions) * structure.sizes
        directions = directions * (sizes > _ROUNDING * sizes.max(axis=1, keepdims=True, initial=0))
        return np.concatenate([directions, structure.null_basis])

    return stretches(null_basis, len(path.levels))


def _turned(structure: Structure, path: Path) -> Path:
    """On the scale of the user's response."""
    outcome = structure.outcome
    levels = np.array(outcome.turned(tuple(path.levels)))
    return Path(levels, outcome.sign * path.params[:: int(outcome.sign)])


def reported_path(setup: FirstStepSetup) -> Path | None:
    """The linear coefficients at each level, up to the last at which one of them is determined."""
    path = setup.whole.path()
    structure = setup.structure
    if path is None:
        return None
    if not len(structure.linear):
        return _turned(structure, Path(path.levels, np.empty((len(path.levels), 0))))
    if not len(path.levels):
        return None
    missing = np.zeros((len(path.levels), len(structure.original.linear)))
    for step, null_basis in null_bases(structure, path):
        missing[step:] = np.where(null_basis.any(axis=0), np.nan, 0.0)
    end = 1 + np.flatnonzero(~np.isnan(missing).all(axis=1)).max(initial=0)
    return _turned(
        structure, Path(path.levels[:end], (structure.linear_params(path.params) + missing)[:end])
    )
