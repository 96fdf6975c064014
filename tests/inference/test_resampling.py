import _thread
import os
import threading

import designs
import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import cqreg
from cqreg.core import workers
from cqreg.fitting.replicates.drawing import Refit
from cqreg.inference import resampling
from cqreg.quantities.curves.errors import curve_draws
from cqreg.results.curves.named import find_curves

CURVE = "Surv(np.log(time), event) ~ sex + s(age)"


@pytest.mark.parametrize("cov_type", ["perturb", "pairs", "cluster", "block"])
def test_the_same_seed_gives_the_same_numbers_at_any_n_jobs(lung, cov_type):
    model = cqreg.crq(CURVE, lung)
    settings = {
        "cov_type": cov_type,
        "cov_kwds": {"groups": "inst"} if cov_type == "cluster" else None,
        "n_boot": 60,
    }
    one, two = (model.fit(n_jobs=jobs, **settings) for jobs in (1, 2))
    pd.testing.assert_frame_equal(one.draws, two.draws, check_exact=True)
    pd.testing.assert_frame_equal(one.smooth(), two.smooth(), check_exact=True)
    assert not one.draws.equals(model.fit(rng=1, **settings).draws)


@pytest.mark.slow
def test_worker_processes_give_the_same_numbers(lung):
    model = cqreg.crq(CURVE, lung)
    with joblib.parallel_config(backend="loky", n_jobs=2):
        remote = model.fit(n_boot=50, progress=False)
    pd.testing.assert_frame_equal(remote.draws, model.fit(n_boot=50).draws, check_exact=True)


