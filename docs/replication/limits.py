"""Known limits on real economic data, and instruments."""

import warnings

from study import covers, main, mean, replicate

# isort: split
import numpy as np
from known_limits import METHODS, endogenous, tobit
from public_data import PILED
from scipy import stats

import cqreg


def _limits(model: cqreg.FixedCensoredQuantReg) -> np.ndarray:
    return model._prepared.sample.limits


def _verdict(model: cqreg.FixedCensoredQuantReg, level: float, method: str, rival: float) -> str:
    with warnings.catch_warnings(record=True, action="always") as said:
        try:
            res = model.fit(level, method, cov_type="none", progress=False)
        except cqreg.NotIdentifiedError:
            return "refused"
        except cqreg.ConvergenceError:
            return "search failed"
    if res.params.isna().any():
        return "partial"
    mass = any("mass point" in note for note in res.summary().notes)
    return f"{res.objective / rival:.3f}" + " !" * bool(said) + " m" * mass


def real_limits() -> list[dict]:
    """Each fit's Powell loss, over that of the Tobit's quantile."""
    rows = []
    for name, case in PILED.items():
        model = cqreg.crq(case.formula, case.data)
        beta, spread = tobit(model, _limits(model))
        for level in case.levels:
            fit = np.clip(model.exog @ beta + spread * stats.norm.ppf(level), *_limits(model))
            rival = (model.endog - fit) @ (level - (model.endog < fit))
            cells = {f"`{method}`": _verdict(model, level, method, rival) for method in METHODS}
            rows.append({"data": name, "level": level, **cells})
    return rows


def recid_slopes(
    rng: np.random.Generator,
    method: str,
    x: np.ndarray,
    cap: np.ndarray,
    beta: np.ndarray,
    spread: float,
) -> dict:
    y = np.minimum(x @ beta + spread * rng.normal(size=len(x)), cap)
    res = cqreg.FixedCensoredQuantReg(y, x, right=cap).fit(
        0.5, method, n_boot=60, rng=rng, progress=False
    )
    covered = covers(*res.conf_int().to_numpy().T, beta)
    known = np.flatnonzero(res.params.notna())
    return {
        (what, j): own[j]
        for what, own in [("covers", covered), ("estimate", res.params.to_numpy())]
        for j in known
        if j
    }


def recid_coverage() -> list[dict]:
    model = cqreg.crq(PILED["recid"].formula, PILED["recid"].data)
    beta, spread = tobit(model, _limits(model))
    truth, rows = {"x": model.exog, "cap": _limits(model)[1], "beta": beta, "spread": spread}, []
    for method in METHODS[:2]:
        found = replicate(recid_slopes, 200, method=method, **truth)
        covered, estimates = (
            found[[(what, j) for j in range(1, len(beta))]] for what in ("covers", "estimate")
        )
        sizes = (estimates / beta[1:]).median()
        rows.append(
            {
                "method": f"`{method}`",
                "whole fits": len(covered.dropna()),
                "coverage of the ten slopes": " to ".join(
                    f"{v:.3f}" for v in covered.mean().agg(["min", "max"])
                ),
                "typical estimate over the truth": f"{sizes.median():.2f}",
            }
        )
    return rows


def instrumented(rng: np.random.Generator, response: str, method: str) -> dict:
    data, formula = endogenous(rng), f"{response} ~ d + x"
    res = cqreg.crq(formula, data, first_stage="d ~ z").fit(
        0.5, method, n_boot=80, rng=rng, progress=False
    )
    naive = cqreg.crq(formula, data).fit(0.5, method, cov_type="none")
    return {
        "error": res.params["d"] - 1,
        "covers": covers(*res.conf_int().loc["d"], 1),
        "naive": naive.params["d"] - 1,
    }


def instrument_coverage() -> list[dict]:
    rows = []
    for method in ("powell", "three-step", "portnoy"):
        response = "Surv(time, event)" if method == "portnoy" else "Censored(y, left=0)"
        found = replicate(instrumented, 250, response=response, method=method)
        rows.append(
            {
                "method": f"`{method}`",
                "fits": found.error.count(),
                "bias / sd": f"{found.error.mean() / found.error.std():.2f}",
                "sd": f"{found.error.std():.3f}",
                "coverage": f"{found.covers.mean():.3f}",
                "bias without the instrument": f"{found.naive.mean():.2f}",
            }
        )
    return rows


PANEL_TERMS = {"pooled": "x", "`C(person)`": "x + C(person)", "people's means": "x + mean_x"}


def panel_trial(rng: np.random.Generator, terms: str, level: float) -> dict:
    person = np.repeat(np.arange(150), 4)
    x = rng.normal(size=150)[person] + rng.normal(size=len(person))
    mean_x = np.bincount(person, x)[person] / 4
    effect = 0.7 * mean_x + 0.7 * rng.normal(size=150)[person]
    y = np.maximum(x + effect + rng.normal(size=len(person)), 0)
    data = {"y": y, "x": x, "mean_x": mean_x, "person": person}
    errors = {"cov_type": "cluster", "cov_kwds": {"groups": "person"}, "n_boot": 60, "rng": rng}
    if "C(" in terms:
        errors = {"cov_type": "none"}
    res = cqreg.crq(f"Censored(y, left=0) ~ {terms}", data).fit(level, progress=False, **errors)
    is_covered = np.nan if "C(" in terms else covers(*res.conf_int().loc["x"], 1)
    return {"slope": res.params["x"], "covers": is_covered, "warned": bool(res.warnings)}


def short_panel() -> list[dict]:
    rows = []
    for level in (0.5, 0.9):
        for name, terms in PANEL_TERMS.items():
            found = replicate(panel_trial, 40 if "C(" in terms else 300, terms=terms, level=level)
            rows.append(
                {
                    "level": level,
                    "terms": name,
                    "fits": found.slope.count(),
                    "mean slope": mean(found.slope, 2),
                    "coverage": f"{found.covers.mean():.3f}".replace("nan", ""),
                    "warned": f"{found.warned.mean():.2f}",
                }
            )
    return rows


if __name__ == "__main__":
    main(real_limits, recid_coverage, short_panel, instrument_coverage)
