"""The one renderer of tables, as text, HTML, LaTeX and CSV, with every label kept as text."""

import csv
import html
import io
import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

#: A factor's levels stand this far in from its name.
INDENT = "  "
#: A notebook must not read $...$ in a label as mathematics.
HTML_BLOCK = '<div class="tex2jax_ignore mathjax_ignore">'
_FORMULA = re.compile(r"(?!-(inf|\d+\.?\d*(e[+-]\d+)?\**)$)\s*[=+\-@]")
_LATEX_ESCAPES = str.maketrans(
    {symbol: "\\" + symbol for symbol in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}
    | {"*": "{*}", '"': "''"}
)


def for_latex(text: str) -> str:
    return text.translate(_LATEX_ESCAPES)


def for_spreadsheets(cell: str) -> str:
    """A spreadsheet would run a label that starts like a formula, so that gets an apostrophe."""
    return f"'{cell}" if _FORMULA.match(cell) else cell


def csv_text(rows: Sequence[list[str]]) -> str:
    width = max(map(len, rows))
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(
        [*map(for_spreadsheets, row), *[""] * (width - len(row))] for row in rows
    )
    return out.getvalue()


def _latex_line(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


class Table(NamedTuple):
    """Cells as text. Without a header it is a list of label and value pairs, two to a row."""

    rows: list[list[str]]
    header: list[str] | None = None
    #: How many columns hold labels, and so are aligned left.
    stubs: int = 1
    #: Lines of heads above the header, with each text repeated over its columns.
    upper_heads: Sequence[list[str]] = ()
    #: Rows under a rule of their own.
    footer: Sequence[list[str]] = ()
    #: A paper's table is typeset. It has stars and errors in brackets, which stick out of their
    #: column, or else pairs of an interval and a p-value.
    style: Literal["summary", "errors", "intervals"] = "summary"

    @classmethod
    def of_pairs(cls, left: Sequence[tuple[str, str]], right: Sequence[tuple[str, str]]) -> "Table":
        def cells(pairs: Sequence[tuple[str, str]], at: int) -> list[str]:
            return [f"{pairs[at][0]}:", pairs[at][1]] if at < len(pairs) else ["", ""]

        return cls([cells(left, at) + cells(right, at) for at in range(max(len(left), len(right)))])

    @property
    def _sections(self) -> list[list[list[str]]]:
        """The heads, the rows and the footer."""
        heads = [] if self.header is None else [*self.upper_heads, self.header]
        return [heads, self.rows, list(self.footer)]

    @property
    def lines(self) -> list[list[str]]:
        return [cells for section in self._sections for cells in section]

    @property
    def _aligns(self) -> str:
        if self.header is None:
            return "lllr"
        return "l" * self.stubs + "r" * (len(self.header) - self.stubs)

    @property
    def _spans(self) -> list[list[tuple[str, int]]]:
        """For each line of upper heads: each one's text, and its count of columns."""
        columns = list(zip(*self.upper_heads, strict=True))[self.stubs :]
        lines = []
        for depth in range(1, len(self.upper_heads) + 1):
            groups = itertools.groupby(heads[:depth] for heads in columns)
            lines.append([(heads[-1], len(list(group))) for heads, group in groups])
        return lines

    # Text

    def _text_sections(self) -> list[list[list[str]]]:
        sections = [[list(cells) for cells in section] for section in self._sections if section]
        if self.style == "intervals":
            for heads in sections[0][:-1]:
                heads[2::2] = [""] * len(heads[2::2])  # a p-value shares its interval's head
        if self.style == "errors":
            room = 3 if any("*" in cell for cells in self.rows for cell in cells[1:]) else 1
            for cells in itertools.chain(*sections):
                cells[1:] = [cell.ljust(len(cell.rstrip("*)")) + room) for cell in cells[1:]]
        return sections

    def _widths(self) -> list[int]:
        columns = zip(*itertools.chain(*self._text_sections()), strict=True)
        return [max(map(len, cells)) for cells in columns]

    @property
    def width(self) -> int:
        """The least that its text needs."""
        widths = self._widths()
        return sum(widths) + 2 * (len(widths) - 1)

    def text(self, width: int) -> list[str]:
        """Its lines, stretched to this width."""
        widths = self._widths()
        spare = width - self.width
        growing = [1] if self.header is None else range(self.stubs, len(widths))
        for place, column in enumerate(growing):
            widths[column] += spare // len(growing) + (place < spare % len(growing))
        lines = []
        for section in self._text_sections():
            lines.append("-" * width)
            for cells in section:
                padded = (
                    cell.ljust(size) if align == "l" else cell.rjust(size)
                    for cell, size, align in zip(cells, widths, self._aligns, strict=True)
                )
                lines.append("  ".join(padded).rstrip())
        return lines[1:]

    # HTML

    def _html_cell(self, text: str, tag: str, css: str, span: int = 1) -> str:
        shown = html.escape(text)
        if self.style == "summary":
            return f'<{tag} style="{css}">{shown}</{tag}>'
        shown = re.sub(r"(^|[ (])-(?=\d)", r"\1&minus;", shown)
        shown = re.sub(f"^{INDENT}", "&emsp;", shown)
        shown = re.sub(r"\*+$", r'<span style="position: absolute">\g<0></span>', shown)
        css += "; white-space: nowrap; padding: 0.15em 2em 0.15em 0.6em"
        return f'<{tag} colspan="{span}" style="{css}">{shown}</{tag}>'

    def _html_row(self, cells: list[str], is_head: bool, is_first: bool) -> str:
        is_typeset = self.style != "summary"
        rule = "border-top: 1px solid; " if is_typeset and is_first else ""
        left = "text-align: left; font-weight: normal" if is_typeset else "text-align: left"
        parts = []
        for column, (cell, align) in enumerate(zip(cells, self._aligns, strict=True)):
            is_label = align == "l" and (self.header is not None or column != 1)
            css = rule + (left if align == "l" else "text-align: right")
            parts.append(self._html_cell(cell, "th" if is_head or is_label else "td", css))
        return f"<tr>{''.join(parts)}</tr>"

    def html(self) -> list[str]:
        frame = "border-collapse: collapse; border-top: 2px solid; border-bottom: 2px solid"
        lines = [
            '<table class="simpletable">' if self.style == "summary" else f'<table style="{frame}">'
        ]
        for heads in self._spans:
            cells = (
                self._html_cell(text, "th", "text-align: center", span) for text, span in heads
            )
            lines.append(f"<tr><th></th>{''.join(cells)}</tr>")
        if self.header is not None:
            lines.append(self._html_row(self.header, True, False))
        for section in (self.rows, self.footer):
            lines += [self._html_row(cells, False, at == 0) for at, cells in enumerate(section)]
        return [*lines, "</table>"]

    # LaTeX

    def _latex_head(self, text: str) -> str:
        escaped = for_latex(text)
        return escaped if self.style == "summary" else re.sub("^q =", "$q =$", escaped)

    def _latex_number(self, text: str) -> str:
        number = text.rstrip("*)") if self.style == "errors" else text
        tail = text[len(number) :]
        number = re.sub(r"(^|[ (])-", r"\1$-$", for_latex(number))
        return number + (rf"\rlap{{$^{{{tail}}}$}}" if "*" in tail else r"\rlap{)}" * len(tail))

    def _latex_row(self, cells: list[str]) -> str:
        if self.style == "summary":
            return _latex_line(map(for_latex, cells))
        stub = re.sub(f"^{INDENT}", r"\\quad ", for_latex(cells[0]))
        return _latex_line([stub, *map(self._latex_number, cells[1:])])

    def latex(self, notes: Sequence[str] = ()) -> list[str]:
        """A tabular for the booktabs package, with a last row for each line of `notes`."""
        columns = self._aligns
        if self.style != "summary":
            columns = columns.replace("r", r"r@{\hspace{1.8em}}")
        lines = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule"]
        for heads in self._spans:
            cells = (
                rf"\multicolumn{{{span}}}{{c}}{{{self._latex_head(text)}}}" for text, span in heads
            )
            lines.append(_latex_line(["", *cells]))
            edges = itertools.accumulate((span for _, span in heads), initial=self.stubs)
            lines += [rf"\cmidrule(lr){{{a + 1}-{b}}}" for a, b in itertools.pairwise(edges)]
        if self.header is not None:
            lines.append(_latex_line(map(self._latex_head, self.header)))
        for section in (self.rows, self.footer):
            if section and self.header is not None:
                lines.append(r"\midrule")
            lines += map(self._latex_row, section)
        lines.append(r"\bottomrule")
        across = rf"\multicolumn{{{len(self._aligns)}}}{{l}}"
        lines += [_latex_line([rf"{across}{{\footnotesize {for_latex(note)}}}"]) for note in notes]
        return [*lines, r"\end{tabular}"]
