"""Summaries that print as text, HTML, LaTeX or CSV, with every label kept as text."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from statsmodels.iolib.summary import Summary as StatsmodelsSummary
from statsmodels.iolib.table import SimpleTable

_WIDTH = 78
_FORMULA = re.compile(r"(?!-(inf|\d+\.?\d*(e[+-]\d+)?\**)$)\s*[=+\-@]")
LATEX_ESCAPES = str.maketrans(
    {symbol: "\\" + symbol for symbol in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}
    | {"*": "{*}", '"': "''"}
)


def number(value: float, decimals: int = 4) -> str:
    """Fixed decimals, or an exponent where those would hide the value."""
    if np.isfinite(value) and value != 0 and not 10.0 ** (1 - decimals) <= abs(value) < 1e7:
        return f"{value:.{decimals - 1}e}"
    return f"{value:.{decimals if abs(value) < 1e3 else 1}f}"


def pvalue(value: float) -> str:
    return f"{value:.3f}"


def pvalue_text(value: float) -> str:
    """As a journal prints it."""
    if np.isnan(value):
        return ""
    return "<0.001" if value < 1e-3 else f"{value:.3f}"


def fixed(value: float, decimals: int) -> str:
    """With an exponent only where the decimals would hide the value altogether."""
    text = f"{value:.{decimals}f}"
    if float(text) != 0:
        return text
    return f"{value:.1e}" if value != 0 and decimals >= 6 else text.removeprefix("-")


def interval_text(estimate: float, low: float, high: float, decimals: int) -> str:
    if np.isnan(estimate):
        return "n/a"
    text = fixed(estimate, decimals)
    if np.isnan(low) or np.isnan(high):
        return text
    return f"{text} ({fixed(low, decimals)} to {fixed(high, decimals)})"


class Table(NamedTuple):
    """Cells as text. Without a header it is a list of label and value pairs, two to a row."""

    rows: list[list[str]]
    header: list[str] | None = None
    #: How many columns hold labels, and so are aligned left.
    stubs: int = 1

    @classmethod
    def of_pairs(cls, left: Sequence[tuple[str, str]], right: Sequence[tuple[str, str]]) -> "Table":
        def cells(pairs: Sequence[tuple[str, str]], at: int) -> list[str]:
            return [f"{pairs[at][0]}:", pairs[at][1]] if at < len(pairs) else ["", ""]

        return cls([cells(left, at) + cells(right, at) for at in range(max(len(left), len(right)))])

    @property
    def lines(self) -> list[list[str]]:
        return self.rows if self.header is None else [self.header, *self.rows]

    @property
    def aligns(self) -> str:
        if self.header is None:
            return "lllr"
        return "l" * self.stubs + "r" * (len(self.header) - self.stubs)

    @property
    def widths(self) -> list[int]:
        return [max(map(len, cells)) for cells in zip(*self.lines, strict=True)]

    def text(self, width: int) -> list[str]:
        widths = self.widths
        spare = width - sum(widths) - 2 * (len(widths) - 1)
        growing = [1] if self.header is None else range(self.stubs, len(widths))
        for place, column in enumerate(growing):
            widths[column] += spare // len(growing) + (place < spare % len(growing))
        lines = [
            "  ".join(
                cell.ljust(size) if align == "l" else cell.rjust(size)
                for cell, size, align in zip(cells, widths, self.aligns, strict=True)
            ).rstrip()
            for cells in self.lines
        ]
        return lines if self.header is None else [lines[0], "-" * width, *lines[1:]]

    def html(self) -> list[str]:
        def row(cells: list[str], head: bool) -> str:
            tags = [
                "th" if head or (a == "l" and (self.header or j != 1)) else "td"
                for j, a in enumerate(self.aligns)
            ]
            parts = [
                f'<{tag} style="text-align: {"left" if align == "l" else "right"}">'
                f"{html.escape(cell)}</{tag}>"
                for cell, tag, align in zip(cells, tags, self.aligns, strict=True)
            ]
            return f"<tr>{''.join(parts)}</tr>"

        rows = [row(cells, cells is self.header) for cells in self.lines]
        return ['<table class="simpletable">', *rows, "</table>"]

    def latex(self) -> list[str]:
        rows = [
            " & ".join(cell.translate(LATEX_ESCAPES) for cell in cells) + r" \\"
            for cells in self.lines
        ]
        body = rows if self.header is None else [rows[0], r"\midrule", *rows[1:]]
        return [
            rf"\begin{{tabular}}{{{self.aligns}}}",
            r"\toprule",
            *body,
            r"\bottomrule",
            r"\end{tabular}",
        ]


def _as_text(cell: str) -> str:
    """A spreadsheet would run a label that starts like a formula, so that gets an apostrophe."""
    return f"'{cell}" if _FORMULA.match(cell) else cell


def csv_text(rows: Sequence[list[str]]) -> str:
    width = max(map(len, rows))
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(
        [*map(_as_text, row), *[""] * (width - len(row))] for row in rows
    )
    return out.getvalue()


class _SafeTable(SimpleTable):
    """statsmodels' table, whose own exports would not keep labels as text."""

    def __init__(self, table: Table) -> None:
        header = table.header and table.header[1:]
        stubs = [row[0] for row in table.rows]
        super().__init__([row[1:] for row in table.rows], header, stubs)
        self._table = table

    def _formatted(self, export: str, change: Callable[[str], str], options: dict) -> str:
        rows, header, _ = self._table
        changed = [list(map(change, row)) for row in rows]
        headers = header and list(map(change, header[1:]))
        stubs = [row[0] for row in changed]
        plain = SimpleTable([row[1:] for row in changed], headers, stubs, self.title)
        return str(getattr(plain, export)(**options))

    def as_html(self, **options: object) -> str:
        return self._formatted("as_html", html.escape, options)

    def as_latex_tabular(self, center: bool = True, **options: object) -> str:
        # The empty replacements stop statsmodels from escaping a few of the symbols again.
        options = {"center": center, "replacements": {}, **options}
        return self._formatted(
            "as_latex_tabular", lambda cell: cell.translate(LATEX_ESCAPES), options
        )

    def as_csv(self, **options: object) -> str:
        return (
            self._formatted("as_csv", _as_text, options) if options else csv_text(self._table.lines)
        )


