"""Several models and levels side by side, as a paper prints them."""

import html
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cqreg.core.options import listed, nearest, whole
from cqreg.core.text import levels_text
from cqreg.formula.groupings import plain_name
from cqreg.results.curve_tests import test_curves
from cqreg.results.curves import all_curves
from cqreg.results.multiple import MultiLevelResults
from cqreg.results.reports.summary import LATEX_ESCAPES, csv_text
from cqreg.results.single import QuantileResults

Fitted = QuantileResults | MultiLevelResults
Names = str | Sequence[str] | None
_BLANK = "n/a"
_NOTE_WIDTH = 78


class _Column(NamedTuple):
    model: str
    res: QuantileResults


class ResultsTable:
    """What `cqreg.table` returns. It prints as text, and shows as HTML in a notebook.

    Attributes
    ----------
    frame : DataFrame
        The cells as text, with the columns headed by model and level.
    notes : list of str
    """

    def __init__(self, frame: pd.DataFrame, body: int, notes: list[str]) -> None:
        self.frame, self._body, self.notes = frame, body, notes

    @property
    def _rows(self) -> list[list[str]]:
        return [[name, *cells] for name, *cells in self.frame.itertuples()]

    @property
    def _spans(self) -> list[tuple[str, int]]:
        """Each model's name and its count of columns. Nothing for one model without a name."""
        names = self.frame.columns.get_level_values(0)
        return [(name, int((names == name).sum())) for name in names.unique() if name]

    @property
    def _levels(self) -> list[str]:
        return ["", *self.frame.columns.get_level_values(1)]

    def _wrapped_notes(self, width: int = 0) -> list[str]:
        width = max(width, _NOTE_WIDTH)
        return [
            line
            for note in self.notes
            for line in textwrap.wrap(note, width, break_on_hyphens=False)
        ]

    def as_text(self) -> str:
        """Plain text, with the decimal points in line."""
        pad = 3 if any("*" in cell for row in self._rows for cell in row[1:]) else 1

        def aligned(cell: str) -> str:
            return cell + " " * (pad - len(cell) + len(cell.rstrip("*)")))

        names = ["", *self.frame.columns.get_level_values(0)]
        heads = [names] * bool(self._spans) + [self._levels]
        rows = [[row[0], *map(aligned, row[1:])] for row in (*heads, *self._rows)]
        widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
        lines = [
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
            for row in rows
        ]
        width, split = sum(widths) + 2 * len(widths) - 2, len(heads) + self._body
        parts = [lines[: len(heads)], lines[len(heads) : split], lines[split:]]
        body = f"\n{'-' * width}\n".join("\n".join(part) for part in parts if part)
        return "\n".join(["=" * width, body, "=" * width, *self._wrapped_notes(width)])

    def as_html(self) -> str:
        """HTML, as a notebook shows it."""
        rule = "border-top: 1px solid; "

        def cell(text: str, tag: str, style: str, span: int = 1) -> str:
            shown = re.sub(r"^-(?=\d)", "&minus;", html.escape(text))
            shown = re.sub(
                r"\*+$", lambda m: f'<span style="position: absolute">{m[0]}</span>', shown
            )
            style += "white-space: nowrap; padding: 0.15em 2em 0.15em 0.6em"
            return f'<{tag} colspan="{span}" style="{style}">{shown}</{tag}>'

        def row(cells: Sequence[str], tag: str, ruled: bool) -> str:
            stub = cell(cells[0], "th", rule * ruled + "text-align: left; font-weight: normal; ")
            rest = (cell(own, tag, rule * ruled + "text-align: right; ") for own in cells[1:])
            return f"<tr>{stub}{''.join(rest)}</tr>"

        spans = [cell(name, "th", "text-align: center; ", count) for name, count in self._spans]
        lines = [f"<tr><th></th>{''.join(spans)}</tr>"] * bool(spans)
        lines.append(row(self._levels, "th", False))
        lines += [row(own, "td", at in (0, self._body)) for at, own in enumerate(self._rows)]
        frame = "border-collapse: collapse; border-top: 2px solid; border-bottom: 2px solid"
        notes = "<br>".join(map(html.escape, self.notes))
        return "\n".join(
            [
                f'<div class="tex2jax_ignore mathjax_ignore"><table style="{frame}">',
                *lines,
                f"</table><p><small>{notes}</small></p></div>",
            ]
        )

    def as_latex(self) -> str:
        """A tabular, for a document that loads the booktabs package."""

        def cell(text: str) -> str:
            number, tail = re.fullmatch(r"(.*?)(\**|\))", text).groups()  # type: ignore[union-attr]
            number = re.sub("^-", "$-$", number.translate(LATEX_ESCAPES))
            return number + (rf"\rlap{{$^{{{tail}}}$}}" if "*" in tail else r"\rlap{)}" * len(tail))

        def line(cells: Iterable[str]) -> str:
            return " & ".join(cells) + r" \\"

        count, lines, first = self.frame.shape[1], [], 2
        if self._spans:
            heads = (
                rf"\multicolumn{{{n}}}{{c}}{{{name.translate(LATEX_ESCAPES)}}}"
                for name, n in self._spans
            )
            lines.append(line(["", *heads]))
        for _, span in self._spans:
            lines.append(rf"\cmidrule(lr){{{first}-{first + span - 1}}}")
            first += span
        lines.append(
            line(own.translate(LATEX_ESCAPES).replace("q =", "$q =$") for own in self._levels)
        )
        for at, (name, *cells) in enumerate(self._rows):
            lines += [r"\midrule"] * (at in (0, self._body))
            lines.append(line([name.translate(LATEX_ESCAPES), *map(cell, cells)]))
        small = (
            rf"{{\footnotesize {own.translate(LATEX_ESCAPES)}}}" for own in self._wrapped_notes()
        )
        notes = [line([rf"\multicolumn{{{count + 1}}}{{l}}{own}"]) for own in small]
        columns = "l" + r"r@{\hspace{1.8em}}" * count
        whole = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", *lines, r"\bottomrule", *notes]
        return "\n".join([*whole, r"\end{tabular}", ""])

    def as_csv(self) -> str:
        """Comma-separated rows, and then any warnings."""
        names = [["", *self.frame.columns.get_level_values(0)]] * bool(self._spans)
        warnings = [[note] for note in self.notes if note.startswith("Warning")]
        return csv_text([*names, self._levels, *self._rows, *warnings])

    __str__ = __repr__ = as_text
    _repr_html_ = as_html


