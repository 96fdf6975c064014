"""Tests across levels and along a curve; and intervals that are open on one side."""

import designs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cqreg

LEVELS = np.linspace(0.1, 0.9, 10)


def sample(rng, n):
    """`shift` moves all levels alike, `spread` moves the tails apart, and `noise` does nothing."""
    data = pd.DataFrame(rng.integers(2, size=(n, 3)), columns=["shift", "spread", "noise"])
    return data.assign(y=data["shift"] + (1 + data.spread) * rng.normal(size=n))


@pytest.fixture(scope="module")
def res():
    return cqreg.crq("y ~ shift + spread + noise", sample(np.random.default_rng(3), 1500)).fit(
        LEVELS
    )


@pytest.mark.parametrize("statistic", ["ks", "cvm"])
@pytest.mark.parametrize(
    ("null", "rejected"),
    [
        ("zero", ["shift", "spread"]),
        ("constant", ["spread"]),
        ("positive", ["spread"]),
        ("negative", ["shift", "spread"]),
    ],
)
def test_each_null_falls_where_it_is_false(res, null, statistic, rejected):
    test = res.test_process(null=null, statistic=statistic)
    assert list(test.table.index[test.table.pvalue < 0.02]) == rejected
    assert test.pvalue < 0.02


def test_the_supremum_is_the_largest_z(res):
    assert res.test_process("noise").statistic == pytest.approx(
        res.tvalues.loc["noise"].abs().max()
    )


def test_the_summary_has_it_from_five_levels_on(res):
    line = next(line for line in str(res.summary()).splitlines()[::-1] if line.startswith("noise"))
    assert line.split()[1] == f"{res.test_process('noise').pvalue:.3f}"
    assert "P(zero)" not in str(res.model.fit(LEVELS[:4], n_boot=20).summary())


def test_pooled_fits_and_curves_take_it(res, lung):
    assert_allclose(
        cqreg.pool([res, res]).test_process().table, res.test_process().table, 0.03, 0.02
    )
    curved = cqreg.crq("Surv(np.log(time), event) ~ sex + s(age)", lung).fit([0.3, 0.5], n_boot=100)
    assert list(curved.test_process().table.pvalue < 0.05) == [True, False]
    with pytest.raises(ValueError, match="is for coefficients"):
        curved.test_process("s(age)", "positive")


@pytest.mark.slow
def test_equal_effects_over_ten_levels_have_even_p_values():
    """A test of every step between the levels gave a mean of 0.8."""
    pvalues = [
        cqreg.crq("y ~ shift + noise", sample(np.random.default_rng(seed), 300))
        .fit(LEVELS, n_boot=60)
        .test_equal()
        .pvalue
        for seed in range(80)
    ]
    assert 0.42 < np.mean(pvalues) < 0.65


@pytest.mark.slow
def test_max_wald_has_even_p_values_on_a_flat_curve():
    """With the allowance for bias in its errors, their mean was 0.85."""
    pvalues = [
        cqreg.crq("y ~ s(x)", designs.shaped(np.random.default_rng(seed), "flat", 300))
        .fit(n_boot=50)
        .test_smooth(method="max-wald")
        .pvalue
        for seed in range(50)
    ]
    assert 0.38 < np.mean(pvalues) < 0.62


def test_a_median_near_the_limit_of_detection_is_bounded_from_above_only():
    rng = np.random.default_rng(0)
    group = np.repeat([0, 1], 100)
    latent = rng.normal(np.where(group, 0.08, 1))
    data = {"group": group, "y": np.maximum(latent, 0), "seen": latent > 0}
    res = cqreg.crq("Surv(y, seen, type='left') ~ group", data).fit()
    # 54 of its 100 are seen, so a sign test cannot tell its median from one below the limit.
    assert np.isinf(res.conf_int()).to_numpy().tolist() == [[False, False], [True, False]]
    ends = res.get_prediction({"group": [0, 1]}).conf_int()
    assert np.isinf(ends).tolist() == [[False, False], [True, False]]
    assert res.pvalues["group"] < 0.001 and res.t_test("group = -5").pvalue > 0.05
    assert "on one side only" in str(res.summary())
    assert np.isfinite(res.conf_int(method="wald")).all(axis=None)
    assert res.plot() is not None and "-inf" in str(cqreg.table(res, style="intervals"))