class Summary(StatsmodelsSummary):
    """A statsmodels summary. `tables` holds its tables, and `notes` its remarks."""

    def __init__(
        self, title: str, formula: str, tables: Sequence[Table], notes: Sequence[str]
    ) -> None:
        super().__init__()
        self._heading = [title, formula] if formula else [title]
        self._tables = [table for table in tables if table.rows]
        self.notes = list(dict.fromkeys(notes))
        self.tables = list(map(_SafeTable, self._tables))

    @property
    def _remarks(self) -> list[str]:
        """The notes, and then what `add_extra_txt` added."""
        numbered = [f"[{at}] {note}" for at, note in enumerate(self.notes, 1)]
        return numbered + (self.extra_txt or "").splitlines()

    def as_text(self) -> str:
        """Write it as plain text, as `print` shows it.

        Returns
        -------
        str
            The heading, the tables and the notes.
        """
        width = max(_WIDTH, *(sum(t.widths) + 2 * (len(t.widths) - 1) for t in self._tables))
        lines = [
            part.center(width).rstrip()
            for text in self._heading
            for part in textwrap.wrap(text, width)
        ]
        for table in self._tables:
            lines += ["=" * width, *table.text(width)]
        lines.append("=" * width)
        for note in self._remarks:
            lines += textwrap.wrap(note, width, subsequent_indent="    ", break_on_hyphens=False)
        return "\n".join(lines)

    def as_html(self) -> str:
        """Write it as HTML, as a notebook shows it.

        Returns
        -------
        str
            The heading, the tables and the notes.
        """
        # These classes keep a notebook from reading $...$ in a label as mathematics.
        lines = ['<div class="tex2jax_ignore mathjax_ignore">']
        heading = "<br>".join(map(html.escape, self._heading))
        lines.append(f"<p><strong>{heading}</strong></p>")
        lines += [line for table in self._tables for line in table.html()]
        lines += [f"<p>{html.escape(note)}</p>" for note in self._remarks]
        return "\n".join([*lines, "</div>"])

    def as_latex(self) -> str:
        """Write it as LaTeX, for a document that loads the booktabs package.

        Returns
        -------
        str
            The heading, the tables and the notes.
        """
        parts = [text.translate(LATEX_ESCAPES) for text in self._heading]
        parts += ["\n".join(table.latex()) for table in self._tables]
        notes = [note.translate(LATEX_ESCAPES) for note in self._remarks]
        return (
            "\n\n".join(
                ["\\begin{center}\n" + "\n\n\\medskip\n".join(parts) + "\n\\end{center}", *notes]
            )
            + "\n"
        )

    def as_csv(self) -> str:
        """Write it as comma-separated rows, padded to one length.

        Returns
        -------
        str
            The heading, the tables and the notes.
        """
        rows = [[text] for text in self._heading]
        rows += [cells for table in self._tables for cells in table.lines]
        return csv_text(
            rows + [[note] for note in (*self.notes, *self._remarks[len(self.notes) :])]
        )

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_latex_(self) -> None:
        """Notebooks get the HTML."""
