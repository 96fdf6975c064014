"""The statsmodels surface, tests, predictions and reports."""

import csv
import io
from xml.etree import ElementTree

import designs
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.iolib.summary2 import summary_col

import cqreg


@pytest.fixture(scope="module")
def data():
    return (
        cqreg.datasets.load("lung")
        .assign(grade=lambda d: d["ph.ecog"].clip(upper=2))
        .dropna(subset="grade")
    )


@pytest.fixture(scope="module")
def res(data):
    return cqreg.crq("Surv(np.log(time), event) ~ sex + C(grade) + age", data).fit(n_boot=100)


@pytest.fixture(scope="module")
def curve():
    data = designs.curved(np.random.default_rng(3), 600)
    return cqreg.crq("Surv(y, event) ~ z + s(x) + s(x, by=z)", data).fit(
        bandwidth=0.15, n_boot=199, progress=False
    )


def test_errors_tests_and_intervals_come_from_the_draws(res):
    assert_allclose(res.cov_params(), res.draws.cov())
    assert_allclose(res.pvalues, 2 * stats.norm.sf(abs(res.params / res.draws.std())))
    assert_allclose(res.conf_int(0.1)[1], res.params + stats.norm.ppf(0.95) * res.bse)
    assert_allclose(res.resid + res.fittedvalues, res.model.endog)
    assert res.tidy().set_index("term").p_value.equals(res.pvalues)
    assert (res.nobs, res.df_resid, res.df_model, res.q) == (227, 222, 4, 0.5)


def test_restrictions_are_tested_as_statsmodels_would(res, data):
    ols = smf.ols("time ~ sex + C(grade) + age", data).fit()._results
    ols.params, cov = res.params.to_numpy(), res.cov_params().to_numpy()
    rows = np.array([[0, 0, 1, -1, 0], [0, 1, 0, 0, 0.0]])
    theirs = ols.t_test((rows, [0, 0.1]), cov_p=cov, use_t=False)
    ours = res.t_test("C(grade)[T.1.0] = C(grade)[T.2.0], sex[T.male] = 0.1")
    assert_allclose(ours.summary_frame(alpha=0.1), theirs.summary_frame(alpha=0.1))
    assert "coef" in str(ours)
    expected = ols.wald_test(np.eye(5)[2:4], cov_p=cov, use_f=False, scalar=True)
    assert_allclose(
        res.wald_test_terms().table.loc["C(grade)"], [expected.statistic, expected.pvalue, 2]
    )
    assert_allclose(res.wald_test(np.eye(5)[[2, 3, 3]]).pvalue, expected.pvalue)
    assert "chi2" in str(res.wald_test("age = 0"))
    with pytest.raises(ValueError, match="contradict"):
        res.wald_test("age = 0, age = 1")
    with pytest.raises(ValueError, match="Did you mean 'age'"):
        res.t_test("agee = 0")


def test_pairwise_tests(res):
    table = res.t_test_pairwise("C(grade)", method="bonferroni").result_frame
    expected = res.t_test("C(grade)[T.2.0] = C(grade)[T.1.0]")
    assert_allclose(
        table.loc["2.0-1.0", ["coef", "pvalue-bonferroni"]].astype(float),
        [expected.effect[0], min(1, 3 * expected.pvalue)],
    )
    with pytest.raises(ValueError, match="categorical"):
        res.t_test_pairwise("age")


def test_predictions_and_ratios_on_the_scale_of_time(res, data):
    rows = res.model.exog[:3]
    frame = res.get_prediction(data[:3]).summary_frame(0.1)
    assert_allclose(frame, res.t_test(rows).summary_frame(alpha=0.1).iloc[:, [0, 1, 4, 5]])
    days = res.get_prediction(data[:3], which="time").summary_frame(0.1)
    assert_allclose(days.drop(columns="mean_se"), np.exp(frame.drop(columns="mean_se")))
    assert_allclose(days.mean_se, days["mean"] * frame.mean_se, rtol=1e-6)
    assert_allclose(res.time_ratios()[["conf_low", "conf_high"]], np.exp(res.conf_int()))
    decimal = cqreg.crq("Surv(np.log10(time), event) ~ sex + C(grade) + age", data).fit(
        cov_type="none"
    )
    assert_allclose(decimal.time_ratios().time_ratio, res.time_ratios().time_ratio)
    with pytest.raises(ValueError, match="logged response"):
        cqreg.crq("Surv(time, event) ~ sex", data).fit(cov_type="none").time_ratios()


