import warnings
from dataclasses import replace

import designs
import lifelines
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import censoring_survival

import cqreg
from cqreg.censoring import Beran, Cox, KaplanMeier, Parametric
from cqreg.censoring.product_limit import RiskSets
from cqreg.formula.terms.censoring_covariates import covariates_of


def fitted(model, formula, data, weights=None):
    source = cqreg.crq(formula, data, weights=weights)._source
    prepared = source.prepare()
    covariates = covariates_of(source, prepared, model.conditioning, False)
    return model.fit(replace(prepared.sample, covariates=covariates), False)


def at(table, time):
    return table.at(np.full(len(table.curve), float(time)))


def test_tied_events_leave_the_risk_set_first_worked_by_hand():
    time, event = np.array([1.0, 2, 2, 2, 3, 4]), np.array([1, 1, 0, 0, 1, 0], bool)
    table = RiskSets.of(time, event, None, of_events=False).table(np.ones(6))
    # At 2, two of the four rows that are left after the event are censored.
    assert_allclose(table.at(np.array([1.9, 2, 3, 3.9, 4, 9])), [1, 0.5, 0.5, 0.5, 0, 0])
    assert_allclose(table.at(time, before=True), [1, 1, 1, 1, 0.5, 0.5])
    assert_allclose(table.first_below(0.5), 2)
    assert_allclose(table.area(np.arange(2), np.array([0.0, 5]), np.array([5.0, 3])), [3, -0.5])


@pytest.mark.parametrize("n", [1, 2, 40, 3000])
def test_lookups_equal_a_plain_product_on_skewed_times(rng, n):
    time, event = np.round(rng.lognormal(0, 3, n), 2), rng.random(n) < 0.5
    weights = rng.poisson(1, n) * 1.0
    table = RiskSets.of(time, event, None, of_events=False).table(weights)
    for before in (False, True):
        expected = censoring_survival(time, event, time, weights, before)
        assert_allclose(table.at(time, before), expected, atol=1e-12)


def test_the_area_over_many_jumps_is_close_to_the_exact_one(rng):
    time, event, n = rng.normal(size=20_000), rng.random(20_000) < 0.5, 20_000
    table = RiskSets.of(time, event, None, of_events=False).table(np.ones(n))
    exact = table.area(np.arange(1), np.array([-1.0]), np.array([1.0]))
    assert_allclose(table.area(np.arange(n), -np.ones(n), np.ones(n)), exact[0], rtol=1e-4)


def test_inverse_probabilities_are_lifelines_kaplan_meier_jumps(lung):
    lung["time"] = np.ceil(lung.time / 60)
    table = fitted(KaplanMeier(), "Surv(time, event) ~ 1", lung).table(np.ones(len(lung)))
    jumps = (lung.event / table.at(lung.time.to_numpy(), before=True)).groupby(lung.time).sum()
    curve = lifelines.KaplanMeierFitter().fit(lung.time, lung.event).survival_function_
    assert_allclose(jumps / len(lung), -np.diff(curve.iloc[:, 0]), atol=1e-12)


def test_strata_get_their_own_curves(lung):
    table = fitted(KaplanMeier("sex"), "Surv(time, event) ~ sex", lung).table(np.ones(len(lung)))
    for _, part in lung.groupby("sex"):
        assert_allclose(at(table, 400)[part.index], censoring_survival(part.time, part.event, 400))


@pytest.mark.parametrize("n", [300, 3000])
def test_cox_risks_and_curves_equal_lifelines(rng, n):
    data = designs.linear(rng, n, "dependent").assign(z=rng.normal(size=n), w=rng.integers(1, 4, n))
    data["y"] += 10
    found = fitted(Cox(), "Surv(y, event) ~ x + z", data, "w").table(data.w.to_numpy(float))
    expected = lifelines.CoxPHFitter().fit(
        data.assign(event=~data.event), "y", "event", weights_col="w"
    )
    ratio = np.log(found.power) - expected.predict_log_partial_hazard(data)
    assert np.ptp(ratio) < 1e-4
    # lifelines' baseline is Breslow's, which is the product limit to first order.
    assert_allclose(
        at(found, 16), expected.predict_survival_function(data, [16]).iloc[0], atol=0.01
    )


