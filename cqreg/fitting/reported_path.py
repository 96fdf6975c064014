"""A traced path as users see it: without the coefficients that no event holds in place."""

import numpy as np

from cqreg.core.estimates import Path
from cqreg.core.types import Floats
from cqreg.fitting.first_steps import Stage
from cqreg.fitting.identification import events_at_or_above, loose_directions


def reported_path(stage: Stage) -> Path | None:
    """The linear coefficients at each level, up to the last at which one of them is determined."""
    path, structure = stage.whole.path(), stage.structure
    if path is None or structure.copies > 1:
        return None
    sample, columns, linear = structure.original, structure.pilot_problem.columns, structure.linear
    if not len(linear):
        return Path(path.levels, np.empty((len(path.levels), 0)))

    def blank(step: int) -> Floats:
        informative = events_at_or_above(sample, path.params[step] @ columns)
        idle = (structure.to_original @ loose_directions(linear, informative)).T * structure.sizes
        loose = np.abs(idle) > 1e-6 * np.abs(idle).max(axis=1, keepdims=True, initial=0)
        return np.where(loose.any(axis=0) | structure.idle.any(axis=0), np.nan, 0.0)

    # Groups run out of events one after another, so bisection finds where.
    blanks = np.zeros((len(path.levels), len(sample.linear)))
    if not len(blanks):
        return None
    blanks[0], blanks[-1] = blank(0), blank(-1)
    stretches = [(0, len(blanks) - 1)]
    while stretches:
        low, high = stretches.pop()
        if np.array_equal(blanks[low], blanks[high], equal_nan=True):
            blanks[low:high] = blanks[low]
        elif high - low > 1:
            middle = (low + high) // 2
            blanks[middle] = blank(middle)
            stretches += [(low, middle), (middle, high)]
    end = 1 + np.flatnonzero(~np.isnan(blanks).all(axis=1)).max(initial=0)
    return Path(path.levels[:end], (structure.linear_params(path.params) + blanks)[:end])
