"""Each row's whole quantile function, as a result keeps it for survival curves."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cqreg.core.estimates import Curves, Estimate, Path
from cqreg.core.types import Floats
from cqreg.curves.lattice import Lattice
from cqreg.curves.regression import Regression
from cqreg.fitting.first_steps import Stage
from cqreg.fitting.fitter import Solved
from cqreg.fitting.records import QuantileFunction
from cqreg.fitting.reported_path import open_directions
from cqreg.solver.descent import GlobalProblem
from cqreg.solver.simplex import DEFICIENT

#: Without a path of the method's own: the levels that stand in, and the most rows for them.
_LEVELS, _MOST_ROWS = np.arange(1, 40, 2) / 40, 3000


def _level_by_level(stage: Stage) -> Path:
    problem, weights = stage.structure.pilot_problem, stage.structure.original.weights
    some = slice(None, None, 1 + len(weights) // max(_MOST_ROWS, 100 * len(problem.columns)))
    part = GlobalProblem(
        problem.columns[:, some].copy(), problem.scales, problem.rows[some].copy(), "simplex"
    )
    found: list[Floats] = [np.zeros(len(problem.columns))]
    levels = _LEVELS
    if (competing := stage.structure.original.competing) is not None:
        levels = levels * (1 - np.average(competing, weights=weights))
    last = stage.structure.original.response.max()
    for level in levels:
        vertex = part.descend(
            stage.whole.objective(level).loss, weights[some].copy(), part.at(found[-1])
        )
        # Near the end of the incidence in some rows, the plane tips for all.
        if vertex.status > DEFICIENT or (
            competing is not None and np.mean(vertex.fit > last) > 0.03
        ):
            break
        found.append(vertex.beta)
    return Path(levels[: len(found) - 1], np.array(found)[1:])


def _slopes(values: Floats, lattice: Lattice) -> Floats:
    """Of a curve, for its straight tails. A surface goes on flat."""
    if len(lattice.low) > 1 or len(values) < 2:
        return np.zeros((*values.shape, len(lattice.low)))
    return np.gradient(values, lattice.nodes[0], axis=0)[..., None]


def quantile_function(stage: Stage, solved: Sequence[Solved]) -> QuantileFunction | None:
    """`stage` holds all rows, so a group that a level set aside keeps its lower quantiles."""
    structure, sample = stage.structure, stage.structure.original
    if structure.copies > 1 or sample.limits is not None or (sample.smooths and not solved):
        return None
    path = stage.whole.path()
    if path is None and sample.outcome in ("interval", "competing"):
        path = _level_by_level(stage)
    if path is None or not len(path.levels):
        return None
    smoothers = [replace(b.smoother, structure=structure) for own in solved[:1] for b in own.blocks]
    regression, steps = Regression(structure, tuple(smoothers)), []
    for beta in path.params if smoothers else ():
        gamma, pilots = regression.unpack(beta)
        pairs = zip(pilots, smoothers, strict=True)
        curves = tuple(Curves(own, own, _slopes(own, s.lattice), own) for own, s in pairs)
        steps.append(replace(structure.estimate(gamma), curves=curves))
    found = (
        steps[0].unflatten(np.array([step.flat() for step in steps]))
        if steps
        else Estimate.linear(structure.linear_params(path.params))
    )
    starts, directions = zip(*open_directions(stage, path), strict=True)
    first, last = sample.spells.span
    return QuantileFunction(
        path.levels,
        found.map(np.negative) if sample.kind.mirrored else found,
        starts,
        directions,
        np.array([-np.inf if sample.lower is None else first, last]),
        tuple(smoother.lattice for smoother in smoothers),
    )
