"""Fits that say more than the data can tell, on public data, and the remedies that they name."""

import re

import lifelines
import numpy as np
import pytest
from hard.outcomes import real
from numpy.testing import assert_allclose

import cqreg

QUICK = {"cov_type": "none"}
WAGES = "np.log(wage) ~ education + experience + ethnicity + parttime"


@pytest.fixture(scope="module")
def nhefs():
    data = real("causaldata/nhefs")
    years = np.where(data.death == 1, data.yrdth - 83 + (data.modth - 0.5) / 12, 10)
    data = data.assign(entry=data.age + 11.5, born=1971 - data.age)
    return data.assign(exit=data.entry + years).dropna(subset="exit")


def test_long_smokers_who_enter_old_get_no_longer_life(nhefs):
    model = cqreg.crq("Surv(entry, exit, death) ~ sex + s(smokeyrs)", nhefs)
    with pytest.warns(cqreg.IdentificationWarning, match=r"smokeyrs from .* to 64.*at risk before"):
        res = model.fit(0.1, **QUICK)
    ages = res.predict({"sex": 0, "smokeyrs": [10, 20, 45, 60]})
    assert ages.isna().tolist() == [False, False, True, True]


@pytest.mark.parametrize(("term", "level"), [("born", 0.25), ("smokeyrs", 0.1)])
@pytest.mark.parametrize("censoring", [None, "cox"])
def test_a_slope_that_tracks_the_entry_warns_and_prefers_no_method(nhefs, term, level, censoring):
    model = cqreg.crq(f"Surv(entry, exit, death) ~ sex + {term}", nhefs)
    with pytest.warns(cqreg.IdentificationWarning, match=f"No row with {term} .* at risk before"):
        res = model.fit(level, censoring=censoring, n_boot=30)
    assert "portnoy" not in " ".join(res.warnings)


def test_the_path_does_not_tilt_along_the_year_of_birth(nhefs):
    """A Cox model finds no effect of it, with p = 0.28."""
    with pytest.warns(cqreg.IdentificationWarning):
        res = cqreg.crq("Surv(entry, exit, death) ~ sex + born", nhefs).fit(0.25, n_boot=50)
    assert res.pvalues["born"] > 0.05


def test_the_time_since_entry_gives_the_sign_of_a_cox_model(nhefs):
    with pytest.warns(cqreg.IdentificationWarning, match=r"Surv\(exit - entry, event\) ~ entry"):
        cqreg.crq("Surv(entry, exit, death) ~ sex + born", nhefs).fit(0.25, **QUICK)
    columns = nhefs.eval("years = exit - entry")[["years", "death", "entry", "sex", "smokeyrs"]]
    cox = lifelines.CoxPHFitter().fit(columns, "years", "death")
    model = cqreg.crq("Surv(exit - entry, death) ~ entry + sex + smokeyrs", nhefs.query("age > 50"))
    res = model.fit(0.2, **QUICK)
    assert (np.sign(res.params[1:]) == -np.sign(cox.params_)).all()
    assert not res.warnings


def test_the_later_start_that_is_named_ends_the_warning(lung):
    lung["entry"] = 200 * (lung.sex == "female")
    lung = lung[lung.time > lung.entry]
    with pytest.warns(cqreg.IdentificationWarning, match="start=") as said:
        cqreg.crq("Surv(entry, time, event) ~ sex + age", lung).fit(**QUICK)
    start = re.search(r"start=\S+", str(said[0].message))[0]
    assert (
        not cqreg.crq(f"Surv(entry, time, event, {start}) ~ sex + age", lung).fit(**QUICK).warnings
    )


def test_fits_below_the_start_are_flagged_and_a_logarithm_mends_them():
    pbc = cqreg.datasets.load("pbc").eval("exit = age + time / 365.25").query("exit > 50")
    model = cqreg.crq("Surv(age, exit, status == 2, start=50) ~ np.log(bili)", pbc)
    with pytest.warns(cqreg.IdentificationWarning, match="lies below 50.*impossible"):
        assert model.fit(0.25, **QUICK).predict().min() < 50
    since = "Surv(np.log(np.maximum(age - 50, 0)), np.log(exit - 50), status == 2)"
    assert not cqreg.crq(f"{since} ~ np.log(bili)", pbc).fit(0.25, **QUICK).warnings