def test_a_cox_replicate_is_close_to_lifelines_refit(rng):
    data = designs.linear(rng, 1000, "dependent").assign(w=rng.exponential(size=1000))
    model = fitted(Cox(), "Surv(y, event) ~ x", data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        refit = lifelines.CoxPHFitter().fit(
            data.assign(event=~data.event), "y", "event", weights_col="w"
        )

    def slope(weights):
        return np.polyfit(data.x, np.log(model.table(weights).power), 1)[0]

    moved = refit.params_["x"] - slope(np.ones(1000))
    assert abs(moved) > 0.01
    assert slope(data.w.to_numpy()) == pytest.approx(refit.params_["x"], abs=0.15 * abs(moved))


def test_a_common_end_of_follow_up_takes_cox_to_zero(rng):
    data = designs.linear(rng, kind="dependent")
    data = designs.censor(
        data.y.where(data.event, 99), np.minimum(data.y.where(~data.event, 99), 6.5), x=data.x
    )
    table = fitted(Cox(), "Surv(y, event) ~ x", data).table(np.ones(len(data)))
    assert at(table, 6.49).min() > 0 == at(table, 6.5).max()


@pytest.mark.parametrize(
    ("limit", "expected"),
    [
        (lambda d, rng: 6.8, "Kaplan-Meier replaced"),
        (lambda d, rng: np.where(d.index < 3, 5, 99), "Kaplan-Meier replaced"),
        (lambda d, rng: np.where(d.index < 8, d.y - 1, 99), "few censored rows"),
        (lambda d, rng: np.where(d.g, rng.normal(7, 1, len(d)), 99), "separates"),
    ],
)
def test_cox_shrinks_or_falls_back_and_says_so(rng, limit, expected):
    data = pd.DataFrame({"x": rng.normal(size=200), "g": rng.random(200) < 0.5})
    data["y"] = 6 + rng.normal(size=200)
    data = designs.censor(data.y, limit(data, rng), x=data.x, g=data.g)
    res = cqreg.crq("Surv(y, event) ~ x + g", data).fit(censoring="cox", cov_type="none")
    assert expected in " ".join(res.summary().notes)


def test_kaplan_meier_warns_when_censoring_depends_on_a_covariate(rng):
    model = cqreg.crq("Surv(y, event) ~ x", designs.linear(rng, kind="dependent"))
    with pytest.warns(cqreg.CensoringWarning, match="score test"):
        res = model.fit(0.25, censoring="km", cov_type="none")
    assert "score test" in res.summary().notes[0]


def test_beran_is_the_kernel_weighted_product_limit_within_categories(lung):
    model = fitted(
        Beran(bandwidth=9),
        "Surv(time, event) ~ sex + ph.karno + s(age)",
        lung.dropna(subset="ph.karno"),
    )
    lung = lung.dropna(subset="ph.karno").reset_index()
    found = at(model.table(np.ones(len(lung))), 400)
    for row in (0, 7, 100):
        weights = np.maximum(1 - ((lung.age - lung.age[row]) / 9) ** 2, 0) * (
            lung.sex == lung.sex[row]
        )
        assert found[row] == pytest.approx(censoring_survival(lung.time, lung.event, 400, weights))


def test_beran_on_a_grid_is_close_to_the_exact_one(rng):
    data = designs.linear(rng, 4000, "dependent")
    table = fitted(Beran(bandwidth=0.3), "Surv(y, event) ~ x", data).table(np.ones(len(data)))
    assert len(table.starts) < 200
    for row in range(3):
        weights = np.maximum(1 - ((data.x - data.x[row]) / 0.3) ** 2, 0)
        expected = censoring_survival(data.y, data.event, 6.0, weights)
        assert at(table, 6)[row] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("side", ["right", "left"])
@pytest.mark.parametrize("scale", ["time", "np.log(time)", "np.log10(time)"])
@pytest.mark.parametrize(
    "name",
    [
        "WeibullAFT",
        "LogNormalAFT",
        "LogLogisticAFT",
        "Weibull",
        "LogNormal",
        "LogLogistic",
        "Exponential",
    ],
)
def test_parametric_curves_equal_lifelines(lung, name, scale, side):
    fitter = getattr(lifelines, f"{name}Fitter")
    model = fitted(Parametric(fitter()), f"Surv({scale}, event, type='{side}') ~ age", lung)
    fit = fitter().fit if side == "right" else fitter().fit_left_censoring
    if name.endswith("AFT"):
        data = lung[["time", "age"]].assign(seen=1 - lung.event, age=lung.age / 10 - 6)
        expected = fit(data, "time", "seen").predict_survival_function(data, [300]).iloc[0]
    else:
        expected = fit(lung.time, 1 - lung.event).predict(300)
    point = eval(scale, {"np": np, "time": 300.0})
    found = at(model.table(np.ones(len(lung))), point if side == "right" else -point)
    assert_allclose(found if side == "right" else 1 - found, expected, atol=2e-3)


def test_a_parametric_replicate_is_close_to_lifelines_refit(lung, rng):
    weights = rng.poisson(4, len(lung)) + 1
    model = fitted(Parametric(lifelines.WeibullFitter()), "Surv(time, event) ~ 1", lung)
    expected = (
        lifelines.WeibullFitter().fit(lung.time, 1 - lung.event, weights=weights).predict(500)
    )
    before, after = (at(model.table(w * 1.0), 500)[0] for w in (np.ones(len(lung)), weights))
    assert abs(after - expected) < 0.2 * abs(before - expected)


def test_parametric_refuses_what_it_would_ignore(lung):
    with pytest.raises(ValueError, match="penalizer"):
        Parametric(lifelines.WeibullAFTFitter(penalizer=1))
    with pytest.raises(ValueError, match="AFT"):
        Parametric(lifelines.WeibullFitter(), formula="age")
    with pytest.raises(ValueError, match="not CoxPHFitter"):
        Parametric(lifelines.CoxPHFitter())
    with pytest.raises(cqreg.DataError, match="positive times"):
        cqreg.crq("Surv(time - 50, event) ~ 1", lung).fit(
            censoring=Parametric(lifelines.WeibullFitter)
        )
