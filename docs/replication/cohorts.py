"""The default on public cohorts beside R, and under censoring that no simple model fits."""

from study import covers, main, mean, replicate

# isort: split
import designs
import numpy as np
import pandas as pd
from r_fits import gaps_to_r

import cqreg

BRAVO_LABELS = {"5.2": "growing spread", "5.3": "varying slopes"}


def cohort_panel() -> list[dict]:
    def cells(values: pd.Series) -> str:
        return ", ".join(f"**{v:.2f}**" if v >= 0.5 else f"{v:.2f}" for v in values)

    return [
        {
            "cohort": name,
            "rows": f"{own.rows.iloc[0]:,}",
            "events": f"{own.events.iloc[0]:,}",
            "slopes": own["columns"].iloc[0],
            "levels": ", ".join(f"{level:g}" for level in own.level),
            "gap to R, same grid": cells(own.fine),
            "gap to R, its default grid": cells(own.estimate),
            "R's gap to itself": cells(own.own),
        }
        for name, own in gaps_to_r().groupby("data", sort=False)
    ]


def _sample(rng: np.random.Generator, design: str) -> tuple[str, pd.DataFrame, float, dict]:
    formula = "Surv(y, event) ~ x + b + s(age)"
    if design in designs.BRAVO_FORMULAS:
        return (
            designs.BRAVO_FORMULAS[design],
            designs.bravo(rng, design=design),
            0.5,
            designs.BRAVO_SLOPES,
        )
    if design == "rare events":
        return formula, designs.rare_events(rng), 0.05, {"x": 0.3, "b": -0.4}
    return formula, designs.cohort(rng, design), 0.5, designs.COHORT_SLOPES


def slopes(rng: np.random.Generator, design: str, method: str) -> dict:
    formula, data, level, truths = _sample(rng, design)
    res = cqreg.crq(formula, data).fit(level, method, n_boot=100, rng=rng, progress=False)
    found = {"censored": 1 - data.event.mean()}
    for at, (name, truth) in enumerate(truths.items()):
        found[f"error {at}"] = res.params[name] - truth
        found[f"covers {at}"] = covers(*res.conf_int().loc[name], truth)
    return found


def slope_coverage() -> list[dict]:
    cases = [("portnoy", design) for design in [*designs.CENSORING, "5.2", "5.3", "rare events"]]
    rows = []
    for method, design in cases + [("augmented", design) for design in designs.CENSORING]:
        found = replicate(slopes, 400, design=design, method=method)
        errors, covered = found.filter(like="error"), found.filter(like="covers")
        rows.append(
            {
                "method": f"`{method}`",
                "design": BRAVO_LABELS.get(design, design),
                "censored": f"{found.censored.mean():.0%}",
                "fits": len(errors.dropna()),
                "bias / sd": ", ".join(f"{v:.2f}" for v in errors.mean() / errors.std()),
                "sd": ", ".join(f"{v:.3f}" for v in errors.std()),
                "coverage": ", ".join(f"{v:.3f}" for v in covered.mean()),
            }
        )
    return rows


def self_checked(rng: np.random.Generator, design: str, n: int) -> dict:
    model, found = cqreg.crq("Surv(y, event) ~ x + b", designs.cohort(rng, design, n, bend=0)), {}
    for method in ("adapted", "ipcw", "augmented"):
        notes = model.fit(0.5, method, cov_type="none").summary().notes
        found[f"`{method}`"] = any("biases this fit" in note for note in notes)
    return found


def self_check() -> list[dict]:
    rows = []
    for design in ("independent", "one level", "crossing", "calendar"):
        for n in (400, 4000):
            found = replicate(self_checked, 200, design=design, n=n)
            right = "right" if design in ("independent", "one level") else "wrong"
            rows.append(
                {"design": design, "Cox model": right, "rows": f"{n:,}"}
                | {name: mean(found[name]) for name in found}
            )
    return rows


if __name__ == "__main__":
    main(cohort_panel, slope_coverage, self_check)
