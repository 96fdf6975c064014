"""The example runs outside the checkout, from a built wheel that nobody may write to."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
def test_the_wheel_fits_from_a_read_only_install(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "cqreg", source / "cqreg", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = "from setuptools import build_meta; print(build_meta.build_wheel('.'))"
    built = subprocess.run(
        [sys.executable, "-c", build], cwd=source, capture_output=True, text=True
    )
    assert built.returncode == 0, built.stderr
    shutil.unpack_archive(source / built.stdout.split()[-1], site, "zip")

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
