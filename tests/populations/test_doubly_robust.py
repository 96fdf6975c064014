"""Doubly robust curves beside product-limit curves, weighted means, R, and a known truth."""

import pickle

import effect_designs as designs
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from effect_designs import DESIGNS, RIGHT, WRONG, YEARS, Design
from lifelines import KaplanMeierFitter, WeibullAFTFitter
from numpy.testing import assert_allclose
from public_data import read

import cqreg

ROBUST = {"method": "doubly-robust"}
TIMES = [100, 300, 500]


def fitted(design=DESIGNS["right-censored"], terms=RIGHT, n=1200, seed=1, **keywords):
    data = designs.sample(np.random.default_rng(seed), design, n)
    level = 0.7 if "left" in design.response else 0.2
    return cqreg.crq(f"{design.response} ~ therapy + {terms}", data).fit(level, **keywords)


@pytest.fixture(scope="module")
def res():
    return fitted(n_boot=100)


def test_one_factor_gives_kaplan_meier_with_greenwoods_errors(lung):
    robust = cqreg.crq("Surv(time, event) ~ sex", lung).fit().standardize("sex", **ROBUST)
    for sex, rows in lung.groupby("sex"):
        curve = KaplanMeierFitter().fit(rows.time, rows.event)
        table = curve.event_table
        sums = (table.observed / table.at_risk / (table.at_risk - table.observed)).cumsum()
        found = robust.survival(TIMES).loc[sex]
        assert_allclose(found.estimate, curve.predict(TIMES), atol=1e-6)
        assert_allclose(found.se, curve.predict(TIMES) * np.sqrt(sums.asof(TIMES)), rtol=0.2)


def test_without_censoring_it_is_the_augmented_weighted_mean():
    data = designs.sample(np.random.default_rng(0), Design(), 200)
    res = cqreg.crq(f"latent ~ therapy + {WRONG}", data).fit(cov_type="none")
    treated = data.therapy == 1
    weights = treated / smf.logit(f"therapy ~ {RIGHT}", data).fit(disp=0).predict()
    time = data.latent.sort_values().iloc[80]
    beyond = res.survival(data.assign(therapy=1), time).iloc[:, 0]
    by_hand = beyond.mean() + np.average((data.latent > time) - beyond, weights=weights)
    found = res.standardize("therapy", propensity=RIGHT, **ROBUST).survival(time).estimate
    # Making the curve monotone moves it a little.
    assert found.loc[1].item() == pytest.approx(by_hand, abs=0.004)


@pytest.mark.parametrize("name", [name for name in DESIGNS if name != "poor overlap"])
def test_it_mends_a_wrong_formula(name):
    design = DESIGNS[name]
    res = fitted(design, WRONG, 6000, cov_type="none")
    robust = res.standardize("therapy", propensity=RIGHT, among=design.among, **ROBUST)
    truth = [designs.incidence(design, therapy) for therapy in (0, 1)]
    # The formula alone misses their difference by 0.04 to 0.07.
    assert_allclose(robust.incidence(YEARS).estimate, truth, atol=0.025)


def test_nwtco_agrees_with_risk_regression_in_r():
    formula = "Surv(np.log(edrel), rel) ~ C(histol) + C(stage) + age + C(study)"
    res = cqreg.crq(formula, read("survival/nwtco")).fit(0.05)
    found = res.standardize("histol", **ROBUST).survival(1826)
    assert_allclose(found.estimate, [0.889, 0.616], atol=0.003)
    assert_allclose(found.se, [0.0053, 0.022], rtol=0.15)


def test_three_arms_with_clusters_and_a_lifelines_model():
    data = read("survival/colon").query("etype == 2").assign(site=lambda rows: rows.id % 40)
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}, "n_boot": 30}
    res = cqreg.crq("Surv(np.log(time), status) ~ rx + age + node4", data).fit(0.25, **clustered)
    robust = res.standardize("rx", censoring=WeibullAFTFitter(), **ROBUST).survival(1000)
    # The trial was randomised, so adjustment changes little.
    plain = [KaplanMeierFitter().fit(g.time, g.status).predict(1000) for _, g in data.groupby("rx")]
    assert_allclose(robust.estimate, plain, atol=0.02)
    assert robust.se.between(0.015, 0.04).all()


def test_balance_has_the_means_by_hand(res):
    data = res.model._frame
    chances = smf.logit(f"therapy ~ {RIGHT}", data).fit(disp=0).predict()
    weights = data.therapy / chances
    table = res.standardize("therapy", **ROBUST).balance()
    by_group = data.groupby("therapy").burden
    gap = by_group.mean().diff().iloc[1] / np.sqrt(by_group.var(ddof=0).mean())
    assert table.before.loc["burden", "std. difference"] == pytest.approx(gap)
    after = table.after["therapy = 1"]
    assert after["burden"] == pytest.approx(np.average(data.burden, weights=weights))
    assert after["effective rows"] == pytest.approx(weights.sum() ** 2 / (weights**2).sum())


def test_the_figure_of_balance_has_a_mark_for_each_covariate(res):
    left, right = res.standardize("therapy", **ROBUST).plot_balance()
    assert [label.get_text() for label in left.get_yticklabels()] == ["decade", "burden"]
    assert right.get_xlabel() == "propensity of therapy = 1"


