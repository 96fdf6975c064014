import copy
import warnings

import designs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import km_quantile

import cqreg

METHODS = [
    "augmented",
    "adapted",
    "ipcw",
    "stute",
    "el-ghouch",
    "wang-wang",
    "portnoy",
    "peng-huang",
]


@pytest.mark.parametrize("method", METHODS)
def test_the_error_names_the_largest_level_that_kaplan_meier_reaches(kidney, method):
    model = cqreg.crq("Surv(time, death) ~ 1", kidney)
    with pytest.raises(cqreg.NotIdentifiedError, match=r"largest level .* 0\.2[67]") as caught:
        model.fit(0.5, method)
    assert km_quantile(kidney.time, kidney.death, caught.value.supported) > 0
    # Peng and Huang invert Nelson-Aalen, which stops a little earlier.
    step = 0.02 if method == "peng-huang" else 0.01
    assert np.isnan(km_quantile(kidney.time, kidney.death, caught.value.supported + step))


def test_left_censoring_names_the_smallest_level(kidney):
    with pytest.raises(cqreg.NotIdentifiedError, match=r"smallest level .* 0\.73"):
        cqreg.crq("Surv(-time, death, type='left') ~ 1", kidney).fit(0.5)


@pytest.mark.filterwarnings("ignore::cqreg.CensoringWarning")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("terms", ["arm", "arm + x", "arm * x", "arm + s(x)", "arm + s(x, by=arm)"])
def test_an_arm_whose_median_is_never_reached_is_set_aside(rng, method, terms):
    arm = np.arange(600) % 2
    latent = np.log(rng.exponential(0.5 + 20 * arm))
    data = designs.censor(latent, np.log(rng.uniform(0, 3, 600)), x=rng.random(600))
    data["arm"], events = np.where(arm, "new", "control"), data.event[arm == 1].sum()
    settings = {"bandwidth": 0.5} if "s(" in terms else {}
    with pytest.warns(cqreg.IdentificationWarning, match=rf"arm = new \(300 rows, {events} events"):
        res = cqreg.crq(f"Surv(y, event) ~ {terms}", data).fit(0.5, method, n_boot=9, **settings)
    assert res.params.isna().tolist() == ["new" in name for name in res.params.index]
    assert res.bse.isna().equals(res.params.isna())
    assert res.predict().isna().equals(data.arm == "new")
    alone = terms.replace("arm + ", "").replace("arm * ", "").replace(", by=arm", "")
    rest = cqreg.crq(f"Surv(y, event) ~ {alone.replace('arm', '1')}", data[arm == 0])
    expected = rest.fit(0.5, method, cov_type="none", **settings).predict()
    assert_allclose(res.predict()[arm == 0], expected, atol=0.05 if settings else 1e-7)


def test_a_reference_level_without_events_leaves_the_other_comparisons(lung):
    cured = (lung.event == 0) & (lung.index < 60)
    lung["group"] = np.where(cured, "cured", lung.sex)
    advice = r"group = cured \(\d+ rows, 0 events\).*C\(group, Treatment\('male'\)\)"
    with pytest.warns(cqreg.IdentificationWarning, match=advice):
        res = cqreg.crq("Surv(time, event) ~ age + group", lung).fit(n_boot=30)
    with pytest.warns(cqreg.IdentificationWarning, match="cured"):
        moved = cqreg.crq("Surv(time, event) ~ age + C(group, Treatment('male'))", lung).fit(
            n_boot=30
        )
    assert res.params.dropna().index.tolist() == ["age"]
    assert moved.params.isna().sum() == 1
    test = res.t_test("group[T.female] - group[T.male]")
    assert_allclose([test.effect[0], test.sd[0]], [moved.params.iloc[2], moved.bse.iloc[2]])
    assert np.isnan(res.t_test("group[T.male]").pvalue)
    assert res.wald_test_terms().table.pvalue.isna().tolist() == [True, True, False]
    pd.testing.assert_frame_equal(
        res.get_prediction().summary_frame(), moved.get_prediction().summary_frame()
    )
    assert copy.deepcopy(res).predict().isna().equals(cured)


