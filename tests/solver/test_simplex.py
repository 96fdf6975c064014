import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import highs

from cqreg.solver import screening
from cqreg.solver.approximate import irls, mm
from cqreg.solver.simplex import DEFICIENT, FREE, OPTIMAL, UNBOUNDED, Programme, simplex
from cqreg.solver.vectors import measure


@numba.njit
def solve(programme, beta, basis, residual):
    return screening.solve(programme, beta, basis, residual)


TROUBLES = ["ties", "duplicates", "binary", "zero weights", "tilt", "one-sided", "empty", "rare"]


def problem(seed, n, p, troubles):
    rng = np.random.default_rng(seed)
    x = rng.integers(0, 2, (n, p)) * 1.0 if "binary" in troubles else rng.normal(size=(n, p))
    x[:, 0] = 1
    if "rare" in troubles and p > 1:
        x[:, 1] = rng.random(n) < 3 / n
    if "empty" in troubles and p > 2:
        x[:, 2] = 0
    y = x @ rng.integers(-2, 3, p) + rng.standard_t(3, n)
    if "ties" in troubles:
        y = np.maximum(np.round(y), 0)
    if "duplicates" in troubles:
        rows = rng.integers(0, max(n // 4, 1), n)
        x, y = x[rows], y[rows]
    weights = rng.exponential(size=n) if seed % 2 else np.ones(n)
    if "zero weights" in troubles:
        weights *= rng.random(n) < 0.6
    level = rng.choice([0.1, 0.25, 0.5, 0.9])
    above, below, tilt = level * weights, (1 - level) * weights, np.zeros(p)
    if "one-sided" in troubles:
        above, below, tilt = 0 * weights, weights * (rng.random(n) < 0.7), -level * weights @ x
    if "tilt" in troubles:
        tilt = tilt + rng.normal(size=p) * n * rng.choice([0.02, 0.3])
    return x, y, above, below, tilt


def run(solver, x, y, above, below, tilt, start=None):
    columns = np.ascontiguousarray(x.T)
    beta = np.zeros(x.shape[1]) if start is None else np.array(start, float)
    basis, residual = np.full(len(beta), FREE), np.empty(len(y))
    programme = Programme(columns, y, above, below, tilt, measure(columns, above + below))
    return solver(programme, beta, basis, residual), beta, residual


def objective(beta, x, y, above, below, tilt):
    r = y - x @ beta
    return above @ np.maximum(r, 0) + below @ np.maximum(-r, 0) + tilt @ beta


def assert_matches_highs(status, beta, lp, tolerance=1e-8):
    expected = highs(*lp)
    if expected is None:
        assert status == UNBOUNDED
        return
    assert status in (OPTIMAL, DEFICIENT)
    best = objective(expected, *lp)
    assert objective(beta, *lp) == pytest.approx(best, rel=tolerance, abs=tolerance * 1e-2)


@settings(max_examples=500, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 10**6),
    n=st.integers(1, 150),
    p=st.integers(1, 8),
    troubles=st.sets(st.sampled_from(TROUBLES)),
    badly_scaled=st.booleans(),
    start_size=st.sampled_from([0, 1, 1e6]),
)
def test_objective_equals_highs(seed, n, p, troubles, badly_scaled, start_size):
    lp = x, y, above, below, tilt = problem(seed, n, p, troubles)
    rng = np.random.default_rng(seed)
    # HiGHS gets the well scaled problem, which has the same solution in other units.
    units = 10.0 ** (rng.integers(-9, 10, p + 2) * badly_scaled)
    per_column, per_y, per_weight = units[:p], units[p], units[p + 1]
    status, beta, _ = run(
        simplex,
        x * per_column,
        y * per_y,
        above * per_weight,
        below * per_weight,
        tilt * per_column * per_weight,
        start=start_size * rng.normal(size=p) * per_y / per_column,
    )
    tolerance = 1e-8 if status != DEFICIENT else 1e-8 * max(1, start_size)
    assert_matches_highs(status, beta * per_column / per_y, lp, tolerance)


@pytest.mark.slow
@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 10**6),
    p=st.integers(1, 6),
    troubles=st.sets(st.sampled_from(TROUBLES), max_size=3),
    warm=st.booleans(),
)
def test_screened_objective_equals_highs(seed, p, troubles, warm):
    lp = x, y, above, below, tilt = problem(seed, 1500, p, troubles)
    start = run(simplex, x[::3], y[::3], above[::3], below[::3], tilt / 3)[1] if warm else None
    status, beta, residual = run(solve, *lp, start=start)
    assert_matches_highs(status, beta, lp)
    if status == OPTIMAL:
        np.testing.assert_allclose(residual, y - x @ beta, atol=1e-9)


@pytest.mark.parametrize("troubles", [(), ("ties", "binary"), ("rare",), ("one-sided",)])
def test_screening_changes_nothing_on_tall_problems(troubles):
    lp = problem(3, 40_000, 6, troubles)
    np.testing.assert_allclose(run(solve, *lp)[1], run(simplex, *lp)[1], atol=1e-9)


def test_of_tied_optima_the_lowest_is_returned_from_any_start():
    x, y, half = np.ones((4, 1)), np.array([4.0, 1.0, 3.0, 2.0]), np.full(4, 0.5)
    for start in (-10, 2.5, 3, 10):
        assert run(simplex, x, y, half, half, np.zeros(1), [start])[1] == [2.0]


def test_an_empty_column_is_reported_and_keeps_its_start():
    x, y, half = np.array([[1.0, 0], [1, 0], [1, 0]]), np.array([1.0, 2, 9]), np.full(3, 0.5)
    status, beta, _ = run(simplex, x, y, half, half, np.zeros(2), [0, 7])
    assert (status, list(beta)) == (DEFICIENT, [2, 7])


def test_a_wild_outlier_does_not_blur_the_fit():
    x, y, above, below, tilt = problem(2, 80, 3, ())
    y[0] = 1e3
    expected = highs(x, y, above, below)
    y[0] = 1e15
    np.testing.assert_allclose(run(simplex, x, y, above, below, tilt)[1], expected, atol=1e-9)


@pytest.mark.parametrize("solver", [mm, irls])
@pytest.mark.parametrize("troubles", [(), ("ties",), ("zero weights",), ("one-sided",), ("tilt",)])
@pytest.mark.parametrize("seed", range(4))
def test_iterative_solvers_come_close_to_the_simplex(solver, troubles, seed):
    lp = problem(seed, 120, 3, troubles)
    expected_status, expected, _ = run(simplex, *lp)
    status, beta, _ = run(solver, *lp)
    assert status == expected_status
    if status == OPTIMAL:
        assert objective(beta, *lp) == pytest.approx(objective(expected, *lp), rel=1e-4)
