"""A program that calls the public names and keywords of versions 0.3 and 0.4.

It continues `test_released_api.py`. Add to it with each release, and never change what is here.
"""

import lifelines
import matplotlib.pyplot as plt
import numpy as np
import pytest

import cqreg

pytestmark = pytest.mark.filterwarnings(
    "ignore::cqreg.IdentificationWarning", "ignore::cqreg.CensoringWarning"
)
FORMULA = "Surv(np.log(time), event) ~ sex + age"
PATIENT = {"sex": "male", "age": 60}


def finite(*frames):
    return all(np.isfinite(np.asarray(frame, float)).all() for frame in frames)


def axes(count=1):
    return plt.subplots(1, count)[1]


@pytest.fixture
def res(lung):
    return cqreg.crq(FORMULA, lung).fit(n_boot=30)


def test_0_3_populations(res, lung):
    adjusted = res.standardize(variable="age", values=[55, 70], data=lung)
    assert (adjusted.variable, adjusted.values, adjusted.warnings) == ("age", [55, 70], [])
    assert finite(
        adjusted.survival(times=365, contrast="difference", alpha=0.1),
        adjusted.incidence(times=365, contrast="ratio", alpha=0.1),
        adjusted.quantile(q=0.5, contrast=None, alpha=0.1),
        adjusted.restricted_mean(horizon=365, contrast=None, alpha=0.1),
    )
    assert adjusted.summary(times=365, q=0.5, horizon=365, alpha=0.1).as_latex()
    assert adjusted.plot(labels=["a", "b"], alpha=0.1, at_risk=False, ax=axes()).lines

    gap = cqreg.decompose("Surv(time, event) ~ age", lung, by="sex", q=0.5, n_boot=30)
    assert finite(gap.total, gap.composition, gap.structure)
    assert gap.summary(alpha=0.1).as_html()
    assert gap.plot(alpha=0.1, ax=axes()).lines


def test_0_3_patients_and_tables(res):
    assert finite(res.get_survival(PATIENT, times=100, conditional_after=50, alpha=0.1))
    assert finite(res.predict(PATIENT, conditional_after=50, which="time"))
    assert not res.warnings and not res.get_margeff().warnings
    pooled = cqreg.pool([res, res.model.fit(n_boot=30, rng=1)])
    assert finite(pooled.time_ratios(), pooled.get_margeff(which="time").margeff)
    assert cqreg.table(pooled, style="ratios", alpha=0.1).as_text()


def test_0_4_treatment_effects(res, lung):
    robust = res.standardize(
        "sex",
        among="male",
        by=lung.age > 63,
        method="doubly-robust",
        propensity="age",
        censoring="km",
    )
    test = robust.test(horizon=365)
    assert finite(test.statistic, test.pvalue, test.horizon, test.interaction.pvalue)
    assert len(robust.balance())
    assert cqreg.table(robust, times=365, q=0.5, horizon=365).as_text()
    whole = res.standardize("sex", instrument=(lung.sex == "male").rename("offer"))
    assert whole.compliers == pytest.approx(1)
    assert len(whole.plot_balance(ax=axes(2))) == 2
    assert finite(res.standardize("sex", data=lung, weights="age").survival(365))
    assert finite(res.get_margeff(data=lung, weights="age").margeff)
    assert finite(res.get_incidence(PATIENT, times=365, extrapolate=True))

    formula = "Surv(time, event) ~ age"
    gap = cqreg.decompose(formula, lung, by="sex", q=0.5, reference="male", n_boot=30)
    assert finite(gap.by_term.estimate)
    assert gap.plot_by_term(alpha=0.1, ax=axes()).has_data()


def test_0_4_levels_and_curves(lung):
    res = cqreg.crq("Surv(time, event) ~ sex + s(age)", lung).fit([0.3, 0.5], n_boot=30)
    test = res.test_process(terms="sex", null="negative", statistic="cvm")
    assert finite(test.statistic, test.pvalue)
    assert finite(res[0.5].derivative(term="s(age)", at=[60], alpha=0.1))
    local = cqreg.ConditionalDistribution.from_formula("Surv(time, event) ~ age", lung).fit()
    assert finite(local.restricted_mean(data=PATIENT, horizon=365, extrapolate=False))


def test_0_4_designs_and_censoring_models(lung):
    data = lung.assign(unit=lung.index // 4, stratum=lung.index // 40, wave=lung.index % 12)
    model = cqreg.crq(f"{FORMULA} + group_mean(age, unit)", data)
    survey = {"strata": ["stratum"], "groups": "unit", "fpc": 100, "lonely": "adjust"}
    for cov_type, cov_kwds in [("survey", survey), ("cluster", {"groups": ["unit", "wave"]})]:
        assert finite(model.fit(cov_type=cov_type, cov_kwds=cov_kwds, n_boot=30).bse)
    censoring = cqreg.censoring.Lifelines(lifelines.CoxPHFitter(), formula="age")
    fitted = model.fit(censoring=censoring, cov_type="none").censoring_model
    assert finite(fitted.fitter.params_, fitted.training_df)


def test_0_4_the_lasso(lung):
    data = lung[["time", "event", "age", "ph.karno", "pat.karno"]].dropna()
    model = cqreg.crq("Surv(np.log(time), event) ~ .", data)
    res = model.fit_regularized(
        q=0.4, alpha="cv", adaptive=True, keep="age", groups=None, rng=1, n_jobs=1, progress=False
    )
    assert finite(res.params, res.alpha, res.objective, res.q, res.prediction_loss(data=data))
    assert finite(res.predict(data=data, which="time", extrapolate=False))
    assert "age" in res.selected and res.summary().as_text()
    assert len(res.plot(ax=axes(2))) == 2
    assert finite(res.refit(q=0.5, n_boot=30).bse)
