"""Competing risks."""

import lifelines
import numpy as np
import pandas as pd
import public_data
import pytest
from numpy.testing import assert_allclose

import cqreg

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
    assert_allclose(by_text.params, [4.4225, -0.5185, -0.4335], atol=0.1)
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
