"""Treatment effects with a known truth: their bias, their errors, and the test of two curves."""

from typing import Any

from study import covers, main, replicate

# isort: split
import effect_designs as designs
import numpy as np
import pandas as pd
from effect_designs import DESIGNS, RIGHT, WRONG, YEARS, Design

import cqreg

ROWS = 1500
SAMPLES = 150


def _fitted(data: pd.DataFrame, design: Design, terms: str, errors: bool = True) -> Any:
    keywords: dict[str, Any] = {"n_boot": 100} if errors else {"cov_type": "none"}
    if design.sites and errors:
        keywords |= {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}
    level = 0.7 if "left" in design.response else 0.2
    model = cqreg.crq(f"{design.response} ~ therapy + {terms}", data)
    return model.fit(level, progress=False, **keywords)


def _scored(adjusted: cqreg.results.Standardized, design: Design) -> dict:
    truth = designs.incidence(design, 1) - designs.incidence(design, 0)
    row = adjusted.incidence(YEARS, "difference").iloc[0]
    return {
        "gap": row.estimate - truth,
        "se": row.se,
        "covers": covers(row.lower, row.upper, truth),
        "warned": bool(adjusted.warnings),
    }


def _cell(found: pd.DataFrame) -> str:
    ratio = np.sqrt((found.se**2).mean()) / found.gap.std()
    return f"{found.gap.mean():+.3f}, {found.covers.mean():.0%}, {ratio:.2f}"


def robust_trial(rng: np.random.Generator, design: Design, terms: str, propensity: str) -> dict:
    res = _fitted(designs.sample(rng, design, ROWS), design, terms)
    robust = res.standardize(
        "therapy", method="doubly-robust", propensity=propensity, among=design.among
    )
    plain = _fitted(res.model._frame, design, terms, errors=False)
    difference = plain.standardize("therapy", among=design.among).incidence(YEARS, "difference")
    return _scored(robust, design) | {"plain": difference.estimate.iloc[0]}


def doubly_robust() -> list[dict]:
    rows = []
    for name, design in DESIGNS.items():
        truth = designs.incidence(design, 1) - designs.incidence(design, 0)
        formula, propensity = (
            replicate(robust_trial, SAMPLES, design=design, terms=terms, propensity=other)
            for terms, other in [(WRONG, RIGHT), (RIGHT, WRONG)]
        )
        rows.append(
            {
                "design": name,
                "true effect": f"{truth:.3f}",
                "wrong formula: the default's bias": f"{formula.plain.mean() - truth:+.3f}",
                "wrong formula: doubly robust": _cell(formula),
                "wrong propensity: doubly robust": _cell(propensity),
                "warned": f"{formula.warned.mean():.0%}",
            }
        )
        print(rows[-1], flush=True)
    return rows


def complier_trial(rng: np.random.Generator, n: int, uptake: float) -> dict:
    res = _fitted(designs.trial(rng, n, uptake), Design(), RIGHT)
    return _scored(res.standardize("therapy", instrument="offer"), Design())


def compliers() -> list[dict]:
    rows = []
    for n, uptake in [(3000, 0.55), (600, 0.55), (1500, 0.08)]:
        found = replicate(complier_trial, SAMPLES, n=n, uptake=uptake)
        rows.append(
            {
                "rows": f"{n:,}",
                "compliers": f"{uptake:.0%}",
                "bias, coverage, error / spread": _cell(found),
                "warned": f"{found.warned.mean():.0%}",
            }
        )
    return rows


def test_trial(rng: np.random.Generator, gain: float) -> dict:
    design = Design(gain=gain)
    data = designs.sample(rng, design, 800).assign(half=rng.integers(2, size=800))
    res = _fitted(data, design, RIGHT)
    robust = res.standardize("therapy", method="doubly-robust", by="half").test()
    return {
        "default": res.standardize("therapy").test().pvalue,
        "doubly robust": res.standardize("therapy", method="doubly-robust").test().pvalue,
        "a false subgroup effect": robust.interaction.pvalue,
    }


def curve_tests() -> list[dict]:
    rows = []
    for gain in (0.0, 0.3):
        rejected = (replicate(test_trial, SAMPLES, gain=gain) < 0.05).mean()
        rows.append(
            {"true time ratio": f"{np.exp(gain):.2f}"} | rejected.map("{:.1%}".format).to_dict()
        )
    return rows


if __name__ == "__main__":
    main(doubly_robust, compliers, curve_tests)
