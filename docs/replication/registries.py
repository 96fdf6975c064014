"""Linear replicates under what registries hold: real covariates, and a simulated outcome."""

from functools import cache

from study import covers, main, replicate

# isort: split
import numpy as np
import pandas as pd
from public_data import read

import cqreg
from cqreg.results import QuantileResults

ROWS = 2500
LEVEL = 0.2
#: Of the four standardised covariates, in months.
SLOPES = np.array([-6.0, -4.0, 3.0, 0.0])
COHORTS = {
    "rotterdam": ["age", "nodes", "hormon", "chemo"],
    "flchain": ["age", "kappa", "sample_yr", "flc_grp"],
}
CASES = {
    "delayed entry": "Surv(entry, time, status)",
    "competing risks": "Surv(time, status, cause=1)",
    "entry and causes": "Surv(entry, time, status, cause=1)",
    "whole months": "Surv(np.ceil(time), status)",
    "`augmented`": "Surv(time, status)",
}


@cache
def _covariates(cohort: str) -> pd.DataFrame:
    columns = read(f"survival/{cohort}")[COHORTS[cohort]]
    columns = columns.clip(upper=columns.quantile(0.995), axis=1)
    return ((columns - columns.mean()) / columns.std()).set_axis(list("abcd"), axis=1)


def sample(rng: np.random.Generator, cohort: str, response: str) -> pd.DataFrame:
    """Entry and censoring depend on the first covariate, which is age."""
    rows = _covariates(cohort).sample(ROWS, replace=True, random_state=rng, ignore_index=True)
    latent = 60 + rows @ SLOPES + 45 * rng.weibull(1.6, ROWS)
    entry = ("entry" in response) * (rng.random(ROWS) < 0.5) * rng.uniform(0, 90 + 5 * rows.a)
    stop = entry + rng.exponential(200 * np.exp(-0.3 * rows.a))
    cause = 1 + ("cause" in response) * (rng.random(ROWS) < 0.3)
    rows = rows.assign(entry=entry, time=np.minimum(latent, stop), status=cause * (latent <= stop))
    return rows[rows.entry < rows.time]


def _fit(data: pd.DataFrame, case: str, short_cuts: bool = True) -> QuantileResults:
    return cqreg.crq(f"{CASES[case]} ~ a + b + c + d", data).fit(
        LEVEL,
        censoring="cox" if "augmented" in case else None,
        n_boot=200,
        cov_kwds={"short_cuts": short_cuts},
        progress=False,
    )


def _is_linear(res: QuantileResults) -> bool:
    return res._description.way == "linear"


def coverage_trial(rng: np.random.Generator, cohort: str, case: str) -> dict:
    res = _fit(sample(rng, cohort, CASES[case]), case)
    lower, upper = res.conf_int().to_numpy()[1:].T
    return {"linear": _is_linear(res), "covers": covers(lower, upper, SLOPES).mean()}


def size_trial(rng: np.random.Generator, cohort: str, case: str) -> dict:
    data = sample(rng, cohort, CASES[case])
    res = _fit(data, case)
    return (res.bse / _fit(data, case, False).bse).to_dict() if _is_linear(res) else {}


def registry_replicates() -> list[dict]:
    rows = []
    for case in CASES:
        for cohort in COHORTS:
            found = replicate(coverage_trial, 250, cohort=cohort, case=case)
            sizes = replicate(size_trial, 8, cohort=cohort, case=case).mean()
            rows.append(
                {
                    "case": case,
                    "covariates": cohort,
                    "linear fits": f"{found.linear.mean():.0%}",
                    "their coverage": f"{found.covers[found.linear == 1].mean():.1%}",
                    "linear / whole errors": f"{sizes.min():.2f} to {sizes.max():.2f}",
                }
            )
            print(rows[-1], flush=True)
    return rows


if __name__ == "__main__":
    main(registry_replicates)
