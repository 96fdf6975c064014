"""Whether replicates are linear or whole. This is the only place that decides it."""

from typing import NamedTuple

import numpy as np

from cqreg.core.linalg import gram
from cqreg.core.options import listed
from cqreg.core.remarks import Remark
from cqreg.core.types import Floats
from cqreg.exceptions import IdentificationWarning
from cqreg.fitting.levels.first_steps import FirstStepSetup
from cqreg.fitting.levels.solving import Solved
from cqreg.identification.counts import effective_rows
from cqreg.identification.weak_evidence import MOST_TERMS_NAMED
from cqreg.inference.influence import Expansion

#: Up to this many rows times columns, 500 whole replicates take about a second.
_CHEAP = 4000
#: Beyond this many rows times columns squared, they take a quarter of a minute.
_AFFORDABLE = 1e6
#: Each coefficient needs this many events on each side, or some replicates would run off.
_EVENTS_PER_COEFFICIENT = 4
#: The expansion is tried in this many random directions, so many standard errors to each side.
_TRIALS = 12
_REACH = 1.5
#: It fails if the loss is steeper or flatter than it says by this factor, and by more than so many
#: standard errors of that comparison.
_TOLERANCE = 1.4
_BY_CHANCE = 1.5


class Choice(NamedTuple):
    #: None if the replicates are whole.
    expansion: Expansion | None
    remarks: tuple[Remark, ...] = ()


def _wants_linear(setup: FirstStepSetup) -> bool:
    """Not where whole replicates are cheap anyway, since those need no approximation."""
    structure = setup.structure
    is_cheap = structure.pilot_problem.columns.size <= _CHEAP
    return setup.settings.covariance.short_cuts and structure.copies == 1 and not is_cheap


def path_is_linear(setup: FirstStepSetup) -> bool:
    """A path's linear replicates need no density, so they serve wherever there are such.

    Where each group has a curve of its own, whole replicates are as cheap, and exact.
    """
    sample = setup.structure.original
    # Whatever its search at one level, the path of a method for known limits is Powell's.
    is_described = setup.method.has_influence_functions or setup.method.searches
    return _wants_linear(setup) and is_described and sample.cells is None and not sample.first_stages


def _expansion(solved: Solved) -> Expansion:
    structure = solved.structure
    setup = solved.setup
    columns = structure.pilot_problem.columns
    fit = solved.solution.warm @ columns if solved.blocks else solved.solution.fit
    active = structure.outcome.observed(fit)
    return Expansion(
        structure.original,
        structure.outcome,
        columns,
        solved.loss,
        fit,
        solved.levels[0],
        active,
        setup.whole.path(),
        setup.event_free,
    )


def steepness(expansion: Expansion, readers: Floats) -> tuple[Floats, Floats]:
    """How steep the loss is along some coefficients, over what the expansion says; and its error.

    The fit is moved as far as replicates move it, and the scores of the rows that it crosses say
    what move would bring it back. Ties at the fit, or a known limit, make that too long. A stretch
    without events makes it too short. `readers` turns the pilot's coefficients into those wanted.
    """
    columns = expansion.columns
    inverse = expansion.inverse_hessian
    variances, axes = np.linalg.eigh(inverse @ gram(columns, expansion.scores**2) @ inverse)
    noise = np.random.default_rng(0).standard_normal((_TRIALS, len(columns)))
    moves = _REACH * noise @ (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T
    crossings = np.array(
        [
            (
                expansion.scores_at(expansion.fit - shift)
                - expansion.scores_at(expansion.fit + shift)
            )
            / 2
            for shift in (move @ columns for move in moves)
        ]
    )
    crossed = np.flatnonzero(crossings.any(axis=0))
    read = moves @ readers.T
    squares = np.maximum((read**2).sum(axis=0), np.finfo(float).tiny)
    terms = (readers @ inverse @ columns[:, crossed]) * ((read / squares).T @ crossings[:, crossed])
    return terms.sum(axis=1), np.sqrt((terms**2).sum(axis=1))


def _readers(solved: Solved) -> Floats:
    """The user's linear coefficients, and then the pilot's own for its splines."""
    structure = solved.structure
    identity = np.eye(len(structure.pilot_problem.columns))
    return np.vstack([structure.linear_params(identity).T, identity[len(structure.linear) :]])


def _is_thin(solved: Solved) -> np.ndarray:
    """For each linear coefficient, whether too few events bear on it on one side of the fit."""
    structure = solved.structure
    sample = structure.original
    if not len(structure.linear):
        return np.zeros(len(sample.linear), bool)
    sides = structure.outcome.sides(solved.fit)
    rows = [
        effective_rows(structure, side * sample.event * sample.weights, False) for side in sides
    ]
    return np.min(rows, axis=0) < _EVENTS_PER_COEFFICIENT


def for_level(solved: Solved) -> Choice:
    """Linear where whole replicates are not cheap anyway, and the loss is as the expansion says.

    On a large design, a few coefficients with too few events get a warning instead of a long wait.
    """
    structure = solved.structure
    sample = structure.original
    count = len(structure.pilot_problem.columns)
    if (
        not _wants_linear(solved.setup)
        or not solved.setup.method.has_influence_functions
        or structure.layout.pilot != "spline"
        or not all(block.smoother.can_stack_replicates for block in solved.blocks)
    ):
        return Choice(None)
    is_reported = ~structure.null_basis.any(axis=0)
    is_thin = _is_thin(solved) & is_reported
    is_affordable = len(sample) * count**2 <= _AFFORDABLE
    if is_thin.any() and (is_affordable or is_thin[is_reported].all()):
        return Choice(None)
    expansion = _expansion(solved)
    if not expansion.has_density:
        return Choice(None)
    ratios, errors = steepness(expansion, _readers(solved))
    fails = np.abs(ratios - np.clip(ratios, 1 / _TOLERANCE, _TOLERANCE)) > _BY_CHANCE * errors
    fails[: len(is_thin)] &= is_reported & ~is_thin
    if fails.any():
        return Choice(None)
    thin = [sample.names[at] for at in np.flatnonzero(is_thin)]
    if not thin:
        return Choice(expansion)
    note = (
        f"Fewer than {_EVENTS_PER_COEFFICIENT} {structure.outcome.words.events} on one "
        f"side of the fit bear on {listed(thin, MOST_TERMS_NAMED)}, so linear replicates give "
        "rough errors there. Merge small categories, or wait for whole ones: "
        'cov_kwds={"short_cuts": False}.'
    )
    return Choice(expansion, (Remark(note, IdentificationWarning, tuple(thin)),))
