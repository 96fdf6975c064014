import designs
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from oracles import check_loss, quantile_regression
from reference import cases

import cqreg
from cqreg import FixedCensoredQuantReg

METHODS = ["powell", "three-step", "smoothed", "sel"]
FORMULA = "Censored(y, left=0) ~ x1 + x2"


@pytest.mark.slow
@pytest.mark.parametrize(("search", "least"), [("auto", 1), ("local", 0.95)])
def test_powell_reaches_the_minimum_over_all_vertices(search, least):
    assert np.mean(np.abs(cases.small_ratios(search) - 1) < 1e-9) >= least


@pytest.mark.slow
def test_powell_is_no_worse_than_r_on_larger_problems():
    assert np.mean(cases.ratios_to_r() < 1 + 1e-9) >= 0.98


@pytest.mark.parametrize("method", METHODS)
def test_a_constant_weight_units_and_mirroring_change_nothing(rng, method):
    data, settings = designs.tobit(rng), {"method": method, "n_boot": 5}
    plain = FixedCensoredQuantReg.from_formula(FORMULA, data).fit(0.6, **settings)
    weighted = FixedCensoredQuantReg.from_formula(FORMULA, data, weights=np.full(200, 7.3)).fit(
        0.6, **settings
    )
    scaled = FixedCensoredQuantReg.from_formula(FORMULA, data.assign(y=data.y * 1e6)).fit(
        0.6, **settings
    )
    mirrored = FixedCensoredQuantReg.from_formula("Censored(5 - y, right=5) ~ x1 + x2", data).fit(
        0.4, **settings
    )
    assert_allclose(weighted.draws, plain.draws, atol=1e-5)
    assert_allclose(weighted.bse, plain.bse, atol=1e-5)
    assert_allclose(scaled.params / 1e6, plain.params, atol=1e-5)
    assert_allclose([5, 0, 0] - mirrored.params, plain.params, atol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_integer_weights_equal_repeated_rows(rng, method):
    data = designs.tobit(rng, 60).assign(w=rng.integers(1, 4, 60))
    fits = [
        FixedCensoredQuantReg.from_formula(FORMULA, frame, weights=w).fit(
            0.6, method, cov_type="none"
        )
        for frame, w in [(data, "w"), (data.loc[data.index.repeat(data.w)], None)]
    ]
    assert_allclose(fits[0].params, fits[1].params, atol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_limits_on_both_sides_and_by_row_recover_the_truth(rng, method):
    x, cap = rng.normal(size=8000), rng.uniform(1.5, 3, 8000)
    data = pd.DataFrame({"x": x, "cap": cap, "y": np.clip(1 + x + rng.normal(size=8000), 0, cap)})
    res = FixedCensoredQuantReg.from_formula("Censored(y, left=0, right=cap) ~ x", data).fit(
        0.5, method, cov_type="none"
    )
    assert_allclose(res.params, [1, 1], atol=0.1)
    new = {"x": [-4.0, 0.0, 4.0, 4.0], "cap": [2.0, 2.0, 2.0, np.nan]}
    assert_allclose(res.predict(new, which="observed"), [0, res.params.iloc[0], 2, np.nan])
    assert_allclose(res.predict(new), res.params.iloc[0] + res.params["x"] * np.array(new["x"]))


@pytest.mark.parametrize("method", ["powell", "three-step"])
def test_a_limit_that_never_binds_leaves_ordinary_quantile_regression(rng, method):
    data = designs.linear(rng, 101)
    with pytest.warns(cqreg.CensoringWarning, match="No row is censored"):
        model = FixedCensoredQuantReg.from_formula("Censored(y, left=-50) ~ x", data)
    res = model.fit(0.5, method, cov_type="none")
    assert_allclose(res.params, quantile_regression(res.model.exog, data.y, 0.5))


def test_three_step_follows_the_papers_steps(rng):
    data = designs.tobit(rng, 500)
    x = sm.add_constant(data[["x1", "x2"]]).to_numpy()
    chance = sm.Logit(data.y > 0, x).fit(disp=0).predict()
    first = chance >= np.quantile(chance[chance > 0.47], 0.1, method="inverted_cdf")
    fit = x @ quantile_regression(x[first], data.y[first], 0.53)
    second = fit >= np.quantile(fit[fit > 1e-9], 0.03, method="inverted_cdf")
    res = FixedCensoredQuantReg.from_formula(FORMULA, data).fit(0.53, "three-step", cov_type="none")
    assert_allclose(res.params, quantile_regression(x[second], data.y[second], 0.53))
    assert_allclose(res.selection.iloc[:2], [first.mean(), second.mean()])
    assert "share selected by the logit" in str(res.summary())


def test_smoothed_is_a_minimum_of_horowitzs_loss(rng):
    def step(u):
        u = np.clip(u, -1, 1)
        return 0.5 + 105 / 64 * (u - 5 / 3 * u**3 + 7 / 5 * u**5 - 3 / 7 * u**7)

    def loss(beta):
        fit, h = res.model.exog @ beta, 0.4
        r = data.y - fit
        return ((r * (0.6 - 1 + step(r / h)) - check_loss(data.y, 0.6)) * step(fit / h - 2)).sum()

    data = designs.tobit(rng)
    res = FixedCensoredQuantReg.from_formula(FORMULA, data).fit(
        0.6, "smoothed", bandwidth=0.4, n_boot=199, cov_type="pairs"
    )
    for move in np.vstack([np.eye(3), -np.eye(3)]):
        assert loss(res.params + 1e-3 * move) > loss(res.params)
    assert_allclose(res.bse, res.draws.std())


def test_the_studentised_test_is_near_the_usual_one_on_many_rows(rng):
    model = FixedCensoredQuantReg.from_formula(FORMULA, designs.tobit(rng, 3000))
    res = model.fit(0.6, "smoothed", n_boot=100, progress=False)
    assert 0.03 < res.studentized_test(f"x1 = {res.conf_int(0.1).loc['x1', 1]}").pvalue < 0.25
    assert res.studentized_test(f"x1 = {res.params['x1']}").pvalue > 0.99
    with pytest.raises(ValueError, match='needs method="smoothed"'):
        res.model.fit(0.6, n_boot=5).studentized_test("x1 = 0")


def test_powell_fits_a_curve_and_blanks_it_where_it_lies_at_the_limit(rng):
    x, z = rng.uniform(0, 1, 3000), rng.normal(size=3000)
    latent = 2 * np.sin(2 * np.pi * x) + 0.2 * z + 0.3 * rng.normal(size=3000)
    model = FixedCensoredQuantReg.from_formula(
        "Censored(y, left=-0.5) ~ z + s(x)", {"y": np.maximum(latent, -0.5), "x": x, "z": z}
    )
    with pytest.warns(cqreg.IdentificationWarning, match="not identified for x"):
        res = model.fit(n_boot=20, progress=False)
    assert res.params["z"] == pytest.approx(0.2, abs=0.04)
    assert_allclose(
        res.smooth(at=[0.1, 0.25, 0.75], centred=False).estimate, [1.176, 2, np.nan], atol=0.12
    )


def test_the_affairs_example(affairs):
    model = FixedCensoredQuantReg.from_formula(
        "Censored(affairs, left=0) ~ age + religious", affairs
    )
    res = model.fit([0.75, 0.8, 0.9], n_boot=60, progress=False)
    assert (res.tvalues.loc["religious"] < -3).all()
    with pytest.raises(
        cqreg.NotIdentifiedError, match=r"68% of the responses are censored.* smallest level"
    ):
        model.fit(0.25)


def test_what_a_method_would_ignore_is_refused(affairs):
    model = FixedCensoredQuantReg.from_formula(
        "Censored(affairs, left=0) ~ age + religious + educ", affairs
    )
    for keywords in (
        {"bandwidth": 1},
        {"method": "three-step", "search": "local"},
        {"search": "exhaustive"},
    ):
        with pytest.raises(ValueError, match=list(keywords)[-1]):
            model.fit(0.9, **keywords)
    with pytest.raises(cqreg.FormulaError, match="linear formulas"):
        FixedCensoredQuantReg.from_formula("Censored(affairs, left=0) ~ s(age)", affairs).fit(
            0.9, "sel"
        )


@pytest.mark.filterwarnings(
    "ignore::cqreg.IdentificationWarning", "ignore::cqreg.ConvergenceWarning"
)
def test_the_search_ends_when_resamples_are_fitted_perfectly(rng):
    x = np.column_stack([np.ones(10), rng.normal(size=(10, 3))])
    y = np.maximum(x @ [0.7, 1, 1, 1], 0)
    res = FixedCensoredQuantReg(y, x, left=0).fit(cov_type="pairs", n_boot=200)
    assert_allclose(res.params, [0.7, 1, 1, 1])
