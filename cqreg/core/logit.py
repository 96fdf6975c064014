"""Logistic regression on orthonormal columns."""

import numpy as np
from scipy.special import expit

from cqreg.core.types import Bools, Floats


def fitted_chances(columns: Floats, outcome: Bools, weights: Floats) -> Floats:
    """Fitted probabilities. statsmodels' Logit is too slow to repeat, and stops at separation."""
    share = weights / weights.sum()
    gamma = np.zeros(len(columns))
    ridge = 1e-6
    for _ in range(50):
        chance = expit(gamma @ columns)
        information = (columns * (share * chance * (1 - chance))) @ columns.T
        score = columns @ (share * (outcome - chance)) - ridge * gamma
        step = np.linalg.solve(information + ridge * np.eye(len(gamma)), score)
        gamma += step / max(1.0, np.abs(step).max() / 3)
        if np.abs(step).max() < 1e-8:
            break
    return expit(gamma @ columns)
