"""Moon (2013): coverage of 95% regions for both coefficients, and our defaults at n = 200."""

import contextlib

from study import covers, main, mean, replicate

# isort: split
import designs
import numpy as np
import pandas as pd

import cqreg

TRUTH = np.ones(2)
RATES = (0.16, 0.48, 0.80)
COLUMNS = ("CQR", "BCQR", "SCQR", "EL", "SEL", "SEL1", "SEL2")
#: His Tables 1-3 at the 95% level, by scenario, n and the bandwidth's rate.
PUBLISHED = {
    (1, 20, 0.16): (0.612, 0.970, 0.954, 0.923, 0.873, 0.873, 0.893),
    (1, 20, 0.48): (0.325, 0.974, 0.969, 0.923, 0.906, 0.907, 0.919),
    (1, 20, 0.80): (0.366, 0.976, 0.977, 0.923, 0.920, 0.920, 0.930),
    (1, 40, 0.16): (0.875, 0.966, 0.956, 0.944, 0.935, 0.935, 0.941),
    (1, 40, 0.48): (0.522, 0.968, 0.978, 0.944, 0.944, 0.944, 0.949),
    (1, 40, 0.80): (0.336, 0.964, 0.977, 0.944, 0.945, 0.945, 0.950),
    (1, 60, 0.16): (0.950, 0.954, 0.951, 0.944, 0.944, 0.944, 0.947),
    (1, 60, 0.48): (0.632, 0.962, 0.962, 0.944, 0.949, 0.949, 0.951),
    (1, 60, 0.80): (0.384, 0.966, 0.976, 0.944, 0.949, 0.949, 0.952),
    (2, 20, 0.16): (0.582, 0.962, 0.951, 0.938, 0.890, 0.891, 0.907),
    (2, 20, 0.48): (0.327, 0.966, 0.972, 0.938, 0.919, 0.920, 0.931),
    (2, 20, 0.80): (0.362, 0.952, 0.977, 0.938, 0.931, 0.931, 0.940),
    (2, 40, 0.16): (0.852, 0.958, 0.956, 0.948, 0.935, 0.935, 0.941),
    (2, 40, 0.48): (0.486, 0.960, 0.975, 0.948, 0.944, 0.944, 0.949),
    (2, 40, 0.80): (0.326, 0.956, 0.977, 0.948, 0.945, 0.945, 0.950),
    (2, 60, 0.16): (0.944, 0.966, 0.953, 0.951, 0.942, 0.942, 0.947),
    (2, 60, 0.48): (0.625, 0.966, 0.964, 0.951, 0.947, 0.947, 0.950),
    (2, 60, 0.80): (0.402, 0.960, 0.965, 0.951, 0.948, 0.948, 0.951),
    (3, 20, 0.16): (0.435, 0.940, 0.973, 0.932, 0.900, 0.901, 0.914),
    (3, 20, 0.48): (0.305, 0.938, 0.981, 0.932, 0.922, 0.922, 0.933),
    (3, 20, 0.80): (0.388, 0.938, 0.986, 0.932, 0.927, 0.927, 0.937),
    (3, 40, 0.16): (0.634, 0.944, 0.966, 0.944, 0.933, 0.933, 0.939),
    (3, 40, 0.48): (0.394, 0.952, 0.970, 0.944, 0.943, 0.943, 0.948),
    (3, 40, 0.80): (0.360, 0.948, 0.977, 0.945, 0.941, 0.941, 0.947),
    (3, 60, 0.16): (0.782, 0.938, 0.960, 0.945, 0.934, 0.934, 0.939),
    (3, 60, 0.48): (0.464, 0.952, 0.975, 0.945, 0.944, 0.944, 0.948),
    (3, 60, 0.80): (0.398, 0.944, 0.971, 0.945, 0.944, 0.944, 0.948),
}
#: The bootstrap methods are run at this rate only, and not at n = 20.
BOOTSTRAP_RATE = 0.16


def model_of(rng: np.random.Generator, n: int, scenario: int) -> cqreg.FixedCensoredQuantReg:
    data = designs.moon(rng, n, scenario)
    design = np.column_stack([np.ones(n), data.x])
    return cqreg.FixedCensoredQuantReg(data.y, design, left=0)


def wald_covers(res: cqreg.results.FixedCensoredResults) -> bool:
    test = res.studentized_test if res.method == "smoothed" else res.wald_test
    return test((np.eye(2), TRUTH)).pvalue > 0.05


