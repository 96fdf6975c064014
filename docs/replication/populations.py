"""Standardised curves and decompositions: their coverage, and real data beside other answers."""

import warnings

import numpy as np
import pandas as pd
from scipy.integrate import trapezoid
from scipy.stats import norm
from study import covers, main, replicate

# isort: split
from public_data import COHORTS, read

import cqreg

TIMES = np.array([0.5, 1.0, 1.5, 2.0, 3.0])
HORIZON = 3.0


def _law(treat: np.ndarray | int, x: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centre and spread of a log-normal time."""
    return 0.3 * treat - 0.5 * x + 0.4 * b, 0.7 + 0.2 * treat + 0 * x


def true_survival(treat: int, times: np.ndarray) -> np.ndarray:
    x, b = np.meshgrid(norm.ppf((np.arange(400) + 0.5) / 400), [0, 1])
    centre, spread = _law(treat, x.reshape(-1, 1), b.reshape(-1, 1))
    return norm.sf(np.log(times), centre, spread).mean(axis=0)


def truths() -> dict[str, np.ndarray]:
    times = np.linspace(1e-4, HORIZON, 2000)
    curves = [true_survival(treat, times) for treat in (0, 1)]
    medians = [np.interp(-0.5, -curve, times) for curve in curves]
    return {
        "survival": true_survival(1, TIMES) - true_survival(0, TIMES),
        "median": np.diff(medians),
        "restricted mean": np.diff(trapezoid(curves, times)),
    }


def trial(rng: np.random.Generator, n: int, truth: dict[str, np.ndarray]) -> dict:
    """Those at higher risk are treated more, and are censored sooner."""
    x = rng.normal(size=n)
    b = rng.integers(2, size=n)
    treat = 1 * (0.8 * x - 0.5 * b + rng.logistic(size=n) > 0)
    time = np.exp(rng.normal(*_law(treat, x, b)))
    stop = rng.uniform(0.3, 7, n) * np.exp(-0.1 * x)
    data = {"x": x, "b": b, "treat": treat, "time": np.minimum(time, stop), "event": time <= stop}
    model = cqreg.crq("Surv(np.log(time), event) ~ treat + x + b", data)
    adjusted = model.fit(0.3, n_boot=100, rng=rng, progress=False).standardize("treat")
    frames = {
        "survival": adjusted.survival(TIMES, "difference"),
        "median": adjusted.quantile(0.5, "difference"),
        "restricted mean": adjusted.restricted_mean(HORIZON, "difference"),
    }
    figures = {"warned": bool(adjusted.warnings)}
    for name, frame in frames.items():
        middle = len(frame) // 2
        figures[f"gap {name}"] = frame.estimate.iloc[middle] - truth[name][middle]
        figures[f"covers {name}"] = covers(frame.lower, frame.upper, truth[name]).iloc[middle]
    band = frames["survival"]
    figures["band"] = covers(band.band_lower, band.band_upper, truth["survival"]).all()
    return figures


def standardised_coverage() -> list[dict]:
    rows = []
    for n, way, samples in ((400, "whole", 300), (1200, "linear", 400)):
        found = replicate(trial, samples, n=n, truth=truths())
        gaps = found.filter(like="gap")
        rows.append(
            {
                "rows": f"{n:,}",
                "replicates": way,
                "samples": len(found),
                "bias / sd": ", ".join(f"{bias:.2f}" for bias in gaps.mean() / gaps.std()),
                "coverage": ", ".join(f"{c:.3f}" for c in found.filter(like="covers").mean()),
                "band": f"{found.band.mean():.3f}",
                "warned": f"{found.warned.mean():.2f}",
            }
        )
        print(rows[-1], flush=True)
    return rows


def observed_curves() -> list[dict]:
    import lifelines

    rows = []
    for name in ("rotterdam", "gbsg", "pbc", "colon", "flchain", "mgus2", "veteran", "ACTG175"):
        cohort = COHORTS[name]
        with warnings.catch_warnings(action="ignore"):
            res = cqreg.crq(cohort.formula(), cohort.data).fit(cohort.levels[0], n_boot=200)
            observed = res.standardize()
        used = cohort.data.loc[res.fittedvalues.index]
        times = used.y[used.event].quantile(np.arange(1, 10) / 10).unique()
        curve = observed.survival(times).dropna()
        free = lifelines.KaplanMeierFitter().fit(np.exp(used.y), used.event)
        free = free.survival_function_at_times(np.exp(curve.index) + 1e-9).to_numpy()
        rows.append(
            {
                "cohort": name,
                "times with a value": f"{len(curve)} of {len(times)}",
                "largest gap": f"{np.abs(curve.estimate - free).max():.3f}",
                "within the band": covers(curve.band_lower, curve.band_upper, free).sum(),
                "misfit reported": "yes" if "model-free" in " ".join(observed.warnings) else "no",
            }
        )
    return rows


WAGES = {
    "CPS1988, by ethnicity": (
        "AER/CPS1988",
        "wage",
        "ethnicity",
        "education + experience + I(experience**2) + smsa + region + parttime",
    ),
    "CPSSW8, by gender": ("AER/CPSSW8", "earnings", "gender", "education + bs(age, df=4) + region"),
    "cps78_85, by year": (
        "wooldridge/cps78_85",
        "exp(lwage)",
        "y85",
        "educ + exper + expersq + union + female + south",
    ),
}


def top_coded_gaps() -> list[dict]:
    rows = []
    for name, (source, wage, by, terms) in WAGES.items():
        data = read(source).eval(f"y = log({wage})")
        top = data.y.quantile(0.9)
        with warnings.catch_warnings(action="ignore"):
            whole, cut = (
                cqreg.decompose(f"{y} ~ {terms}", data, by, [0.1, 0.25, 0.5], n_boot=100)
                for y in ("y", f"Censored(np.minimum(y, {top}), right={top})")
            )
        gaps = {
            part: (getattr(cut, part).estimate - getattr(whole, part).estimate).abs()
            / getattr(whole, part).se
            for part in ("total", "composition", "structure")
        }
        largest = pd.DataFrame(gaps).max(skipna=False)
        rows.append({"data": name, "rows": f"{len(data):,}", **largest.map("{:.2f}".format)})
    return rows


if __name__ == "__main__":
    main(observed_curves, top_coded_gaps, standardised_coverage)
