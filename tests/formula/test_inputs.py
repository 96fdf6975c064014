"""Untidy input gives the clean result, and wrong input an error that gives the fix."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import patsy
import polars as pl
import pytest
from numpy.testing import assert_allclose

import cqreg
from cqreg import DataError, FormulaError

FORMULA = "Surv(time, event) ~ sex + age"
MODELS = {
    "censored": (cqreg.CensoredQuantReg, FORMULA, {"cov_type": "none"}),
    "composite": (cqreg.CompositeQuantReg, FORMULA, {"q": 2, "method": "ipcw", "cov_type": "none"}),
    "fixed": (
        cqreg.FixedCensoredQuantReg,
        "Censored(np.minimum(time, 500), right=500) ~ sex + age",
        {"method": "three-step", "cov_type": "none"},
    ),
    "distribution": (cqreg.ConditionalDistribution, FORMULA, {"bandwidth": 15}),
}


def fit(data, formula=FORMULA, **keywords):
    return cqreg.crq(formula, data, eval_env=1, **keywords).fit(cov_type="none")


def answers(name, data, new):
    model, formula, settings = MODELS[name]
    res = model.from_formula(formula, data).fit(**settings)
    return np.asarray(res.quantile(new) if name == "distribution" else res.predict(new))


def padded(values):
    return values.astype(str) + " "


SAME = {
    "bool event": {"event": lambda d: d.event == 1},
    "float event": {"event": lambda d: d.event * 1.0},
    "nullable event": {"event": lambda d: d.event.astype("Int64")},
    "nullable boolean": {"event": lambda d: d.event.astype("boolean")},
    "categorical event": {"event": lambda d: d.event.astype("category")},
    "object boolean": {"event": lambda d: (d.event == 1).astype(object)},
    "true and false": {"event": lambda d: d.event.map({1: "TRUE", 0: "false"})},
    "yes and no": {"event": lambda d: d.event.map({1: " Yes ", 0: "no"}).astype("category")},
    "objects": {"age": lambda d: d.age.astype(object), "time": lambda d: d.time.astype(object)},
    "decimals": {"age": lambda d: d.age.map(Decimal), "time": lambda d: d.time.map(Decimal)},
    "nullable": {
        "age": lambda d: d.age.astype("Int64"),
        "time": lambda d: d.time.astype("Float64"),
    },
    "arrow": {
        "age": lambda d: d.age.astype("int64[pyarrow]"),
        "time": lambda d: d.time.astype("double[pyarrow]"),
        "sex": lambda d: d.sex.astype("string[pyarrow]"),
        "event": lambda d: d.event.astype(bool).astype("bool[pyarrow]"),
    },
    "small types": {
        "age": lambda d: d.age.astype("int8"),
        "time": lambda d: d.time.astype("float32"),
    },
    "text numbers": {"age": lambda d: padded(d.age), "time": lambda d: padded(d.time)},
    "mixed text and numbers": {
        "age": lambda d: d.age.astype(object).mask(d.age > 60, padded(d.age))
    },
    "string type": {"sex": lambda d: d.sex.astype("string")},
    "unused level": {"sex": lambda d: pd.Categorical(d.sex, ["other", "female", "male"])},
    "duration": {"time": lambda d: pd.to_timedelta(d.time, "D")},
}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("form", SAME)
def test_each_form_gives_the_clean_result_in_fit_and_prediction(lung, model, form):
    untidy = lung.assign(**SAME[form])
    before = untidy.copy()
    assert_allclose(answers(model, untidy, untidy[:9]), answers(model, lung, lung[:9]))
    pd.testing.assert_frame_equal(untidy, before)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "convert", [pl.from_pandas, lambda d: d.to_dict("list"), lambda d: d.to_records()]
)
def test_other_containers_work(lung, model, convert):
    assert_allclose(
        answers(model, convert(lung), convert(lung[:9])), answers(model, lung, lung[:9])
    )


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("name", "dtype", "gap"),
    [
        ("age", object, None),
        ("age", "Int64", pd.NA),
        ("time", "double[pyarrow]", None),
        ("sex", object, " "),
        ("sex", "category", np.nan),
    ],
)
def test_a_missing_value_drops_its_row_and_predicts_nan(lung, model, name, dtype, gap):
    gappy = lung.astype({name: dtype})
    gappy.loc[2, name] = gap
    expected = answers(model, lung.drop(2), lung[:4])
    found = answers(model, gappy, gappy[:4])
    assert_allclose(
        found, expected if name == "time" else np.where(np.arange(4) == 2, np.nan, expected)
    )


WRONG = [
    (
        {"event": lambda d: d.event + 1},
        FORMULA,
        DataError,
        r"codes are 1, 2.*Surv\(time, event == 2\)",
    ),
    ({"event": lambda d: d.index % 3}, FORMULA, DataError, "codes are 0, 1, 2"),
    (
        {"event": lambda d: d.event.map({1: "dead", 0: "alive"})},
        FORMULA,
        DataError,
        "event == 'dead'",
    ),
    ({"event": 0}, FORMULA, DataError, "no events"),
    ({"event": lambda d: d.index < 2}, FORMULA, DataError, "Too few events"),
    (
        {"s": lambda d: np.where(d.event, "Dead ", "alive")},
        "Surv(time, s == 'dead') ~ 1",
        DataError,
        "'Dead '",
    ),
    ({}, "Surv(time, event == '1') ~ 1", DataError, "without quotes"),
    ({"age": lambda d: d.age.astype(str) + ",5"}, FORMULA, DataError, "'age'.*'74,5'.*decimal="),
    (
        {"time": lambda d: d.time.astype(str) + ",5"},
        "Surv(np.log(time), event) ~ 1",
        DataError,
        "decimal=",
    ),
    (
        {"age": lambda d: padded(d.age).mask(d.index == 4, ".")},
        FORMULA,
        DataError,
        r"'\.'.*na_values=.*C\(age\)",
    ),
    ({"age": lambda d: padded(d.age).mask(d.index < 150, "<0.5")}, FORMULA, DataError, "'<0.5'"),
    (
        {"age": lambda d: padded(d.age).mask(d.index < 200, "unknown")},
        FORMULA,
        DataError,
        "'unknown'",
    ),
    ({"age": lambda d: d.age.astype(str) + "%"}, FORMULA, DataError, "'74%'"),
    ({"age": lambda d: "0" + d.age.astype(str)}, FORMULA, DataError, r"C\(age\)"),
    (
        {"time": lambda d: pd.to_datetime(d.time, unit="D")},
        FORMULA,
        DataError,
        "Subtract the start",
    ),
    (
        {"time": lambda d: pd.to_datetime(d.time, unit="D")},
        "Surv(np.log(time), event) ~ 1",
        DataError,
        "Subtract",
    ),
    (
        {"time": lambda d: pd.to_datetime(d.time, unit="D").astype(str)},
        FORMULA,
        DataError,
        "Subtract",
    ),
    (
        {"time": lambda d: d.time * (d.index > 2)},
        "Surv(np.log(time), event) ~ 1",
        DataError,
        "3 of 228 rows.*logarithm of 0",
    ),
    ({}, "Surv(np.log(time - 20), event) ~ 1", DataError, "undefined in 8 of 228"),
    ({"age": lambda d: d.age / (d.index > 0)}, FORMULA, DataError, "age is infinite"),
    ({"age": np.nan}, FORMULA, DataError, "'age' is missing in 228"),
    ({}, "Surv(time, event) ~ agee", FormulaError, "Did you mean 'age'"),
    ({}, "Surv(time, event) ~ ph.ecgo", FormulaError, "Did you mean 'ph.ecog'"),
    ({}, "Surv(time, event) ~ Q('wt loss')", FormulaError, "Did you mean 'wt.loss'"),
    ({}, "Surv(time, event) ~ id", FormulaError, "no column 'id'"),
    ({}, "Surv(log(time), event) ~ 1", FormulaError, r"np\.log"),
    ({}, "surv(time, event) ~ 1", FormulaError, "Did you mean 'Surv'"),
    (
        {"months": lambda d: 12 * d.age + 1},
        FORMULA + " + months",
        DataError,
        "months is collinear with 'Intercept', 'age'",
    ),
    ({"one": 7}, FORMULA + " + one", DataError, "one is constant"),
    ({"sex": "male"}, FORMULA, DataError, "sex is constant"),
    ({}, "Surv(time, event) ~ age + s(age)", FormulaError, r"Write s\(age\) without it"),
    ({}, "Surv(time, event) ~ age:wt.loss + s(age, by=wt.loss)", FormulaError, "already holds"),
    ({}, "Surv(time, event) ~ s(sex)", FormulaError, "by=sex"),
    ({}, "Surv(time, event) ~ s(ph.ecog)", FormulaError, r"C\(ph.ecog\)"),
    ({}, "Surv(time, event) ~ s(age):sex", FormulaError, r"s\(age, by=sex\)"),
    ({}, "Surv(time, event) ~ np.log(s(age))", FormulaError, "term of its own"),
    ({}, "Surv(time, event) ~ s(age, bandwith=3)", FormulaError, "Did you mean 'bandwidth'"),
    ({}, "Surv(time, event) ~ s(age, bandwidth=0)", FormulaError, "above 0"),
    ({}, "Surv(time, event) ~ s(age, kernel='gausian')", FormulaError, "Did you mean 'gaussian'"),
    ({}, "Surv(age, time, event) ~ 1", DataError, "time lies before age in 19 of 228"),
    ({}, "Surv(time, event, type='interval') ~ 1", DataError, "time lies above event"),
    ({}, "time ~ age.shift(1)", DataError, "Make it a column"),
    ({}, "time ~ I(age ^ 2)", FormulaError, r"write \*\*"),
    ({}, "time ~ factor(sex)", FormulaError, r"C\(sex\)"),
    ({}, "~ age", FormulaError, "one response"),
    ({}, "Surv(time, event) ~ age sex", FormulaError, "Join terms"),
    ({}, "Surv(time, event ~ age", FormulaError, "Cannot read"),
    (
        {"id": lambda d: "p" + d.index.astype(str)},
        "Surv(time, event) ~ id",
        DataError,
        "id gives 227 columns",
    ),
]


def test_crq_builds_the_model_for_known_limits_and_the_class_points_to_it(lung):
    assert type(cqreg.crq("Censored(time, left=5) ~ 1", lung)) is cqreg.FixedCensoredQuantReg
    with pytest.raises(FormulaError, match="or FixedCensoredQuantReg"):
        cqreg.CensoredQuantReg.from_formula("Censored(time, left=5) ~ 1", lung)


@pytest.mark.parametrize(("changes", "formula", "error", "message"), WRONG)
def test_wrong_input_gets_an_error_with_the_fix(lung, changes, formula, error, message):
    with pytest.raises(error, match=message):
        fit(lung.assign(**changes), formula)


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        *(({"q": q}, ValueError, "between 0 and 1") for q in (0, 1, np.nan, "0.5", [0.5, 2])),
        ({"q": 50}, ValueError, "q=0.5"),
        ({"bandwidth": -1}, ValueError, "above 0"),
        ({"bandwidth": "CV"}, ValueError, "Did you mean 'cv'"),
        ({"method": "elghouch"}, ValueError, "Did you mean 'el-ghouch'"),
        ({"tau": 0.5}, TypeError, "Did you mean 'q'"),
        ({"nboot": 9}, TypeError, "Did you mean 'n_boot'"),
        ({"n_boot": 10**9}, ValueError, "GB"),
        ({"n_boot": 9, "cov_type": "none"}, ValueError, "no effect"),
        ({"grid": [0.5], "method": "adapted"}, ValueError, "no effect"),
        ({"cov_type": "cluster"}, ValueError, "groups"),
        ({"cov_kwds": {"groups": "inst"}}, ValueError, "cov_type='cluster'"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": "ints"}}, DataError, "Did you mean 'inst'"),
        ({"method": "stute", "censoring": "cox"}, ValueError, "ipcw"),
        ({"rng": "seed"}, ValueError, "rng must"),
        ({"n_jobs": 0}, ValueError, "n_jobs must"),
    ],
)
def test_wrong_options_are_refused(lung, keywords, error, message):
    with pytest.raises(error, match=message):
        cqreg.crq("Surv(time, event) ~ s(age)", lung).fit(**keywords)


@pytest.mark.parametrize("model", MODELS)
def test_every_model_refuses_unknown_keywords(lung, model):
    model, formula, _ = MODELS[model]
    with pytest.raises(TypeError, match="Did you mean 'weights'"):
        model.from_formula(formula, lung, weight="age")
    with pytest.raises(TypeError, match="Did you mean 'method'"):
        model.from_formula(formula, lung).fit(methd="x")


@pytest.mark.parametrize(
    "test", ["status == 2", "status != 1", "word == 'dead'", "word.isin(['dead'])"]
)
def test_a_missing_status_inside_a_comparison_drops_the_row(lung, test):
    data = lung.assign(status=(lung.event + 1).mask(lung.index < 5))
    data["word"] = data.status.map({2: "dead", 1: "alive"})
    res = fit(data, f"Surv(time, {test}) ~ sex + age")
    assert (res.nobs, res.n_events) == (223, lung.event[5:].sum())
    assert_allclose(res.params, fit(lung[5:]).params)


def test_one_mask_serves_terms_weights_groups_and_the_censoring_model(lung):
    lung["w"] = pd.Series(1.5, lung.index).mask(lung.index == 9)
    formula = "Surv(time, event) ~ center(wt.loss) + bs(age, df=4)"
    settings = {
        "censoring": cqreg.censoring.Cox("meal.cal"),
        "cov_type": "cluster",
        "cov_kwds": {"groups": "inst"},
        "n_boot": 5,
    }
    complete = lung.dropna(subset=["w", "wt.loss", "meal.cal", "inst"])
    res, expected = (
        cqreg.crq(formula, data, weights="w").fit(**settings) for data in (lung, complete)
    )
    pd.testing.assert_frame_equal(res.draws, expected.draws)
    assert res.fittedvalues.index.equals(complete.index)
    assert [str(228 - len(complete))] == [
        row[3] for row in res.summary().tables[0].data if row[2].startswith("Dropped")
    ]
    with pytest.raises(DataError, match="'inst' is missing in 1 rows"):
        cqreg.crq(FORMULA, lung, missing="raise").fit(**settings | {"censoring": "km"})


def test_a_formula_may_fill_its_own_gaps_or_make_new_ones(lung):
    assert fit(lung, "Surv(time, event) ~ wt.loss.fillna(0) + wt.loss.isna()").nobs == 228
    assert fit(lung, "Surv(time, event) ~ pd.cut(age, [50, 60, 90])").nobs == (lung.age > 50).sum()


def test_levels_that_differ_by_case_or_spaces_are_listed(lung):
    lung.loc[:19, "sex"] = lung.sex[:20].replace("male", "Male ")
    with pytest.warns(cqreg.DataWarning, match=r"\('Male ', 'male'\)"):
        cqreg.crq(FORMULA, lung)


@pytest.mark.parametrize(
    "labels", [["1st", "2nd"], ["10mg", "20mg"], ["18-40", "41-65"], ["<65", ">=65"]]
)
def test_labels_with_digits_stay_categories(lung, labels):
    assert_allclose(
        fit(lung.assign(sex=np.where(lung.sex == "male", labels[1], labels[0]))).params,
        fit(lung).params,
    )


def test_a_level_emptied_by_dropped_rows_is_dropped(lung):
    lung.loc[lung["ph.ecog"] == 3, "age"] = np.nan
    assert len(fit(lung, "Surv(time, event) ~ C(ph.ecog) + age").params) == 4


def test_durations_are_days_and_the_summary_says_so(lung):
    lung["start"] = pd.Timestamp("2020-01-01")
    lung["end"] = lung.start + pd.to_timedelta(lung.time * 24, "h")
    res = fit(lung, "Surv(np.log(end - start), event) ~ sex")
    assert_allclose(res.params, fit(lung, "Surv(np.log(time), event) ~ sex").params)
    assert "in days" in res.summary().notes[0]


@pytest.mark.parametrize(
    "index", [[7] * 228, np.arange(228)[::-1], pd.MultiIndex.from_product([range(114), list("ab")])]
)
def test_any_index_is_kept(lung, index):
    data = lung.set_axis(index)
    res = fit(data, weights=pd.Series(2, data.index))
    assert_allclose(res.params, fit(lung).params)
    assert res.resid.index.equals(data.index)
    assert res.predict(data[:3]).index.equals(data.index[:3])


@pytest.mark.parametrize(
    ("name", "term"),
    [
        ("s", "s(s)"),
        ("C", "s(C)"),
        ("np", "s(np.abs(np))"),
        ("âge", "s(âge)"),
        ("age (y)", "s(Q('age (y)'))"),
        ("a.b", "s(a.b)"),
        ("\u00b5g", "s(\u00b5g)"),
    ],
)
def test_any_column_name_works(lung, name, term):
    expected = fit(lung, "Surv(time, event) ~ C(sex) + s(age)").predict(lung[:3])
    renamed = lung.rename(columns={"age": name})
    assert_allclose(
        fit(renamed, f"Surv(time, event) ~ C(sex) + {term}").predict(renamed[:3]), expected
    )


def test_the_callers_names_are_found_but_never_hide_ours(lung):
    def decades(age):
        age /= 10
        return age

    C, years, knots = 3, lung.age.to_numpy(), [55, 65]  # noqa: F841
    res = fit(lung, "Surv(time, event) ~ C(sex) + decades(age)")
    assert_allclose(res.params, fit(lung).params * [1, 1, 10])
    assert_allclose(res.predict(lung), fit(lung, "Surv(time, event) ~ sex + years").predict())
    assert len(fit(lung, "Surv(time, event) ~ bs(age, knots=knots)").params) == 6


@pytest.mark.parametrize(
    "terms",
    [
        "sex * age + C(grade, Sum)",
        "0 + sex:C(grade) + cr(age, df=3, constraints='center')",
        "C(grade, Treatment(1)):standardize(event) + bs(age, df=4):sex",
        "C(grade, Poly) + center(np.log(age)) + I(age > 60)",
    ],
)
def test_the_design_is_patsys_also_for_new_rows(lung, terms):
    lung["grade"] = lung.index % 3
    expected = patsy.dmatrix(terms, lung, return_type="dataframe")
    res = fit(lung, f"time ~ {terms}")
    assert list(res.params.index) == list(expected.columns)
    assert_allclose(res.model.exog, expected, atol=1e-12)
    assert_allclose(res.predict(lung[5:7]), (expected @ res.params)[5:7])


def test_weights_and_subsets(lung):
    weights = (lung.age < 75) * 1
    for keywords in (
        {"weights": weights},
        {"weights": weights[::-1]},
        {"subset": lung.age < 75},
        {"subset": lung.index[lung.age < 75]},
    ):
        res = fit(lung, **keywords)
        assert res.nobs == weights.sum()
        assert_allclose(res.params, fit(lung[lung.age < 75]).params)
    with pytest.raises(DataError, match="negative"):
        fit(lung, weights=weights - 0.5)
    with pytest.raises(DataError, match="each of the 228 rows"):
        fit(lung, weights=[1, 2])
    with pytest.raises(DataError, match="True or False"):
        fit(lung, subset=weights.to_numpy())


def test_the_model_keeps_its_own_copy(lung):
    model, expected = cqreg.crq(FORMULA, lung), fit(lung).params
    lung.loc[:, ["time", "age"]] = 1
    assert_allclose(model.fit(cov_type="none").params, expected)


def test_the_array_constructor(lung):
    exog = patsy.dmatrix("sex + age", lung, return_type="dataframe")
    labelled = cqreg.CensoredQuantReg(lung.time, exog, status=lung.event).fit(cov_type="none")
    bare = cqreg.CensoredQuantReg(list(lung.time), exog.to_numpy(), lung.event.to_numpy()).fit(
        cov_type="none"
    )
    pd.testing.assert_series_equal(labelled.params, fit(lung).params)
    assert list(bare.params.index) == ["const", "x1", "x2"]
    assert_allclose(bare.predict([1, 1, 74]), labelled.predict(exog[:1]))
    with pytest.raises(DataError, match="3 columns"):
        bare.predict([[1, 74]])
    with pytest.raises(DataError, match="each of the 228"):
        cqreg.CensoredQuantReg(lung.time[:9].to_numpy(), exog)
    with pytest.raises(DataError, match="'male'"):
        cqreg.CensoredQuantReg(lung.time, lung[["sex"]])


def test_limits_are_checked(lung):
    fixed = cqreg.FixedCensoredQuantReg.from_formula
    with pytest.raises(DataError, match=r"beyond its upper limit in 3 rows, such as 1010"):
        fixed("Censored(time, right=900) ~ age", lung)
    with pytest.raises(FormulaError, match="no limit"):
        fixed("Censored(time) ~ age", lung)
    with pytest.raises(FormulaError, match=r"cqreg\.crq"):
        fixed(FORMULA, lung)
    single = {"y": np.minimum(lung.time / 100, 4.1).astype("float32"), "age": lung.age}
    assert (
        fixed("Censored(y, right=4.1) ~ age", single).fit(cov_type="none").n_censored
        == (lung.time >= 410).sum()
    )


def test_prediction_at_the_edges(lung):
    res = fit(lung, "Surv(time, event) ~ sex + s(age, bandwidth=20)")
    assert (
        res.predict({"sex": "male", "age": 74})[0]
        == res.predict(lung.iloc[0]).iloc[0]
        == res.fittedvalues[0]
    )
    assert res.predict(lung[:0]).empty
    with pytest.raises(DataError, match=r"level 'Male'.*Did you mean 'male'"):
        res.predict({"sex": "Male", "age": 60})
    with pytest.raises(DataError, match="no column 'age'"):
        res.predict({"sex": "male"})
    new = {"sex": "male", "age": [82, 92]}
    with pytest.warns(cqreg.IdentificationWarning, match="1 of 2 rows.*extrapolate=True"):
        assert res.predict(new).isna().tolist() == [False, True]
    assert res.predict(new, extrapolate=True).diff()[1] == pytest.approx(
        10 * res.smooth().derivative.iloc[-1]
    )


@pytest.mark.parametrize("term", ["I(age - age.mean())", "pd.qcut(age, 3)", "age.rank()"])
def test_a_term_that_depends_on_other_rows_refuses_new_ones(lung, term):
    res = fit(lung, f"Surv(time, event) ~ {term}")
    with pytest.raises(FormulaError, match=r"center\(\)"):
        res.predict(lung[:5])


def test_an_oversized_design_is_refused_before_it_is_built():
    data = pd.DataFrame({"y": np.arange(200_000.0), "id": np.arange(200_000)})
    with pytest.raises(DataError, match=r"C\(id\) gives 200,000"):
        cqreg.crq("y ~ C(id)", data)


SAVED = {
    "semicolons": (lambda d: d.to_csv(index=False, sep=";", decimal=","), "sep=';'"),
    "tabs": (lambda d: d.to_csv(index=False, sep="\t"), r"sep='\\t'"),
    "quoted decimal commas": (lambda d: d.to_csv(index=False, decimal=","), "decimal="),
    "spaces in the header": (
        lambda d: d.to_csv(index=False).replace(",", ", "),
        "Did you mean ' event'",
    ),
    "upper case": (lambda d: d.to_csv(index=False).upper(), "Did you mean 'TIME'"),
    "a title": (lambda d: "Lung study,,,\n" + d.to_csv(index=False), "skiprows="),
    "dots for gaps": (
        lambda d: d.assign(age=d.age.shift()).to_csv(index=False, na_rep="."),
        "na_values=",
    ),
    "spaces in the rows": (
        lambda d: "time,event,age,sex\n" + d.to_csv(index=False, header=False).replace(",", " , "),
        None,
    ),
    "empty rows": (lambda d: d.to_csv(index=False).replace("\n", "\n,,,\n\n"), None),
    "other cases": (
        lambda d: d.assign(sex=d.sex.str.upper(), event=d.event.map({1: "Yes", 0: "NO"})).to_csv(),
        None,
    ),
}


@pytest.mark.parametrize("form", SAVED)
def test_files_as_people_save_them(lung, form):
    clean = lung[["time", "event", "age", "sex"]].assign(time=lung.time + 0.5)
    write, message = SAVED[form]
    data = pd.read_csv(io.StringIO(write(clean)))
    if message is None:
        assert_allclose(fit(data).params, fit(clean).params)
    else:
        with pytest.raises((DataError, FormulaError), match=message):
            fit(data)
