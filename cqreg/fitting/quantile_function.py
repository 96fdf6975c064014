"""Each row's whole quantile function, as a result keeps it for survival curves."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cqreg.core.estimates import Curves, Estimate, Path
from cqreg.core.types import Floats
from cqreg.curves.lattice import Lattice
from cqreg.curves.regression import Regression
from cqreg.fitting.levels.first_steps import FirstStepSetup
from cqreg.fitting.levels.solving import Solved
from cqreg.fitting.records import QuantileFunction
from cqreg.fitting.reported_path import null_bases
from cqreg.identification.rank import undetermined_rows
from cqreg.solver.descent import GlobalProblem
from cqreg.solver.losses import Costs, Loss
from cqreg.solver.simplex import DEFICIENT, STALLED

#: Without a path of the method's own, the levels are fitted on at most this many rows.
MOST_ROWS = 3000
#: A wide design gets more: this many for each column.
_ROWS_PER_COLUMN = 100


def _level_by_level(setup: FirstStepSetup) -> Path:
    """A path from separate fits at a grid of levels, for a method that traces none."""
    problem = setup.structure.pilot_problem
    sample = setup.structure.original
    most = max(MOST_ROWS, _ROWS_PER_COLUMN * len(problem.columns))
    some, some_weights = sample.representatives(most)
    part = GlobalProblem(problem.columns.take(some, axis=1), problem.scales, some, "simplex")
    betas: list[Floats] = [np.zeros(len(problem.columns))]
    outcome = setup.structure.outcome
    levels = outcome.levels_for_curves()
    last = sample.response.max()
    for level in levels:
        loss = setup.whole.objective(level).loss
        vertex = part.descend(loss, some_weights, part.at(betas[-1]))
        if vertex.status > DEFICIENT:
            # A group may have run out of events, which leaves the others' quantiles as they are.
            subset_loss = Loss(Costs(*(each[some] for each in loss.costs[:4])))
            renumbered = replace(part, rows=np.arange(len(some_weights)))
            cap = np.full(len(some_weights), last + np.ptp(sample.response))
            vertex = renumbered.capped(vertex, subset_loss, some_weights, cap)
        held = sample.event[some] & (sample.response[some] >= vertex.fit - sample.tie)
        determined = ~undetermined_rows(part.columns, held)
        if (
            vertex.status == STALLED
            or not determined.any()
            or outcome.has_tipped(vertex.fit, determined)
        ):
            break
        betas.append(vertex.beta)
    return Path(levels[: len(betas) - 1], np.array(betas)[1:])


def _slopes(values: Floats, lattice: Lattice) -> Floats:
    """Of a curve, for its straight tails. A surface goes on flat."""
    if len(lattice.low) > 1 or len(values) < 2:
        return np.zeros((*values.shape, len(lattice.low)))
    return np.gradient(values, lattice.nodes[0], axis=0)[..., None]


def pilot_estimates(regression: Regression, betas: Floats) -> Estimate:
    """From rows of the pilot's coefficients to the user's, with the curves on their grids."""
    structure = regression.structure
    if not regression.smoothers:
        return Estimate.linear(structure.linear_params(betas))
    steps = []
    for beta in betas:
        gamma, pilots = regression.unpack(beta)
        curves = tuple(
            Curves(values, values, _slopes(values, smoother.lattice), values)
            for values, smoother in zip(pilots, regression.smoothers, strict=True)
        )
        steps.append(replace(structure.estimate(gamma), curves=curves))
    return steps[0].unflatten(np.array([step.flat() for step in steps]))


def of_path(regression: Regression, path: Path, is_exact: bool) -> QuantileFunction:
    """The quantile function along a path. `is_exact` if that holds each group's own steps."""
    structure = regression.structure
    outcome = structure.outcome
    if outcome.has_limits:
        stretches = [(0, structure.null_basis)]
    else:
        stretches = null_bases(structure, path)
    # A group's own curve stays flat from its last event to the end of its follow-up, where the
    # first step past that event lies.
    starts = [start + (is_exact and start > 0) for start, _ in stretches]
    is_seen = outcome.has_limits or outcome.is_complete
    return QuantileFunction(
        path.levels,
        pilot_estimates(regression, path.params).map(lambda values: outcome.sign * values),
        tuple(starts),
        tuple(directions for _, directions in stretches),
        np.array([-np.inf, np.inf]) if is_seen else outcome.span,
        tuple(smoother.lattice for smoother in regression.smoothers),
    )


def quantile_function(setup: FirstStepSetup, solved: Sequence[Solved]) -> QuantileFunction | None:
    """The quantile function of a fit, if its method gives one.

    `setup` holds all rows, so a group that a level set aside keeps its lower quantiles.
    """
    structure = setup.structure
    if structure.copies > 1 or setup.method.searches or (structure.sample.smooths and not solved):
        return None
    exact = setup.whole.exact_path()
    path = exact or setup.whole.path()
    if path is None and structure.outcome.levels_for_curves().size:
        path = _level_by_level(setup)
    if path is None or not len(path.levels):
        return None
    blocks = solved[0].blocks if solved else []
    smoothers = tuple(replace(block.smoother, structure=structure) for block in blocks)
    return of_path(Regression(structure, smoothers), path, exact is not None)
