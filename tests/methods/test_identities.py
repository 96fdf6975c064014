"""What must hold for every method, whatever the data."""

import designs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import check_loss, km_quantile, quantile_regression

import cqreg

LOSSES = ["portnoy", "augmented", "adapted", "ipcw", "stute", "el-ghouch", "wang-wang"]
METHODS = [*LOSSES, "peng-huang"]
CASES = [(m, "x + g") for m in METHODS] + [(m, "g + s(x)") for m in METHODS]

pytestmark = pytest.mark.filterwarnings(
    "ignore::cqreg.IdentificationWarning", "ignore::cqreg.CensoringWarning"
)


def fit(formula, data, method, q=0.4, **keywords):
    return cqreg.crq(formula, data, **keywords).fit(q, method, cov_type="none", progress=False)


@pytest.fixture
def data(rng):
    return designs.linear(rng, 200).assign(g=rng.choice(["a", "b"], 200))


def tied(seed, n=80):
    rng = np.random.default_rng(seed)
    return designs.censor(rng.integers(1, 9, n), rng.integers(2, 11, n))


@pytest.mark.parametrize("method", LOSSES)
@pytest.mark.parametrize("seed", range(12))
def test_an_intercept_alone_gives_the_kaplan_meier_quantile(method, seed):
    data = tied(seed, n=[10, 20, 80][seed % 3])
    for q in (0.1, 0.25, 0.5, 0.6, 0.8, 0.9):
        expected = km_quantile(data.y, data.event, q)
        if np.isnan(expected):
            with pytest.raises(cqreg.NotIdentifiedError):
                fit("Surv(y, event) ~ 1", data, method, q)
        else:
            assert fit("Surv(y, event) ~ 1", data, method, q).params.iloc[0] == pytest.approx(
                expected
            )


@pytest.mark.parametrize("seed", range(6))
def test_an_intercept_alone_makes_peng_huang_follow_kaplan_meier_through_ties(seed):
    data, grid = tied(seed), np.arange(1, 2000) / 2000
    model = cqreg.crq("Surv(y, event) ~ 1", data)
    for q in (0.1, 0.3, 0.5, 0.7):
        found = model.fit(q, "peng-huang", grid=grid, cov_type="none").params.iloc[0]
        assert km_quantile(data.y, data.event, q - 0.003) - 1e-5 <= found
        assert found <= km_quantile(data.y, data.event, q + 0.003) + 1e-5


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("response", ["y", "Surv(y, y > -99)", "Surv(y, y > -99, type='left')"])
def test_no_censoring_gives_ordinary_quantile_regression(data, method, response):
    res = fit(f"{response} ~ x + g", data, method, 0.33)
    expected = quantile_regression(res.model.exog, data.y, 0.33)
    assert_allclose(res.params, expected, atol=1e-9)
    assert res.objective == pytest.approx(
        check_loss(data.y - res.model.exog @ expected, 0.33).sum()
    )


@pytest.mark.parametrize(("method", "terms"), CASES)
@pytest.mark.parametrize("digits", [8, 1])
def test_integer_weights_equal_repeated_rows(data, rng, method, terms, digits):
    data = data.round(digits).assign(w=rng.integers(0, 4, len(data)))
    repeated = data.loc[data.index.repeat(data.w)].sample(frac=1, random_state=0)
    weighted, plain = (
        fit(f"Surv(y, event) ~ {terms}", data, method, weights="w"),
        fit(f"Surv(y, event) ~ {terms}", repeated, method),
    )
    assert_allclose(weighted.params, plain.params, atol=1e-6)
    assert_allclose(weighted.predict(repeated), plain.predict(), atol=1e-6)


@pytest.mark.parametrize(("method", "terms"), CASES)
def test_a_constant_weight_changes_nothing(data, method, terms):
    scaled = fit(f"Surv(y, event) ~ {terms}", data, method, weights=np.full(len(data), 0.037))
    assert_allclose(
        scaled.predict(), fit(f"Surv(y, event) ~ {terms}", data, method).predict(), atol=1e-6
    )


@pytest.mark.parametrize(("method", "terms"), CASES)
@pytest.mark.parametrize(("unit", "origin"), [(1e9, 0), (1e-9, 0), (3, -1e4)])
def test_units_and_origins_move_the_fit_as_they_should(data, method, terms, unit, origin):
    formula = f"Surv(y, event) ~ {terms}"
    expected = fit(formula, data, method).predict()
    moved = fit(formula, data.assign(y=unit * data.y + origin), method).predict()
    assert_allclose((moved - origin) / unit, expected, atol=1e-6)
    assert_allclose(
        fit(formula, data.assign(x=unit * data.x + origin), method).predict(), expected, atol=1e-6
    )


@pytest.mark.parametrize(("method", "terms"), CASES)
def test_left_censoring_mirrors_right(data, method, terms):
    settings = {"method": method, "n_boot": 10}
    right = cqreg.crq(f"Surv(y, event) ~ {terms}", data).fit(0.3, **settings)
    left = cqreg.crq(f"Surv(-y, event, type='left') ~ {terms}", data).fit(0.7, **settings)
    pd.testing.assert_frame_equal(left.draws, -right.draws)
    assert_allclose(left.predict(), -right.predict())
    assert_allclose(left.resid, -right.resid)
    if left.bandwidths:
        ours, theirs = (res.smooth(at=[0.5, 1.0]) for res in (left, right))
        assert_allclose(
            ours[["estimate", "lower", "derivative"]], -theirs[["estimate", "upper", "derivative"]]
        )


def test_a_time_stamp_as_covariate_keeps_its_digits(data):
    expected = fit("Surv(y, event) ~ x", data, "adapted").params["x"]
    assert fit("Surv(y, event) ~ I(1.7e9 + 100 * x)", data, "adapted").params.iloc[
        1
    ] == pytest.approx(expected / 100)
