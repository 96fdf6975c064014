"""Average effects, percentile intervals and the held-out loss."""

import itertools

import numpy as np
import pandas as pd
from study import covers, main, mean, replicate

import cqreg


def log_median(x: np.ndarray, treat: np.ndarray | int) -> np.ndarray:
    return 5 + 0.4 * treat + 0.5 * np.log(x) + 0.2 * treat * np.log(x)


def sample(rng: np.random.Generator, n: int = 400, dependence: float = 0.5) -> pd.DataFrame:
    """About a third is censored, and far more where x is large."""
    x, treat = rng.uniform(0.5, 3, n), rng.integers(2, size=n)
    time = np.exp(log_median(x, treat) + 0.6 * rng.normal(size=n))
    stop = rng.exponential(670 * np.exp(dependence * (1.75 - x)))
    return pd.DataFrame(
        {"x": x, "treat": treat, "time": np.minimum(time, stop), "event": time <= stop}
    )


def true_effects() -> pd.Series:
    """In days, over the population."""
    x = np.linspace(0.5, 3, 20_001)
    plain, treated = (np.exp(log_median(x, arm)) for arm in (0, 1))
    return pd.Series(
        {"treat": np.mean(treated - plain), "x": np.mean((0.5 * plain + 0.7 * treated) / x) / 2}
    )


def effects(rng: np.random.Generator, terms: str) -> dict:
    model = cqreg.crq(f"Surv(np.log(time), event) ~ {terms}", sample(rng))
    res, truth = model.fit(n_boot=100, rng=rng, progress=False), true_effects()
    ends = res.get_margeff(which="time").conf_int()
    return {name: covers(*ends.loc[name], truth[name]) for name in truth.index}


def margin_coverage() -> list[dict]:
    rows = []
    for terms in ("treat * np.log(x)", "treat + s(x, by=C(treat))"):
        found = replicate(effects, 300, terms=terms)
        rows.append({"terms": f"`{terms}`"} | {f"effect of {n}": mean(found[n]) for n in found})
    return rows


def choices(rng: np.random.Generator, rival: str, dependence: float) -> dict:
    training, held_out = (sample(rng, dependence=dependence) for _ in range(2))
    true, other = (
        cqreg.crq(f"Surv(np.log(time), event) ~ {terms}", training).fit(cov_type="none")
        for terms in ("treat * np.log(x)", rival)
    )
    return {
        name: true.prediction_loss(held_out, censoring=model)
        < other.prediction_loss(held_out, censoring=model)
        for name, model in (("Kaplan-Meier", None), ("`Cox('x')`", cqreg.censoring.Cox("x")))
    }


def model_choice() -> list[dict]:
    rows = []
    for dependence, rival in itertools.product((0.5, 1.5), ("treat", "np.log(x)")):
        found = replicate(choices, 200, rival=rival, dependence=dependence)
        rows.append(
            {"log hazard ratio of censoring": dependence, "rival": f"`{rival}`"}
            | {name: mean(found[name]) for name in found}
        )
    return rows


if __name__ == "__main__":
    main(margin_coverage, model_choice)
