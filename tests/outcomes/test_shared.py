"""What delayed entry, intervals and competing risks get from the code that all outcomes share."""

import copy
from pathlib import Path

import numpy as np
import outcome_designs
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from public_data import PEERS

import cqreg

pytestmark = pytest.mark.filterwarnings("ignore::cqreg.IdentificationWarning")
QUICK = {"cov_type": "none"}


@pytest.fixture(params=outcome_designs.KINDS)
def kind(request):
    return request.param


def model_of(kind, terms, data, **keywords):
    return cqreg.crq(f"{outcome_designs.KINDS[kind][0]} ~ {terms}", data, **keywords)


@pytest.mark.filterwarnings("ignore::cqreg.CensoringWarning")
@pytest.mark.parametrize("case", PEERS, ids=lambda case: f"{case.name} {case.level}")
def test_the_peers_numbers(case):
    res = cqreg.crq(case.formula, case.data()).fit(case.level, censoring=case.censoring, **QUICK)
    allowed = 1e-4 if case.censoring else np.array(case.errors)
    assert (np.abs(res.params.to_numpy() - case.params) < allowed).all()


def test_a_large_sample_gives_the_truth(kind, rng):
    data = outcome_designs.sample(rng, kind, True, 12_000)
    res = model_of(kind, "x + b + s(u)", data).fit(outcome_designs.KINDS[kind][1], **QUICK)
    assert_allclose(res.params[1:], outcome_designs.SLOPES, atol=0.06)
    u = np.linspace(0.1, 0.9, 5)
    assert_allclose(res.predict({"x": 1, "b": 0, "u": u}), 1.5 + outcome_designs.wave(u), atol=0.12)


def test_weights_are_repeated_rows_in_any_order(kind, rng):
    data = outcome_designs.sample(rng, kind, False).assign(w=rng.integers(1, 4, 400))
    repeated = data.loc[data.index.repeat(data.w)].sample(frac=1, random_state=1)
    weighted = model_of(kind, "x + b", data, weights="w").fit(0.3, **QUICK)
    assert_allclose(
        weighted.params, model_of(kind, "x + b", repeated).fit(0.3, **QUICK).params, 1e-5
    )


def test_levels_clusters_checks_plots_and_saving(kind, rng):
    data = outcome_designs.sample(rng, kind, True).assign(site=np.arange(400) % 40)
    res = model_of(kind, "x + b + s(u)", data).fit(
        [0.25, 0.35], cov_type="cluster", cov_kwds={"groups": "site"}, n_boot=20
    )
    again, checks = copy.deepcopy(res), res.calibration("b")
    assert str(again.summary()) == str(res.summary())
    pd.testing.assert_frame_equal(again.calibration("b"), checks)
    assert checks.pvalue.min() > 0.001
    assert np.isfinite(res.bse).all(axis=None)
    assert len(again.plot(which="time", points=True)) == 3


def test_given_bandwidths_selectors_and_composites(kind, rng):
    data = outcome_designs.sample(rng, kind, True)
    model, at = model_of(kind, "x + b + s(u)", data), [0.25, 0.75]
    for bandwidth in (0.3, "cv"):
        res = copy.deepcopy(model.fit(0.3, bandwidth=bandwidth, **QUICK))
        assert 0.3 < -np.diff(res.smooth(at=at).estimate)[0] < 1.3
    formula = f"{outcome_designs.KINDS[kind][0]} ~ x + b"
    composite = cqreg.CompositeQuantReg.from_formula(formula, data).fit([0.25, 0.35], **QUICK)
    assert_allclose(composite.params[1:], outcome_designs.SLOPES, atol=0.3)


@pytest.mark.parametrize("terms", ["x + g", "g"])
def test_a_group_without_events_is_set_aside(kind, rng, terms):
    data = outcome_designs.sample(rng, kind, False).assign(g=(np.arange(400) % 10 == 0) * 1)
    for name, value in {"event": False, "status": 0, "upper": np.inf}.items():
        if name in data:
            data.loc[data.g == 1, name] = value
    data["lower"] = data.get("lower", 0) + 1e-3 * data.g
    with pytest.warns(cqreg.IdentificationWarning, match=r"g = 1 \(40 rows, 0 events"):
        res = model_of(kind, terms, data).fit(0.3, **QUICK)
    assert res.params.isna().tolist() == [False] * (len(res.params) - 1) + [True]


def test_what_cannot_serve_an_outcome_says_what_can(kind, rng):
    data = outcome_designs.sample(rng, kind, False)
    model = model_of(kind, "x + s(u)", data)
    with pytest.raises(ValueError, match=f"Use method='{model.fit(0.3, **QUICK).method}'"):
        model.fit(0.3, "augmented")
    with pytest.raises(ValueError, match='bandwidth="auto"'):
        model.fit(0.3, bandwidth="rule")
    with pytest.raises(ValueError, match='Use "perturb"'):
        model.fit(0.3, cov_type="kernel")
    if kind != "competing risks":
        with pytest.raises(ValueError, match=r"Beran does not model.*Parametric"):
            model.fit(0.3, censoring="beran")
    for other in (cqreg.ConditionalDistribution, cqreg.FixedCensoredQuantReg):
        with pytest.raises(cqreg.FormulaError, match=r"Use cqreg.crq"):
            other.from_formula(model.formula, data)


def test_the_manuals_toy_outcome_speaks_for_itself(monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text("utf-8")
    code = page.split("## Adding a kind")[1].split("```python")[1].split("```")[0]
    names = {}
    exec(code, names)
    monkeypatch.setattr("cqreg.outcomes.KINDS", (names["WholeYears"], *cqreg.outcomes.KINDS))
    data = {"years": np.repeat([1, 2, 3, 2, 5, 5], 20), "arm": np.repeat([0, 1], 60)}
    with pytest.warns(cqreg.IdentificationWarning, match="50% of the rows lies in the last year"):
        res = cqreg.crq("years ~ arm", data).fit(cov_type="none")
    assert res.params.tolist() == pytest.approx([2, 3])
