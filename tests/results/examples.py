"""One result of each class. Run this file once, when a format version is new, to store them.

The stored files must never be rewritten: they show that released versions still open.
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
        "wt.loss": [0, 10, np.nan],
        "ph.karno": [80, 90, 70],
    }
)


def results():
    with warnings.catch_warnings(action="ignore", category=cqreg.IdentificationWarning):
        return _results()


def _results():
    lung = cqreg.datasets.load("lung")[:150]
    rich = "C(sex, Sum) * center(wt.loss) + cr(ph.karno, df=3, constraints='center') + s(age)"
    capped = "Censored(np.minimum(time, 600), right=600) ~ sex + standardize(age)"
    return {
        "QuantileResults": cqreg.crq(LOG_TIME + rich, lung).fit(0.3, n_boot=12),
        "MultiLevelResults": cqreg.crq(LOG_TIME + "sex + bs(age, df=3)", lung).fit(
            [0.2, 0.4], "portnoy", n_boot=12
        ),
        "CompositeResults": cqreg.CompositeQuantReg.from_formula(LOG_TIME + "s(age)", lung).fit(
            [0.2, 0.4], n_boot=12
        ),
        "FixedCensoredResults": cqreg.FixedCensoredQuantReg.from_formula(capped, lung).fit(
            0.4, "smoothed", n_boot=12
        ),
        "RegularizedResults": cqreg.crq(LOG_TIME + rich, lung).fit_regularized([0.3, 0.5], "cv"),
        "DistributionResults": cqreg.ConditionalDistribution.from_formula(
            LOG_TIME + "age + sex", lung
        ).fit(),
    }


def numbers(res):
    """What a user would read off a result."""
    if isinstance(res, cqreg.results.DistributionResults):
        parts = [res.quantile(NEW, 0.3), res.survival(NEW, [5, 6])]
    elif isinstance(res, cqreg.results.RegularizedResults):
        parts = [res.params, res.alpha, res.objective, res.predict(NEW), res.predict()]
    else:
        parts = [res.params, res.bse, res.pvalues, res.conf_int(), res.predict(NEW), res.predict()]
    if isinstance(res, cqreg.results.MultiLevelResults):
        parts += [res.test_equal().pvalue, res.path]
    elif isinstance(res, cqreg.results.QuantileResults):
        parts += [res.get_prediction(NEW).summary_frame(), res.wald_test_terms().table]
        parts += (
            [res.smooth(at=[55.5]), res.test_smooth().pvalue]
            if res.bandwidths
            else [res.el_test({"sex[T.male]": 0}).pvalue]
        )
    return np.concatenate([np.ravel(part).astype(float) for part in parts])


if __name__ == "__main__":
    folder = SAVED / f"version-{FORMAT_VERSION}"
    folder.mkdir(parents=True)
    for name, res in results().items():
        res.save(folder / f"{name}.cqreg")
        (folder / f"{name}.json").write_text(json.dumps(numbers(res).tolist()) + "\n")
