"""Control functions, against first stages worked with statsmodels."""

import io

import known_limits
import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from public_data import read

import cqreg

QUICK = {"cov_type": "none", "progress": False}
SURV, PILE = "Surv(time, event)", "Censored(y, left=0)"


@pytest.fixture
def data(rng):
    return known_limits.endogenous(rng).assign(
        w=rng.normal(size=500), u=rng.random(500), g=rng.integers(40, size=500)
    )


@pytest.mark.filterwarnings(r"ignore:s\(d\) is not identified")
@pytest.mark.parametrize(
    ("formula", "method"),
    [
        (f"{PILE} ~ d + x", "powell"),
        (f"{PILE} ~ d + x", "three-step"),
        (f"{PILE} ~ d + x", "smoothed"),
        (f"{SURV} ~ d + x", "portnoy"),
        (f"{SURV} ~ d + x", "augmented"),
        (f"{SURV} ~ d + s(x)", "portnoy"),
        (f"{SURV} ~ s(d) + x", "peng-huang"),
    ],
)
def test_the_control_is_the_residual_on_the_instruments_and_the_other_terms(data, formula, method):
    res = cqreg.crq(formula, data, first_stage="d ~ z").fit(0.4, method, n_boot=8, progress=False)
    by_hand = data.assign(v=smf.ols("d ~ x + z", data).fit().resid)
    plain = cqreg.crq(f"{formula} + v", by_hand).fit(0.4, method, **QUICK)
    assert res.params.index[-1] == "control(d)"
    assert_allclose(res.params, plain.params, rtol=1e-5)
    assert_allclose(res.predict(data), plain.fittedvalues, atol=1e-5)
    assert res.test_exogeneity().pvalue < 0.01


@pytest.mark.parametrize("response", [SURV, "y"])
def test_a_replicate_is_the_whole_fit_under_its_weights(data, response, monkeypatch):
    weights = np.random.default_rng(1).exponential(size=len(data))
    monkeypatch.setattr("cqreg.inference.resampling.Perturb.__call__", lambda *_: weights)
    formula = f"{response} ~ d + x"
    drawn = cqreg.crq(formula, data, first_stage="d ~ z").fit(n_boot=2).draws.iloc[0]
    weighted = cqreg.crq(formula, data, first_stage="d ~ z", weights=weights).fit(**QUICK)
    assert_allclose(drawn, weighted.params, atol=1e-8 if response == "y" else 0.01)


def test_the_strength_is_the_smaller_f_of_the_excluded_instruments(data):
    data["d"] += 2 * data.z.abs() * data.u * np.sign(data.u - 0.5)
    model, stage = (
        cqreg.crq("y ~ d + x", data, first_stage="d ~ z + w"),
        smf.ols("d ~ x + z + w", data),
    )
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": data.g}}
    classical, robust, by_group = (
        stage.fit(**own).f_test("z = 0, w = 0").fvalue
        for own in ({}, {"cov_type": "HC1"}, clustered)
    )
    found = model.fit(**QUICK).first_stage.loc["d"]
    assert found.f_statistic == pytest.approx(robust) != classical
    assert found.partial_r2 == pytest.approx(1 - stage.fit().ssr / smf.ols("d ~ x", data).fit().ssr)
    assert model.fit(n_boot=5, **clustered).first_stage.f_statistic["d"] == pytest.approx(
        min(by_group, classical)
    )
    with pytest.warns(cqreg.IdentificationWarning, match="weak"):
        cqreg.crq("y ~ d + x", data, first_stage="d ~ C(g)").fit(n_boot=5, **clustered)
    with pytest.warns(cqreg.IdentificationWarning, match="weak"):
        cqreg.crq("y ~ d + x", data, first_stage="d ~ I(u == u.max())").fit(**QUICK)
    with pytest.warns(cqreg.IdentificationWarning, match="instruments of d are weak"):
        cqreg.crq("y ~ d + x", data, first_stage="d ~ w").fit(**QUICK)


def test_a_denominator_stays_exogenous_and_a_curves_covariate_is_no_instrument(data):
    data = data.assign(size=1 + data.u, ratio=data.d / (1 + data.u))
    inline, column = (
        cqreg.crq(f"I(y / size) ~ {own} + size", data, first_stage=f"{own} ~ z").fit(**QUICK)
        for own in ("I(d / size)", "ratio")
    )
    assert_allclose(inline.params, column.params)
    with pytest.raises(cqreg.FormulaError, match="has no instrument"):
        cqreg.crq("y ~ d + s(x)", data, first_stage="d ~ bs(x, df=4)")


