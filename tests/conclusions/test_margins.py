"""Average effects, against predictions differenced by hand."""

import copy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cqreg


def slope(res, data, name, **keywords):
    low, high = (
        res.predict(data.assign(**{name: data[name] + step}), extrapolate=True, **keywords)
        for step in (-1e-4, 1e-4)
    )
    return ((high - low) / 2e-4).mean()


def difference(res, data, name, levels, **keywords):
    before, after = (res.predict(data.assign(**{name: own}), **keywords) for own in levels)
    return (after - before).mean()


@pytest.fixture
def data(lung):
    lung = lung.dropna(subset=["ph.karno", "ph.ecog"]).rename(columns={"ph.karno": "karno"})
    return lung.assign(
        grade=lung["ph.ecog"].clip(upper=2).astype(int), lost=1 * (lung["wt.loss"] > 5)
    )


@pytest.mark.parametrize("which", [None, "time"])
@pytest.mark.parametrize(
    "terms",
    [
        "sex * age + I(age**2) + np.log(karno) * lost + C(grade, Treatment(1))",
        "sex + bs(age, df=4) + lost + center(karno):sex + C(grade, Treatment(1))",
        "sex + s(age) + s(age, by=lost) + lost + karno + C(grade, Treatment(1))",
    ],
)
@pytest.mark.filterwarnings("ignore::cqreg.IdentificationWarning")
def test_effects_by_variable_through_every_kind_of_term(data, terms, which):
    res = cqreg.crq(f"Surv(np.log(time), event) ~ {terms}", data).fit(0.4, cov_type="none")
    asked = {"which": which, "extrapolate": True}
    expected = {
        "sex[T.male]": difference(res, data, "sex", ["female", "male"], **asked),
        "age": slope(res, data, "age", which=which),
        "karno": slope(res, data, "karno", which=which),
        "lost": difference(res, data, "lost", [0, 1], **asked),
        "grade[T.0]": difference(res, data, "grade", [1, 0], **asked),
        "grade[T.2]": difference(res, data, "grade", [1, 2], **asked),
    }
    for own in (res, copy.deepcopy(res)):
        found = own.get_margeff(which=which).margeff
        assert found.to_dict() == pytest.approx(expected, rel=1e-3)
    assert_allclose(res.get_margeff(which=which, data=data).margeff, found)


def test_a_linear_formulas_effects_are_its_coefficients(data):
    res = cqreg.crq("Surv(time, event) ~ sex + age + lost", data).fit(n_boot=40)
    margins = res.get_margeff()
    assert_allclose(margins.summary_frame(), res.tidy().iloc[1:, 2:], rtol=1e-5)
    assert_allclose(margins.margeff_cov, res.cov_params().iloc[1:, 1:], rtol=1e-5)
    assert list(margins.summary_frame())[:2] == ["dy/dx", "Std. Err."]


def test_errors_in_days_are_those_of_the_draws_and_weights_count(data):
    data["w"] = 1 + data.index % 3
    res = cqreg.crq("Surv(np.log(time), event) ~ lost + age", data, weights="w").fit(n_boot=40)
    base = np.exp(res.draws.Intercept.to_numpy()[:, None] + np.outer(res.draws.age, data.age))
    by_hand = np.average(base, 1, data.w) * np.expm1(res.draws.lost)
    assert res.get_margeff(which="time").margeff_se["lost"] == pytest.approx(by_hand.std())


def test_at_the_mean_and_at_given_values(data):
    res = cqreg.crq("Surv(time, event) ~ lost * age + I(age**2)", data).fit(cov_type="none")
    for keywords, age in [
        ({"at": "mean"}, data.age.mean()),
        ({"at": "median"}, data.age.median()),
        ({"atexog": {"age": 50}}, 50),
    ]:
        expected = [difference(res, data.assign(age=age), "lost", [0, 1])]
        expected.append(slope(res, data.assign(age=age), "age"))
        assert_allclose(res.get_margeff(**keywords).margeff, expected, rtol=1e-5)
    with pytest.raises(ValueError, match="Did you mean 'age'"):
        res.get_margeff(atexog={"agee": 1})


def test_a_threshold_is_a_difference_and_not_a_zero_slope(data):
    res = cqreg.crq("Surv(time, event) ~ I(age > 65) + np.where(karno > 80, 1, 0)", data)
    res = res.fit(cov_type="none")
    assert_allclose(res.get_margeff().margeff, res.params[1:])


def test_the_observed_outcome_moves_only_inside_its_limits(affairs):
    res = cqreg.crq("Censored(affairs, left=0) ~ age + rate_marriage", affairs)
    res = res.fit(0.8, "three-step", n_boot=20)
    margins = res.get_margeff(which="observed")
    expected = slope(res, affairs, "age", which="observed")
    assert margins.margeff["age"] == pytest.approx(expected, rel=0.02)
    assert abs(margins.extrapolated["age"] - (res.predict() < 1e-9).sum()) < 0.03 * res.nobs
    assert f"{margins.extrapolated.max()} of the 6366 rows are extrapolated" in str(margins)


