"""The quick ways to replicates give the draws, or the spread, of the plain one."""

import time

import large_designs
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cqreg
from cqreg.core import compilation, workers
from cqreg.fitting.replicates.batches import RegularReplicates

pytestmark = pytest.mark.filterwarnings("ignore::cqreg.IdentificationWarning")
WHOLE = {"short_cuts": False}


@pytest.mark.parametrize(
    "terms",
    [
        "sex + age + C(ph.ecog)",
        "sex + s(age)",
        "sex + s(age, by=sex)",
        "s(age) + s(wt.loss)",
        "s(age, wt.loss)",
        "ph.karno + s(age) + s(age, by=ph.karno)",
    ],
)
def test_replicates_in_batches_are_those_one_at_a_time(lung, terms, monkeypatch):
    model, used = cqreg.crq(f"Surv(np.log(time), event) ~ {terms}", lung[lung["ph.ecog"] < 3]), []
    run = RegularReplicates.__call__
    monkeypatch.setattr(RegularReplicates, "__call__", lambda *own: used.append(1) or run(*own))
    batched = model.fit([0.3, 0.6], n_boot=30)
    monkeypatch.setattr(RegularReplicates, "of", lambda levels: None)
    assert used
    for one, other in zip(batched._fits, model.fit([0.3, 0.6], n_boot=30)._fits, strict=True):
        assert_allclose(one.draws.flat(), other.draws.flat(), atol=1e-9)


def test_a_coarser_path_is_named_and_leaves_the_errors(rng):
    model = cqreg.crq("Surv(y, event) ~ treat + dose + rare", large_designs.sample(rng, "", 400))
    quick, whole = model.fit(n_boot=100), model.fit(n_boot=100, cov_kwds=WHOLE)
    assert "coarser path" in str(quick.summary()) and "Short cut" not in str(whole.summary())
    assert_allclose(quick.bse, whole.bse, rtol=0.05)
    assert (np.abs(quick.draws.mean() - whole.draws.mean()) < 0.3 * whole.bse).all()


@pytest.mark.parametrize(
    ("design", "formula", "keywords"),
    [
        ("unequal spreads", "Surv(y, event) ~ treat + dose", {}),
        ("", "Surv(-y, event, type='left') ~ treat + dose", {"cov_type": "pairs"}),
        ("a curve", "Surv(y, event) ~ treat + s(u)", {}),
        ("a known limit", "Censored(y, left=0.3) ~ treat + dose", {"q": 0.6}),
        ("an instrument", "Surv(y, event) ~ treat + dose", {}),
        ("60 clusters", "y ~ treat + dose", {"cov_type": "cluster", "q": [0.3, 0.6]}),
    ],
)
def test_linear_replicates_follow_the_whole_ones_draw_by_draw(rng, design, formula, keywords):
    first_stage = "dose ~ z" if design == "an instrument" else None
    model = cqreg.crq(formula, large_designs.sample(rng, design, 2400), first_stage=first_stage)
    groups = {"groups": "site"} if design == "60 clusters" else {}
    linear, whole = (
        model.fit(n_boot=60, cov_kwds=groups | {"short_cuts": cuts}, **keywords)
        for cuts in (True, False)
    )
    assert "60 linear" in str(linear.summary()) and "60 whole" in str(whole.summary())
    assert_allclose(linear.bse, whole.bse, rtol=0.3)
    for one, other in zip(linear._fits, whole._fits, strict=True):
        for pair in zip(one.draws.params.T, other.draws.params.T, strict=True):
            assert np.corrcoef(pair)[0, 1] > 0.7
    if design == "a curve":
        assert np.median(linear.smooth().se / whole.smooth().se) == pytest.approx(1, abs=0.2)


