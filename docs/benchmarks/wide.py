"""The models that people really fit: tens to hundreds of columns, half of them dummies."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import cqreg

#: For each case: its label, rows and columns.
CASES = {
    "survival": ("survival times", 9_000, 30),
    "curve": ("with a curve", 3_000, 20),
    "estimate": ("without errors", 20_000, 100),
    "widest": ("survival times", 20_000, 200),
    "clusters": ("in 5,000 clusters", 100_000, 20),
    "wages": ("wages, a tenth top-coded, at 19 levels", 37_000, 50),
}


def sample(n: int, p: int) -> pd.DataFrame:
    """The dummies' shares run from a half to a hundredth. A third of the times are censored."""
    rng = np.random.default_rng(1)
    shares = np.geomspace(0.5, 0.01, p // 2)
    x = np.hstack([rng.normal(size=(n, p - p // 2)), rng.random((n, p // 2)) < shares])
    data = pd.DataFrame(x).add_prefix("x").assign(u=rng.random(n), site=np.arange(n) % 5000)
    latent = x @ rng.normal(0, p**-0.5, p) + (1 + 0.3 * x[:, -(p // 2)]) * rng.normal(size=n)
    stop = latent.mean() + rng.normal(1, 1.5, n)
    return data.assign(latent=latent, y=np.minimum(latent, stop), event=latent <= stop)


def fit(case: str, n: int) -> Callable[[], Any]:
    """From the frame to the summary."""
    p = CASES[case][2] if n > 1000 else 6
    data = sample(n, p)
    terms = " + ".join(data.columns[:p])
    formula = f"Surv(y, event) ~ {terms}"
    keywords: dict[str, Any] = {}
    if case == "curve":
        data["y"] += 0.5 * np.sin(2 * np.pi * data.u)
        formula += " + s(u)"
    elif case == "estimate":
        keywords = {"cov_type": "none"}
    elif case == "clusters":
        keywords = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}
    elif case == "wages":
        top = data.latent.quantile(0.9)
        data["wage"] = np.minimum(data.latent, top)
        formula = f"Censored(wage, right={top}) ~ {terms}"
        keywords = {"q": np.arange(1, 20) / 20 if n > 1000 else 0.5}
    return lambda: cqreg.crq(formula, data).fit(progress=False, **keywords).summary()
