"""A default curve at one level owes nothing to the other levels of the same call."""

import designs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from public_data import read

import cqreg

NONE = {"cov_type": "none"}
pytestmark = pytest.mark.filterwarnings("ignore::cqreg.IdentificationWarning")


def wavy_spread(rng, n=1500):
    """The median is 0, and the other quantiles have four waves."""
    x = rng.random(n)
    spread = 1.2 + np.sin(8 * np.pi * x)
    return pd.DataFrame({"x": x, "spread": spread, "y": spread * rng.uniform(-1, 1, n)})


@pytest.mark.parametrize(
    ("terms", "method"),
    [
        ("sex + s(age)", "portnoy"),
        ("sex + s(age)", "augmented"),
        ("sex + s(age, points=30)", "ipcw"),
        ("s(age, wt_loss)", "portnoy"),
    ],
)
def test_a_level_is_the_same_alone_and_in_a_list(lung, terms, method):
    rows = lung.rename(columns={"wt.loss": "wt_loss"}).dropna(subset="wt_loss")
    model = cqreg.crq(f"Surv(np.log(time), event) ~ {terms}", rows)
    alone = model.fit(0.25, method, n_boot=5, rng=1)
    listed = model.fit([0.1, 0.25, 0.6], method, n_boot=5, rng=1)[0.25]
    assert listed.bandwidths == alone.bandwidths
    assert_allclose(listed.smooth(), alone.smooth(), atol=1e-8)


def test_a_childs_quartile_after_a_transplant_is_the_same_in_a_list():
    model = cqreg.crq("Surv(np.log(srv), srvstat) ~ score + s(age)", read("mstate/ebmt1"))
    child = {"score": "Medium risk", "age": 2}
    listed = model.fit([0.1, 0.25, 0.4, 0.5], **NONE)[0.25]
    assert_allclose(listed.predict(child), model.fit(0.25, **NONE).predict(child))


def test_each_level_gets_the_detail_that_it_has(rng):
    data = wavy_spread(rng)
    model = cqreg.crq("y ~ s(x)", data)
    res = model.fit([0.5, 0.9], **NONE)
    assert np.abs(res[0.5].predict()).mean() < 0.05
    # At the median's bandwidth the curve would be flat, and off by 0.5.
    assert np.abs(res[0.9].predict() - 0.8 * data.spread).mean() < 0.15
    assert res[0.9].predict().equals(model.fit(0.9, **NONE).predict())
    assert model.fit([0.5, 0.9], bandwidth=res.bandwidths, **NONE).predict().equals(res.predict())


@pytest.mark.parametrize("is_median_wavy", [True, False])
def test_the_pilot_that_a_fit_keeps_does_not_depend_on_its_levels(rng, is_median_wavy):
    data = wavy_spread(rng)
    latent = data.y / 4 + data.spread if is_median_wavy else data.y
    data = designs.censor(latent, rng.uniform(0, 12, len(data)), x=data.x)
    model = cqreg.crq("Surv(y, event) ~ s(x)", data)
    fits = [model.fit(q, **NONE) for q in (0.1, 0.5, [0.8, 0.3])]
    (knots,) = {fit._record.rows.sample.smooths[0].knots for fit in fits}
    assert (knots > 9) == is_median_wavy
