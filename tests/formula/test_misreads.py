"""Inputs that would otherwise give a plausible wrong number."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import cqreg
from cqreg import CensoringWarning, DataError, FormulaError

CLEAN = "Surv(np.log(time), event) ~ sex + age"


def fit(formula, data, **keywords):
    return cqreg.crq(formula, data, eval_env=1, **keywords).fit(cov_type="none")


def same(found, expected):
    assert (found.nobs, found.n_censored) == (expected.nobs, expected.n_censored)
    assert_allclose(found.params, expected.params, rtol=1e-5)


def through_stata(data, **labels):
    data = data[["time", "event", "sex", "age"]]
    data.to_stata(file := io.BytesIO(), value_labels=labels, write_index=False)
    return pd.read_stata(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize(
    ("response", "message"),
    [
        ("Surv(time, time > 0)", "time > 0 marks an event in all 228 rows"),
        ("Surv(time)", "marks no row as censored"),
        ("Surv(time.where(event == 1), event)", "removed 63 of the 63 censored rows and 0 of"),
        ("Censored(time, right=2000)", r"ends at 1022 \(1 row\)"),
        ("Censored(np.log(np.minimum(time, 500)), right=500)", r"right=np.log\(500\)"),
    ],
)
def test_censoring_that_vanishes_is_reported_with_its_cause(lung, response, message):
    with pytest.warns(CensoringWarning, match=f"No row is censored.*{message}"):
        res = fit(f"{response} ~ age", lung)
    assert res.summary().notes[-1].startswith("No row is censored")


def test_a_fit_that_drops_more_rows_checks_again(lung):
    model = cqreg.crq(CLEAN, lung.assign(site=lung.inst.where(lung.event == 1)))
    with pytest.warns(CensoringWarning, match="No row is censored"):
        model.fit(cov_type="cluster", cov_kwds={"groups": "site"}, n_boot=5)


def test_losing_most_rows_of_one_status_is_counted(lung):
    gappy = lung.assign(age=lung.age.mask((lung.event == 0) & (lung.index % 5 > 0)))
    lost = gappy.age.isna().sum()
    with pytest.warns(CensoringWarning, match=f"{lost} of the 63 censored.* 0 of the 165.*'age'"):
        cqreg.crq(CLEAN, gappy)
    with pytest.raises(DataError, match=r"no events: Missing.*165 of the 165"):
        cqreg.crq(CLEAN, lung.assign(age=lung.age.mask(lung.event == 1)))
    assert fit(CLEAN, lung.assign(age=lung.age.mask(lung.index % 3 > 0))).nobs == 76


@pytest.mark.parametrize(
    "test",
    [
        "event != 0",
        "0 != event",
        "event.ne(0)",
        "~event.isin([0, 9])",
        "np.not_equal(event, 0)",
        "np.where(event == 0, 0, 1)",
        "event != 'ALIVE'",
        "event.str.upper() != 'no'",
    ],
)
def test_a_comparison_that_nothing_can_meet_lists_the_values(lung, test):
    labelled = through_stata(lung, event={0: "no", 1: "failed"})
    with pytest.raises(DataError, match=r"(?i)'failed', 'no'|holds 'NO'"):
        cqreg.crq(f"Surv(time, {test}) ~ age", labelled)


def test_comparisons_with_absent_numbers_and_with_missing_values(lung):
    code = 0  # noqa: F841
    with pytest.raises(DataError, match="its values are 1, 2"):
        fit("Surv(time, status != code) ~ age", lung.assign(status=lung.event + 1))
    for nothing in ("np.nan", "''", "None"):
        with pytest.raises(FormulaError, match=r"sex.notna\(\)"):
            fit(f"Surv(time, sex != {nothing}) ~ age", lung)
    guarded = "Surv(np.log(np.where(time == 0, 0.5, time)), event) ~ sex + age"
    same(fit(guarded, lung), fit(CLEAN, lung))
    # The value occurs in the data, if not in these rows.
    assert fit("Surv(time, event) ~ I(age * (ph.ecog != 3))", lung, subset=lung.age < 70).nobs


def test_new_rows_are_compared_as_strictly(lung):
    res = fit("Surv(time, event) ~ I(male == 1)", lung.assign(male=1 * (lung.sex == "male")))
    assert_allclose(res.predict({"male": 0})[0], 426, rtol=1e-12)
    with pytest.raises(DataError, match="'yes'"):
        res.predict({"male": pd.Categorical(["yes"])})


@pytest.mark.parametrize(
    "time",
    [
        "np.where(event == 1, died, seen)",
        "np.where(died.isna(), seen, died)",
        "np.fmax(died, seen)",
        "np.fmin(died, seen)",
        "died.combine_first(seen)",
        "died.fillna(seen)",
        "died.where(event == 1, seen)",
        "seen.mask(died.notna() & (died > 0), died)",
        "died.add(seen, fill_value=0)",
        "np.select([event == 1, event == 0], [died, seen])",
        "np.nanmax([died, seen], axis=0)",
        "np.exp(np.where(event, np.log(died), np.log(seen)))",
    ],
)
@pytest.mark.parametrize("dtype", ["float64", "Int16", object])
def test_a_filled_value_keeps_its_row(lung, time, dtype):
    lung["died"] = lung.time.where(lung.event == 1).astype(dtype)
    lung["seen"] = lung.time.where(lung.event == 0).astype(dtype)
    same(fit(f"Surv(np.log({time}), event) ~ sex + age", lung), fit(CLEAN, lung))


@pytest.mark.parametrize(
    "term",
    [
        "np.where(wt.loss > 5, 1, 0)",
        "np.where(wt.loss.gt(5), 'much', 'little')",
        "np.where((wt.loss > 5) & (age > 0), 1, 0)",
        "np.select([wt.loss > 5], [1], 0)",
        "np.where(np.digitize(wt.loss, [5.5]) == 1, 1, 0)",
        "I((age * 0 + 1).where(wt.loss > 5, 0))",
        "center(np.where(wt.loss > 5, 1, 0))",
    ],
)
def test_an_unknown_condition_is_never_false(lung, term):
    res, expected = (fit(f"Surv(time, event) ~ {own}", lung) for own in (term, "I(wt.loss > 5)"))
    assert res.nobs == 214
    assert_allclose(res.predict(lung), expected.predict(lung))


def test_a_censoring_models_formula_drops_rows_by_the_same_rule(lung):
    cox = cqreg.censoring.Cox("np.where(wt.loss > 5, 1, 0)")
    assert cqreg.crq(CLEAN, lung).fit(censoring=cox, cov_type="none").nobs == 214


@pytest.mark.parametrize("name", ["CNSR", "censored", "is_censored", "OS_CNSR"])
def test_a_flag_named_for_censoring_warns(lung, name):
    lung[name] = 1 - lung.event
    with pytest.warns(CensoringWarning, match=f"{name} == 0"):
        cqreg.crq(f"Surv(time, {name}) ~ age", lung)
    with pytest.warns(CensoringWarning, match=f"{name} == 0"):
        cqreg.CensoredQuantReg(lung.time, lung[["age"]], lung[name])


@pytest.mark.parametrize("name", ["cens", "censor", "uncensored"])
def test_event_flags_with_like_names_do_not(lung, name):
    assert fit(f"Surv(time, {name}) ~ age", lung.assign(**{name: lung.event})).n_events == 165


@pytest.mark.parametrize("codes", [["Living", "Deceased"], ["b", "a"], [7, 3], [0, 1, 2]])
def test_unknown_codes_are_shown_and_none_is_proposed(lung, codes):
    with pytest.raises(DataError, match="<code>") as caught:
        cqreg.crq("Surv(time, v) ~ 1", lung.assign(v=np.resize(codes, 228)))
    assert all(repr(code) in str(caught.value) for code in codes)
    assert not any(f"== {code!r}" in str(caught.value) for code in codes)


@pytest.mark.parametrize(("text", "side"), [("<5", "left"), (">= 900", "right")])
def test_a_bound_is_censored_and_not_missing(lung, text, side):
    with pytest.raises(DataError, match=f"{side}-censored") as caught:
        cqreg.crq(
            "time ~ age", lung.assign(time=lung.time.astype(object).mask(lung.age > 80, text))
        )
    assert "na_values" not in str(caught.value)


@pytest.mark.parametrize(
    "response",
    [
        "Censored(wage, right=18.3)",
        "Censored(np.log(wage), right=np.log(18.3))",
        "Censored(wage - 18.29, right=18.3 - 18.29)",
        "Censored(np.exp(wage), right=np.exp(18.3))",
        "Censored(wage * age, right=18.3 * age)",
        "Censored(np.log(wage), right=np.log(cap))",
        "Surv(wage, wage < 18.3)",
        "Surv(wage, wage != 18.3)",
    ],
)
@pytest.mark.parametrize("single", ["wage", "cap"])
def test_single_precision_stays_at_the_limit(lung, response, single):
    lung = lung.assign(wage=np.minimum(lung.time / 27, 18.3), cap=18.3)
    res = fit(f"{response} ~ sex", lung.astype({single: "float32"}))
    assert res.n_censored == (lung.wage == 18.3).sum() > 30


def test_the_zero_of_a_sas_transport_file_is_zero(lung):
    lung["spent"] = np.maximum(lung.time - 150, 0.0)
    sas = lung.astype({"event": float}).replace({"spent": {0: 16.0**-65}, "event": {0: 16.0**-65}})
    for formula in (CLEAN, "Censored(spent, left=0) ~ sex"):
        same(fit(formula, sas), fit(formula, lung))
    assert fit(CLEAN, sas, weights="spent").nobs == (lung.spent > 0).sum()


def as_bytes(values):
    return values.str.encode("ascii")


def as_dictionary(values, ordered):
    array = pa.array(pd.Categorical(values.replace("", None), ordered=ordered))
    return pd.Series(pd.arrays.ArrowExtensionArray(array))


@pytest.mark.parametrize(
    "convert",
    [
        as_bytes,
        lambda v: as_bytes(v).astype("binary[pyarrow]"),
        lambda v: as_bytes(v).astype("category"),
        lambda v: as_dictionary(v, False),
        lambda v: as_dictionary(v, True),
    ],
)
def test_bytes_and_dictionaries_are_text_at_every_door(lung, convert):
    lung["sex"] = lung.sex.mask(lung.index < 9, "")
    lung["site"] = ("s" + (lung.index % 9).astype(str)).where(lung.index != 20, "")
    lung["event"] = lung.event.map({1: "yes", 0: "no"})
    other = lung.assign(**{name: convert(lung[name]) for name in ("sex", "site", "event")})
    settings = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}, "n_boot": 4}
    settings["censoring"] = cqreg.censoring.KaplanMeier(strata="sex")
    found, expected = (cqreg.crq(CLEAN, own).fit(**settings) for own in (other, lung))
    pd.testing.assert_frame_equal(found.draws, expected.draws)
    pd.testing.assert_series_equal(found.predict(other), expected.predict(lung))
    pd.testing.assert_frame_equal(found.calibration("site"), expected.calibration("site"))
    for test in ("sex == 'male'", "sex == b'male'"):
        same(fit(f"Surv(np.log(time), event) ~ I({test}) + age", other), fit(CLEAN, lung))


def test_an_ordered_dictionary_keeps_its_order(lung):
    levels = pa.array(pd.Categorical(lung.sex, ["male", "female"], ordered=True))
    lung["sex"] = pd.arrays.ArrowExtensionArray(levels)
    assert "sex[T.female]" in fit(CLEAN, lung).params


@pytest.mark.parametrize("dtype", ["int8", "uint8", "Int8", "Float32", "int8[pyarrow]", "float16"])
@pytest.mark.parametrize(
    "term", ["I(age.fillna(50) ** 2)", "I(np.nan_to_num(age) * 100 + np.isnan(age))", "I(-age)"]
)
def test_small_types_act_as_floats_inside_any_call(lung, dtype, term):
    if dtype not in ("int8", "uint8"):
        lung["age"] = lung.age.mask(lung.index < 4)
    formula = f"Surv(time, event) ~ {term}"
    same(fit(formula, lung.astype({"age": dtype})), fit(formula, lung))


def test_a_number_with_a_few_labels_is_no_factor(lung):
    labelled = through_stata(lung, age={82: "82 or older"})
    for data in (labelled, labelled.assign(age=labelled.age.astype(str).astype("category"))):
        for term in ("age", "s(age)", "np.log(age)"):
            with pytest.raises(DataError, match=r"'82 or older'.*convert_categoricals=False"):
                cqreg.crq(f"Surv(time, event) ~ {term}", data)
    assert len(cqreg.crq("Surv(time, event) ~ C(age)", labelled).exog_names) == 42


def test_logic_on_flags_still_works(lung):
    lung["a"], lung["b"] = lung.event * (lung.index % 2), 1.0 * lung.event * (1 - lung.index % 2)
    for event in ("a | b", "(a == 1) | (b == 1)", "~((a == 0) & (b == 0))"):
        same(fit(f"Surv(np.log(time), {event}) ~ sex + age", lung), fit(CLEAN, lung))


@pytest.mark.parametrize("term", ["C(g, Treatment(1))", "C(g, Treatment(0))", "C(g, Sum(omit=1))"])
@pytest.mark.parametrize("dtype", [int, float, str])
def test_a_reference_must_be_a_level(lung, term, dtype):
    with pytest.raises(FormulaError, match="has no level"):
        fit(f"time ~ {term}", lung.assign(g=(2 + lung.index % 3).astype(dtype)))


def test_array_models_match_new_rows_by_name(lung):
    exog = lung[["age"]].assign(male=1.0 * (lung.sex == "male"), one=1.0)
    res = cqreg.CensoredQuantReg(lung.time, exog, lung.event).fit(cov_type="none")
    row = {"one": 1.0, "male": 1.0, "age": 61.0}
    expected = res.params @ pd.Series(row)
    for new in (row, pd.Series(row), pl.DataFrame([row]), {k: [v] for k, v in row.items()}):
        assert res.predict(new).iloc[0] == pytest.approx(expected)
    with pytest.raises(DataError, match="no column 'one'"):
        res.predict({"male": 1, "age": 61})
    with pytest.warns(cqreg.DataWarning, match="by position"):
        res.predict(pd.DataFrame([[61, 1, 1]], columns=list("abc")))
    columns = pl.from_pandas(lung[["time", "event"]])
    other = cqreg.CensoredQuantReg(columns["time"], exog.to_dict("list"), columns["event"])
    assert_allclose(other.fit(cov_type="none").params, res.params)


def test_rows_outside_the_knots_are_nan_or_extended_in_a_line(lung):
    res, new = fit("Surv(time, event) ~ bs(age, df=4)", lung), {"age": [60, 81.999, 82, 92, 102]}
    with pytest.warns(cqreg.IdentificationWarning, match=r"2 of 5 rows.*bs\(age, df=4\)"):
        assert res.predict(new).isna().tolist() == [False] * 3 + [True] * 2
    slopes = np.diff(res.predict(new, extrapolate=True)) / np.diff(new["age"])
    assert_allclose(slopes[2:], slopes[1], rtol=1e-2)


@pytest.mark.parametrize("logged", ["np.log(time + 1)", "np.log10(0.5 + time)", "np.log(time + c)"])
def test_the_time_scale_takes_off_what_was_added(lung, logged):
    c = 30  # noqa: F841
    res = fit(f"Surv({logged}, event) ~ sex", lung)
    assert_allclose(res.predict({"sex": ["female", "male"]}, which="time"), [426, 270])
    assert res.plot(which="time").get_xlabel().startswith("ratio of time + ")


@pytest.mark.parametrize(
    ("term", "error"),
    [
        ("bs(x, df=5000)", DataError),
        ("cr(x, df=5000)", DataError),
        ("te(cr(x, df=40), cr(y, df=40))", DataError),
        ("s(x, points=10**9)", FormulaError),
        ("s(x, y, points=1000)", FormulaError),
    ],
)
def test_oversized_terms_are_refused_before_they_are_built(rng, term, error):
    with pytest.raises(error, match=r"limits are|at most"):
        cqreg.crq(f"y ~ {term}", {"x": rng.random(100_000), "y": rng.random(100_000)})


def test_a_cause_that_is_blank_for_the_living_does_not_lose_them_in_silence(lung):
    lung["cause"] = pd.Series(np.resize(["cancer", "cancer", "other"], 228)).where(lung.event == 1)
    with pytest.warns(CensoringWarning, match=r"'cause' is missing in 63 rows.*fillna"):
        cqreg.crq("Surv(time, cause == 'cancer') ~ age", lung)
    expected = fit("Surv(time, cause.fillna('none') == 'cancer') ~ age", lung)
    for known in ("(event == 1)", "cause.notna()"):
        same(fit(f"Surv(time, {known} & (cause == 'cancer')) ~ age", lung), expected)
    assert expected.nobs == fit("time ~ I(wt.loss.isna() | (wt.loss > 0))", lung).nobs == 228
