"""Standardised curves, quantiles and restricted means."""

import copy
import pickle
from pathlib import Path

import lifelines
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from public_data import mgus2, read
from scipy.stats import norm

import cqreg

IN_R = pd.read_csv(Path(__file__).parents[1] / "reference" / "standardised.csv")
QUICK = {"cov_type": "none"}


def in_r(what):
    return IN_R[IN_R.what == what]


@pytest.mark.parametrize("time", ["futime", "np.log(futime)"])
def test_one_factor_gives_rs_kaplan_meier_with_greenwoods_errors(time):
    adjusted = cqreg.crq(f"Surv({time}, death) ~ sex", mgus2()).fit(0.3).standardize("sex")
    for what, frame in {
        "survival": adjusted.survival([1, 24, 60.5, 200]),
        "quantile": adjusted.quantile(0.4),
        "mean": adjusted.restricted_mean(200),
    }.items():
        assert_allclose(frame.estimate, in_r(what).value, rtol=1e-5)
        if what != "quantile":
            assert_allclose(frame.se, in_r(what).se, rtol=0.2)


def test_one_factor_gives_rs_aalen_johansen():
    res = cqreg.crq("Surv(np.log(months), status, cause=2) ~ sex", mgus2()).fit(0.3, n_boot=200)
    adjusted = res.standardize("sex")
    incidence = adjusted.incidence([1, 24, 60.5, 200])
    assert_allclose(incidence.estimate, in_r("incidence").value, rtol=1e-6)
    assert_allclose(incidence.se, in_r("incidence").se, rtol=0.2)
    assert_allclose(
        200 - adjusted.restricted_mean(200).estimate, in_r("time lost").value, rtol=1e-5
    )
    assert "incidence" in adjusted.survival(24).index.names[1]
    assert adjusted.plot().get_ylabel() == "cumulative incidence"


def test_a_curve_is_flat_after_its_last_event_and_unknown_after_its_last_row():
    data = {"time": [1, 2, 3, 4, 9.0], "event": [1, 0, 1, 1, 0]}
    with pytest.warns(cqreg.IdentificationWarning):
        observed = cqreg.crq("Surv(time, event) ~ 1", data).fit(0.1, **QUICK).standardize()
    by_hand = [1, 0.8, 0.8 * 2 / 3, 0.8 / 3, 0.8 / 3, np.nan]
    area = 1 + 2 * 0.8 + 0.8 * 2 / 3 + 2 * 0.8 / 3
    with pytest.warns(cqreg.IdentificationWarning, match="past 9, where follow-up ends"):
        assert_allclose(observed.survival([0.5, 1, 3.5, 4, 9, 9.1]).estimate, by_hand, rtol=1e-8)
        assert_allclose(observed.restricted_mean([6, 10]).estimate, [area, np.nan], rtol=1e-5)
    with pytest.warns(cqreg.IdentificationWarning, match="no quantile at 0.9"):
        assert_allclose(observed.quantile([0.5, 0.9]).estimate, [4, np.nan])


def confounded(rng, n=4000):
    x = rng.normal(size=n)
    treat = 1 * (x + rng.logistic(size=n) > 0)
    latent = 0.5 * treat + x + rng.normal(size=n)
    stop = rng.normal(2, 2, n)
    visit = np.floor(3 * latent + (phase := rng.random(n))) / 3 - phase / 3
    data = pd.DataFrame({"x": x, "treat": treat, "latent": latent, "stop": stop, "visit": visit})
    return data.assign(
        y=np.minimum(latent, stop), entry=rng.normal(-4, 2, n), site=np.arange(n) % 80
    )


