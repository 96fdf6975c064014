"""On a large design the path is smoothed, and the fit stays near the exact path's."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import cqreg
from cqreg.solver.losses import check_loss
from cqreg.solver.smoothed import smoothed_minimum

FORMULA = "Surv(y, event) ~ " + " + ".join(f"x{j}" for j in range(50))


def wide(rng, end=1.0):
    x = np.hstack(
        [rng.normal(size=(9000, 25)), rng.random((9000, 25)) < np.geomspace(0.5, 0.02, 25)]
    )
    times = x @ rng.normal(0, 0.15, 50) + rng.normal(size=9000)
    stops = times.mean() + rng.normal(end, 1.5, 9000)
    return pd.DataFrame(x).add_prefix("x").assign(y=np.minimum(times, stops), event=times <= stops)


def test_the_fit_and_its_survival_curves_are_near_the_exact_paths(rng):
    data = wide(rng)
    model = cqreg.crq(FORMULA, data)
    smoothed = model.fit([0.1, 0.5], n_boot=100)
    exact = model.fit([0.1, 0.5], grid=np.arange(1, 1000) / 1000, cov_type="none")
    assert len(smoothed.path) < 50
    assert ((smoothed.params - exact.params).abs() < 0.25 * smoothed.bse).all(axis=None)
    curves = [res.survival(data[:50], [-1, 0, 1]) for res in (smoothed, exact)]
    assert (curves[0] - curves[1]).abs().max(axis=None) < 0.02
    # The last step is exact, so it interpolates a row for each coefficient.
    assert (smoothed[0.5].resid.abs() < 1e-8).sum() == 51


@pytest.mark.filterwarnings("ignore::cqreg.IdentificationWarning")
@pytest.mark.parametrize("reason", ["few events", "ties"])
def test_the_path_stays_exact_where_smoothing_would_show(rng, reason):
    data = wide(rng, -2.5) if reason == "few events" else wide(rng).round({"y": 0})
    assert len(cqreg.crq(FORMULA, data).fit(0.1, cov_type="none").path) > 100


def test_a_group_that_runs_out_of_events_leaves_the_other_coefficients(rng):
    data = wide(rng)
    short = (data.x49 == 1) & (data.y > -2.2)
    data = data.assign(y=data.y.mask(short, -2.2 - rng.random(9000) / 9), event=data.event & ~short)
    model = cqreg.crq(FORMULA, data)
    with pytest.warns(cqreg.IdentificationWarning, match="x49 = 1"):
        smoothed = model.fit(0.7, n_boot=100)
        exact = model.fit(0.7, grid=np.arange(1, 710) / 1000, cov_type="none")
    assert smoothed.params.isna().tolist() == [False] * 50 + [True]
    assert ((smoothed.params - exact.params).abs() / smoothed.bse).max() < 0.3


def test_a_narrow_kernel_comes_near_the_minimum_that_highs_finds(rng):
    columns = np.linalg.qr(np.column_stack([np.ones(2000), rng.normal(size=(2000, 4))]))[0].T
    columns = np.ascontiguousarray(columns * np.sqrt(2000))
    y = rng.exponential(size=2000)
    ones = np.ones(2000)
    dual = linprog(-y, A_eq=columns, b_eq=np.zeros(5), bounds=(-0.7, 0.3))
    exact = -dual.eqlin.marginals
    found = smoothed_minimum(columns, check_loss(y, 0.3, ones).costs, ones, exact + 0.05, 0.01)
    assert_allclose(found, exact, atol=0.004)
