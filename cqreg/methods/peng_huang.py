"""Peng and Huang's (2008) counting equation, for any formula.

The events below the fit must add up to the hazard that the rows have accrued while at risk. A
path over the pilot's columns finds each row's hazard, which is then its linear term.
"""

import numpy as np

from cqreg.core.types import Floats
from cqreg.methods.base import FirstStep, Method, Task
from cqreg.methods.paths import Traced, piloted
from cqreg.solver.losses import Costs, Loss, Objective

#: Each row's own hazard is read off at most this many steps of the path.
_READINGS = 32


class Counting(Traced):
    redistribute = False

    def _hazards(self, steps: int, level: float) -> Floats:
        """Roughly each row's hazard, with a row tied at the fit half at risk."""
        read = np.unique(np.linspace(0, steps - 1, min(steps, _READINGS)).round().astype(int))
        edges = -np.log1p(-np.append(self.levels[read], level))
        hazards = np.full(len(self.weights), edges[0])
        for beta, gain in zip(self.trace.beta[read], np.diff(edges), strict=True):
            residual = self.rows.response - beta @ self.rows.columns
            side = np.sign((residual / self.stepper.sample.tolerance).round())
            hazards += gain * (1 + side) / 2
        return hazards

    def objective(self, level: float) -> Objective:
        steps, previous, start = self.before(level)
        sample = self.stepper.sample
        problem = self.stepper.problem
        weights = self.weights
        gain = np.log1p(-previous) - np.log1p(-level)
        accrued = self.trace.accrued[steps] + gain * self.trace.at_risk[steps]
        # The path knows the sums exactly, so the rough hazards are moved to add up to them.
        hazards = self._hazards(steps, level)
        weighted = problem.columns * weights
        gap = np.linalg.lstsq(weighted @ problem.columns.T, accrued - weighted @ hazards, None)[0]
        adjusted_hazards = hazards + gap @ problem.columns
        loss = Loss(
            Costs(sample.response, np.zeros(len(sample)), 1.0 * sample.event, adjusted_hazards)
        )
        return piloted(sample, loss, problem.descend(loss, weights, start))


class PengHuang(Method):
    options = ("grid",)
    natural_pilot = True

    def first_step(self, task: Task, weights: Floats) -> FirstStep:
        return Counting(task, weights)


METHOD = PengHuang()