def stays(days):
    data = real("COUNT/azpro")
    return data.assign(lower=(data.los - 1) // days * days).eval(f"upper = lower + {days}")


def test_stays_in_weeks_warn_and_the_share_at_a_visit_is_right():
    data = stays(7)
    formula = "Surv(lower, upper, type='interval') ~ procedure + sex + age75 + admit"
    with pytest.warns(cqreg.IdentificationWarning, match="widely spaced visits") as said:
        res = cqreg.crq(formula, data).fit(0.75, **QUICK)
    rows, quoted = re.search(r"For (.*?),.*?(\d+)% of their", str(said[0].message)).groups()
    named = data.query(rows.replace("=", "=="))
    in_own_week = (res.predict(named) > named.lower) & (res.predict(named) <= named.upper)
    assert int(quoted) == pytest.approx(100 * in_own_week.mean(), abs=1)
    angioplasty = data[data.procedure == 0]
    share = res.survival(angioplasty, 7).mean().iloc[0]
    assert share == pytest.approx((angioplasty.los > 7).mean(), abs=0.03)


def test_stays_in_days_do_not_warn():
    formula = "Surv(lower, upper, type='interval') ~ procedure + sex + age75 + admit"
    assert not cqreg.crq(formula, stays(1)).fit(0.75, **QUICK).warnings


def test_advice_knows_both_boundaries_of_intervals(rng):
    time, seen = rng.normal(size=600), rng.uniform(-0.8, 0.8, 600)
    data = {
        "x": rng.random(600),
        "lower": np.where(time > seen, seen, np.nan),
        "upper": np.where(time > seen, np.nan, seen),
    }
    with pytest.warns(cqreg.IdentificationWarning):
        res = cqreg.crq("Surv(lower, upper, type='interval') ~ x", data).fit(
            [0.05, 0.5, 0.95], **QUICK
        )
    low, high = (re.search(r"The (\w+) level .* is ([\d.]+)\.", text) for text in res.warnings)
    assert (low[1], high[1]) == ("smallest", "largest")
    # The inspections span the levels 0.21 to 0.79.
    assert_allclose([float(low[2]), float(high[2])], [0.21, 0.79], atol=0.12)


@pytest.mark.parametrize("keywords", [QUICK, {"n_boot": 5}])
def test_seven_rows_cannot_place_a_high_level(keywords):
    model = cqreg.crq(
        "np.log(wage) ~ C(id) + experience + weeks + union", real("AER/PSID7682")[:700]
    )
    with pytest.warns(
        cqreg.IdentificationWarning, match=r"At 0.9, 0.95, 0.99: Too few rows lie above"
    ):
        res = model.fit([0.5, 0.9, 0.95, 0.99], **keywords)
    assert not res[0.5].warnings
    assert "exactly" not in " ".join(res.summary().notes)


def test_the_top_percentile_of_500_wages_warns_and_the_upper_decile_does_not(rng):
    model = cqreg.crq(WAGES, real("AER/CPS1988", rng, 500))
    with pytest.warns(
        cqreg.IdentificationWarning, match=r"above the fit.*(With|rows,) \d (rows there|lie)"
    ):
        model.fit(0.99, n_boot=20)
    assert not model.fit(0.9, n_boot=20).warnings


def test_left_censoring_names_the_thin_side_as_the_user_sees_it(lung):
    model = cqreg.crq("Surv(-time, event, type='left') ~ sex + age", lung)
    with pytest.warns(cqreg.IdentificationWarning, match="Too few rows lie above"):
        model.fit(0.99, n_boot=10)


def test_one_outlying_covariate_is_no_cause_for_a_warning():
    model = cqreg.crq("Surv(np.log(time), status) ~ karno + diagtime", real("survival/veteran"))
    assert not model.fit(0.5, n_boot=10).warnings


def test_a_curve_at_a_high_level_is_blank_past_follow_up(rng):
    x, time = rng.random(3000), rng.exponential(size=3000)
    end = np.where(x > 0.5, 2.6, np.inf)
    data = {"x": x, "y": np.minimum(time, end), "event": time <= end}
    with pytest.warns(cqreg.IdentificationWarning, match="not identified for x from"):
        res = cqreg.crq("Surv(y, event) ~ s(x)", data).fit(0.97, **QUICK)
    found = res.predict({"x": [0.25, 0.7, 0.9]})
    assert found[0] == pytest.approx(-np.log(0.03), abs=0.6)
    assert found[1:].isna().all()


def test_a_third_of_the_rows_that_is_followed_too_briefly_is_named(rng):
    year = rng.uniform(0, 3, 900)
    time, end = rng.exponential(size=900), np.where(year > 1.9, 0.3, 5.0)
    data = {"year": year, "y": np.minimum(time, end), "event": time <= end}
    with pytest.warns(
        cqreg.IdentificationWarning, match=r"rows with year > [12].* end of follow-up"
    ):
        cqreg.crq("Surv(y, event) ~ year", data).fit(**QUICK)


def test_calibration_says_where_ties_blind_it():
    data = real("Ecdat/UnempDur").query("ui == 'no'")
    data["ended"] = data.censor1 + data.censor2 + data.censor3 > 0
    res = cqreg.crq("Surv(spell, ended) ~ 1", data).fit(0.25, **QUICK)
    with pytest.warns(cqreg.IdentificationWarning, match="ties blind the check"):
        table = res.calibration("logwage")
    third = np.searchsorted(data.logwage.quantile([1 / 3, 2 / 3], "lower"), data.logwage)
    assert_allclose(table.share, (data.ended & (data.spell == 1)).groupby(third).mean(), atol=0.005)
    assert table.pvalue.isna().tolist() == (table.share > 0.25).tolist()


def test_the_self_check_judges_a_miss_in_standard_errors(rng):
    """The share misses by under a tenth of the level, which on so many rows is much."""
    arm = rng.integers(2, size=60_000)
    time = arm / 2 + rng.normal(size=len(arm))
    end = 1.3 + np.where(arm, 1.0, 1.35) * rng.normal(size=len(arm))
    data = {"arm": arm, "y": np.minimum(time, end), "event": time <= end}
    with pytest.warns(cqreg.CensoringWarning, match=r"moves by [\d.]+ standard errors"):
        res = cqreg.crq("Surv(y, event) ~ arm", data).fit(0.5, "adapted", n_boot=20, progress=False)
    assert (res.calibration().share - 0.5).abs().max() < 0.05
    assert abs(res.params["arm"] - 0.5) > 3 * res.bse["arm"]


def test_a_curve_does_not_follow_a_closing_date_down():
    """Of those diagnosed after day 11,100, Kaplan-Meier leaves over 60% alive."""
    data = real("MASS/Aids2").eval("days = death - diag + 0.5")
    with pytest.warns(cqreg.IdentificationWarning, match="not identified for diag"):
        res = cqreg.crq("Surv(np.log(days), status == 'D') ~ s(diag)", data).fit(**QUICK)
    assert res.predict({"diag": [10_500, 11_150, 11_300]}).isna().tolist() == [False, True, True]


@pytest.mark.parametrize("ends", ["lower, upper", "np.log(lower), np.log(upper)"])
def test_a_wide_first_interval_of_skewed_times_warns_and_its_remedy_runs(ends):
    data, visits = real("quantreg/uis"), np.array([0, 30, 240, 480])
    passed = np.searchsorted(visits, data.TIME)
    closed = (data.CENSOR == 1) & (passed < len(visits))
    data = data.assign(lower=visits[passed - 1], upper=np.where(closed, visits[passed % 4], np.nan))
    with pytest.warns(cqreg.IdentificationWarning, match="at 30 and 240.*TREAT") as said:
        res = cqreg.crq(f"Surv({ends}, type='interval') ~ TREAT", data).fit(0.3, **QUICK)
    call = re.search(r"res.survival\(.*\)", str(said[0].message))[0]
    shares = eval(call, {"res": res, "np": np, "rows": {"TREAT": [0, 1]}}).iloc[:, 0]
    assert_allclose(shares, (data.TIME > 240).groupby(data.TREAT).mean(), atol=0.03)


def test_a_category_of_one_row_is_named_beside_other_covariates():
    model = cqreg.crq("bwt ~ lwt + smoke + C(race) + C(ftv)", real("MASS/birthwt"))
    with pytest.warns(cqreg.IdentificationWarning, match=r"'C\(ftv\)\[T.4\]', 'C\(ftv\)\[T.6\]'\."):
        model.fit(n_boot=10)
