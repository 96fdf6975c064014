"""More kinds of result, as each release saved them.

Commit 327e5fc stored those of format version 1, and commit 463a6d8 those of version 2. The stored
files must never be rewritten.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import cqreg
from cqreg.storage.archive import FORMAT_VERSION

SAVED = Path(__file__).parent / "saved"
LOG_TIME = "Surv(np.log(time), event) ~ "
NEW = pd.DataFrame(
    {
        "age": [50, 61.5, 75],
        "sex": ["male", "female", "male"],
        "wt.loss": [0, 10, 4],
        "ph.karno": [80, 90, 70],
        "pat.karno": [80, 90, 60],
    }
)


def results():
    lung = cqreg.datasets.load("lung")[:140].dropna(subset=["inst", "wt.loss"])

    def fit(formula, q=0.4, kind=cqreg.CensoredQuantReg, **keywords):
        return kind.from_formula(formula, lung).fit(q, **{"n_boot": 12} | keywords)

    splines = (
        "bs(age, df=4) + standardize(wt.loss, ddof=1)"
        " + te(cr(ph.karno, df=3), cc(wt.loss, df=2), constraints='center')"
        " + center(I(age * wt.loss))"
    )
    capped = "Censored(np.minimum(time, 500), right=500) ~ sex + "
    fixed = cqreg.FixedCensoredQuantReg
    found = {
        "clusters": fit(LOG_TIME + "sex + s(age)", cov_type="cluster", cov_kwds={"groups": "inst"}),
        "by": fit(LOG_TIME + "sex + s(age) + s(age, by=sex)", bandwidth=15),
        "varying": fit(LOG_TIME + "s(age) + s(age, by=wt.loss)", method="ipcw", bandwidth=15),
        "surface": fit(LOG_TIME + "s(age, wt.loss, bandwidth=(20, 30), points=5)"),
        "splines": fit(LOG_TIME + splines, 0.3),
        "left": fit("Surv(-np.log(time), event, type='left') ~ sex + s(age)", 0.6),
        "levels": fit(LOG_TIME + "sex + s(age)", [0.3, 0.5, 0.99], bandwidth=15),
        "sandwich": fit(LOG_TIME + "sex + s(age, points=4)", cov_type="kernel", n_boot=None),
        "blocks": fit(LOG_TIME + "s(age)", bandwidth="block-cv"),
        "limits": fit(capped + "s(age)", kind=fixed, bandwidth=15),
        "three-step": fit(capped + "age", kind=fixed, method="three-step"),
        "no-data": fit(LOG_TIME + "sex + s(age)"),
    }
    found["no-data"].remove_data()
    return found


def results_since_version_2():
    lung = cqreg.datasets.load("lung")[:140].dropna(subset=["inst", "ph.karno", "pat.karno"])
    lung["entry"] = np.minimum(lung.time / 2, 60)
    lung["lower"] = lung.time // 50 * 50
    lung["upper"] = np.where(lung.event, lung.lower + 50, np.inf)
    lung["status"] = lung.event * np.where(np.arange(len(lung)) % 4, 1, 2)

    def fit(formula, q=0.4, first_stage=None, **keywords):
        model = cqreg.crq(formula, lung, first_stage=first_stage)
        return model.fit(q, n_boot=12, **keywords)

    return {
        "entry": fit("Surv(entry, time, event) ~ sex + age"),
        "intervals": fit("Surv(lower, upper, type='interval') ~ sex + age"),
        "competing": fit("Surv(np.log(time), status, cause=1) ~ sex + age", 0.25),
        "instrument": fit(LOG_TIME + "sex + pat.karno", first_stage="pat.karno ~ ph.karno"),
        "augmented": fit(LOG_TIME + "sex + age", censoring="cox"),
    }


def results_since_version_3():
    lung = cqreg.datasets.load("lung")[:140].dropna(subset=["inst", "ph.karno"])
    lung["stratum"] = lung.inst % 3
    design = {"strata": "stratum", "groups": "inst", "fpc": 30}
    two_ways = {"groups": ["inst", "ph.karno"]}
    model = cqreg.crq(LOG_TIME + "sex + age", lung, subset=lung.inst != 1)
    return {
        "survey": model.fit(0.4, cov_type="survey", cov_kwds=design, n_boot=12),
        "two-way": model.fit(0.4, cov_type="cluster", cov_kwds=two_ways, n_boot=12),
        "group-means": cqreg.crq(LOG_TIME + "age + group_mean(age, ph.karno)", lung).fit(n_boot=12),
    }


def readings(res):
    """What a user would read off a result, by name."""
    if isinstance(res, cqreg.results.MultiLevelResults):
        return readings(res[0.3]) | {"all": res.predict(NEW), "equal": res.test_equal().pvalue}
    found = {
        "table": res.tidy().iloc[:, 1:],
        "objective": res.objective,
        "predictions": res.get_prediction(NEW).summary_frame(),
    }
    if res.fittedvalues is not None:
        found["residuals"] = res.resid
    if not res.bandwidths:
        return found | {"terms": res.wald_test_terms().table}
    for term in res.bandwidths:
        at = [[55.5, 8]] if term == "s(age, wt.loss)" else [55.5, 70.2]
        found[term] = res.smooth(term)
        found[f"{term} at"] = res.smooth(term, at=at)
        found[f"{term} tests"] = [res.test_smooth(term, n).pvalue for n in ("constant", "linear")]
    for at, ax in enumerate(np.ravel(res.plot())):
        drawn = [line for line in ax.lines if line.get_label().startswith("q =")]
        found[f"plot {at}"] = [line.get_xydata() for line in drawn]
    return found


def readings_since_version_2(res):
    """What a user could first read off a result in format version 2."""
    if isinstance(res, cqreg.results.MultiLevelResults):
        res = res[0.3]
    if res.fittedvalues is None:
        return {}
    read = {"draws": res.draws, "margins": res.get_margeff().summary_frame()}
    if res.path is not None:
        read["path"] = res.path
    if res.censoring_model is not None and res.censoring_model.params is not None:
        read["censoring"] = res.censoring_model.params
    if res.first_stage is not None:
        read["first stage"] = res.first_stage[["f_statistic", "partial_r2"]]
    return read


if __name__ == "__main__":
    warnings.simplefilter("ignore", cqreg.IdentificationWarning)
    folder = SAVED / f"version-{FORMAT_VERSION}" / "kinds"
    fits = results() | results_since_version_2() | results_since_version_3()
    folder.mkdir()
    for name, res in fits.items():
        res.save(folder / f"{name}.cqreg")
        read = readings(res) | readings_since_version_2(res)
        numbers = {key: np.ravel(value).astype(float).tolist() for key, value in read.items()}
        stored = {"numbers": numbers, "summary": str(res.summary())}
        (folder / f"{name}.json").write_text(json.dumps(stored) + "\n")
