"""The README, the manual and the notebooks run as they are written."""

import re
import runpy
from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient
from scipy.stats import iqr

import cqreg

ROOT = Path(__file__).parents[1]
DECIMAL = re.compile(r"-?\d+\.(\d{3,})")


def blocks(path, language):
    return re.findall(rf"^```{language}\n(.*?)^```", path.read_text("utf-8"), re.S | re.M)


PAGES = [p for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))] if blocks(p, "python")]


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_a_pages_code_runs_without_warnings(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in blocks(page, "python"):
        exec(code, names)
    assert "cqreg" in names


def test_the_readme_shows_the_real_output_of_its_example(capsys):
    runpy.run_path(ROOT / "docs" / "examples" / "lung.py")
    assert capsys.readouterr().out == blocks(ROOT / "README.md", "text")[0]


def test_the_readme_shows_the_real_output_of_its_second_example(capsys):
    exec("import cqreg\n" + blocks(ROOT / "README.md", "python")[1], {})
    assert capsys.readouterr().out == blocks(ROOT / "README.md", "text")[1]


def test_the_toy_quantity_gets_intervals_contrasts_and_pooling(rng):
    names = {}
    exec(blocks(ROOT / "docs" / "architecture.md", "python")[0], names)
    arm = np.arange(2000) % 2
    frames = [{"arm": arm, "y": (1 + arm) * rng.normal(size=2000)} for _ in range(3)]
    fits = [cqreg.crq("y ~ arm", frame).fit(n_boot=100) for frame in frames]

    def row(res, contrast):
        frame = res.standardize("arm")._frame(names["interquartile_range"], [0], contrast, 0.05)
        return frame.iloc[-1]

    ranges = [iqr(frame["y"][arm == 1], interpolation="midpoint") for frame in frames]
    single, pooled = row(fits[0], None), row(cqreg.pool(fits), None)
    assert single.estimate == pytest.approx(ranges[0], rel=0.01)
    # The range of n normal values has the error 1.573 sigma / sqrt(n).
    assert single.se == pytest.approx(1.573 * 2 / np.sqrt(1000), rel=0.25)
    assert pooled.estimate == pytest.approx(np.mean(ranges), rel=0.01)
    ratio = row(cqreg.pool(fits), "ratio")
    assert 1 < ratio.lower < 2 < ratio.upper


def test_the_architecture_names_files_that_exist():
    text = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    named = set(re.findall(r"`([\w/]+(?:\.py|/))`", text))
    paths = [path.as_posix() + "/" * path.is_dir() for path in (ROOT / "cqreg").rglob("*")]
    missing = {name for name in named if not any(path.endswith(f"/{name}") for path in paths)}
    assert {name for name in missing if not (ROOT / name).exists()} == {
        "cqreg/methods/my_method.py",
        "cqreg/outcomes/years.py",
    }


def results(notebook):
    """The text of the cells' values, on which the conclusions rest."""
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    values = [o.data["text/plain"] for o in outputs if o.output_type == "execute_result"]
    return " ".join(values).split()


def as_printed(word):
    """A word that matches either rounding of a tie such as 39.40625, as processors differ."""
    decimal = DECIMAL.fullmatch(word)
    return pytest.approx(float(word), abs=1.5 * 10.0 ** -len(decimal[1])) if decimal else word


def as_number(word):
    return float(word) if DECIMAL.fullmatch(word) else word


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")
@pytest.mark.parametrize("name", [path.stem for path in sorted(ROOT.glob("docs/examples/*.ipynb"))])
def test_a_notebook_gives_its_stored_results(name, tmp_path):
    notebook = nbformat.read(ROOT / "docs" / "examples" / f"{name}.ipynb", as_version=4)
    stored = results(notebook)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert stored
    assert [as_number(word) for word in results(notebook)] == [as_printed(word) for word in stored]


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))], ids=lambda p: p.name
)
def test_a_page_reads_whole_on_a_git_host(page):
    text = page.read_text("utf-8")
    assert "```{" not in text or page.name in ("index.md", "datasets.md")
    assert not re.search(r"<!-- table: \w+ -->\n\n(?!\|)", text)
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists()
