"""Delayed entry, intervals and competing risks: beside their peers, and in simulations."""

import warnings

import numpy as np
import pandas as pd
from public_data import PEERS
from scipy.stats import gamma
from study import covers, main, replicate

import cqreg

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


def trial(rng: np.random.Generator, kind: str, curve: bool) -> dict:
    response, level = KINDS[kind]
    model = cqreg.crq(f"{response} ~ x + b" + " + s(u)" * curve, sample(rng, kind, curve))
    res = model.fit(level, n_boot=80, rng=rng, progress=False)
    ends = res.conf_int().loc[SLOPES.index]
    found = {f"error {name}": res.params[name] - slope for name, slope in SLOPES.items()}
    found |= {f"covers {name}": covers(*ends.loc[name], slope) for name, slope in SLOPES.items()}
    if curve:
        u = np.linspace(0.1, 0.9, 9)
        table = res.get_prediction({"x": 1, "b": 0, "u": u}).summary_frame()
        inside = covers(table.mean_ci_lower, table.mean_ci_upper, 1.5 + wave(u))
        found["curve"] = inside[table["mean"].notna()].mean()
    return found


def outcome_coverage() -> list[dict]:
    rows = []
    for kind in KINDS:
        for curve in (False, True):
            found = replicate(trial, 200 if curve else 400, kind=kind, curve=curve).dropna()
            errors, covered = found.filter(like="error"), found.filter(like="covers")
            rows.append(
                {
                    "outcome": kind,
                    "curve": "yes" if curve else "no",
                    "fits": len(found),
                    "bias / sd": ", ".join(f"{v:.2f}" for v in errors.mean() / errors.std()),
                    "coverage": ", ".join(f"{v:.3f}" for v in covered.mean()),
                    "coverage along the curve": f"{found.curve.mean():.3f}" if curve else "",
                }
            )
            print(rows[-1], flush=True)
    return rows


def outcome_peers() -> list[dict]:
    rows = []
    for case in PEERS:
        with warnings.catch_warnings(action="ignore"):
            res = cqreg.crq(case.formula, case.data()).fit(case.level, censoring=case.censoring)
        ours, theirs = (
            ", ".join(f"{value:.4g} ({error:.2g})" for value, error in zip(*own, strict=True))
            for own in ((res.params, res.bse), (case.params, case.errors))
        )
        gap = np.max(np.abs(res.params.to_numpy() - case.params) / case.errors)
        rows.append(
            {"data": case.name, "level": case.level, "peer": case.peer}
            | {"its coefficients": theirs, "ours": ours, "largest gap": f"{gap:.2f}"}
        )
    return rows


if __name__ == "__main__":
    main(outcome_peers, outcome_coverage)
