"""Many replicates at once, in a few compiled calls, so that Python's share is small.

It repeats `Regression` for the regular case, in which every programme has one minimum within the
data. It says which replicates were regular; the others must be fitted one at a time.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cqreg.core.estimates import Curves, Estimate
from cqreg.core.types import Bools, Floats
from cqreg.curves.default_smoother import DefaultSmoother
from cqreg.curves.estimator import LossEstimator
from cqreg.curves.local import fit_each
from cqreg.curves.regression import Regression
from cqreg.identification.unbounded import are_held
from cqreg.methods.base import Batch, LevelEstimator
from cqreg.solver.descent import Vertices
from cqreg.solver.losses import Costs
from cqreg.solver.simplex import OPTIMAL


def _is_simple(regression: Regression) -> bool:
    """Whether the spline pilot gives the coefficients, and each block needs one local pass."""
    structure = regression.structure
    return structure.copies == 1 and all(
        smoother.can_stack_replicates
        and structure.layout.pilot == "spline"
        and not (regression.needs_pilot and smoother.outgrows_pilot)
        for smoother in regression.smoothers
    )


def _local_curves(
    smoother: DefaultSmoother, costs: Costs, weights: Floats, offsets: Floats, spline: Floats
) -> tuple[Curves, Bools]:
    """One block's curves in each replicate, and whether all its local fits stay in the data."""
    partial = costs.response - offsets
    low = partial.min(axis=1)[:, None, None]
    high = partial.max(axis=1)[:, None, None]
    fits: list[list[Floats]] = [[], []]
    regular = np.ones(len(weights), bool)
    for windows, interpolant in zip(smoother.windows, smoother.interpolants, strict=True):
        shape = (len(weights), windows.spans.nodes.shape[1], len(windows.data.by))
        for degree, by_part in enumerate(fits, 1):
            values: Floats = np.zeros(shape)
            if interpolant is not None and degree in interpolant.degrees:
                values = fit_each(costs, weights, offsets, windows, degree)[..., : shape[2]]
                if smoother.local.grouped:
                    inside = (low <= values) & (values <= high)
                else:
                    inside = np.isfinite(values)
                regular &= inside.all(axis=(1, 2))
            by_part.append(np.nan_to_num(values, posinf=0.0))
    return smoother.joined(fits[0], fits[1], spline), regular


def _estimates(
    regression: Regression, costs: Costs, pilots: Vertices, weights: Floats
) -> tuple[Estimate, Floats, Bools]:
    """The estimates, each row's fit, and which replicates are regular so far."""
    structure = regression.structure
    smoothers = regression.smoothers
    regular = pilots.status == OPTIMAL
    if not smoothers:
        return Estimate.linear(pilots.beta @ structure.to_original.T), pilots.fit, regular
    gamma, splines = regression.unpack(pilots.beta)
    linear = gamma @ structure.problem.columns
    curves = []
    pairs = list(zip(smoothers, splines, strict=True))
    parts = [smoother.contribution(spline) for smoother, spline in pairs] if len(pairs) > 1 else []
    fit = linear.copy()
    for at, (smoother, spline) in enumerate(pairs):
        assert isinstance(smoother, DefaultSmoother)
        offsets = linear + sum(part for other, part in enumerate(parts) if other != at)
        block_curves, is_inside = _local_curves(smoother, costs, weights, offsets, spline)
        fit += smoother.contribution(np.where(smoother.identified, block_curves.value, spline))
        curves.append(block_curves)
        regular &= is_inside
    raw = replace(Estimate.linear(gamma @ structure.to_original.T), curves=tuple(curves))
    means = [
        smoother.means_of_each(np.array([block.value, block.debiased]), weights)
        for smoother, block in zip(smoothers, curves, strict=True)
    ]
    return regression.less_means(raw, np.concatenate(means, axis=-1)), fit, regular


@dataclass(frozen=True)
class RegularReplicates:
    batch: Batch
    #: For each level, its estimator and the rows at which it is identified.
    levels: Sequence[tuple[LossEstimator, Bools]]

    @classmethod
    def of(cls, levels: Sequence[tuple[LevelEstimator, Bools]]) -> "RegularReplicates | None":
        """None unless all levels are simple, and share a first step that works in batches."""
        simple = []
        for estimator, usable in levels:
            if not isinstance(estimator, LossEstimator) or not _is_simple(estimator.regression):
                return None
            simple.append((estimator, usable))
        fit_first_step = simple[0][0].fit_first_step
        batch = fit_first_step.method.batch(fit_first_step.task)
        if batch is None or any(
            estimator.fit_first_step is not fit_first_step for estimator, _ in simple
        ):
            return None
        return cls(batch, simple)

    def __call__(self, weights: Floats) -> tuple[Floats, Bools]:
        """The draws, laid out like `Estimate.flat`, and which of them are right."""
        columns = []
        regular = np.asarray(weights.any(axis=1))
        pilots = self.batch(weights, [estimator.levels[0] for estimator, _ in self.levels])
        for (estimator, usable), (costs, vertices) in zip(self.levels, pilots, strict=True):
            estimates, fits, is_regular = _estimates(estimator.regression, costs, vertices, weights)
            regular &= is_regular & are_held(estimator.regression.structure, weights, usable, fits)
            columns += [
                array.reshape(len(weights), -1) for array in estimates.arrays() if array.size
            ]
        return np.hstack(columns), regular
