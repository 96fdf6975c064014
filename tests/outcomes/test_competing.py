"""Competing risks."""

from pathlib import Path

import cause_designs
import lifelines
import numpy as np
import pandas as pd
import public_data
import pytest
from numpy.testing import assert_allclose
from oracles import highs

import cqreg
from cqreg.censoring.causes import CauseModels

QUICK = {"cov_type": "none"}


@pytest.fixture
def mgus(rng):
    """Without ties, which lifelines would break at random."""
    data = public_data.mgus2()
    return data.assign(months=data.months + rng.uniform(0, 0.1, len(data)))


@pytest.mark.parametrize("terms", ["sex + age", "sex + s(age)"])
@pytest.mark.parametrize(("method", "for_one_cause"), [(None, None), ("peng-fine", "el-ghouch")])
def test_without_competing_events_it_is_the_fit_for_one_cause(lung, terms, method, for_one_cause):
    found = cqreg.crq(f"Surv(time, event, cause=1) ~ {terms}", lung).fit(0.4, method, n_boot=5)
    plain = cqreg.crq(f"Surv(time, event) ~ {terms}", lung).fit(0.4, for_one_cause, n_boot=5)
    pd.testing.assert_frame_equal(found.tidy(), plain.tidy())


@pytest.mark.parametrize(("cause", "levels"), [(1, [0.02, 0.05, 0.1]), (2, [0.1, 0.4, 0.7])])
def test_an_intercept_is_the_aalen_johansen_quantile(mgus, cause, levels):
    fitter = lifelines.AalenJohansenFitter(calculate_variance=False)
    incidence = fitter.fit(mgus.months, mgus.status, cause).cumulative_density_.iloc[:, 0]
    model = cqreg.crq(f"Surv(months, status, cause={cause}) ~ 1", mgus)
    assert_allclose(
        model.fit(levels, **QUICK).params.iloc[0], [(incidence >= q).idxmax() for q in levels]
    )
    with pytest.raises(cqreg.NotIdentifiedError, match=f"reaches only {incidence.max():.3f}"):
        model.fit(incidence.max() + 0.01, **QUICK)


def test_calibration_is_aalen_johansen_with_its_error(mgus):
    res = cqreg.crq("Surv(months, status, cause=2) ~ 1", mgus).fit(0.4, **QUICK)
    men, fit = mgus[mgus.male == 1][:250], res.params.iloc[0]
    found = res.calibration(mgus.index.isin(men.index)).iloc[1]
    curve = lifelines.AalenJohansenFitter().fit(men.months, men.status, 2)
    # The event at the fit itself may count on either side.
    assert found.share == pytest.approx(curve.cumulative_density_.loc[: fit - 1e-6].iloc[-1, 0])
    error = np.sqrt(curve.variance_.loc[:fit].iloc[-1])
    assert (found.upper - found.lower) / 3.92 == pytest.approx(error, rel=0.03)


@pytest.mark.filterwarnings("ignore::cqreg.CensoringWarning")
@pytest.mark.parametrize(
    "censoring", ["cox", "km", "beran", cqreg.censoring.Parametric(lifelines.WeibullAFTFitter)]
)
def test_text_codes_and_any_censoring_model(mgus, censoring):
    mgus["fate"] = mgus.status.map({0: "alive", 1: "progressed", 2: "died"})
    by_text, by_number = (
        cqreg.crq(f"Surv(np.log(months), {status}) ~ decade + male", mgus).fit(
            0.3, censoring=censoring, **QUICK
        )
        for status in ("fate, cause='died', censored='alive'", "status, cause=2")
    )
    assert_allclose(by_text.params, by_number.params)
    assert_allclose(by_text.params, [4.4225, -0.5185, -0.4335], atol=0.1)  # R's cmprskQR
    assert (by_text.n_events, by_text.n_censored) == (860, 409)
    assert "Competing events" in str(by_text.summary())


