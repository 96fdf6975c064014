"""Jiang and Qian (2013): five levels, n = 200, the biweight kernel."""

from study import main, mean, replicate

# isort: split
import designs
import numpy as np

import cqreg

FORMULA = 'Surv(y, event) ~ s(u, kernel="biweight")'
#: The mean squared error of their LCQRC, by example and censoring (Tables 2 and 4).
PUBLISHED = {
    (1, 0.2): 0.2737,
    (1, 0.3): 0.2988,
    (1, 0.4): 0.2957,
    (2, 0.2): 0.0036,
    (2, 0.3): 0.0040,
    (2, 0.4): 0.0054,
}


def errors(rng: np.random.Generator, example: int, share: float) -> dict:
    data = designs.jiang(rng, 200, example, share)
    quiet = {"cov_type": "none", "progress": False}
    composite = cqreg.CompositeQuantReg.from_formula(FORMULA, data).fit(5, "wang-wang", **quiet)
    median = cqreg.crq(FORMULA, data).fit(0.5, "wang-wang", bandwidth="rule", **quiet)
    truth = designs.jiang_curve(example, data.u)
    known = composite.fittedvalues.notna() & median.fittedvalues.notna()
    return {
        "identified": composite.fittedvalues.notna().mean(),
        "composite": ((composite.fittedvalues - truth) ** 2).mean(),
        "local median": ((median.fittedvalues - truth)[known] ** 2).mean(),
        "composite less median": (
            (composite.fittedvalues - truth) ** 2 - (median.fittedvalues - truth) ** 2
        ).mean(),
    }


def jiang_mse() -> list[dict]:
    rows = []
    for (example, share), published in PUBLISHED.items():
        found = replicate(errors, 100, example=example, share=share)
        rows.append(
            {
                "example": example,
                "censored": f"{share:.0%}",
                "rows identified": f"{found.identified.mean():.0%}",
            }
            | {
                "published": f"{published:.4f}",
                **{name: mean(found[name], 4) for name in found.columns[1:]},
            }
        )
    return rows


def jiang_lung() -> list[dict]:
    """Their Example 3, with their errors against the observed times (Table 5)."""
    lung = cqreg.datasets.load("lung")
    rows = [{"response": "published", "rows": 228, "MADE": 0.6836, "MSE": 0.9261}]
    for response in ("np.log10(time)", "np.log(time)"):
        formula = f'Surv({response}, event) ~ s(I(age / 100), kernel="biweight")'
        model = cqreg.CompositeQuantReg.from_formula(formula, lung)
        residual = model.fit(5, "wang-wang", cov_type="none").resid
        rows.append(
            {"response": f"`{response}`", "rows": residual.count()}
            | {"MADE": f"{residual.abs().mean():.4f}", "MSE": f"{(residual**2).mean():.4f}"}
        )
    return rows


if __name__ == "__main__":
    main(jiang_mse, jiang_lung)
