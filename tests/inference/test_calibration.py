import copy

import designs
import lifelines
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cqreg

LOG_TIME = "Surv(np.log(time), event) ~ "
NONE = {"cov_type": "none"}


def test_a_share_is_lifelines_curve_of_the_residuals_with_greenwoods_error(lung):
    res = cqreg.crq(LOG_TIME + "ph.karno", lung).fit(0.4, **NONE)
    table = res.calibration("sex")
    assert table.columns.tolist() == ["nobs", "events", "share", "lower", "upper", "pvalue"]
    for sex, rows in lung.loc[res.resid.index].groupby("sex"):
        row, residual = table.loc[f"sex = {sex}"], res.resid[rows.index]
        curve = lifelines.KaplanMeierFitter().fit(residual + 10, rows.event)
        ends = 1 - curve.survival_function_at_times([10 - 1e-6, 10 + 1e-6])
        assert row.share == pytest.approx(np.clip(0.4, *ends))
        assert (row.nobs, row.events) == (len(rows), rows.event.sum())
        low, high = 1 - curve.confidence_interval_.loc[:10].iloc[-1].to_numpy()[::-1]
        assert_allclose([row.lower, row.upper], [low, high], atol=0.02)
    assert table.pvalue.max() < 0.1


def test_the_default_groups_are_levels_and_thirds(lung):
    table = cqreg.crq(LOG_TIME + "sex + bs(age, df=3)", lung).fit(**NONE).calibration()
    assert table.index[:6].tolist() == [
        *("all", "sex = female", "sex = male"),
        *("age <= 59", "59 < age <= 68", "age > 68"),
    ]
    assert table.filter(like="fit", axis=0).nobs.sum() == 228


def test_a_missing_curve_shows_and_the_right_formula_does_not(rng):
    data = designs.curved(rng, 2000)
    wrong, right = (cqreg.crq(f"Surv(y, event) ~ {t}", data).fit(**NONE) for t in ("1", "bs(x, 6)"))
    assert wrong.calibration("x").pvalue.min() < 1e-10
    assert right.calibration().pvalue.min() > 0.05


def test_groups_come_by_name_or_by_row_also_once_the_data_are_gone(lung):
    res = cqreg.crq(LOG_TIME + "sex + wt.loss", lung.set_axis(lung.index[::-1] * 2)).fit(**NONE)
    expected, column = res.calibration("ph.ecog"), lung["ph.ecog"]
    assert expected.index.tolist() == [f"ph.ecog = {level}" for level in range(4)]
    twin, shuffled = copy.deepcopy(res), column.set_axis(lung.index[::-1] * 2).sample(frac=1)
    for by in (column.to_numpy(), shuffled, column[lung["wt.loss"].notna()].to_numpy()):
        assert_allclose(res.calibration(by), expected)
        assert_allclose(twin.calibration(by), expected)
    assert twin.calibration(["sex", "wt.loss"]).equals(res.calibration(["sex", "wt.loss"]))
    with pytest.raises(cqreg.DataError, match="one value per row"):
        twin.calibration("ph.ecog")
    twin.remove_data()
    with pytest.raises(cqreg.DataError, match="remove_data"):
        twin.calibration()


def test_left_censoring_mirrors_the_shares(lung):
    right = cqreg.crq("Surv(time, event) ~ age", lung).fit(0.3, **NONE).calibration("sex")
    left = cqreg.crq("Surv(-time, event, type='left') ~ age", lung).fit(0.7, **NONE)
    assert_allclose(left.calibration("sex")[["share", "lower"]], 1 - right[["share", "upper"]])


def test_copies_of_a_row_in_its_cluster_add_no_precision(lung):
    copies = pd.concat([lung] * 4).reset_index(names="id")
    once = cqreg.crq(LOG_TIME + "age", lung).fit(**NONE).calibration("sex")
    res = cqreg.crq(LOG_TIME + "age", copies).fit(
        cov_type="cluster", cov_kwds={"groups": "id"}, n_boot=2
    )
    assert_allclose(res.calibration("sex").iloc[:, 2:5], once.iloc[:, 2:5], atol=0.005)


def test_under_known_limits_it_is_the_share_below_among_fits_inside(rng):
    data = designs.tobit(rng, 500).assign(z=rng.random(500) < 0.5)
    res = cqreg.FixedCensoredQuantReg.from_formula("Censored(y, left=0) ~ x1", data).fit(**NONE)
    inside = res.predict() > 0
    expected = (res.resid[inside] < 0).groupby(data.z).agg(["size", "mean"])
    assert_allclose(res.calibration("z")[["nobs", "share"]], expected, atol=0.012)


@pytest.mark.parametrize("terms", ["sex + age", "sex + s(age, bandwidth=20)"])
@pytest.mark.parametrize("kind", [cqreg.CensoredQuantReg, cqreg.CompositeQuantReg])
def test_several_levels_each_get_their_rows_and_panel(lung, kind, terms):
    res = kind.from_formula(LOG_TIME + terms, lung).fit([0.25, 0.5], **NONE)
    assert_allclose(res.calibration().xs("all", level="group").share, [0.25, 0.5], atol=0.03)
    assert [ax.get_title() for ax in res.plot_calibration()] == ["q = 0.25", "q = 0.5"]


def test_the_self_check_blames_the_censoring_model_and_not_the_formula(rng):
    crossing = cqreg.crq("Surv(y, event) ~ x + b", designs.cohort(rng, "crossing", 8000, bend=0))
    with pytest.warns(cqreg.CensoringWarning, match="biases this fit: in the rows with"):
        crossing.fit(0.5, "adapted", **NONE)
    straight = cqreg.crq("Surv(y, event) ~ x", designs.curved(rng, 8000)).fit(
        0.5, "adapted", **NONE
    )
    assert straight.calibration().pvalue.min() < 1e-4
    assert not straight.summary().notes


def test_the_cox_model_shows_lifelines_coefficients_and_curves(rng):
    data = designs.cohort(rng, "shifted")
    res = cqreg.crq("Surv(y, event) ~ x + b + s(age)", data).fit(censoring="cox", **NONE)
    cox = lifelines.CoxPHFitter().fit(data.assign(event=~data.event), "y", "event")
    for found in (res.censoring_model, copy.deepcopy(res).censoring_model):
        pd.testing.assert_series_equal(found.params, cox.params_, check_names=False, atol=1e-4)
        assert_allclose(found.bse, cox.standard_errors_, rtol=1e-3)
        assert_allclose(
            found.survival([5, 6]), cox.predict_survival_function(data, [5, 6]).T, atol=0.01
        )
    assert len(res.censoring_model.plot().lines) == 5
    assert cqreg.crq("Surv(y, event) ~ x", data).fit(**NONE).censoring_model is None


def test_a_parametric_model_shows_lifelines_coefficients(lung):
    weibull = cqreg.censoring.Parametric(lifelines.WeibullAFTFitter())
    res = cqreg.crq(LOG_TIME + "age", lung).fit(censoring=weibull, **NONE)
    theirs = lifelines.WeibullAFTFitter().fit(
        lung[["time", "age"]].assign(cut=1 - lung.event), "time", "cut"
    )
    expected = [*theirs.params_["lambda_"][["Intercept", "age"]], -theirs.params_["rho_"].iloc[0]]
    assert_allclose(res.censoring_model.params, expected, atol=1e-3)
