"""The path as a result stores it, which gives survival curves even without the fitted rows."""

from dataclasses import replace

import numpy as np

from cqreg.core.estimates import Curves, Estimate, Path
from cqreg.core.types import Floats
from cqreg.curves.lattice import Lattice
from cqreg.curves.regression import Regression
from cqreg.design.structure import Structure
from cqreg.fitting.paths.holding import (
    before_tipping,
    to_end_of_follow_up,
)
from cqreg.fitting.paths.reported import null_bases
from cqreg.fitting.records import QuantileFunction


def _slopes(values: Floats, lattice: Lattice) -> Floats:
    """Of a curve, for its straight tails. A surface goes on flat."""
    if len(lattice.low) > 1 or len(values) < 2:
        return np.zeros((*values.shape, len(lattice.low)))
    return np.gradient(values, lattice.nodes[0], axis=0)[..., None]


def _estimates(regression: Regression, betas: Floats) -> Estimate:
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


def span_of(structure: Structure) -> Floats:
    """The times between which the data say anything of a distribution."""
    outcome = structure.outcome
    is_seen = outcome.has_limits or outcome.is_complete
    return np.array([-np.inf, np.inf]) if is_seen else outcome.span


def quantile_function(regression: Regression, path: Path) -> QuantileFunction | None:
    """A path over the pilot's columns, in the user's coefficients and on the curves' grids."""
    structure = regression.structure
    if not len(path.levels):
        return None
    path = before_tipping(structure, path)
    starts, bases = zip(*to_end_of_follow_up(structure, null_bases(structure, path)), strict=True)
    return QuantileFunction(
        path.levels,
        _estimates(regression, path.params).map(lambda values: structure.outcome.sign * values),
        starts,
        bases,
        span_of(structure),
        tuple(smoother.lattice for smoother in regression.smoothers),
    )