def test_an_array_model_sets_aside_the_rows_without_a_dummy(rng):
    group = np.arange(300) % 3
    data = designs.censor(rng.normal(size=300) + 9 * (group == 0), rng.uniform(0, 3, 300))
    exog = np.column_stack([np.ones(300), group == 1, group == 2, rng.random(300)])
    with pytest.warns(cqreg.IdentificationWarning, match=r"100 rows, 0 events"):
        res = cqreg.CensoredQuantReg(data.y, exog, data.event).fit(cov_type="none")
    assert_array_equal(res.predict().isna(), group == 0)


def test_each_level_of_a_list_sets_aside_its_own_groups(rng):
    arm = np.arange(900) % 3
    data = designs.censor(
        rng.exponential(np.array([1, 2, 12])[arm]), rng.uniform(2, 4, 900), arm=arm
    )
    with pytest.warns(cqreg.IdentificationWarning, match=r"At 0.6: .* arm = 2"):
        res = cqreg.crq("Surv(y, event) ~ C(arm)", data).fit([0.05, 0.1, 0.6], n_boot=50)
    assert res.params.isna().sum().tolist() == [0, 0, 1]
    assert res.test_equal().df == 3
    assert res.path.iloc[-1].isna().tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("method", "terms"),
    [
        *((m, "1") for m in ("portnoy", "peng-huang", "augmented", "el-ghouch", "adapted")),
        ("portnoy", "x"),
        ("adapted", "x"),
    ],
)
def test_replicates_past_follow_up_are_counted_and_keep_the_error_honest(method, terms):
    rng, n = np.random.default_rng(3), 2000
    latent = rng.normal(size=n)
    data = designs.censor(latent, np.quantile(latent, 0.508), x=rng.normal(size=n))
    with warnings.catch_warnings(action="ignore", category=cqreg.IdentificationWarning):
        res = cqreg.crq(f"Surv(y, event) ~ {terms}", data).fit(0.5, method, n_boot=300)
    assert res.draws.notna().all(axis=None)
    # A quarter of the replicates run past. The error of a normal median is known.
    assert res.bse["Intercept"] == pytest.approx(np.sqrt(np.pi / 2 / n), rel=0.3)
    assert terms == "x" or "ran past follow-up" in " ".join(res.summary().notes)


def test_in_a_list_a_level_is_nan_with_one_warning(kidney):
    with pytest.warns(cqreg.IdentificationWarning, match=r"(?s)0\.5 is not.*0\.6 is not") as caught:
        res = cqreg.crq("Surv(time, death) ~ 1", kidney).fit([0.1, 0.5, 0.6], n_boot=20)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert res.params.isna().to_numpy().tolist() == [[False, True, True]]
    assert res.predict(kidney[:1]).isna().to_numpy().tolist() == [[False, True, True]]
    assert res[0.5].bse.isna().all()


def test_extrapolated_rows_are_counted_and_warned_about(rng):
    x = rng.uniform(0, 4, 1000)
    data = designs.censor(x + 0.3 * rng.normal(size=1000), 3.0, x=x)
    with pytest.warns(cqreg.IdentificationWarning, match=r"2\d% of the rows lies past the end"):
        res = cqreg.crq("Surv(y, event) ~ x", data).fit(cov_type="none")
    assert res.params["x"] == pytest.approx(1, abs=0.05)
    assert "past the end of follow-up" in " ".join(res.summary().notes)


@pytest.mark.filterwarnings("ignore::cqreg.IdentificationWarning", "ignore::cqreg.CensoringWarning")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(5))
def test_useless_covariates_do_not_bring_a_level_within_reach(method, seed):
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(0, 2, 300), rng.normal(size=300)
    data = designs.censor(rng.normal(size=300), rng.uniform(-2, -0.3, 300), x=x, z=z)
    with pytest.raises(cqreg.NotIdentifiedError) as caught:
        cqreg.crq("Surv(y, event) ~ x + z", data).fit(0.9, method, cov_type="none")
    assert caught.value.supported < 0.65  # follow-up ends at the level 0.38


def test_tests_of_an_unidentified_level_say_so(kidney):
    with pytest.warns(cqreg.IdentificationWarning):
        res = cqreg.crq("Surv(time, death) ~ s(age)", kidney).fit(
            [0.1, 0.99], bandwidth=15, n_boot=5
        )
    with pytest.raises(cqreg.NotIdentifiedError, match=r"0\.99"):
        res[0.99].test_smooth()
