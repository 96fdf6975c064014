"""The rows' scores at a few fixed levels, which show how the rows depend on each other.

They come from the outcome's default method on the pilot's columns, whatever method a fit asks for.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cqreg.core.estimates import NoSolution
from cqreg.core.types import Floats
from cqreg.design.structure import Structure
from cqreg.methods import METHODS
from cqreg.methods.base import Ordinary, Task
from cqreg.solver.simplex import DEFICIENT

#: As shares of the level at which the model-free curve ends.
_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
#: Scores below this are rounding error.
_NO_SCORE = 1e-9


def _without_ties(structure: Structure) -> Structure:
    """Tied events, spread at random down to the next lower value (Machado and Santos Silva 2005).

    Along a trend the quantile of a count rises in steps. A line through them lies above and below
    it by turns, which looks like memory.
    """
    sample = structure.original
    values, places, repeats = np.unique(sample.response, return_inverse=True, return_counts=True)
    is_tied = sample.event & (repeats[places] > 1)
    if sample.lower is not None or len(values) < 2 or not is_tied.any():
        return structure
    floor = np.append(2 * values[0] - values[1], values[:-1])[places]
    if sample.entry is not None:
        floor = np.maximum(floor, sample.entry)
    if sample.limits is not None:
        floor = np.maximum(floor, sample.limits[0])
    shares = is_tied * np.random.default_rng(0).random(len(sample))
    response = sample.response - shares * (sample.response - floor)
    return Structure(replace(sample, response=response), structure.layout)


def _is_identified(structure: Structure, fit: Floats, level: float) -> bool:
    outcome = structure.outcome
    if outcome.is_complete:
        return True
    coefficients = len(structure.pilot_problem.columns)
    return outcome.is_followed(fit) and outcome.reaches(fit, level, coefficients)


def _scores_at(structure: Structure, levels: Sequence[float]) -> dict[float, Floats]:
    sample = structure.original
    problem = structure.pilot_problem
    method = Ordinary() if sample.is_complete else METHODS[structure.outcome.default_methods[0]]
    try:
        first_step = method.first_step(Task(structure, top=max(levels)), sample.weights)
    except NoSolution:
        return {}
    shares = sample.weights / sample.weights.sum()
    by_level = {}
    for level in sorted(levels):
        objective = first_step.objective(level)
        minimum = problem.solve(objective, sample.weights)
        # A fit that the data do not identify misses the level in ways that look like memory.
        if minimum.status > DEFICIENT or not _is_identified(structure, minimum.fit, level):
            continue
        scores = objective.loss.scores(problem.rows, minimum.fit + sample.tie)
        # The rows at the fit leave the scores a mean, which along a trend would look like memory.
        scores = scores - (problem.columns @ (shares * scores)) @ problem.columns
        if np.abs(scores).max() > _NO_SCORE:
            by_level[level] = sample.weights * scores
    return by_level


def pilot_scores(structure: Structure, levels: Sequence[float] = ()) -> dict[float, Floats]:
    """Each row's weighted score, at those of the `levels` that the data identify; by default five.

    Without censoring, a score is the level less the indicator of lying below the fit. The levels
    are on the right-censored scale.
    """
    outcome = structure.outcome
    if not structure.original.event.any():
        return {}
    largest = outcome.largest_level()
    untied = _without_ties(structure.single)
    by_level = _scores_at(untied, levels or [largest * share for share in _LEVELS])
    return by_level or _scores_at(untied, outcome.likely_levels())
