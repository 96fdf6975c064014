"""Errors under a survey's design or its replicate weights."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cqreg
from cqreg.inference.resampling import RaoWu


@pytest.fixture
def survey(rng):
    """Forty strata far apart, with five units of twelve rows each."""
    unit = np.arange(200).repeat(12)
    y = 0.1 * (unit // 5) + 0.3 * rng.normal(size=200)[unit] + rng.normal(size=len(unit))
    return pd.DataFrame({"y": y, "stratum": unit // 5, "unit": unit % 5, "w": 1.0 + unit % 3})


def fit(data, **design):
    return cqreg.crq("y ~ 1", data, weights="w").fit(cov_type="survey", cov_kwds=design)


def test_rao_and_wus_weights_give_the_variance_of_a_stratified_total(rng):
    values = np.array([1.0, 3, 0, 4, 11])
    scheme = RaoWu(np.arange(5), np.array([0, 0, 1, 1, 1]), np.array([2, 3]), np.ones(2))
    totals = [scheme(rng) @ values for _ in range(20_000)]
    # The sum over the strata of n times the variance of its units: 2 * 2 + 3 * 31.
    assert np.var(totals) == pytest.approx(97, rel=0.04)
    assert np.mean(totals) == pytest.approx(19, rel=0.02)


def test_a_medians_error_is_woodruffs(survey):
    res = fit(survey, strata="stratum", groups="unit")
    median = res.params.iloc[0]
    scores = survey.w * ((survey.y <= median) - 0.5) / survey.w.sum()
    totals = scores.groupby([survey.stratum, survey.unit]).sum()
    density = np.average(abs(survey.y - median) < 0.4, weights=survey.w) / 0.8
    expected = np.sqrt(5 * totals.groupby("stratum").var().sum()) / density
    assert res.bse.iloc[0] == pytest.approx(expected, rel=0.15)
    assert res.df_resid_inference == 160


@pytest.mark.parametrize("shrinkage", [1, 0.5])
def test_replicate_weights_give_the_errors_of_their_design(survey, rng, shrinkage):
    scheme = RaoWu(np.arange(200).repeat(12), np.arange(200) // 5, np.full(40, 5), np.ones(40))
    factors = np.array([1 + shrinkage * (scheme(rng) - 1) for _ in range(300)])
    replicates = (factors * survey.w.to_numpy()).T
    res = fit(survey, replicate_weights=replicates, scale=1 / 299 / shrinkage**2)
    assert_allclose(res.bse, fit(survey, strata="stratum", groups="unit").bse, rtol=0.15)


def test_a_design_that_cannot_give_errors_is_refused(survey):
    lonely = survey[(survey.stratum != 7) | (survey.unit == 0)]
    with pytest.raises(cqreg.DataError, match=r"only one sampling unit.*: 7\. Merge"):
        fit(lonely, strata="stratum", groups="unit")
    gaps = survey.assign(r1=survey.w, r2=survey.w.mask(survey.index == 3))
    with pytest.raises(cqreg.DataError, match="'r2' is missing in 1 of"):
        fit(gaps, replicate_weights=["r1", "r2"], scale=1)
    with pytest.raises(ValueError, match="scale"):
        fit(gaps, replicate_weights=["r1", "r2"])