def test_without_censoring_other_causes_never_happen(mgus):
    ended = mgus[mgus.status > 0]
    found = cqreg.crq("Surv(months, status, cause=2, censored=None) ~ age", ended).fit(0.3, **QUICK)
    never = ended.assign(months=ended.months.where(ended.status == 2, 1e6))
    assert_allclose(found.params, cqreg.crq("months ~ age", never).fit(0.3, **QUICK).params)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("status, cause=3", "never 3: its codes are 0, 1, 2"),
        ("status, cause='2'", "never '2'"),
        ("status + 1, cause=2", "never 0.*censored=None"),
        ("sex, cause='M'", "never 0: its codes are 'F', 'M'"),
        ("status, cause=0", "also the code of censored rows"),
        ("status", r"Surv\(months, status, cause=<code>"),
    ],
)
def test_wrong_codes_are_explained(mgus, arguments, message):
    with pytest.raises((cqreg.DataError, cqreg.FormulaError), match=message):
        cqreg.crq(f"Surv(months, {arguments}) ~ age", mgus)


def test_one_factor_gives_each_groups_quantile_and_incidence_curve():
    data = public_data.read("MASS/Melanoma")
    data["time"] += data.index / 1e4
    model = cqreg.crq("Surv(time, status, cause=1, censored=2) ~ ulcer", data)
    res, times = model.fit(0.1, **QUICK), [1000, 2000]
    for ulcer, rows in data.groupby("ulcer"):
        fitter = lifelines.AalenJohansenFitter(calculate_variance=False)
        curve = fitter.fit(rows.time, rows.status.replace(2, 0), 1).cumulative_density_.iloc[:, 0]
        reached = curve >= 0.1 - 1e-12  # one group reaches it exactly, at 9 deaths of 90
        assert res.predict({"ulcer": ulcer})[0] == pytest.approx(reached.idxmax())
        found = res.survival({"ulcer": ulcer}, times).iloc[0]
        assert_allclose(found, [1 - curve.loc[:t].iloc[-1] for t in times], atol=0.025)


@pytest.mark.parametrize("clock", ["diagnosis", "age"])
@pytest.mark.parametrize("cause", [1, 2])
def test_one_factor_gives_the_aalen_johansen_quantiles_of_r(clock, cause):
    stored = pd.read_csv(Path(__file__).parents[1] / "reference" / "incidence.csv")
    stored = stored[(stored.clock == clock) & (stored.cause == cause)]
    expected = stored.pivot(index="sex", columns="level", values="quantile")
    response = f"Surv(months, status, cause={cause})"
    if clock == "age":
        response = f"Surv(12 * age, 12 * age + months, status, cause={cause}, start=780)"
    res = cqreg.crq(f"{response} ~ sex", public_data.mgus2()).fit(list(expected), **QUICK)
    assert res.method == "portnoy"
    assert_allclose(res.predict({"sex": ["F", "M"]}), expected, rtol=1e-12)


def by_highs(x, data, share, grid):
    """The path, each step a whole linear programme. `share` is R at the entries and the exits."""
    times = np.array([data.entry, data.y])
    reached = np.where(times <= data.y[data.status == 1].min() - 1e-9, 0.0, 1.0)
    for previous, level in zip(np.append(0, grid), grid, strict=False):
        middle = (previous + level) / 2
        dated = np.array([np.minimum(reached[0], level), np.minimum(reached[1], middle)])
        linear_term, mass = np.clip((level - dated) / ((1 - dated) * share), 0, 1)
        mass = np.where(data.status == 0, mass, data.status == 1)
        beta = highs(x, data.y.to_numpy(), 0 * mass, mass, -np.maximum(linear_term, 1e-7) @ x)
        reached = np.where(times <= x @ beta - 1e-9, np.minimum(reached, middle), reached)
        # A censored row that the fit passes through is reached too.
        reached[1] = np.where(
            np.isclose(data.y, x @ beta), np.minimum(reached[1], middle), reached[1]
        )
        yield beta


