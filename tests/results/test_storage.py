import ast
import copy
import datetime
import io
import json
import pickle
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from results import examples, released_files

import cqreg
from cqreg.results.base import Results
from cqreg.storage import archive as storage


@pytest.fixture(scope="module")
def results():
    return examples.results()


def reloaded(res, **keywords):
    file = io.BytesIO()
    res.save(file, **keywords)
    return cqreg.load(io.BytesIO(file.getvalue()))


def picture(res):
    figure = np.ravel(res.plot())[0].figure
    figure.canvas.draw()
    return np.asarray(figure.canvas.buffer_rgba())


def test_a_fresh_process_gets_exactly_the_same_numbers(results, tmp_path):
    for name, res in results.items():
        res.save(tmp_path / name)
    script = (
        "import cqreg, examples, json, pathlib, sys\n"
        "loaded = {path.name: cqreg.load(path) for path in pathlib.Path(sys.argv[1]).iterdir()}\n"
        "found = {n: [examples.numbers(r).tolist(), str(r.summary())] for n, r in loaded.items()}\n"
        "print(json.dumps(found))"
    )
    command = [sys.executable, "-c", script, tmp_path]
    found = json.loads(subprocess.check_output(command, cwd=Path(examples.__file__).parent))
    for name, res in results.items():
        assert_array_equal(found[name][0], examples.numbers(res))
        assert found[name][1] == str(res.summary())


def test_copies_and_pickles_are_whole_and_plot_the_same(results, tmp_path):
    for name, res in results.items():
        joblib.dump(res, tmp_path / name)
        for twin in (
            pickle.loads(pickle.dumps(res)),
            copy.deepcopy(res),
            joblib.load(tmp_path / name),
        ):
            assert type(twin).__name__ == name
            assert_array_equal(examples.numbers(twin), examples.numbers(res))
        assert_array_equal(picture(reloaded(res)), picture(res))


def test_models_pickle(lung):
    model = cqreg.crq("Surv(time, event) ~ bs(age, df=4) + pd.to_numeric(wt.loss)", lung)
    assert pickle.loads(pickle.dumps(model)).fit(n_boot=5).draws.equals(model.fit(n_boot=5).draws)


@pytest.mark.parametrize(
    "path", sorted(examples.SAVED.glob("*/*.cqreg")), ids=lambda p: f"{p.parent.name}-{p.stem}"
)
def test_files_of_every_released_format_still_open(path):
    res = cqreg.load(path)
    assert type(res).__name__ == path.stem
    assert_allclose(
        examples.numbers(res),
        json.loads(path.with_suffix(".json").read_text()),
        rtol=1e-5,
        atol=1e-9,
    )
    assert "No. observations" in res.summary().as_html()
    assert picture(res).std() > 0


@pytest.mark.parametrize(
    "path",
    sorted(released_files.SAVED.glob("*/kinds/*.cqreg")),
    ids=lambda p: f"{p.parents[1].name}-{p.stem}",
)
@pytest.mark.parametrize("saved_again", [False, True])
def test_every_kind_of_released_result_opens_whole(path, saved_again):
    res, stored = cqreg.load(path), json.loads(path.with_suffix(".json").read_text())
    res = reloaded(res) if saved_again else res
    found = released_files.readings(res)
    if path.parents[1].name != "version-1":
        found |= released_files.readings_since_version_2(res)
    assert found.keys() == stored["numbers"].keys()
    for name, values in stored["numbers"].items():
        assert_allclose(np.ravel(found[name]).astype(float), values, 1e-7, 1e-9, err_msg=name)
    assert str(res.summary()) == stored["summary"]


def saved_names(res):
    file, names = io.BytesIO(), set()
    res.save(file)
    manifest = zipfile.ZipFile(file).read("cqreg.json")
    json.loads(manifest, object_hook=lambda own: names.update(own) or own)
    return names, manifest.decode()


def test_a_file_holds_documented_names_and_none_of_a_class_or_of_patsy(results):
    page = (Path(cqreg.__file__).parents[1] / "docs" / "file-format.md").read_text("utf-8")
    schema = ast.parse(Path(cqreg.storage.schema.__file__).read_text("utf-8"))
    keys = {node.arg for node in ast.walk(schema) if isinstance(node, ast.keyword)}
    assert len(keys) > 80
    assert [key for key in keys if f"`{key}`" not in page] == []
    for res in results.values():
        names, text = saved_names(res)
        assert [name for name in names if name.startswith(("_", "current_"))] == []
        assert not re.search("Loss|LocalProblem|SurvivalTable|Lattice|patsy", text)


@pytest.mark.parametrize(
    "term",
    [
        "center(age)",
        "standardize(age, ddof=1)",
        "scale(age, center=False)",
        "bs(age, 5)",
        "bs(age, knots=[55, 65], degree=1, lower_bound=30)",
        "cr(age, df=4, constraints='center')",
        "cr(age, knots=[60], constraints=[1, 1, 1])",
        "cc(age, df=3, constraints='center')",
        "te(cr(age, df=3), cr(time, df=3), constraints='center')",
    ],
)
def test_a_transform_gives_patsys_columns_before_and_after_saving(lung, term):
    model = cqreg.crq(f"time ~ {term}", lung)
    expected = patsy.dmatrix(term, lung)
    assert_allclose(model.exog, expected, atol=1e-10)
    res = model.fit(cov_type="none")
    assert_allclose(reloaded(res).predict(lung[:5]), expected[:5] @ res.params.to_numpy())


