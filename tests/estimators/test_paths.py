import designs
import numpy as np
import pytest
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
        at_risk = y >= x @ beta - 1e-9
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
        reached[y > x @ beta + 1e-9] = np.nan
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
    assert res.path.index[-1] == pytest.approx(0.276, abs=0.015)  # where Kaplan-Meier ends
    assert "Path ends at level" in str(res.summary())
    with pytest.raises(cqreg.NotIdentifiedError, match=r"path ends.* 0\.2[67]"):
        model.fit(0.5, method)


def test_paths_refuse_curves_and_what_they_would_ignore(lung):
    with pytest.raises(cqreg.FormulaError, match=r"bs\(age, df=5\).*adapted"):
        cqreg.crq("Surv(time, event) ~ s(age)", lung).fit(method="portnoy")
    model = cqreg.crq("Surv(time, event) ~ age", lung)
    for keywords in ({"censoring": "km"}, {"solver": "mm"}, {"grid": [0.1, 0.2]}):
        with pytest.raises(ValueError, match=next(iter(keywords))):
            model.fit(method="peng-huang", **keywords)
