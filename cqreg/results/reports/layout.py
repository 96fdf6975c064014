"""A table of several models, as text, HTML, LaTeX and CSV."""

import html
import itertools
import re
import textwrap
from collections.abc import Iterable, Sequence

import pandas as pd

from cqreg.results.reports.summary import LATEX_ESCAPES, csv_text

_NOTE_WIDTH = 78
#: A factor's levels stand this far in from its name.
INDENT = "  "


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

    @property
    def _rows(self) -> list[list[str]]:
        return [[name, *cells] for name, *cells in self.frame.itertuples()]

    @property
    def _spanning_heads(self) -> list[list[tuple[str, int]]]:
        """For each line of heads but the last: each one's text and count of columns."""
        lines = []
        for depth in range(1, self.frame.columns.nlevels):
            groups = itertools.groupby(heads[:depth] for heads in self.frame.columns)
            lines.append([(heads[-1], len(list(columns))) for heads, columns in groups])
        return [line for line in lines if any(text for text, _ in line)]

    @property
    def _heads(self) -> list[list[str]]:
        """Every line of heads, with each text repeated over its columns."""
        lines = [
            [text for text, count in line for _ in range(count)] for line in self._spanning_heads
        ]
        return [["", *line] for line in (*lines, self.frame.columns.get_level_values(-1))]

    @property
    def _has_intervals(self) -> bool:
        return bool(self.frame.columns.nlevels > 2)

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
        pad = 3 if any("*" in cell for row in self._rows for cell in row[1:]) else 1

        def aligned(cell: str) -> str:
            if self._has_intervals:
                return cell
            return cell + " " * (pad - len(cell) + len(cell.rstrip("*)")))

        heads = self._heads
        if self._has_intervals:
            for line in heads[:-1]:
                line[2::2] = [""] * len(line[2::2])  # a p-value shares its interval's head
        rows = [[row[0], *map(aligned, row[1:])] for row in (*heads, *self._rows)]
        widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
        lines = [
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
            for row in rows
        ]
        width = sum(widths) + 2 * len(widths) - 2
        split = len(heads) + self._body
        parts = [lines[: len(heads)], lines[len(heads) : split], lines[split:]]
        body = f"\n{'-' * width}\n".join("\n".join(part) for part in parts if part)
        return "\n".join(["=" * width, body, "=" * width, *self._wrapped_notes(width)])

    def as_html(self) -> str:
        """Write it as HTML, as a notebook shows it.

        Returns
        -------
        str
            A table, followed by the notes.
        """
        rule = "border-top: 1px solid; "

        def cell(text: str, tag: str, style: str, span: int = 1) -> str:
            shown = re.sub(r"(^|[ (])-(?=\d)", r"\1&minus;", html.escape(text))
            shown = re.sub(f"^{INDENT}", "&emsp;", shown)
            shown = re.sub(
                r"\*+$", lambda m: f'<span style="position: absolute">{m[0]}</span>', shown
            )
            style += "white-space: nowrap; padding: 0.15em 2em 0.15em 0.6em"
            return f'<{tag} colspan="{span}" style="{style}">{shown}</{tag}>'

        def row(cells: Sequence[str], tag: str, ruled: bool) -> str:
            border = rule if ruled else ""
            stub = cell(cells[0], "th", border + "text-align: left; font-weight: normal; ")
            rest = (cell(text, tag, border + "text-align: right; ") for text in cells[1:])
            return f"<tr>{stub}{''.join(rest)}</tr>"

        lines = []
        for heads in self._spanning_heads:
            spans = (cell(text, "th", "text-align: center; ", count) for text, count in heads)
            lines.append(f"<tr><th></th>{''.join(spans)}</tr>")
        lines.append(row(self._heads[-1], "th", False))
        lines += [row(cells, "td", at in (0, self._body)) for at, cells in enumerate(self._rows)]
        frame = "border-collapse: collapse; border-top: 2px solid; border-bottom: 2px solid"
        notes = "<br>".join(map(html.escape, self.notes))
        return "\n".join(
            [
                f'<div class="tex2jax_ignore mathjax_ignore"><table style="{frame}">',
                *lines,
                f"</table><p><small>{notes}</small></p></div>",
            ]
        )

    def _latex_cell(self, text: str) -> str:
        """Stars and closing brackets stick out, so that the numbers stay in line."""
        number = text if self._has_intervals else text.rstrip("*)")
        tail = text[len(number) :]
        number = re.sub(r"(^|[ (])-", r"\1$-$", number.translate(LATEX_ESCAPES))
        return number + (rf"\rlap{{$^{{{tail}}}$}}" if "*" in tail else r"\rlap{)}" * len(tail))

    def as_latex(self) -> str:
        """Write it as a tabular, for a document that loads the booktabs package.

        Returns
        -------
        str
            The tabular environment, with the notes in its last rows.
        """

        def line(cells: Iterable[str]) -> str:
            return " & ".join(cells) + r" \\"

        def head(text: str) -> str:
            return re.sub("^q =", "$q =$", text.translate(LATEX_ESCAPES))

        lines = []
        for heads in self._spanning_heads:
            spans = (rf"\multicolumn{{{count}}}{{c}}{{{head(text)}}}" for text, count in heads)
            lines.append(line(["", *spans]))
            first = 2
            for _, count in heads:
                lines.append(rf"\cmidrule(lr){{{first}-{first + count - 1}}}")
                first += count
        lines.append(line(map(head, self._heads[-1])))
        for at, (name, *cells) in enumerate(self._rows):
            if at in (0, self._body):
                lines.append(r"\midrule")
            stub = re.sub(f"^{INDENT}", r"\\quad ", name.translate(LATEX_ESCAPES))
            lines.append(line([stub, *map(self._latex_cell, cells)]))
        count = self.frame.shape[1]
        small = (
            rf"{{\footnotesize {note.translate(LATEX_ESCAPES)}}}" for note in self._wrapped_notes()
        )
        notes = [line([rf"\multicolumn{{{count + 1}}}{{l}}{note}"]) for note in small]
        columns = "l" + r"r@{\hspace{1.8em}}" * count
        whole = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", *lines, r"\bottomrule", *notes]
        return "\n".join([*whole, r"\end{tabular}", ""])

    def as_csv(self) -> str:
        """Write it as comma-separated rows, followed by any warnings.

        Returns
        -------
        str
            The rows, padded to one length.
        """
        warnings = [[note] for note in self.notes if note.startswith("Warning")]
        return csv_text([*self._heads, *self._rows, *warnings])

    __str__ = __repr__ = as_text
    _repr_html_ = as_html
