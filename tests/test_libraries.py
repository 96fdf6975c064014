"""Places where a library promises less than one would assume."""

import copy
import datetime
import io
import os
import pickle
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import lifelines
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from dateutil import tz
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info, threadpool_limits

import cqreg

FORMULA = "Surv(np.log(time), event) ~ sex + age"
DAYS = pd.date_range("2020-03-01", periods=228)


def arrow(values):
    return pd.Index(pd.arrays.ArrowExtensionArray(pa.array(values)))


INDEXES = {
    "offset": pd.date_range("1990-01-15", periods=228, freq=pd.DateOffset(months=1)),
    "holidays": pd.bdate_range("2020-01-01", periods=228, freq="C", holidays=["2020-01-07"]),
    "named zone": DAYS.tz_localize("Europe/Paris"),
    "dateutil zone": DAYS.tz_localize(tz.tzlocal()),
    "dateutil offset": DAYS.tz_localize(tz.tzoffset("X", 5400)),
    "named offset": DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=-3), "BRT")),
    "periods": DAYS.to_period("D"),
    "durations": DAYS - DAYS[0],
    "arrow times": arrow(DAYS.tz_localize("UTC")),
    "arrow durations": arrow(DAYS - DAYS[0]),
    "arrow dates": arrow(DAYS.date),
    "arrow decimals": arrow([Decimal(n) / 4 for n in range(228)]),
    "arrow dictionary": arrow(pd.Categorical(list("ab") * 114)),
    "bytes": pd.Index([b"p%d" % n for n in range(228)]),
    "nullable": pd.Index([None, *range(227)], dtype="Int16"),
}


@pytest.mark.parametrize("kind", INDEXES)
def test_any_index_survives_saving_and_copying(lung, kind):
    index = INDEXES[kind]
    res = cqreg.crq(FORMULA, lung.set_axis(index)).fit(cov_type="none")
    res.save(file := io.BytesIO())
    loaded = cqreg.load(io.BytesIO(file.getvalue()))
    for again in (loaded, copy.deepcopy(res), pickle.loads(pickle.dumps(res))):
        assert list(map(str, again.fittedvalues.index)) == list(map(str, index))


def test_damage_anywhere_in_a_file_is_our_error_or_does_no_harm(lung, rng, tmp_path):
    res = cqreg.crq(FORMULA, lung).fit(n_boot=5)
    res.save(path := tmp_path / "fit.cqreg")
    whole, refused = path.read_bytes(), 0
    for at in rng.integers(len(whole), size=150):
        flipped = whole[:at] + bytes([whole[at] ^ 0xFF]) + whole[at + 1 :]
        for damaged in (flipped, whole[:at] + whole[at + 40 :]):
            path.write_bytes(damaged)
            try:
                assert cqreg.load(path).bse.equals(res.bse)
            except cqreg.DataError:
                refused += 1
    assert refused > 200


def test_labels_stay_text_in_spreadsheets_and_in_html(lung):
    exog = pd.DataFrame({"=1+1": 1.0, "@a<b>": lung.age, "-x": lung.age**2, "+y": lung.age**3})
    summary = cqreg.CensoredQuantReg(lung.time, exog, lung.event).fit(n_boot=9).summary()
    for text in (summary.as_csv(), summary.tables[1].as_csv()):
        table = pd.read_csv(io.StringIO(text), header=None, index_col=0).iloc[:, 0]
        assert {f"'{name}" for name in exog} <= set(table.index)
        assert table[[f"'{name}" for name in exog]].astype(float).min() < 0
    for html in (summary.tables[1].as_html(), summary.tables[1]._repr_html_()):
        assert "@a&lt;b&gt;" in html


def test_extra_text_shows_in_every_form(lung):
    summary = cqreg.crq(FORMULA, lung).fit(cov_type="none").summary()
    summary.add_extra_txt(["First remark", "Second remark"])
    for text in (str(summary), summary.as_html(), summary.as_latex(), summary.as_csv()):
        assert "First remark" in text and "Second remark" in text


def test_a_legend_shows_its_level_as_it_is(lung):
    res = cqreg.crq("Surv(time, event) ~ s(age)", lung).fit(n_boot=20)
    assert "97.5% band" in res.plot(alpha=0.025).get_legend_handles_labels()[1]


@pytest.mark.parametrize("family", ["Weibull", "LogNormal", "LogLogistic"])
def test_a_parametric_model_takes_alternating_rows_and_a_rare_indicator(rng, family):
    n = 3000
    data = pd.DataFrame({"arm": np.arange(n) % 2, "rare": 1 * (np.arange(n) % 500 == 1)})
    life, stop = rng.weibull(1.5, n), rng.weibull(1.2, n) * np.exp(0.5 * data.arm - 2 * data.rare)
    data = data.assign(time=np.minimum(life, stop), event=life <= stop)
    fitter = getattr(lifelines, f"{family}AFTFitter")

    def fit(data):
        model = cqreg.censoring.Parametric(fitter(), "arm + rare")
        return cqreg.crq("Surv(time, event) ~ arm", data).fit(censoring=model, cov_type="none")

    with warnings.catch_warnings(action="ignore"):
        expected = fitter().fit(data.assign(event=~data.event), "time", "event").params_
    found = fit(data).censoring_model.params
    # lifelines stops a twentieth of a standard error short in the rare one.
    assert_allclose(found[["arm", "rare"]], expected.droplevel(0)[["arm", "rare"]], rtol=0.01)
    separated = fit(data.assign(event=data.event | (data.rare == 1)))
    assert any("shrunk" in note for note in separated.summary().notes)


def test_the_users_threads_leave_the_process_as_it_was(lung):
    weibull = cqreg.censoring.Parametric(lifelines.WeibullAFTFitter())

    def fit(seed):
        censoring = ["cox", weibull, None][seed % 3]
        return cqreg.crq(FORMULA, lung).fit(censoring=censoring, n_boot=8, rng=seed)

    def state():
        return list(warnings.filters), [own["num_threads"] for own in threadpool_info()]

    alone, interval = [fit(seed) for seed in range(3)], sys.getswitchinterval()
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(6) as pool:
        before = state()
        sys.setswitchinterval(1e-5)
        try:
            found = list(pool.map(fit, range(36)))
        finally:
            sys.setswitchinterval(interval)
        assert state() == before
    for one, other in zip(alone, found, strict=False):
        assert_allclose(one.bse, other.bse)


def test_a_fit_needs_no_stderr(lung, monkeypatch):
    monkeypatch.setattr("cqreg.core.workers._QUIET_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", None)
    assert cqreg.crq(FORMULA, lung).fit(n_boot=5).bse.notna().all()


KERNEL = """
import os, shutil, sys, numpy as np
from cqreg.solver.vectors import measure
sys.stderr, cache = None, os.environ["NUMBA_CACHE_DIR"]
if sys.argv[1] == "blocked":
    shutil.rmtree(cache)
    open(cache, "w").close()
print(measure(np.full((1, 3), 3.0), np.ones(3)).size[0])
"""


@pytest.mark.slow
def test_a_cache_that_is_cut_short_or_unwritable_costs_only_time(tmp_path):
    def run(mode):
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output([sys.executable, "-c", KERNEL, mode], env=env).strip()

    assert run("fresh") == b"3.0"
    for pattern in ("*.nbc", "*.nbi"):
        (path,) = tmp_path.rglob(pattern)
        path.write_bytes(path.read_bytes()[:50])
        assert run("damaged") == b"3.0"
    assert run("blocked") == b"3.0"
