"""A program written against the released commits, which calls each public name and keyword.

The first part passes under commit 327e5fc, and all of it under 463a6d8. Add to it with each
release, and never change what is here.
"""

import io
import pickle

import lifelines
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import cqreg
from cqreg.bandwidth import BlockCrossValidation, CrossValidation, RuleOfThumb, ShortCut
from cqreg.censoring import Beran, Cox, KaplanMeier, Parametric
from cqreg.results import (
    CompositeResults,
    DistributionResults,
    FixedCensoredResults,
    MultiLevelResults,
    QuantileResults,
)

pytestmark = pytest.mark.filterwarnings(
    "ignore::cqreg.IdentificationWarning", "ignore::cqreg.CensoringWarning"
)
TIME = "Surv(np.log(time), event) ~ "
NEW = pd.DataFrame({"sex": ["male", "female"], "age": [60, 70]})
SHARED = {
    "cov_type": "pairs",
    "cov_kwds": None,
    "n_boot": 20,
    "rng": 1,
    "solver": "simplex",
    "n_jobs": 1,
    "progress": False,
}


def axes():
    return plt.subplots()[1]


def finite(*values):
    return all(np.isfinite(np.asarray(value, float)).all() for value in values)


def use_any_result(res, tmp_path):
    assert res.nobs == res.n_events + res.n_censored
    assert isinstance(res.method, str)
    assert isinstance(res.model.formula, str)
    summary = res.summary()
    assert all([summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv()])
    assert summary.tables
    assert isinstance(summary.notes, list)
    res.save(fname=tmp_path / "fit", remove_data=False)
    res.save(file := io.BytesIO(), remove_data=True)
    twins = [
        cqreg.load(fname=tmp_path / "fit", namespace={}),
        type(res).load(fname=io.BytesIO(file.getvalue()), namespace=None),
        pickle.loads(pickle.dumps(res)),
    ]
    twins[0].remove_data()
    assert {str(twin.summary()) for twin in twins} == {str(summary)}


def use_any_regression(res, tmp_path):
    use_any_result(res, tmp_path)
    assert res.cov_type == "pairs"
    assert finite(res.params, res.bse, res.tvalues, res.pvalues, res.conf_int(alpha=0.1))
    assert finite(res.tidy(alpha=0.1).estimate, res.time_ratios(alpha=0.1).time_ratio)
    assert res.summary(alpha=0.1).tables
    assert res.path is None or len(res.path)
    assert len(res.smooth(term="s(age)", at=[60], alpha=0.1, centred=False)) >= 1
    assert res.plot(term="s(age)", alpha=0.1, ax=axes()).lines


def use_one_level(res, tmp_path):
    use_any_regression(res, tmp_path)
    assert (res.use_t, res.df_model, res.df_resid, res.draws.shape) == (False, 1, 226, (20, 2))
    assert isinstance(res.censoring, str)
    assert finite(res.objective, res.cov_params(), res.bandwidths["s(age)"])
    assert len(res.fittedvalues) == len(res.resid) == 228
    assert finite(res.t_test(r_matrix="sex[T.male] = 0").pvalue)
    assert res.wald_test(r_matrix=np.eye(2), scalar=False).statistic.shape == (1, 1)
    extra = [("both", np.eye(2))]
    terms = res.wald_test_terms(
        skip_single=False, extra_constraints=extra, combine_terms=["sex"], scalar=True
    )
    assert len(terms.table) == 4
    pairs = res.t_test_pairwise(term_name="sex", method="holm", alpha=0.1, factor_labels=["f", "m"])
    assert pairs.result_frame.index.tolist() == ["m-f"]
    assert finite(res.predict(exog=NEW, which="time", extrapolate=True))
    found = res.get_prediction(exog=NEW, which="time", extrapolate=True)
    assert finite(
        found.predicted_mean,
        found.se_mean,
        found.conf_int(alpha=0.1),
        found.summary_frame(alpha=0.1),
    )
    for null in ("constant", "zero", "linear", 0.1, [0, 0, 0], np.log):
        test = res.test_smooth(
            term="s(age)", null=null, at=[55, 62, 70], r_matrix=[[1]], centred=False
        )
        assert finite(test.statistic, test.pvalue, test.table)
        assert test.hypothesis
    assert len(res.bandwidth_criterion(term="s(age)")) > 1
    assert res.plot_bandwidth(term="s(age)", ax=axes()).lines


