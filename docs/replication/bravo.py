"""Bravo's (2018) design (5.2), n = 400, at the median."""

from study import main, mean, replicate

# isort: split
import designs
import numpy as np

import cqreg

#: His bias and standard error of the first slope under Kaplan-Meier (Table 1), by censoring.
PUBLISHED = {0.15: "0.023, 0.123", 0.45: "0.025, 0.129"}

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


if __name__ == "__main__":
    main(bravo_variants)
