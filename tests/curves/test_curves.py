import designs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import censoring_survival, highs, quantile_regression

import cqreg
from cqreg.censoring import Beran

KERNELS = {
    "epanechnikov": lambda u: np.maximum(1 - u**2, 0),
    "biweight": lambda u: np.maximum(1 - u**2, 0) ** 2,
    "triangular": lambda u: np.maximum(1 - abs(u), 0),
    "gaussian": lambda u: np.exp(-(u**2) / 2),
}
QUIET = {"cov_type": "none", "progress": False}


def line(x):
    return np.column_stack([np.ones(len(x)), x])


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_point_is_the_kernel_weighted_fit_of_highs(rng, kernel):
    data = designs.curved(rng)
    res = cqreg.crq(f"y ~ s(x, bandwidth=0.15, kernel='{kernel}')", data).fit(0.3, **QUIET)
    expected = quantile_regression(
        line(data.x - 0.43), data.y, 0.3, KERNELS[kernel]((data.x - 0.43) / 0.15)
    )
    assert_allclose(
        res.smooth(at=[0.43], centred=False)[["estimate", "derivative"]].iloc[0], expected
    )


def test_el_ghouch_with_beran_is_the_papers_estimator(rng):
    data, kernel = designs.el_ghouch(rng, 1, 0, 0.95, 0), KERNELS["epanechnikov"]
    followed = [
        censoring_survival(data.y, data.event, row.y, kernel((data.x - row.x) / 1.0), before=True)
        for row in data.itertuples()
    ]
    k, x = kernel((data.x - 1.5) / 0.65).to_numpy(), line(data.x - 1.5)
    expected = highs(x, data.y, 0 * k, k * data.event / np.array(followed), -0.5 * k @ x)
    res = cqreg.crq("Surv(y, event) ~ s(x)", data).fit(
        method="el-ghouch", censoring=Beran(bandwidth=1), bandwidth=0.65, **QUIET
    )
    assert_allclose(res.smooth(at=1.5, centred=False)[["estimate", "derivative"]].iloc[0], expected)


def test_a_surface_point_is_the_product_kernel_fit(rng):
    data = pd.DataFrame(rng.random((600, 2)) * [1, 100], columns=["a", "b"]).assign(
        y=rng.normal(size=600)
    )
    res = cqreg.crq("y ~ 0 + s(a, b, bandwidth=(0.3, 40))", data).fit(**QUIET)
    gaps = data[["a", "b"]] - [0.4, 55]
    weights = KERNELS["epanechnikov"](gaps / [0.3, 40]).prod(axis=1)
    found = res.smooth(at=[[0.4, 55]])[["estimate", "derivative_a", "derivative_b"]]
    assert_allclose(found.iloc[0], quantile_regression(line(gaps), data.y, 0.5, weights))


def test_the_quadratic_centre_removes_the_bias_of_a_parabola(rng):
    data = pd.DataFrame(rng.random((3000, 2)), columns=["a", "b"])
    data["y"] = 9 * (data.a - 0.5) ** 2 + 5 * (data.a - 0.5) * data.b + 3 * data.b**2
    res = cqreg.crq("y ~ 0 + s(a, b, bandwidth=0.3)", data).fit(n_boot=5)
    curve = res.smooth()
    a, b = np.transpose(curve.index.to_list())
    truth = 9 * (a - 0.5) ** 2 + 5 * (a - 0.5) * b + 3 * b**2
    assert np.abs(curve.estimate - truth).max() > 0.1
    ends = np.abs(curve[["lower", "upper"]].sub(truth, axis=0)).min(axis=1)
    assert ends[np.abs(curve.estimate - truth) > curve.se].max() < 1e-6


@pytest.fixture(scope="module")
def big():
    rng, n = np.random.default_rng(1), 6000
    data = pd.DataFrame(rng.random((n, 3)), columns=["a", "b", "x"])
    return data.assign(
        dose=rng.normal(1, 1, n),
        g=rng.choice(list("pqr"), n),
        noise=0.3 * rng.normal(size=n),
        limit=rng.normal(4.5, 2, n),
    )


TRUTHS = {
    "x + s(a) + s(b)": lambda d: 2 * d.x + np.sin(6 * d.a) + 4 * (d.b - 0.5) ** 2,
    "x + dose + s(a, by=dose)": lambda d: 2 * d.x + d.dose * (1 + np.sin(4 * d.a)),
    "x + s(a) + s(b, by=dose)": lambda d: 2 * d.x + np.cos(4 * d.a) + d.dose * d.b**2,
    "x + g + s(a) + s(a, by=g)": lambda d: 2 * d.x + np.sin(4 * d.a) + (d.g == "q") * 2 * d.a**2,
    "x + g + s(a, by=g)": lambda d: 2 * d.x + np.sin(4 * d.a) + (d.g == "q") * 2 * d.a**2,
    "x + s(a, by=g)": lambda d: 2 * d.x + np.sin(4 * d.a) + (d.g == "q") * 2 * d.a**2,
    "0 + x + s(a) + s(b)": lambda d: 1 + 2 * d.x + np.sin(6 * d.a) + d.b**2,
    "x + s(a, b)": lambda d: 2 * d.x + np.sin(3 * d.a) * d.b,
}


