"""Competing risks: the default under awkward censoring, and beside `peng-fine` on real data."""

import warnings

import numpy as np
import pandas as pd
from public_data import CAUSES
from scipy.special import logit
from study import covers, main, replicate

import cqreg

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
            found = replicate(trial, 300 if curve else 400, design=design, curve=curve)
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
