import designs
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import integrate
from scipy.stats import norm

import cqreg

FIXED = cqreg.FixedCensoredQuantReg.from_formula


def test_powells_sandwich_is_its_formula(rng):
    data = designs.tobit(rng, 300)
    res = FIXED("Censored(y, left=0) ~ x1 + x2", data).fit(
        0.7, cov_type="kernel", cov_kwds={"bandwidth": 0.5}
    )
    x, fit, u = (
        res.model.exog,
        res.fittedvalues.to_numpy(),
        np.round(res.resid.to_numpy() / 0.5, 10),
    )
    # Within a bandwidth of the limit, only residuals above zero are free of the pile.
    sides = np.where(fit < 0.5, 1 + np.sign(u), 1)
    density = 0.75 * np.maximum(1 - u**2, 0) / 0.5 * sides * (fit > 1e-7) * (data.y > 0)
    bread = np.linalg.inv((x.T * density.to_numpy()) @ x)
    assert_allclose(
        res.cov_params(), 0.7 * 0.3 * bread @ (x.T * (fit > 1e-7)) @ x @ bread, rtol=1e-7
    )
    assert res.draws is None


@pytest.mark.parametrize("method", ["powell", "three-step", "smoothed", "sel"])
def test_the_sandwich_approaches_the_asymptotic_variance(rng, method):
    res = FIXED("Censored(y, left=0) ~ x1 + x2", designs.tobit(rng, 30_000)).fit(
        0.5, method, cov_type="kernel"
    )
    x = res.model.exog[res.model.exog @ [0.5, 1, 0.5] > 0]
    expected = np.sqrt(np.diag(0.25 / norm.pdf(0) ** 2 * np.linalg.inv(x.T @ x)))
    assert_allclose(res.bse, expected, rtol=0.3 if method == "smoothed" else 0.1)


def test_without_censoring_it_is_close_to_statsmodels(rng):
    data = pd.DataFrame(rng.normal(size=(5000, 2)), columns=["x", "y"])
    ours = cqreg.crq("y ~ x", data).fit([0.25, 0.5], cov_type="kernel")
    assert_allclose(ours.bse[0.25], smf.quantreg("y ~ x", data).fit(0.25).bse, rtol=0.1)
    assert ours.test_equal().df == 1


@pytest.mark.parametrize("method", ["el-ghouch", "ipcw", "adapted", "wang-wang"])
def test_local_errors_match_the_theorems(rng, method):
    n, h, followed = 30_000, 0.15, norm(1, 1.5).sf
    data = designs.censor(rng.normal(size=n), rng.normal(1, 1.5, n), x=rng.random(n))

    def weighted(low, high):
        return integrate.quad(lambda t: norm.pdf(t) / followed(t), low, high)[0]

    pile = integrate.quad(lambda c: norm.cdf(c) / norm.sf(c) * norm.pdf(c, 1, 1.5), -8, 0)[0]
    variance = {
        "el-ghouch": weighted(-8, 0) - 0.25,  # their Theorem 2
        "ipcw": 0.25 * weighted(-8, 4.4),  # Bravo's Theorem 1
        "wang-wang": 0.25 * (followed(0) + pile) / followed(0) ** 2,  # Jiang and Qian's Theorem 1
        "adapted": followed(0) / 2 * (1 - followed(0) / 2) / followed(0) ** 2,
    }[method]
    res = cqreg.crq("Surv(y, event) ~ 0 + s(x, points=7)", data).fit(
        method=method, censoring="km", bandwidth=h, cov_type="kernel"
    )
    expected = np.sqrt(0.6 * variance / (n * h)) / norm.pdf(0)
    assert res.smooth().se.iloc[1:-1].mean() == pytest.approx(expected, rel=0.07)


def test_it_is_refused_where_no_sandwich_is_valid(lung):
    for method in ("adapted", "ipcw", "portnoy"):
        with pytest.raises(ValueError, match="no valid sandwich"):
            cqreg.crq("Surv(time, event) ~ age", lung).fit(method=method, cov_type="kernel")
    res = cqreg.crq("Surv(time, event) ~ sex + s(age)", lung).fit(method="ipcw", cov_type="kernel")
    assert res.bse.isna().all()
    assert res.get_prediction(lung[:3]).se_mean.isna().all()
    assert res.smooth().se.notna().all()
    assert "covers the curves only" in " ".join(res.summary().notes)
