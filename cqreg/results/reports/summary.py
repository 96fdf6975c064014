"""A summary: a heading, some tables and their notes."""

import copy
import html
import textwrap
from collections.abc import Callable, Sequence

from statsmodels.iolib.summary import Summary as StatsmodelsSummary
from statsmodels.iolib.table import Cell, SimpleTable

from cqreg.results.reports.table import HTML_BLOCK, Table, csv_text, for_latex, for_spreadsheets

_WIDTH = 78
#: By statsmodels' name for the format.
_ESCAPES: dict[str, Callable[[str], str]] = {
    "html": html.escape,
    "latex": for_latex,
    "csv": for_spreadsheets,
}


class _TextCell(Cell):
    """statsmodels' own cells would not keep labels as text."""

    def format(self, width: int, output_format: str = "txt", **options: object) -> str:
        escaped = copy.copy(self)
        escaped.data = _ESCAPES.get(output_format, str)(str(self.data))
        return str(Cell.format(escaped, width, output_format, **options))


class _StatsmodelsTable(SimpleTable):
    """What `Summary.tables` holds. statsmodels lays it out, but would not quote its CSV."""

    def as_csv(self, **options: object) -> str:
        if options:
            return str(super().as_csv(**options))
        return csv_text([list(map(str, cells)) for cells in self])


def _for_statsmodels(table: Table) -> SimpleTable:
    header = table.header and table.header[1:]
    stubs = [row[0] for row in table.rows]
    cells = [row[1:] for row in table.rows]
    # The empty replacements stop statsmodels from escaping a few of the symbols again.
    made = _StatsmodelsTable(cells, header, stubs, ltx_fmt={"replacements": {}}, celltype=_TextCell)
    made[0][0].data = table.lines[0][0]  # statsmodels leaves the stubs' own head empty
    return made


class Summary(StatsmodelsSummary):
    """A statsmodels summary. `tables` holds its tables, and `notes` its remarks."""

    def __init__(
        self, title: str, formula: str, tables: Sequence[Table], notes: Sequence[str]
    ) -> None:
        super().__init__()
        self._heading = [title, formula] if formula else [title]
        self._tables = [table for table in tables if table.rows]
        self.notes = list(dict.fromkeys(notes))
        self.tables = list(map(_for_statsmodels, self._tables))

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
        width = max(_WIDTH, *(table.width for table in self._tables))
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
        lines = [HTML_BLOCK]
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
        parts = [for_latex(text) for text in self._heading]
        parts += ["\n".join(table.latex()) for table in self._tables]
        notes = [for_latex(note) for note in self._remarks]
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
