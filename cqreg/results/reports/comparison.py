"""Several models and levels side by side, as a paper prints them."""

from collections.abc import Iterable, Mapping
from typing import Literal

import numpy as np
import pandas as pd

from cqreg.core.options import choice, fraction, nearest, whole
from cqreg.core.text import percent
from cqreg.formula.terms.groupings import plain_name
from cqreg.results.reports.columns import (
    Column,
    Fitted,
    Names,
    Spellings,
    chosen_names,
    read_columns,
)
from cqreg.results.reports.journal import factor_levels, journal_rows
from cqreg.results.reports.numbers import fixed, pvalue_text
from cqreg.results.reports.results_table import ResultsTable

Style = Literal["errors", "ratios", "intervals"]
_BLANK = "n/a"
_STARS = (0.1, 0.05, 0.01)


def _decimals(columns: list[Column], names: list[str]) -> int:
    """Three; fewer where every error is large, and more where one would vanish."""
    table = pd.concat([column.coefficients for column in columns])
    sizes = table.std_error.fillna(table.estimate.abs())
    sizes = sizes[sizes.index.isin(names) & (sizes > 0)]
    needed = 1 - int(np.floor(np.log10(sizes.min()))) if len(sizes) else 3
    return max(needed, 1) if needed < 2 else int(np.clip(needed, 3, 6))


def _with_errors(columns: list[Column], name: str, decimals: int, stars: bool) -> list[list[str]]:
    values = []
    errors = []
    for column in columns:
        value = error = ""
        if name in column.coefficients.index:
            row = column.coefficients.loc[name]
            marks = "*" * sum(stars and row.p_value < level for level in _STARS)
            value = _BLANK if np.isnan(row.estimate) else fixed(row.estimate, decimals) + marks
            error = "" if np.isnan(row.std_error) else f"({fixed(row.std_error, decimals)})"
        values.append(value)
        errors.append(error)
    return [values, errors] if any(errors) else [values]


def _footer(columns: list[Column]) -> list[list[str]]:
    descriptions = [column.description for column in columns]
    has_times = any(description.response.is_time for description in descriptions)
    rows = [
        ["Observations", *(f"{description.nobs}" for description in descriptions)],
        ["Events" if has_times else "Uncensored", *(f"{d.events}" for d in descriptions)],
    ]
    if len({description.method for description in descriptions}) > 1:
        rows.append(["Method", *(description.method for description in descriptions)])
    return rows


def _warnings(columns: list[Column]) -> list[str]:
    """Each warning once, with the columns that it concerns unless those are all."""
    concerned: dict[str, list[str]] = {}
    for column in columns:
        for text in column.warnings:
            concerned.setdefault(text, []).append(f"{column.model} {column.level}".strip())
    return [
        f"Warning: {text}"
        if len(heads) == len(columns)
        else f"Warning for {', '.join(heads)}: {text}"
        for text, heads in concerned.items()
    ]


def _require_logarithms(columns: list[Column]) -> None:
    for response in (column.description.response for column in columns):
        if response.logarithm is None:
            raise ValueError(
                f'style="ratios" needs a logged response, but it is {response.value.code}. Take '
                'the logarithm in the formula, or use style="intervals".'
            )


def _check_labels(labels: Mapping[str, str], names: list[str], columns: list[Column]) -> None:
    for name in labels:
        if name not in names and not any(
            name in (level.term, plain_name(level.term))
            for column in columns
            for level in factor_levels(column.description.design).values()
        ):
            raise ValueError(f"labels has {name!r}, which the table lacks.{nearest(name, names)}")


