"""Several models and levels side by side, as a paper prints them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from cqreg.core.options import choice, fraction, listed, nearest, whole
from cqreg.core.sample import INVERSES
from cqreg.core.text import levels_text, percent
from cqreg.formula.terms.design import Design
from cqreg.formula.terms.groupings import level_text, plain_name
from cqreg.results.curves.named import all_curves
from cqreg.results.curves.shape_tests import test_curves
from cqreg.results.multiple import MultiLevelResults
from cqreg.results.plots.labels import readable
from cqreg.results.pooling import PooledResults
from cqreg.results.reports.numbers import fixed, interval_text, pvalue_text
from cqreg.results.reports.results_table import ResultsTable
from cqreg.results.reports.table import INDENT
from cqreg.results.single import QuantileResults
from cqreg.storage.records import Description

Fitted = QuantileResults | MultiLevelResults | PooledResults
Names = str | Sequence[str] | None
Style = Literal["errors", "ratios", "intervals"]
_BLANK = "n/a"
_STARS = (0.1, 0.05, 0.01)


class _Column(NamedTuple):
    model: str
    level: str
    description: Description
    #: `tidy()` by term, and the p-value for a flat curve by its name.
    coefficients: pd.DataFrame
    curves: dict[str, float]
    warnings: Sequence[str]


def _columns_of(model: str, res: Fitted, alpha: float) -> list[_Column]:
    if isinstance(res, MultiLevelResults):
        return [column for q in res for column in _columns_of(model, res[q], alpha)]
    tidy = res.tidy(alpha).set_index("term")
    if isinstance(res, PooledResults):
        return [
            _Column(model, f"q = {level:.4g}", res._first._description, part, {}, res.warnings)
            for level, part in tidy.groupby("level")
        ]
    curves = {
        curve.name: np.nan
        if curve.fit.draws is None
        else test_curves([curve], "constant", None, None).pvalue
        for curve in all_curves(res._description, res._fit)
    }
    level = f"q = {levels_text(res._fit.levels)}"
    return [_Column(model, level, res._description, tidy, curves, res.warnings)]


def _columns(
    results: Fitted | Iterable[Fitted] | Mapping[str, Fitted], alpha: float
) -> list[_Column]:
    if isinstance(results, Mapping):
        named = {str(name): res for name, res in results.items()}
    else:
        fits = list(results) if isinstance(results, Iterable) else []
        fits = [results] if isinstance(results, Fitted) else fits
        named = {f"({at})" if len(fits) > 1 else "": res for at, res in enumerate(fits, 1)}
    if not named or not all(isinstance(res, Fitted) for res in named.values()):
        raise ValueError("table needs a regression result, a list of them, or a dict by name.")
    return [column for name, res in named.items() for column in _columns_of(name, res, alpha)]


class _Spellings(dict[frozenset[str], str]):
    """An interaction is known by its first spelling, in whatever order its factors come later."""

    def of(self, name: str) -> str:
        return self.setdefault(frozenset(re.split(r":(?![^\[(]*[\])])", name)), name)


def _chosen(columns: list[_Column], spellings: _Spellings, keep: Names, drop: Names) -> list[str]:
    """Coefficients and curves, by their own names, their terms' or their variables'."""
    meaning: dict[str, dict[str, None]] = {}
    everything: dict[str, None] = {}
    for design in (column.description.design for column in columns):
        terms = [(term, term.name) for term in design.terms]
        terms += [(term, block.variables[0]) for block in design.blocks for term in block.terms]
        for term, variable in terms:
            names = dict.fromkeys(map(spellings.of, term.columns))
            everything |= names
            for alias in (spellings.of(term.name), plain_name(variable)):
                meaning.setdefault(alias, {}).update(names)
    meaning = {name: {name: None} for name in everything} | meaning

    def meant(given: str | Sequence[str]) -> list[str]:
        aliases = [spellings.of(name) for name in ([given] if isinstance(given, str) else given)]
        for alias in aliases:
            if alias not in meaning:
                raise ValueError(
                    f"No model has the term {alias!r}.{nearest(alias, meaning)} Choose from "
                    f"{listed(everything, 20)}."
                )
        return list(dict.fromkeys(name for alias in aliases for name in meaning[alias]))

    dropped = meant(drop or [])
    return [name for name in (everything if keep is None else meant(keep)) if name not in dropped]


def _decimals(columns: list[_Column], names: list[str]) -> int:
    """Three; fewer where every error is large, and more where one would vanish."""
    table = pd.concat([column.coefficients for column in columns])
    sizes = table.std_error.fillna(table.estimate.abs())
    sizes = sizes[sizes.index.isin(names) & (sizes > 0)]
    needed = 1 - int(np.floor(np.log10(sizes.min()))) if len(sizes) else 3
    return max(needed, 1) if needed < 2 else int(np.clip(needed, 3, 6))


def _with_errors(columns: list[_Column], name: str, decimals: int, stars: bool) -> list[list[str]]:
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


def _with_interval(column: _Column, name: str, decimals: int | None, as_ratio: bool) -> list[str]:
    if name not in column.coefficients.index:
        return ["", ""]
    row = column.coefficients.loc[name]
    numbers = row[["estimate", "conf_low", "conf_high"]].to_numpy(float)
    if as_ratio:
        numbers = INVERSES[str(column.description.response.logarithm)](numbers)
    if decimals is None:
        # Two, as journals print ratios; more where the interval would not show.
        width = np.nan_to_num(numbers[2] - numbers[1], nan=abs(numbers[0] - as_ratio))
        decimals = int(np.clip(np.ceil(np.log10(4 / width)), 2, 6)) if 0 < width < np.inf else 2
    estimate, low, high = numbers
    return [interval_text(estimate, low, high, decimals), pvalue_text(row.p_value)]


class _Level(NamedTuple):
    """A coefficient's place in a factor that is coded against a reference."""

    term: str
    label: str
    reference: str


