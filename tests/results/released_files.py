"""More kinds of result in format version 1. Commit 327e5fc ran this file once to store them."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import cqreg

FOLDER = Path(__file__).parent / "saved" / "version-1" / "kinds"
LOG_TIME = "Surv(np.log(time), event) ~ "
NEW = pd.DataFrame(
    {
        "age": [50, 61.5, 75],
        "sex": ["male", "female", "male"],
        "wt.loss": [0, 10, 4],
        "ph.karno": [80, 90, 70],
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


if __name__ == "__main__":
    warnings.simplefilter("ignore", cqreg.IdentificationWarning)
    FOLDER.mkdir()
    for name, res in results().items():
        res.save(FOLDER / f"{name}.cqreg")
        numbers = {key: np.ravel(v).astype(float).tolist() for key, v in readings(res).items()}
        stored = {"numbers": numbers, "summary": str(res.summary())}
        (FOLDER / f"{name}.json").write_text(json.dumps(stored) + "\n")