def likelihood_regions(rng: np.random.Generator, n: int, scenario: int) -> dict:
    res = model_of(rng, n, scenario).fit(cov_type="none")
    unsmoothed = res.el_test(TRUTH, None, bandwidth=0).pvalue > 0.05
    found = {("EL", rate): unsmoothed for rate in RATES}
    for name, bartlett in (("SEL", None), ("SEL1", "normal"), ("SEL2", "empirical")):
        for rate in RATES:
            found[name, rate] = res.el_test(TRUTH, bartlett, bandwidth=3.5 * n**-rate).pvalue > 0.05
    return found


def sandwich_regions(rng: np.random.Generator, n: int, scenario: int) -> dict:
    model, found = model_of(rng, n, scenario), {("CQR", rate): False for rate in RATES}
    for rate in RATES:
        # Too narrow a window leaves no sandwich, which counts as a miss.
        with contextlib.suppress(cqreg.DataError):
            res = model.fit(cov_type="kernel", cov_kwds={"bandwidth": n**-rate})
            found["CQR", rate] = wald_covers(res)
    return found


def bootstrap_regions(rng: np.random.Generator, n: int, scenario: int) -> dict:
    model, pairs = (
        model_of(rng, n, scenario),
        {"cov_type": "pairs", "n_boot": 100, "rng": rng, "progress": False},
    )
    return {
        ("BCQR", BOOTSTRAP_RATE): wald_covers(model.fit(**pairs)),
        ("SCQR", BOOTSTRAP_RATE): wald_covers(
            model.fit(method="smoothed", bandwidth=n**-BOOTSTRAP_RATE, **pairs)
        ),
    }


def moon_tables() -> list[dict]:
    rows = []
    for scenario, n in dict.fromkeys(key[:2] for key in PUBLISHED):
        trials = [(likelihood_regions, 1500), (sandwich_regions, 200), (bootstrap_regions, 100)]
        found = pd.concat(
            [
                replicate(trial, count, n=n, scenario=scenario).mean()
                for trial, count in trials[: 2 + (n > 20)]
            ]
        ).to_dict()
        at_limit = (designs.moon(np.random.default_rng(0), 100_000, scenario).y == 0).mean()
        for rate in RATES:
            cells = {
                name: f"{published:.3f} / "
                + (f"{found[name, rate]:.3f}" if (name, rate) in found else "-")
                for name, published in zip(COLUMNS, PUBLISHED[scenario, n, rate], strict=True)
            }
            design = {"scenario": scenario, "censored": f"{at_limit:.1%}", "n": n, "rate": rate}
            rows.append(design | cells)
    return rows


def default_intervals(rng: np.random.Generator) -> dict:
    unit = 10 ** rng.uniform(-4, 4)
    data = designs.tobit(rng, unit=unit)
    model = cqreg.FixedCensoredQuantReg.from_formula("Censored(y, left=0) ~ x1 + x2", data)
    res = model.fit(n_boot=100, rng=rng, progress=False)
    intervals = {
        "`perturb`": res.conf_int(),
        "profile likelihood": res.conf_int(method="el"),
        "`kernel`": model.fit(cov_type="kernel").conf_int(),
    }
    truth = unit * np.array([0.5, 1, 0.5])
    return {
        (kind, term): covered
        for kind, ends in intervals.items()
        for term, covered in covers(ends[0], ends[1], truth).items()
    }


def fixed_coverage() -> list[dict]:
    found = replicate(default_intervals, 400)
    return [
        {"interval": kind, "fits": len(found.dropna())}
        | {term: mean(found[own, term]) for own, term in found if own == kind}
        for kind in dict.fromkeys(kind for kind, _ in found)
    ]


def piled_trial(rng: np.random.Generator, n: int, shift: float, is_profiled: bool) -> dict:
    x = rng.uniform(1, 5, n)
    y = np.maximum(0, shift + x + 0.8 * rng.standard_t(3, n))
    model = cqreg.FixedCensoredQuantReg(y, np.column_stack([np.ones(n), x]), left=0)
    res = model.fit(method="three-step", cov_type="none")
    found = {"at limit": (y == 0).mean(), "both": res.el_test([shift, 1]).pvalue > 0.05}
    if is_profiled:
        found["slope"] = res.el_test({"x1": 1}).pvalue > 0.05
    return found


def likelihood_at_the_limit() -> list[dict]:
    """The test of both coefficients gives the region, and that of the slope its interval."""
    rows = []
    for shift in (3, -2.1, -3.45):
        row: dict[str, str] = {}
        for n, count in ((200, 1000), (5000, 600), (50_000, 400)):
            found = replicate(piled_trial, count, n=n, shift=shift, is_profiled=n < 50_000).mean()
            row["at the limit"] = f"{found['at limit']:.0%}"
            row[f"{n:,} rows"] = ", ".join(found.iloc[1:].map("{:.1%}".format))
        rows.append(row)
    return rows


if __name__ == "__main__":
    main(moon_tables, fixed_coverage, likelihood_at_the_limit)
