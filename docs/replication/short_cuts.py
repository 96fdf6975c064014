"""Linear replicates beside whole ones, and the smoothed path beside the exact one."""

import warnings

from study import covers, main, replicate

# isort: split
import numpy as np
import pandas as pd
from large_designs import SLOPES, sample, wave
from public_data import COHORTS, CURVES, PILED, read

import cqreg

POINTS = np.linspace(0.1, 0.9, 5)
#: For each design, about the fewest rows at which replicates are linear, and the level.
DESIGNS = {
    "a rare category": (570, 0.5),
    "90% censored": (6000, 0.05),
    "unequal spreads": (570, 0.5),
    "60 clusters": (600, 0.5),
    "a curve": (570, 0.5),
    "a known limit": (2100, 0.5),
    "an instrument": (570, 0.5),
    "uncensored, in a tail": (2010, 0.9),
}


def trial(rng: np.random.Generator, design: str) -> dict:
    n, level = DESIGNS[design]
    data = sample(rng, design, n, level)
    response = "Surv(y, event)" if "event" in data and not data.event.all() else "y"
    response = "Censored(y, left=0.3)" if design == "a known limit" else response
    formula = f"{response} ~ treat + dose + rare" + " + s(u)" * (design == "a curve")
    model = cqreg.crq(formula, data, first_stage="dose ~ z" if design == "an instrument" else None)
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}} if "site" in data else {}
    if "influence functions" not in str(
        model.fit(level, n_boot=2, progress=False, **clustered).summary()
    ):
        return {}
    res = model.fit(level, rng=rng, progress=False, **clustered)
    table = res.tidy().set_index("term").loc[SLOPES.index].assign(truth=SLOPES)
    rows = {
        name: tuple(row)
        for name, row in table[
            ["estimate", "std_error", "conf_low", "conf_high", "truth"]
        ].iterrows()
    }
    if design == "a curve":
        curve = res.get_prediction({"treat": 0, "dose": 1, "rare": 0, "u": POINTS}).summary_frame()
        for point, row in zip(POINTS, curve.to_numpy(), strict=True):
            rows[f"curve {point:.1f}"] = (*row, SLOPES["dose"] + wave(point))
    found = {"censored": res.n_censored / res.nobs}
    for name, (estimate, error, low, high, truth) in rows.items():
        found |= {f"gap {name}": estimate - truth, f"se {name}": error}
        found[f"covers {name}"] = covers(low, high, truth)
    return found


def linear_coverage() -> list[dict]:
    def cells(values: np.ndarray, digits: int) -> str:
        """The three slopes, and then the mean along a curve."""
        shown = [*values[:3], *([values[3:].mean()] if len(values) > 3 else [])]
        return ", ".join(f"{value:.{digits}f}" for value in shown)

    rows = []
    for design, (n, level) in DESIGNS.items():
        found = replicate(trial, 1000, design=design).dropna()
        spreads = np.sqrt((found.filter(like="gap") ** 2).mean().to_numpy())
        rows.append(
            {
                "design": design,
                "rows": f"{n:,}",
                "level": level,
                "censored": f"{found.censored.mean():.0%}",
                "linear fits": len(found),
                "coverage": cells(found.filter(like="covers").mean().to_numpy(), 3),
                "mean error / true spread": cells(
                    found.filter(like="se ").mean().to_numpy() / spreads, 2
                ),
            }
        )
        print(rows[-1], flush=True)
    return rows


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
    main(linear_coverage, linear_against_whole, smoothed_against_exact)
