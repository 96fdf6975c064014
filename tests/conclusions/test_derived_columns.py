"""A column that was made from other variables before the fit does not follow them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from public_data import read

import cqreg


@pytest.fixture
def data(rng):
    n = 1500
    data = pd.DataFrame(
        {
            "age": rng.integers(20, 80, n),
            "treat": rng.integers(2, size=n),
            "kids": rng.integers(3, size=n),
            "income": rng.lognormal(10, 0.6, n),
            "year": rng.integers(1980, 1988, n),
            "sex": rng.choice(["female", "male"], n),
            "site": rng.choice(list("abcd"), n),
            "rare": 1 * (np.arange(n) % 150 == 7),
        }
    )
    return data.assign(y=data.treat + data.age / 20 + rng.normal(size=n))


def fit(terms, data):
    return cqreg.crq(f"y ~ {terms}", data).fit(cov_type="none")


@pytest.mark.parametrize(
    ("terms", "make", "advice"),
    [
        ("treat + age", lambda d: d.treat * d.age, "I(age * treat)"),
        ("treat + age", lambda d: (d.treat - 0.5) * (d.age - d.age.mean()), "I("),
        ("rare + age", lambda d: d.rare * d.age, "I(age * rare)"),
        ("sex + age", lambda d: (d.sex == "female") * d.age, "I((sex == 'female') * age)"),
        ("site + treat", lambda d: (d.site == "a") & (d.treat == 1), "I((site == 'a') * treat)"),
        ("age", lambda d: d.age**2 / 100, "I(0.01 * age**2)"),
        ("age", lambda d: (d.age - 50) ** 2, "I(2500 - 100 * age + age**2)"),
        ("age + I(age**2)", lambda d: d.age**3, "I(age**3)"),
        ("kids", lambda d: d.kids**2, "I(kids**2)"),
        ("year", lambda d: d.year**2, "I(year**2)"),
        ("income", lambda d: np.log(d.income).astype(np.float32), "np.log(income)"),
        ("income", lambda d: np.log(d.income).round(3), "np.log(income)"),
        ("income", lambda d: np.log10(d.income), "I(0.43429"),
    ],
)
@pytest.mark.filterwarnings("ignore::cqreg.IdentificationWarning")
def test_it_is_named_and_the_advised_formula_is_the_same_model(data, terms, make, advice):
    data["made_beforehand"] = make(data)
    res = fit(f"{terms} + made_beforehand", data)
    with pytest.warns(cqreg.DataWarning, match="made_beforehand is a function of"):
        margins = res.get_margeff()
    formula = margins.warnings[-1].partition("Fit again with ")[2]
    assert formula.startswith(f"y ~ {terms} + {advice}")
    mended = cqreg.crq(formula, data).fit(cov_type="none")
    assert mended.objective == pytest.approx(res.objective, rel=1e-4)
    assert mended.get_margeff().warnings == tuple(mended.warnings)


@pytest.mark.filterwarnings("ignore::cqreg.IdentificationWarning")
def test_dummies_and_correlated_columns_raise_no_alarm(data, rng):
    data = data.join(pd.get_dummies(data.site, dtype=int)).assign(
        near=data.age**2 + rng.normal(0, 0.5, len(data)),
        nearly=data.treat * data.age + (data.index == 777),
        one_kid=1 * (data.kids > 0),
        two_kids=1 * (data.kids > 1),
        price=np.array([3.1, 7.7, 4.2])[data.kids],
        pair=1 * (data.index < 2),
        first=1 * (data.index < 1),
    )
    for terms in (
        "0 + a + b + c + d + age",
        "age + near",
        "treat + age + nearly",
        "one_kid + two_kids + treat",
        "kids + price",
        "pair + first + income",
    ):
        assert "function of" not in str(fit(terms, data).get_margeff())


def test_the_square_of_experience_in_wooldridges_wages():
    wages = read("wooldridge/wage1")
    res = cqreg.crq("lwage ~ educ + expersq + exper + tenure + tenursq", wages).fit(cov_type="none")
    with pytest.warns(cqreg.DataWarning, match="expersq is a function of exper; tenursq") as said:
        res.get_margeff()
    formula = str(said[0].message).partition("Fit again with ")[2]
    assert formula == "lwage ~ educ + I(exper**2) + exper + tenure + I(tenure**2)"
    slope = res.params["exper"] + 2 * res.params["expersq"] * wages.exper.mean()
    mended = cqreg.crq(formula, wages).fit(cov_type="none")
    assert_allclose(mended.get_margeff().margeff["exper"], slope, rtol=1e-4)


def test_a_model_of_arrays_is_told_what_to_write(data):
    columns = data[["age"]].assign(square=data.age**2, const=1.0)
    res = cqreg.CensoredQuantReg(data.y, columns, data.y < 5).fit(cov_type="none")
    with pytest.warns(cqreg.DataWarning, match=r"I\(age\*\*2\) in place of square"):
        res.get_margeff()


@pytest.mark.filterwarnings("ignore::cqreg.IdentificationWarning")
def test_an_adjusted_curve_warns_only_of_its_own_variable(data):
    res = fit("treat + age + sex + treat_by_age", data.eval("treat_by_age = treat * age")[:300])
    with pytest.warns(cqreg.DataWarning, match=r"sex \+ I\(treat \* age\)"):
        adjusted = res.standardize("treat")
    assert "treat_by_age is a function of treat" in str(adjusted.summary())
    assert "function of" not in str(res.standardize("sex").summary())
