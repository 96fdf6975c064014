"""The quick ways to replicates give the draws, or the spread, of the plain one."""

import io
import time

import numpy as np
import pytest
import short_cuts
from numpy.testing import assert_allclose

import cqreg
from cqreg.core import compilation, workers
from cqreg.fitting.batches import RegularReplicates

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
    model = cqreg.crq("Surv(y, event) ~ treat + dose + rare", short_cuts.sample(rng, 600, False))
    quick, whole = model.fit(n_boot=100), model.fit(n_boot=100, cov_kwds=WHOLE)
    assert "coarser path" in str(quick.summary()) and "Short cut" not in str(whole.summary())
    assert_allclose(quick.bse, whole.bse, rtol=0.05)
    assert (np.abs(quick.draws.mean() - whole.draws.mean()) < 0.3 * whole.bse).all()


def test_subsamples_are_named_and_keep_a_rare_categorys_error(rng):
    model = cqreg.crq("Surv(y, event) ~ treat + dose + rare", short_cuts.sample(rng, 25_000, False))
    quick = model.fit(n_boot=200, progress=False)
    assert "subsamples of 5," in str(quick.summary())
    assert_allclose(quick.bse, model.fit(n_boot=100, cov_kwds=WHOLE, progress=False).bse, rtol=0.25)
    assert quick.draws.equals(model.fit(n_boot=200, n_jobs=2, progress=False).draws)


def test_a_tall_path_that_follows_a_subsample_is_the_same_path(rng, monkeypatch):
    model = cqreg.crq("Surv(y, event) ~ treat + rare + s(u)", short_cuts.sample(rng, 3000, True))
    plain = model.fit(cov_type="none").path
    monkeypatch.setattr("cqreg.methods.paths._TALL", 1000)
    assert_allclose(model.fit(cov_type="none").path.iloc[:25], plain.iloc[:25], atol=1e-8)


def test_a_bar_leaves_compilation_out_of_its_rate(monkeypatch):
    monkeypatch.setattr("sys.stderr", io.StringIO())
    with workers.progress_bar("work", 10, True) as bar:
        started = bar.start_t
        monkeypatch.setattr(compilation._announcer, "seconds", compilation.seconds_compiling() + 7)
        bar.update()
        assert bar.start_t == pytest.approx(started + 7, abs=1e-3)


def test_a_bar_appears_during_one_long_call(monkeypatch):
    monkeypatch.setattr("sys.stderr", shown := io.StringIO())
    monkeypatch.setattr(workers, "_QUIET_SECONDS", 0.01)
    with workers.ticking_bar("fitting", 2, True):
        for _ in range(1000):
            time.sleep(0.01 * ("fitting" not in shown.getvalue()))
        assert "fitting" in shown.getvalue()


def test_a_fit_on_heavy_ties_takes_no_subsamples():
    rng = np.random.default_rng(0)
    year = rng.integers(1950, 2010, 12_000)
    data = {"year": year, "stars": np.round(3.5 - (year - 1980) / 100 + rng.normal(size=len(year)))}
    quick, whole = (
        cqreg.crq("stars ~ year", data).fit(n_boot=20, cov_kwds={"short_cuts": cuts}).draws
        for cuts in (True, False)
    )
    np.testing.assert_array_equal(quick, whole)
