"""Few clusters, surveys and series: the size of tests and of errors, and intervals' coverage."""

import subprocess
import tempfile
import warnings
from functools import cache
from pathlib import Path

from study import covers, main, replicate

# isort: split
import designs
import numpy as np
import pandas as pd
import public_data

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


SURVEYS = {
    "apistrat": {"strata": "stype", "fpc": "fpc"},
    "apiclus1": {"groups": "dnum", "fpc": "fpc"},
    "apiclus2": {"groups": "dnum"},
    "nhanes": {"strata": "SDMVSTRA", "groups": "SDMVPSU"},
}


def _subgroup_beside_r(data: pd.DataFrame, theirs: pd.Series) -> dict:
    inside = data.group.astype(str) == theirs.group
    design = {"cov_type": "survey", "cov_kwds": SURVEYS[theirs.data], "progress": False}
    median, curve = (
        cqreg.crq(f"{response} ~ 1", data, weights="weight", subset=inside).fit(q, **design)
        for response, q in [("y", 0.5), ("Surv(time, event)", 0.25)]
    )
    survival = curve.standardize().survival(620).iloc[0]
    return {
        "data": theirs.data,
        "subgroup": theirs.group,
        "df: R, cqreg": f"{theirs.df}, {median.df_resid_inference:g}",
        "median": f"{theirs['median']:.0f}, {median.params.iloc[0]:.0f}",
        "its error: Woodruff, R, cqreg": (
            f"{theirs.woodruff:.1f}, {theirs.bootstrap:.1f}, {median.bse.iloc[0]:.1f}"
        ),
        "survival": f"{theirs.survival:.3f}, {survival.estimate:.3f}",
        "its error": f"{theirs.survival_error:.3f}, {survival.se:.3f}",
    }


