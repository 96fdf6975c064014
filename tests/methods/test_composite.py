import designs
import numpy as np
import public_data
import pytest
from numpy.testing import assert_allclose
from oracles import censoring_survival, highs

import cqreg
from cqreg import CompositeQuantReg
from cqreg.censoring import Beran

LEVELS = np.array([0.25, 0.5, 0.75])


def biweight(u):
    return np.maximum(1 - u**2, 0) ** 2


def stacked(slopes, y, weights, masses):
    """The intercepts and slopes of Jiang and Qian's objective, with pseudo-rows at infinity."""
    x = np.hstack([np.eye(3).repeat(len(y), axis=0), np.tile(slopes, (3, 1))])
    q, k, w = LEVELS.repeat(len(y)), np.tile(weights, 3), np.ravel(masses)
    return highs(x, np.tile(y, 3), q * k * w, (1 - q) * k * w, -(q * k * (1 - w)) @ x)


@pytest.mark.parametrize("method", ["wang-wang", None])
def test_the_local_estimator_is_jiang_and_qians(rng, method):
    data = designs.jiang(rng, 150, 2, 0.2)
    reached = 1 - np.array(
        [
            censoring_survival(data.y, ~data.event, row.y, biweight((data.u - row.u) / 0.1))
            for row in data.itertuples()
        ]
    )
    masses = [
        np.where(~data.event & (reached < q), (q - reached) / (1 - reached + 1e-300), 1)
        for q in LEVELS
    ]
    expected = stacked(data[["u"]] - 0.5, data.y, biweight((data.u - 0.5) / 0.15), masses)
    model = CompositeQuantReg.from_formula(
        "Surv(y, event) ~ s(u, kernel='biweight', bandwidth=0.15)", data
    )
    res = model.fit(3, method, censoring=Beran(bandwidth=0.1, kernel="biweight"), cov_type="none")
    found = res.smooth(at=0.5, centred=False).iloc[0]
    assert_allclose([found.estimate, found.derivative], [expected[:3].mean(), expected[3]])


def test_the_linear_estimator_has_an_intercept_per_level_and_common_slopes(rng):
    data = designs.linear(rng, 101)
    expected = stacked(data[["x"]], data.y, np.ones(101), np.ones((3, 101)))
    res = CompositeQuantReg(data.y, np.column_stack([np.ones(101), data.x])).fit(3, cov_type="none")
    assert_allclose(res.params, [expected[:3].mean(), expected[3]])
    assert_allclose(res.params["const"] + res.level_shifts, expected[:3])


@pytest.mark.parametrize("method", [None, "wang-wang"])
def test_one_level_is_the_plain_fit(rng, method):
    data = designs.linear(rng)
    composite = CompositeQuantReg.from_formula("Surv(y, event) ~ x", data).fit(1, method, n_boot=10)
    assert_allclose(
        composite.draws, cqreg.crq("Surv(y, event) ~ x", data).fit(0.5, method, n_boot=10).draws
    )


@pytest.mark.filterwarnings("ignore::cqreg.IdentificationWarning")
def test_the_default_is_unbiased_with_several_covariates_and_rare_events(rng):
    """Beran's estimator over these covariates would shrink the slope of age by a fifth."""
    data = public_data.read("causaldata/nhefs")
    slopes = []
    for _ in range(16):
        times = 4.3 - 0.075 * (data.age - 44) + 0.7 * np.log(rng.exponential(size=len(data)))
        ends = np.log(rng.uniform(9, 10, len(data)))
        rows = data.assign(y=np.minimum(times, ends), event=times <= ends)
        formula = "Surv(y, event) ~ age + sex + smokeintensity + wt71"
        res = CompositeQuantReg.from_formula(formula, rows).fit([0.05, 0.1, 0.15], cov_type="none")
        slopes.append(res.params["age"])
    assert np.mean(slopes) == pytest.approx(-0.075, abs=0.006)


@pytest.mark.parametrize("method", [None, "wang-wang", "adapted", "ipcw", "el-ghouch"])
def test_a_partially_linear_model_recovers_its_truth(rng, method):
    data = designs.curved(rng, 2000)
    data = designs.censor(
        designs.wave(data.x) + 0.5 * data.z + 0.4 * rng.normal(size=2000),
        rng.normal(4, 2, 2000),
        x=data.x,
        z=data.z,
    )
    res = CompositeQuantReg.from_formula("Surv(y, event) ~ z + s(x)", data).fit(
        method=method, n_boot=20, progress=False
    )
    assert res.params["z"] == pytest.approx(0.5, abs=4 * res.bse["z"])
    assert res.bse["z"] < 0.03
    curve = res.smooth(centred=False)
    assert np.abs(curve.estimate - designs.wave(curve.index)).mean() < 0.06


def test_left_censoring_mirrors_right(rng):
    data, settings = designs.linear(rng), {"method": "adapted", "cov_type": "none"}
    right = CompositeQuantReg.from_formula("Surv(y, event) ~ x", data).fit(
        [0.1, 0.2, 0.5], **settings
    )
    left = CompositeQuantReg.from_formula("Surv(-y, event, type='left') ~ x", data).fit(
        [0.5, 0.8, 0.9], **settings
    )
    assert_allclose(left.params, -right.params)
    assert_allclose(left.level_shifts, -right.level_shifts.iloc[::-1])


@pytest.mark.parametrize("method", [None, "wang-wang", "adapted"])
def test_levels_that_are_not_identified_are_named(kidney, method):
    with pytest.raises(
        cqreg.NotIdentifiedError, match=r"Levels 0\.3333, 0\.5, 0\.6667, 0\.8333 are"
    ):
        CompositeQuantReg.from_formula("Surv(time, death) ~ 1", kidney).fit(5, method)


def test_a_stretch_that_a_level_misses_is_nan_and_named(rng):
    model = CompositeQuantReg.from_formula("Surv(y, event) ~ s(u)", designs.jiang(rng, 400, 1, 0.4))
    with pytest.warns(cqreg.IdentificationWarning, match=r"do not reach the levels .*0\.8333"):
        res = model.fit(cov_type="none")
    assert res.smooth(at=[0.3, 0.75]).estimate.isna().tolist() == [True, False]


@pytest.mark.parametrize("q", [0, 0.5, 1000, [0.5, 0.5], [0.5, 1]])
def test_bad_levels_are_refused(lung, q):
    with pytest.raises(ValueError, match=r"q|levels"):
        CompositeQuantReg.from_formula("Surv(time, event) ~ age", lung).fit(q)
