"""Delayed entry, and quantiles given survival to a time."""

import re

import lifelines
import outcome_designs
import pandas as pd
import public_data
import pytest
from numpy.testing import assert_allclose
from oracles import km_quantile

import cqreg
from cqreg.censoring import Parametric

QUICK = {"cov_type": "none"}


@pytest.mark.parametrize("terms", ["sex + age", "sex + s(age)"])
def test_entry_before_all_times_is_the_ordinary_fit(lung, rng, terms):
    lung["entry"] = rng.uniform(0, 4, 228).round()
    late, plain = (
        cqreg.crq(f"Surv({times}, event) ~ {terms}", lung).fit(n_boot=5)
        for times in ("np.log(entry), np.log(time)", "np.log(time)")
    )
    pd.testing.assert_frame_equal(late.tidy(), plain.tidy())


def test_one_late_row_changes_the_path_little(lung):
    lung["entry"] = 6.0 * (lung.index == 0)
    late, plain = (
        cqreg.crq(f"Surv({times}, event) ~ sex + age", lung).fit([0.2, 0.5], **QUICK).predict()
        for times in ("entry, time", "time")
    )
    assert_allclose(late, plain, rtol=0.03)


@pytest.mark.parametrize("data", [public_data.myeloma, public_data.channing])
def test_an_intercept_is_lifelines_product_limit_quantile(data):
    data = data().rename(columns={"cens": "death"}).query("exit > entry")
    curve = lifelines.KaplanMeierFitter().fit(data.exit, data.death, entry=data.entry + 1e-9)
    res = cqreg.crq("Surv(entry, exit, death) ~ 1", data).fit([0.25, 0.5, 0.75], **QUICK)
    survival = curve.survival_function_.iloc[:, 0]
    assert_allclose(res.params.iloc[0], [(survival <= 1 - q).idxmax() for q in res.q])


def channing_quantiles(sex, start, levels):
    """From lifelines' product-limit curve of one sex, given survival to `start`."""
    rows = public_data.channing().query("sex == @sex and exit > entry and exit > @start")
    entry = rows.entry.clip(lower=start) + 1e-9
    curve = lifelines.KaplanMeierFitter().fit(rows.exit, rows.cens, entry=entry)
    survival = curve.survival_function_.iloc[:, 0]
    return [(survival <= 1 - level).idxmax() for level in levels]


def test_channing_house_from_68():
    model = cqreg.crq("Surv(entry, exit, cens, start=68) ~ 0 + sex", public_data.channing())
    res = model.fit([0.25, 0.5, 0.75], **QUICK)
    assert_allclose(res.params, [channing_quantiles(sex, 68, res.q) for sex in ("Female", "Male")])
    assert re.search(r"no follow-up\): +4\n.*before start\): +6\n", str(res.summary()))


@pytest.mark.parametrize("log", ["np.log", "np.log2", "np.log10", "np.log1p"])
def test_channing_house_explains_itself_and_the_remedy_works(log):
    formula, data = f"Surv({log}(entry), {log}(exit), cens{{}}) ~ sex", public_data.channing()
    with pytest.warns(cqreg.IdentificationWarning, match="early risk sets.*sex = Male") as said:
        cqreg.crq(formula.format(""), data).fit(**QUICK)
    start = re.search(r"(start=\S+) inside", str(said[0].message))[1]
    res = cqreg.crq(formula.format(f", {start}"), data).fit(**QUICK)
    median = res.predict({"sex": "Male"}, which="time")[0]
    assert median == pytest.approx(channing_quantiles("Male", 68, [0.5])[0], abs=1.5)


def test_a_group_that_enters_late_is_named(lung):
    lung["entry"] = 200 * (lung.sex == "female")
    with pytest.warns(cqreg.IdentificationWarning, match="sex = female is at risk before 200"):
        cqreg.crq("Surv(entry, time, event) ~ sex", lung[lung.time > lung.entry]).fit(**QUICK)


def test_a_start_alone_is_a_landmark(lung):
    given = cqreg.crq("Surv(time, event, start=180) ~ sex + age", lung).fit(**QUICK)
    residual = cqreg.crq("Surv(time - 180, event) ~ sex + age", lung[lung.time > 180]).fit(**QUICK)
    assert_allclose(given.params - [180, 0, 0], residual.params)


def test_splitting_a_row_in_two_changes_no_cells_quantile(lung):
    first = lung.assign(entry=0, time=lung.time / 2, event=0)
    both = pd.concat([first, lung.assign(entry=lung.time / 2)])
    res = cqreg.crq("Surv(entry, time, event) ~ 0 + sex", both).fit(**QUICK)
    medians = [km_quantile(rows.time, rows.event, 0.5) for _, rows in lung.groupby("sex")]
    assert_allclose(res.params, medians)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::cqreg.CensoringWarning")
@pytest.mark.parametrize("fitter", [lifelines.CoxPHFitter, lifelines.WeibullAFTFitter])
def test_a_chosen_model_of_the_times_is_lifelines(rng, fitter):
    data = outcome_designs.sample(rng, "delayed entry", False).drop(columns="u")
    expected = fitter().fit(data, "exit", "event", entry_col="entry").params_
    is_cox = fitter is lifelines.CoxPHFitter
    model = cqreg.crq("Surv(np.log(entry), np.log(exit), event) ~ x + b", data)
    res = model.fit(censoring="cox" if is_cox else Parametric(fitter), **QUICK)
    expected = expected if is_cox else expected["lambda_"]
    assert res.method == "wang-wang"
    assert_allclose(res.censoring_model.params[["x", "b"]], expected[["x", "b"]], atol=2e-3)


def test_calibration_is_the_product_limit_curve_of_the_residuals():
    data = public_data.myeloma().query("exit > entry")
    res = cqreg.crq("Surv(entry, exit, death) ~ decade", data).fit(**QUICK)
    found, late = res.calibration(data.year > 85).iloc[1], data[data.year > 85]
    fit = res.predict(late) - 100
    entry = (late.entry - fit).where(late.entry > 0, 0)
    curve = lifelines.KaplanMeierFitter().fit(late.exit - fit, late.death, entry=entry)
    low, high = 1 - curve.confidence_interval_.loc[:100].iloc[-1].to_numpy()[::-1]
    assert_allclose(
        found[["share", "lower", "upper"]], [1 - curve.predict(100), low, high], atol=3e-3
    )


@pytest.mark.parametrize(
    ("response", "error", "message"),
    [
        ("Surv(time, age, event)", cqreg.DataError, "age lies before time in 209 of 228"),
        ("Surv(age / 99, np.log(time), event)", cqreg.FormulaError, "different scales"),
        ("Surv(np.log(time), event, start=180)", cqreg.DataError, r"start=np.log\("),
        ("Surv(time, event, start='a')", cqreg.FormulaError, "one number"),
        ("Surv(time, event, cause=1, type='left')", cqreg.FormulaError, "do not go together"),
        ("Surv(time, event, type='left', start=9)", cqreg.FormulaError, "do not go together"),
    ],
)
def test_wrong_forms_are_explained(lung, response, error, message):
    with pytest.raises(error, match=message):
        cqreg.crq(f"{response} ~ sex", lung)
