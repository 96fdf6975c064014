import copy

import designs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

import cqreg
from cqreg.core.scales import Scale
from cqreg.core.splines import SplineBasis
from cqreg.curves.lattice import Lattice
from cqreg.inference.smoothing_bias import _evened

NONE = {"cov_type": "none"}
pytestmark = pytest.mark.filterwarnings("ignore::cqreg.IdentificationWarning")


def test_the_natural_basis_is_scipys_and_straight_beyond_its_knots():
    knots, x = np.array([0, 1, 3, 4.5, 7]), np.linspace(0, 7, 30)
    basis, theirs = SplineBasis((knots,), True), CubicSpline(knots, np.eye(5), bc_type="natural")
    assert_allclose(basis.at(x[None]), theirs(x).T, atol=1e-12)
    assert_allclose(basis.at(np.array([[9.0]]))[:, 0], theirs(7) + 2 * theirs(7, 1), atol=1e-12)


@pytest.mark.parametrize(("sign", "name"), [(1, "log"), (-1, "reversed log")])
def test_a_skewed_covariate_gets_a_scale_that_centres_its_median(rng, sign, name):
    x = sign * rng.lognormal(size=4000)
    scale = Scale.of(x, "auto")
    low, median, high = scale.forward(np.quantile(x, [0.05, 0.5, 0.95]))
    assert (scale.name, (median - low) / (high - low)) == (name, pytest.approx(0.5, abs=0.07))
    assert_allclose(scale.inverse(scale.forward(3 * x)), 3 * x, atol=1e-9)
    assert Scale.of(rng.normal(size=4000), "auto").name == "linear"


def test_the_log_scale_is_the_curve_of_the_logarithm_in_the_covariates_units(rng):
    data = designs.shaped(rng, "logarithm")
    logged = (
        cqreg.crq("y ~ s(np.log(x), bandwidth=0.8)", data).fit(**NONE).smooth(at=np.log([1, 4]))
    )
    width = 0.8 * data.x.median()  # noqa: F841
    ours = cqreg.crq("y ~ s(x, scale='log', bandwidth=width)", data).fit(**NONE).smooth(at=[1, 4])
    assert_allclose(ours.estimate, logged.estimate)
    assert_allclose(ours.derivative * [1, 4], logged.derivative)


def test_only_the_default_selector_takes_a_logarithm_unasked(rng):
    data = designs.shaped(rng, "logarithm")
    cases = [("s(x)", None, "log"), ("s(x, scale='linear')", None, "linear")]
    for term, bandwidth, scale in [*cases, ("s(x)", "cv", "linear"), ("s(x)", 2, "linear")]:
        res = cqreg.crq(f"y ~ {term}", data).fit(bandwidth=bandwidth, **NONE)
        assert res.summary().tables[2].data[1][2] == scale
    with pytest.raises(cqreg.FormulaError, match="Did you mean 'log'"):
        cqreg.crq("y ~ s(x, scale='logs')", data)


@pytest.mark.parametrize(
    "terms",
    ["b + s(x)", "s(x) + s(z)", "C(b) + s(x, by=C(b))", "s(x, z)", "s(x) + s(z, bandwidth=1)"],
)
@pytest.mark.parametrize(
    ("q", "selector"), [(0.25, "auto"), ([0.2, 0.3], "auto"), ([0.2, 0.3], "rule")]
)
def test_passing_the_bandwidths_back_reproduces_a_fit(rng, terms, q, selector):
    data = designs.shaped(rng, "line", 300).assign(z=rng.normal(size=300))
    model = cqreg.crq(f"Surv(y, event) ~ {terms}", data)
    first = model.fit(q, bandwidth=selector, n_boot=3)
    again = model.fit(q, bandwidth=copy.deepcopy(first).bandwidths, n_boot=3)
    assert again.predict().equals(first.predict())
    assert again.bse.equals(first.bse)


def test_a_wave_gets_a_narrower_window_than_a_line(rng):
    wave, line = (
        cqreg.crq("Surv(y, event) ~ s(x)", designs.curved(rng, 2000, height)).fit(**NONE)
        for height in (1, 0)
    )
    assert 2 * wave.bandwidths["s(x)"] < line.bandwidths["s(x)"]
    curve = wave.smooth(centred=False)
    assert np.abs(curve.estimate - designs.wave(curve.index)).mean() < 0.06
    slope = 2 * np.pi * np.cos(2 * np.pi * curve.index)
    assert np.abs(curve.derivative - slope).median() < 0.8


def test_a_curve_with_more_waves_than_its_pilot_is_followed_and_found(rng):
    x, z = rng.random(1500), rng.normal(size=1500)
    z += 2 * np.sin(10 * np.pi * x)
    data = pd.DataFrame(
        {"x": x, "z": z, "y": np.sin(10 * np.pi * x) + z + 0.3 * rng.normal(size=1500)}
    )
    res = cqreg.crq("y ~ z + s(x)", data).fit(n_boot=60)
    assert res.params["z"] == pytest.approx(1, abs=0.05)
    assert np.abs(res.fittedvalues - z - np.sin(10 * np.pi * x)).mean() < 0.1
    assert res.test_smooth().pvalue < 1e-3


