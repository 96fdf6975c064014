"""The rows of a medical journal's table: intervals, p-values and reference categories."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cqreg.formula.terms.design import Design
from cqreg.formula.terms.groupings import level_text, plain_name
from cqreg.quantities.scales import ResponseScale
from cqreg.results.plots.labels import readable
from cqreg.results.reports.columns import Column
from cqreg.results.reports.numbers import interval_text, pvalue_text
from cqreg.results.reports.table import INDENT


def _with_interval(column: Column, name: str, decimals: int | None, as_ratio: bool) -> list[str]:
    if name not in column.coefficients.index:
        return ["", ""]
    row = column.coefficients.loc[name]
    numbers = row[["estimate", "conf_low", "conf_high"]].to_numpy(float)
    if as_ratio:
        numbers = ResponseScale(logarithm=column.description.response.logarithm).of_effects(numbers)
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


def factor_levels(design: Design) -> dict[str, _Level]:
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


def journal_rows(
    columns: list[Column],
    names: list[str],
    labels: Mapping[str, str],
    decimals: int | None,
    as_ratios: bool,
) -> list[list[str]]:
    """Each factor gets a heading, and a row for its reference in the models that have it."""
    levels = [factor_levels(column.description.design) for column in columns]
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
