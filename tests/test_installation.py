"""cqreg and its data work from a wheel, an sdist and a checkout."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LOAD = "import cqreg; print(cqreg.__file__, len(cqreg.datasets.load('lung')))"


def run(script, folder, **environment):
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | environment
    command = [sys.executable, "-c", script]
    ran = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout.split()


def build(kind, source):
    script = f"from setuptools import build_meta; print(build_meta.build_{kind}('dist'))"
    return source / "dist" / run(script, source)[-1]


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    source = tmp_path_factory.mktemp("source")
    for name in ("cqreg", "datasets"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("setup.cfg", "pyproject.toml", "MANIFEST.in", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    return source


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    """Built from the sdist, so that it lacks whatever that lacks."""
    unpacked = tmp_path_factory.mktemp("sdist")
    run(f"import shutil; shutil.unpack_archive({str(build('sdist', source))!r})", unpacked)
    return build("wheel", next(unpacked.iterdir()))


def test_each_data_file_exists_once_and_is_no_link():
    files = list((ROOT / "datasets").iterdir())
    assert {path.suffix for path in files} == {".csv", ".md"}
    assert not any(path.is_symlink() for path in [*files, *(ROOT / "cqreg").rglob("*")])
    assert not list((ROOT / "cqreg").rglob("*.csv"))


def test_from_the_root_the_data_load_and_hide_no_package_called_datasets(tmp_path):
    (tmp_path / "datasets").mkdir()
    (tmp_path / "datasets" / "__init__.py").write_text("owner = 'another'")
    printed = run(f"{LOAD}; import datasets; print(datasets.owner)", ROOT, PYTHONPATH=str(tmp_path))
    assert printed[-2:] == ["228", "another"]


@pytest.mark.slow
def test_the_wheel_holds_every_module_and_data_file_inside_cqreg(source, wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = {name for name in archive.namelist() if ".dist-info/" not in name}
    modules = {path.relative_to(source).as_posix() for path in source.glob("cqreg/**/*.py")}
    data = {f"cqreg/datasets/files/{path.name}" for path in (source / "datasets").iterdir()}
    assert names == {*modules, *data, "cqreg/py.typed"}


@pytest.mark.slow
def test_an_editable_install_finds_the_data_and_adds_no_other_package(source, tmp_path):
    shutil.unpack_archive(build("editable", source), tmp_path / "site", "zip")
    # The environment's own install of cqreg must not answer in its place.
    script = f"""
import site, sys
sys.meta_path[:] = [f for f in sys.meta_path if not f.__module__.startswith("__editable__")]
for name in [name for name in sys.modules if name.startswith("__editable__")]:
    del sys.modules[name]
sys.path.insert(0, "site")
site.addsitedir("site")
finder = sys.meta_path.pop()
sys.meta_path.insert(0, finder)
{LOAD}
print(finder.find_spec("datasets"))
"""
    assert run(script, tmp_path) == [str(source / "cqreg" / "__init__.py"), "228", "None"]


@pytest.mark.slow
def test_the_wheel_fits_from_a_read_only_install(wheel, tmp_path):
    site = tmp_path / "site"
    shutil.unpack_archive(wheel, site, "zip")

    # Permissions do not stop root, so a file stands where each cache folder would be made.
    for folder in [path for path in site.rglob("*") if path.is_dir()]:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "home"))
    before = sorted(site.rglob("*"))
    script = (
        "import cqreg; lung = cqreg.datasets.load('lung');"
        "res = cqreg.crq('Surv(time, event) ~ 1', lung).fit(n_boot=5);"
        "print(cqreg.__file__, res.params.iloc[0])"
    )
    env = os.environ | nowhere | {"PYTHONPATH": str(site)}
    ran = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    assert ran.stdout.split() == [str(site / "cqreg" / "__init__.py"), "310.0"], ran.stderr
    assert ran.stderr.count("cqreg: compiling") == 1
    assert sorted(site.rglob("*")) == before
