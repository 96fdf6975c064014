"""The estimate function of a method's loss. The fit, every replicate and every fold call it."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from cqreg.core.estimates import Solution
from cqreg.core.types import Bools, Floats
from cqreg.curves.regression import CurveSolution, Regression
from cqreg.design.structure import Structure
from cqreg.methods.base import FirstStep, FirstStepFitter
from cqreg.solver.linear import LinearPart
from cqreg.solver.losses import Objective, stacked

Values = TypeVar("Values", Floats, Bools)


@dataclass(frozen=True)
class LossEstimator:
    """A method's loss at one level, or summed over the levels of a composite."""

    regression: Regression
    levels: tuple[float, ...]
    fit_first_step: FirstStepFitter

    def objective(self, first_step: FirstStep) -> Objective:
        objectives = [first_step.objective(level) for level in self.levels]
        return objectives[0] if len(objectives) == 1 else stacked(objectives)

    def on(self, columns: LinearPart) -> "LossEstimator":
        assert isinstance(columns, Structure)
        smoothers = tuple(
            replace(smoother, structure=columns) for smoother in self.regression.smoothers
        )
        regression = replace(self.regression, structure=columns, smoothers=smoothers)
        return replace(
            self, regression=regression, fit_first_step=self.fit_first_step.on(columns.single)
        )

    def tile(self, values: Values) -> Values:
        """One value per row, repeated for each level of a composite."""
        return values if len(self.levels) == 1 else np.tile(values, len(self.levels))

    def __call__(
        self, weights: Floats, first_step: FirstStep | None, full: Solution | None = None
    ) -> CurveSolution:
        objective = self.objective(first_step or self.fit_first_step(weights))
        return self.regression(self.tile(weights), objective, None if full is None else full.warm)