@pytest.mark.filterwarnings("ignore:The instruments of")
def test_regressors_that_add_up_to_an_instrument_share_a_control():
    stages = [f"{name} ~ nearc4 + age + I(age**2)" for name in ("educ", "exper", "expersq")]
    formula = "lwage ~ educ + exper + expersq + black + smsa + south"
    res = cqreg.crq(formula, read("wooldridge/card"), first_stage=stages).fit(n_boot=5)
    assert res.params.filter(like="control").index.tolist() == ["control(educ)", "control(expersq)"]
    assert res.params["educ"] == pytest.approx(0.133, abs=0.05)  # Card's two-stage least squares
    assert "jointly" in str(res.summary())


def test_two_regressors_need_instruments_that_tell_them_apart(data, rng):
    stages, noise = ["d ~ z + w", "e ~ z + w"], rng.normal(size=len(data))
    model = cqreg.crq(f"{PILE} ~ d + e + x", data.assign(e=data.w + noise), first_stage=stages)
    res = model.fit([0.5, 0.6], n_boot=30, progress=False)
    assert_allclose(res.params.loc[["d", "e"], 0.5], [1, 0], atol=0.25)
    assert res[0.5].test_exogeneity().df_denom == 2
    assert "jointly" in str(res.summary())
    with pytest.warns(cqreg.IdentificationWarning, match="weak"):
        cqreg.crq("y ~ d + e + x", data.assign(e=data.z + noise), first_stage=stages).fit(**QUICK)


def test_a_saved_result_predicts_with_the_instruments_or_a_given_control(data):
    data.loc[0, "z"] = np.nan
    res = cqreg.crq(f"{PILE} ~ d + x", data, first_stage="d ~ z + C(g > 20)").fit(n_boot=10)
    res.save(file := io.BytesIO(), remove_data=True)
    again = cqreg.load(io.BytesIO(file.getvalue()))
    assert (res.nobs, str(again.summary())) == (499, str(res.summary()))
    assert_allclose(again.predict(data), res.fittedvalues.reindex(data.index))
    assert again.predict({"d": 1, "x": 0, "control(d)": 0}).item() == pytest.approx(
        res.params[:2].sum()
    )
    with pytest.raises(cqreg.DataError, match="lack 'g', 'z'"):
        again.predict({"d": 1, "x": 0})
    assert res.calibration().pvalue.min() > 0.01


@pytest.mark.parametrize(
    ("stage", "message"),
    [
        ("d ~ x", "has no instrument"),
        ("z ~ d", "not in the formula"),
        ("~ z", "one regressor on its left"),
        (3, "one regressor on its left"),
        ("d ~ s(z)", "cannot hold s"),
        ("d ~ z + y", "'y' is endogenous"),
        (["d ~ z", "d ~ w"], "two first stages"),
        (["d ~ z", "x ~ z"], "need as many instruments"),
        (["d ~ z + x", "x ~ w"], "'x' is endogenous"),
    ],
)
def test_a_first_stage_that_cannot_work_is_refused(data, stage, message):
    with pytest.raises(cqreg.FormulaError, match=message):
        cqreg.crq(f"{PILE} ~ d + x", data, first_stage=stage)


def test_inference_that_would_take_the_first_stage_as_known_is_refused(data):
    model = cqreg.crq(f"{PILE} ~ d + x", data, first_stage="d ~ z")
    with pytest.raises(ValueError, match="first stage as known"):
        model.fit(cov_type="kernel")
    with pytest.raises(ValueError, match="first stage as known"):
        model.fit(**QUICK).el_test({"d": 1})


def test_mroz_agrees_with_the_three_steps_written_in_r():
    formula = "Censored(hours, left=0) ~ nwifeinc + educ + exper + age + kidslt6"
    model = cqreg.crq(formula, read("wooldridge/mroz"), first_stage="nwifeinc ~ huseduc")
    found = model.fit(0.5, "three-step", **QUICK).params[
        ["nwifeinc", "kidslt6", "control(nwifeinc)"]
    ]
    assert (np.abs(found - [-42.1, -719, 42.1]) < [22.1, 185, 22.8]).all()


@pytest.mark.parametrize("method", ["powell", "three-step"])
def test_the_engel_curve_agrees_with_the_three_steps_written_in_r(engel, method):
    formula = "Censored(alcohol, left=0) ~ logexp + I(logexp**2) + nkids"
    model = cqreg.crq(formula, engel, first_stage="logexp ~ logwages + nkids")
    gaps = model.fit(0.5, method, **QUICK).params - [-1.233, 0.459, -0.0408, -0.0198, 0.0004]
    assert (gaps.abs() < [0.286, 0.103, 0.0092, 0.0043, 0.0087]).all()
