"""Bravo's (2018) designs (5.2) and (5.3), n = 400, at the median."""

import itertools

import designs
import numpy as np
from study import covers, main, mean, replicate

import cqreg

#: His bias and standard error of the first slope under Kaplan-Meier (Table 1), by censoring.
PUBLISHED = {0.15: "0.023, 0.123", 0.45: "0.025, 0.129"}


def default_fit(rng: np.random.Generator, design: str, share: float, dependent: bool) -> dict:
    data = designs.bravo(rng, 400, design, share, dependent)
    res = cqreg.crq(designs.BRAVO_FORMULAS[design], data).fit(n_boot=100, rng=rng, progress=False)
    ends = res.conf_int()
    return {
        f"{what} {name}": value
        for name, truth in designs.BRAVO_SLOPES.items()
        for what, value in [
            ("bias", res.params[name] - truth),
            ("coverage", covers(*ends.loc[name], truth)),
            ("se", res.bse[name]),
        ]
    }


def bravo_default() -> list[dict]:
    rows = []
    cases = [(0.15, False), (0.45, False), (0.45, True)]
    for design, (share, dependent) in itertools.product(designs.BRAVO_FORMULAS, cases):
        found = replicate(default_fit, 300, design=design, share=share, dependent=dependent)
        rows.append(
            {
                "design": design,
                "censoring": f"{share:.0%}" + ", dependent" * dependent,
                "fits": found["se x11"].count(),
                **{name: mean(found[name]) for name in found if not name.startswith("se")},
                "sd of x11": f"{found['bias x11'].std():.3f}",
                "its mean se": f"{found['se x11'].mean():.3f}",
            }
        )
    return rows


VARIANTS = {
    "`ipcw`, local pilot (the paper)": {"method": "ipcw", "pilot": "local", "censoring": "km"},
    "`ipcw`, spline pilot": {"method": "ipcw", "censoring": "km"},
    "`adapted`, local pilot": {"pilot": "local"},
    "`adapted`, spline pilot (default)": {},
}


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
    main(bravo_default, bravo_variants)
