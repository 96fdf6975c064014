"""Linear replicates of a whole path, as changes in each row's distribution function.

A change in the coefficients moves a row's F by its density times the change in its fit. A density
that all rows share cancels from that, so only their ratios are estimated. Tied times, stretches
without events and levels past follow-up then do no harm.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cqreg.core.estimates import Path
from cqreg.core.sample import Sample
from cqreg.core.types import Floats, Ints
from cqreg.fitting.paths.holding import HeldPath, even_levels, nearest_steps
from cqreg.fitting.replicates.weights import RandomWeights
from cqreg.inference.path_equations import EventFree, PathEquations, Step, solved

#: The equations are expanded at this many levels. Each row's slope spans so many on each side.
_LEVELS = 32
_SLOPE_STEPS = 3
#: No row's density is more than this many times the typical one, or less than its inverse.
_MOST_DENSITY = 3.0
#: The typical density is found on at most this many rows.
_MOST_ROWS = 5000


def _relative_sparsity(sample: Sample, columns: Floats, path: Path) -> Floats:
    """(levels, coefficients): times a row's columns, its path's slope over the typical one, less 1.

    It is shrunk by the share of its variance between rows that chance would give.
    """
    rows, _ = sample.representatives(_MOST_ROWS)
    some = columns[:, rows]
    constant = columns @ sample.weights / sample.weights.sum()
    sparsity = np.zeros(path.params.shape)
    for at in range(len(path.levels)):
        low = path.params[max(at - _SLOPE_STEPS, 0)]
        high = path.params[min(at + _SLOPE_STEPS, len(path.levels) - 1)]
        times = sample.response[rows]
        is_between = sample.event[rows] & (low @ some < times) & (times <= high @ some)
        rises = (high - low) @ some[:, is_between]
        if len(rises) <= len(columns) or np.median(rises) <= sample.tie:
            continue
        ratios = rises / np.median(rises)
        by_chance = (len(columns) - 1) * len(rows) / (len(rises) * len(sample.distinct))
        variance = np.clip(ratios, 0, _MOST_DENSITY).var()
        if variance > by_chance:
            sparsity[at] = (1 - by_chance / variance) * ((high - low) / np.median(rises) - constant)
    return sparsity


def _densities(sparsity: Floats, at: int, columns: Floats) -> Floats:
    return 1 / np.clip(1 + sparsity[at] @ columns, 1 / _MOST_DENSITY, _MOST_DENSITY)


class _StepSums(NamedTuple):
    """The units whose scores change in a step; and (units, 2 * coefficients) by how much."""

    units: Ints
    lines: Floats

    @classmethod
    def of(cls, step: Step, columns: Floats, units: Ints) -> "_StepSums":
        present, places = np.unique(units[step.rows], return_inverse=True)
        part = columns.take(step.rows, axis=1).T
        shape = len(present), len(places)
        sums = [
            sparse.csr_array((changes, (places, np.arange(len(places)))), shape) @ part
            for changes in (step.intercepts, step.slopes)
        ]
        return cls(present, np.hstack(sums))


def _scores(levels: Floats, steps: Sequence[_StepSums], changes: Floats) -> Floats:
    """(replicates, levels * coefficients): the changes in the sums of the scores."""
    lines = np.cumsum([changes.take(step.units, axis=1) @ step.lines for step in steps], axis=0)
    intercepts, slopes = np.split(lines, 2, axis=2)
    return np.hstack(list(intercepts + levels[:, None, None] * slopes))


@dataclass(frozen=True)
class LinearDraws:
    levels: Floats
    #: (levels, replicates, coefficients): times a row's columns and its density, the change in F.
    changes: Floats
    sparsity: Floats

    @classmethod
    def of(
        cls,
        sample: Sample,
        columns: Floats,
        held: HeldPath,
        event_free: EventFree,
        weights: RandomWeights,
        units: Ints,
    ) -> "LinearDraws":
        """`units` holds the unit of each row of the sample."""
        wanted = np.append(even_levels(_LEVELS - 1, held.levels[-1]), held.levels[-1])
        places = nearest_steps(held.levels, wanted)
        path = Path(held.levels[places], held.params[places])
        sparsity = _relative_sparsity(sample, columns, path)
        steps = PathEquations(
            sample, columns, path, event_free, partial(_densities, sparsity)
        ).steps()
        sums = [_StepSums.of(step, columns, units) for step in steps]
        scores = weights.of_changes(partial(_scores, path.levels, sums), path.params.size)
        by_level = scores.T.reshape(*path.params.shape, -1)
        # A fit that rises leaves less of the distribution below a given time.
        return cls(path.levels, -solved(steps, by_level).transpose(0, 2, 1), sparsity)

    def densities(self, at: int, columns: Floats) -> Floats:
        """Each row's density at one of the levels, over the typical one."""
        return _densities(self.sparsity, at, columns)