def test_the_top_level_names():
    assert isinstance(cqreg.__version__, str)
    assert all(len(cqreg.datasets.load(name=n)) for n in ("lung", "kidney_transplant", "affairs"))
    for error in (cqreg.DataError, cqreg.FormulaError, cqreg.NotIdentifiedError):
        assert issubclass(error, ValueError)
    assert cqreg.NotIdentifiedError("why", supported=0.2).supported == 0.2
    for name in ("Censoring", "Convergence", "Data", "Identification"):
        assert issubclass(getattr(cqreg, f"{name}Warning"), UserWarning)


def test_a_formula_model_and_its_results(lung, tmp_path):
    model = cqreg.crq(
        formula=TIME + "sex + s(age)",
        data=lung,
        weights=np.ones(228),
        subset=lung.age > 0,
        missing="raise",
        eval_env=0,
    )
    assert (model.formula, model.endog_names) == (TIME + "sex + s(age)", TIME[:-3])
    assert (model.endog.shape, model.exog.shape, len(model.exog_names)) == ((228,), (228, 2), 2)
    res = model.fit(q=0.4, censoring=None, bandwidth=None, pilot="spline", grid=None, **SHARED)
    assert (type(res), res.q) == (QuantileResults, 0.4)
    use_one_level(res, tmp_path)

    many = model.fit(q=[0.3, 0.5], **SHARED)
    assert (type(many), many.q, list(many), len(many)) == (
        MultiLevelResults,
        [0.3, 0.5],
        [0.3, 0.5],
        2,
    )
    use_any_regression(many, tmp_path)
    assert type(many[0.3]) is QuantileResults
    assert finite(many.predict(data=NEW, rearrange=False, which="response", extrapolate=False))
    assert finite(many.bandwidths[0.3]["s(age)"])
    test = many.test_equal(terms="sex")
    assert finite(test.statistic, test.pvalue, test.df, test.table, test.levels)


WEIBULL = Parametric(fitter=lifelines.WeibullAFTFitter(), formula="age")
BLOCKS = BlockCrossValidation(
    method="I", loss="L1", gap=2, near=60, share=0.05, penalty=3, grid=[10, 20], censoring_grid=[9]
)
KEYWORDS = [
    *({"method": m} for m in ("adapted", "ipcw", "stute", "el-ghouch", "wang-wang")),
    *({"censoring": c} for c in ("cox", "km", "beran", Cox, Cox(formula="age"), WEIBULL)),
    {"censoring": KaplanMeier(strata="sex")},
    {"censoring": Beran(on=["age"], bandwidth=12, kernel="biweight")},
    *(
        {"bandwidth": b}
        for b in ("cv", "rule", "short-cut", "block-cv", 12, {"s(age)": 12}, BLOCKS)
    ),
    {"bandwidth": CrossValidation(folds=3, grid=[10, 20])},
    *({"bandwidth": kind(grid=[10, 20])} for kind in (RuleOfThumb, ShortCut)),
    {"pilot": "local"},
    *({"solver": solver, "bandwidth": 30, "n_boot": 2} for solver in ("mm", "irls")),
    {"cov_type": "perturb", "rng": np.random.default_rng(0)},
    {"cov_type": "cluster", "cov_kwds": {"groups": "inst"}},
    {"cov_type": "block", "cov_kwds": {"block_length": 4}},
    {"cov_type": "kernel", "cov_kwds": {"bandwidth": 0.5}, "n_boot": None},
    {"cov_type": "none", "n_boot": None},
]


