"""Several models and levels side by side, as a paper prints them."""

from collections.abc import Iterable, Mapping
from typing import Literal

import numpy as np
import pandas as pd

from cqreg.core.options import choice, fraction, nearest, not_applicable, whole
from cqreg.core.text import percent
from cqreg.core.types import Numbers
from cqreg.formula.terms.groupings import plain_name
from cqreg.results.populations.standardized import Standardized
from cqreg.results.reports.columns import (
    Column,
    Fitted,
    Names,
    Spellings,
    chosen_names,
    read_columns,
)
from cqreg.results.reports.effects import Landmarks, Look, effects_table
from cqreg.results.reports.footers import BLANK, footer_rows, star_notes, starred, warning_notes
from cqreg.results.reports.journal import factor_levels, journal_rows
from cqreg.results.reports.numbers import fixed, pvalue_text
from cqreg.results.reports.results_table import ResultsTable

Style = Literal["errors", "ratios", "intervals"]
Tabled = Fitted | Standardized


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
            value = starred(row.estimate, row.p_value, decimals, stars)
            error = "" if np.isnan(row.std_error) else f"({fixed(row.std_error, decimals)})"
        values.append(value)
        errors.append(error)
    return [values, errors] if any(errors) else [values]


def _footer(columns: list[Column]) -> list[list[str]]:
    descriptions = [column.description for column in columns]
    rows = footer_rows(descriptions)
    if len({description.method for description in descriptions}) > 1:
        rows.append(["Method", *(description.method for description in descriptions)])
    return rows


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
    results: Tabled | Iterable[Tabled] | Mapping[str, Tabled],
    keep: Names = None,
    drop: Names = None,
    *,
    labels: Mapping[str, str] | None = None,
    decimals: int | None = None,
    stars: bool = True,
    style: Style = "errors",
    alpha: float = 0.05,
    times: float | Numbers | None = None,
    q: float | Numbers | None = None,
    horizon: float | Numbers | None = None,
) -> ResultsTable:
    """Set models and levels side by side, as a paper prints them.

    Parameters
    ----------
    results : result, list of results, or dict of them by name
        Fits, pooled or not; or else results of `standardize`, for a table of adjusted effects.
    keep, drop : str or list of str, optional
        Coefficients, terms, curves or variables. `keep` also sets their order.
    labels : dict, optional
        What to call some coefficients or curves; in a journal's style, also factors. For
        adjusted effects, the values, such as ``"sex = male"``.
    decimals : int, optional
        By default enough for two digits of the smallest standard error, or for each interval.
    stars : bool
        Under ``"errors"``, mark p-values under 0.1, 0.05 and 0.01.
    style : {"errors", "ratios", "intervals"}
        Coefficients over their standard errors; or a medical journal's table, with intervals,
        p-values and reference rows. ``"ratios"`` undoes the formula's logarithm, and leaves the
        intercept out unless it is kept. For adjusted effects it gives ratios, not differences.
    alpha : float
        One less the level of the intervals.
    times, q, horizon : float or list of float, optional
        For adjusted effects: where to give the curves, quantiles and restricted means. If any is
        given, only those are shown. By default all three, as in their `summary`.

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
    look = Look(labels or {}, decimals, stars, style, fraction("alpha", alpha))
    named = _named(results)
    fits = {name: res for name, res in named.items() if isinstance(res, Fitted)}
    adjusted = {name: res._arms for name, res in named.items() if isinstance(res, Standardized)}
    if not named or len(named) not in (len(fits), len(adjusted)):
        raise ValueError(
            "table needs a regression result, a list of them, or a dict by name; or else results "
            "of standardize. A lasso has no errors to show, so pass its refit()."
        )
    if fits:
        not_applicable("they are for adjusted effects", times=times, q=q, horizon=horizon)
        return _coefficients(read_columns(fits, look.alpha), keep, drop, look)
    not_applicable("adjusted effects are chosen by times, q and horizon", keep=keep, drop=drop)
    return effects_table(adjusted, Landmarks.of(times, q, horizon), look)


def _named(results: object) -> dict[str, object]:
    if isinstance(results, Mapping):
        return {str(name): res for name, res in results.items()}
    is_list = isinstance(results, Iterable) and not isinstance(results, Tabled)
    each = list(results) if is_list else [results]  # type: ignore[call-overload]
    return {f"({at})" if len(each) > 1 else "": res for at, res in enumerate(each, 1)}


def _coefficients(columns: list[Column], keep: Names, drop: Names, look: Look) -> ResultsTable:
    labels, decimals, stars, style, alpha = look
    spellings = Spellings()
    names = chosen_names(columns, spellings, keep, drop)
    columns = [c._replace(coefficients=c.coefficients.rename(spellings.of)) for c in columns]
    labels = {spellings.of(name): label for name, label in labels.items()}
    _check_labels(labels, names, columns if style != "errors" else [])
    linear = [name for name in names if any(name in c.coefficients.index for c in columns)]
    curves = [
        [
            f"{labels.get(name, name)}: P(constant)",
            *(pvalue_text(c.curves[name]) or BLANK if name in c.curves else "" for c in columns),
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
        notes = star_notes([column.description for column in columns], stars)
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
    if any(BLANK in row for row in body):
        notes.append(f"{BLANK}: not identified.")
    notes += warning_notes([(f"{c.model} {c.level}".strip(), c.warnings) for c in columns])
    return ResultsTable._of(body, curves + footer, heads, notes)
