"""The least-squares first stage of an endogenous regressor, whose residual is its control."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cqreg.core.types import Floats

#: Singular values below this share of the largest count as zero: weights can cost a rank.
_RANK_TOLERANCE = 1e-11


@dataclass(frozen=True)
class FirstStage:
    #: The endogenous regressor, by name and by value.
    name: str
    target: Floats
    #: Orthonormal. The first `exogenous` of them span the regressors that both equations share.
    regressors: Floats
    exogenous: int
    #: Where the control stands among the linear columns; None if the others' span it.
    column: int | None

    def control(self, weights: Floats) -> Floats:
        """The residual of the weighted least-squares fit."""
        weighted = self.regressors * weights
        gram = weighted @ self.regressors.T
        gamma = np.linalg.lstsq(gram, weighted @ self.target, _RANK_TOLERANCE)[0]
        return self.target - gamma @ self.regressors


def controls_under(stages: Sequence[FirstStage], weights: Floats) -> dict[int, Floats]:
    """Each control under these row weights, by its place among the linear columns."""
    return {stage.column: stage.control(weights) for stage in stages if stage.column is not None}
