"""What an editor and a type checker see of the package."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import cqreg

ROOT = Path(cqreg.__file__).parents[1]
PROGRAM = """
from typing import assert_type

import cqreg
from cqreg.results import CompositeResults, FixedCensoredResults, MultiLevelResults, QuantileResults

data = cqreg.datasets.load("lung")
model = cqreg.crq("Surv(time, event) ~ sex + s(age)", data, missing="raise")
res = assert_type(model.fit(0.5, "augmented", censoring="km", n_boot=50), QuantileResults)
many = assert_type(model.fit(q=[0.25, 0.5], cov_type="pairs", bandwidth=8), MultiLevelResults)
assert_type(model.fit(), QuantileResults)
assert_type(many[0.5].test_smooth().pvalue, float)
assert_type(res.nobs, int)
assert_type(cqreg.CompositeQuantReg.from_formula("y ~ x", data).fit(5), CompositeResults)
assert_type(cqreg.FixedCensoredQuantReg([1], [1], left=0).fit(search="local"), FixedCensoredResults)
res.parms  # wrong
many.parms  # wrong
model.fit(cov_type="pair")  # wrong
model.fit(method="portnoi")  # wrong
model.fit(nboot=9)  # wrong
"""


@pytest.mark.slow
def test_mypy_passes_a_typed_program_and_fails_each_slip(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "program.py").write_text(PROGRAM)
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "program.py"]
    output = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    wrong = {at for at, line in enumerate(PROGRAM.split("\n"), 1) if line.endswith("# wrong")}
    assert set(map(int, re.findall(r"program.py:(\d+): error", output))) == wrong, output


@pytest.mark.parametrize(
    "kind",
    [cqreg.CensoredQuantReg, cqreg.CompositeQuantReg, cqreg.FixedCensoredQuantReg],
)
def test_signatures_show_their_keywords_and_no_catch_all(kind):
    for function in (kind, kind.fit, kind.from_formula):
        assert "**" not in str(inspect.signature(function))
