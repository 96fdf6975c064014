"""Interval censoring."""

import re
import warnings

import lifelines
import numpy as np
import outcome_designs
import pandas as pd
import public_data
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import check_grad, linprog
from scipy.stats import truncnorm
from sklearn.isotonic import isotonic_regression

import cqreg
from cqreg.censoring import Parametric, location_scale
from cqreg.censoring.turnbull import Innermost

QUICK = {"cov_type": "none"}
PLAIN = "Surv(lower, upper, type='interval')"
LOGGED = "Surv(np.log(lower), np.log(upper), type='interval')"


@pytest.mark.parametrize("terms", ["sex + age", "sex + s(age)"])
@pytest.mark.parametrize("open_end", [np.nan, np.inf])
def test_exact_and_open_rows_give_the_ordinary_fit(lung, terms, open_end):
    lung = lung.assign(lower=lung.time, upper=np.where(lung.event == 1, lung.time, open_end))
    found, plain = (
        cqreg.crq(f"{response} ~ {terms}", lung).fit(n_boot=5)
        for response in (LOGGED, "Surv(np.log(time), event)")
    )
    pd.testing.assert_frame_equal(found.tidy(), plain.tidy())


def test_an_intercept_lies_in_the_innermost_interval_of_lifelines_turnbull_curve():
    data = public_data.bcdeter().fillna({"upper": np.inf})
    # lifelines closes an interval on both sides.
    lower = data.lower + 1e-6 * (data.lower < data.upper)
    with warnings.catch_warnings(action="ignore"):
        curve = lifelines.KaplanMeierFitter().fit_interval_censoring(lower, data.upper, tol=1e-8)
    bounds = curve.survival_function_
    for q in (0.1, 0.25, 0.4, 0.5, 0.6):
        low, high = sorted((bounds[name] <= 1 - q).idxmax() for name in bounds)
        found = cqreg.crq(f"{PLAIN} ~ 1", data).fit(q, **QUICK).params.iloc[0]
        assert bounds.index[bounds.index < low][-1] <= found <= high


def test_turnbulls_curve_of_current_status_is_the_isotonic_regression(rng):
    seen, weights = np.sort(rng.random(300)), rng.exponential(size=300)
    failed = rng.random(300) < seen
    innermost = Innermost.of(np.where(failed, -np.inf, seen), np.where(failed, seen, np.inf))
    found = innermost.cdf(weights)[np.searchsorted(innermost.right, seen, "right")]
    assert_allclose(found, isotonic_regression(failed, sample_weight=weights), atol=1e-5)


@pytest.mark.parametrize("law", ["Normal", "Logistic", "ExtremeValue"])
def test_the_likelihoods_score_is_its_derivative(rng, law):
    lower = rng.normal(size=60)
    upper, entry = lower + np.tile([0, 1, np.inf], 20), lower - np.tile([1, np.inf], 30)
    lower[1::6], entry[1::6] = -np.inf, -np.inf
    columns, knots = np.vstack([np.ones(60), rng.normal(size=60)]), np.array([-1.0, 0.5])
    model = location_scale.LocationScale(
        getattr(location_scale, law)(), lower, upper, entry, columns, columns, knots
    )
    gap = check_grad(
        lambda theta: model.terms(theta)[0].sum(),
        lambda theta: model.score(model.terms(theta)[1], np.ones(60)),
        0.2 * rng.normal(size=7),
    )
    assert gap < 1e-3


def test_a_chosen_model_is_lifelines_and_the_fit_minimises_its_expected_loss(rng):
    data = outcome_designs.sample(rng, "visits", False, 150).drop(columns="u")
    with warnings.catch_warnings(action="ignore"):
        aft = lifelines.LogNormalAFTFitter().fit_interval_censoring(
            data.assign(lower=data.lower + 1e-9), "lower", "upper"
        )
    model = cqreg.crq(f"{LOGGED} ~ x + b", data)
    res = model.fit(0.4, censoring=Parametric(lifelines.LogNormalAFTFitter), **QUICK)
    beta, sigma = aft.params_["mu_"][["Intercept", "x", "b"]], np.exp(aft.params_["sigma_"].iloc[0])
    assert_allclose(res.censoring_model.params[:3], beta, atol=2e-3)

    mean = model.exog @ beta
    with np.errstate(divide="ignore"):
        ends = (np.log(data[["lower", "upper"]].to_numpy().T) - mean) / sigma
    points = truncnorm.ppf((np.arange(60)[:, None] + 0.5) / 60, *ends, mean, sigma)
    x = np.tile(model.exog, (60, 1))
    dual = linprog(-points.ravel(), A_eq=x.T, b_eq=np.zeros(3), bounds=(-0.6, 0.4))
    assert_allclose(res.params, -dual.eqlin.marginals, atol=0.03)