def test_without_draws_errors_are_nan_and_tests_explain(data):
    res = cqreg.crq("Surv(time, event) ~ sex", data).fit(cov_type="none")
    assert res.bse.isna().all()
    assert "std err" not in str(res.summary())
    with pytest.raises(ValueError, match="standard errors"):
        res.wald_test_terms()


def test_bands_hold_the_intervals_which_hold_the_curve(curve):
    table = curve.smooth("s(x)")
    assert (
        table[["band_lower", "lower", "estimate", "upper", "band_upper"]].diff(axis=1).iloc[:, 1:]
        >= 0
    ).all(axis=None)
    assert_allclose(curve.smooth("s(x)", at=table.index), table, atol=1e-9)
    predicted = curve.get_prediction({"x": table.index, "z": 0.0}).summary_frame()
    assert_allclose(predicted, curve.smooth("s(x)", centred=False).iloc[:, :4])


def test_curve_tests_tell_the_true_shape_from_false_ones(curve):
    for null in ("constant", "linear"):
        assert curve.test_smooth("s(x)", null, method="max-wald").pvalue == 1 / 200
        assert curve.test_smooth("s(x)", null).pvalue < 1e-6
    assert curve.test_smooth("s(x)", designs.wave, centred=False).pvalue > 0.05
    assert curve.test_smooth("s(x)", designs.wave).pvalue == 1 / 200
    for null in ("constant", "zero", "linear"):
        assert curve.test_smooth("s(x, by=z)", null).pvalue > 0.05
    both, at = ["s(x)", "s(x, by=z)"], [0.25, 0.75]
    assert curve.test_smooth(both, [[1, 0], [-1, 0]], at).table.df.tolist() == [2, 2]
    assert curve.test_smooth(both, "zero", at, r_matrix=[0, 1]).statistic == pytest.approx(
        curve.test_smooth(both[1], "zero", at).statistic
    )


def test_a_local_wald_test_rejects_at_the_end_of_the_interval(curve):
    end = curve.smooth("s(x)", at=0.4).upper.iloc[0]
    assert curve.test_smooth("s(x)", [end], at=[0.4]).table.pvalue.iloc[0] == pytest.approx(0.05)


def test_the_summary_says_what_was_done(curve):
    text = " ".join(str(curve.summary()).split())
    for part in (
        "level: 0.5",
        "Method: portnoy",
        "Censoring model: none needed",
        "observations: 600",
        "Replicates: 199",
    ):
        assert part in text
    assert (
        f"s(x) epanechnikov linear 0.15 given {curve.test_smooth('s(x)').statistic:.3f} 0.000"
        in text
    )
    assert "s(x, by=z); portnoy, q = 0.5; 600 rows" in repr(curve)


def test_labels_stay_text_in_every_format(data):
    label = "<b>a_b & 5% $x$, \\y"
    res = cqreg.crq(
        "Surv(time, event) ~ sex", data.replace({"sex": {"female": "!", "male": label}})
    ).fit(n_boot=5)
    summary = res.summary()
    page = ElementTree.fromstring(summary._repr_html_().replace("<br>", "<br/>"))
    assert f"sex[T.{label}]" in [cell.text for cell in page.iter("th")]
    assert r"\textless{}b\textgreater{}a\_b \& 5\% \$x\$, \textbackslash{}y" in summary.as_latex()
    rows = {row[0]: row for row in csv.reader(io.StringIO(summary.as_csv()))}
    assert float(rows[f"sex[T.{label}]"][1]) == pytest.approx(res.params.iloc[1])
    ax = res.plot()
    ax.figure.canvas.draw()
    assert [(tick.get_text(), tick.get_parse_math()) for tick in ax.get_yticklabels()] == [
        (f"sex = {label}", False)
    ]


