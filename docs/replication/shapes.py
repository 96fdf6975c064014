"""The default curve on real covariates, and on six simulated shapes at the lower quartile."""

import warnings
from functools import cache

from study import covers, main, mean, replicate

# isort: split
import designs
import numpy as np
import pandas as pd
from public_data import CURVES
from scipy.special import ndtri
from stability import bandwidth_changes

import cqreg

FORMULA, LEVEL = "Surv(y, event) ~ b + s(x)", 0.25
QUIET = {"cov_type": "none", "progress": False}


def real_curves() -> list[dict]:
    rows = []
    for name, curve in CURVES.items():
        with warnings.catch_warnings(action="ignore", category=cqreg.IdentificationWarning):
            res = cqreg.crq(curve.formula, curve.cohort.data).fit(
                curve.level, n_boot=200, progress=False
            )
        by_level, by_row = bandwidth_changes(name, 20)
        rows.append(
            {
                "curve": name,
                "rows": f"{res.nobs:,}",
                "level": curve.level,
                "bandwidth": f"{next(iter(res.bandwidths.values())):.3g}",
                "factor, level moved": f"{by_level:.2f}",
                "factor, row dropped": f"{by_row:.2f}",
                "rows with a fit": f"{res.fittedvalues.notna().mean():.0%}",
                "P(constant)": f"{res.test_smooth().pvalue:.1g}",
            }
        )
    return rows


def errors_and_coverage(rng: np.random.Generator, shape: str) -> dict:
    data, curve = designs.shaped(rng, shape), designs.SHAPES[shape][1]
    central = data[data.x.between(*data.x.quantile([0.05, 0.95]))]
    res = cqreg.crq(FORMULA, data).fit(LEVEL, n_boot=100, rng=rng, progress=False)
    spline = cqreg.crq("Surv(y, event) ~ 0 + b + cr(x, df=4)", data).fit(LEVEL, **QUIET)
    errors = pd.DataFrame({"ours": res.predict(central), "spline": spline.predict(central)})
    errors = errors.sub(0.4 * central.b + curve(central.x), axis=0).dropna().abs()
    table = res.smooth(centred=False).dropna(subset="estimate")
    truth = curve(table.index.to_numpy())
    return {
        **errors.mean(),
        "pointwise": covers(table.lower, table.upper, truth).mean(),
        "band": covers(table.band_lower, table.band_upper, truth).all(),
        "rejects a line": res.test_smooth(null="linear").pvalue < 0.05,
    }


def shape_errors() -> list[dict]:
    rows, ratios = [], []
    for shape in designs.SHAPES:
        found = replicate(errors_and_coverage, 300, shape=shape)
        ratios.append(found.ours.mean() / found.spline.mean())
        rows.append(
            {
                "shape": shape,
                "error": mean(found.ours),
                "error of `cr(x, df=4)`": mean(found.spline),
                "ratio": f"{ratios[-1]:.2f}",
                **{name: mean(found[name]) for name in ("pointwise", "band", "rejects a line")},
            }
        )
    total = {"shape": "geometric mean", "ratio": f"{np.exp(np.log(ratios).mean()):.3f}"}
    return [*rows, dict.fromkeys(rows[0], "") | total]


def _slope(rng: np.random.Generator, shape: str) -> dict:
    model = cqreg.crq("Surv(y, event) ~ b + x", designs.shaped(rng, shape, slope=0))
    return {"slope": model.fit(LEVEL, **QUIET).params["x"]}


@cache
def slope_with_power(shape: str) -> float:
    """A falling slope at which the linear term's Wald test has about 90% power."""
    return -(ndtri(0.975) + ndtri(0.9)) * replicate(_slope, 400, shape=shape).slope.std()


def rejections(rng: np.random.Generator, shape: str, slope: float) -> dict:
    data, settings = (
        designs.shaped(rng, shape, slope=slope),
        {"n_boot": 100, "rng": rng, "progress": False},
    )
    res = cqreg.crq(FORMULA, data).fit(LEVEL, **settings)
    found = {name: res.test_smooth(method=name).pvalue < 0.05 for name in ("smooth", "max-wald")}
    if slope:
        found["linear"] = (
            cqreg.crq("Surv(y, event) ~ b + x", data).fit(LEVEL, **settings).pvalues["x"] < 0.05
        )
    return found


def shape_tests() -> list[dict]:
    rows = []
    for label, shape in {
        "normal": "flat",
        "uniform": "sine",
        "log-normal": "line",
        "zeros and log-normal": "saturating",
    }.items():
        null = replicate(rejections, 300, shape=shape, slope=0)
        found = replicate(rejections, 150, shape=shape, slope=slope_with_power(shape))
        rows.append(
            {
                "x": label,
                "size": mean(null.smooth),
                "power": mean(found.smooth),
                "power of the linear term": mean(found.linear),
                "size, max-Wald": mean(null["max-wald"]),
                "power, max-Wald": mean(found["max-wald"]),
            }
        )
    return rows


def max_wald_trial(rng: np.random.Generator, n: int, share: float) -> dict:
    x, b = rng.normal(size=n), rng.integers(2, size=n)
    stop = rng.normal(0.2 - 1.8 * ndtri(share), 1.5, n) if share else np.inf
    data = designs.censor(0.4 * b + rng.normal(size=n), stop, x=x, b=b)
    res = cqreg.crq(FORMULA, data).fit(0.4, n_boot=199, rng=rng, progress=False)
    return {"rejects": res.test_smooth(method="max-wald").pvalue <= 0.05}


def max_wald_sizes() -> list[dict]:
    def size(n: int, share: float) -> str:
        return f"{replicate(max_wald_trial, 500, n=n, share=share).rejects.mean():.1%}"

    return [
        {"rows": f"{n:,}"} | {f"{share:.0%} censored": size(n, share) for share in (0, 0.5)}
        for n in (300, 2000)
    ]


if __name__ == "__main__":
    main(real_curves, shape_errors, shape_tests, max_wald_sizes)