@pytest.mark.filterwarnings("ignore::cqreg.IdentificationWarning")
@pytest.mark.parametrize(
    ("response", "terms"),
    [
        ("latent", "x"),
        ("Surv(y, latent <= stop)", "x"),
        ("Surv(y, latent <= stop)", "s(x)"),
        ("Surv(np.maximum(latent, -stop), latent >= -stop, type='left')", "x"),
        ("Surv(np.minimum(entry, y), y, latent <= stop)", "x"),
        ("Surv(visit, visit + 1 / 3, type='interval')", "x"),
        ("Censored(latent.clip(-1.5, 2), left=-1.5, right=2)", "x"),
        ("Censored(latent.clip(upper=2), right=2)", "s(x)"),
    ],
)
def test_every_outcome_gives_the_true_adjusted_distribution(rng, response, terms):
    model = cqreg.crq(f"{response} ~ treat + {terms}", confounded(rng, 2500))
    res = model.fit(n_boot=4 if "interval" in response else 30, progress=False)
    adjusted = res.standardize("treat")
    times = np.array([-1, 0.2, 1.5])
    truth = norm.sf(np.append(times, times - 0.5) / np.sqrt(2))
    survival = adjusted.survival(times)
    assert_allclose(survival.estimate, truth, atol=0.035)
    assert survival.se.between(0.002, 0.03).all()
    median = adjusted.quantile(0.5, "difference").iloc[0]
    assert median.estimate == pytest.approx(0.5, abs=0.15) and median.pvalue < 0.01


def test_linear_and_whole_replicates_agree_and_clusters_count(rng):
    data = confounded(rng, 1200)
    formula = "Surv(y, latent <= stop) ~ treat + x"

    def errors(data, **keywords):
        res = cqreg.crq(formula, data).fit(n_boot=100, **keywords)
        return res.standardize("treat").survival([-0.5, 1]).se

    whole = errors(data, cov_kwds={"short_cuts": False})
    assert_allclose(errors(data), whole, rtol=0.15)
    copies = pd.concat([data] * 4).reset_index()
    assert_allclose(
        errors(copies, cov_type="cluster", cov_kwds={"groups": "index"}), whole, rtol=0.2
    )


def test_the_curve_is_the_weighted_mean_of_the_rows_curves(lung):
    res = cqreg.crq("Surv(time, event) ~ sex + age", lung, weights="inst").fit(**QUICK)
    used = lung.dropna(subset="inst")
    by_row = res.survival(used.assign(sex="male"), [100, 300])
    men = res.standardize("sex").survival([100, 300]).loc["male"]
    assert_allclose(men.estimate, np.average(by_row, 0, used.inst))
    given = res.standardize("sex", ["male"], used[["age", "inst"]]).survival([100, 300])
    assert_allclose(given.estimate, men.estimate)
    with pytest.warns(cqreg.DataWarning, match="no column 'inst', so its rows count equally"):
        unweighted = res.standardize("sex", ["male"], used[["age"]]).survival([100, 300])
    assert_allclose(unweighted.estimate, by_row.mean())
    by_age = res.standardize("sex", ["male"], used, weights="age").survival([100, 300])
    assert_allclose(by_age.estimate, np.average(by_row, 0, used.age))


def test_a_copy_draws_the_same_replicates_and_a_stripped_result_says_what_it_lacks(lung):
    res = cqreg.crq("Surv(time, event) ~ sex + age", lung).fit(cov_type="block", n_boot=20, rng=3)
    adjusted = res.standardize("sex")
    expected = adjusted.restricted_mean(400, "ratio")
    stripped = copy.deepcopy(res)
    assert stripped.standardize("sex").restricted_mean(400, "ratio").equals(expected)
    assert pickle.loads(pickle.dumps(adjusted)).restricted_mean(400, "ratio").equals(expected)
    stripped.remove_data()
    with pytest.warns(cqreg.IdentificationWarning, match="no intervals.*remove_data"):
        found = stripped.standardize("sex", data=lung).restricted_mean(400, "ratio")
    # Without the rows, nothing says that the times start at 0, which moves the area a little.
    assert_allclose(found.estimate, expected.estimate, rtol=1e-3)
    assert found.se.isna().all()


def test_rotterdam_as_observed_follows_kaplan_meier_in_silence():
    data = read("survival/rotterdam")
    formula = "Surv(np.log(dtime), death) ~ hormon + age + size + np.log1p(nodes) + np.log1p(pgr)"
    res = cqreg.crq(formula, data).fit(0.25, n_boot=50)
    days = 365.25 * np.array([1, 3, 5, 8, 10])
    free = (
        lifelines.KaplanMeierFitter().fit(data.dtime, data.death).survival_function_at_times(days)
    )
    assert_allclose(res.standardize().survival(days).estimate, free, atol=0.012)
    # Unadjusted, the treated do worse. A Cox model gives them 0.782 against 0.731.
    assert res.standardize("hormon").survival(days[2], "difference").lower.iloc[0] > 0


