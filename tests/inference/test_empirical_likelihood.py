import designs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.emplike.descriptive import DescStatMV

import cqreg

TRUTH = np.array([0.5, 1, 0.5])


@pytest.fixture
def res(rng):
    model = cqreg.FixedCensoredQuantReg.from_formula(
        "Censored(y, left=0) ~ x1 + x2", designs.tobit(rng)
    )
    return model.fit(0.6, cov_type="none")


def moments(res, beta, h):
    def step(u):
        u = np.clip(u, -1, 1)
        return 0.5 + 0.75 * u - 0.25 * u**3

    fit = res.model.exog @ beta
    below, gate = fit >= res.model.endog, fit > 0
    if h:
        below = step((fit - res.model.endog) / np.minimum(np.abs(fit) + 1e-300, h))
        gate = step(2 * fit / h - 1)
    return ((below - 0.6) * gate)[:, None] * res.model.exog


@pytest.mark.filterwarnings("ignore:DescStatMV:FutureWarning")
@pytest.mark.parametrize("h", [0, 0.3])
def test_the_statistic_equals_statsmodels_test_of_a_mean(res, h):
    expected, pvalue = DescStatMV(moments(res, TRUTH, h)).mv_test_mean(np.zeros(3))[:2]
    found = res.el_test(TRUTH, None, bandwidth=h)
    assert_allclose([found.statistic, found.pvalue, found.df], [expected, pvalue, 3], rtol=1e-6)


def test_both_bartlett_factors_equal_moons_double_sums(res):
    def products(g):
        return g @ np.linalg.inv(g.T @ g / len(g)) @ g.T

    w = products(moments(res, res.params, 0.3))
    empirical = ((np.diag(w) ** 2).mean() / 2 - (w**3).mean() / 3) / 3
    s, q = products(res.model.exog * (res.fittedvalues.to_numpy() > 1e-7)[:, None]), 0.6
    normal = (
        (1 - 3 * q + 3 * q**2) * (np.diag(s) ** 2).mean() / 2 - (1 - 2 * q) ** 2 * (s**3).mean() / 3
    ) / (q * (1 - q) * 3)
    plain = res.el_test(TRUTH, None, bandwidth=0.3).statistic
    for kind, b in (("empirical", empirical), ("normal", normal)):
        assert res.el_test(TRUTH, kind, bandwidth=0.3).statistic == pytest.approx(
            plain / (1 + b / 200)
        )


@pytest.mark.parametrize("values", [[50, 0, 0], [-50, 0, 0], {"Intercept": 1e6}])
def test_outside_the_hull_the_statistic_is_infinite(res, values):
    found = res.el_test(values)
    assert (found.statistic, found.pvalue) == (np.inf, 0)


def test_a_profile_is_the_minimum_over_the_other_coefficients(res):
    def whole(others):
        return res.el_test([others[0], 1.15, others[1]]).statistic

    expected = optimize.minimize(whole, res.params.iloc[[0, 2]], method="Nelder-Mead").fun
    found = res.el_test({"x1": 1.15})
    assert (found.statistic, found.df) == (pytest.approx(expected, abs=1e-3), 1)


def test_the_ends_of_an_interval_and_the_edge_of_a_region_are_where_tests_reject(res):
    for name, ends in res.conf_int(0.1, method="el").iterrows():
        assert ends[0] < res.params[name] < ends[1]
        assert_allclose([res.el_test({name: end}).pvalue for end in ends], 0.1, atol=0.003)
    edge = res.plot_region("x1", "x2", points=8).lines[0].get_xydata()
    assert_allclose(
        [res.el_test({"x1": a, "x2": b}).statistic for a, b in edge],
        stats.chi2.isf(0.05, 2),
        rtol=0.02,
    )


def test_unsmoothed_intervals_are_near_the_smoothed_ones(res):
    assert_allclose(res.conf_int(method="el", bandwidth=0), res.conf_int(method="el"), atol=0.2)


def test_the_sel_estimate_has_a_ratio_of_one(res):
    found = res.model.fit(0.6, "sel", bandwidth=0.4, cov_type="none")
    assert_allclose(moments(found, found.params, 0.4).mean(axis=0), 0, atol=1e-7)
    assert found.el_test(found.params).statistic == pytest.approx(0, abs=1e-9)


def test_intervals_follow_the_units(rng):
    data = designs.tobit(rng)
    found = [
        cqreg.FixedCensoredQuantReg.from_formula(
            f"Censored({unit} * y, left=0) ~ I(x1 / {unit})", data
        )
        .fit(cov_type="none")
        .conf_int(method="el")
        .div([unit, unit**2], axis=0)
        for unit in (1, 1e6, 1e-6)
    ]
    assert_allclose(found[1:], found[:1] * 2, atol=1e-3)


def test_bad_requests_are_explained(res):
    with pytest.raises(ValueError, match="Did you mean 'x1'"):
        res.el_test({"x11": 0})
    with pytest.raises(ValueError, match="one for each"):
        res.el_test([1, 2])
    clustered = res.model.fit(
        cov_type="cluster", cov_kwds={"groups": np.arange(200) // 4}, n_boot=2
    )
    with pytest.raises(ValueError, match="independent rows"):
        clustered.el_test(TRUTH)
