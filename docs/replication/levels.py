"""Paths, comparisons across levels, and the methods side by side."""

from study import covers, main, mean, replicate, rmse

# isort: split
import designs
import numpy as np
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


def inference(rng: np.random.Generator, kind: str, method: str) -> dict:
    model = cqreg.crq(FORMULA, designs.linear(rng, kind=kind))
    res = model.fit([0.25, 0.5], method, n_boot=100, rng=rng, progress=False)
    slopes = {q: 1 + 0.5 * norm.ppf(q) * (kind == "scale") for q in res}
    return {
        **{f"coverage at {q}": covers(*res[q].conf_int().loc["x"], slopes[q]) for q in res},
        "`test_equal` rejects": res.test_equal().pvalue < 0.05,
    }


def level_inference() -> list[dict]:
    rows = []
    for kind, count in (("independent", 500), ("scale", 200)):
        for method in ("portnoy", "adapted"):
            found = replicate(inference, count, kind=kind, method=method)
            truth = "location shift" if kind == "independent" else "scale change"
            rows.append(
                {
                    "truth": truth,
                    "method": f"`{method}`",
                    "fits": len(found.dropna()),
                    **{n: mean(found[n]) for n in found},
                }
            )
    return rows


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
    main(koenker, level_inference, method_comparison)
