"""Bravo's (2018) design (5.2), n = 400, at the median; and his application.

That needs `smallcell.csv` in the working folder: in R, write.csv(emplik::smallcell, ...).
"""

import warnings
from typing import Any

from study import main, mean, replicate

# isort: split
import designs
import numpy as np
import pandas as pd

import cqreg

#: His bias and standard error of the first slope under Kaplan-Meier (Table 1), by censoring.
PUBLISHED = {0.15: "0.023, 0.123", 0.45: "0.025, 0.129"}

#: His arm effects in the small-cell trial (Table 9), by level.
APPLICATION = {0.25: -0.18, 0.5: -0.113, 0.75: -0.014}

PAPERS = {
    "`ipcw`, local pilot (the paper)": {"method": "ipcw", "pilot": "local", "censoring": "km"},
    "`ipcw`, spline pilot": {"method": "ipcw", "censoring": "km"},
    "`adapted`, local pilot": {"method": "adapted", "pilot": "local"},
    "`adapted`, spline pilot": {"method": "adapted"},
}
VARIANTS = {name: {**own, "bandwidth": "cv"} for name, own in PAPERS.items()} | {"default": {}}


def variant_fits(rng: np.random.Generator, share: float) -> dict:
    model = cqreg.crq(designs.BRAVO_FORMULAS["5.2"], designs.bravo(rng, share=share))
    return {
        name: model.fit(cov_type="none", progress=False, **keywords).params["x11"] - 2
        for name, keywords in VARIANTS.items()
    }


def bravo_variants() -> list[dict]:
    found = {share: replicate(variant_fits, 200, share=share) for share in PUBLISHED}
    rows = [{"estimator": "published", **{f"{s:.0%}: bias, sd": PUBLISHED[s] for s in PUBLISHED}}]
    for name in VARIANTS:
        cells = {
            f"{s:.0%}: bias, sd": f"{mean(f[name])}, {f[name].std():.3f}" for s, f in found.items()
        }
        rows.append({"estimator": name, **cells})
    return rows


def bravo_application() -> list[dict]:
    data = pd.read_csv("smallcell.csv")

    def arm_effects(last_day: float = np.inf, **keywords: Any) -> list[str]:
        frame = data.assign(
            days=data.survival.clip(upper=last_day),
            death=(data.indicator == 1) | (data.survival >= last_day),
        )
        with warnings.catch_warnings(action="ignore"):
            model = cqreg.crq("Surv(np.log10(days), death) ~ arm + s(entry)", frame)
            res = model.fit(list(APPLICATION), cov_type="none", **keywords)
        return [f"{effect:.2f}" for effect in res.params.loc["arm"]]

    his = VARIANTS["`ipcw`, local pilot (the paper)"]
    found = {
        "published": [f"{effect:.2f}" for effect in APPLICATION.values()],
        "his estimator": arm_effects(**his),
        "the same, cut at 900 days": arm_effects(900, **his),
        "the same, cut at 700 days": arm_effects(700, **his),
        "default": arm_effects(),
    }
    heads = [f"q = {level}" for level in APPLICATION]
    return [{"fit": name, **dict(zip(heads, row, strict=True))} for name, row in found.items()]


if __name__ == "__main__":
    main(bravo_variants, bravo_application)
