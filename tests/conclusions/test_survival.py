"""Survival curves from the path, and percentile intervals."""

import copy

import lifelines
import numpy as np
import outcome_designs
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import gamma, norm

import cqreg

QUICK = {"cov_type": "none"}
pytestmark = pytest.mark.filterwarnings("ignore::cqreg.IdentificationWarning")


def kaplan_meier(time, event, times):
    return lifelines.KaplanMeierFitter().fit(time, event).survival_function_at_times(times)


@pytest.mark.parametrize("time", ["time", "np.log(time)", "np.log(time + 9)"])
def test_one_factor_gives_kaplan_meier_by_group(lung, time):
    res = copy.deepcopy(cqreg.crq(f"Surv({time}, event) ~ sex", lung).fit(**QUICK))
    times, which = [0, 30, 180, 310, 365, 600], None if time == "time" else "time"
    for sex, rows in lung.groupby("sex"):
        found = res.survival({"sex": sex}, times, which=which).iloc[0]
        assert_allclose(found, kaplan_meier(rows.time, rows.event, times), atol=0.006)


def test_each_groups_curve_ends_with_its_own_path(lung):
    # The reference group is followed for 200 days only, so its median is not identified.
    cut = (lung.sex == "female") & (lung.time > 200)
    lung = lung.assign(time=lung.time.mask(cut, 200), event=lung.event.mask(cut, 0))
    res = cqreg.crq("Surv(time, event) ~ sex", lung).fit(**QUICK)
    found = res.survival({"sex": ["female", "male", None]}, [150, 500, 2000])
    assert found.isna().to_numpy().tolist() == [[0, 1, 1], [0, 0, 1], [1, 1, 1]]
    women = lung[lung.sex == "female"]
    assert_allclose(found.iloc[0, 0], kaplan_meier(women.time, women.event, 150), atol=0.006)


def test_left_censoring_is_mirrored(lung):
    left = cqreg.crq("Surv(-time, event, type='left') ~ sex", lung).fit(**QUICK)
    right = cqreg.crq("Surv(time, event) ~ sex", lung).fit(**QUICK)
    found = left.survival(lung[:9], [-400.5, -100.5])
    assert_allclose(found, 1 - right.survival(lung[:9], [400.5, 100.5]), atol=1e-6)


def test_a_curve_gives_the_true_law_and_passes_through_the_fit(rng):
    x, b = rng.random(6000), rng.integers(2, size=6000)
    latent, stop = b + np.sin(6 * x) + rng.normal(size=6000), rng.normal(3, 2, 6000)
    data = {"x": x, "b": b, "y": np.minimum(latent, stop), "event": latent <= stop}
    res = cqreg.crq("Surv(y, event) ~ b + s(x)", data).fit(**QUICK)
    new, times = pd.DataFrame({"x": [0.25, 0.75], "b": [0, 1]}), np.array([-0.5, 0.5, 1.0])
    truth = norm.sf(times - (new.b + np.sin(6 * new.x)).to_numpy()[:, None])
    assert_allclose(res.survival(new, times), truth, atol=0.04)
    assert_allclose(np.diag(res.survival(new, res.predict(new))), 0.5, atol=1e-6)


@pytest.mark.parametrize("kind", outcome_designs.KINDS)
def test_the_other_outcomes_have_curves_too(kind, rng):
    data = outcome_designs.sample(rng, kind, False, 3000)
    res = cqreg.crq(f"{outcome_designs.KINDS[kind][0]} ~ x + b", data).fit(0.3, **QUICK)
    times = np.array([1.2, 1.5, 2.0])
    failed = gamma.cdf((times - 1.5) / 0.6 * np.sqrt(3) + gamma.median(3), 3)
    truth = 1 - failed * (0.7 if kind == "competing risks" else 1)
    assert_allclose(res.survival({"x": 1, "b": 0}, times).iloc[0], truth, atol=0.05)
    assert len(res.plot_survival({"x": 1, "b": [0, 1]}).lines) == 2


def test_a_method_without_a_path_needs_its_rows_or_many_levels(lung):
    model = cqreg.crq("Surv(time, event) ~ 1", lung)
    one, many = (model.fit(q, "adapted", **QUICK) for q in (0.5, np.arange(1, 16) / 20))
    truth = kaplan_meier(lung.time, lung.event, 300).item()
    assert one.survival(lung[:1], 300).iloc[0, 0] == pytest.approx(truth, abs=0.02)
    one.remove_data()
    many.remove_data()
    with pytest.raises(ValueError, match="many levels"):
        one.survival(lung[:1], 300)
    found = many.survival(lung[:1], [2, 300])
    assert_allclose(found.iloc[0], [np.nan, truth], atol=0.02)


def test_days_given_for_logarithms_are_pointed_out_and_the_plot_is_in_days(lung):
    res = cqreg.crq("Surv(np.log(time), event) ~ sex + age", lung).fit(**QUICK)
    patients = {"sex": ["female", "male"], "age": 60}
    with pytest.warns(cqreg.DataWarning, match='which="time"'):
        assert res.survival(patients, 365).isna().all(axis=None)
    ax = res.plot_survival(patients)
    assert [line.get_label().strip() for line in ax.lines] == ["sex = female", "sex = male"]
    assert ax.get_xlabel() == "time" and ax.get_xlim()[1] > 700


def test_percentile_intervals_are_the_draws_quantiles(lung):
    res = cqreg.crq("Surv(time, event) ~ sex + age", lung).fit(n_boot=60)
    assert_allclose(res.conf_int(0.1, "percentile"), res.draws.quantile([0.05, 0.95]).T)
    with pytest.raises(ValueError, match="need draws"):
        cqreg.crq("time ~ age", lung).fit(cov_type="kernel").conf_int(method="percentile")


@pytest.mark.parametrize(
    ("response", "q", "side"), [("time, death", 0.26, 1), ("-time, death, 'left'", 0.74, 0)]
)
def test_they_are_open_where_the_draws_run_past_follow_up(kidney, response, q, side):
    ends = (
        cqreg.crq(f"Surv({response}) ~ 1", kidney).fit(q, n_boot=100).conf_int(method="percentile")
    )
    assert ends.iloc[0, side] == (-np.inf, np.inf)[side]
    assert np.isfinite(ends.iloc[0, 1 - side])
