"""The summary of standardised distributions."""

import numpy as np

from cqreg.core.text import percent
from cqreg.core.types import Floats
from cqreg.formula.terms.groupings import level_text
from cqreg.quantities.distributions.comparison import PopulationSummary
from cqreg.quantities.distributions.population import Population
from cqreg.results.fit_warnings import as_notes
from cqreg.results.plots.labels import time_name
from cqreg.results.plots.survival import SurvivalPlot
from cqreg.results.populations.arms import Arms
from cqreg.results.populations.frames import frame_of, interval_cells
from cqreg.results.reports.numbers import pvalue_text
from cqreg.results.reports.summary import Summary
from cqreg.results.reports.table import Table

#: The tail model is mentioned from this share of an answer on.
_NOTABLE = 0.005


def _populations(arms: Arms) -> list[Population]:
    return [each for comparison in arms.comparisons.values() for each in comparison.populations]


def well_followed(arms: Arms) -> Floats:
    """The first and the last time at which all curves are known and well followed, if any."""
    populations = _populations(arms)
    knowns = [population.known[0] for population in populations]
    if not all(map(len, knowns)):
        return np.empty(0)
    scale = populations[0].scale
    plot = SurvivalPlot(arms.description, arms.rows, scale, 0.05)
    common = np.array([max(known[0] for known in knowns), min(known[-1] for known in knowns)])
    return scale(plot.responses(common, 2)[[0, -1]])


def round_times(arms: Arms) -> Floats:
    from matplotlib.ticker import MaxNLocator

    ends = well_followed(arms)
    if not ends.size:
        return ends
    ticks = np.asarray(MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(*ends))
    return ticks[(ends[0] < ticks) & (ticks <= ends[1])]


def _lines(
    arms: Arms, subgroup: object, summary: PopulationSummary, at: Floats, alpha: float
) -> list[list[str]]:
    """Two values stand side by side, with their difference. More stand under each other."""
    comparison = arms.comparisons[subgroup]
    frames = [frame_of(quantity, alpha) for quantity in comparison.of(summary)]
    differences = [frame_of(each, alpha, 0.0) for each in comparison.of(summary, "difference")]
    cells = interval_cells(frames + differences)
    stubs = [f"{value:.4g}" for value in at]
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


def _section(arms: Arms, title: str, summary: PopulationSummary, at: Floats, alpha: float) -> Table:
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


def _on_tail(arms: Arms, times: Floats) -> list[str]:
    shares = np.nan_to_num([population.tail_share(times) for population in _populations(arms)])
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
    return Table.of_pairs(left, right)


def standardized_summary(
    arms: Arms, times: Floats | None, levels: Floats, horizon: Floats | None, alpha: float
) -> Summary:
    description = arms.description
    at = round_times(arms) if times is None else times
    tables = [_heading(arms)]
    notes = as_notes(arms.warnings)
    if at.size:
        if description.outcome.has_other_causes:
            tables.append(
                _section(arms, "incidence at", lambda each: each.incidence(at), at, alpha)
            )
        else:
            title = "survival at" if description.response.is_time else "share above"
            tables.append(
                _section(arms, title, lambda each: each.incidence(at).complement(), at, alpha)
            )
        notes += _on_tail(arms, at)
    quantiles = [population.quantiles(levels).values for population in _populations(arms)]
    reached = levels[~np.isnan(quantiles).all(axis=0)]
    if reached.size:
        tables.append(
            _section(arms, "quantile", lambda each: each.quantiles(reached), reached, alpha)
        )
    if horizon is not None or at.size:
        end = at.max(keepdims=True) if horizon is None else horizon
        tables.append(
            _section(arms, "mean up to", lambda each: each.restricted_means(end), end, alpha)
        )
    if description.cov_type != "none":
        notes.append(f"Brackets hold {percent(1 - alpha)} intervals.")
    if any("n/a" in row for table in tables for row in table.rows):
        notes.append("n/a: it lies outside follow-up, or the data cannot tell.")
    title = description.formula or description.response.label
    return Summary("Standardized Distribution", title, tables, notes)
