"""Censoring models that lifelines fits, and the lifelines object behind each of our own."""

import copy
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import lifelines
import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter, KaplanMeierFitter, WeibullAFTFitter
from numpy.testing import assert_allclose
from oracles import censoring_survival

import cqreg
from cqreg.censoring import Beran, Cox, KaplanMeier, Lifelines, Parametric
from cqreg.core.estimates import NoSolution
from cqreg.formula.terms.censoring_covariates import covariates_of
from cqreg.storage import censoring_models

QUICK = {"cov_type": "none"}
LOGGED = "Surv(np.log(time), event) ~ x + arm"


class OwnCox(CoxPHFitter):
    """No kernel stands in for a subclass."""


class OwnWeibull(WeibullAFTFitter):
    pass


@pytest.fixture
def data(rng):
    """Without ties. `stopped` marks the censored rows."""
    n = 200
    x = rng.normal(size=n)
    arm = rng.integers(2, size=n)
    life = rng.weibull(1.5, n) * np.exp(0.3 * x)
    stop = 1.3 * rng.weibull(1.5, n) * np.exp(0.4 * arm - 0.3 * x)
    time = np.minimum(life, stop)
    return pd.DataFrame(
        {"time": time, "event": life <= stop, "stopped": life > stop, "x": x}
    ).assign(arm=arm, w=rng.integers(1, 4, n), site=np.array(["north", "south"])[np.arange(n) % 2])


def direct(fitter, data, columns=("x", "arm"), **keywords):
    return fitter.fit(data[["time", "stopped", *columns]], "time", "stopped", **keywords)


def fitted(model, formula, data, weights=None, of_events=False):
    source = cqreg.crq(formula, data, weights=weights)._source
    prepared = source.prepare()
    covariates = covariates_of(source, prepared, model.conditioning, of_events)
    return model.fit(replace(prepared.sample, covariates=covariates), of_events)


def at(table, time):
    return table.at(np.full(len(table.curve), float(time)))


def test_cox_keeps_its_penalty_strata_and_weights_and_the_users_object_is_unchanged(data):
    given = CoxPHFitter(penalizer=0.2, strata="site", alpha=0.1)
    before = dict(vars(given))
    res = cqreg.crq(LOGGED, data, weights="w").fit(censoring=given, n_boot=5)
    assert vars(given) == before
    expected = direct(copy.deepcopy(given), data, ["x", "arm", "site", "w"], weights_col="w")
    given.penalizer = 50
    found = res.censoring_model
    assert found.label == "CoxPHFitter by site"
    pd.testing.assert_frame_equal(found.fitter.summary, expected.summary)
    assert_allclose(found.summary_frame().iloc[:, :2], expected.summary[["coef", "se(coef)"]])
    time = data.time.quantile(0.5, "lower")  # lifelines interpolates between the times
    curve = expected.predict_survival_function(data, [time]).iloc[0].sort_index()
    assert_allclose(found.survival(np.log(time)).iloc[:, 0], curve, atol=0.02)
    assert found.fitter is res.censoring_model.fitter


def test_a_stratum_in_the_formula_is_no_covariate_and_its_gaps_drop_rows(data):
    data = data.assign(site=data.site.mask(data.index < 3), duration=data.x)
    model = cqreg.crq("Surv(time, event) ~ duration + arm", data)
    res = model.fit(censoring=CoxPHFitter(strata=["site", "arm"]), **QUICK)
    expected = direct(CoxPHFitter(strata=["site", "arm"]), data[3:], ["duration", "arm", "site"])
    assert res.nobs == len(data) - 3
    assert_allclose(res.censoring_model.params, expected.params_)


