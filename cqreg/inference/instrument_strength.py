"""How strongly the instruments move each endogenous regressor."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cqreg.core.first_stage import FirstStage
from cqreg.core.linalg import orthonormal_basis
from cqreg.core.types import Floats, Ints
from cqreg.inference.draws import quadratic_form

#: A floor under the unexplained share, so that a perfect first stage has a finite F.
_LEAST_UNEXPLAINED = 1e-16


@dataclass(frozen=True)
class Strength:
    name: str
    #: The count of excluded instruments.
    instruments: int
    #: The smaller of the classical F and the robust one. With several endogenous
    #: regressors it is Sanderson and Windmeijer's (2016), given the others.
    f_statistic: float
    partial_r2: float


def strengths(
    stages: Sequence[FirstStage], weights: Floats, groups: Ints | None
) -> tuple[Strength, ...]:
    """The first-stage F statistic and partial R-squared of each endogenous regressor."""
    if not stages:
        return ()
    share = weights / weights.sum()
    shared = stages[0].regressors[: stages[0].exogenous]
    pooled = np.concatenate([stage.regressors for stage in stages])
    instruments = orthonormal_basis(pooled, weights).apply(pooled)[len(shared) :]
    targets = np.array([stage.target for stage in stages])
    targets -= (targets * share) @ shared.T @ shared
    effects = (targets * share) @ instruments.T
    n = len(weights)
    by_stage = []
    for at, stage in enumerate(stages):
        others = np.arange(len(stages)) != at
        mix = np.linalg.lstsq(effects[others].T, effects[at], None)[0]
        target = targets[at] - mix @ targets[others]
        effect = effects[at] - mix @ effects[others]
        scores = instruments * (share * (target - effect @ instruments))
        factor = n / (n - len(shared) - len(instruments))
        if groups is not None:
            scores = np.array([np.bincount(groups, column) for column in scores])
            factor *= scores.shape[1] / (scores.shape[1] - 1) * (n - 1) / n
        explained = effect @ effect / (share @ target**2)
        df = len(instruments) - len(stages) + 1
        robust = quadratic_form(effect, factor * scores @ scores.T)[0]
        unexplained = max(1 - explained, _LEAST_UNEXPLAINED)
        classical = (n - len(shared) - len(instruments)) * explained / unexplained
        # The sandwich vanishes where an instrument picks out one row, or whole clusters.
        wald = np.fmin(robust, classical)
        by_stage.append(Strength(stage.name, len(instruments), float(wald / df), float(explained)))
    return tuple(by_stage)
