"""What all of a paper's tables share: stars, the counts under the rule, and the notes."""

from collections.abc import Sequence

import numpy as np

from cqreg.results.reports.numbers import fixed
from cqreg.storage.records import Description

BLANK = "n/a"
_STARS = (0.1, 0.05, 0.01)


def starred(estimate: float, pvalue: float, decimals: int, stars: bool) -> str:
    marks = "*" * sum(stars and pvalue < level for level in _STARS)
    return BLANK if np.isnan(estimate) else fixed(estimate, decimals) + marks


def star_notes(descriptions: Sequence[Description], stars: bool) -> list[str]:
    if all(description.cov_type == "none" for description in descriptions):
        return []
    return ["Standard errors in parentheses.", *["* p<0.1, ** p<0.05, *** p<0.01"] * stars]


def _clusters(description: Description) -> str:
    counts = (description.clusters, description.second_clusters)
    return "" if description.cov_type == "block" else " by ".join(map(str, filter(None, counts)))


def footer_rows(descriptions: Sequence[Description]) -> list[list[str]]:
    has_times = any(description.response.is_time for description in descriptions)
    rows = [
        ["Observations", *(f"{each.nobs}" for each in descriptions)],
        ["Events" if has_times else "Uncensored", *(f"{each.events}" for each in descriptions)],
    ]
    competing = [f"{each.competing or ''}" for each in descriptions]
    for label, cells in [
        ("Competing events", competing),
        ("Clusters", [*map(_clusters, descriptions)]),
    ]:
        if any(cells):
            rows.append([label, *cells])
    return rows


def warning_notes(columns: Sequence[tuple[str, Sequence[str]]]) -> list[str]:
    """From each column's head and warnings: each once, with its columns unless those are all."""
    concerned: dict[str, list[str]] = {}
    for head, warnings in columns:
        for text in warnings:
            concerned.setdefault(text, []).append(head)
    return [
        f"Warning: {text}"
        if len(heads) == len(columns)
        else f"Warning for {', '.join(heads)}: {text}"
        for text, heads in concerned.items()
    ]
