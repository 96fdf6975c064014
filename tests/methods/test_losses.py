"""Each linear method against its formula, solved by HiGHS."""

import designs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import censoring_survival, check_loss, highs, quantile_regression

import cqreg
from cqreg.censoring import Beran

Q = 0.4


@pytest.fixture
def data(rng):
    return designs.linear(rng, 150)


def fit(data, method, censoring="km", **keywords):
    return cqreg.crq("Surv(y, event) ~ x", data).fit(
        Q, method, censoring=censoring, cov_type="none", **keywords
    )


def design(data):
    return np.column_stack([np.ones(len(data)), data.x])


def followed(data, at, before=True):
    return censoring_survival(data.y, data.event, np.asarray(at), before=before)


@pytest.mark.filterwarnings("ignore::cqreg.CensoringWarning")
def test_ipcw_cuts_where_follow_up_ends(rng):
    data = designs.censor(
        6 + rng.normal(size=600), rng.normal(5.8, 0.5, 600), x=rng.normal(size=600)
    )
    end = data.y[followed(data, data.y, before=False) <= 0.01].min()
    assert end < data.y.max()
    y = np.minimum(data.y, end)
    weights = (data.event | (data.y >= end)) / followed(data, y)
    assert_allclose(fit(data, "ipcw").params, quantile_regression(design(data), y, Q, weights))


def test_el_ghouch_minimises_its_equation(data):
    x, weights = design(data), data.event / followed(data, data.y)
    expected = highs(x, data.y, np.zeros(len(x)), weights, -Q * x.sum(axis=0))
    res, r = fit(data, "el-ghouch"), data.y - x @ expected
    assert_allclose(res.params, expected)
    assert res.objective == pytest.approx((r * (Q - weights * (r < 0))).sum())


def test_wang_wang_equals_the_regression_with_pseudo_rows(data):
    def survival(row):
        weights = np.maximum(1 - ((data.x - row.x) / 0.5) ** 2, 0)
        return censoring_survival(data.y, ~data.event, row.y, weights)

    reached = 1 - np.array([survival(row) for row in data.itertuples()])
    w = np.where(~data.event & (reached < Q), (Q - reached) / (1 - reached + 1e-300), 1)
    y = np.append(data.y, np.full(len(data), 100 * data.y.max()))
    expected = quantile_regression(np.tile(design(data), (2, 1)), y, Q, np.append(w, 1 - w))
    assert_allclose(fit(data, "wang-wang", Beran(bandwidth=0.5)).params, expected)


def test_adapted_is_a_fixed_point_below_both_starts(data):
    x, res = design(data), fit(data, "adapted")

    def loss(beta):
        fitted = x @ beta
        times = np.sort(data.y[~data.event])
        drops = -np.diff(followed(data, times, before=False), prepend=1)
        area = np.maximum(fitted[:, None] - times, 0) @ drops
        return (check_loss(data.y - fitted, Q) - (1 - Q) * area).sum()

    levels = 1 - (1 - Q) * followed(data, res.fittedvalues + 1e-9, before=False)
    assert_allclose(res.params, highs(x, data.y, levels, 1 - levels))
    assert res.objective == pytest.approx(loss(res.params))
    assert res.objective <= min(
        loss(fit(data, "ipcw").params), loss(quantile_regression(x, data.y, Q))
    )


@pytest.mark.parametrize("solver", ["mm", "irls"])
@pytest.mark.parametrize("method", ["adapted", "ipcw", "el-ghouch"])
def test_the_papers_solvers_agree_with_the_simplex(data, solver, method):
    assert_allclose(fit(data, method, solver=solver).params, fit(data, method).params, atol=0.01)


def test_the_small_cell_trial_gives_the_published_values(smallcell):
    model = cqreg.crq("Surv(np.log10(survival), indicator) ~ arm + entry", smallcell)
    assert_allclose(
        model.fit(method="stute", cov_type="none").params,
        [2.603343, -0.263000, 0.003837],
        atol=5e-7,
    )
    assert_allclose(
        model.fit(method="adapted", censoring="km", cov_type="none").params,
        [3.0346, -0.1630, -0.0041],
        atol=5e-5,
    )


@pytest.mark.parametrize("method", ["adapted", "ipcw", "el-ghouch", "portnoy", "peng-huang"])
def test_large_samples_recover_the_truth(rng, method):
    data = designs.linear(rng, 60_000)
    res = cqreg.crq("Surv(y, event) ~ x", data).fit(method=method, cov_type="none")
    assert_allclose(res.params, [5, 1], atol=0.05)


def test_a_tall_uncensored_fit_is_the_full_problems_optimum(rng):
    x = np.column_stack([np.ones(50_000), rng.standard_t(3, (50_000, 3)), np.arange(50_000) < 7])
    y = x.sum(axis=1) + rng.standard_cauchy(50_000)
    r = cqreg.CensoredQuantReg(y, x).fit(0.3, cov_type="none").resid.to_numpy()
    basic = np.abs(r) < 1e-9
    # The interpolated rows must be able to balance the others' signs.
    dual = np.linalg.solve(x[basic].T, -x[~basic].T @ (0.3 - (r[~basic] < 0)))
    assert ((dual >= -0.7 - 1e-6) & (dual <= 0.3 + 1e-6)).all()