@pytest.mark.parametrize("terms", TRUTHS)
@pytest.mark.parametrize(
    ("method", "pilot"),
    [
        ("portnoy", "spline"),
        ("peng-huang", "local"),
        ("augmented", "spline"),
        ("adapted", "spline"),
        ("adapted", "local"),
        ("ipcw", "local"),
        ("el-ghouch", "spline"),
    ],
)
def test_each_kind_of_model_recovers_its_truth(big, terms, method, pilot):
    truth = TRUTHS[terms](big)
    data = designs.censor(truth + big.noise, big.limit).join(big)
    res = cqreg.crq(f"Surv(y, event) ~ {terms}", data).fit(
        method=method, pilot=pilot, bandwidth=0.15, **QUIET
    )
    assert res.params["x"] == pytest.approx(2, abs=0.08)
    assert np.abs(res.fittedvalues - truth).mean(skipna=False) < 0.06


def test_a_curve_is_centred_exactly_when_a_coefficient_carries_its_mean(big):
    data = big.assign(y=3 + big.dose * (2 + big.a) + big.noise)
    carried = cqreg.crq("y ~ dose + s(a, by=dose)", data).fit(bandwidth=0.3, **QUIET)
    alone = cqreg.crq("y ~ s(a, by=dose)", data).fit(bandwidth=0.3, **QUIET)
    curve = carried.smooth().estimate
    assert np.interp(data.a, curve.index, curve).mean() == pytest.approx(0, abs=1e-10)
    assert_allclose(carried.params, [3, 2.5], atol=0.03)
    assert_allclose(alone.smooth().estimate, carried.smooth(centred=False).estimate, atol=1e-3)


def test_a_categorical_multiplier_names_a_curve_per_contrast(big):
    res = cqreg.crq("noise ~ g + s(a) + s(a, by=g)", big).fit(bandwidth=0.3, **QUIET)
    assert list(res.smooth("s(a, by=g)").index.unique("curve")) == [
        "s(a, by=g)[T.q]",
        "s(a, by=g)[T.r]",
    ]
    assert res.smooth("s(a, by=g)[T.r]").index.name == "a"


def test_the_local_pilot_copes_with_a_column_that_is_empty_in_most_windows(big):
    data = big.assign(rare=(big.a > 0.9) & (big.b > 0.5))
    data["y"] = np.sin(4 * data.a) + 2 * data.rare + data.x + data.noise
    res = cqreg.crq("y ~ x + rare + s(a)", data).fit(pilot="local", bandwidth=0.15, **QUIET)
    assert_allclose(res.params[["rare[T.True]", "x"]], [2, 1], atol=0.08)


def test_windows_widen_over_gaps_and_an_outlier_does_not_coarsen_the_grid(rng):
    x = np.concatenate([rng.uniform(0, 1, 400), rng.uniform(3, 4, 400), [1000]])
    data = pd.DataFrame({"x": x, "y": np.sin(5 * x) + 0.05 * rng.normal(size=len(x))})
    res = cqreg.crq("y ~ s(x, bandwidth=0.1)", data).fit(**QUIET)
    assert np.abs(res.fittedvalues - np.sin(5 * x))[:-1].max(skipna=False) < 0.1
    assert res.predict({"x": [2.0, 500.0]}).notna().all()


@pytest.mark.parametrize("solver", ["mm", "irls"])
def test_the_papers_solvers_fit_curves_too(rng, solver):
    model = cqreg.crq("Surv(y, event) ~ s(x, bandwidth=0.2, points=5)", designs.curved(rng))
    exact, close = (
        model.fit(method="stute", solver=s, **QUIET).smooth() for s in ("simplex", solver)
    )
    assert len(exact) == 5
    assert_allclose(close.estimate, exact.estimate, atol=0.01)


@pytest.mark.parametrize("bandwidth", ["cv", 8])
def test_the_kidney_median_is_drawn_only_where_it_is_identified(kidney, bandwidth):
    model = cqreg.crq("Surv(np.log(time), death) ~ s(age)", kidney)
    with pytest.warns(cqreg.IdentificationWarning, match="not identified for age from 1 to"):
        res = model.fit(0.5, bandwidth=bandwidth, **QUIET)
    assert res.smooth(at=[10, 30, 45, 55]).estimate.isna().all()
    assert res.predict({"age": [67, 69]}, which="time").between(300, 2500).all()
    assert res.fittedvalues[kidney.age < 60].isna().all()


def test_the_mean_is_added_back_however_its_carrier_is_written(big):
    def uncentred(terms):
        res = cqreg.crq(f"I(noise + dose * (2 + a)) ~ {terms}", big).fit(bandwidth=0.3, **QUIET)
        return res.smooth(at=0.5, centred=False).estimate.iloc[0]

    for carrier in ("dose", "I(dose / 10)", "center(dose)"):
        assert uncentred(f"{carrier} + s(a, by=dose)") == pytest.approx(2.5, abs=0.02)
    with pytest.raises(ValueError, match="Several coefficients"):
        uncentred("0 + g + s(a)")


def test_a_widened_window_does_not_stand_in_for_missing_events(kidney):
    assert kidney.age[kidney.death == 1].min() == 18
    with pytest.warns(cqreg.IdentificationWarning, match="from 1 to"):
        res = cqreg.crq("Surv(time, death) ~ s(age)", kidney).fit(0.05, bandwidth=10, **QUIET)
    assert res.smooth(at=[1, 7, 30]).estimate.isna().tolist() == [True, True, False]
