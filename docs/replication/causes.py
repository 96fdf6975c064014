"""Competing risks: the default under awkward censoring, and beside `peng-fine` on real data."""

import warnings

from study import covers, main, replicate

# isort: split
import numpy as np
import pandas as pd
from cause_designs import CENSORING, LEVEL, SLOPES, sample
from public_data import CAUSES

import cqreg


def trial(rng: np.random.Generator, design: str, curve: bool) -> dict:
    times = "entry, y" if "delayed entry" in design else "y"
    formula = f"Surv({times}, status, cause=1) ~ x + arm" + " + s(u)" * curve
    model = cqreg.crq(formula, sample(rng, design, curve))
    res = model.fit(LEVEL, n_boot=100, rng=rng, progress=False)
    ends = res.conf_int()
    found = {f"error {name}": res.params[name] - slope for name, slope in SLOPES.items()}
    found |= {f"covers {name}": covers(*ends.loc[name], slope) for name, slope in SLOPES.items()}
    if times == "y":
        other = model.fit(LEVEL, "peng-fine", cov_type="none", progress=False)
        found |= {f"other {name}": other.params[name] - slope for name, slope in SLOPES.items()}
    return found


def cause_coverage() -> list[dict]:
    def cells(values: pd.Series, digits: int) -> str:
        return ", ".join(f"{value:.{digits}f}" for value in values)

    rows = []
    for design in CENSORING:
        for curve in (False, True):
            found = replicate(trial, 500 if curve else 800, design=design, curve=curve)
            errors, other = found.filter(like="error"), found.filter(like="other")
            rows.append(
                {
                    "censoring": design,
                    "curve": "yes" if curve else "no",
                    "fits": len(errors.dropna()),
                    "bias / sd": cells(errors.mean() / errors.std(), 2),
                    "coverage": cells(found.filter(like="covers").mean(), 3),
                    "RMSE": cells((errors**2).mean() ** 0.5, 3),
                    "RMSE of `peng-fine`": cells((other**2).mean() ** 0.5, 3) or "refused",
                }
            )
            print(rows[-1], flush=True)
    return rows


def cause_panel() -> list[dict]:
    rows = []
    for name, case in CAUSES.items():
        model = cqreg.crq(case.formula, case.data())
        with warnings.catch_warnings(action="ignore"):
            res = model.fit(case.level, progress=False)
            other = model.fit(case.level, "peng-fine", progress=False)
        gaps = ((res.params - other.params) / np.maximum(res.bse, other.bse)).abs()
        dependence = other.censoring_model.summary_frame().p_value.min()
        rows.append(
            {
                "data": name,
                "rows": f"{res.nobs:,}",
                "events": f"{res.n_events:,}",
                "level": case.level,
                "largest gap": f"{gaps.max():.2f}",
                "in": f"`{gaps.idxmax()}`",
                "smallest p in the censoring model": f"{dependence:.1g}".replace("nan", ""),
            }
        )
    return rows


if __name__ == "__main__":
    main(cause_panel, cause_coverage)
