"""Responses that contradict themselves, sizes that are refused early, and hints that work."""

import io
import re
import unicodedata
import warnings
import zipfile

import numpy as np
import pandas as pd
import public_data
import pytest
from numpy.testing import assert_allclose

import cqreg
from cqreg.core.sample import frequencies
from cqreg.sklearn import CensoredQuantileRegressor

QUICK = {"cov_type": "none"}


@pytest.fixture
def rows(lung):
    first = pd.Timestamp("2015-01-01") + pd.to_timedelta(3 * lung.index, "D")
    cause = np.where(lung.event == 0, "alive", np.where(lung.age > 70, "other", "r\u00e9cidive"))
    lower = lung.time // 60 * 60
    return lung.assign(
        first=first,
        last=first + pd.to_timedelta(lung.time, "D"),
        cause=cause,
        lo=lower,
        hi=(lower + 60).where(lung.event == 1),
    )


def median(formula, data, q=0.5):
    return cqreg.crq(formula, data).fit(q, **QUICK).params


@pytest.mark.parametrize(
    ("response", "message"),
    [
        ("Surv(np.log10(lo), np.log(hi), type='interval')", "different scales"),
        ("Surv(np.log1p(lo), np.log(hi), type='interval')", "different scales"),
        ("Surv(np.log(lo + 1), np.log(hi), type='interval')", "different scales"),
        ("Surv(np.log2(lo), np.log(time), event)", "different scales"),
        ("Surv(np.where(age > 80, np.inf, lo), hi, type='interval')", r"lo\) is inf in 2 of"),
        ("Surv(time, event, entry=lo)", r"Surv\(lo, exit, event\)"),
        ("Surv(time, event, start=lo)", "'lo' has one for each row"),
        ("Censored(time, right=np.where(event == 1, np.inf, time))", r"write Surv\(time"),
    ],
)
def test_contradictions_are_refused(rows, response, message):
    with pytest.raises(ValueError, match=message):
        cqreg.crq(f"{response} ~ sex", rows)


def test_an_upper_end_may_be_the_lower_one_plus_a_step(rows):
    seen = rows[rows.event == 1]
    assert_allclose(
        median("Surv(np.log(lo), np.log(lo + 60), type='interval') ~ sex", seen),
        median("Surv(np.log(lo), np.log(hi), type='interval') ~ sex", seen),
    )


@pytest.mark.parametrize(
    ("response", "message"),
    [
        ("Surv(first - last, event)", "negative in 228 of"),
        ("Surv(time, cause, cause='other', censored=['alive', 'lost'])", "never 'lost'"),
        ("Surv(time, cause, cause='other', censored=None)", "'alive' counts as a competing"),
        ("Surv(time, ZincCen, type='left')", "ZincCen == 0"),
        ("Surv(time, below_lod, type='left')", "below_lod == 0"),
    ],
)
def test_slips_are_warned_of(rows, response, message):
    with pytest.warns(cqreg.CensoringWarning, match=message):
        cqreg.crq(f"{response} ~ sex", rows.assign(ZincCen=rows.event, below_lod=rows.event))


def test_covariates_that_change_within_a_person_are_warned_of():
    heart = public_data.read("survival/heart")
    with pytest.warns(cqreg.CensoringWarning, match="time-varying"):
        cqreg.crq("Surv(start, stop, event) ~ transplant + age", heart)


def test_none_of_these_warnings_comes_on_real_data():
    models = [(c.formula(), c.data) for c in public_data.COHORTS.values()]
    models += [(c.formula, c.data) for c in public_data.PILED.values()]
    models += [(c.formula, c.data()) for c in (*public_data.CAUSES.values(), *public_data.PEERS)]
    for formula, data in models:
        with warnings.catch_warnings(record=True, action="always") as seen:
            cqreg.crq(formula, data)
        assert not [
            w for w in seen if re.search("counts? as|negative in|rows enter|name says", str(w))
        ]


def test_an_accent_in_two_forms_is_no_competing_cause(rows):
    rows.loc[rows.index % 3 == 0, "cause"] = rows.cause.map(
        lambda x: unicodedata.normalize("NFD", x)
    )
    formula = "Surv(time, cause, cause='r\u00e9cidive', censored='alive') ~ 1"
    with pytest.raises(cqreg.DataError, match=r"str\.normalize\('NFC'\)"):
        cqreg.crq(formula, rows)


def test_hints_work_when_they_are_followed(rows):
    texts = rows.astype({"first": str, "last": str})
    dated = "Surv(pd.to_datetime(last) - pd.to_datetime(first), event) ~ sex"
    assert_allclose(median(dated, texts), [426, -156])
    blank = rows.assign(cause=rows.cause.where(rows.event == 1).astype("category"))
    assert_allclose(
        median("Surv(time, cause.fillna('none'), cause='other', censored='none') ~ 1", blank, 0.1),
        median("Surv(time, cause, cause='other', censored='alive') ~ 1", rows, 0.1),
    )
    code = np.where(rows.event == 0, 0, np.where(rows.lo == 0, 2, 3))
    coded = rows.assign(code=code, t1=np.where(code != 2, rows.lo, rows.hi), t2=rows.hi.fillna(0))
    with pytest.raises(cqreg.FormulaError) as raised:
        cqreg.crq("Surv(t1, t2, code, type='interval') ~ sex", coded)
    assert_allclose(
        median(str(raised.value).split("Write ")[1][:-1] + " ~ sex", coded),
        median("Surv(lo.where(lo > 0), hi, type='interval') ~ sex", rows),
    )


