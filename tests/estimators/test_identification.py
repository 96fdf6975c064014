import designs
import numpy as np
import pytest
from oracles import km_quantile

import cqreg

METHODS = ["adapted", "ipcw", "stute", "el-ghouch", "wang-wang", "portnoy", "peng-huang"]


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


@pytest.mark.parametrize(
    "method", ["adapted", "el-ghouch", "wang-wang", "portnoy", "peng-huang", "ipcw"]
)
def test_an_arm_whose_median_is_never_reached_is_refused(rng, method):
    arm = np.arange(600) % 2
    data = designs.censor(rng.exponential(1 + 9 * arm), rng.uniform(0, 3, 600), arm=arm)
    with pytest.raises(cqreg.NotIdentifiedError) as caught:
        cqreg.crq("Surv(y, event) ~ arm", data).fit(0.5, method)
    assert 0.1 < caught.value.supported < 0.4


def test_a_level_without_events_is_named(lung):
    lung["group"] = np.where((lung.event == 0) & (lung.index < 60), "cured", "other")
    with pytest.raises(cqreg.NotIdentifiedError, match=r"group\[T.other\]"):
        cqreg.crq("Surv(time, event) ~ age + group", lung).fit()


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
