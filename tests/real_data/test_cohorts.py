"""Public cohorts, beside Kaplan-Meier by group and R's quantreg."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import km_quantile
from public_data import COHORTS
from r_fits import R_FITS, gaps_to_r

import cqreg


def model(name, terms=None):
    return cqreg.crq(COHORTS[name].formula(terms), COHORTS[name].data)


@pytest.mark.parametrize("q", [0.1, 0.05])
@pytest.mark.parametrize("keywords", [{}, {"censoring": "cox"}])
def test_men_die_sooner_in_nafld1(q, keywords):
    res = model("nafld1", "male").fit(q, n_boot=30, **keywords)
    sexes = COHORTS["nafld1"].data.groupby("male")
    expected = [km_quantile(rows.y, rows.event, q) for _, rows in sexes]
    assert_allclose(res.predict({"male": [0, 1]}), expected, atol=0.01 if keywords else 1e-12)
    assert res.conf_int().loc["male", 1] < 0


@pytest.mark.parametrize("q", [0.05, 0.1])
@pytest.mark.parametrize("censoring", ["cox", "km"])
def test_the_adapted_fit_of_nafld1_says_that_it_is_off(q, censoring):
    with pytest.warns(cqreg.CensoringWarning, match=r"rows with male = [01].*portnoy"):
        res = model("nafld1", "male").fit(q, "adapted", censoring=censoring, cov_type="none")
    assert res.calibration().pvalue.min() < 1e-3


def test_the_adapted_fit_keeps_its_released_numbers():
    """A promise, not a truth: these are the numbers of commit 327e5fc, and they are biased."""
    with pytest.warns(cqreg.CensoringWarning):
        res = model("nafld1", "male").fit([0.05, 0.1], "adapted", cov_type="none")
    assert_allclose(res.params.loc["male"], [-0.641, 0.249], atol=5e-4)


@pytest.mark.parametrize("method", ["portnoy", "augmented", "adapted", "peng-huang", "ipcw"])
def test_a_quartile_that_the_mgus_group_never_reaches_is_not_printed(method):
    with pytest.warns(cqreg.IdentificationWarning, match=r"mgus = 1 .*16 events.*0\.196"):
        res = model("flchain", "mgus").fit(0.25, method, n_boot=10)
    others = COHORTS["flchain"].data.query("mgus == 0")
    assert res.params["Intercept"] == pytest.approx(km_quantile(others.y, others.event, 0.25), 1e-3)
    assert res.tidy().set_index("term").loc["mgus"].iloc[1:].isna().all()


def test_grade_3_shortens_early_times_in_gbsg_as_in_r():
    in_r = pd.read_csv(R_FITS).set_index(["data", "level", "term"]).estimate
    res = model("gbsg").fit(0.1, cov_type="none")
    assert res.params["C(grade)[T.3]"] == pytest.approx(
        in_r["gbsg", 0.1, "C(grade)[T.3]"], abs=0.05
    )


def test_the_stage_effects_in_pbc_are_steady_with_wide_errors():
    with pytest.warns(cqreg.IdentificationWarning, match="past the end of follow-up"):
        res = model("pbc").fit([0.49, 0.5], n_boot=100)
    effects, errors = (table.filter(like="stage", axis=0) for table in (res.params, res.bse))
    assert (effects < 0).all(axis=None)
    assert (effects.diff(axis=1)[0.5].abs() < 0.2).all()
    assert (errors > effects.abs()).all(axis=None)
    assert "stage = 1 has 2" in " ".join(res.summary().notes)


def test_colon_reports_the_other_terms_and_names_the_reference():
    match = r"extent = 1 \(20 rows, 3 events.*choose another reference"
    with pytest.warns(cqreg.IdentificationWarning, match=match) as caught:
        res = model("colon").fit(0.25, n_boot=20)
    assert "extent = 2" not in str(caught[0].message)
    assert res.params.dropna().index.tolist() == [
        "rx[T.Lev+5FU]",
        "rx[T.Obs]",
        "sex",
        "age",
        "nodes",
    ]
    assert res.pvalues["nodes"] < 1e-3


@pytest.mark.filterwarnings("ignore::cqreg.IdentificationWarning")
@pytest.mark.parametrize("name", COHORTS)
def test_one_factor_or_none_gives_each_groups_kaplan_meier_quantile(name):
    cohort = COHORTS[name]
    data, levels = cohort.data.dropna(subset=cohort.factor), list(cohort.levels)
    for terms, groups in (("1", 0 * data.y), (f"C({cohort.factor})", data[cohort.factor])):
        res = cqreg.crq(cohort.formula(terms), data).fit(levels, cov_type="none")
        for _, rows in data.groupby(groups):
            expected = [km_quantile(rows.y, rows.event, q) for q in levels]
            assert_allclose(res.predict(rows[:1], rearrange=False), [expected], rtol=1e-12)


def test_the_default_agrees_with_r_on_the_panel():
    gaps = gaps_to_r()
    assert gaps.data.nunique() >= 15
    assert (gaps.fine.dropna() < 0.5).mean() >= 0.95
    assert gaps.estimate.median() < 0.2
