"""Simulated competing risks under awkward censoring."""

import numpy as np
import pandas as pd
from scipy.special import logit

LEVEL = 0.15
SLOPES = pd.Series({"x": 0.0, "arm": 0.4})
#: The logarithm of the censoring time, from x, the arm and a standard normal error.
CENSORING = {
    "independent": lambda x, arm, error: 3.3 + error,
    "by date of entry": lambda x, arm, error: np.log(60.5 - 12 * x),
    "spread differs by arm": lambda x, arm, error: 3.2 + (0.3 + 1.5 * arm) * error,
    "bent in x": lambda x, arm, error: 3.8 - 0.3 * (x - 2.5) ** 2 + 0.5 * error,
    "independent, with delayed entry": lambda x, arm, error: 3.3 + error,
}


def wave(u: np.ndarray) -> np.ndarray:
    return 0.3 * np.sin(2 * np.pi * u)


def sample(rng: np.random.Generator, design: str, curve: bool, n: int = 1500) -> pd.DataFrame:
    """The arms differ in the cause's incidence, and in the spread of both causes' times."""
    data = pd.DataFrame({"x": rng.uniform(0, 5, n), "arm": rng.integers(2, size=n)})
    data["u"] = rng.random(n)
    incidence = np.where(data.arm, 0.3, 0.45)
    place = rng.random(n)
    is_cause = place < incidence
    error = logit(np.where(is_cause, place / incidence, 0.5)) - logit(LEVEL / incidence)
    own = 2 + 0.4 * data.arm + curve * wave(data.u) + np.where(data.arm, 0.7, 0.5) * error
    other = rng.normal(1.5 + 0.2 * data.x, np.where(data.arm, 0.5, 1.2))
    time = np.where(is_cause, own, other)
    censoring = CENSORING[design](data.x, data.arm, rng.normal(size=n))
    data["y"] = np.minimum(time, censoring)
    data["status"] = np.where(is_cause, 1, 2) * (time <= censoring)
    data["entry"] = -np.inf
    if "delayed entry" in design:
        data["entry"] = np.where(rng.random(n) < 0.7, rng.normal(1, 0.8, n), -9)
    return data[data.y > data.entry]