def _levels(design: Design) -> dict[str, _Level]:
    levels = {}
    for term in design.terms:
        (product, *others) = term.products
        if others or len(product.factors) != 1 or not product.contrasts:
            continue
        (coding,) = product.contrasts.values()
        labels = list(map(level_text, design.factors[product.factors[0]].levels or ()))
        is_used = coding.any(axis=1)
        if np.array_equal(coding[is_used], np.eye(len(labels) - 1)):
            reference = labels.pop(int(is_used.argmin()))
            for name, label in zip(term.columns, labels, strict=True):
                levels[name] = _Level(term.name, label, reference)
    return levels


def _journal_rows(
    columns: list[_Column],
    names: list[str],
    labels: Mapping[str, str],
    decimals: int | None,
    as_ratios: bool,
) -> list[list[str]]:
    """Each factor gets a heading, and a row for its reference in the models that have it."""
    levels = [_levels(column.description.design) for column in columns]
    neutral = f"{int(as_ratios)} (reference)"
    rows = []
    heading = None
    for name in names:
        level = next((known[name] for known in levels if name in known), None)
        if level is not None and heading != (level.term, level.reference):
            heading = (level.term, level.reference)
            variable = plain_name(level.term)
            title = labels.get(level.term) or labels.get(variable) or readable(variable)
            rows.append([title, *["", ""] * len(columns)])
            rows.append([INDENT + level.reference])
            for known in levels:
                has_it = any((each.term, each.reference) == heading for each in known.values())
                rows[-1] += [neutral if has_it else "", ""]
        stub = labels.get(name) or (readable(name) if level is None else level.label)
        cells = (_with_interval(column, name, decimals, as_ratios) for column in columns)
        if level is not None:
            stub = INDENT + stub
        rows.append([stub, *(c for pair in cells for c in pair)])
    return rows


def _footer(columns: list[_Column]) -> list[list[str]]:
    descriptions = [column.description for column in columns]
    has_times = any(description.response.is_time for description in descriptions)
    rows = [
        ["Observations", *(f"{description.nobs}" for description in descriptions)],
        ["Events" if has_times else "Uncensored", *(f"{d.events}" for d in descriptions)],
    ]
    if len({description.method for description in descriptions}) > 1:
        rows.append(["Method", *(description.method for description in descriptions)])
    return rows


def _warnings(columns: list[_Column]) -> list[str]:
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


def _require_logarithms(columns: list[_Column]) -> None:
    for response in (column.description.response for column in columns):
        if response.logarithm in (None, "log1p"):
            raise ValueError(
                f'style="ratios" needs a logged response, but it is {response.value.code}. Take '
                'the logarithm in the formula, or use style="intervals".'
            )


def _check_labels(labels: Mapping[str, str], names: list[str], columns: list[_Column]) -> None:
    for name in labels:
        if name not in names and not any(
            name in (level.term, plain_name(level.term))
            for column in columns
            for level in _levels(column.description.design).values()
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
    spellings = _Spellings()
    columns = _columns(results, fraction("alpha", alpha))
    names = _chosen(columns, spellings, keep, drop)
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
        body = _journal_rows(columns, linear, labels, decimals, style == "ratios")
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
