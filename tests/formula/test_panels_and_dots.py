"""`group_mean(x, id)` and `.` in a formula."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from public_data import read

import cqreg

QUIET = {"cov_type": "none"}


@pytest.fixture
def wages():
    return read("wooldridge/wagepan")[:1600]


@pytest.mark.parametrize("labels", [lambda ids: ids, lambda ids: "P" + ids.astype(str)])
def test_a_group_mean_is_the_column_by_hand(wages, labels):
    wages["nr"] = labels(wages.nr)
    by_hand = wages.assign(mean=wages.groupby("nr").hours.transform("mean"))
    res = cqreg.crq("lwage ~ hours + group_mean(hours, nr)", wages).fit(**QUIET)
    plain = cqreg.crq("lwage ~ hours + mean", by_hand).fit(**QUIET)
    assert_allclose(res.params, plain.params)
    again = pickle.loads(pickle.dumps(res))
    # A person of the fit keeps the mean there, and a new one gets that of the new rows.
    new = pd.DataFrame(
        {"hours": [500, 1000, 3000], "nr": [wages.nr[0], *labels(pd.Series([-1, -1]))]}
    )
    assert_allclose(
        again.predict(new), plain.predict(new.assign(mean=[by_hand["mean"][0], 2000, 2000]))
    )


def test_margins_hold_the_groups_fixed(wages):
    res = cqreg.crq("lwage ~ union + hours + group_mean(hours, nr)", wages).fit(**QUIET)
    for at in ("overall", "mean"):
        assert_allclose(res.get_margeff(at).margeff, res.params[1:], rtol=1e-6)
    with pytest.raises(ValueError, match="no variable"):
        res.standardize("nr")


def test_the_hints_for_panels_point_to_it(wages):
    with pytest.raises(cqreg.FormulaError, match=r"group_mean\(union, nr\)"):
        cqreg.crq("lwage ~ union | nr", wages)
    with pytest.warns(cqreg.IdentificationWarning, match=r"use group_mean\(x, nr\)"):
        cqreg.crq("lwage ~ union + C(nr)", wages[:400]).fit(0.9, n_boot=10)


@pytest.mark.parametrize("call", ["group_mean(age)", "group_mean(sex, inst)", "group_mean(age, 1)"])
def test_a_wrong_call_is_refused(lung, call):
    with pytest.raises(cqreg.FormulaError, match="group_mean"):
        cqreg.crq(f"time ~ {call}", lung)


@pytest.mark.parametrize(
    ("right", "names"),
    [
        (".", ["Intercept", "sex[T.male]", "age", "Q('ph.karno')"]),
        (". - age", ["Intercept", "sex[T.male]", "Q('ph.karno')"]),
        ("s(age) + np.log(ph.karno) + .", ["Intercept", "sex[T.male]", "np.log(ph.karno)"]),
        (
            "sex * (. - age)",
            ["Intercept", "sex[T.male]", "Q('ph.karno')", "sex[T.male]:Q('ph.karno')"],
        ),
        ("I(age * .5) + I(1. * ph.karno)", ["Intercept", "I(age * .5)", "I(1. * ph.karno)"]),
    ],
)
def test_a_dot_is_every_column_that_is_not_used(lung, right, names):
    data = lung[["time", "event", "age", "sex", "ph.karno"]].assign(w=1.0)
    assert cqreg.crq(f"Surv(np.log(time), event) ~ {right}", data, weights="w").exog_names == names


def test_a_dot_refuses_identifiers_and_dates(lung):
    count = len(lung)
    days = pd.date_range("2020-01-01", periods=count)
    data = lung[["time", "age", "inst"]].assign(
        patient_id=np.arange(count) // 2,
        number=np.arange(count)[::-1],
        name=[f"case {at}" for at in range(count)],
        seen=days,
        typed=days.strftime("%d/%m/%Y")[np.arange(count) % 5],
        lipid=np.arange(count) % 50,
    )
    with pytest.raises(
        cqreg.FormulaError, match=r"\. - patient_id - number - name - seen - typed;"
    ):
        cqreg.crq("time ~ .", data)
    model = cqreg.crq("time ~ . - patient_id - number - name - seen - typed", data)
    assert model.exog_names == ["Intercept", "age", "inst", "lipid"]


@pytest.mark.parametrize("right", [".**2", "(. - age)**2", ".:.", ". - age - sex", ". - agee"])
def test_a_dot_that_would_mislead_is_refused(lung, right):
    with pytest.raises(cqreg.FormulaError):
        cqreg.crq(f"time ~ {right}", lung[["time", "age", "sex"]])


def test_too_many_columns_are_refused_before_any_work():
    frame = pd.DataFrame(np.zeros((3, 10_002))).add_prefix("x")
    with pytest.raises(cqreg.FormulaError, match="10,001 columns, but needs from 1 to 10,000"):
        cqreg.crq("x0 ~ .", frame)
