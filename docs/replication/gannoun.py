"""Gannoun, Saracco and Yu (2007): exponential times, n = 200, the biweight kernel."""

from study import main, mean, replicate

# isort: split
import designs
import numpy as np
from numpy.polynomial.polynomial import polyval

import cqreg

FORMULA = 'Surv(y, event) ~ s(x, kernel="biweight")'
CENSORING_MEANS = (5, 2, 8)
#: x, and the paper's mean squared errors of Beran's and the local linear estimator (Table 4).
PUBLISHED = [(0.2, 0.003, 0.002), (0.5, 0.011, 0.023), (0.75, 0.065, 0.014)]
QUANTILE_DESIGN = (1, 5, 100), (20, -10, 5)
POINTS = np.arange(1, 10) / 10


def distribution_errors(rng: np.random.Generator, x: float, share: float) -> dict:
    """The paper's a = (1, -5, a2), with a2 set so that `share` is censored at x."""
    scale = polyval(x, CENSORING_MEANS) * share / (1 - share)
    a = (1, -5, (scale - 1 + 5 * x) / x**2)
    model = cqreg.ConditionalDistribution.from_formula(
        FORMULA, designs.gannoun(rng, 200, a, CENSORING_MEANS)
    )
    levels = np.linspace(0.08, 0.92, 10)
    times = -scale * np.log1p(-levels)
    return {
        method: ((model.fit(method).cdf({"x": x}, times, extrapolate=True) - levels) ** 2).mean(
            axis=None
        )
        for method in ("beran", "wls")
    }


def gannoun_distribution() -> list[dict]:
    rows = []
    for x, *published in PUBLISHED:
        row = {"x": x, "published: Beran, WLS": ", ".join(map(str, published))}
        for share in (0.25, 0.5):
            found = replicate(distribution_errors, 60, x=x, share=share)
            row |= {f"`{method}`, {share:.0%}": mean(found[method], 4) for method in found}
        rows.append(row)
    return rows


def quantile_errors(rng: np.random.Generator, level: float) -> dict:
    data, at = designs.gannoun(rng, 200, *QUANTILE_DESIGN), {"x": POINTS}
    distribution = cqreg.ConditionalDistribution.from_formula(FORMULA, data)
    regression = cqreg.crq(FORMULA, data)
    found = {
        f"`{method}`": distribution.fit(method).quantile(at, level) for method in ("beran", "wls")
    }
    for method, bandwidth in (("stute", "rule"), ("adapted", "cv")):
        res = regression.fit(level, method, bandwidth=bandwidth, cov_type="none", progress=False)
        found[f"`{method}`"] = res.predict(at)
    truth = -polyval(POINTS, QUANTILE_DESIGN[0]) * np.log1p(-level)
    return {
        (name, x): value
        for name, own in found.items()
        for x, value in zip(POINTS, own - truth, strict=True)
    }


def gannoun_quantiles() -> list[dict]:
    rows = []
    means = [polyval(POINTS, coefficients) for coefficients in QUANTILE_DESIGN]
    censored = dict(zip(POINTS, means[0] / sum(means), strict=True))
    for level in (0.1, 0.5):
        found = replicate(quantile_errors, 60, level=level)
        for x in POINTS[::2]:
            truth = -polyval(x, QUANTILE_DESIGN[0]) * np.log1p(-level)
            row = {"level": level, "x": x, "censored at x": f"{censored[x]:.0%}"}
            row["true quantile"] = f"{truth:.2f}"
            for name in dict.fromkeys(name for name, _ in found):
                errors = found[name, x]
                row[name] = f"{mean(errors.abs(), 2)}; {errors.notna().mean():.0%}"
            rows.append(row)
    return rows


if __name__ == "__main__":
    main(gannoun_distribution, gannoun_quantiles)
