"""All levels of a fit again, under other row weights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cqreg.core.estimates import NoSolution, Solution
from cqreg.core.first_stage import FirstStage, controls_under
from cqreg.core.types import Bools, Floats, Ints
from cqreg.curves.estimator import LossEstimator
from cqreg.design.structure import Structure
from cqreg.fitting.levels.solving import Solved
from cqreg.fitting.replicates.batches import RegularReplicates
from cqreg.identification.unbounded import with_unbounded_direction
from cqreg.methods.base import FirstStep, FirstStepFitter, LevelEstimator


@dataclass(frozen=True)
class Level:
    """What a worker needs to repeat one level."""

    structure: Structure
    estimator: LevelEstimator
    full: Solution
    rows: Ints | slice
    usable: Bools

    @classmethod
    def of(cls, solved: Solved) -> "Level":
        rows = slice(None) if solved.rows is None else solved.rows
        return cls(solved.structure, solved.estimator, solved.solution, rows, solved.usable)

    def with_controls(self, controls: dict[int, Floats]) -> "Level":
        """`controls` holds, by column, a replicate's own values for the whole sample."""
        own = {column: values[self.rows] for column, values in controls.items()}
        moved = self.structure.with_columns(own)
        return replace(self, structure=moved, estimator=self.estimator.on(moved))


@dataclass(frozen=True)
class Refit:
    """From each row of multipliers to all levels' estimates in one row. A failed level is NaN."""

    weights: Floats
    levels: Sequence[Level]
    first_stages: Sequence[FirstStage] = ()

    def cheaper(self) -> "Refit | None":
        """The refit with the cheaper first steps that the methods offer, if any does."""
        first_step_fitters: dict[int, FirstStepFitter] = {}
        levels = []
        for level in self.levels:
            estimator = level.estimator
            if not isinstance(estimator, LossEstimator):
                return None
            fit_first_step = estimator.fit_first_step
            task = fit_first_step.method.for_replicates(fit_first_step.task)
            if task is not fit_first_step.task:
                estimator = replace(
                    estimator,
                    fit_first_step=first_step_fitters.setdefault(
                        id(fit_first_step), FirstStepFitter(fit_first_step.method, task)
                    ),
                )
            levels.append(replace(level, estimator=estimator))
        return replace(self, levels=levels) if first_step_fitters else None

    def __call__(self, multipliers: Floats) -> Floats:
        regular = None
        if not self.first_stages and all(isinstance(level.rows, slice) for level in self.levels):
            regular = RegularReplicates.of(
                [(level.estimator, level.usable) for level in self.levels]
            )
        if regular is None:
            return np.array(list(map(self.one, multipliers)))
        draws, is_regular = regular(self.weights * multipliers)
        for at in np.flatnonzero(~is_regular):
            draws[at] = self.one(multipliers[at])
        return draws

    def one(self, multipliers: Floats) -> Floats:
        """All levels' estimates under one set of multipliers."""
        first_steps: dict[int, FirstStep] = {}
        everyone = self.weights * multipliers
        parts = []
        controls = controls_under(self.first_stages, everyone)
        for level in self.levels:
            weights = everyone[level.rows]
            key = id(level.estimator.fit_first_step)
            try:
                if not weights.any():
                    raise NoSolution("no row was drawn")
                refitted = level.with_controls(controls) if controls else level
                if refitted.estimator.fit_first_step is not None and key not in first_steps:
                    first_steps[key] = refitted.estimator.fit_first_step(weights)
                solution = refitted.estimator(weights, first_steps.get(key), level.full)
                estimate = with_unbounded_direction(
                    refitted.structure, weights, level.usable, solution, level.full
                )
                parts.append(estimate.flat())
            except NoSolution:
                parts.append(np.full(level.full.estimate.flat().size, np.nan))
        return np.concatenate(parts)