@pytest.mark.parametrize("keywords", KEYWORDS, ids=lambda own: str(own)[:40])
def test_each_keyword_of_fit(lung, keywords):
    res = cqreg.CensoredQuantReg.from_formula(TIME + "sex + s(age)", lung).fit(
        0.4, **{"n_boot": 4} | keywords
    )
    assert -0.9 < res.params["sex[T.male]"] < -0.1


@pytest.mark.parametrize(
    "formula",
    [
        "time ~ C(sex, Sum) + center(age)",
        "Surv(-time, event, type='left') ~ bs(age, df=3)",
        "Surv(time=time, event=event) ~ s(age, by=sex, bandwidth=20, kernel='gaussian', points=9)",
        "Surv(time, event) ~ s(age, ph.karno)",
    ],
)
def test_each_piece_of_a_formula(lung, formula):
    assert finite(cqreg.crq(formula, lung).fit(cov_type="none").predict(lung[:1]))


@pytest.mark.parametrize("method", ["portnoy", "peng-huang"])
def test_an_array_model_and_its_path(lung, method):
    exog = lung[["age"]].assign(one=1)
    model = cqreg.CensoredQuantReg(
        endog=lung.time, exog=exog, status=lung.event, weights=None, missing="drop"
    )
    assert finite(model.fit(0.4, method, grid=np.arange(1, 10) / 20, n_boot=4).path)


def test_composites(lung, tmp_path):
    model = cqreg.CompositeQuantReg.from_formula(TIME + "sex + s(age)", lung)
    res = model.fit(
        q=[0.2, 0.4], method="adapted", censoring="km", bandwidth="cv", pilot="local", **SHARED
    )
    assert (type(res), res.q, res.level_shifts) == (CompositeResults, [0.2, 0.4], None)
    use_one_level(res, tmp_path)
    arrays = cqreg.CompositeQuantReg(
        endog=lung.time, exog=np.ones(228), status=lung.event, weights=None, missing="drop"
    )
    assert finite(arrays.fit(q=3, cov_type="none").level_shifts)


def test_known_limits(lung, tmp_path):
    lung["y"] = np.minimum(lung.time, 500)
    formula = "Censored(np.log(y), left=0, right=np.log(500)) ~ sex + s(age)"
    curved = cqreg.FixedCensoredQuantReg.from_formula(formula, lung)
    use_one_level(curved.fit(q=0.4, bandwidth="cv", pilot="spline", **SHARED), tmp_path)
    exog = lung[["age"]].assign(one=1)
    model = cqreg.FixedCensoredQuantReg(
        endog=lung.y, exog=exog, left=None, right=500, weights=None, missing="drop"
    )
    assert finite(model.fit(0.4, "three-step", n_boot=4).selection)
    for method in ("smoothed", "sel"):
        assert finite(model.fit(q=0.4, method=method, bandwidth=50, search="local", n_boot=4).bse)
    res = model.fit(q=0.4, method="powell", search="exhaustive", cov_type="kernel")
    assert type(res) is FixedCensoredResults
    assert finite(*(res.predict(which=which) for which in ("latent", "observed")))
    test = res.el_test(values={"age": 0}, bartlett="normal", bandwidth=40)
    assert finite(test.statistic, test.pvalue, test.df, test.bartlett_factor, test.bandwidth)
    assert finite(res.conf_int(alpha=0.2, method="el", bartlett=None, bandwidth=40))
    region = {"alpha": 0.2, "bartlett": "empirical", "bandwidth": 40, "points": 8, "ax": axes()}
    assert res.plot_region(term1="age", term2="one", **region).lines


def test_conditional_distributions(lung, tmp_path):
    model = cqreg.ConditionalDistribution.from_formula("Surv(time, event) ~ age + sex", lung)
    assert model.fit(method="wls", bandwidth=15, kernel="triangular").bandwidths == {"age": 15}
    res = model.fit(method="beran", bandwidth="cv")
    assert type(res) is DistributionResults
    use_any_result(res, tmp_path)
    assert finite(
        res.survival(data=NEW, times=[100], extrapolate=True),
        res.cdf(data=NEW, times=100, extrapolate=False),
        res.quantile(data=NEW, q=[0.3], extrapolate=False),
        res.reference_range(data=NEW, coverage=0.5, extrapolate=False),
        res.bandwidth_criterion(),
    )
    assert res.plot_bandwidth(ax=axes()).lines
    assert res.plot(data=NEW, kind="cdf", ax=axes()).lines
    assert len(res.plot(q=[0.3], kind="quantile")) == 2


