"""The summary of standardised distributions."""

import numpy as np

from cqreg.core.text import percent
from cqreg.core.types import Floats
from cqreg.formula.terms.groupings import level_text
from cqreg.quantities.distributions.comparison import PopulationSummary
from cqreg.results.fit_warnings import as_notes
from cqreg.results.plots.labels import time_name
from cqreg.results.populations.arms import Arms
from cqreg.results.populations.frames import frame_of, interval_cells
from cqreg.results.populations.landmarks import Section, round_times, sections
from cqreg.results.reports.numbers import pvalue_text
from cqreg.results.reports.summary import Summary
from cqreg.results.reports.table import Table

#: The tail model is mentioned from this share of an answer on.
_NOTABLE = 0.005


def _lines(
    arms: Arms, subgroup: object, summary: PopulationSummary, at: Floats, alpha: float
) -> list[list[str]]:
    """Two values stand side by side, with their difference. More stand under each other."""
    comparison = arms.comparisons[subgroup]
    frames = [frame_of(quantity, alpha) for quantity in comparison.of(summary)]
    differences = [frame_of(each, alpha, 0.0) for each in comparison.of(summary, "difference")]
    cells = interval_cells(frames + differences)
    stubs = [f"{value:.6g}" for value in at]
    contrasts = [
        (texts, list(map(pvalue_text, frame.pvalue)))
        for texts, frame in zip(cells[len(frames) :], differences, strict=True)
    ]
    if len(frames) <= 2:
        columns = [stubs, *cells[: len(frames)], *(column for pair in contrasts for column in pair)]
        return [list(line) for line in zip(*columns, strict=True)]
    contrasts.insert(0, ([""] * len(at), [""] * len(at)))
    return [
        [
            "" if arm else stub,
            level_text(arms.target.values[arm]),
            cells[arm][line],
            texts[line],
            pvalues[line],
        ]
        for line, stub in enumerate(stubs)
        for arm, (texts, pvalues) in enumerate(contrasts)
    ]


def _table(arms: Arms, section: Section, alpha: float) -> Table:
    title, summary, at = section
    stubs = [title]
    columns = [*arms.labels, *["difference", "P"] * (len(arms.labels) - 1)]
    if len(arms.labels) > 2:
        stubs.append(str(arms.variable))
        columns = ["estimate", "difference", "P"]
    if arms.target.by is None:
        return Table(_lines(arms, None, summary, at, alpha), stubs + columns, len(stubs))
    lines = [
        ["" if place else level_text(subgroup), *line]
        for subgroup in arms.comparisons
        for place, line in enumerate(_lines(arms, subgroup, summary, at, alpha))
    ]
    return Table(lines, [arms.target.by, *stubs, *columns], len(stubs) + 1)


def on_tail(arms: Arms, times: Floats) -> list[str]:
    if not times.size:
        return []
    shares = np.nan_to_num([population.tail_share(times) for population in arms.populations])
    shares = shares.reshape(-1, len(arms.labels), len(times)).max(axis=0)
    if shares.max() < _NOTABLE:
        return []
    worst = shares.max(axis=0).argmax()
    each = [f"{share:.0%}" for share in shares[:, worst]]
    if arms.variable is not None:
        each = [f"{share} for {label}" for share, label in zip(each, arms.labels, strict=True)]
    at_most = "" if arms.target.by is None else "at most "
    return [
        "Past the last quantile that the data hold, a row's curve goes on by a Cox model. Of the "
        f"events by {times[worst]:.4g}, that tail model gives {at_most}{', '.join(each)}."
    ]


def _heading(arms: Arms) -> Table:
    description = arms.description
    left = [("Outcome", time_name(description, True)), ("Covariance", description.cov_label)]
    right = [("Averaged over", arms.population), ("Method", arms.method)]
    if description.competing:
        right.append(("Competing events", f"{description.competing}"))
    if (count := len(next(iter(arms.comparisons.values())).imputations)) > 1:
        left.append(("Imputations", f"{count}"))
    if shares := arms.compliers:
        left.append(("Compliers", ", ".join(f"{share:.1%}" for share in shares.values())))
    return Table.of_pairs(left, right)


def standardized_summary(
    arms: Arms, times: Floats | None, levels: Floats, horizon: Floats | None, alpha: float
) -> Summary:
    description = arms.description
    at = round_times(arms) if times is None else times
    tables = [_heading(arms)]
    tables += [_table(arms, section, alpha) for section in sections(arms, at, levels, horizon)]
    notes = [*as_notes(arms.warnings), *on_tail(arms, at)]
    if arms.weightings:
        notes += arms.weightings[0].notes
    if description.cov_type != "none":
        notes.append(f"Brackets hold {percent(1 - alpha)} intervals.")
    if any("n/a" in row for table in tables for row in table.rows):
        notes.append("n/a: it lies outside follow-up, or the data cannot tell.")
    title = description.formula or description.response.label
    return Summary("Standardized Distribution", title, tables, notes)
