"""Published survey designs and two-way clusters, beside the variance formulas of a total."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.linalg import hadamard
from statsmodels.stats.sandwich_covariance import cov_cluster_2groups

import cqreg

DESIGN = {"strata": "stratum", "groups": "unit"}


@pytest.fixture
def survey(rng):
    unit = np.arange(4800) // 120
    data = pd.DataFrame({"stratum": unit // 2, "unit": unit, "w": rng.uniform(1, 3, 4800)})
    data["x"] = rng.normal(size=4800)
    return data.assign(y=data.x + 0.5 * rng.normal(size=40)[unit] + rng.normal(size=4800))


def fit(data, subset=None, **design):
    design = design if "replicate_weights" in design else DESIGN | design
    n_boot = None if "replicate_weights" in design else 4000
    model = cqreg.crq("y ~ x", data, weights="w", subset=subset)
    return model.fit(cov_type="survey", cov_kwds=design, n_boot=n_boot)


def by_formula(data, res, is_inside=True, shares=1.0):
    """The design's standard error of the intercept's total score."""
    below = data.y < res.params["Intercept"] + res.params["x"] * data.x
    totals = (data.w * (0.5 - below) * is_inside).groupby([data.stratum, data.unit]).sum()
    by_stratum = totals.groupby("stratum")
    return np.sqrt((shares * by_stratum.var() * by_stratum.size()).sum())


def test_a_subgroup_keeps_the_units_that_it_lacks(survey):
    inside = ~survey.unit.isin([0, 3, 5, 6, 7])
    res = fit(survey, inside)
    ways = [survey.assign(y=survey.y.where(inside)), survey.assign(w=survey.w * inside)]
    for other in ways:
        assert_allclose(fit(other).bse, res.bse)
    # As in R's survey: 35 units, less the 19 strata that have any.
    assert res._description.df == 16
    whole = fit(survey)
    expected = by_formula(survey, res, inside) / by_formula(survey, whole) / inside.mean()
    assert res.bse["Intercept"] / whole.bse["Intercept"] == pytest.approx(expected, rel=0.1)
    again = pickle.loads(pickle.dumps(res))
    pd.testing.assert_frame_equal(again.standardize().survival(0), res.standardize().survival(0))


def test_a_decomposition_takes_a_subgroup_too(survey):
    keywords = {"cov_type": "survey", "cov_kwds": DESIGN, "subset": survey.unit > 0}
    gap = cqreg.decompose("y ~ x", survey, survey.index % 2, 0.5, **keywords)
    assert 0.02 < gap.total.se.item() < 0.1


def test_population_counts_shrink_each_stratums_variance(survey):
    counts = np.where(survey.stratum < 15, 2.5, 20)
    shares = 1 - 2 / pd.Series(counts).groupby(survey.stratum).first()
    plain, corrected = fit(survey), fit(survey.assign(count=counts), fpc="count")
    expected = by_formula(survey, plain, shares=shares) / by_formula(survey, plain)
    assert corrected.bse["Intercept"] / plain.bse["Intercept"] == pytest.approx(expected, rel=0.05)


def test_a_lonely_unit_is_certain_or_measured_from_the_mean(survey):
    data = survey.assign(y=survey.y + 2 * (survey.unit == 1)).query("unit > 0")
    with pytest.raises(cqreg.DataError, match=r"of 'stratum'.*: 0\..*lonely"):
        fit(data)
    certain, adjusted = (fit(data, lonely=way) for way in ("certainty", "adjust"))
    below = data.y < certain.fittedvalues
    own = (data.w * (0.5 - below))[data.unit == 1].sum()
    expected = np.hypot(1, own / by_formula(data, certain))
    assert adjusted.bse["Intercept"] / certain.bse["Intercept"] == pytest.approx(expected, rel=0.05)
    # A stratum whose one unit is its whole population needs no such choice.
    counts = np.where(data.stratum == 0, 1, np.inf)
    assert_allclose(fit(data, fpc=counts).bse, certain.bse)


def test_several_columns_mean_their_combinations(survey):
    split = survey.assign(country=survey.stratum // 5, region=survey.stratum % 5)
    assert_allclose(fit(split, strata=["country", "region"]).bse, fit(survey).bse)


def replicate_weights(survey):
    signs = (
        hadamard(32)[:, 1:21][:, survey.stratum].T * (survey.unit % 2 * 2 - 1).to_numpy()[:, None]
    )
    return (1 + signs) * survey.w.to_numpy()[:, None]


def test_a_scale_for_each_replicate_weighs_its_square(survey):
    weights = replicate_weights(survey)
    scales = np.tile([0.5, 1.5], 16) / 32
    even = fit(survey, replicate_weights=weights, scale=1 / 32)
    squares = scales @ (even.draws - even.params) ** 2 * 32 / 31
    assert_allclose(
        fit(survey, replicate_weights=weights, scale=scales).bse, squares**0.5, rtol=0.02
    )


@pytest.mark.parametrize("short_cuts", [True, False])
def test_a_negative_replicate_weight_is_taken(survey, short_cuts):
    weights = replicate_weights(survey)
    design = {"scale": 1 / 32, "short_cuts": short_cuts}
    before = fit(survey, replicate_weights=weights, **design)
    weights[3, 5] = -1
    after = fit(survey, replicate_weights=weights, **design)
    assert_allclose(after.bse, before.bse, rtol=0.02)
    assert ("are negative" in str(after.summary())) != short_cuts


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"fpc": "nothing"}, "no column"),
        ({"fpc": 0.1}, "below the sampled count"),
        ({"fpc": "w"}, "varies within .*: 0, 1"),
        ({"fpc": 2}, "no sampling error"),
        ({"lonely": "remove"}, "certainty"),
        ({"strata": ["stratum", "nothing"]}, "no column"),
        ({"replicate_weights": ["w", "w"], "scale": [1, 1, 1]}, "each of the 2 replicates"),
    ],
)
def test_a_bad_design_names_its_fix(survey, design, message):
    with pytest.raises(ValueError, match=message):
        fit(survey, **design)


def panel(rng, by_firm, by_year):
    firm, year = np.divmod(np.arange(2400), 40)
    x, error = (
        by_firm * rng.normal(size=60)[firm]
        + by_year * rng.normal(size=40)[year]
        + rng.normal(size=2400)
        for _ in range(2)
    )
    return pd.DataFrame({"y": x + error, "x": x, "firm": firm, "year": year})


TWO_WAYS = {"cov_type": "cluster", "cov_kwds": {"groups": ["firm", "year"]}}


@pytest.mark.parametrize("shocks", [(1, 1), (0.7, 0), (0, 0)])
def test_two_ways_give_the_variance_of_cameron_gelbach_and_miller(rng, shocks):
    """Its ratio to the variance of independent rows is that of the scores' own regression."""
    data = panel(rng, *shocks)
    model = cqreg.crq("y ~ x", data)
    res = model.fit(n_boot=4000, **TWO_WAYS)
    scores = sm.OLS(np.sign(res.resid.to_numpy()), model.exog).fit()
    clustered = cov_cluster_2groups(scores, data.firm.to_numpy(), data.year.to_numpy())[0]
    expected = np.sqrt(np.diag(clustered)) / scores.HC0_se
    assert_allclose(res.bse / model.fit(n_boot=4000).bse, expected, rtol=0.08)
    assert res._description.df == 39
    assert cqreg.table(res).frame.loc["Clusters"].item() == "40 by 60"


def test_two_ways_reach_curves_margins_and_populations(rng):
    data = panel(rng, 1, 1).assign(treat=lambda rows: (rows.firm % 2 + rows.year % 2) // 2)
    model = cqreg.crq("y ~ treat + s(x)", data)
    fits = pickle.loads(pickle.dumps(model.fit(n_boot=200, **TWO_WAYS))), model.fit(n_boot=200)
    for error in (
        lambda res: res.smooth(at=[2.5]).se.item(),
        lambda res: res.get_margeff().margeff_se["x"],
        lambda res: res.standardize("treat", method="doubly-robust").survival(0).se.min(),
    ):
        assert error(fits[0]) > 1.5 * error(fits[1])


def test_three_ways_are_refused(rng):
    with pytest.raises(ValueError, match="one or two ways, not 3"):
        cqreg.crq("y ~ x", panel(rng, 0, 0)).fit(
            cov_type="cluster", cov_kwds={"groups": ["firm", "year", "x"]}
        )