def test_poor_overlap_and_a_misfit_are_reported(rng):
    data = confounded(rng, 1500).assign(treat=lambda d: 1 * (d.x + 0.1 * d.stop > 0.2))
    res = cqreg.crq("latent ~ treat + x", data).fit(n_boot=30)
    with pytest.warns(cqreg.IdentificationWarning, match="treat = 1 hardly occurs"):
        res.standardize("treat")
    with pytest.warns(cqreg.IdentificationWarning, match="x = 5 hardly occurs"):
        res.standardize("x", [5])
    bent = cqreg.crq("I(np.exp(2 * x) + stop / 20) ~ x", data).fit(n_boot=30)
    with pytest.warns(cqreg.IdentificationWarning, match="model-free"):
        assert "model-free" in str(bent.standardize().summary())


def test_slips_are_named(lung):
    res = cqreg.crq("Surv(time, event) ~ sex + age", lung).fit(**QUICK)
    for arguments, message in [
        (("sx",), "Did you mean 'sex'"),
        (("age",), "Say which to compare"),
        (("sex", ["men"]), "does not know"),
        ((None, [1]), "no variable to set"),
    ]:
        with pytest.raises(ValueError, match=message):
            res.standardize(*arguments)
    with pytest.raises(ValueError, match="two values"):
        res.standardize().survival(100, "difference")


def test_the_fitted_level_does_not_matter(lung):
    model = cqreg.crq("Surv(np.log(time), event) ~ sex + s(age)", lung)
    low, middle = (model.fit(q, cov_type="none").standardize("sex") for q in (0.1, 0.5))
    assert_allclose(low.survival([200, 400]).estimate, middle.survival([200, 400]).estimate)


@pytest.mark.filterwarnings("ignore::cqreg.IdentificationWarning")
def test_errors_are_greenwoods_up_to_the_last_event():
    data = read("KMsurv/pneumon").eval("breast = wmonth > 0")
    res = cqreg.crq("Surv(np.log(chldage), hospital) ~ breast", data).fit(0.005, n_boot=100)
    errors = res.standardize("breast").incidence(11).se
    for value, group in data.groupby("breast"):
        free = lifelines.KaplanMeierFitter().fit(group.chldage, group.hospital)
        width = np.ptp(free.confidence_interval_cumulative_density_.loc[11])
        assert errors[value].item() == pytest.approx(width / 3.92, rel=0.25)
    assert res.get_survival({"breast": False}, 11).se.item() == pytest.approx(0.004, rel=0.25)


@pytest.mark.filterwarnings("ignore::cqreg.IdentificationWarning")
def test_the_share_at_a_limit_is_unbiased_and_has_an_honest_error(rng):
    gaps = []
    for _ in range(8):
        x = rng.normal(size=600)
        y = np.maximum(0.5 + 0.2 * x + rng.normal(size=600), 0)
        res = cqreg.crq("Censored(y, left=0) ~ x", {"x": x, "y": y}).fit(0.6, n_boot=20)
        share = res.standardize().survival(0).iloc[0]
        gaps.append([share.estimate - (y > 0).mean(), share.se])
    bias, error = np.mean(gaps, axis=0)
    assert abs(bias) < 0.008
    # The path near the limit is noisy, so the error is somewhat above the binomial's.
    assert 1 < error / np.sqrt(0.69 * 0.31 / 600) < 1.5


def test_a_misfit_is_reported_whichever_rows_are_averaged():
    men = read("AER/CPS1988").sample(5000, random_state=1)
    formula = "Censored(np.log(wage.clip(upper=1000)), right=np.log(1000)) ~ ethnicity + experience"
    res = cqreg.crq(formula, men).fit(n_boot=100)
    with pytest.warns(cqreg.IdentificationWarning, match=r"band\. The formula does not hold"):
        adjusted = res.standardize("ethnicity", data=men[men.ethnicity == "afam"])
    means = adjusted.restricted_mean(800)
    assert (means.estimate - means.lower < 3 * means.se).all()
    assert "as observed" in adjusted.plot(model_free=True).get_legend_handles_labels()[1]