@pytest.mark.parametrize("fitter", [KaplanMeierFitter, CoxPHFitter])
@pytest.mark.parametrize("response", ["months", "np.log(months)", "months - 9"])
def test_tied_events_leave_the_risk_set_first(lung, fitter, response):
    lung["months"] = np.ceil(lung.time / 60)
    y = lung.eval(response.replace("np.", ""))
    res = cqreg.crq(f"Surv({response}, event) ~ 1", lung).fit(
        0.4, "ipcw", censoring=fitter, **QUICK
    )
    times = np.unique(y)
    expected = censoring_survival(y, lung.event, times)
    assert_allclose(res.censoring_model.survival(times).iloc[0], expected, atol=1e-12)
    curve = KaplanMeierFitter().fit(y, lung.event).survival_function_.iloc[:, 0]
    assert res.params.iloc[0] == pytest.approx(curve.index[curve <= 0.6][0])


@pytest.mark.parametrize("censoring", ["km", KaplanMeierFitter()])
def test_the_kaplan_meier_fitter_holds_our_curve_at_the_users_times(lung, censoring):
    lung["months"] = np.ceil(lung.time / 60)
    model = cqreg.crq("Surv(np.log(months), event) ~ 1", lung, weights=lung.age / 70)
    found = model.fit(method="stute", censoring=censoring, n_boot=3).censoring_model
    months = np.unique(lung.months)[:-1]
    expected = censoring_survival(lung.months, lung.event, months, lung.age)
    assert_allclose(found.fitter.predict(months), expected)
    assert_allclose(found.survival(np.log(months)).iloc[0], expected)


@pytest.mark.parametrize("censoring", ["cox", CoxPHFitter()])
def test_cox_leaves_out_tied_events_and_a_common_end_of_follow_up(data, censoring):
    """Each censoring has an event at its time, and a third of the rows last to the end."""
    end = data.time.quantile(0.67)
    data = data.assign(time=data.time.clip(upper=end), event=data.event & (data.time < end))
    dropouts = data[~data.event & (data.time < end)]
    twins = dropouts.assign(event=True, x=-dropouts.x)
    both = pd.concat([data, twins], ignore_index=True)
    found = cqreg.crq(LOGGED, both).fit(0.2, censoring=censoring, **QUICK).censoring_model
    untied = both.assign(
        time=both.time - 1e-9 * both.event, stopped=~both.event & (both.time < end)
    )
    expected = direct(CoxPHFitter(), untied)
    for params, errors in [
        (found.params, found.bse),
        (found.fitter.params_, found.fitter.standard_errors_),
    ]:
        assert_allclose(params, expected.params_, atol=1e-4)
        assert_allclose(errors, expected.standard_errors_, atol=1e-4)
    assert found.survival(np.log(end)).max().item() == 0


def test_the_fitter_prints_checks_and_plots_after_loading(data, tmp_path, capsys):
    cqreg.crq(LOGGED, data).fit(censoring="cox", **QUICK).save(tmp_path / "fit.cqreg")
    found = cqreg.load(tmp_path / "fit.cqreg").censoring_model
    with warnings.catch_warnings(action="ignore"):
        found.fitter.print_summary()
        found.fitter.check_assumptions(found.training_df)
        assert found.fitter.plot().lines
    assert "assumption looks okay" in capsys.readouterr().out


def test_each_of_our_models_has_its_lifelines_object_or_none(data):
    def shown(censoring, rows=data):
        with warnings.catch_warnings(action="ignore", category=cqreg.CensoringWarning):
            res = cqreg.crq(LOGGED, rows).fit(0.3, censoring=censoring, **QUICK)
        return copy.deepcopy(res).censoring_model

    north = data[data.site == "north"]
    by_site = shown(KaplanMeier("site")).fitter
    assert by_site["north"].predict(0.5) == pytest.approx(
        censoring_survival(north.time, north.event, 0.5)
    )
    assert shown(Cox("x")).fitter.params_.index.tolist() == ["x"]
    weibull = shown(Parametric(WeibullAFTFitter()))
    assert_allclose(weibull.fitter.params_["lambda_"].loc[["x"]], weibull.params[["x"]], atol=1e-3)
    assert shown(Beran(bandwidth=2)).fitter is None
    few = data.assign(event=data.event | (data.index > 6))
    assert isinstance(shown("cox", few).fitter, KaplanMeierFitter)
    separated = shown("cox", data.assign(event=data.event | (data.arm == 1)))
    assert_allclose(separated.fitter.params_, separated.params, rtol=0.05)