def test_results_stand_beside_statsmodels_own(res, data, affairs):
    ols = smf.ols("np.log(time) ~ sex + age", data).fit()
    fixed = cqreg.FixedCensoredQuantReg.from_formula(
        "Censored(affairs, left=0) ~ age", affairs
    ).fit(0.9, cov_type="kernel")
    table = summary_col(
        [res, fixed, ols], stars=True, info_dict={"N": lambda r: f"{r.nobs:.0f}"}
    ).tables[0]
    assert [cell.rstrip("*") for cell in table.loc["age"]] == [
        f"{r.params['age']:.4f}" for r in (res, fixed, ols)
    ]
    assert list(table.loc["N"]) == ["227", "6366", "227"]


class TestManyLevels:
    @pytest.mark.parametrize(
        ("terms", "method"), [("x", "adapted"), ("x", "peng-huang"), ("s(x)", "ipcw")]
    )
    def test_each_level_is_the_single_fit_with_the_same_draws(self, rng, terms, method):
        model = cqreg.crq(f"Surv(y, event) ~ {terms}", designs.linear(rng))
        many = model.fit([0.4, 0.2], method, n_boot=20)
        one = model.fit(0.2, method, bandwidth=many.bandwidths[0.2], n_boot=20)
        assert list(many.params.columns) == list(many) == [0.2, 0.4]
        pd.testing.assert_frame_equal(many[0.2].draws, one.draws)
        assert_allclose(many.bse[0.2], one.bse)
        assert_allclose(many.tidy().query("level == 0.2").conf_low, one.conf_int()[0])
        assert many[0.2].draws.iloc[:, 0].corr(many[0.4].draws.iloc[:, 0]) > 0.1
        with pytest.raises(KeyError, match=r"0\.2, 0\.4"):
            many[0.3]

    def test_equality_is_a_wald_test_of_differences(self, rng):
        res = cqreg.crq("Surv(y, event) ~ x", designs.linear(rng, 3000, "scale")).fit(
            [0.1, 0.5], n_boot=50
        )
        difference = res[0.5].draws.x - res[0.1].draws.x
        test = res.test_equal()
        assert test.statistic == pytest.approx(
            np.diff(res.params.loc["x"])[0] ** 2 / difference.var()
        )
        assert (test.df, test.pvalue < 0.001, list(test.table.index)) == (1, True, ["x"])

    def test_curves_are_compared_too(self, rng):
        shifted, scaled = (
            cqreg.crq("Surv(y, event) ~ s(x)", designs.linear(rng, 2000, kind))
            .fit([0.15, 0.5], bandwidth=0.4, n_boot=200, progress=False)
            .test_equal()
            .pvalue
            for kind in ("independent", "scale")
        )
        assert scaled < 0.01 < shifted

    def test_rearranged_predictions_never_cross(self, rng):
        res = cqreg.crq("Surv(y, event) ~ x", designs.linear(rng, kind="scale")).fit(
            [0.1, 0.3, 0.5], cov_type="none"
        )
        new = {"x": [-30, 1, np.nan]}
        raw = res.predict(new, rearrange=False)
        assert not raw.iloc[0].is_monotonic_increasing
        assert_allclose(res.predict(new), np.sort(raw, axis=1))

    @pytest.mark.filterwarnings("ignore::cqreg.IdentificationWarning")
    def test_curves_identified_on_different_stretches_are_compared_in_shape(self, rng):
        x = rng.uniform(0, 2, 400)
        data = designs.censor(4 * x + rng.normal(size=400), 6.0, x=x)
        res = cqreg.crq("Surv(y, event) ~ s(x)", data).fit([0.1, 0.9], bandwidth=0.3, n_boot=60)
        assert res[0.1].smooth().estimate.count() > res[0.9].smooth().estimate.count()
        assert res.test_equal().pvalue > 0.05

    def test_the_intercept_is_left_out_however_it_is_written(self, rng):
        data = designs.linear(rng).assign(one=1.0, g=rng.choice(list("abc"), 400))
        usual, *others = (
            cqreg.crq(f"Surv(y, event) ~ {terms}", data).fit([0.2, 0.5], n_boot=40).test_equal()
            for terms in (
                "g + x",
                "0 + g + x",
                "0 + I(2 * one) + I(1.0 * (g == 'b')) + I(1.0 * (g == 'c')) + x",
            )
        )
        assert [(t.df, t.statistic) for t in others] == [(3, pytest.approx(usual.statistic))] * 2
