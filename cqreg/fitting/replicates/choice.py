"""Whether replicates are linear or whole. This is the only place that decides it."""

from typing import NamedTuple

import numpy as np

from cqreg.core.linalg import gram
from cqreg.core.options import listed
from cqreg.core.remarks import Remark
from cqreg.core.sample import scattered
from cqreg.core.types import Bools, Floats, Ints
from cqreg.exceptions import IdentificationWarning
from cqreg.fitting.levels.first_steps import FirstStepSetup
from cqreg.fitting.levels.solving import Solved
from cqreg.identification.counts import effective_rows
from cqreg.identification.rank import MOVED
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
#: It fails if it misses by more than this share of a move's mean square, plus so many times what
#: it would miss by if the rows crossed the fit independently.
_TOLERANCE = 0.3
_BY_CHANCE = 2.5
#: Curves are tried at this many rows.
_CURVE_ROWS = 12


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
    return (
        _wants_linear(setup) and is_described and sample.cells is None and not sample.first_stages
    )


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


def _within_reach(expansion: Expansion, moves: Floats) -> Ints:
    """The rows whose scores one of the moves may change.

    A replicate dates the random censorings afresh, so that its fit never crosses them.
    """
    sample = expansion.sample
    reach = np.zeros(len(sample))
    for move in moves:
        np.maximum(reach, move @ expansion.columns, out=reach)
    distances = np.abs(sample.response - expansion.fit)
    if sample.limits is None:
        return np.flatnonzero(sample.event & (distances <= reach))
    to_limits = np.abs(sample.limits - expansion.fit).min(axis=0)
    return np.flatnonzero(np.minimum(distances, to_limits) <= reach)


def _holds(expansion: Expansion, readers: Floats) -> Bools:
    """For each of some combinations of the pilot's coefficients, whether the expansion is right.

    The fit is moved as far as replicates move it. The events that it crosses change the scores,
    and from those the expansion must get the move back. It cannot where ties or a known limit
    lie near the fit, nor where there are no events to cross.
    """
    columns = expansion.columns
    inverse = expansion.inverse_hessian
    variances, axes = np.linalg.eigh(inverse @ gram(columns, expansion.scores**2) @ inverse)
    noise = np.random.default_rng(0).standard_normal((_TRIALS, len(columns)))
    moves = _REACH * noise @ (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T
    moves = np.vstack([moves, -moves])
    rows = _within_reach(expansion, moves)
    near = columns[:, rows]
    fit = expansion.fit[rows]
    changes = np.array(
        [expansion.scores[rows] - expansion.scores_at(fit + shift, rows) for shift in moves @ near]
    )
    to_readers = readers @ inverse
    errors = changes @ near.T @ to_readers.T - moves @ readers.T
    # What all trials miss alike would shift the replicates, and leave their spread as it is.
    misses = len(errors) * errors.var(axis=0)
    by_chance = ((to_readers @ gram(near, (changes**2).sum(axis=0))) * to_readers).sum(axis=1)
    squares = ((moves @ readers.T) ** 2).sum(axis=0)
    return misses <= _TOLERANCE * squares + _BY_CHANCE * by_chance


def _readers(solved: Solved, is_tried: Bools) -> Floats:
    """Some of the linear coefficients; and under curves, the fits of some rows that have one."""
    structure = solved.structure
    columns = structure.pilot_problem.columns
    coefficients = structure.linear_params(np.eye(len(columns))).T
    if not solved.blocks:
        return coefficients[is_tried]
    # A coefficient that carries a curve's mean takes in the pilot's blank stretches too.
    carried = np.abs(structure.to_original @ structure.centring.carry).sum(axis=1) * structure.sizes
    distinct = structure.original.distinct
    known = distinct[solved.usable[distinct]]
    rows = known[scattered(len(known), _CURVE_ROWS)]
    return np.vstack([coefficients[is_tried & (carried < MOVED)], columns[:, rows].T])


def _is_thin(solved: Solved) -> Bools:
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
    """Linear where whole replicates are not cheap anyway, and the expansion holds.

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
    if not _holds(expansion, _readers(solved, is_reported & ~is_thin)).all():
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