def _columns(results: Fitted | Iterable[Fitted] | Mapping[str, Fitted]) -> list[_Column]:
    if isinstance(results, Mapping):
        named = {str(name): res for name, res in results.items()}
    else:
        fits = [results] if isinstance(results, Fitted) else list(results)
        named = {f"({at})" * (len(fits) > 1): res for at, res in enumerate(fits, 1)}
    if not named or not all(isinstance(res, Fitted) for res in named.values()):
        raise ValueError("table needs a regression result, a list of them, or a dict by name.")
    return [
        _Column(name, own)
        for name, res in named.items()
        for own in ([res[q] for q in res] if isinstance(res, MultiLevelResults) else [res])
    ]


def _chosen(columns: list[_Column], keep: Names, drop: Names) -> list[str]:
    """Coefficients and curves, by their own names, their terms' or their variables'."""
    meaning: dict[str, dict[str, None]] = {}
    everything: dict[str, None] = {}
    for design in (own.res._description.design for own in columns):
        terms = [(term, term.name) for term in design.terms]
        terms += [(term, block.variables[0]) for block in design.blocks for term in block.terms]
        for term, variable in terms:
            everything |= dict.fromkeys(term.columns)
            for alias in (term.name, plain_name(variable)):
                meaning.setdefault(alias, {}).update(dict.fromkeys(term.columns))
    meaning = {name: {name: None} for name in everything} | meaning

    def meant(names: str | Sequence[str]) -> list[str]:
        for name in (names := [names] if isinstance(names, str) else names):
            if name not in meaning:
                raise ValueError(
                    f"No model has the term {name!r}.{nearest(name, meaning)} Choose from "
                    f"{listed(everything, 20)}."
                )
        return list(dict.fromkeys(own for name in names for own in meaning[name]))

    dropped = meant(drop or [])
    return [name for name in (everything if keep is None else meant(keep)) if name not in dropped]


def _decimals(columns: list[_Column], names: list[str]) -> int:
    """Three; fewer where every error is large, and more where one would vanish."""
    sizes = pd.concat([own.res.bse.fillna(own.res.params.abs()) for own in columns])
    sizes = sizes[sizes.index.isin(names) & (sizes > 0)]
    needed = 1 - int(np.floor(np.log10(sizes.min()))) if len(sizes) else 3
    return max(needed, 1) if needed < 2 else int(np.clip(needed, 3, 6))


