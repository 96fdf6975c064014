"""The default curve on skewed, heaped and thin covariates, beside Kaplan-Meier and Cox fits."""

import lifelines
import numpy as np
import pandas as pd
import pytest
from oracles import km_quantile
from public_data import COHORTS, CURVES, read
from stability import bandwidth_changes

import cqreg

pytestmark = pytest.mark.filterwarnings("ignore::cqreg.IdentificationWarning")


def fit(name, level=None, n_boot=100):
    curve = CURVES[name]
    return cqreg.crq(curve.formula, curve.cohort.data).fit(level or curve.level, n_boot=n_boot)


def km_interval(rows, level):
    """The 99% interval of a Kaplan-Meier quantile. An end that is never reached is infinite."""
    band = lifelines.KaplanMeierFitter(alpha=0.01).fit(rows.y, rows.event).confidence_interval_
    return [min(band.index[band[end] <= 1 - level], default=np.inf) for end in band]


@pytest.mark.parametrize(
    ("name", "covariate", "level", "slices"),
    [
        ("pbc, bilirubin", "bili", 0.25, 4),
        ("pbc, bilirubin", "bili", 0.5, 4),
        ("gbsg, progesterone", "pgr", 0.25, 4),
        ("ACTG175, CD4", "cd40", 0.2, 5),
        ("stanford2, age", "age", 0.25, 3),
        ("kidney transplant, age", "age", 0.05, 3),
        ("mgus2, haemoglobin", "hgb", 0.5, 4),
    ],
)
def test_a_curve_follows_kaplan_meier_by_slices_of_its_covariate(name, covariate, level, slices):
    data = CURVES[name].cohort.data.dropna(subset=covariate)
    res = cqreg.crq(f"Surv(y, event) ~ s({covariate})", data).fit(level, cov_type="none")
    for _, rows in data.groupby(pd.qcut(data[covariate], slices), observed=True):
        fitted = res.predict({covariate: [rows[covariate].median()]}).iloc[0]
        lower, upper = km_interval(rows, level)
        if np.isnan(fitted):
            # Only a quantile that the slice's own data leave unbounded may be missing.
            assert np.isinf(upper)
        else:
            assert lower <= fitted <= upper


@pytest.mark.parametrize(
    ("name", "covariate", "others", "level"),
    [
        ("pbc, bilirubin", "bili", ["age", "edema", "albumin"], 0.25),
        ("pbc, bilirubin", "bili", ["age", "edema", "albumin"], 0.5),
        ("gbsg, progesterone", "pgr", ["hormon", "nodes"], 0.25),
        ("ACTG175, CD4", "cd40", ["arms", "symptom"], 0.2),
    ],
)
def test_an_adjusted_curve_runs_against_a_cox_models_hazard(name, covariate, others, level):
    data = CURVES[name].cohort.data[["y", "event", covariate, *others]].dropna()
    ranked = data.assign(y=np.exp(data.y), **{covariate: data[covariate].rank(pct=True)})
    hazard = lifelines.CoxPHFitter().fit(ranked, "y", "event").summary.loc[covariate]
    assert hazard.p < 1e-6

    res = fit(name, level)
    curve = res.smooth().estimate.dropna()
    assert res.test_smooth().pvalue < 0.05
    assert np.sign(curve.iloc[-1] - curve.iloc[0]) == -np.sign(hazard.coef)


def test_a_skewed_covariates_curve_is_that_of_its_logarithm():
    curve = CURVES["pbc, bilirubin"]
    data = curve.cohort.data
    res = cqreg.crq(curve.formula, data).fit(0.25, n_boot=50)
    logged = cqreg.crq(curve.formula.replace("s(bili)", "s(np.log(bili))"), data)
    gaps = (res.fittedvalues - logged.fit(0.25, cov_type="none").fittedvalues).abs()
    assert " log " in res.summary().tables[2].as_text()
    assert (gaps / res.get_prediction().se_mean).max() < 1


def test_the_treated_curve_starts_with_the_youngest_treated_woman():
    data = COHORTS["gbsg"].data.assign(h=lambda d: d.hormon.map({0: "no", 1: "yes"}))
    ages = data.age[data.h == "yes"]
    res = cqreg.crq("Surv(y, event) ~ h + np.log(nodes) + s(age, by=h)", data).fit(0.25, n_boot=100)
    treated = res.smooth("s(age, by=h)[yes]").dropna()
    assert treated.index[0] == pytest.approx(ages.min())
    assert np.isfinite(treated[["band_lower", "band_upper"]]).all(axis=None)
    with pytest.warns(cqreg.IdentificationWarning, match=rf"\({ages.min()} to {ages.max()}\)"):
        fitted = res.predict({"h": ["no", "yes"], "nodes": 3, "age": 25})
    assert fitted.isna().tolist() == [False, True]


def test_the_cd4_curve_is_missing_where_kaplan_meier_never_reaches_the_level():
    curve = CURVES["ACTG175, CD4"]
    data = curve.cohort.data
    estimate = fit("ACTG175, CD4", n_boot=2).smooth(at=[250, 750]).estimate
    for count in (250, 750):
        near = data[(data.cd40 - count).abs() < 150]
        assert np.isnan(estimate[count]) == np.isnan(km_quantile(near.y, near.event, curve.level))
    assert estimate.isna().any()


def test_the_stanford_curve_is_the_same_at_neighbouring_levels():
    ages = [25, 45, 58]
    middle = fit("stanford2, age", 0.25).smooth(at=ages)
    for level in (0.24, 0.26):
        estimate = fit("stanford2, age", level, 2).smooth(at=ages).estimate
        assert estimate.between(middle.lower, middle.upper).all()


def test_the_kidney_interval_lies_around_its_estimate_and_holds_kaplan_meiers():
    curve = CURVES["kidney transplant, age"]
    near = curve.cohort.data.query("20 <= age <= 40")
    row = fit("kidney transplant, age").smooth(at=30, centred=False).iloc[0]
    assert row.estimate - row.lower == pytest.approx(row.upper - row.estimate)
    assert row.lower < km_quantile(near.y, near.event, curve.level) < row.upper
    assert row.upper - row.lower < 2 * np.ptp(km_interval(near, curve.level))


@pytest.mark.parametrize("name", [name for name in CURVES if name[:5] not in ("nafld", "flcha")])
def test_the_bandwidth_is_steady(name):
    assert max(bandwidth_changes(name, 2)) < 1.5


def test_the_latest_years_of_entry_get_no_median_past_their_follow_up():
    data = read("survival/myeloma").query("entry == 0 and futime > 0")
    with pytest.warns(cqreg.IdentificationWarning, match="not identified for year"):
        res = cqreg.crq("Surv(np.log(futime), death) ~ s(year)", data).fit(cov_type="none")
    for year in (70, 90, 95, 96):
        rows = data[data.year == year]
        median = km_quantile(rows.futime, rows.death, 0.5)
        assert np.isnan(res.predict({"year": [year]}).iloc[0]) == np.isnan(median)


def test_the_edge_of_a_band_does_not_scallop():
    table = fit("rotterdam, age", n_boot=500).smooth()
    widens = np.diff(table.band_upper - table.band_lower) > 0
    # A spline's own variance would turn twice at each of its knots.
    assert np.count_nonzero(np.diff(widens)) <= 5
