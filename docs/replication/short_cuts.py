"""Linear replicates beside whole ones, and the smoothed path beside the exact one."""

import warnings

from study import main

# isort: split
import numpy as np
import pandas as pd
from public_data import COHORTS, CURVES, PILED, read

import cqreg


def _real_models() -> dict[str, tuple[str, pd.DataFrame, float]]:
    levels = {"nafld1": 0.05, "flchain": 0.1, "rotterdam": 0.25, "nwtco": 0.05, "mgus2": 0.5}
    levels |= {"ACTG175": 0.1, "prostate": 0.25, "recid": 0.2}
    models = {name: (COHORTS[name].formula(), COHORTS[name].data, q) for name, q in levels.items()}
    for name in ("rotterdam, age", "flchain, kappa"):
        models[name] = CURVES[name].formula, CURVES[name].cohort.data, CURVES[name].level
    for name, q in (("401k", 0.25), ("tobacco", 0.75), ("medical", 0.5)):
        models[name] = PILED[name].formula, PILED[name].data, q
    return models


def linear_against_whole() -> list[dict]:
    rows = []
    everything = []
    for name, (formula, data, level) in _real_models().items():
        model = cqreg.crq(formula, data)
        with warnings.catch_warnings(action="ignore"):
            linear = model.fit(level, n_boot=200, progress=False)
            whole = model.fit(level, n_boot=200, cov_kwds={"short_cuts": False}, progress=False)
        assert "influence functions" in str(linear.summary()), name
        ratios = (linear.bse / whole.bse).dropna()
        everything.append(ratios)
        rows.append(_agreement(name, f"{linear.nobs:,}", level, ratios))
    return [*rows, _agreement("all", "", "", pd.concat(everything))]


def _agreement(name: str, rows: str, level: float | str, ratios: pd.Series) -> dict:
    return {
        "data": name,
        "rows": rows,
        "level": level,
        "linear / whole": f"{ratios.min():.2f} to {ratios.max():.2f}",
        "within 25%": f"{ratios.between(0.75, 1.25).sum()} of {len(ratios)}",
    }


_CPS = (
    "region * (bs(experience, df=5) + education + smsa + ethnicity + parttime) + "
    "C(np.clip(education, 8, 18)) * parttime - region:education - education"
)
_FLCHAIN = (
    "sex * (bs(age, df=6) + bs(np.log(kappa), df=5) + bs(np.log(Q('lambda')), df=5) + "
    "bs(np.log(creatinine), df=4)) + C(flc_grp) + C(np.minimum(sample_yr, 1999)) + mgus"
)
_NAFLD = "male * (bs(age, df=7) + bs(weight, df=5) + bs(height, df=5)) + C(id % 8)"


def _wide_models() -> dict[str, tuple[str, pd.DataFrame, tuple[float, ...]]]:
    wages = read("AER/CPS1988")
    logs = np.log(wages.wage)
    rng = np.random.default_rng(1)
    stops = {
        "at random": rng.normal(6.3, 1, len(logs)),
        "in a band": rng.uniform(5.6, 7, len(logs)),
    }
    models = {
        f"CPS1988, censored {how}": (
            _CPS,
            wages.assign(y=np.minimum(logs, stop), event=logs <= stop),
            (0.1, 0.5),
        )
        for how, stop in stops.items()
    }
    models["flchain"] = _FLCHAIN, COHORTS["flchain"].data, (0.1,)
    models["nafld1"] = _NAFLD, COHORTS["nafld1"].data, (0.05,)
    return models


def smoothed_against_exact() -> list[dict]:
    rows = []
    for name, (terms, data, levels) in _wide_models().items():
        model = cqreg.crq(f"Surv(y, event) ~ {terms}", data)
        with warnings.catch_warnings(action="ignore"):
            smoothed = model.fit(levels, n_boot=100, progress=False)
            exact = model.fit(
                levels, grid=np.arange(1, 1000) / 1000, cov_type="none", progress=False
            )
        gaps = (smoothed.params - exact.params).abs() / smoothed.bse
        rows += [
            {
                "data": name,
                "rows, columns": f"{smoothed.nobs:,}, {len(gaps)}",
                "censored": f"{smoothed.n_censored / smoothed.nobs:.0%}",
                "path": "smoothed" if len(smoothed.path) < 50 else "exact",
                "level": level,
                "median gap": f"{gaps[level].median():.2f}",
                "largest gap": f"{gaps[level].max():.2f}",
                "over a quarter": (gaps[level] > 0.25).sum(),
            }
            for level in levels
        ]
        print(rows[-len(levels) :], flush=True)
    return rows


if __name__ == "__main__":
    main(linear_against_whole, smoothed_against_exact)
