"""Logistic regression on orthonormal columns."""

import numpy as np
from scipy.special import expit

from cqreg.core.linalg import gram
from cqreg.core.types import Bools, Floats

#: A slight penalty keeps the coefficients finite under separation.
_RIDGE = 1e-6
#: Newton's method: steps are cut to a length that does not overshoot, and end once negligible.
_MOST_STEPS = 50
_LONGEST_STEP = 3
_STEP_TOLERANCE = 1e-8


def logit_coefficients(columns: Floats, outcome: Bools, weights: Floats) -> Floats:
    """statsmodels' Logit is too slow to repeat, and stops at separation."""
    share = weights / weights.sum()
    gamma = np.zeros(len(columns))
    for _ in range(_MOST_STEPS):
        probability = expit(gamma @ columns)
        information = gram(columns, share * probability * (1 - probability))
        score = columns @ (share * (outcome - probability)) - _RIDGE * gamma
        step = np.linalg.solve(information + _RIDGE * np.eye(len(gamma)), score)
        gamma += step / max(1.0, np.abs(step).max() / _LONGEST_STEP)
        if np.abs(step).max() < _STEP_TOLERANCE:
            break
    return gamma


def fitted_chances(columns: Floats, outcome: Bools, weights: Floats) -> Floats:
    return expit(logit_coefficients(columns, outcome, weights) @ columns)
