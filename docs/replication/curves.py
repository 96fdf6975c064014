"""Coverage of intervals and bands, and the constancy test, at n = 400 with 30% censoring."""

from study import covers, main, mean, replicate

# isort: split
import designs
import numpy as np

import cqreg

FORMULA = "Surv(y, event) ~ s(x)"


def coverage(res: cqreg.results.QuantileResults, height: float = 1.0) -> dict:
    curve = res.smooth(centred=False).dropna(subset="estimate")
    truth = designs.wave(curve.index.to_numpy(), height)
    return {
        "pointwise": covers(curve.lower, curve.upper, truth).mean(),
        "band": covers(curve.band_lower, curve.band_upper, truth).all(),
        "rejects constancy": res.test_smooth().pvalue < 0.05,
    }


def independent(rng: np.random.Generator, height: float, **keywords: object) -> dict:
    data = designs.curved(rng, height=height)
    res = cqreg.crq(FORMULA, data).fit(rng=rng, progress=False, **keywords)
    return {"censored": 1 - data.event.mean(), **coverage(res, height), "h": res.bandwidths["s(x)"]}


def curve_coverage() -> list[dict]:
    cases = [(height, count, {"n_boot": 100}) for height, count in [(1, 200), (0.3, 100), (0, 200)]]
    cases += [(1, 100, {"n_boot": 100, "bandwidth": "cv"}), (1, 60, {"cov_type": "kernel"})]
    cases += [
        (1, 60, {"cov_type": "kernel", "method": m, "bandwidth": "cv"})
        for m in ("adapted", "el-ghouch", "ipcw", "wang-wang")
    ]
    rows = []
    for height, count, keywords in cases:
        found = replicate(independent, count, height=height, **keywords)
        rows.append(
            {
                "height": height,
                "fit": ", ".join(f"`{v}`" for v in keywords.values() if isinstance(v, str))
                or "default",
                "fits": found.h.count(),
                "censored": f"{found.censored.mean():.0%}",
                "median h": f"{found.h.median():.2f}",
                **{name: mean(found[name]) for name in ("pointwise", "band", "rejects constancy")},
            }
        )
    return rows


def dependent(rng: np.random.Generator, rows: str) -> dict:
    model, flat = (
        cqreg.crq("Surv(y, event) ~ z + s(x)", designs.curved(rng, height=height, rows=rows))
        for height in (1, 0)
    )
    remedy = (
        {"cov_type": "block"}
        if rows == "series"
        else {"cov_type": "cluster", "cov_kwds": {"groups": "group"}}
    )
    found = {}
    for keywords in [remedy, *[{"cov_type": "perturb"}] * (rng.random() < 0.2)]:
        levels = model.fit([0.25, 0.5], n_boot=100, rng=rng, progress=False, **keywords)
        res = model.fit(n_boot=100, rng=rng, progress=False, **keywords)
        own = {"slope": covers(*res.conf_int().loc["z"], 0.5), **coverage(res)}
        found |= {
            (keywords["cov_type"], name): own[name] for name in ("slope", "pointwise", "band")
        }
        test = flat.fit(n_boot=100, rng=rng, progress=False, **keywords).test_smooth()
        found[keywords["cov_type"], "size"] = test.pvalue < 0.05
        found[keywords["cov_type"], "size of `test_equal`"] = (
            levels.test_equal("s(x)").pvalue < 0.05
        )
    return found


def dependent_coverage() -> list[dict]:
    table = []
    for rows in ("series", "clusters"):
        found = replicate(dependent, 250, rows=rows)
        for scheme in dict.fromkeys(scheme for scheme, _ in found):
            cells = {name: mean(found[own, name]) for own, name in found if own == scheme}
            table.append({"rows": rows, "`cov_type`": f"`{scheme}`", **cells})
    return table


if __name__ == "__main__":
    main(curve_coverage, dependent_coverage)
