"""Adjusted effects, as a paper prints them: a column for each result and subgroup."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from cqreg.core.options import fractions, nearest, times_of
from cqreg.core.text import percent
from cqreg.core.types import Floats, Numbers
from cqreg.quantities.distributions.comparison import Comparison
from cqreg.results.populations.arms import Arms
from cqreg.results.populations.frames import NULLS, decimals_for, frame_of
from cqreg.results.populations.landmarks import USUAL_LEVELS, Section, round_times, sections
from cqreg.results.populations.report import on_tail
from cqreg.results.reports.footers import BLANK, footer_rows, star_notes, starred, warning_notes
from cqreg.results.reports.numbers import fixed, interval_text, pvalue_text
from cqreg.results.reports.results_table import ResultsTable
from cqreg.results.reports.table import INDENT


class Landmarks(NamedTuple):
    times: Floats | None
    levels: Floats
    horizon: Floats | None

    @classmethod
    def of(cls, *given: float | Numbers | None) -> "Landmarks":
        times, q, horizon = given
        if all(each is None for each in given):
            return cls(None, np.array(USUAL_LEVELS), None)
        nothing = np.empty(0)
        return cls(
            nothing if times is None else times_of("times", times),
            nothing if q is None else np.array(fractions("q", q)),
            nothing if horizon is None else times_of("horizon", horizon),
        )


class Look(NamedTuple):
    """The keywords of `cqreg.table` that set how it looks."""

    labels: Mapping[str, str]
    decimals: int | None
    stars: bool
    style: str
    alpha: float

    @property
    def contrast(self) -> str:
        return "ratio" if self.style == "ratios" else "difference"


def _cells(comparison: Comparison, section: Section, look: Look) -> Iterator[pd.DataFrame]:
    """For each value and then each contrast: the two cells at each of the section's times."""
    levels = [frame_of(each, look.alpha) for each in comparison.of(section.summary)]
    contrasts = [
        frame_of(each, look.alpha, NULLS[look.contrast])
        for each in comparison.of(section.summary, look.contrast)
    ]
    for frames in [levels, contrasts] if look.style == "ratios" else [levels + contrasts]:
        for frame in frames:
            decimals = decimals_for(frames) if look.decimals is None else look.decimals
            pairs = []
            for row in frame.itertuples():
                pvalue = getattr(row, "pvalue", np.nan)
                if look.style == "errors":
                    error = "" if np.isnan(row.se) else f"({fixed(row.se, decimals)})"
                    pairs.append([starred(row.estimate, pvalue, decimals, look.stars), error])
                else:
                    interval = interval_text(row.estimate, row.lower, row.upper, decimals)
                    pairs.append([interval, pvalue_text(pvalue)])
            yield pd.DataFrame(pairs)


def _stubs(arms: Arms, look: Look) -> list[str]:
    """Those of the values, and then of the contrasts."""
    for name in look.labels:
        if name not in arms.labels:
            raise ValueError(
                f"labels has {name!r}, which the table lacks.{nearest(name, arms.labels)}"
            )
    first, *others = names = [look.labels.get(label, label) for label in arms.labels]
    if len(others) == 1:
        return [*names, look.contrast]
    word = "over" if look.contrast == "ratio" else "less"
    return [*names, *(f"{other} {word} {first}" for other in others)]


def _body(results: Mapping[str, Arms], section: Section, look: Look) -> list[list[str]]:
    comparisons = [each for arms in results.values() for each in arms.comparisons.values()]
    columns = [list(_cells(comparison, section, look)) for comparison in comparisons]
    stubs = _stubs(next(iter(results.values())), look)
    width = len(columns) * (1 if look.style == "errors" else 2)
    lines = []
    for place, at in enumerate(section.at):
        lines.append([f"{section.title.capitalize()} {at:.6g}", *[""] * width])
        for line, stub in enumerate(stubs):
            pairs = [column[line].iloc[place] for column in columns]
            if look.style != "errors":
                lines.append([INDENT + stub, *(cell for pair in pairs for cell in pair)])
                continue
            values, errors = zip(*pairs, strict=True)
            lines += [[INDENT + stub, *values], *[["", *errors]] * any(errors)]
    return lines


def _footer(columns: list[tuple[Arms, object]]) -> list[list[str]]:
    rows = footer_rows([arms.description for arms, _ in columns])
    if any(arms.target.by for arms, _ in columns):
        rows.insert(
            0, ["Rows averaged", *(f"{len(a.target.subgroups[key])}" for a, key in columns)]
        )
    elif any(arms.population != f"{arms.description.nobs} rows" for arms, _ in columns):
        rows.append(["Averaged over", *(arms.population for arms, _ in columns)])
    if any(arms.compliers for arms, _ in columns):
        shares = (f"{arms.compliers[key]:.1%}" if arms.compliers else "" for arms, key in columns)
        rows.append(["Compliers", *shares])
    return [*rows, ["Method", *(arms.method for arms, _ in columns)]]


def effects_table(results: Mapping[str, Arms], landmarks: Landmarks, look: Look) -> ResultsTable:
    first, *others = results.values()
    for arms in others:
        if arms.labels != first.labels or arms.description.outcome is not first.description.outcome:
            raise ValueError(
                "The results of one table must compare the same values, for one kind of outcome. "
                "Make a table for each."
            )
    times = round_times(first) if landmarks.times is None else landmarks.times
    body = [
        line
        for section in sections(first, times, landmarks.levels, landmarks.horizon)
        for line in _body(results, section, look)
    ]
    if not body:
        raise ValueError("No curve reaches those levels within follow-up. Ask for lower ones.")
    columns = [(arms, subgroup) for arms in results.values() for subgroup in arms.comparisons]
    heads: list[tuple[str, ...]] = [
        (name, arms.subgroup_label(subgroup))
        for name, arms in results.items()
        for subgroup in arms.comparisons
    ]
    footer = _footer(columns)
    notes = []
    if look.style == "errors":
        heads = [(name, subgroup or "Estimate") for name, subgroup in heads]
        notes = star_notes([arms.description for arms in results.values()], look.stars)
    else:
        footer = [[stub, *(c for cell in cells for c in (cell, ""))] for stub, *cells in footer]
        last = (f"Estimate ({percent(1 - look.alpha)} CI)", "P")
        heads = [(*head, text) for head in heads for text in last]
    if any(BLANK in line for line in body):
        notes.append(f"{BLANK}: it lies outside follow-up, or the data cannot tell.")
    for name, arms in results.items():
        notes += [f"{name}: {note}".removeprefix(": ") for note in on_tail(arms, times)]
    notes += warning_notes([(name, arms.warnings) for name, arms in results.items()])
    return ResultsTable._of(body, footer, heads, notes)