# Added by commit 463a6d8.


def printable(table):
    return all([table.as_text(), table.as_html(), table.as_latex(), table.as_csv()])


def test_the_later_top_level_names():
    assert len(cqreg.datasets.load(name="pbc"))
    assert issubclass(cqreg.ConvergenceError, ValueError)


@pytest.mark.parametrize(
    "keywords",
    [
        {"method": "augmented"},
        {"bandwidth": "auto"},
        {"start_params": [0, 0]},
        {"cov_type": "perturb", "cov_kwds": {"short_cuts": False}},
    ],
    ids=lambda keywords: str(keywords)[:40],
)
def test_each_later_keyword_of_fit(lung, keywords):
    test_each_keyword_of_fit(lung, keywords)


def test_a_status_and_bandwidths_by_level(lung):
    model = cqreg.CensoredQuantReg.from_formula("time ~ sex + s(age)", lung, status="event")
    many = model.fit([0.3, 0.5], cov_type="none")
    assert finite(model.fit([0.3, 0.5], bandwidth=many.bandwidths, cov_type="none").params)


@pytest.mark.parametrize(
    ("formula", "method"),
    [
        ("Surv(time / 4, time, event) ~ sex", None),
        ("Surv(time / 4, time, event, start=30) ~ sex", "wang-wang"),
        ("Surv(lower, upper, type='interval') ~ sex", "frumento"),
        ("Surv(time, status, cause=1, censored=0) ~ sex", None),
        ("Surv(time, status, cause=1) ~ sex", "peng-fine"),
        ("Surv(time, event) ~ s(age, scale='log')", None),
    ],
)
def test_each_later_piece_of_a_formula(lung, formula, method):
    lung["lower"] = lung.time // 50 * 50
    lung["upper"] = np.where(lung.event, lung.lower + 50, np.inf)
    lung["status"] = lung.event * np.where(np.arange(228) % 4, 1, 2)
    res = cqreg.crq(formula, lung).fit(0.3, method, cov_type="none")
    assert finite(res.predict(NEW))


def test_instruments(lung):
    formula = TIME + "sex + pat.karno"
    stage = "pat.karno ~ ph.karno"
    res = cqreg.crq(formula, lung, first_stage=stage).fit(0.4, n_boot=20)
    assert finite(res.params["control(pat.karno)"], res.test_exogeneity().pvalue)
    assert finite(res.first_stage[["f_statistic", "partial_r2"]])
    assert len(res.first_stage.instruments) == 1
    model = cqreg.CensoredQuantReg.from_formula(formula, lung, first_stage=[stage])
    assert len(model.fit([0.3, 0.4], cov_type="none").first_stage) == 1


