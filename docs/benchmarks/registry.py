"""A disease registry, with one of the things that real ones have changed at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import cqreg


@dataclass(frozen=True)
class Registry:
    censored: float = 1 / 3
    level: float = 0.2
    in_whole_months: bool = False
    has_entry: bool = False
    has_causes: bool = False
    has_curve: bool = False
    censoring: str | None = None
    #: The method of `standardize`, if adjusted curves follow the fit.
    adjusted: str | None = None


CHANGES = {
    "none": Registry(),
    "60% censored": Registry(censored=0.6),
    "90% censored": Registry(censored=0.9, level=0.05),
    "times in whole months": Registry(in_whole_months=True),
    "delayed entry": Registry(has_entry=True),
    "competing risks": Registry(has_causes=True),
    "both": Registry(has_entry=True, has_causes=True),
    "a curve": Registry(has_curve=True),
    '`censoring="cox"`': Registry(censoring="cox"),
    "adjusted curves too": Registry(adjusted="regression"),
}
#: For each case: the registry, its rows and its columns.
LARGE = {
    "85% censored": (Registry(censored=0.85, level=0.05), 200_000, 30),
    "doubly robust curves too": (Registry(adjusted="doubly-robust"), 200_000, 10),
}


def sample(registry: Registry, n: int, p: int) -> pd.DataFrame:
    """Weibull times in months. Half of the columns are diagnoses that 5% to 50% have."""
    rng = np.random.default_rng(1)
    diagnoses = rng.random((n, p // 2)) < np.linspace(0.5, 0.05, p // 2)
    x = np.hstack([diagnoses, rng.normal(size=(n, p - p // 2))])
    slopes = rng.uniform(-1, 1, p) / np.sqrt(p)
    lifetime = 30 * np.exp(x @ slopes) * rng.weibull(1.4, n)
    follow_up = rng.uniform(0.1, 1, n)
    follow_up *= np.quantile(lifetime / follow_up, 1 - registry.censored)
    months = np.minimum(lifetime, follow_up)
    cause = 1 + (registry.has_causes & (rng.random(n) < 0.25))
    data = pd.DataFrame(x).add_prefix("x")
    data["months"] = np.ceil(months) if registry.in_whole_months else months
    data["status"] = np.where(lifetime <= follow_up, cause, 0)
    is_late = registry.has_entry & (rng.random(n) < 0.5)
    data["entry"] = np.where(is_late, rng.uniform(0, 10, n), 0)
    return data[data.entry < data.months]


def fit(registry: Registry, n: int, p: int) -> Callable[[], Any]:
    """From the frame to the summary."""
    data = sample(registry, n, p)
    terms = list(data.columns[:p])
    if registry.has_curve:
        terms[-1] = f"s({terms[-1]})"
    times = "np.log(entry), np.log(months)" if registry.has_entry else "np.log(months)"
    cause = ", cause=1" if registry.has_causes else ""
    formula = f"Surv({times}, status{cause}) ~ {' + '.join(terms)}"

    def analyse() -> Any:
        model = cqreg.crq(formula, data)
        res = model.fit(registry.level, censoring=registry.censoring, progress=False)
        if registry.adjusted:
            adjusted = res.standardize("x0", method=registry.adjusted)
            adjusted.survival([12, 24], contrast="difference")
        return res.summary()

    return analyse
