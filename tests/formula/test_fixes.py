"""Each fix that a message proposes is pasted in, and gives the clean result."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cqreg

LEFT = "Surv(np.log(time), event)"
PROBLEMS = (cqreg.DataError, cqreg.FormulaError, cqreg.CensoringWarning)


@pytest.fixture
def data(lung):
    return lung.assign(
        stage=2 + lung.index % 3,
        status=lung.event + 1,
        vital=lung.event.map({1: "Dead", 0: "Alive"}),
        CNSR=1 - lung.event,
        reason=(1 - lung.event) * (1 + lung.index % 2),
        flag=1 - lung.event,
        capped=np.minimum(lung.time, 500),
        floored=np.maximum(lung.time, 100),
    )


def fitted(formula, data):
    return cqreg.crq(formula, data).fit(cov_type="none").predict()


def message_of(formula, data):
    with pytest.raises(PROBLEMS) as caught:
        cqreg.crq(formula, data)
    return str(caught.value)


#: The formula with the faulty part in braces, and what was meant by that part.
FORMULAS = [
    ("{Surv(np.log(time), status)} ~ age", LEFT),
    ("{Surv(np.log(time), vital)} ~ age", LEFT),
    ("Surv(np.log(time), {CNSR}) ~ age", "event"),
    ("Surv(np.log(time), {~flag}) ~ age", "event"),
    ("Surv({log(time)}, event) ~ age", "np.log(time)"),
    ("Censored(np.log(capped), {right=500}) ~ age", "right=np.log(500)"),
    ("Censored(np.log(floored), {left=100}) ~ age", "left=np.log(100)"),
    (LEFT + " ~ sex + {age | stage}", "age + C(stage)"),
    (LEFT + " ~ age + {(1 | stage)}", "C(stage)"),
    (LEFT + " ~ age + {strata(stage, sex)}", "C(stage) + sex"),
    (LEFT + " ~ {factor(stage)}", "C(stage)"),
    (LEFT + " ~ {C(stage, ref=3)}", "C(stage)"),
    (LEFT + " ~ {relevel(sex, ref='male')}", "sex"),
    (LEFT + " ~ {poly(age, 3)}", "bs(age, df=3)"),
    (LEFT + " ~ {cr(age, df=4)}", "cr(age, df=4, constraints='center')"),
    (LEFT + " ~ {ns(age, df=3)}", "0 + cr(age, df=4)"),
    (LEFT + " ~ {pspline(age)}", "s(age)"),
    (LEFT + " ~ {ifelse(age > 60, 1, 0)}", "I(age > 60)"),
    (LEFT + " ~ {pmin(age, 60)}", "age.clip(upper=60)"),
    (LEFT + " ~ {s(age):sex}", "s(age, by=sex)"),
]


@pytest.mark.parametrize(("template", "meant"), FORMULAS)
def test_a_proposed_piece_of_formula_is_right(data, template, meant):
    before, faulty, after = re.split("[{}]", template)
    message = message_of(before + faulty + after, data)
    proposed = re.search(r"[Ww]rite (.+?)( in its place)?\.$", message)[1]
    assert_allclose(fitted(before + proposed + after, data), fitted(before + meant + after, data))


def test_the_forms_with_a_gap_to_fill_are_right(data):
    data["state"] = np.where(data.event, 1, 2 * (data.index % 2))
    forms = re.findall(r"Surv\(.*?<code>\)", message_of("Surv(time, state) ~ age", data))
    assert_allclose(
        fitted(forms[0].replace("<code>", "1") + " ~ age", data),
        fitted("Surv(time, event) ~ age", data),
    )
    competing = forms[1].replace("<code>", "1", 1).replace("<code>", "0")
    assert cqreg.crq(f"{competing} ~ 1", data).fit(0.3, cov_type="none").n_events == 165


def test_the_advice_on_clusters_and_offsets_is_right(data):
    keywords = re.search("fit with (.*)\\.$", message_of(LEFT + " ~ cluster(stage)", data))[1]
    assert eval(f"model.fit(n_boot=5, {keywords})", {"model": cqreg.crq(LEFT + " ~ 1", data)}).nobs
    response = re.search("as in (.*)\\.$", message_of("time ~ offset(age)", data))[1]
    shifted = data.assign(y=data.time + data.age)
    assert_allclose(fitted(f"{response} ~ sex", shifted), fitted("Surv(time, event) ~ sex", data))


def with_separators(data, thousands, decimal):
    text = data.time.map("{:,.2f}".format).str.translate({44: thousands, 46: decimal})
    return data.assign(time=text).to_csv(index=False)


FILES = {
    "semicolons": lambda d: d.to_csv(index=False, sep=";"),
    "decimal commas": lambda d: with_separators(d, "", ","),
    "thousands": lambda d: with_separators(d, ",", "."),
    "both": lambda d: with_separators(d, ".", ","),
    "dots for gaps": lambda d: d.to_csv(index=False, na_rep="."),
    "a missing status": lambda d: (
        d.assign(event=d.event.mask(d.age.isna(), -1), age=d.age.fillna(9))
        .to_csv(index=False)
        .replace(",-1,", ",?,")
    ),
}


@pytest.mark.parametrize("form", FILES)
def test_a_proposed_way_to_read_the_file_is_right(lung, form):
    clean = lung[["time", "event", "age"]].assign(time=lung.time + 0.25, age=lung.age.shift())
    text, formula = FILES[form](clean), LEFT + " ~ age"
    message = message_of(formula, pd.read_csv(io.StringIO(text)))
    keywords = re.search(r"ead the file with (.+?)(; for categories.*)?\.?$", message)[1]
    again = eval(f"pd.read_csv(file, {keywords})", {"pd": pd, "file": io.StringIO(text)})
    assert_allclose(fitted(formula, again), fitted(formula, clean))


@pytest.mark.parametrize("labels", [{"event": {0: "no", 1: "failed"}}, {"age": {82: "82 or more"}}])
def test_the_proposed_way_to_read_stata_is_right(lung, labels):
    lung[["time", "event", "age"]].to_stata(file := io.BytesIO(), value_labels=labels)
    formula = "Surv(time, event != 0) ~ age"
    message = message_of(formula, pd.read_stata(io.BytesIO(file.getvalue())))
    keywords = re.search(r"use (\w+=\w+)", message)[1]
    again = eval(
        f"pd.read_stata(file, {keywords})", {"pd": pd, "file": io.BytesIO(file.getvalue())}
    )
    assert_allclose(fitted(formula, again), fitted(formula, lung))


def test_the_proposed_tidying_is_right(data):
    data["vital"] = data.vital.str.lower().mask(data.index % 7 == 0, data.vital + " ")
    formula = "Surv(np.log(time), vital == 'dead') ~ age"
    methods = re.search(r"with (\S+)\.$", message_of(formula, data))[1]
    data["vital"] = eval(f"data.vital{methods}")
    assert_allclose(fitted(formula, data), fitted(LEFT + " ~ age", data))