def test_linear_replicates_give_the_known_error_of_a_censored_median(rng):
    """Greenwood's variance of exponential times and censoring, both with a rate of 1."""
    times, stops = rng.exponential(size=(2, 40_000))
    res = cqreg.crq("Surv(y, event) ~ 1", {"y": np.minimum(times, stops), "event": times < stops})
    assert res.fit(n_boot=1000).bse.iloc[0] == pytest.approx(np.sqrt(1.5 / 40_000), rel=0.08)


def test_linear_replicates_do_not_depend_on_how_the_work_is_shared(rng):
    model = cqreg.crq("Surv(y, event) ~ treat + dose", large_designs.sample(rng, "", 30_000))
    assert model.fit(n_boot=300).draws.equals(model.fit(n_boot=300, n_jobs=2).draws)


@pytest.mark.parametrize(("rows", "terms"), [(300, "treat"), (3000, "treat + I(u < 0.002)")])
def test_thin_evidence_keeps_whole_replicates(rng, rows, terms):
    model = cqreg.crq(f"Surv(y, event) ~ dose + {terms}", large_designs.sample(rng, "", rows))
    assert "5 whole" in str(model.fit(n_boot=5).summary())


def test_each_level_takes_its_own_way_under_the_same_weights(rng):
    model = cqreg.crq("Surv(y, event) ~ treat + dose", large_designs.sample(rng, "", 1500))
    both = model.fit([0.02, 0.5], n_boot=20)
    assert "20 linear and whole" in str(both.summary())
    for level in both:
        assert_allclose(both[level].draws, model.fit(level, n_boot=20).draws, atol=1e-9)


def test_a_thin_category_on_a_large_design_gets_a_warning_and_no_long_wait(rng):
    data = large_designs.sample(rng, "", 12_000).assign(few=np.arange(12_000) < 9)
    with pytest.warns(cqreg.IdentificationWarning, match=r"bear on 'few\[T.True\]', so linear"):
        res = cqreg.crq("Surv(y, event) ~ bs(dose, df=10) + few", data).fit(n_boot=50)
    assert "50 linear" in str(res.summary())


def test_lots_of_rows_give_the_error_of_single_rows(rng):
    res = cqreg.crq("y ~ 1", {"y": np.sort(rng.normal(size=120_000))}).fit(n_boot=1000)
    assert res.bse.iloc[0] == pytest.approx(np.sqrt(np.pi / 2 / 120_000), rel=0.08)


def test_a_bar_leaves_compilation_out_of_its_rate(terminal, monkeypatch):
    monkeypatch.setattr("sys.stderr", terminal)
    with workers.progress_bar("work", 10, True) as bar:
        started = bar.start_t
        monkeypatch.setattr(compilation._announcer, "seconds", compilation.seconds_compiling() + 7)
        bar.update()
        assert bar.start_t == pytest.approx(started + 7, abs=1e-3)


def test_a_bar_appears_during_one_long_call(terminal, monkeypatch):
    monkeypatch.setattr("sys.stderr", terminal)
    monkeypatch.setattr(workers, "_QUIET_SECONDS", 0.01)
    with workers.ticking_bar("fitting", 2, True):
        for _ in range(1000):
            time.sleep(0.01 * ("fitting" not in terminal.getvalue()))
        assert "fitting" in terminal.getvalue()


def test_a_fit_on_heavy_ties_takes_whole_replicates():
    rng = np.random.default_rng(0)
    year = rng.integers(1950, 2010, 12_000)
    data = {"year": year, "stars": np.round(3.5 - (year - 1980) / 100 + rng.normal(size=len(year)))}
    quick, whole = (
        cqreg.crq("stars ~ year", data).fit(n_boot=20, cov_kwds={"short_cuts": cuts}).draws
        for cuts in (True, False)
    )
    np.testing.assert_array_equal(quick, whole)


def test_responses_in_a_few_heaps_keep_whole_replicates():
    model = cqreg.crq("Censored(affairs, left=0) ~ age + religious", cqreg.datasets.load("affairs"))
    assert "20 whole" in str(model.fit(0.8, n_boot=20).summary())
