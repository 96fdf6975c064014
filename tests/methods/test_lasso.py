"""The lasso beside scikit-learn's, the ordinary fit, and a known truth."""

import io

import marker_designs as designs
import numpy as np
import pandas as pd
import pytest
from marker_designs import TRUE
from numpy.testing import assert_allclose
from sklearn.linear_model import QuantileRegressor
from sklearn.metrics import mean_pinball_loss

import cqreg
from cqreg.sklearn import CensoredQuantileRegressor

FORMULA = "Surv(y, event) ~ ."


@pytest.fixture(scope="module")
def wide():
    return designs.sparse(np.random.default_rng(0), 300, 350)


@pytest.fixture(scope="module")
def model(wide):
    return cqreg.crq(FORMULA, wide)


@pytest.mark.parametrize(("rows", "columns"), [(150, 20), (40, 90)])
@pytest.mark.parametrize(("q", "alpha"), [(0.5, 0.05), (0.2, 0.01), (0.8, 0.3)])
@pytest.mark.parametrize("is_tied", [False, True])
def test_the_objective_is_scikit_learns(rng, rows, columns, q, alpha, is_tied):
    x = designs.markers(rng, rows, columns) * rng.lognormal(0, 2, columns) + 100
    y = x.x0 / x.x0.std() + rng.normal(size=rows)
    if is_tied:
        x, y = 1.0 * (x > 100), y.round()
    weights = rng.integers(1, 4, rows)
    deviations = np.sqrt(np.cov(x.T, aweights=weights, ddof=0).diagonal())
    theirs = QuantileRegressor(quantile=q, alpha=alpha).fit(x / deviations, y, weights)
    res = cqreg.crq("y ~ .", x.assign(y=y), weights=weights).fit_regularized(q, alpha)

    def objective(fit, slopes):
        return mean_pinball_loss(y, fit, sample_weight=weights, alpha=q) + alpha * abs(slopes).sum()

    least = objective(theirs.predict(x / deviations), theirs.coef_)
    assert objective(res.predict(), res.params[1:] * deviations) == pytest.approx(least, rel=1e-6)
    assert res.objective == pytest.approx(least, rel=1e-6)


def outcomes(rng, n=900):
    frame = designs.markers(rng, n, 60)
    latent = frame[list(TRUE)] @ pd.Series(TRUE) + rng.normal(size=n)
    frame = designs.censored(rng, frame, latent)
    entry = rng.normal(-3, 2, n)
    causes = frame.event * (1 + (rng.random(n) < 0.2))
    markers = frame.drop(columns=["y", "event"])
    return {
        "Surv(y, event)": frame,
        "Surv(y, event, type='left')": -frame.drop(columns="event").join(-1 * frame.event),
        "Surv(entry, y, event)": frame.assign(entry=entry)[entry < frame.y],
        "Surv(y, event, cause=1)": frame.assign(event=causes),
        "Surv(entry, y, event, cause=1)": frame.assign(event=causes, entry=entry)[entry < frame.y],
        "Censored(y, left=-1, right=2.5)": markers.assign(y=latent.clip(-1, 2.5)),
    }


@pytest.mark.parametrize("response", outcomes(np.random.default_rng(0), 10))
def test_every_outcome_finds_the_true_terms_and_is_the_ordinary_fit_at_zero(rng, response):
    model = cqreg.crq(f"{response} ~ .", outcomes(rng)[response])
    res = model.fit_regularized(0.45, adaptive=True)
    assert res.selected == list(TRUE)
    assert_allclose(res.params[list(TRUE)], list(TRUE.values()), atol=0.25)
    ordinary = res.refit(cov_type="none")
    assert_allclose(ordinary.model.fit_regularized(0.45, 0).params, ordinary.params)
    assert_allclose(ordinary.model.fit_regularized(0.45, 1e-6).params, ordinary.params, atol=0.05)
    assert set(TRUE) <= set(ordinary.model.fit_regularized(0.45, "cv").selected)


def test_more_columns_than_rows_are_for_the_lasso_alone(model):
    assert model.fit_regularized(adaptive=True).selected == list(TRUE)
    with pytest.raises(cqreg.DataError, match=r"Too few rows.*fit_regularized"):
        model.fit()


def test_units_change_nothing_but_the_coefficients_units(wide, model):
    moved = cqreg.crq(FORMULA, wide.assign(x0=1000 * wide.x0 + 1e5, y=wide.y / 1000))
    first, second = model.fit_regularized(), moved.fit_regularized()
    assert_allclose(first.predict(), 1000 * second.predict(), atol=1e-6)
    assert first.params["x0"] == pytest.approx(1e6 * second.params["x0"])


def test_kept_terms_and_curves_have_no_penalty(wide):
    data = wide.iloc[:, -30:].assign(y=wide.y + wide.x349**2)
    res = cqreg.crq(f"{FORMULA} + s(x349)", data).fit_regularized(alpha=10, keep="x348")
    assert res.selected == ["x348"] and "x349" not in " ".join(res.params.index)
    spline = "Surv(y, event) ~ x348 + cr(x349, df=4, constraints='center')"
    assert (res.predict() - cqreg.crq(spline, data).fit(cov_type="none").predict()).std() < 0.15
    # Its neighbour predicts the kept marker.
    assert res.refit(cov_type="none").model.formula == "Surv(y, event) ~ x347 + x348 + s(x349)"