def test_the_screened_path_with_entry_equals_whole_solves_by_highs(rng, monkeypatch):
    data = cause_designs.sample(rng, "independent, with delayed entry", False).reset_index(
        drop=True
    )

    def share(times):
        """Low enough late on for W to get to 1."""
        return np.exp(-(np.maximum(times - data.y.min(), 0) ** 2) / 12)

    monkeypatch.setattr(CauseModels, "event_free", lambda _, w: lambda rows, times: share(times))
    grid = np.arange(1, 41) / 201.3
    model = cqreg.crq("Surv(entry, y, status, cause=1) ~ x + u", data)
    res = model.fit(0.1, grid=grid, **QUICK)
    expected = by_highs(model.exog, data, share(np.array([data.entry, data.y])), grid)
    assert_allclose(res.path, list(expected), atol=1e-5)


def test_the_causes_models_give_the_share_of_two_exponential_causes(rng):
    x = rng.integers(2, size=40_000)
    first, second = rng.exponential(1 / (1 + x)), rng.exponential(2, len(x))
    data = {"y": np.minimum(first, second), "status": 1 + (second < first), "x": x}
    sample = cqreg.crq("Surv(y, status, cause=1, censored=None) ~ x", data)._prepared.sample
    rows, times = np.arange(50), np.linspace(0.1, 1.2, 50)
    found = CauseModels.of(sample, sample.linear).event_free(sample.weights)(rows, times)
    rate = 1.5 + x[rows]
    event_free = np.exp(-rate * times)
    assert_allclose(found, event_free / (1 - (rate - 0.5) / rate * (1 - event_free)), rtol=0.05)


@pytest.mark.filterwarnings("ignore::cqreg.IdentificationWarning")
def test_a_closing_date_invents_no_trend_and_the_cox_model_says_that_it_does(rng):
    data = public_data.read("mstate/ebmt2").query("time > 0 and (status > 0 or time >= 60)")
    entered = rng.uniform(0, 5, len(data))
    closing = 12 * (5 - entered) + 0.01
    data = data.assign(entered=entered, status=data.status * (data.time <= closing))
    data["months"] = np.minimum(data.time, closing)
    model = cqreg.crq("Surv(np.log(months), status, cause=1) ~ entered", data)
    res = model.fit(0.08, n_boot=40)
    assert abs(res.tvalues["entered"]) < 2
    with pytest.warns(cqreg.CensoringWarning, match="the fit is biased"):
        other = model.fit(0.08, censoring="cox", **QUICK)
    assert other.method == "peng-fine"
    assert other.params["entered"] > 3 * res.bse["entered"]


def test_the_default_still_shows_a_censoring_model_that_it_does_not_use(mgus):
    model = cqreg.crq("Surv(np.log(months), status, cause=2) ~ decade + male", mgus)
    res, other = model.fit(0.3, **QUICK), model.fit(0.3, "peng-fine", **QUICK)
    assert res.censoring == "none needed"
    pd.testing.assert_series_equal(res.censoring_model.params, other.censoring_model.params)
    assert res.censoring_model.plot().lines


def test_incidence_is_labelled_wherever_it_is_shown(mgus):
    res = cqreg.crq("Surv(months, status, cause=2) ~ decade", mgus).fit(0.3, **QUICK)
    assert res.survival({"decade": 0}, [60]).columns.name == "1 - cumulative incidence at months"
    assert res.plot_survival({"decade": [0]}).get_ylabel() == "cumulative incidence"


@pytest.mark.parametrize("method", ["portnoy", "peng-fine"])
def test_a_group_whose_incidence_ends_early_does_not_block_the_level(method):
    data = public_data.read("mstate/ebmt2").query("time > 0")
    model = cqreg.crq("Surv(np.log(time), status, cause=1) ~ dissub + age", data)
    with pytest.warns(cqreg.IdentificationWarning, match=r"dissub = CML .* stops at 0\.133"):
        res = model.fit(0.15, method, **QUICK)
    assert res.params.index[res.params.isna()].tolist() == ["dissub[T.CML]"]
