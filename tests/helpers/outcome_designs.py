"""Simulated delayed entry, intervals and competing risks."""

import numpy as np
import pandas as pd
from scipy.stats import gamma

SLOPES = pd.Series({"x": 0.5, "b": 0.3})
#: For each kind of data, its response and the level at which it is fitted.
KINDS = {
    "delayed entry": ("Surv(np.log(entry), np.log(exit), event)", 0.5),
    "visits": ('Surv(np.log(lower), np.log(upper), type="interval")', 0.5),
    "current status": ('Surv(np.log(lower), np.log(upper), type="interval")', 0.5),
    "competing risks": ("Surv(np.log(exit), status, cause=1)", 0.35),
}


def wave(u: np.ndarray) -> np.ndarray:
    return 0.4 * np.sin(2 * np.pi * u)


def sample(rng: np.random.Generator, kind: str, curve: bool, n: int = 400) -> pd.DataFrame:
    """The errors are skewed, with a median of zero and a spread that grows with x."""
    drawn = 4 * n if kind == "delayed entry" else n
    x, b, u = rng.uniform(0, 2, drawn), rng.integers(2, size=drawn), rng.random(drawn)
    error = (rng.gamma(3, size=drawn) - gamma.median(3)) / np.sqrt(3)
    time = np.exp(1 + 0.5 * x + 0.3 * b + curve * wave(u) + (0.4 + 0.2 * x) * error)
    data = pd.DataFrame({"x": x, "b": b, "u": u})
    follow_up = rng.exponential(25 - 5 * x)
    if kind == "delayed entry":
        entry = rng.uniform(0, 6 + 2 * b)
        data = data.assign(entry=entry, exit=np.minimum(time, entry + follow_up))
        return data.assign(event=time <= entry + follow_up)[time > entry][:n]
    if kind == "competing risks":
        cause = 1 + (rng.random(n) > 0.7)
        time = np.where(cause == 1, time, rng.exponential(5 + 3 * b))
        return data.assign(exit=np.minimum(time, follow_up), status=cause * (time <= follow_up))
    if kind == "visits":
        visits = rng.uniform(1, 5, (n, 5)).cumsum(axis=1)
    else:
        visits = np.exp(rng.uniform(0, 3.2, (n, 1)))
    ends = np.column_stack([np.zeros(n), visits, np.full(n, np.inf)])
    passed = (visits < time[:, None]).sum(axis=1)
    return data.assign(lower=ends[np.arange(n), passed], upper=ends[np.arange(n), passed + 1])
