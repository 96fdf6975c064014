"""Moving blocks: their default length, and the size of their errors."""

import re

import designs
import numpy as np
import outcome_designs
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import cqreg
from cqreg.inference.block_length import choose_blocks

BLOCK = {"cov_type": "block", "n_boot": 100, "progress": False}


def length_of(res):
    return int(re.search(r"block \((\d+) rows", str(res.summary()))[1])


@pytest.mark.parametrize("phi", [0.6, 0.9])
def test_an_autoregression_gets_its_textbook_length_and_shortfall(rng, phi):
    n = 20_000
    scores, ones = {0.5: designs.autoregression(rng, n, phi)}, np.ones((1, n))
    best = (2 * phi / (1 - phi**2)) ** (2 / 3) * (1.5 * n) ** (1 / 3)
    assert choose_blocks(scores, ones, None).length == pytest.approx(best, rel=0.25)
    lags = np.arange(1, 5)
    shortfall = np.sqrt((1 + phi) / (1 - phi) / (1 + 2 * (1 - lags / 5) @ phi**lags))
    assert choose_blocks(scores, ones, 5).shortfall_at([0.5]) == pytest.approx(shortfall, rel=0.1)


@pytest.mark.filterwarnings("ignore:.*short for its memory")
def test_clustered_volatility_widens_the_tails_errors_and_not_the_medians(rng):
    levels = [0.05, 0.5]
    series = [designs.garch(rng, 2800) for _ in range(300)]
    spread = np.quantile(series, levels, axis=1).std(axis=1)
    errors = [cqreg.crq("y ~ 1", {"y": y}).fit(levels, **BLOCK).bse.iloc[0] for y in series[:15]]
    assert_allclose(np.mean(errors, axis=0), spread, rtol=0.25)


def test_a_slope_that_drifts_lengthens_the_blocks(rng):
    x = rng.normal(size=3000)
    y = x * designs.autoregression(rng, 3000, 0.97) + rng.normal(size=3000)
    assert length_of(cqreg.crq("y ~ x", {"x": x, "y": y}).fit(**BLOCK)) > 60


@pytest.mark.parametrize("response", ["t", "Surv(y, event)", "Censored(np.maximum(t, 0), left=0)"])
def test_independent_rows_lose_nothing_under_trends_in_spread_and_follow_up(rng, response):
    trend = np.linspace(0, 1, 3000)
    t = 2 * trend + (0.3 + trend) * rng.normal(size=3000) - 0.3
    stop = 4 - 2 * trend + rng.normal(size=3000)
    data = {"trend": trend, "t": t, "y": np.minimum(t, stop), "event": t <= stop}
    model = cqreg.crq(f"{response} ~ trend", data)
    res = model.fit(0.5, **BLOCK | {"n_boot": 500})
    assert length_of(res) < 60
    assert_allclose(res.bse, model.fit(0.5).bse, rtol=0.2)


def test_a_level_has_the_same_draws_whatever_else_is_asked(rng):
    model = cqreg.crq("y ~ 1", {"y": designs.garch(rng, 3000, 0.1, 0.8)})
    assert_allclose(model.fit([0.1, 0.5], **BLOCK)[0.5].draws, model.fit(0.5, **BLOCK).draws)


def test_a_random_walk_is_too_short_for_its_memory(rng):
    with pytest.warns(cqreg.IdentificationWarning, match="short for its memory"):
        cqreg.crq("y ~ 1", {"y": rng.normal(size=500).cumsum()}).fit(**BLOCK)


@pytest.mark.filterwarnings("ignore::cqreg.IdentificationWarning")
def test_dependence_shows_where_nearly_all_rows_are_at_a_limit(rng):
    latent = designs.autoregression(rng, 20_000, 0.97) - norm.ppf(0.96)
    model = cqreg.crq("Censored(y, left=0) ~ 1", {"y": np.maximum(latent, 0)})
    assert length_of(model.fit(0.99, **BLOCK | {"n_boot": 5})) > 60


@pytest.mark.parametrize("kind", outcome_designs.KINDS)
def test_every_outcome_has_short_blocks_on_independent_rows(rng, kind):
    response, level = outcome_designs.KINDS[kind]
    model = cqreg.crq(f"{response} ~ x + b", outcome_designs.sample(rng, kind, False))
    res = model.fit(level, **BLOCK | {"n_boot": 5})
    assert length_of(res) < 20
    assert "could not be measured" not in str(res.summary())


def test_the_steps_of_a_count_along_a_trend_are_no_memory(rng):
    trend = np.linspace(0, 1, 1000)
    res = cqreg.crq("y ~ trend", {"trend": trend, "y": rng.poisson(2 + 3 * trend)}).fit(**BLOCK)
    assert length_of(res) < 30
