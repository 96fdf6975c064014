"""The README, the manual and the notebooks run as they are written."""

import re
import runpy
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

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
