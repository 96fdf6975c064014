"""Results, models and estimators, as each release pickled them.

Run this file once with a release on the path, and give it that release's name. The stored files
must never be rewritten.
"""

import gzip
import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import cqreg

PICKLED = Path(__file__).parent / "pickled"
LOG_TIME = "Surv(np.log(time), event) ~ "
NEW = pd.DataFrame({"age": [50, 61.5, 75], "sex": ["male", "female", "male"], "loss": [0, 9, 4]})


def objects():
    lung = cqreg.datasets.load("lung")[:120].rename(columns={"wt.loss": "loss"})
    lung = lung[["time", "event", "age", "sex", "loss"]].dropna().astype({"sex": object})
    capped = "Censored(np.minimum(time, 500), right=500) ~ sex + age"
    columns = lung[["age", "loss"]].assign(one=1.0)
    models = {
        "formula": cqreg.crq(LOG_TIME + "sex + bs(age, df=3) + center(loss)", lung),
        "curve": cqreg.crq(LOG_TIME + "sex + s(age, bandwidth=15)", lung),
        "limits": cqreg.FixedCensoredQuantReg.from_formula(capped, lung),
        "composite": cqreg.CompositeQuantReg.from_formula(LOG_TIME + "age", lung),
        "arrays": cqreg.CensoredQuantReg(lung.time, columns, lung.event),
    }
    found = {f"model: {name}": model for name, model in models.items()}
    found["model: distribution"] = cqreg.ConditionalDistribution.from_formula(
        LOG_TIME + "age", lung
    )
    found["result: distribution"] = found["model: distribution"].fit()
    found["result: curve"] = models["curve"].fit(0.4, n_boot=8)
    found["result: levels"] = models["formula"].fit([0.3, 0.5], n_boot=8)
    found["result: limits"] = models["limits"].fit(0.4, n_boot=8)
    found["result: composite"] = models["composite"].fit([0.2, 0.4], n_boot=8)
    if hasattr(cqreg, "pool"):
        copies = (lung.assign(loss=np.roll(lung.loss, shift)) for shift in (0, 1, 2))
        fits = [cqreg.crq(LOG_TIME + "sex + loss", copy).fit(0.4, n_boot=8) for copy in copies]
        found["result: pooled"] = cqreg.pool(fits)
        from cqreg.sklearn import CensoredQuantileRegressor

        outcome = np.rec.fromarrays([lung.event.astype(bool), lung.time], names="event,time")
        estimators = {
            "default": CensoredQuantileRegressor(),
            "censoring": CensoredQuantileRegressor(censoring=cqreg.censoring.Cox()),
        }
        for name, estimator in estimators.items():
            found[f"estimator: {name}"] = estimator.fit(lung[["age", "loss"]], outcome)
    return found


def reading(name, item):
    """What a user would read off an object. A model is fitted by a method that has not changed."""
    if name.startswith("estimator"):
        return item.predict(NEW[["age", "loss"]])
    if name == "result: distribution":
        return item.quantile(NEW, 0.3)
    if name.startswith("result"):
        return [item.params, item.bse]
    if name == "model: distribution":
        return item.fit(bandwidth=15).quantile(NEW, 0.3)
    if name == "model: limits":
        return item.fit(0.4, search="exhaustive", cov_type="none").objective
    levels = [0.2, 0.4] if name == "model: composite" else 0.4
    if name == "model: curve":
        return len(item.fit(levels, "ipcw", cov_type="none").predict(NEW).dropna())
    return item.fit(levels, "ipcw", censoring="km", cov_type="none").params


def as_numbers(values):
    return np.ravel(values).astype(float).tolist()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    PICKLED.mkdir(exist_ok=True)
    found = objects()
    numbers = {name: as_numbers(reading(name, item)) for name, item in found.items()}
    pickles = {name: pickle.dumps(item, protocol=4) for name, item in found.items()}
    target = PICKLED / sys.argv[1]
    target.with_name(f"{target.name}.pickle.gz").write_bytes(gzip.compress(pickle.dumps(pickles)))
    target.with_name(f"{target.name}.json").write_text(json.dumps(numbers) + "\n")