def table(
    results: Fitted | Iterable[Fitted] | Mapping[str, Fitted],
    keep: Names = None,
    drop: Names = None,
    *,
    labels: Mapping[str, str] | None = None,
    decimals: int | None = None,
    stars: bool = True,
    style: Style = "errors",
    alpha: float = 0.05,
) -> ResultsTable:
    """Set models and levels side by side, as a paper prints them.

    Parameters
    ----------
    results : result, list of results, or dict of them by name
        Pooled results too.
    keep, drop : str or list of str, optional
        Coefficients, terms, curves or variables. `keep` also sets their order.
    labels : dict, optional
        What to call some coefficients or curves; in a journal's style, also factors.
    decimals : int, optional
        By default enough for two digits of the smallest standard error, or for each interval.
    stars : bool
        Under ``"errors"``, mark p-values under 0.1, 0.05 and 0.01.
    style : {"errors", "ratios", "intervals"}
        Coefficients over their standard errors; or a medical journal's table, with intervals,
        p-values and reference rows. ``"ratios"`` undoes the formula's logarithm, and leaves the
        intercept out unless it is kept.
    alpha : float
        One less the level of the intervals.

    Returns
    -------
    ResultsTable
        Print it, show it in a notebook, or use `as_html`, `as_latex` or `as_csv`.

    Examples
    --------
    >>> import cqreg
    >>> model = cqreg.crq("Surv(time, event) ~ sex", cqreg.datasets.load("lung"))
    >>> cqreg.table(model.fit([0.25, 0.5], cov_type="none"), keep="sex").frame.iloc[0].tolist()
    ['-82.0', '-156.0']
    """
    style = choice("style", style, ("errors", "ratios", "intervals"))
    if style == "errors" and alpha != 0.05:
        raise ValueError('alpha= would have no effect. Use style="intervals" or "ratios".')
    decimals = None if decimals is None else whole("decimals", decimals, 0)
    spellings = Spellings()
    columns = read_columns(results, fraction("alpha", alpha))
    names = chosen_names(columns, spellings, keep, drop)
    columns = [c._replace(coefficients=c.coefficients.rename(spellings.of)) for c in columns]
    labels = {spellings.of(name): label for name, label in (labels or {}).items()}
    _check_labels(labels, names, columns if style != "errors" else [])
    linear = [name for name in names if any(name in c.coefficients.index for c in columns)]
    curves = [
        [
            f"{labels.get(name, name)}: P(constant)",
            *(pvalue_text(c.curves[name]) or _BLANK if name in c.curves else "" for c in columns),
        ]
        for name in names
        if any(name in column.curves for column in columns)
    ]
    footer = _footer(columns)
    heads: list[tuple[str, ...]] = [(column.model, column.level) for column in columns]
    notes = []
    body = []
    if style == "errors":
        decimals = _decimals(columns, linear) if decimals is None else decimals
        for name in linear:
            values, *errors = _with_errors(columns, name, decimals, stars)
            body += [[labels.get(name, name), *values], *(["", *row] for row in errors)]
        if any(column.description.cov_type != "none" for column in columns):
            notes = ["Standard errors in parentheses."]
            if stars:
                notes.append("* p<0.1, ** p<0.05, *** p<0.01")
    else:
        subject = "Coefficient"
        if style == "ratios":
            _require_logarithms(columns)
            are_times = all(c.description.response.is_time for c in columns)
            subject = "Time ratio" if are_times else "Ratio"
            intercepts = [column.description.intercept for column in columns if keep is None]
            linear = [name for name in linear if name not in intercepts]
        body = journal_rows(columns, linear, labels, decimals, style == "ratios")
        curves = [[stub, *(c for cell in cells for c in ("", cell))] for stub, *cells in curves]
        footer = [[stub, *(c for cell in cells for c in (cell, ""))] for stub, *cells in footer]
        last = (f"{subject} ({percent(1 - alpha)} CI)", "P")
        heads = [(*head, text) for head in heads for text in last]
    frame = pd.DataFrame(body + curves + footer, dtype=object).set_index(0).rename_axis(None)
    frame.columns = pd.MultiIndex.from_tuples(
        heads, names=["model", "level", "cell"][: len(heads[0])]
    )
    if any(_BLANK in row for row in body):
        notes.append(f"{_BLANK}: not identified.")
    return ResultsTable(frame, len(body), notes + _warnings(columns))
