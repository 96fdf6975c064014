"""Chernozhukov and Hong's (2002) estimator, as a method."""

from functools import partial

from cqreg.methods.base import LevelEstimator, Task
from cqreg.methods.limits.base import KnownLimits, searched
from cqreg.methods.limits.powell import PowellSearch
from cqreg.methods.limits.selection import ThreeStep


class ThreeSteps(KnownLimits):
    @property
    def reference(self) -> PowellSearch:
        return PowellSearch()

    def own_estimator(self, task: Task, level: float) -> LevelEstimator:
        return searched(task, partial(ThreeStep, level=level))


METHOD = ThreeSteps()
