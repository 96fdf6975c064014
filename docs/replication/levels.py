"""Paths, comparisons across levels, and the methods side by side."""

from study import main, mean, replicate, rmse

# isort: split
import designs
import numpy as np
import pandas as pd
from scipy.stats import norm

import cqreg

FORMULA = "Surv(y, event) ~ x"
QUIET = {"cov_type": "none", "progress": False}
#: Koenker's (2008) root mean squared errors of the slope, for a constant and a varying limit.
PUBLISHED = {"portnoy": (0.106, 0.087), "peng-huang": (0.107, 0.089), "powell": (0.125, 0.101)}


def koenker_errors(rng: np.random.Generator, varying: bool) -> dict:
    data = designs.koenker(rng, varying)
    model = cqreg.crq(FORMULA, data)
    fits = {method: model.fit(0.5, method, **QUIET) for method in ("portnoy", "peng-huang")}
    known = cqreg.FixedCensoredQuantReg.from_formula("Censored(y, right=limit) ~ x", data)
    return {
        method: res.params["x"] - 1
        for method, res in (fits | {"powell": known.fit(**QUIET)}).items()
    }


def koenker() -> list[dict]:
    found = [replicate(koenker_errors, 2000, varying=varying) for varying in (False, True)]
    return [
        {"method": f"`{method}`", "censoring": kind, "fits": errors[method].count()}
        | {"published": published[at], "ours": rmse(errors[method])}
        | {"ratio": f"{np.sqrt((errors[method] ** 2).mean()) / published[at]:.2f}"}
        for method, published in PUBLISHED.items()
        for at, (kind, errors) in enumerate(zip(("constant", "varying"), found, strict=True))
    ]


def rejections(rng: np.random.Generator, n: int, share: float, effect: float) -> dict:
    """`a` and `b` shift the outcome, and `z` stretches it by `effect`. There are ten levels."""
    data = pd.DataFrame({"a": rng.integers(2, size=n), "b": rng.normal(size=n), "z": rng.random(n)})
    latent = 0.5 * data.a + 0.5 * data.b + (1 + effect * (data.z - 0.5)) * rng.normal(size=n)
    stop = rng.normal(0.25 - 1.9 * norm.ppf(share), 1.5, n) if share else np.inf
    model = cqreg.crq("Surv(y, event) ~ a + b + z", designs.censor(latent, stop, **data))
    res = model.fit(np.linspace(0.1, 0.9 - share / 2, 10), n_boot=199, rng=rng, progress=False)
    tests = {
        "`test_equal`": res.test_equal(),
        "the same of `z`": res.test_equal("z"),
        "constant": res.test_process("z", "constant"),
        "zero": res.test_process("z"),
        "zero, `cvm`": res.test_process("z", statistic="cvm"),
        "positive": res.test_process("z", "positive"),
    }
    return {name: test.pvalue <= 0.05 for name, test in tests.items()}


def _rates(count: int, cases: list[tuple[int, float, float]]) -> list[dict]:
    rows = []
    for n, share, effect in cases:
        rates = replicate(rejections, count, n=n, share=share, effect=effect).mean()
        rows.append({"rows": f"{n:,}", "censored": f"{share:.0%}", **rates.map("{:.1%}".format)})
    return rows


def sizes_across_levels() -> list[dict]:
    return _rates(500, [(n, share, 0) for n in (300, 2000) for share in (0, 0.25, 0.5)])


def power_across_levels() -> list[dict]:
    return _rates(100, [(n, share, 0.6) for n in (300, 2000) for share in (0, 0.5)])


def slope_errors(rng: np.random.Generator, kind: str) -> dict:
    model = cqreg.crq(FORMULA, designs.linear(rng, kind=kind))
    choices = {
        **{f"`{name}`": {"method": name} for name in ("portnoy", "peng-huang", "augmented")},
        "`augmented` with `km`": {"censoring": "km"},
        "`adapted`": {"method": "adapted"},
        "`adapted` with `km`": {"method": "adapted", "censoring": "km"},
    }
    return {
        name: model.fit([0.5], **keywords, **QUIET).params.loc["x", 0.5] - 1
        for name, keywords in choices.items()
    }


def method_comparison() -> list[dict]:
    labels = {
        "independent": "independent censoring",
        "dependent": "dependent censoring",
        "one level": "linear at the median only",
    }
    rows = []
    for kind, label in labels.items():
        found = replicate(slope_errors, 400, kind=kind)
        rows += [
            {
                "design": label,
                "method": name,
                "fits": found[name].count(),
                "bias": mean(found[name]),
                "RMSE": rmse(found[name]),
            }
            for name in found
        ]
    return rows


if __name__ == "__main__":
    main(koenker, sizes_across_levels, power_across_levels, method_comparison)
