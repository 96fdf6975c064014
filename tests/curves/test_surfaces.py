"""Default surfaces on covariates that do not fill their box."""

import numpy as np
import pytest
from public_data import read

import cqreg

HUMIDITY = "avg_humidity ~ s(avg_temp, avg_dewpt)"
WHOLE = {"cov_kwds": {"short_cuts": False}}


def weather(seed):
    return read("mosaicData/Weather").sample(1000, random_state=seed)


def diamonds(rng, noise):
    """A stone's length all but fixes its weight. The response is a plane in the two, plus noise."""
    stones = read("ggplot2/diamonds").query("x > 0").sample(1500, random_state=4)
    rows = stones.assign(size=stones.carat ** (1 / 3), truth=lambda d: d["size"] + d.x / 3)
    return rows.assign(y=rows.truth + noise * rng.normal(size=len(rows)))


def magnus(temperature, dew_point):
    """The relative humidity in percent, from degrees Fahrenheit."""
    celsius = (np.array([dew_point, temperature]) - 32) / 1.8
    actual, saturated = np.exp(17.625 * celsius / (243.04 + celsius))
    return 100 * actual / saturated


@pytest.mark.parametrize("seed", [4, 18, 25])
def test_humidity_follows_physics_within_a_few_points(seed):
    points = {"avg_temp": [30, 60], "avg_dewpt": [20, 50]}
    res = cqreg.crq(HUMIDITY, weather(seed)).fit(n_boot=100)
    lower, upper = np.asarray(res.get_prediction(points).conf_int()).T
    truth = magnus(*points.values())
    # Daily means follow the formula only to about a point.
    assert ((lower - 1.5 < truth) & (truth < upper + 1.5)).all()
    assert (upper - lower).max() < 5


def test_linear_and_whole_replicates_agree_on_correlated_covariates():
    rows = weather(4)
    model = cqreg.crq(HUMIDITY, rows)
    linear, whole = (
        model.fit(n_boot=30, rng=0, **way).get_prediction(rows).summary_frame().mean_se
        for way in ({}, WHOLE)
    )
    assert (linear / whole).between(0.5, 2).mean() > 0.95


def test_an_empty_corner_is_blank():
    res = cqreg.crq(HUMIDITY, weather(4)).fit(cov_type="none")
    assert res.predict({"avg_temp": [20, 85], "avg_dewpt": [70, 0]}).isna().all()


def test_a_plane_over_a_thin_band_has_errors_of_the_size_that_theory_gives(rng):
    rows = diamonds(rng, 1.0)
    res = cqreg.crq("y ~ s(size, x)", rows).fit(n_boot=100)
    found = res.get_prediction(rows).summary_frame()
    # A median's variance is pi / 2n for each degree of freedom, of which it has 3 to 12.
    assert 3 < (found.mean_se**2).sum() / (np.pi / 2) < 12
    assert (np.abs(found["mean"] - rows.truth) < 3 * found.mean_se).mean() > 0.95


def test_a_lone_row_far_from_the_others_does_not_get_a_small_error(rng):
    x = rng.normal(size=300)
    z = x + 0.3 * rng.normal(size=300)
    x[0], z[0] = -1.5, 1.5
    data = {"x": x, "z": z, "y": np.sin(2 * x) + 0.5 * rng.normal(size=300)}
    errors = cqreg.crq("y ~ s(x, z)", data).fit(n_boot=30).get_prediction(data).summary_frame()
    assert errors.mean_se[0] > 2 * errors.mean_se.median()


def test_a_surface_with_more_detail_than_any_candidate_warns():
    # The depth of these earthquakes falls by 600 km within a few degrees.
    model = cqreg.crq("depth ~ s(lat, long)", read("datasets/quakes"))
    with pytest.warns(cqreg.IdentificationWarning, match="Give a smaller bandwidth"):
        model.fit(cov_type="none")
