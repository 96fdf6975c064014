"""Intervals from the replicates' short cuts, beside those from whole replicates."""

import numpy as np
import pandas as pd
from study import covers, main, replicate

import cqreg

SLOPES = pd.Series({"treat": 0.5, "dose": 0.2, "rare": 0.4})


def sample(rng: np.random.Generator, n: int, curve: bool) -> pd.DataFrame:
    """A treatment, a log-normal dose and a category of 30 rows. A quarter is censored."""
    data = pd.DataFrame({"treat": rng.integers(2, size=n), "dose": rng.lognormal(0, 0.8, n)})
    data = data.assign(rare=1 * (np.arange(n) < 30), u=rng.random(n))
    error = rng.gumbel(size=n) + np.log(np.log(2))
    latent = data[SLOPES.index] @ SLOPES + curve * 0.5 * np.sin(2 * np.pi * data.u) + 0.7 * error
    stop = rng.normal(2, 1.5, n)
    return data.assign(y=np.minimum(latent, stop), event=latent <= stop)


def trial(rng: np.random.Generator, n: int, curve: bool, short_cuts: bool) -> dict:
    model = cqreg.crq(
        "Surv(y, event) ~ treat + dose + rare" + " + s(u)" * curve, sample(rng, n, curve)
    )
    res = model.fit(n_boot=60, cov_kwds={"short_cuts": short_cuts}, rng=rng, progress=False)
    ends, found = res.conf_int(), {}
    for name, slope in SLOPES.items():
        found |= {name: covers(*ends.loc[name], slope), f"se {name}": res.bse[name]}
    if curve:
        table = res.smooth(at=np.linspace(0.05, 0.95, 19))
        truth = (
            0.5 * np.sin(2 * np.pi * table.index) - 0.5 * np.sin(2 * np.pi * model._frame.u).mean()
        )
        found |= {
            "curve": covers(table.lower, table.upper, truth).mean(),
            "se curve": table.se.mean(),
        }
    return found


def short_cut_coverage() -> list[dict]:
    rows = []
    for label, n, curve, count, compared in [
        ("coarser path", 400, False, 600, 600),
        ("subsamples", 24_000, True, 150, 12),
    ]:
        quick, whole = (
            replicate(trial, own, n=n, curve=curve, short_cuts=cuts)
            for cuts, own in ((True, count), (False, compared))
        )
        rows += [
            {"short cut": label, "rows": f"{n:,}", "term": name, "fits": quick[name].count()}
            | {"coverage": f"{quick[name].mean():.3f}"}
            | {"without it": f"{whole[name].mean():.3f}" if compared == count else ""}
            | {"standard error, with over without": f"{(quick / whole)[f'se {name}'].mean():.2f}"}
            for name in quick
            if not name.startswith("se ")
        ]
    return rows


if __name__ == "__main__":
    main(short_cut_coverage)
