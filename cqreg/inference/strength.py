"""How strongly the instruments move each endogenous regressor."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cqreg.core.first_stage import FirstStage
from cqreg.core.linalg import orthonormal_basis
from cqreg.core.types import Floats, Ints
from cqreg.inference.draws import quadratic_form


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
    if not stages:
        return ()
    share, shared = weights / weights.sum(), stages[0].regressors[: stages[0].exogenous]
    pooled = np.concatenate([stage.regressors for stage in stages])
    instruments = orthonormal_basis(pooled, weights).apply(pooled)[len(shared) :]
    targets = np.array([stage.target for stage in stages])
    targets -= (targets * share) @ shared.T @ shared
    effects, n, found = (targets * share) @ instruments.T, len(weights), []
    for at, stage in enumerate(stages):
        others = np.arange(len(stages)) != at
        mix = np.linalg.lstsq(effects[others].T, effects[at], None)[0]
        own, effect = targets[at] - mix @ targets[others], effects[at] - mix @ effects[others]
        scores = instruments * (share * (own - effect @ instruments))
        factor = n / (n - len(shared) - len(instruments))
        if groups is not None:
            scores = np.array([np.bincount(groups, column) for column in scores])
            factor *= scores.shape[1] / (scores.shape[1] - 1) * (n - 1) / n
        explained, df = effect @ effect / (share @ own**2), len(instruments) - len(stages) + 1
        robust = quadratic_form(effect, factor * scores @ scores.T)[0]
        classical = (n - len(shared) - len(instruments)) * explained / max(1 - explained, 1e-16)
        # The sandwich vanishes where an instrument picks out one row, or whole clusters.
        wald = np.fmin(robust, classical)
        found.append(Strength(stage.name, len(instruments), float(wald / df), float(explained)))
    return tuple(found)
