import designs
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from lifelines import KaplanMeierFitter
from numpy.testing import assert_allclose
from oracles import censoring_survival, km_quantile

import cqreg

model_of = cqreg.ConditionalDistribution.from_formula
TIMES = [0, 5, 100, 310, 500.5, 1000]


def test_beran_with_a_very_wide_window_is_lifelines_kaplan_meier(lung):
    res = model_of("Surv(time, event) ~ age", lung).fit(bandwidth=1e9)
    expected = KaplanMeierFitter().fit(lung.time, lung.event).predict(TIMES)
    assert_allclose(res.survival({"age": [45, 70]}, TIMES), [expected] * 2)
    assert_allclose(res.cdf({"age": 45}, TIMES), [1 - expected])
    assert res.quantile({"age": 45}, 0.5)[0] == km_quantile(lung.time, lung.event, 0.5)


@pytest.mark.filterwarnings("ignore:It looks like your weights")
def test_beran_is_weighted_kaplan_meier_within_a_category(lung):
    res = model_of(
        "Surv(time, event) ~ s(age, bandwidth=10, kernel='triangular') + sex", lung
    ).fit()
    near = lung[(lung.sex == "male") & (abs(lung.age - 61.5) < 10)]
    expected = KaplanMeierFitter().fit(near.time, near.event, weights=1 - abs(near.age - 61.5) / 10)
    assert_allclose(res.survival({"age": 61.5, "sex": "male"}, TIMES), [expected.predict(TIMES)])


@pytest.mark.parametrize("method", ["beran", "wls"])
def test_categories_alone_give_kaplan_meier(lung, method):
    res, women = model_of("Surv(time, event) ~ sex", lung).fit(method), lung[lung.sex == "female"]
    expected = KaplanMeierFitter().fit(women.time, women.event).predict(TIMES[:-1])
    assert_allclose(res.survival({"sex": ["female"]}, TIMES[:-1]), [expected])


def test_wls_is_the_local_linear_fit_under_kaplan_meier_jumps(rng):
    data = designs.linear(rng, 300).sort_values("y")
    data.iloc[-1, data.columns.get_loc("event")] = True
    jumps = data.event / censoring_survival(data.y, data.event, data.y, before=True)
    weights = jumps * np.maximum(1 - ((data.x - 0.9) / 0.5) ** 2, 0)
    expected = [
        sm.WLS(1.0 * (data.y <= t), sm.add_constant(data.x - 0.9), weights).fit().params.iloc[0]
        for t in (5, 6, 7)
    ]
    res = model_of("Surv(y, event) ~ x", data).fit("wls", bandwidth=0.5)
    assert_allclose(res.cdf({"x": 0.9}, [5, 6, 7]), [expected])
    # At an edge some rows count negatively, and the curve must still be a distribution function.
    edge = res.cdf({"x": data.x.min()}, data.y.to_numpy()).iloc[0]
    assert edge.is_monotonic_increasing
    assert edge.between(0, 1).all()


@pytest.mark.parametrize("method", ["beran", "wls"])
def test_the_selected_bandwidth_recovers_the_exponential_law(rng, method):
    data = designs.gannoun(rng, 12_000, (1, 0, 4), (30, 0, 0))
    res = model_of("Surv(y, event) ~ x", data).fit(method)
    assert res.bandwidths["x"] == pytest.approx(res.bandwidth_criterion().criterion.idxmin())
    assert_allclose(
        res.quantile({"x": [0.25, 0.5, 0.75]}, 0.5),
        np.log(2) * np.array([1.25, 2, 3.25]),
        rtol=0.15,
    )
    assert_allclose(res.reference_range({"x": 0.5}, 0.8), [-2 * np.log([0.9, 0.1])], rtol=0.25)
    assert res.quantile(data[:4500], 0.5).notna().all()


def test_left_censoring_equals_lifelines(lung):
    res = model_of("Surv(time, event, type='left') ~ age", lung).fit(bandwidth=1e9)
    times = np.array([100.5, 310.5, 700.5])
    expected = KaplanMeierFitter().fit(2000 - lung.time, lung.event).predict(2000 - times)
    assert_allclose(res.cdf({"age": 60}, times), [expected])
    assert res.quantile({"age": 60}, 0.7)[0] == 2000 - km_quantile(
        2000 - lung.time, lung.event, 0.3
    )


def test_what_the_data_do_not_reach_is_nan_with_one_warning(kidney):
    res = model_of("Surv(time, death) ~ age", kidney).fit(bandwidth=8)
    new = pd.DataFrame({"age": [40, 68, 99, np.nan]}, index=list("abcd"))
    with pytest.warns(cqreg.IdentificationWarning, match="outside.*never reaches") as caught:
        found = res.quantile(new, 0.5)
    assert len(caught) == 1
    assert found.isna().to_dict() == {"a": True, "b": False, "c": True, "d": True}
    with pytest.warns(cqreg.IdentificationWarning, match="past the end"):
        assert res.survival(new[:1], 5000).isna().all(axis=None)
    assert res.survival(new[:1], 5000, extrapolate=True).notna().all(axis=None)


def test_an_unseen_combination_and_terms_without_meaning_are_refused(lung):
    lung = lung.dropna(subset="ph.ecog")
    res = model_of("Surv(time, event) ~ sex + C(ph.ecog)", lung).fit()
    with pytest.raises(cqreg.DataError, match="No fitted row has sex = female"):
        res.survival({"sex": "female", "ph.ecog": 3}, 100)
    for terms in ("bs(age, df=4)", "s(age, by=sex)"):
        with pytest.raises(cqreg.FormulaError, match="no meaning here"):
            model_of(f"Surv(time, event) ~ {terms}", lung)


def test_follow_up_ends_separately_in_each_category():
    data = {"y": [1, 2, 3, 1, 5, 9], "event": [1, 0, 0, 1, 1, 1], "g": list("aaabbb")}
    with pytest.warns(cqreg.IdentificationWarning, match="past the end"):
        found = model_of("Surv(y, event) ~ g", data).fit().survival({"g": ["a", "b"]}, [3, 6])
    assert_allclose(found, [[2 / 3, np.nan], [2 / 3, 1 / 3]])


@pytest.mark.parametrize("side", ["right", "left"])
def test_a_quantile_is_the_first_value_at_which_the_level_is_reached(side):
    with pytest.warns(cqreg.CensoringWarning, match="No row is censored"):
        res = model_of(f"Surv(y, 1, type='{side}') ~ 1", {"y": np.arange(1, 11)}).fit()
    assert list(res.quantile({"any": [0]}, [0.5, 0.55]).iloc[0]) == [5, 6]
