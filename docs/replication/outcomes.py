"""Delayed entry, intervals and competing risks: beside their peers, and in simulations."""

import warnings

from study import covers, main, replicate

# isort: split
import numpy as np
from outcome_designs import KINDS, SLOPES, sample, wave
from public_data import PEERS

import cqreg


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