def test_every_kind_of_row_is_read_and_counted(rng):
    data = outcome_designs.sample(rng, "visits", False)
    exact = (data.index < 60) & (data.upper < np.inf)
    data.loc[exact, "lower"] = data.upper
    data.loc[399, ["lower", "upper"]] = 0, np.inf
    left, right = (data.lower == 0).sum() - 1, (data.upper == np.inf).sum() - 1
    res = cqreg.crq(f"{LOGGED} ~ x + b", data).fit(**QUICK)
    counts = dict(re.findall(r"(Exact|\w+-censored|missing)\)?: +(\d+)", str(res.summary())))
    expected = [exact.sum(), left, 399 - exact.sum() - left - right, right, 1]
    assert list(map(int, counts.values())) == expected
    gaps = data.replace({"lower": {0: np.nan}, "upper": {np.inf: np.nan}})
    assert_allclose(cqreg.crq(f"{LOGGED} ~ x + b", gaps).fit(**QUICK).params, res.params)
    assert res.resid.notna().sum() == exact.sum() + right


@pytest.mark.parametrize("terms", ["1", "x", "s(x)"])
@pytest.mark.parametrize("q", [0.1, 0.9])
def test_a_quantile_outside_all_inspections_is_refused(rng, terms, q):
    time, seen = rng.normal(size=400), rng.uniform(-0.4, 0.4, 400)
    ends = {
        "lower": np.where(time > seen, seen, np.nan),
        "upper": np.where(time > seen, np.nan, seen),
    }
    with pytest.raises(cqreg.NotIdentifiedError) as caught:
        cqreg.crq(f"{PLAIN} ~ {terms}", ends | {"x": rng.random(400)}).fit(q, **QUICK)
    assert 0.12 < caught.value.supported < 0.88


def kakadu():
    """Willingness to pay, from two bids each. The intervals overlap, and 999 marks an open one."""
    data = public_data.read("Ecdat/Kakadu")
    return data.assign(upper=np.where(data.upper < 999, data.upper, np.inf))


def quoted_share(data, terms, q):
    """The share that the warning on widely spaced visits quotes, or None if there is none."""
    with warnings.catch_warnings(action="ignore"):
        res = cqreg.crq(f"{PLAIN} ~ {terms}", data).fit(q, **QUICK)
    found = re.search(r"widely spaced visits.*?(\d+)% of their times", " ".join(res.warnings))
    return found and int(found[1]) / 100


def test_a_quantile_inside_one_wide_interval_warns_with_turnbulls_share():
    data = kakadu()
    group = data[data.envcon == "no"]
    # Turnbull's self-consistency equations, on the cells between the bids.
    bids = np.array([0, 2, 5, 20, 50, 100, 250, np.inf])
    covers = (group[["lower"]].to_numpy() <= bids[:-1]) & (group[["upper"]].to_numpy() >= bids[1:])
    mass = np.full(7, 1 / 7)
    for _ in range(2000):
        mass *= (covers / (covers @ mass)[:, None]).mean(axis=0)
    assert quoted_share(data, "envcon", 0.3) == pytest.approx(mass[0], abs=0.006)


def test_a_wide_interval_that_holds_few_times_does_not_warn():
    """The medians lie in (20, 50] and (100, 250], which each hold under a seventh of a group."""
    assert quoted_share(kakadu(), "envcon", 0.5) is None


@pytest.mark.parametrize("first", [(0, 7), (3, 3), (7, 7)])
def test_under_shared_visits_the_quoted_share_is_a_count(rng, first):
    """One exact time draws all of its interval's mass in Turnbull's curve, and the fit with it."""
    times = rng.gamma(2, 4, 1000)
    data = pd.DataFrame({"lower": times // 7 * 7, "upper": times // 7 * 7 + 7})
    data.loc[0] = first
    assert quoted_share(data, "1", 0.25) == pytest.approx((times < 7).mean(), abs=0.006)


def test_one_inspection_each_on_shared_days_warns(rng):
    times, seen = rng.gamma(2, 4, 3000), rng.choice([2.0, 12.0, 20.0], 3000)
    ends = {"lower": np.where(times > seen, seen, 0), "upper": np.where(times > seen, np.inf, seen)}
    share = (times[seen == 12] <= 12).mean() - (times[seen == 2] <= 2).mean()
    assert quoted_share(ends, "1", 0.5) == pytest.approx(share, abs=0.006)


@pytest.mark.parametrize("q", [0.15, 0.5])
def test_the_chance_jumps_of_turnbulls_curve_do_not_warn(rng, q):
    for _ in range(10):
        times, seen = rng.normal(size=100), rng.uniform(-3, 3, 100)
        lower, upper = np.where(times > seen, seen, np.nan), np.where(times > seen, np.nan, seen)
        assert quoted_share({"lower": lower, "upper": upper}, "1", q) is None


def test_reversed_ends_are_shown():
    with pytest.raises(cqreg.DataError, match="upper lies above lower in 56 of 95 rows"):
        cqreg.crq("Surv(upper, lower, type='interval') ~ treat", public_data.bcdeter())


@pytest.mark.parametrize(
    "ends",
    [
        "lower.replace(0, np.nan), upper",
        "lower.where(lower > 0), np.where(coded == 999, np.nan, coded)",
        "lower.mask(lower == 0), coded.where((coded < 999) & (coded > 0))",
    ],
)
def test_an_expression_may_open_an_end(ends):
    data = public_data.bcdeter().assign(coded=lambda own: own.upper.fillna(999))
    res = cqreg.crq(f"Surv({ends}, type='interval') ~ C(treat)", data).fit(**QUICK)
    assert_allclose(res.params, cqreg.crq(f"{PLAIN} ~ C(treat)", data).fit(**QUICK).params)
