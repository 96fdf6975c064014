"""El Ghouch and Van Keilegom (2009): the median at x = 1.5, n = 300."""

from study import main, mean, replicate

# isort: split
import designs
import numpy as np
import pandas as pd

import cqreg
from cqreg.bandwidth import BlockCrossValidation
from cqreg.censoring import Beran

#: Model, a0, b1, b0, then the paper's bandwidths h0 and h1, and its MADE (Tables 1 and 3).
PUBLISHED = [
    (1, -0.25, 0.95, 0, 1.0, 0.65, 0.05402),
    (1, -0.25, 0.95, -0.27, 1.1, 0.65, 0.05221),
    (1, -0.25, 0, 0, 0.2, 0.70, 0.07742),
    (1, -0.25, 0, -0.238, 0.2, 0.70, 0.07571),
    (1, 0, 0.95, 0, 1.0, 0.65, 0.05510),
    (1, 0, 0, 0, 0.2, 0.65, 0.07858),
    (3, -0.25, 0.95, 0, 0.7, 0.65, 0.06600),
    (3, -0.25, 0.95, -0.27, 0.8, 0.65, 0.06506),
    (3, -0.25, 0, 0, 0.2, 0.70, 0.09003),
    (3, -0.25, 0, -0.238, 0.2, 0.70, 0.09000),
    (3, 0, 0.95, 0, 0.9, 0.65, 0.06770),
    (3, 0, 0, 0, 0.2, 0.70, 0.09201),
]
#: Model, a0, the best bandwidths, and the errors of Methods I and II at 50% censoring (Table 5).
PUBLISHED_SELECTION = [
    (2, -0.25, 0.2, 0.60, 0.142, 0.058),
    (2, 0, 0.2, 0.60, 0.282, 0.061),
    (3, -0.25, 0.2, 0.70, 0.143, 0.063),
    (3, 0, 0.2, 0.70, 0.278, 0.070),
]


def fit(model: cqreg.CensoredQuantReg, **keywords: object) -> cqreg.results.QuantileResults:
    return model.fit(method="el-ghouch", cov_type="none", progress=False, **keywords)


def median(res: cqreg.results.QuantileResults) -> float:
    return res.smooth(at=[1.5], centred=False).estimate.iloc[0]


def censored(design: tuple) -> str:
    rng = np.random.default_rng(0)
    return f"{1 - np.mean([designs.el_ghouch(rng, *design).event for _ in range(200)]):.0%}"


def error(rng: np.random.Generator, design: tuple, h0: float, h1: float) -> dict:
    model = cqreg.crq("Surv(y, event) ~ s(x)", designs.el_ghouch(rng, *design))
    found = median(fit(model, censoring=Beran(bandwidth=h0), bandwidth=h1))
    return {"error": abs(found - designs.el_ghouch_median(1.5))}


def el_ghouch_made() -> list[dict]:
    rows = []
    for *design, h0, h1, published in PUBLISHED:
        found = replicate(error, 500, design=design, h0=h0, h1=h1).error
        rows.append(
            dict(zip(["model", "a0", "b1", "b0"], design, strict=True))
            | {"censored": censored(design), "h0, h1": f"{h0}, {h1}"}
            | {"fits": found.count(), "published": f"{published:.4f}"}
            | {"ours": mean(found, 4), "ratio": f"{found.mean() / published:.2f}"}
        )
    return rows


def selection_error(rng: np.random.Generator, design: tuple, h0: float, h1: float) -> dict:
    model = cqreg.crq("Surv(y, event) ~ s(x)", designs.el_ghouch(rng, *design))
    best = median(fit(model, censoring=Beran(bandwidth=h0), bandwidth=h1))
    grids = {"grid": np.arange(0.2, 3, 0.5), "censoring_grid": np.arange(0.2, 3, 0.25)}
    found = {}
    for method in ("I", "II"):
        res = fit(model, bandwidth=BlockCrossValidation(method, near=1.5, **grids))
        found |= {method: abs(median(res) - best), f"h1 {method}": res.bandwidths["s(x)"]}
    return found


def choices(h1: pd.Series) -> str:
    """The percentages below, at and above 0.7, the grid's nearest to the best bandwidth."""
    sides = np.sign(h1.round(2) - 0.7)
    return " / ".join(f"{100 * (sides == side).mean():.0f}" for side in (-1, 0, 1))


def el_ghouch_selection() -> list[dict]:
    rows = []
    for model, a0, h0, h1, first, second in PUBLISHED_SELECTION:
        found = replicate(selection_error, 100, design=(model, a0, 0, 0), h0=h0, h1=h1).dropna()
        rows.append(
            {
                "model": model,
                "a0": a0,
                "censored": censored((model, a0, 0, 0)),
                "fits": len(found),
                "I, published": first,
                "I, ours": mean(found.I),
            }
            | {"II, published": second, "II, ours": mean(found.II)}
            | {f"h1 by {method}": choices(found[f"h1 {method}"]) for method in ("I", "II")}
        )
    return rows


if __name__ == "__main__":
    main(el_ghouch_made, el_ghouch_selection)
