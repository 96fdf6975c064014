"""Single rows' survival with its intervals, the time that remains, and their plots."""

import lifelines
import numpy as np
import pytest
from lifelines.utils import qth_survival_time
from numpy.testing import assert_allclose
from public_data import read

import cqreg

MEN = {"sex": ["male"]}


@pytest.fixture
def by_sex(lung):
    return cqreg.crq("Surv(np.log(time), event) ~ sex", lung).fit([0.25, 0.5], n_boot=200)


def test_one_factor_gives_kaplan_meier_and_its_interval(lung, by_sex):
    men = lung[lung.sex == "male"]
    free = lifelines.KaplanMeierFitter().fit(men.time, men.event)
    found = by_sex.get_survival({"sex": ["male", None]}, [180, 364])
    assert_allclose(found.loc[0].estimate, free.survival_function_[free.label][[180, 364]])
    assert_allclose(
        found.loc[0][["lower", "upper"]], free.confidence_interval_.loc[[180, 364]], atol=0.02
    )
    assert found.loc[1].isna().all(axis=None)


def test_remaining_life_is_that_of_the_survivors(lung, by_sex):
    survivors = lung[(lung.sex == "male") & (lung.time > 200)]
    free = lifelines.KaplanMeierFitter().fit(survivors.time - 200, survivors.event)
    remaining = by_sex.predict(MEN, which="time", conditional_after=200)
    expected = [qth_survival_time(share, free.survival_function_) for share in (0.75, 0.5)]
    assert_allclose(remaining.iloc[0], expected)
    on_logs = by_sex[0.5].predict(MEN, conditional_after=[np.log(200)])
    assert_allclose(on_logs, np.log(expected[1]))
    survival = by_sex.get_survival(MEN, [0, 150], conditional_after=200)
    assert_allclose(survival.estimate, free.survival_function_at_times([0, 150]))
    assert by_sex.predict(MEN, which="time", conditional_after=5000).isna().all(axis=None)


def test_exponential_times_have_no_memory(rng):
    x = rng.random(8000)
    res = cqreg.crq("np.log(time) ~ x", {"x": x, "time": rng.exponential(np.exp(x))}).fit(n_boot=2)
    rows = {"x": 0.5, "age": [0.0, 0.5, 1.5]}
    remaining = res.predict(rows, which="outcome", conditional_after="age")
    assert_allclose(remaining, np.exp(0.5) * np.log(2), rtol=0.06)


def test_one_cause_cannot_condition_on_survival(lung):
    res = cqreg.crq("Surv(time, event * (1 + inst % 2), cause=1) ~ sex", lung).fit(0.1, n_boot=2)
    with pytest.raises(ValueError, match="no event of any cause"):
        res.predict(MEN, conditional_after=100)


def test_survival_at_a_logarithm_of_zero():
    data = read("Ecdat/UnempDur").eval("ended = censor1 + censor2 + censor3 > 0")
    res = cqreg.crq("Surv(np.log(spell), ended) ~ ui", data).fit(0.25, cov_type="none")
    rows = data[data.ui == "no"]
    expected = 1 - (rows.ended & (rows.spell == 1)).mean()
    assert res.survival({"ui": ["no"]}, 1, which="time").iloc[0, 0] == pytest.approx(expected)


def test_a_plot_has_intervals_and_numbers_at_risk_and_ends_with_the_evidence():
    data = read("survival/rotterdam").eval("years = dtime / 365.25")
    res = cqreg.crq("Surv(np.log(years), death) ~ age + np.log1p(nodes)", data).fit(0.2, n_boot=40)
    patients = {"age": [45, 70], "nodes": [8, 0]}
    ax = res.plot_survival(patients, model_free=True)
    assert 10 < ax.lines[0].get_xdata().max() < 14
    assert {"2,982", f"{(data.years >= 10).sum():,}"} <= {text.get_text() for text in ax.texts}
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert {"95% pointwise", "Kaplan-Meier, all rows"} <= set(labels)
    assert res.plot_survival(patients, extrapolate=True).lines[0].get_xdata().max() > 17