@pytest.mark.parametrize("q", [0.4, [0.3, 0.5]])
def test_the_later_methods_of_any_regression(lung, q):
    res = cqreg.crq(TIME + "sex + s(age)", lung).fit(q, n_boot=20)
    assert finite(res.conf_int(alpha=0.2, method="percentile"), res.conf_int(method="wald"))
    assert finite(res.prsquared, res.predict(exog=NEW))
    assert finite(res.prediction_loss(data=lung, weights=np.ones(228), censoring=Cox("age")))
    assert finite(res.survival(data=NEW, times=[200], which="time", extrapolate=False))
    curves = {"labels": ["a", "b"], "which": "time", "extrapolate": False, "ax": axes()}
    assert res.plot_survival(data=NEW, **curves).lines
    assert res.plot(term="s(age)", which="time", points=True, ax=axes()).lines
    calibration = res.calibration(by="sex", alpha=0.1)
    assert finite(calibration[["share", "lower", "upper", "pvalue", "nobs", "events"]])
    panels = plt.subplots(np.size(q))[1]
    assert np.ravel(res.plot_calibration(by="sex", alpha=0.1, ax=panels))[0].has_data()

    prediction = res.get_prediction(exog=NEW, which="time", extrapolate=False)
    assert finite(prediction.predicted_mean, prediction.se_mean, prediction.conf_int(alpha=0.1))
    assert finite(prediction.summary_frame(alpha=0.1)["mean"])
    terms = res.wald_test_terms(skip_single=False, extra_constraints=None, combine_terms=None)
    assert terms is not None

    for at in ("overall", "mean", "median", "zero"):
        assert len(res.get_margeff(at=at).margeff)
    margins = res.get_margeff(at="overall", which="time", atexog={"age": 60}, data=NEW)
    assert finite(margins.margeff, margins.margeff_se, margins.margeff_cov)
    assert finite(margins.nobs, margins.extrapolated, margins.conf_int(alpha=0.1))
    assert len(margins.tvalues) == len(margins.pvalues) == len(margins.summary_frame(alpha=0.1))
    assert printable(margins.summary(alpha=0.1))


def test_the_later_methods_of_one_level(lung):
    res = cqreg.crq(TIME + "sex + s(age)", lung).fit(0.4, censoring="cox", n_boot=20)
    for method in ("smooth", "max-wald"):
        assert res.test_smooth(method=method).method == method
    assert res.scale is not None
    assert res.default_model_infos

    censoring = res.censoring_model
    assert isinstance(censoring.label, str)
    assert finite(censoring.params, censoring.bse, censoring.summary_frame())
    assert finite(censoring.survival(times=[5.0]))
    assert censoring.plot(by="sex", ax=axes()).lines

    summary = res.summary()
    summary.add_extra_txt(etext=["A remark."])
    assert "A remark." in summary.as_text()


def test_the_later_methods_under_known_limits(lung):
    model = cqreg.crq("Censored(np.minimum(time, 500), right=500) ~ sex", lung)
    res = model.fit(0.4, "smoothed", n_boot=20, start_params=[0, 0])
    assert finite(res.studentized_test(r_matrix="sex[T.male] = 0").pvalue)
    assert finite(*(res.get_margeff(which=which).margeff for which in ("latent", "observed")))


def test_tables_and_pooling(lung):
    fits = [cqreg.crq(TIME + "sex + age", lung).fit(0.4, n_boot=20, rng=seed) for seed in (1, 2)]
    table = cqreg.table(
        results={"first": fits[0], "second": fits[1]},
        keep=["sex", "age"],
        drop="age",
        labels={"sex[T.male]": "Male"},
        decimals=2,
        stars=False,
    )
    assert printable(table)
    assert len(table.frame)
    assert isinstance(table.notes, list)

    pooled = cqreg.pool(results=fits)
    assert finite(pooled.params, pooled.bse, pooled.tvalues, pooled.pvalues, pooled.frac_miss_info)
    assert finite(pooled.conf_int(alpha=0.1), pooled.cov_params(), pooled.tidy(alpha=0.1).estimate)
    assert len(pooled.df) == 3
    assert printable(pooled.summary(alpha=0.1))


def test_the_scikit_learn_regressor(lung):
    from cqreg.sklearn import CensoredQuantileRegressor

    X = lung[["age"]]
    y = np.rec.fromarrays([lung.event.astype(bool), lung.time], names="event,time")
    regressor = CensoredQuantileRegressor(
        q=0.4, method="augmented", censoring="km", formula=None, log_time=True
    )
    regressor.fit(X=X, y=y, sample_weight=np.ones(228))
    assert type(regressor.results_) is QuantileResults
    assert (regressor.n_features_in_, list(regressor.feature_names_in_)) == (1, ["age"])
    assert finite(regressor.intercept_, regressor.coef_, regressor.predict(X=X))
    assert finite(regressor.score(X=X, y=y, sample_weight=None))
    assert finite(CensoredQuantileRegressor(formula="center(age)").fit(X, y).predict(X))
