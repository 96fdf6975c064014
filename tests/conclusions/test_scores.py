"""The prediction loss, and the estimator for scikit-learn."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import cqreg
from cqreg.sklearn import CensoredQuantileRegressor

QUICK = {"cov_type": "none"}


@pytest.mark.parametrize("q", [0.25, 0.5, 0.75])
def test_without_censoring_prsquared_is_statsmodels(lung, q):
    expected = smf.quantreg("time ~ age + sex", lung).fit(q).prsquared
    found = cqreg.crq("time ~ age + sex", lung).fit(q, **QUICK).prsquared
    assert found == pytest.approx(expected, abs=1e-6)


def test_a_loss_worked_by_hand():
    res = cqreg.crq("Surv(t, e) ~ 1", {"t": [1, 3, 5, 9], "e": [1, 1, 1, 0]}).fit(0.5, **QUICK)
    # The fit is 3. The censoring curve is 3/4 after time 2 and 0 at time 8, where times are cut.
    held_out = {"t": [1, 2, 4, 6, 8], "e": [1, 0, 1, 1, 0]}
    assert res.prediction_loss(held_out) == pytest.approx(0.5 * (2 + (1 + 3 + 5) * 4 / 3) / 5)
    assert res.prsquared == pytest.approx(0)


def test_a_named_censoring_model_recovers_the_loss_of_the_complete_times(rng):
    x = rng.integers(2, size=40_000)
    latent, stop = x + rng.random(40_000), rng.exponential(np.where(x, 1.5, 20))
    data = pd.DataFrame({"x": x, "t": np.minimum(latent, stop), "e": latent <= stop})
    res = cqreg.crq("Surv(t, e) ~ 1", data).fit(0.25, **QUICK)
    error = latent - res.params.iloc[0]
    truth = np.mean(error * (0.25 - (error < 0)))
    for model in (cqreg.censoring.KaplanMeier(strata="x"), cqreg.censoring.Cox("x")):
        assert res.prediction_loss(data, censoring=model) == pytest.approx(truth, rel=0.02)
    with pytest.warns(cqreg.CensoringWarning, match=r'wrong model.*Cox\("x"\)'):
        cqreg.crq("Surv(t, e) ~ x", data).fit(0.25, **QUICK).prediction_loss(data)
    with pytest.raises(ValueError, match="name its own covariates"):
        res.prediction_loss(data, censoring=cqreg.censoring.Cox())


@pytest.mark.filterwarnings("ignore::cqreg.CensoringWarning")
def test_held_out_rows_levels_and_weights(lung):
    res = cqreg.crq("Surv(time, event) ~ sex + wt.loss", lung).fit([0.25, 0.5], **QUICK)
    complete = lung.dropna(subset="wt.loss")
    assert_allclose(res.prediction_loss(complete), res.prediction_loss())
    assert res.prsquared[0.5] == res[0.5].prsquared
    w = 1 + np.arange(214) % 3
    repeated = complete.loc[complete.index.repeat(w)]
    assert_allclose(res.prediction_loss(complete, weights=w), res.prediction_loss(repeated))
    with pytest.warns(cqreg.IdentificationWarning, match="14 of 228 rows have no prediction"):
        res.prediction_loss(lung)


@pytest.mark.filterwarnings("ignore::cqreg.CensoringWarning")
def test_other_outcomes(lung):
    capped = lung.assign(y=np.minimum(lung.time, 500))
    res = cqreg.crq("Censored(y, right=500) ~ sex + age", capped).fit(**QUICK)
    assert res.prediction_loss() == pytest.approx(res.objective / 228)
    left = cqreg.crq("Surv(-time, event, 'left') ~ sex", lung).fit(0.7, **QUICK)
    right = cqreg.crq("Surv(time, event) ~ sex", lung).fit(0.3, **QUICK)
    assert left.prediction_loss(lung) == pytest.approx(right.prediction_loss())
    late = cqreg.crq("Surv(time * (age > 70) / 9, time, event) ~ sex", lung).fit(**QUICK)
    assert np.isnan(late.prsquared)
    with pytest.raises(ValueError, match="calibration"):
        late.prediction_loss()


@pytest.fixture
def outcome(lung):
    return np.array(list(zip(lung.event, lung.time, strict=True)), [("dead", "?"), ("days", "f8")])


def test_a_pipeline_gives_the_formulas_fit(lung, outcome):
    columns = make_column_transformer((OneHotEncoder(), ["sex"]), (StandardScaler(), ["age"]))
    pipeline = make_pipeline(columns, CensoredQuantileRegressor(0.4, log_time=True))
    res = cqreg.crq("Surv(np.log(time), event) ~ sex + age", lung).fit(0.4, **QUICK)
    assert_allclose(pipeline.fit(lung, outcome).predict(lung), res.predict(which="time"))
    assert pipeline[-1].coef_[1] == 0
    assert np.isfinite(cross_val_score(pipeline, lung, outcome, cv=3, error_score="raise")).all()


def test_the_score_is_prsquared_and_the_estimator_clones(lung, outcome):
    model = clone(CensoredQuantileRegressor(0.3, formula="sex + s(age)")).fit(lung, outcome)
    assert model.score(lung, outcome) == pytest.approx(model.results_.prsquared)
    with pytest.raises(cqreg.DataError, match="structured array"):
        model.fit(lung, lung[["event", "time"]].to_numpy())


def test_a_grid_search_finds_the_curve(rng):
    x = rng.random((400, 1))
    latent, stop = np.sin(6 * x[:, 0]) + 0.5 * rng.normal(size=400), rng.normal(2, 1, 400)
    y = np.rec.fromarrays([latent <= stop, np.minimum(latent, stop)])
    grid = {"formula": ["1", None, "s(x0)"]}
    search = GridSearchCV(CensoredQuantileRegressor(), grid, cv=3, error_score="raise").fit(x, y)
    assert search.cv_results_["rank_test_score"].tolist() == [3, 2, 1]
