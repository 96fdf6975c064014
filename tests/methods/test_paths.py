import designs
import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from numpy.testing import assert_allclose
from oracles import highs
from reference import cases

import cqreg


@pytest.mark.parametrize("name", ["lung", "kidney", "gbsg2"])
@pytest.mark.parametrize("method", cases.PATHS)
def test_paths_lie_within_half_a_standard_error_of_r(name, method):
    assert cases.path_gap(name, method) < 0.5


def peng_huang(x, y, event, grid):
    accrued, at_risk = np.zeros(len(y)), np.ones(len(y))
    for step in np.diff(-np.log1p(-grid), prepend=0):
        accrued += step * at_risk
        beta = highs(x, y, 0 * y, 1.0 * event, -accrued @ x)
        # The rows at the fit have failed by the shares that solve the equation.
        residual = y - x @ beta
        tied, below = np.abs(residual) < 1e-9, residual <= -1e-9
        at_risk = 1.0 * ~below
        at_risk[tied] -= np.linalg.solve(x[tied].T, (accrued - below * event) @ x)
        yield beta


def portnoy(x, y, event, grid):
    reached = np.full(len(y), np.nan)
    for previous, q in zip(np.append(0, grid), grid, strict=False):
        while True:
            w = np.where(np.isnan(reached), 1, (q - reached) / (1 - reached))
            beta = highs(x, y, q * w, (1 - q) * w, -q * (1 - w) @ x)
            new = ~event & np.isnan(reached) & (y <= x @ beta + 1e-9)
            if not new.any():
                break
            reached[new] = (previous + q) / 2
        reached[(reached == (previous + q) / 2) & (y > x @ beta + 1e-9)] = np.nan
        yield beta


@pytest.mark.parametrize(("method", "plain"), [("portnoy", portnoy), ("peng-huang", peng_huang)])
def test_the_screened_path_equals_full_solves_by_highs(rng, method, plain):
    data, grid = designs.linear(rng, 900).assign(z=rng.standard_t(3, 900)), np.arange(1, 31) / 51.3
    res = cqreg.crq("Surv(y, event) ~ x + z", data).fit(0.3, method, grid=grid, cov_type="none")
    expected = list(plain(res.model.exog, data.y.to_numpy(), data.event.to_numpy(), grid))
    assert_allclose(res.path, expected, atol=1e-5)


@pytest.mark.parametrize("method", ["portnoy", "peng-huang"])
def test_the_end_of_the_path_is_reported(kidney, method):
    model = cqreg.crq("Surv(time, death) ~ 1", kidney)
    res = model.fit(0.1, method, cov_type="none")
    survival = KaplanMeierFitter().fit(kidney.time, kidney.death).survival_function_
    assert res.path.index[-1] == pytest.approx(1 - survival.iloc[-1, 0], abs=0.015)
    with pytest.raises(cqreg.NotIdentifiedError, match=r"largest level.* 0\.2[67]"):
        model.fit(0.5, method)


def test_paths_refuse_what_they_would_ignore(lung):
    model = cqreg.crq("Surv(time, event) ~ age", lung)
    for keywords in ({"censoring": "km"}, {"grid": [0.1, 0.2]}):
        with pytest.raises(ValueError, match=next(iter(keywords))):
            model.fit(method="peng-huang", **keywords)


@pytest.mark.parametrize("terms", ["1", "x"])
@pytest.mark.parametrize("method", ["portnoy", "peng-huang", "augmented"])
def test_heavily_tied_times_give_the_geometric_quantiles(rng, method, terms):
    data = designs.censor(rng.geometric(0.3, 2000), rng.geometric(0.1, 2000), x=rng.random(2000))
    res = cqreg.crq(f"Surv(y, event) ~ {terms}", data).fit([0.6, 0.7, 0.8], method, cov_type="none")
    assert_allclose(res.predict(data[:1]), [[3, 4, 5]], atol=1e-9)


@pytest.mark.parametrize("method", ["portnoy", "peng-huang"])
def test_the_fit_lies_on_the_path_and_does_not_depend_on_the_other_levels(lung, method):
    model = cqreg.crq("Surv(np.log(time), event) ~ sex + age", lung)
    alone, among = (model.fit(q, method, n_boot=5) for q in (1 / 3, [0.1, 1 / 3, 0.5]))
    assert_allclose(alone.draws, among[1 / 3].draws)
    assert_allclose(among.params[0.5], among.path.loc[0.5], atol=1e-5)
    assert np.isfinite(alone.objective)


def test_the_objective_is_the_redistributed_loss_worked_by_hand():
    data = pd.DataFrame({"y": [1.0, 2, 3, 4, 5], "event": [1, 0, 1, 1, 0]})
    res = cqreg.crq("Surv(y, event) ~ 1", data).fit(0.4, cov_type="none")
    # Kaplan-Meier is 0.2 at 1 and 0.467 at 3. The row at 2 keeps (0.4 - 0.2) / 0.8 of its mass.
    assert res.params.iloc[0] == pytest.approx(3)
    assert res.objective == pytest.approx(0.6 * 2 + (0.25 * 0.6 - 0.75 * 0.4) + 0.4 * 1 + 0.4 * 2)


@pytest.mark.filterwarnings("ignore::cqreg.IdentificationWarning")
def test_the_method_follows_from_the_keywords(lung):
    model = cqreg.crq("Surv(np.log(time), event) ~ sex + s(age)", lung)
    joint = cqreg.bandwidth.BlockCrossValidation(grid=[15, 25], censoring_grid=[10, 20])
    cases = [
        ({}, "portnoy"),
        ({"censoring": "cox"}, "augmented"),
        ({"bandwidth": joint}, "augmented"),
    ]
    for keywords, method in cases:
        res = model.fit(0.3, cov_type="none", **keywords)
        assert res.method == method
        assert f"Method: {method}" in " ".join(str(res.summary()).split())


@pytest.mark.parametrize("solver", ["mm", "irls"])
@pytest.mark.parametrize("terms", ["sex", "sex + age"])
def test_the_papers_solvers_take_the_last_step(lung, solver, terms):
    model = cqreg.crq(f"Surv(np.log(time), event) ~ {terms}", lung)
    exact, close = (model.fit(0.4, solver=s, cov_type="none") for s in ("simplex", solver))
    assert_allclose(close.predict(), exact.predict(), atol=0.03)
    assert not close.params.equals(exact.params)


@pytest.mark.parametrize("method", ["portnoy", "peng-huang", "augmented"])
def test_a_composite_of_paths_recovers_its_slopes(rng, method):
    model = cqreg.CompositeQuantReg.from_formula(
        "Surv(y, event) ~ x + b", designs.cohort(rng, "crossing", 5000, 0)
    )
    res = model.fit([0.2, 0.35, 0.5], method, cov_type="none")
    assert_allclose(res.params[["x", "b"]], [1, 0.5], atol=0.08)


@pytest.mark.parametrize(("design", "biased"), [("crossing", "adapted"), ("one level", "portnoy")])
@pytest.mark.filterwarnings("ignore::cqreg.CensoringWarning", "ignore::cqreg.IdentificationWarning")
def test_augmented_is_right_when_either_of_its_models_is(rng, design, biased):
    model = cqreg.crq("Surv(y, event) ~ x + b", designs.cohort(rng, design, 40_000, bend=0))
    right, wrong = (
        np.abs(model.fit(0.5, method, cov_type="none").params[["x", "b"]] - [1, 0.5]).max()
        for method in ("augmented", biased)
    )
    assert right < 0.03 < wrong
