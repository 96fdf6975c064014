"""statsmodels' multinomial logit, with case weights."""

from typing import Any

import numpy as np
from scipy.special import log_softmax
from statsmodels.base.model import LikelihoodModel
from statsmodels.discrete.discrete_model import MNLogit

from cqreg.core.types import Floats, Ints

#: Keeps the coefficients finite, and their information regular, where groups are separated.
_RIDGE = 1e-10


class WeightedLogit(MNLogit):
    """The log-likelihood is a weighted mean. Parameters run category by category."""

    def __init__(self, codes: Ints, columns: Floats, weights: Floats) -> None:
        super().__init__(codes, columns.T, check_rank=False, hasconst=True)
        self.shares = weights / weights.sum()

    def log_chances(self, params: Floats) -> Floats:
        """(rows, categories)."""
        log_odds = self.exog @ params.reshape(self.J - 1, self.K).T
        return log_softmax(np.pad(log_odds, ((0, 0), (1, 0))), axis=1)

    def loglike(self, params: Floats) -> float:
        by_row = (self.wendog * self.log_chances(params)).sum(axis=1)
        return float(self.shares @ by_row - _RIDGE * params @ params / 2)

    def score_obs(self, params: Floats) -> Floats:
        residuals = (self.wendog - np.exp(self.log_chances(params)))[:, 1:] * self.shares[:, None]
        return (residuals[:, :, None] * self.exog[:, None]).reshape(len(residuals), -1)

    def score(self, params: Floats) -> Floats:
        return self.score_obs(params).sum(axis=0) - _RIDGE * params

    def hessian(self, params: Floats) -> Floats:
        chances = np.exp(self.log_chances(params)).T[1:]
        blocks = [
            [
                (self.exog.T * (self.shares * own * ((first == second) - other))) @ self.exog
                for second, other in enumerate(chances)
            ]
            for first, own in enumerate(chances)
        ]
        return -np.block(blocks) - _RIDGE * np.eye(len(params))

    def maximum(self) -> Floats:
        # statsmodels divides the objective by the count of rows once more.
        options: dict[str, Any] = {"min_method": "trust-exact", "gtol": _RIDGE / len(self.exog)}
        start = np.zeros((self.J - 1) * self.K)
        fitted = LikelihoodModel.fit(
            self,
            start,
            "minimize",
            200,
            disp=False,
            skip_hessian=True,
            warn_convergence=False,
            **options,
        )
        return np.asarray(fitted.params)
