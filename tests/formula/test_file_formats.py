"""A data set that has been through a real file gives the clean fit, or one of our errors."""

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import cqreg

TERMS = "~ sex + age + np.log(karno)"
QUICK = {"cov_type": "none"}
MODELS = {
    "censored": (cqreg.crq, f"Surv(np.log(time), event != 0) {TERMS}", QUICK),
    "curve": (cqreg.crq, "Surv(time, event) ~ sex + s(age)", QUICK | {"censoring": "cox"}),
    "top code": (cqreg.crq, f"Censored(np.log(wage), right=np.log(18.3)) {TERMS}", QUICK),
    "zeros": (cqreg.crq, f"Censored(spent, left=0) {TERMS}", QUICK | {"method": "three-step"}),
    "entry": (cqreg.crq, f"Surv(entry, time, event) {TERMS}", QUICK),
    "interval": (cqreg.crq, "Surv(entry, died, type='interval') ~ sex", QUICK),
    "competing": (cqreg.crq, f"Surv(time, cause, cause=1) {TERMS}", QUICK | {"q": 0.2}),
    "composite": (
        cqreg.CompositeQuantReg.from_formula,
        f"Surv(time, event) {TERMS}",
        QUICK | {"q": 2, "method": "portnoy"},
    ),
    "distribution": (
        cqreg.ConditionalDistribution.from_formula,
        "Surv(time, event) ~ sex + age",
        {"bandwidth": 15},
    ),
}
LABELS = {"event": {0: "alive", 1: "failed"}, "age": {82: "82 or older"}}


@pytest.fixture(scope="module")
def clean():
    lung, rng = cqreg.datasets.load("lung"), np.random.default_rng(15)
    return pd.DataFrame(
        {
            "time": lung.time,
            "event": lung.event,
            "sex": lung.sex.mask(rng.random(228) < 0.05, ""),
            "age": lung.age,
            "karno": lung["ph.karno"].mask(rng.random(228) < 0.05),
            "wage": np.minimum(lung.time / 27, 18.3),
            "spent": np.maximum(lung.time - 120.0, 0),
            "entry": (lung.time * rng.random(228) * (rng.random(228) < 0.5)) // 1,
            "died": lung.time.where(lung.event == 1),
            "cause": lung.event * (1 + (rng.random(228) < 0.3)),
        }
    )


def small(data):
    return data.astype({"time": "int16", "event": "int8", "age": "int8", "wage": "float32"})


def labelled(data):
    names = {n: data[n].map(lambda v, own=own: own.get(v, str(v))) for n, own in LABELS.items()}
    return data.assign(**names).astype(dict.fromkeys(LABELS, "category"))


def stata(data, path, labels):
    small(data).to_stata(path, write_index=False, value_labels=LABELS if labels else None)
    return pd.read_stata(path)


def sas(data, path, labels):
    pyreadstat.write_xport(as_text(labelled(data)) if labels else data, path, file_format_version=5)
    return pd.read_sas(path, format="xport", encoding=None)


def as_text(data):
    return data.astype(dict.fromkeys(LABELS, object))


def excel(data, path, labels):
    (labelled(data) if labels else data).to_excel(f"{path}.xlsx", index=False)
    return pd.read_excel(f"{path}.xlsx")


def parquet(read):
    def through(data, path, labels):
        data = labelled(small(data)) if labels else small(data)
        data.astype({"sex": "category", "karno": "Int8"}).to_parquet(path)
        return read(path)

    return through


FORMATS = {
    "stata": stata,
    "sas": sas,
    "excel": excel,
    "parquet": parquet(pd.read_parquet),
    "parquet, nullable": parquet(lambda p: pd.read_parquet(p, dtype_backend="numpy_nullable")),
    "parquet, arrow": parquet(lambda p: pd.read_parquet(p, dtype_backend="pyarrow")),
    "polars": parquet(pl.read_parquet),
}


def answers(model, data):
    build, formula, settings = MODELS[model]
    res = build(formula, data).fit(**settings)
    return np.asarray(res.quantile(data) if model == "distribution" else res.predict(data))


@pytest.mark.filterwarnings("ignore::cqreg.IdentificationWarning")
@pytest.mark.filterwarnings("ignore::DeprecationWarning:openpyxl")
@pytest.mark.parametrize("labels", [False, True])
@pytest.mark.parametrize("form", FORMATS)
def test_a_round_trip(clean, form, labels, tmp_path):
    data = FORMATS[form](clean, str(tmp_path / "file"), labels)
    for model in MODELS:
        if labels and model != "interval":  # that one reads no labelled column
            with pytest.raises(cqreg.DataError, match=r"'failed'|'82 or older'"):
                answers(model, data)
        else:
            assert_allclose(answers(model, data), answers(model, clean), 1e-5, 1e-9, err_msg=model)
