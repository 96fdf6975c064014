"""The least-squares first stage of an endogenous regressor, whose residual is its control."""

from dataclasses import dataclass

import numpy as np

from cqreg.core.types import Floats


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
        weighted = self.regressors * weights
        gamma = np.linalg.lstsq(weighted @ self.regressors.T, weighted @ self.target, 1e-11)[0]
        return self.target - gamma @ self.regressors