@pytest.mark.filterwarnings("ignore::cqreg.IdentificationWarning")
def test_rows_past_follow_up_are_counted_and_an_open_group_is_nan():
    pbc = cqreg.datasets.load("pbc")
    pbc["rare"] = 1 * ((pbc.status == 0) & (pbc.index % 20 == 0))
    res = cqreg.crq("Surv(np.log(time), status == 2) ~ np.log(bili) + rare", pbc).fit(n_boot=9)
    margins = res.get_margeff(which="time")
    assert margins.extrapolated["bili"] == (res.predict(which="time") > pbc.time.max()).sum() > 0
    assert margins.nobs.tolist() == [(pbc.rare == 0).sum(), 0]
    assert margins.summary_frame().loc["rare"].isna().all()


def test_instruments_get_no_effect_and_the_control_stays(rng):
    z, v, e = rng.normal(size=(3, 300))
    data = pd.DataFrame({"z": z, "d": z + v, "y": z + 2 * v + e})
    res = cqreg.crq("y ~ d", data, first_stage="d ~ z").fit(cov_type="none")
    assert res.get_margeff().margeff.to_dict() == pytest.approx({"d": res.params["d"]})


def test_many_levels_have_what_one_level_has(data):
    res = cqreg.crq("Surv(np.log(time), event) ~ sex + C(grade) + s(age)", data)
    res, new = res.fit([0.2, 0.3], n_boot=30), data[:3]
    for q in res:
        pairs = [
            (res.get_margeff().summary_frame(), res[q].get_margeff().summary_frame()),
            (res.get_prediction(new).summary_frame(), res[q].get_prediction(new).summary_frame()),
            (res.wald_test_terms().table, res[q].wald_test_terms().table),
            (res.conf_int(method="percentile"), res[q].conf_int(method="percentile")),
        ]
        for many, one in pairs:
            pd.testing.assert_frame_equal(many.xs(q, level="level"), one, check_names=False)
    assert res.predict(exog=new).equals(res.predict(new))
    assert "0.2, 0.3" in str(res.get_margeff().summary())


@pytest.mark.parametrize(
    "term", ["I(age // 10)", "np.round(age, -1)", "np.where(age >= 60, age, 0)", "np.sqrt(grade)"]
)
def test_a_term_without_a_slope_gets_its_own_effect(data, term):
    res = cqreg.crq(f"Surv(time, event) ~ {term}", data).fit(cov_type="none")
    assert res.get_margeff().margeff.to_dict() == pytest.approx({term: res.params[term]})


def test_an_array_models_constant_is_no_variable(data):
    model = cqreg.CensoredQuantReg(data.time, data[["age"]].assign(const=1.0), data.event)
    assert list(model.fit(cov_type="none").get_margeff().margeff.index) == ["age"]


def test_other_rows_are_averaged_with_their_weights(data):
    data["w"] = 1 + 9 * (data.age > 65)
    model = cqreg.crq("Surv(np.log(time), event) ~ lost + age", data, weights="w")
    res = model.fit(n_boot=20)
    gaps = np.subtract(*(res.predict(data.assign(lost=lost), which="time") for lost in (1, 0)))
    for fitted in (res, cqreg.pool([res, res])):
        own = fitted.get_margeff(which="time", data=data)
        assert own.margeff["lost"] == pytest.approx(np.average(gaps, weights=data.w))
        assert_allclose(own.summary_frame(), fitted.get_margeff(which="time").summary_frame())
        given = fitted.get_margeff(which="time", data=data, weights=data.lost)
        assert given.margeff["lost"] == pytest.approx(gaps[data.lost == 1].mean())
        assert f"all {data.lost.sum()} rows" in str(given)
        with pytest.warns(cqreg.DataWarning, match="no column 'w'"):
            equal = fitted.get_margeff(which="time", data=data.drop(columns="w"))
        assert equal.margeff["lost"] == pytest.approx(gaps.mean())
        assert "no column 'w'" in equal.warnings[-1] and "Warning" in str(equal)
        with pytest.raises(ValueError, match="pass rows as data="):
            fitted.get_margeff(weights="w")


@pytest.mark.parametrize("levels", [0.5, [0.3, 0.5]])
def test_the_table_tells_slopes_from_differences(data, levels):
    res = cqreg.crq("Surv(time, event) ~ sex + lost + age + I(karno > 80)", data)
    res = res.fit(levels, n_boot=9)
    expected = dict.fromkeys(["sex[T.male]", "lost", "I(karno > 80)"], "difference")
    for margins in (res.get_margeff(), cqreg.pool([res, res]).get_margeff()):
        header, *rows = margins.summary().tables[1].data
        kinds = [row[header.index("kind")] for row in rows]
        assert kinds == margins.kind.tolist()
        assert dict(zip((row[0] for row in rows), kinds, strict=True)) == expected | {
            "age": "slope"
        }