def test_copies_within_clusters_do_not_narrow_the_window(rng):
    data = designs.curved(rng, 200, 0.4).reset_index(names="id")
    copies = pd.concat([data] * 8)
    settings = {"cov_type": "cluster", "cov_kwds": {"groups": "id"}, "n_boot": 2}
    once, aware, unaware = (
        cqreg.crq("y ~ s(x)", rows).fit(**own).bandwidths["s(x)"]
        for rows, own in ((data, NONE), (copies, settings), (copies, NONE))
    )
    assert aware == pytest.approx(once, rel=0.1)
    assert unaware < 0.7 * once


def test_an_outlier_neither_steers_the_curve_nor_lacks_a_prediction(rng):
    data = designs.curved(rng)
    wild = pd.concat([data, data[:1].assign(x=1000.0, y=-50.0, event=True)], ignore_index=True)
    clean, res = (cqreg.crq("Surv(y, event) ~ s(x)", rows).fit(**NONE) for rows in (data, wild))
    assert_allclose(res.predict(data), clean.predict(), atol=0.1)
    assert res.smooth().index.max() < 1.3
    assert cqreg.crq("y ~ s(x)", wild).fit(**NONE).predict().notna().all()


@pytest.mark.parametrize("bandwidth", [None, 0.2])
def test_intervals_of_a_curve_and_of_its_predictions_agree_and_hold_the_estimate(rng, bandwidth):
    res = cqreg.crq("Surv(y, event) ~ s(x)", designs.curved(rng)).fit(
        bandwidth=bandwidth, n_boot=60
    )
    curve = res.smooth(centred=False)
    assert_allclose(res.get_prediction({"x": curve.index}).conf_int(), curve[["lower", "upper"]])
    room = np.minimum(curve.estimate - curve.lower, curve.upper - curve.estimate)
    assert (room > (0.97 if bandwidth else 1.95) * curve.se).all()


def test_the_smooth_test_tells_a_line_from_a_constant_on_a_log_scale(rng):
    data = designs.shaped(rng, "line", 3000)
    res = cqreg.crq("Surv(y, event) ~ b + s(x)", data).fit(0.25, n_boot=100)
    assert res.test_smooth().pvalue < 1e-6
    assert res.test_smooth(null="linear").pvalue > 0.02
    bravos = res.test_smooth(method="max-wald")
    assert (bravos.statistic, bravos.pvalue) == (bravos.table.statistic.max(), 1 / 101)
    with pytest.raises(ValueError, match="max-wald"):
        res.test_smooth(null="zero", method="smooth")


@pytest.mark.parametrize("method", ["portnoy", "adapted", "el-ghouch"])
def test_a_curve_is_blank_where_the_quantile_lies_past_follow_up_beside_other_terms(rng, method):
    x, z = rng.uniform(0, 4, 2000), rng.normal(size=2000)
    data = designs.censor(
        x + 0.1 * z + 0.3 * rng.normal(size=2000), rng.uniform(1, 2.6, 2000), x=x, z=z
    )
    with pytest.warns(
        cqreg.IdentificationWarning, match=r"for x from 2\.\d+ to (3\.9\d*|4) \(\d+ rows"
    ):
        res = cqreg.crq("Surv(y, event) ~ z + s(x)", data).fit(0.5, method, **NONE)
    found = res.predict({"x": [0.5, 1, 1.9, 3, 3.9], "z": 0})
    assert_allclose(found, [0.5, 1, 1.9, np.nan, np.nan], atol=0.12)


@pytest.mark.parametrize(
    ("shape", "seed"), [("decay", 9), ("decay", 20), ("wave", 7), ("wave", 22)]
)
def test_non_detects_bound_the_upper_end_of_an_interval_where_they_prevail(shape, seed):
    # In these samples, some replicates' pilots dive far below the limit of detection.
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 10, 300 if shape == "decay" else 400)
    median = 2.5 * np.exp(-x / 2) - 1.3 if shape == "decay" else np.sin(0.63 * x) - 0.6
    values = np.exp(median + rng.normal(size=len(x)))
    data = pd.DataFrame({"x": x, "value": np.maximum(values, 1), "detected": values > 1})
    model = cqreg.crq("Surv(np.log(value), detected, type='left') ~ s(x)", data)
    res = model.fit(0.9, n_boot=100)
    upper = res.get_prediction(data, which="outcome").summary_frame().mean_ci_upper
    last = data.x[upper.notna()].idxmax()
    truth = np.exp(median[last] + 1.2816)
    largest_nearby = data.value[x > x[last] - 1].max()
    assert truth < upper[last] < 10 * largest_nearby


def test_evening_out_the_allowance_keeps_a_steady_rise_up_to_the_end(rng):
    lattice = Lattice.covering(np.array([[0.0, 1.0]]), np.array([0.2]), 41)
    value, noise = rng.normal(size=(2, 50, 1, 1)) * np.ones((41, 1))
    rise = np.exp(3 * lattice.nodes[0])[:, None]
    gaps = _evened(noise * rise, value, lattice)
    assert_allclose(gaps, noise * rise, rtol=1e-6)
