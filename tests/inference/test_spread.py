"""Intervals and tests come from one object, and agree at any alpha."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import cqreg
from cqreg.inference.spread import Spread


@pytest.mark.parametrize("alpha", [0.2, 0.05, 0.001])
def test_few_clusters_get_students_law_at_any_alpha(lung, alpha):
    model = cqreg.crq("Surv(np.log(time), event) ~ age", lung)
    res = model.fit(cov_type="cluster", cov_kwds={"groups": "inst"}, n_boot=30)
    assert res.use_t and res.df_resid_inference == 17
    assert_allclose(res.conf_int(alpha)[1], res.params + stats.t.isf(alpha / 2, 17) * res.bse)
    assert_allclose(res.pvalues, 2 * stats.t.sf(np.abs(res.tvalues), 17))


def test_methods_with_one_estimate_have_one_error(lung):
    model = cqreg.crq("time ~ sex + age", lung)
    errors = [
        model.fit(0.5, method, cov_type="cluster", cov_kwds={"groups": "inst"}, n_boot=30).bse
        for method in ("portnoy", "adapted", "peng-huang")
    ]
    assert_allclose(errors[1:], [errors[0]] * 2)


def test_typing_the_default_block_length_changes_nothing(lung):
    model = cqreg.crq("Surv(time, event) ~ age", lung)
    default = model.fit(cov_type="block", n_boot=20)
    length = int(str(default.summary()).split("block (")[1].split()[0])
    typed = model.fit(cov_type="block", cov_kwds={"block_length": length}, n_boot=20)
    assert typed.conf_int().equals(default.conf_int())


@pytest.mark.parametrize("shape", ["tied", "heavy"])
@pytest.mark.parametrize("alpha", [0.3, 0.05, 0.0005])
def test_an_interval_that_follows_the_draws_holds_what_the_test_accepts(rng, shape, alpha):
    draws = rng.binomial(3, 0.3, 400) if shape == "tied" else rng.lognormal(0, 1.5, 400)
    spread = Spread(np.ones(1), np.array([draws.std()]), 25, 1.0 * draws[:, None])
    assert spread.follows_draws.all()
    ((low, high),) = spread.interval(alpha)
    for null in np.linspace(low - 3, high + 3, 200):
        assert (spread.pvalues(null)[0] > alpha) == (low <= null <= high)


def test_normal_draws_leave_the_interval_even(rng):
    draws = rng.normal(size=(500, 200))
    assert not Spread(np.zeros(200), draws.std(axis=0), draws=draws).follows_draws.any()


def test_a_median_on_a_mass_point_gets_whole_numbers_as_its_ends(rng):
    res = cqreg.crq("y ~ 1", {"y": rng.poisson(2.67, 400)}).fit()
    assert res.conf_int().iloc[0].round(9).tolist() == [2, 3]
    assert "follow the draws" in " ".join(res.summary().notes)


def test_contrasts_under_clusters_use_students_t(lung):
    model = cqreg.crq("Surv(np.log(time), event) ~ sex + age", lung)
    res = model.fit(cov_type="cluster", cov_kwds={"groups": "inst"}, n_boot=100)
    test = res.t_test("age = 0.01")
    expected = 2 * stats.t.sf(abs(res.params["age"] - 0.01) / res.bse["age"], 17)
    assert test.pvalue == pytest.approx(expected)
    assert "P>|t|" in str(test.summary())
    assert res.wald_test_terms().table.pvalue["age"] == pytest.approx(res.pvalues["age"])


def test_a_wald_test_prints_the_law_of_its_pvalue(lung):
    model = cqreg.crq("Surv(np.log(time), event) ~ sex + age", lung)
    res = model.fit([0.3, 0.5], cov_type="cluster", cov_kwds={"groups": "inst"}, n_boot=30)
    test = res[0.5].wald_test("age = 0, sex[T.male] = 0")
    # Hotelling's T-squared for two restrictions and 18 clusters.
    fvalue = test.statistic * 16 / (2 * 17)
    assert test.pvalue == pytest.approx(stats.f.sf(fvalue, 2, 16))
    assert f"F(2, 16) = {fvalue:.4g}" in str(test)
    assert "F(2, 16)" in repr(res.test_equal())
    for terms in (res.wald_test_terms(), res[0.5].wald_test_terms()):
        assert "F(1, 17)" in str(terms) and "chi2" not in repr(terms) + repr(test)


def test_a_test_that_follows_the_draws_says_so(rng):
    res = cqreg.crq("y ~ 1", {"y": rng.poisson(2.67, 400)}).fit()
    for test in (
        res.wald_test("Intercept = 2"),
        res.t_test("Intercept = 2"),
        res.wald_test_terms(),
    ):
        assert "the draws" in str(test) and "chi2" not in str(test)