def survey_against_r() -> list[dict]:
    """It needs R's survey package."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        subprocess.run(["Rscript", Path(__file__).with_name("survey.R"), folder], check=True)
        table = pd.read_csv(f"{folder}/errors.csv", dtype={"group": str})
        frames = {name: pd.read_csv(f"{folder}/{name}.csv") for name in SURVEYS}
        return [_subgroup_beside_r(frames[row.data], row) for _, row in table.iterrows()]


def two_way_trial(rng: np.random.Generator, firms: int, years: int, shock: float) -> dict:
    firm, year = np.divmod(np.arange(firms * years), years)
    x, error = (
        shock * (rng.normal(size=firms)[firm] + rng.normal(size=years)[year])
        + rng.normal(size=len(firm))
        for _ in range(2)
    )
    data = designs.censor(0.5 * x + error, rng.normal(2, 2, len(x)), x=x, firm=firm, year=year)
    res = cqreg.crq("Surv(y, event) ~ x", data).fit(
        cov_type="cluster",
        cov_kwds={"groups": ["firm", "year"]},
        n_boot=100,
        rng=rng,
        progress=False,
    )
    return {
        "gap": res.params["x"],
        "se": res.bse["x"],
        "covers": covers(*res.conf_int().loc["x"], 0.5),
    }


def two_way_coverage() -> list[dict]:
    rows = []
    for firms, years, shock in [(60, 40, 1), (60, 40, 0), (200, 10, 0.7), (30, 15, 0.7)]:
        found = replicate(two_way_trial, 300, firms=firms, years=years, shock=shock)
        rows.append(
            {
                "firms by years": f"{firms} by {years}",
                "their shocks": shock,
                "coverage": f"{found.covers.mean():.1%}",
                "error / spread": f"{np.sqrt((found.se**2).mean()) / found.gap.std():.2f}",
            }
        )
    return rows


#: The errors, the rows, the response and the level.
SERIES = [
    ("independent", 200, "latent", 0.5),
    ("independent", 500, "Surv(y, event)", 0.25),
    ("AR(1), 0.5", 500, "latent", 0.5),
    ("AR(1), 0.8", 500, "Surv(y, event)", 0.5),
    ("AR(1), 0.8", 500, "Censored(np.maximum(latent, -0.5), left=-0.5)", 0.75),
    ("GARCH", 2800, "latent", 0.05),
    ("GARCH", 2800, "latent", 0.5),
    ("GARCH", 1000, "latent", 0.05),
]


def errors_of(rng: np.random.Generator, kind: str, n: int) -> np.ndarray:
    if kind == "GARCH":
        return designs.garch(rng, n)
    return designs.autoregression(rng, n, 0 if kind == "independent" else float(kind.split()[1]))


@cache
def quantile_of_errors(kind: str, level: float) -> float:
    return float(np.quantile(errors_of(np.random.default_rng(0), kind, 2_000_000), level))


def series_trial(rng: np.random.Generator, kind: str, n: int, response: str, level: float) -> dict:
    """`slow` has an autocorrelation of 0.8, and `fast` none. Follow-up shortens over time."""
    data = pd.DataFrame({"slow": designs.autoregression(rng, n, 0.8), "fast": rng.normal(size=n)})
    latent = 0.5 * data.slow + 0.5 * data.fast + errors_of(rng, kind, n)
    stop = np.linspace(2.5, 0, n) + rng.normal(size=n)
    data = data.assign(latent=latent, y=np.minimum(latent, stop), event=latent <= stop)
    res = cqreg.crq(f"{response} ~ slow + fast", data).fit(
        level, cov_type="block", n_boot=100, rng=rng, progress=False
    )
    truth = pd.Series([quantile_of_errors(kind, level), 0.5, 0.5], res.params.index)
    ends = res.conf_int()
    parts = {"gap": res.params - truth, "se": res.bse, "covers": covers(ends[0], ends[1], truth)}
    found = {f"{name} {term}": part[term] for name, part in parts.items() for term in truth.index}
    return found | {"warned": bool(res.warnings)}


def block_errors() -> list[dict]:
    """For each term: the median error over the estimates' spread, and the intervals' coverage."""
    rows = []
    for kind, n, response, level in SERIES:
        found = replicate(series_trial, 100, kind=kind, n=n, response=response, level=level)
        censoring = {"l": "none", "S": "random", "C": "a limit"}[response[0]]
        row = {"errors": kind, "rows": f"{n:,}", "censoring": censoring, "level": level}
        for term in ("Intercept", "slow", "fast"):
            ratio = found[f"se {term}"].median() / found[f"gap {term}"].std()
            row[term] = f"{ratio:.2f}; {found[f'covers {term}'].mean():.0%}"
        rows.append(row | {"warned": f"{found.warned.mean():.0%}"})
        print(rows[-1], flush=True)
    return rows


def real_series() -> dict[str, tuple[np.ndarray, int]]:
    """Long series, and the rows in each of the stretches that they are cut into."""
    dow_jones = np.diff(np.log(public_data.read("stevedata/DJIA").value.dropna()))
    return {
        "Dow Jones, daily returns": (dow_jones, 2800),
        "BMW, daily returns": (public_data.read("evir/bmw").iloc[:, -1].to_numpy(), 1000),
        "tree rings, yearly": (public_data.read("datasets/treering").value.to_numpy(), 400),
    }


def blocks_on_real_series() -> list[dict]:
    """The root mean square error of a stretch, over the spread of the stretches' estimates.

    In brackets is the number of stretches that warn.
    """
    rows = []
    levels = [0.05, 0.25, 0.75, 0.95]
    for name, (series, n) in real_series().items():
        stretches = series[: len(series) // n * n].reshape(-1, n)
        for cov_type in ("block", "perturb"):
            with warnings.catch_warnings(action="ignore"):
                fits = [
                    cqreg.crq("y ~ 1", {"y": y}).fit(levels, cov_type=cov_type, progress=False)
                    for y in stretches
                ]
            errors = np.sqrt(np.mean([res.bse.iloc[0] ** 2 for res in fits], axis=0))
            spreads = np.std([res.params.iloc[0] for res in fits], axis=0, ddof=1)
            warned = [sum(bool(res[level].warnings) for res in fits) for level in levels]
            cells = zip(levels, errors / spreads, warned, strict=True)
            rows.append(
                {"series": name, "stretches": f"{len(fits)} of {n:,}", "errors": f"`{cov_type}`"}
                | {f"q = {level}": f"{ratio:.2f} ({count})" for level, ratio, count in cells}
            )
    return rows


if __name__ == "__main__":
    main(
        few_clusters,
        survey_coverage,
        survey_against_r,
        two_way_coverage,
        block_errors,
        blocks_on_real_series,
    )