def test_the_refit_takes_in_what_predicts_the_treatment(rng):
    res = cqreg.crq(FORMULA, designs.confounded(rng, 600, 100)).fit_regularized(keep="treat")
    refit = res.refit(n_boot=30)
    assert {"x5", "x15", "x25"} <= set(refit.params.index)
    assert not {"x5", "x15", "x25"} <= set(res.selected)
    summary = " ".join(str(refit.summary()).split())
    assert "ignore that selection" in summary and "double selection" in summary
    assert not hasattr(res, "bse") and "std err" not in str(res)


def test_the_refit_keeps_the_rows_and_a_whole_factor(lung):
    formula = "Surv(np.log(time), event) ~ C(ph.ecog.clip(upper=2)) + meal.cal"
    with pytest.warns(cqreg.DataWarning, match="depends on the reference"):
        res = cqreg.crq(formula, lung).fit_regularized(alpha=0.06)
    refit = res.refit(cov_type="none")
    assert (len(refit.params), refit.nobs) == (3, res.nobs)


def test_keep_takes_a_plain_name_beside_interactions(lung):
    formula = "Surv(time, event) ~ C(sex, Sum) * center(age)"
    res = cqreg.crq(formula, lung).fit_regularized(alpha=1e3, keep="sex")
    assert list(res.params.index[res.params != 0]) == ["Intercept", "C(sex, Sum)[S.female]"]


def test_folds_keep_clusters_together(rng):
    """With each row there five times, folds of single rows would reward interpolation."""
    data = designs.markers(rng, 50, 30).assign(y=rng.normal(size=50), id=np.arange(50))
    data = data.loc[data.index.repeat(5)].reset_index(drop=True)
    model = cqreg.crq("y ~ . - id", data.assign(y=data.y + rng.normal(0, 0.01, 250)))
    together = model.fit_regularized(alpha="cv", groups="id", n_jobs=2)
    assert together.alpha > 5 * model.fit_regularized(alpha="cv").alpha
    assert together.alpha == model.fit_regularized(alpha="cv", groups="id").alpha
    assert together.refit(n_boot=20).cov_type == "cluster"


def test_several_levels_save_load_and_plot(wide):
    data = wide.iloc[:, [0, 1, 10, 11, -2, -1]]
    res = cqreg.crq(FORMULA, data).fit_regularized([0.25, 0.5], "cv")
    assert_allclose(res.params[0.5], res.model.fit_regularized(0.5, "cv").params)
    for remove_data in (True, False):
        file = io.BytesIO()
        res.save(file, remove_data)
        again = cqreg.load(io.BytesIO(file.getvalue()))
        assert str(again) == str(res)
        assert_allclose(again.prediction_loss(data), res.prediction_loss())
    *_, paths, losses = again.plot()
    (line,) = (line for line in paths.lines if line.get_label() == " x0")
    drawn = dict(line.get_xydata())[res.alpha[0.5]]
    assert drawn == pytest.approx(res.params.loc["x0", 0.5] * data.x0.std(ddof=0))
    assert losses.get_ylabel() == "cross-validated loss"
    with pytest.raises(ValueError, match="no model to fit again"):
        again.refit()


def test_arrays_and_the_estimator_for_pipelines_agree(wide, model):
    x = wide.drop(columns=["y", "event"]).to_numpy()
    expected = model.fit_regularized(alpha=0.1)
    y = wide[["event", "y"]].to_records(index=False)
    estimator = CensoredQuantileRegressor(alpha=0.1).fit(x, y)
    assert_allclose([estimator.intercept_, *estimator.coef_], expected.params)
    assert estimator.score(x, y) > 0.2
    exog = np.column_stack([np.ones(len(x)), x])
    res = cqreg.CensoredQuantReg(wide.y, exog, wide.event).fit_regularized(alpha=0.1)
    assert_allclose(res.predict(exog), expected.predict())
    refits = (each.refit(cov_type="none") for each in (res, expected))
    assert_allclose(next(refits).predict(exog), next(refits).predict())


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"alpha": -1}, "from 0 up"),
        ({"alpha": "CV"}, "Did you mean 'cv'"),
        ({"keep": "x1000"}, "no term of the formula"),
        ({"keep": [f"x{at}" for at in range(250)]}, "251 columns without a penalty.*210 events"),
        ({"alpha": 0}, "Too few rows"),
        ({"adaptive": "yes"}, "True or False"),
    ],
)
def test_bad_keywords_name_their_fix(model, keywords, message):
    with pytest.raises(ValueError, match=message):
        model.fit_regularized(**keywords)


def test_a_level_past_follow_up_is_refused(kidney):
    model = cqreg.crq("Surv(time, death) ~ black_male + white_male", kidney)
    with pytest.raises(cqreg.NotIdentifiedError, match="Try a lower level"):
        model.fit_regularized(0.6)
    with pytest.warns(cqreg.IdentificationWarning, match="Level 0.6"):
        assert model.fit_regularized([0.1, 0.6]).params.isna().all().tolist() == [False, True]
