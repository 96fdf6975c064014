"""Few clusters and surveys: the size of tests, the coverage of intervals, and R's errors."""

import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from study import covers, main, replicate

import cqreg

RESPONSES = {
    "uncensored": "latent",
    "right-censored": "Surv(y, event)",
    "left-censored": "Surv(-y, event, type='left')",
    "delayed entry": "Surv(entry, y, event)",
    "intervals": "Surv(lower, upper, type='interval')",
    "competing risks": "Surv(y, status, cause=1)",
    "a known limit": "Censored(np.maximum(latent, -1), left=-1)",
}


def clustered(rng: np.random.Generator, size: int) -> pd.DataFrame:
    """Twelve sites of unequal size. Half get a placebo, and a third of the variance is theirs."""
    site = np.arange(12).repeat(rng.integers(size // 2, 3 * size // 2, 12))
    n = len(site)
    data = pd.DataFrame({"site": site, "placebo": site % 2, "x": rng.normal(size=n)})
    latent = 0.5 * data.x + 0.58 * rng.normal(size=12)[site] + 0.82 * rng.normal(size=n)
    stop = rng.normal(1.5, 1.5, n)
    event = latent <= stop
    y = np.minimum(latent, stop)
    visit = np.floor(2 * y + (phase := rng.random(n))) / 2 - phase / 2
    return data.assign(
        latent=latent,
        y=y,
        event=event,
        entry=rng.normal(-3, 1, n),
        lower=visit.where(event, y),
        upper=(visit + 0.5).where(event),
        status=event * (1 + (rng.random(n) < 0.15)),
    )


def placebo_trial(rng: np.random.Generator, outcome: str, size: int) -> dict:
    data = clustered(rng, size)
    if outcome == "delayed entry":
        data = data[data.entry < data.y]
    res = cqreg.crq(f"{RESPONSES[outcome]} ~ placebo + x", data).fit(
        0.3 if outcome == "competing risks" else 0.5,
        cov_type="cluster",
        cov_kwds={"groups": "site"},
        n_boot=100,
        rng=rng,
        progress=False,
    )
    return {"pvalue": res.pvalues["placebo"]}


def few_clusters() -> list[dict]:
    rows = []
    cases = [(outcome, 25) for outcome in RESPONSES]
    cases += [(outcome, 120) for outcome in ("uncensored", "right-censored", "a known limit")]
    for outcome, size in cases:
        pvalues = replicate(placebo_trial, 500, outcome=outcome, size=size).pvalue.dropna()
        rows.append(
            {
                "outcome": outcome,
                "rows a cluster": size,
                "tests": len(pvalues),
                "rejected at 5%": f"{(pvalues < 0.05).mean():.3f}",
            }
        )
        print(rows[-1], flush=True)
    return rows


def survey_trial(rng: np.random.Generator, households: int) -> dict:
    """Fifteen strata with three units each. Strata differ in their outcomes and their weights."""
    unit = np.arange(45).repeat(households)
    stratum = unit // 3
    n = len(unit)
    # The weights are alike in strata with opposite effects, so the median effect is 0.
    shift = 0.15 * (stratum - 7)
    data = pd.DataFrame({"stratum": stratum, "unit": unit, "weight": 1.0 + np.abs(stratum - 7)})
    data["urban"] = rng.integers(2, size=45)[unit]
    data["x"] = rng.normal(size=n)
    latent = 0.4 * data.urban + 0.5 * data.x + shift + 0.4 * rng.normal(size=45)[unit]
    latent += rng.normal(size=n)
    stop = rng.normal(2, 1.5, n)
    data = data.assign(y=np.minimum(latent, stop), event=latent <= stop)
    res = cqreg.crq("Surv(y, event) ~ urban + x", data, weights="weight").fit(
        cov_type="survey",
        cov_kwds={"strata": "stratum", "groups": "unit"},
        n_boot=200,
        rng=rng,
        progress=False,
    )
    ends = res.conf_int()
    return dict(covers(ends[0], ends[1], pd.Series([0, 0.4, 0.5], ends.index)))


def survey_coverage() -> list[dict]:
    rows = []
    for households in (10, 40):
        found = replicate(survey_trial, 600, households=households).mean()
        shares = {term: f"{share:.3f}" for term, share in found.items()}
        rows.append({"rows": f"{45 * households:,}", **shares})
    return rows


def survey_against_r() -> list[dict]:
    """The medians of California schools' scores by type of school. It needs R's survey package."""
    designs = {
        "apistrat": {"strata": "stype"},
        "apiclus1": {"groups": "dnum"},
        "apiclus2": {"groups": "dnum"},
    }
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        subprocess.run(["Rscript", Path(__file__).with_name("survey.R"), folder], check=True)
        table = pd.read_csv(f"{folder}/errors.csv", index_col=["data", "group"]).sort_index()
        for name, design in designs.items():
            model = cqreg.crq(
                "api00 ~ 0 + stype", pd.read_csv(f"{folder}/{name}.csv"), weights="pw"
            )
            res = model.fit(cov_type="survey", cov_kwds=design, n_boot=2000, progress=False)
            table.loc[name, "our_median"] = res.params.to_numpy()
            table.loc[name, "our_error"] = res.bse.to_numpy()
    return [
        {
            "data": name,
            "school": group,
            "median: R, cqreg": f"{row['median']:g}, {row.our_median:g}",
            "R, Woodruff": f"{row.woodruff:.1f}",
            "R, bootstrap": f"{row.bootstrap:.1f}",
            "cqreg": f"{row.our_error:.1f}",
        }
        for (name, group), row in table.iterrows()
    ]


if __name__ == "__main__":
    main(few_clusters, survey_coverage, survey_against_r)