def test_the_current_format_has_a_stored_file_for_each_class():
    stored = {
        path.stem for path in (examples.SAVED / f"version-{storage.FORMAT_VERSION}").glob("*.cqreg")
    }
    returned = (getattr(cqreg.results, name) for name in cqreg.results.__all__)
    assert stored == {kind.__name__ for kind in returned if issubclass(kind, Results)}


def test_the_callers_function_is_asked_for_at_load(lung, tmp_path):
    def decades(age):
        return age / scale

    scale, cut = 10, 60  # noqa: F841
    res = cqreg.crq("Surv(time, event) ~ decades(age) + I(age > cut)", lung).fit(cov_type="none")
    res.save(tmp_path / "fit")
    with pytest.raises(cqreg.FormulaError, match=r"namespace=\{'decades': decades\}"):
        cqreg.load(tmp_path / "fit")
    assert (
        cqreg.load(tmp_path / "fit", {"decades": decades}).predict(lung).equals(res.predict(lung))
    )
    assert copy.deepcopy(res).predict(lung).equals(res.predict(lung))


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"p{i}" for i in range(228)], name="id"),
        pd.MultiIndex.from_product([range(114), list("ab")], names=["site", None]),
        pd.date_range("2020", periods=228, tz="Europe/Paris"),
        pd.date_range("2020", periods=228),
        pd.period_range("2020", periods=228, freq="M"),
        pd.interval_range(0, 228),
        pd.CategoricalIndex(list("ab") * 114),
        pd.Index([1, "a", (2, 3), datetime.date(2020, 1, 1)] * 57),
        pd.Index([1, None] * 114, dtype="Int64"),
    ],
)
def test_the_index_survives(lung, index):
    res = cqreg.crq("Surv(time, event) ~ age", lung.set_axis(index)).fit(cov_type="none")
    pd.testing.assert_frame_equal(reloaded(res).resid.index.to_frame(False), index.to_frame(False))


@pytest.mark.parametrize("kind", ["curve", "levels", "fixed", "distribution"])
def test_remove_data_leaves_no_row_in_the_file(lung, rng, kind):
    secret = lung.set_axis([f"patient-{i}" for i in lung.index])
    secret = secret.assign(
        time=secret.time + rng.random(228), age=secret.age + rng.random(228), z=rng.random(228)
    )
    res = {
        "curve": lambda: cqreg.crq("Surv(time, event) ~ z + s(age)", secret).fit(n_boot=9),
        "levels": lambda: cqreg.crq("Surv(time, event) ~ z + s(age)", secret).fit(
            [0.2, 0.4], n_boot=9
        ),
        "fixed": lambda: cqreg.FixedCensoredQuantReg.from_formula(
            "Censored(np.maximum(time, 50), left=50) ~ z + age", secret
        ).fit(n_boot=9),
        "distribution": lambda: cqreg.ConditionalDistribution.from_formula(
            "Surv(time, event) ~ age", secret
        ).fit(),
    }[kind]()
    summary, file = str(res.summary()), io.BytesIO()
    expected = None if kind == "distribution" else res.predict(secret)
    res.remove_data()
    res.save(file)
    archive = zipfile.ZipFile(file)
    content = b"".join(archive.read(name) for name in archive.namelist())
    assert b"patient-" not in content
    assert not any(value.tobytes() in content for value in secret[["time", "z"]].to_numpy().ravel())
    # A curve keeps the two ends of its range, and nothing else.
    assert sum(value.tobytes() in content for value in secret.age.to_numpy()) <= 2
    loaded = cqreg.load(io.BytesIO(file.getvalue()))
    assert str(loaded.summary()) == summary
    if expected is not None:
        assert loaded.predict(secret).equals(expected)
        assert picture(loaded).std() > 0
    with pytest.raises(cqreg.DataError, match="remove_data"):
        loaded.quantile(secret) if expected is None else loaded.predict()


def test_bad_files_say_what_is_wrong(results, tmp_path, monkeypatch):
    path, res = tmp_path / "fit", results["QuantileResults"]
    res.save(path)
    whole, foreign = path.read_bytes(), io.BytesIO()
    np.savez(foreign, a=[1])
    cases = [(whole[:cut], "truncated") for cut in (0, 10, len(whole) // 2, -5)]
    cases += [(whole[:60] + bytes(50) + whole[110:], "damaged")]
    cases += [
        (content, "not a saved cqreg result")
        for content in (pickle.dumps(1), b"a,b\n", foreign.getvalue())
    ]
    for content, message in cases:
        path.write_bytes(content)
        with pytest.raises(cqreg.DataError, match=message):
            cqreg.load(path)
    with monkeypatch.context() as patch:
        patch.setattr(storage, "FORMAT_VERSION", 99)
        res.save(path)
    with pytest.raises(cqreg.DataError, match="version 99, from the newer"):
        cqreg.load(path)


def test_a_failed_save_leaves_the_earlier_file_whole(results, tmp_path, monkeypatch):
    def full_disk(*args, **keywords):
        raise OSError("no space left")

    path = tmp_path / "fit"
    results["QuantileResults"].save(path)
    earlier = path.read_bytes()
    monkeypatch.setattr(np, "save", full_disk)
    with pytest.raises(OSError, match="no space"):
        results["MultiLevelResults"].save(path)
    assert path.read_bytes() == earlier
    assert list(tmp_path.iterdir()) == [path]