def test_subgroups_add_up_to_everyone_and_have_a_test_of_their_own(res):
    is_old = (res.model._frame.decade > 0).rename("old")
    apart = res.standardize("therapy", by=is_old, **ROBUST)
    shares = is_old.value_counts(normalize=True)
    mixed = apart.survival(YEARS).estimate.unstack(0) @ shares
    assert_allclose(mixed, res.standardize("therapy", **ROBUST).survival(YEARS).estimate, atol=0.01)
    test = apart.test(10)
    assert test.pvalue < 0.05 < test.interaction.pvalue
    assert apart.balance().index.names[0] == "old"


def test_the_test_finds_curves_that_cross(rng):
    arm = np.arange(1000) % 2
    data = {"y": rng.normal(0, 1 + arm), "arm": arm, "other": rng.permutation(arm)}
    res = cqreg.crq("y ~ arm + other", data).fit(n_boot=100)
    assert res.pvalues["arm"] > 0.05
    assert res.standardize("arm").test().pvalue < 1e-4
    assert res.standardize("other").test().pvalue > 0.05


def test_pooling_equal_imputations_changes_nothing(res):
    alone = res.standardize("therapy", **ROBUST)
    pooled = cqreg.pool([res, res]).standardize("therapy", **ROBUST)
    columns = ["estimate", "se"]
    assert_allclose(pooled.survival(YEARS)[columns], alone.survival(YEARS)[columns])
    assert_allclose(pooled.balance(), alone.balance())
    assert pooled.test().pvalue < 0.05


def test_a_saved_fit_gives_the_same_curves(res):
    again = pickle.loads(pickle.dumps(res))
    keywords = {"propensity": "burden", **ROBUST}
    first, second = (each.standardize("therapy", **keywords).quantile(0.3) for each in (res, again))
    pd.testing.assert_frame_equal(first, second)


@pytest.mark.parametrize("style", ["errors", "intervals", "ratios"])
def test_a_table_holds_the_effects(res, style):
    adjusted = {"plain": res.standardize("therapy"), "robust": res.standardize("therapy", **ROBUST)}
    table = cqreg.table(adjusted, times=YEARS, style=style, decimals=3)
    contrast = "ratio" if style == "ratios" else "difference"
    effect = adjusted["robust"].survival(YEARS, contrast).estimate.item()
    assert table.frame.robust.loc[f"  {contrast}"].iloc[0].startswith(f"{effect:.3f}")
    assert "Quantile" not in str(table)
    assert r"\quad therapy = 1" in table.as_latex()


def test_tables_state_clusters_and_competing_events():
    design = Design(DESIGNS["competing risks"].response, sites=30)
    res = fitted(design, cov_type="cluster", cov_kwds={"groups": "site"}, n_boot=20)
    competing = str((res.model._frame.status == 2).sum())
    for table in (cqreg.table(res), cqreg.table(res.standardize("therapy"))):
        assert table.frame.loc[["Clusters", "Competing events"]].iloc[:, 0].tolist() == [
            "30",
            competing,
        ]
    patient = {"therapy": 1, "decade": 0, "burden": 2}
    assert_allclose(
        res.get_incidence(patient, 2).estimate, 1 - res.get_survival(patient, 2).estimate
    )


def test_extreme_weights_are_named_and_widen_the_interval():
    """One woman with a creatinine of 10.8 gets nearly all the women's weight."""
    data = read("survival/flchain").query("futime > 0")
    res = cqreg.crq("Surv(np.log(futime), death) ~ age + sex + np.log(creatinine)", data).fit(0.03)
    with pytest.warns(
        cqreg.IdentificationWarning, match="rows with sex = F, mostly with high creat"
    ):
        robust = res.standardize("sex", **ROBUST)
    row = robust.survival(1826).loc["F"].iloc[0]
    assert row.lower < res.standardize("sex").survival(1826).estimate.iloc[0] < row.upper


def test_skewed_spending_gets_its_own_quantiles_and_a_logarithmic_axis():
    data = read("Ecdat/MedExp")
    res = cqreg.crq("Censored(med, left=0) ~ health + age", data).fit(n_boot=30)
    adjusted = res.standardize("health", **ROBUST)
    lines = str(adjusted).splitlines()
    assert max(map(len, lines)) < 100
    assert [line.split()[0] for line in lines if "excellent" in line][:4] == [
        "20",
        "50",
        "140",
        "500",
    ]
    assert adjusted.plot().get_xscale() == "symlog"


@pytest.mark.parametrize(
    ("variable", "keywords", "message"),
    [
        ("burden", ROBUST, "number with .* values. Cut it"),
        ("therapy", {"propensity": "burden"}, "propensity"),
        ("therapy", {"method": "robust"}, "doubly-robust"),
        ("therapy", {"propensity": "therapy + burden", **ROBUST}, "Leave therapy out"),
        ("therapy", {"propensity": "s(burden)", **ROBUST}, r"bs\("),
        ("therapy", {"data": {"decade": 0, "burden": 1}, **ROBUST}, "among= or by="),
        (None, ROBUST, "needs a variable"),
    ],
)
def test_bad_requests_name_their_fix(res, variable, keywords, message):
    with pytest.raises(ValueError, match=message):
        res.standardize(variable, **keywords)


def test_separation_and_missing_values_are_refused(lung):
    lung["old"] = 1 * (lung.age > 62)
    res = cqreg.crq("Surv(time, event) ~ old + sex", lung).fit(cov_type="none")
    with pytest.raises(cqreg.DataError, match=r"separates the groups.* with high age"):
        res.standardize("old", propensity="age", **ROBUST)
    with pytest.raises(cqreg.DataError, match=r"'wt\.loss', which is missing in 14"):
        res.standardize("old", propensity="wt.loss", **ROBUST)
    with pytest.raises(ValueError, match="weights no rows"):
        res.standardize("old").balance()
