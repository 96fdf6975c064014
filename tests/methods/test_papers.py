"""What a reader of the five papers would try."""

import designs
import numpy as np
import pytest
from lifelines import KaplanMeierFitter
from lifelines.utils import restricted_mean_survival_time
from numpy.testing import assert_allclose

import cqreg
from cqreg.inference.draws import max_wald
from cqreg.methods.limits.sel import equations

QUIET = {"cov_type": "none"}


def test_gannouns_kidney_curve_has_the_papers_values(kidney):
    model = cqreg.crq("Surv(time, death) ~ s(age, kernel='biweight')", kidney)
    with pytest.warns(cqreg.CensoringWarning, match="72% of the times lie past follow-up"):
        res = model.fit(0.05, "stute", bandwidth="rule", **QUIET)
    assert res.predict({"age": [40, 50, 60]}).round().tolist() == [56, 38, 27]
    assert len(res.warnings) == 1


def test_one_row_that_stands_for_the_tail_is_named(kidney):
    with pytest.warns(cqreg.CensoringWarning, match="One censored row holds 72%"):
        cqreg.crq("Surv(time, death) ~ age", kidney).fit(0.05, "stute", **QUIET)


def test_the_local_linear_distribution_names_that_row_too(kidney):
    model = cqreg.ConditionalDistribution.from_formula("Surv(time, death) ~ age", kidney)
    with pytest.warns(cqreg.CensoringWarning, match="one censored row holds 72%"):
        assert "72%" in str(model.fit("wls", bandwidth=10).summary())
    assert not model.fit("beran", bandwidth=10).warnings


def test_a_quadratic_fit_that_runs_off_leaves_no_interval(lung):
    model = cqreg.crq("Surv(np.log(time), event) ~ s(age)", lung)
    with pytest.warns(cqreg.IdentificationWarning, match="from 39 to 44.73"):
        res = model.fit(
            0.5, "el-ghouch", censoring=cqreg.censoring.Beran(bandwidth=15), bandwidth=15
        )
    assert res.smooth().lower.notna().tolist() == [False] * 3 + [True] * 13


@pytest.mark.filterwarnings("ignore::cqreg.IdentificationWarning")
@pytest.mark.parametrize("seed", [37, 80, 98])
def test_jiangs_bandwidth_does_not_turn_on_the_last_rows(seed):
    """These samples got 0.24, 0.22 and 0.42."""
    data = designs.jiang(np.random.default_rng(seed), 200, 1, 0.4)
    model = cqreg.CompositeQuantReg.from_formula('Surv(y, event) ~ s(u, kernel="biweight")', data)
    assert model.fit(5, "wang-wang", **QUIET).bandwidths["s(u)"] < 0.15


def test_moons_equations_have_a_mean_of_zero_beside_the_limits(rng):
    x = rng.uniform(-1, 2, 400_000)
    data = {"x": x, "y": (x + rng.normal(size=len(x))).clip(0, 1)}
    sample = cqreg.crq("Censored(y, left=0, right=1) ~ x", data)._prepared.sample
    values, slopes = equations(sample, 0.5, x, 0.3)
    for side in (x < 0.5, x > 0.5):
        assert abs(values[side].mean()) < 3 * values[side].std() / np.sqrt(side.sum())
    is_smooth = (np.abs(x[:, None] - [0, 0.3, 0.7, 1]) > 1e-3).all(axis=1)
    change = (equations(sample, 0.5, x + 1e-8, 0.3)[0] - values) / 1e-8
    assert_allclose(slopes[is_smooth], change[is_smooth], atol=1e-4)


@pytest.mark.parametrize("bandwidth", ["auto", 0.25])
def test_a_derivatives_error_is_its_spread(bandwidth):
    def derivative(seed, **keywords):
        x = np.random.default_rng([seed, 1]).random(400)
        y = 2 * x + np.random.default_rng(seed).normal(0, 0.3, 400)
        res = cqreg.crq("y ~ s(x)", {"x": x, "y": y}).fit(bandwidth=bandwidth, **keywords)
        return res.derivative(at=[0.5]).iloc[0]

    estimates = [derivative(seed, **QUIET).estimate for seed in range(40)]
    errors = [derivative(seed, n_boot=60).se for seed in range(5)]
    assert np.mean(estimates) == pytest.approx(2, abs=0.08)
    assert 0.6 < np.mean(errors) / np.std(estimates) < 1.5


def test_a_surface_has_a_derivative_in_each_direction(rng):
    x, z = rng.random((2, 600))
    data = {"x": x, "z": z, "y": 2 * x - z + rng.normal(0, 0.1, 600)}
    table = cqreg.crq("y ~ s(x, z)", data).fit(n_boot=20).derivative(at=[[0.5, 0.5]])
    assert_allclose(table.estimate.droplevel([1, 2])[["x", "z"]], [2, -1], atol=0.15)


def test_a_local_mean_in_a_wide_window_is_kaplan_meiers(lung):
    res = cqreg.ConditionalDistribution.from_formula("Surv(time, event) ~ age", lung).fit(
        bandwidth=1e6
    )
    curve = KaplanMeierFitter().fit(lung.time, lung.event)
    expected = [2, restricted_mean_survival_time(curve, 400)]
    assert_allclose(res.restricted_mean({"age": 60}, [2, 400]).iloc[0], expected, rtol=1e-6)


def test_max_wald_is_exact_with_few_draws(rng):
    """The estimate is one more normal draw, so a test at 10% with 19 draws rejects a tenth."""
    samples = rng.normal(size=(3000, 20, 9, 1))
    pvalues = np.array([max_wald(each[0], each[1:], leaves_out=True).pvalue for each in samples])
    assert (pvalues <= 0.1).mean() == pytest.approx(0.1, abs=0.025)