@pytest.mark.parametrize("text", ["ND", "<LOD", "not detected", "BLQ"])
def test_a_nondetect_as_text_is_called_censored(text):
    with pytest.raises(cqreg.DataError, match="left-censored"):
        cqreg.crq("y ~ 1", {"y": ["1.5", "2", "3", text]})


def test_the_labels_of_bins_are_categories(rows):
    bins = pd.cut(rows.age, [0, 60, 100])
    formula = "Surv(time, event) ~ band"
    assert_allclose(*(median(formula, rows.assign(band=b)) for b in (bins, bins.astype(str))))


def test_sizes_are_checked_before_the_work(rng):
    wide = pd.DataFrame(rng.normal(size=(700, 601))).add_prefix("x")
    assert len(cqreg.crq("x0 ~ " + " + ".join(wide.columns[1:]), wide).exog_names) == 601
    for terms in ("*".join(wide.columns[1:31]), f"({'+'.join(wide.columns[1:60])})**9"):
        with pytest.raises(cqreg.FormulaError, match="expands to"):
            cqreg.crq(f"x0 ~ {terms}", wide)
    people = {"t": rng.random(2000), "x": rng.random(2000), "id": [f"p{i}" for i in range(2000)]}
    with pytest.raises(cqreg.DataError, match="identifier"):
        cqreg.crq("t ~ x", people, first_stage="x ~ id")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'"QuantileResults"', b'"Other"', "unknown kind"),
        (b"(228,), }" + 11 * b" ", b"(22800000000000,), }", "damaged"),
    ],
)
def test_a_file_that_claims_what_it_lacks_is_damaged(rows, old, new, message):
    saved = io.BytesIO()
    changed = io.BytesIO()
    cqreg.crq("Surv(time, event) ~ sex", rows).fit(**QUICK).save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(changed, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    with pytest.raises(cqreg.DataError, match=message):
        cqreg.load(io.BytesIO(changed.getvalue()))


@pytest.mark.parametrize("scale", [1, 0.5, 0.37, 1e-9, np.pi])
def test_weights_count_in_their_common_unit(rng, scale):
    assert frequencies(scale * np.array([6.0, 15, 10, 0])).tolist() == [6, 15, 10, 0]
    assert frequencies(scale * rng.random(20)).mean() == pytest.approx(1)


def test_alternating_rows_both_get_a_curve(rng):
    arm = np.arange(6400) % 2
    times = rng.exponential(1 + arm)
    data = {"arm": arm, "time": times, "cause": rng.integers(1, 3, 6400)}
    res = cqreg.crq("Surv(time, cause, cause=1, censored=None) ~ arm", data)
    curves = res.fit(0.2, "peng-fine", **QUICK).survival({"arm": [0, 1]}, 1)
    assert_allclose(curves[1], (1 + np.exp([-1, -0.5])) / 2, atol=0.03)


class TestScikitLearn:
    @pytest.fixture
    def y(self, lung):
        return lung[["event", "time"]].astype({"event": bool}).to_records(index=False)

    def test_it_passes_the_librarys_checks(self):
        from sklearn.utils.estimator_checks import check_estimator

        with warnings.catch_warnings(action="ignore"):
            check_estimator(CensoredQuantileRegressor())

    def test_coefficients_follow_the_columns_whatever_their_names_and_types(self, lung, y):
        x = pd.DataFrame({"_time": lung.age, "_event": lung.sex == "male"})
        x["grade"] = pd.Categorical(lung.index % 3)
        model = CensoredQuantileRegressor().fit(x, y)
        assert_allclose(model.predict(x), model.intercept_ + x.to_numpy(float) @ model.coef_)
        assert_allclose(model.coef_, CensoredQuantileRegressor().fit(x.to_numpy(float), y).coef_)
        with pytest.raises(cqreg.DataError, match="missing values in 1 rows"):
            model.score(x.assign(_time=x._time.where(x.index > 0)), y)

    def test_a_refit_forgets(self, lung, y):
        model = CensoredQuantileRegressor().fit(lung[["age"]], y)
        model.set_params(formula="x0").fit(lung[["age"]].to_numpy(), y)
        assert not hasattr(model, "coef_") and not hasattr(model, "feature_names_in_")

    def test_known_limits(self, affairs):
        x = affairs[["age", "religious"]][::5]
        model = CensoredQuantileRegressor(0.8, left=0).fit(x, affairs.affairs[::5])
        res = cqreg.crq("Censored(affairs, left=0) ~ age + religious", affairs[::5]).fit(
            0.8, **QUICK
        )
        assert_allclose(model.predict(x), res.predict(which="observed"), atol=1e-9)

    def test_a_field_that_is_named_censored(self, lung, y):
        with pytest.warns(cqreg.CensoringWarning, match="'censored'"):
            CensoredQuantileRegressor().fit(
                lung[["age"]], y.astype([("censored", bool), ("t", float)])
            )
