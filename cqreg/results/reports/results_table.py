"""What `cqreg.table` returns."""

import html
import textwrap

import pandas as pd

from cqreg.results.reports.table import HTML_BLOCK, Table, csv_text

_NOTE_WIDTH = 78


class ResultsTable:
    """What `cqreg.table` returns. It prints as text, and shows as HTML in a notebook.

    Attributes
    ----------
    frame : DataFrame
        The cells as text. The columns are headed by model and level, and in a journal's style
        also by what they hold.
    notes : list of str
    """

    def __init__(self, frame: pd.DataFrame, body: int, notes: list[str]) -> None:
        self.frame = frame
        #: The count of rows above the footer.
        self._body = body
        self.notes = notes

    @classmethod
    def _of(
        cls,
        body: list[list[str]],
        footer: list[list[str]],
        heads: list[tuple[str, ...]],
        notes: list[str],
    ) -> "ResultsTable":
        frame = pd.DataFrame(body + footer, dtype=object).set_index(0).rename_axis(None)
        names = ["model", "level", "cell"][: len(heads[0])]
        frame.columns = pd.MultiIndex.from_tuples(heads, names=names)
        return cls(frame, len(body), notes)

    @property
    def _table(self) -> Table:
        rows = [[name, *cells] for name, *cells in self.frame.itertuples()]
        *upper, header = (["", *line] for line in zip(*self.frame.columns, strict=True))
        return Table(
            rows[: self._body],
            header,
            upper_heads=[line for line in upper if any(line)],
            footer=rows[self._body :],
            style="intervals" if self.frame.columns.nlevels > 2 else "errors",
        )

    def _wrapped_notes(self, width: int = 0) -> list[str]:
        width = max(width, _NOTE_WIDTH)
        return [
            line
            for note in self.notes
            for line in textwrap.wrap(note, width, break_on_hyphens=False)
        ]

    def as_text(self) -> str:
        """Write it as plain text, with the decimal points in line.

        Returns
        -------
        str
            The table and its notes.
        """
        table = self._table
        rule = "=" * table.width
        return "\n".join([rule, *table.text(table.width), rule, *self._wrapped_notes(table.width)])

    def as_html(self) -> str:
        """Write it as HTML, as a notebook shows it.

        Returns
        -------
        str
            A table, followed by the notes.
        """
        notes = "<br>".join(map(html.escape, self.notes))
        table = "\n".join(self._table.html())
        return f"{HTML_BLOCK}{table}<p><small>{notes}</small></p></div>"

    def as_latex(self) -> str:
        """Write it as a tabular, for a document that loads the booktabs package.

        Returns
        -------
        str
            The tabular environment, with the notes in its last rows.
        """
        return "\n".join([*self._table.latex(self._wrapped_notes()), ""])

    def as_csv(self) -> str:
        """Write it as comma-separated rows, followed by any warnings.

        Returns
        -------
        str
            The rows, padded to one length.
        """
        warnings = [[note] for note in self.notes if note.startswith("Warning")]
        return csv_text([*self._table.lines, *warnings])

    __str__ = __repr__ = as_text
    _repr_html_ = as_html