@pytest.mark.parametrize(
    ("fitter", "side"),
    [
        (WeibullAFTFitter(penalizer=0.1), "right"),
        (lifelines.LogNormalAFTFitter(fit_intercept=False), "left"),
        (lifelines.LogLogisticAFTFitter(model_ancillary=True), "right"),
        (CoxPHFitter("spline", n_baseline_knots=2), "left"),
        (CoxPHFitter("piecewise", breakpoints=[0.5], strata="site"), "right"),
        (lifelines.PiecewiseExponentialFitter([0.5]), "left"),
        (lifelines.PiecewiseExponentialRegressionFitter([0.5]), "right"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_parametric_curves_are_those_of_lifelines_own_fit(data, fitter, side):
    formula = f"Surv(np.log2(time), event, type='{side}') ~ x + arm"
    found = fitted(Lifelines(fitter), formula, data).table(np.ones(len(data)))
    own = copy.deepcopy(fitter)
    fit = own.fit if side == "right" else own.fit_left_censoring
    times = [0.2, 0.7, 1.5]
    with warnings.catch_warnings(action="ignore"):
        if isinstance(own, lifelines.PiecewiseExponentialFitter):
            expected = fit(data.time, data.stopped).predict(times).to_numpy()
        else:
            columns = ["time", "stopped", "x", "arm", *filter(None, [own.strata])]
            curves = fit(data[columns], "time", "stopped").predict_survival_function(data, times)
            expected = curves[data.index].to_numpy()
    for time, survival in zip(np.log2(times), expected, strict=True):
        ours = at(found, time) if side == "right" else 1 - at(found, -time)
        assert_allclose(ours, survival, atol=2e-3)


def test_left_censoring_reverses_time_for_cox(data):
    model = cqreg.crq("Surv(np.log(time), event, type='left') ~ x + arm", data)
    found = model.fit(0.7, censoring=CoxPHFitter(), **QUICK).censoring_model
    assert_allclose(found.params, direct(CoxPHFitter(), data.assign(time=-data.time)).params_)


@pytest.mark.parametrize("fitter", [KaplanMeierFitter, CoxPHFitter, WeibullAFTFitter])
def test_under_delayed_entry_it_models_the_event_times(data, fitter):
    data["entry"] = data.time * (data.index % 3) / 3
    formula = "Surv(np.log(entry), np.log(time), event) ~ x + arm"
    found = fitted(Lifelines(fitter), formula, data, of_events=True)
    if fitter is KaplanMeierFitter:
        expected = fitter().fit(data.time, data.event, entry=data.entry).predict(0.7)
        assert_allclose(at(found.table(np.ones(len(data))), np.log(0.7)), expected)
        return
    columns = data[["time", "event", "entry", "x", "arm"]]
    expected = fitter().fit(columns, "time", "event", entry_col="entry")
    assert_allclose(found.coefficients.params, expected.params_, atol=1e-5)


def test_intervals_take_a_parametric_fitter_or_turnbulls_curve(data):
    lower = np.floor(data.time * 4) / 4
    data = data.assign(lower=lower, upper=(lower + 0.25).where(data.event, np.inf))
    data = data[data.event | (lower > 0)]
    model = cqreg.crq("Surv(lower, upper, type='interval') ~ x", data)
    found = model.fit(censoring=WeibullAFTFitter(), **QUICK)
    ours = model.fit(censoring=Parametric(WeibullAFTFitter()), **QUICK)
    assert_allclose(found.params, ours.params, atol=2e-3)
    with pytest.raises(ValueError, match='baseline_estimation_method="spline"'):
        model.fit(censoring=CoxPHFitter(), **QUICK)
    model = cqreg.crq("Surv(lower, upper, type='interval') ~ 1", data)
    found = model.fit(censoring=KaplanMeierFitter(), **QUICK).censoring_model
    # Intervals on one grid: Turnbull's curve is Kaplan and Meier's of their upper ends.
    expected = KaplanMeierFitter().fit(data.upper.where(data.event, data.lower), data.event)
    assert_allclose(found.survival(0.5), expected.predict(0.5), atol=1e-6)
    assert_allclose(found.fitter.survival_function_.loc[0.5].min(), expected.predict(0.5), 1e-3)


def test_competing_causes_all_end_follow_up(data):
    data["status"] = data.event * (1 + (data.index % 4 == 0))
    model = cqreg.crq("Surv(time, status, cause=1) ~ x + arm", data)
    expected = direct(CoxPHFitter(), data).params_
    for censoring in (CoxPHFitter(), None):
        res = copy.deepcopy(model.fit(0.2, censoring=censoring, **QUICK))
        assert_allclose(res.censoring_model.fitter.params_, expected)


@pytest.mark.parametrize(("fitter", "own"), [(CoxPHFitter, OwnCox), (WeibullAFTFitter, OwnWeibull)])
def test_a_kernels_replicate_is_close_to_lifelines_and_needs_no_fit(
    data, rng, fitter, own, monkeypatch
):
    weights = data.w.to_numpy(float)
    drawn = weights * rng.gamma(25, 1 / 25, len(data))
    by_lifelines = fitted(Lifelines(own(penalizer=0.1)), LOGGED, data, "w").table
    expected = at(by_lifelines(drawn), -0.3)
    moved = np.abs(expected - at(by_lifelines(weights), -0.3)).max()
    by_kernel = fitted(Lifelines(fitter(penalizer=0.1)), LOGGED, data, "w").table
    monkeypatch.setattr(fitter, "fit", None)
    assert moved > 0.005
    assert_allclose(at(by_kernel(drawn), -0.3), expected, atol=0.1 * moved)


def test_a_lasso_is_fitted_again_without_the_rows_that_were_not_drawn(data):
    table = fitted(Lifelines(CoxPHFitter(penalizer=0.01, l1_ratio=1)), LOGGED, data).table
    found = np.log(table(1.0 * (data.index < 150)).power)
    expected = direct(CoxPHFitter(penalizer=0.01, l1_ratio=1), data[:150])
    assert np.ptp(found - expected.predict_log_partial_hazard(data)) < 0.02


def test_lifelines_failures_and_warnings_reach_the_user(data, monkeypatch):
    separated = cqreg.crq(LOGGED, data.assign(event=data.event | (data.arm == 1)))
    with pytest.warns(cqreg.CensoringWarning, match="lifelines warned.*penalizer"):
        separated.fit(0.3, censoring=CoxPHFitter(), **QUICK)
    table = fitted(Lifelines(OwnCox()), LOGGED, data).table

    def fail(*arguments, **keywords):
        raise lifelines.exceptions.ConvergenceError("It did not converge. Much advice follows.")

    monkeypatch.setattr(OwnCox, "fit", fail)
    with pytest.raises(NoSolution):
        table(data.w.to_numpy(float))
    with pytest.raises(cqreg.ConvergenceError, match=r"OwnCox on 'x', 'arm': It did not conv"):
        cqreg.crq(LOGGED, data).fit(censoring=OwnCox())


@pytest.mark.parametrize(
    ("fitter", "fix"),
    [
        (lifelines.NelsonAalenFitter(), "Use KaplanMeierFitter"),
        (lifelines.BreslowFlemingHarringtonFitter(), "Use KaplanMeierFitter"),
        (lifelines.AalenJohansenFitter(), "Use KaplanMeierFitter"),
        (lifelines.AalenAdditiveFitter(), "Use CoxPHFitter"),
        (lifelines.CoxTimeVaryingFitter(), "Use CoxPHFitter"),
        (CoxPHFitter(strata="sight"), "Did you mean 'site'"),
        (CoxPHFitter("spline"), "n_baseline_knots must be set"),
    ],
)
def test_a_fitter_that_cannot_serve_gets_the_fix(data, fitter, fix):
    with pytest.raises(ValueError, match=fix):
        cqreg.crq(LOGGED, data).fit(censoring=fitter)


def test_other_misuses_get_the_fix(data):
    with pytest.raises(cqreg.DataError, match="positive times"):
        cqreg.crq("Surv(time - 1, event) ~ x", data).fit(censoring=WeibullAFTFitter())
    with pytest.raises(ValueError, match="no covariates"):
        Lifelines(KaplanMeierFitter(), "x")
    with pytest.raises(ValueError, match="not str"):
        Lifelines("cox")
    with pytest.raises(ValueError, match="Kaplan-Meier weights"):
        cqreg.crq(LOGGED, data).fit(method="stute", censoring=CoxPHFitter())


def settings_of(fitter):
    state = vars(fitter)
    return {
        name: settings_of(value) if name == "_base_fitter" else np.asarray(value, object).tolist()
        for name, value in state.items()
    }


@pytest.mark.parametrize(
    "fitter",
    [
        KaplanMeierFitter(alpha=0.1, label="follow-up"),
        CoxPHFitter(penalizer=np.array([0.1, 0]), l1_ratio=0.5, strata=["a", "b"], alpha=0.2),
        CoxPHFitter("spline", knots=np.array([1.0, 2, 3])),
        CoxPHFitter("piecewise", breakpoints=(1, 2)),
        lifelines.LogNormalAFTFitter(penalizer=0.3, fit_intercept=False, model_ancillary=True),
        lifelines.GeneralizedGammaRegressionFitter(penalizer=0.1),
        lifelines.PiecewiseExponentialRegressionFitter([1, 2], penalizer=2.0),
        lifelines.CRCSplineFitter(knots=[0, 1, 2], penalizer=0.1),
        lifelines.CRCSplineFitter(4),
        lifelines.SplineFitter([1, 2, 3], alpha=0.3),
        lifelines.MixtureCureFitter(lifelines.WeibullFitter(), label="cure"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_every_setting_of_a_fitter_is_saved(fitter):
    fitter._scipy_fit_method = "Powell"
    again = censoring_models.from_data(censoring_models.to_data(Lifelines(fitter))).fitter
    assert type(again) is type(fitter)
    assert settings_of(again) == settings_of(fitter)


def test_a_loaded_fit_has_the_same_model_or_says_why_not(data, tmp_path):
    model = cqreg.crq(LOGGED, data)
    earlier = direct(WeibullAFTFitter(penalizer=np.array([0.1, 0.2, 0.0])), data[:80])
    res = model.fit(censoring=earlier, **QUICK)
    res.save(tmp_path / "fit.cqreg")
    found = cqreg.load(tmp_path / "fit.cqreg").censoring_model.fitter
    assert_allclose(found.params_, res.censoring_model.params)
    assert len(found.durations) == len(data)
    own = model.fit(censoring=OwnCox(), **QUICK)
    assert isinstance(own.censoring_model.fitter, OwnCox)
    loaded = pickle.loads(pickle.dumps(own)).censoring_model
    assert loaded.params.equals(own.censoring_model.params)
    with pytest.raises(cqreg.DataError, match="your own"):
        _ = loaded.fitter
    own.remove_data()
    with pytest.raises(cqreg.DataError, match="remove_data"):
        _ = own.censoring_model.fitter


def test_threads_and_workers_give_the_same_numbers_and_leave_the_process_as_it_was(data):
    model = cqreg.crq(LOGGED, data)

    def errors(n_jobs):
        return model.fit(censoring=OwnCox(), n_boot=3, n_jobs=n_jobs).bse

    before = list(warnings.filters), np.geterr()
    expected = errors(1)
    cqreg.crq("Surv(time, event) ~ 1", data).fit(censoring=KaplanMeierFitter(), **QUICK)
    with ThreadPoolExecutor(2) as pool:
        assert all(found.equals(expected) for found in pool.map(errors, [1, 2]))
    assert (list(warnings.filters), np.geterr()) == before
    table = fitted(Lifelines(OwnCox()), LOGGED, data).table
    weights = data.w.to_numpy(float)
    assert_allclose(pickle.loads(pickle.dumps(table))(weights).power, table(weights).power)