def _coefficient_rows(
    columns: list[_Column], names: list[str], decimals: int, stars: bool
) -> list[list[str]]:
    from statsmodels.iolib.summary2 import summary_col

    found = []
    for res in (own.res for own in columns):
        pairs = {}
        if len(res.params):
            cells = summary_col([res], f"%.{decimals}f", stars=stars).tables[0].iloc[:, 0].tolist()
            pairs = {name: cells[2 * at : 2 * at + 2] for at, name in enumerate(res.params.index)}
        found.append(pairs)
    rows = []
    for name in (name for name in names if any(name in own for own in found)):
        values, errors = zip(*(own.get(name, ("", "")) for own in found), strict=True)
        values = tuple(re.sub(r"^-(?=[0.]+\**$)", "", own).replace("nan", _BLANK) for own in values)
        rows += [[name, *values], ["", *(own.replace("(nan)", "") for own in errors)]]
    return [row for row in rows if any(row)]


def _curve_rows(columns: list[_Column], names: list[str]) -> list[list[str]]:
    cells: dict[str, list[str]] = {}
    for at, res in enumerate(own.res for own in columns):
        for curve in all_curves(res._description, res._fit):
            pvalue = np.nan
            if curve.fit.draws is not None:
                pvalue = test_curves([curve], "constant", None, None).pvalue
            text = _BLANK if np.isnan(pvalue) else f"{pvalue:.3f}" if pvalue >= 1e-3 else "<0.001"
            cells.setdefault(curve.name, [""] * len(columns))[at] = text
    return [[f"{name}: P(constant)", *cells[name]] for name in names if name in cells]


def _warnings(columns: list[_Column]) -> list[str]:
    """Each warning once, with the columns that it concerns unless those are all."""
    concerned: dict[str, list[str]] = {}
    for model, res in columns:
        head = f"{model} q = {levels_text(res._fit.levels)}".strip()
        for text in res.warnings:
            concerned.setdefault(text, []).append(head)
    return [
        f"Warning: {text}"
        if len(heads) == len(columns)
        else f"Warning for {', '.join(heads)}: {text}"
        for text, heads in concerned.items()
    ]


def table(
    results: Fitted | Iterable[Fitted] | Mapping[str, Fitted],
    keep: Names = None,
    drop: Names = None,
    *,
    labels: Mapping[str, str] | None = None,
    decimals: int | None = None,
    stars: bool = True,
) -> ResultsTable:
    """Coefficients and standard errors, with a column for each model and level.

    Parameters
    ----------
    results : result, list of results, or dict of them by name
    keep, drop : str or list of str, optional
        Coefficients, terms, curves or variables. `keep` also sets their order.
    labels : dict, optional
        What to call some coefficients or curves.
    decimals : int, optional
        By default enough for two digits of the smallest standard error.
    stars : bool
        Mark p-values under 0.1, 0.05 and 0.01.

    Examples
    --------
    >>> import cqreg
    >>> model = cqreg.crq("Surv(time, event) ~ sex", cqreg.datasets.load("lung"))
    >>> cqreg.table(model.fit([0.25, 0.5], cov_type="none"), keep="sex").frame.iloc[0].tolist()
    ['-82.0', '-156.0']
    """
    columns = _columns(results)
    names, fits = _chosen(columns, keep, drop), [own.res for own in columns]
    decimals = _decimals(columns, names) if decimals is None else whole("decimals", decimals, 0)
    body, curves = _coefficient_rows(columns, names, decimals, stars), _curve_rows(columns, names)
    for name, label in (labels or {}).items():
        if name not in names:
            raise ValueError(f"labels has {name!r}, which the table lacks.{nearest(name, names)}")
        for row in (row for row in body + curves if row[0] in (name, f"{name}: P(constant)")):
            row[0] = label + row[0].removeprefix(name)
    limited = all(res._description.response.kind == "fixed" for res in fits)
    footer = [
        ["Observations", *(f"{res.nobs}" for res in fits)],
        ["Uncensored" if limited else "Events", *(f"{res.n_events}" for res in fits)],
    ]
    if len({res.method for res in fits}) > 1:
        footer.append(["Method", *(res.method for res in fits)])
    heads = [(own.model, f"q = {levels_text(own.res._fit.levels)}") for own in columns]
    frame = pd.DataFrame(body + curves + footer, dtype=object).set_index(0).rename_axis(None)
    frame.columns = pd.MultiIndex.from_tuples(heads, names=["model", "level"])
    notes = []
    if any(res.cov_type != "none" for res in fits):
        notes = ["Standard errors in parentheses."] + ["* p<0.1, ** p<0.05, *** p<0.01"] * stars
    notes += [f"{_BLANK}: not identified."] * any(_BLANK in row for row in body)
    return ResultsTable(frame, len(body), notes + _warnings(columns))
