"""Simulated samples that are large enough for linear replicates."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

SLOPES = pd.Series({"treat": 0.5, "dose": 0.2, "rare": 0.4})


def wave(u: np.ndarray) -> np.ndarray:
    return 0.5 * np.sin(2 * np.pi * u)


def sample(rng: np.random.Generator, design: str, n: int) -> pd.DataFrame:
    """A treatment, a log-normal dose and a category of 30 rows, with skewed errors."""
    data = pd.DataFrame({"treat": rng.integers(2, size=n), "dose": rng.lognormal(0, 0.6, n)})
    data = data.assign(
        rare=1 * (np.arange(n) % (n // 30) == 0), u=rng.random(n), z=rng.normal(size=n)
    )
    scores = rng.normal(size=n)
    if design == "60 clusters":
        data["site"] = rng.integers(60, size=n)
        data["treat"] = data.site % 2
        scores = 0.8 * scores + 0.6 * rng.normal(size=60)[data.site]
    error = np.log(np.log(ndtr(scores)) / np.log1p(-0.5))
    spread = 0.3 + 0.5 * data.treat + 0.25 * data.dose if design == "unequal spreads" else 0.7
    latent = spread * error + (design == "a curve") * wave(data.u)
    if design == "an instrument":
        hidden = rng.normal(size=n)
        data["dose"] = 1 + data.z + hidden
        latent += 0.5 * hidden
    latent += data[SLOPES.index] @ SLOPES
    if design == "a known limit":
        return data.assign(y=np.maximum(latent, 0.3))
    stop = rng.normal(2, 1.5, n)
    return data.assign(y=np.minimum(latent, stop), event=latent <= stop)