@pytest.mark.parametrize("method", ["adapted", "el-ghouch", "portnoy"])
def test_a_replicate_is_the_whole_fit_under_its_weights(rng, method):
    data = designs.linear(rng, 150)
    settings = {"method": method} | ({} if method == "portnoy" else {"censoring": "km"})
    res = cqreg.crq("Surv(y, event) ~ x", data).fit(
        0.3, n_boot=3, rng=5, cov_kwds={"short_cuts": False}, **settings
    )
    weights = np.random.default_rng([resampling.seed_of(5), 2]).standard_exponential(150)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("cqreg.censoring.kaplan_meier.DOUBT_BELOW", 0)
        refit = cqreg.crq("Surv(y, event) ~ x", data, weights=weights).fit(
            0.3, cov_type="none", **settings
        )
    assert_allclose(res.draws.iloc[2], refit.params, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("cov_type", ["perturb", "pairs", "block"])
def test_the_error_of_a_median_matches_theory(rng, cov_type):
    errors = [
        cqreg.crq("y ~ 1", {"y": rng.normal(size=1500)})
        .fit(cov_type=cov_type, n_boot=100)
        .bse.iloc[0]
        for _ in range(12)
    ]
    assert np.mean(errors) == pytest.approx(np.sqrt(np.pi / 2 / 1500), rel=0.15)


@pytest.mark.parametrize("method", ["adapted", "portnoy", "peng-huang"])
def test_clusters_undo_the_false_precision_of_copied_rows(rng, method):
    data = designs.linear(rng, 200).reset_index()
    copies = cqreg.crq("Surv(y, event) ~ x", pd.concat([data] * 6))
    whole = {"short_cuts": False}
    clustered = copies.fit(
        0.3, method, cov_type="cluster", cov_kwds={"groups": "index", **whole}, n_boot=60
    )
    factor = (201 / 199) ** 0.5
    assert_allclose(
        clustered.bse / factor,
        cqreg.crq("Surv(y, event) ~ x", data).fit(0.3, method, cov_kwds=whole, n_boot=60).bse,
        rtol=1e-4,
    )


@pytest.mark.parametrize("kind", [cqreg.CensoredQuantReg, cqreg.CompositeQuantReg])
def test_a_curve_has_the_t_law_of_the_clusters_that_bear_on_it(rng, kind):
    # All clusters hold the same x: 8 of them in one arm, and 12 in the other.
    data = pd.DataFrame({"id": np.repeat(range(20), 30), "x": np.tile(np.linspace(0, 1, 30), 20)})
    data["arm"] = np.where(data.id < 8, "a", "b")
    data["y"] = rng.normal(size=600) + rng.normal(size=20)[data.id] * data.x
    res = kind.from_formula("y ~ arm + s(x, by=arm)", data).fit(
        bandwidth=0.3, cov_type="cluster", cov_kwds={"groups": "id"}, n_boot=50
    )
    for name, df in [("s(x, by=arm)[a]", 7), ("s(x, by=arm)[b]", 11)]:
        curve = res.smooth(name, at=[0.2, 0.7])
        (internal,) = find_curves(res._description, res._fit, name)
        error = curve_draws(res._fit, internal.predictor(np.array([[0.2, 0.7]]))).std(0, ddof=1)
        half = stats.t.isf(0.025, df) * error
        assert_allclose(curve.upper - curve.lower, 2 * half)
        local = res.test_smooth(name, null="zero", at=[0.2, 0.7]).table
        assert_allclose(local.statistic, stats.chi2.isf(0.05, 1) * (local.difference / half) ** 2)


def test_predictions_under_clusters_have_the_intervals_of_the_curve(rng):
    res = cqreg.crq("Surv(y, event) ~ s(x)", designs.curved(rng, rows="clusters")).fit(
        cov_type="cluster", cov_kwds={"groups": "group"}, n_boot=50
    )
    curve = res.smooth(centred=False)
    assert_allclose(res.get_prediction({"x": curve.index}).conf_int(), curve[["lower", "upper"]])


def test_blocks_are_runs_of_rows(rng):
    counts = resampling.Blocks(1000, 50)(rng)
    assert counts.sum() == 1000
    assert np.count_nonzero(np.diff(counts)) <= 40


def test_failed_replicates_are_counted_with_one_warning(lung):
    with (
        pytest.warns(cqreg.IdentificationWarning, match=r"bear on 'C\(ph.ecog\)\[T.3.0\]'\."),
        pytest.warns(cqreg.ConvergenceWarning, match=r"\d+ of 100 replicates failed") as caught,
    ):
        res = cqreg.crq("Surv(time, event) ~ C(ph.ecog)", lung).fit(cov_type="pairs", n_boot=100)
    failed = res.draws.isna().all(axis=1).sum()
    assert [warning.category for warning in caught].count(cqreg.ConvergenceWarning) == 1
    assert 20 < failed < 50  # one row has the last level, and (1 - 1/n)^n of the resamples miss it
    assert f"({failed} failed)" in str(res.summary())


def test_a_coefficient_pinned_by_ties_gets_no_test(rng):
    data = {"y": rng.choice([1.0, 2.0, 3.0], 600, p=[0.2, 0.6, 0.2]), "x": rng.normal(size=600)}
    res = cqreg.crq("y ~ x", data).fit(n_boot=30)
    assert_allclose(res.params, [2, 0], atol=1e-12)
    assert res.pvalues.isna().all()
    assert "Every replicate gave the same" in res.summary().notes[0]


def test_a_bar_appears_only_for_long_work_and_never_in_a_log(lung, capsys, terminal, monkeypatch):
    model = cqreg.crq("Surv(time, event) ~ age", lung)
    model.fit(n_boot=2)
    capsys.readouterr()
    monkeypatch.setattr(workers, "_QUIET_SECONDS", 0)
    model.fit(n_boot=30)
    assert not capsys.readouterr().err
    monkeypatch.setattr("sys.stderr", terminal)
    model.fit(n_boot=30, progress=False)
    monkeypatch.setattr(workers, "_QUIET_SECONDS", 1e6)
    model.fit(n_boot=30)
    assert not terminal.getvalue()
    monkeypatch.setattr(workers, "_QUIET_SECONDS", 0)
    model.fit(n_boot=30)
    assert "resampling" in terminal.getvalue()


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_the_run_and_leaves_the_model_usable(lung, monkeypatch, n_jobs):
    model, calls, refit = cqreg.crq(CURVE, lung), [], Refit.__call__
    expected = model.fit(n_boot=20).draws

    def counted(self, multipliers):
        calls.append(None)
        if len(calls) == 30:
            threading.Timer(0.001, _thread.interrupt_main).start()
        return refit(self, multipliers)

    with monkeypatch.context() as patch:
        patch.setattr(Refit, "__call__", counted)
        with pytest.raises(KeyboardInterrupt):
            model.fit(n_boot=20_000, n_jobs=n_jobs, progress=False)
    assert len(calls) < 1000
    pd.testing.assert_frame_equal(model.fit(n_boot=20).draws, expected)


@pytest.mark.slow
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_dask_cluster_gives_the_same_draws_even_if_a_worker_dies(lung, tmp_path):
    from distributed import Client, LocalCluster

    model = cqreg.crq(CURVE, lung)
    local, marker = model.fit(n_boot=150), tmp_path / "killed"
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        local_directory=tmp_path,
        silence_logs=50,
    )
    with cluster, Client(cluster) as client, joblib.parallel_config(backend="dask"):
        healthy = model.fit(n_boot=150, progress=False)
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
        assert sum(done.values()) >= 5

        def draw(self, rng):
            if rng.bit_generator.seed_seq.entropy[1] == 40 and not os.path.exists(marker):
                with open(marker, "w") as file:
                    file.write(str(os.getpid()))
                os._exit(1)
            return rng.standard_exponential(self.n)

        client.run(lambda: setattr(resampling.Perturb, "__call__", draw))
        wounded = model.fit(n_boot=150, progress=False)
    assert int(marker.read_text()) != os.getpid()
    for remote in (healthy, wounded):
        pd.testing.assert_frame_equal(remote.draws, local.draws, check_exact=True)
        pd.testing.assert_frame_equal(remote.bandwidth_criterion(), local.bandwidth_criterion())
