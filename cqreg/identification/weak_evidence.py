"""The warnings of a fit that exists, but says more than the data can tell."""

from collections.abc import Sequence

import numpy as np

from cqreg.core.options import listed
from cqreg.core.remarks import Remark
from cqreg.core.sample import Sample
from cqreg.core.types import Floats
from cqreg.curves.smoother import Smoother
from cqreg.design.structure import Structure
from cqreg.exceptions import IdentificationWarning
from cqreg.identification import sets
from cqreg.identification.check import Check, RowSet
from cqreg.identification.counts import FEWEST_BEYOND, support
from cqreg.outcomes.base import HANDFUL, Outcome

#: A straight line may well dip under the origin at a covariate's outliers, which the trimmed
#: support of a curve puts at this share of the rows.
_OUTLIERS = 0.02
#: Where more than this share of the rows may lie outside, as at a known limit, so may a slice.
_SLICE = 1 / 3
#: One row, less rounding error.
_ONE_ROW = 1 - 1e-9
#: The most coefficients and curves that a message names.
MOST_TERMS_NAMED = 6


def _first_few(labels: list[str], most: int) -> str:
    text = "; ".join(labels[:most])
    return f"{text} and more" if len(labels) > most else text


def _on_gaps(structure: Structure, check: Check, slices: list[RowSet]) -> list[Remark]:
    sample = structure.original
    if not check.outcome.can_have_gaps:
        return []
    whole = sets.everyone(sample, check.fit)
    groups = [rows for grouping in sample.groupings for rows in sets.groups(grouping, check.fit)]
    gaps = [(check.gap(rows, True), rows) for rows in (whole, *groups)]
    gaps += [(check.gap(rows, False), rows) for rows in slices]
    by_label = {rows.label: gap for gap, rows in gaps if gap}
    if not by_label:
        return []
    worst = max(by_label, key=lambda label: by_label[label].share)
    to_serve = [rows.rows for rows in (whole, *groups)]
    to_serve += [rows for values in sample.numbers.values() for rows in sets.tenths(values)]
    remedy = check.outcome.remedy_for_gaps(to_serve, list(by_label.values()))
    note = by_label[worst].of(worst)
    others = [label for label in by_label if label != worst]
    if others:
        note += f" The like holds for {_first_few(others, most=4)}."
    return [Remark(f"{note} {remedy}", IdentificationWarning)]


def _on_extrapolation(check: Check, slices: list[RowSet], outside: float) -> list[Remark]:
    """Rows that do not reach their quantile, and get it from the others by way of the formula."""
    outcome = check.outcome
    words = outcome.words
    if outside >= outcome.many_outside:
        return [Remark(outcome.on_outside(outside), IdentificationWarning, ())]
    if outcome.many_outside > _SLICE:
        return []
    short = [rows.label for rows in slices if not check.reaches(rows)]
    if not short:
        return []
    note = (
        f"For the rows with {' or with '.join(short[:3])}, the fitted quantile lies "
        f"{words.outside}, where the formula alone determines it. A {words.safer_level} level "
        "needs less of that."
    )
    return [Remark(note, IdentificationWarning, ())]


def _on_impossible_fits(sample: Sample, outcome: Outcome, fit: Floats) -> list[Remark]:
    impossible = fit < outcome.origin - outcome.tie
    if not impossible.any():
        return []
    share = np.average(impossible, weights=outcome.counts)
    origin = f"{outcome.response_kind.untransformed(outcome.origin):.6g}"
    note = (
        f"The fitted quantile of {impossible.sum()} rows ({share:.0%}) lies below {origin}, up to "
        "which survival is given. That is impossible, so the formula does not hold for them. Keep "
        f"the rows that last longer, and fit np.log(exit - {origin}), with any entry as "
        f"np.log(np.maximum(entry - {origin}, 0))."
    )
    return [Remark(note, IdentificationWarning if share > _OUTLIERS else None)]


def _on_thin_evidence(
    structure: Structure, smoothers: Sequence[Smoother], fit: Floats, is_strict: bool
) -> list[Remark]:
    evidence = support(structure, smoothers, fit)
    thin = tuple(term for term, rows in evidence.by_term.items() if rows < FEWEST_BEYOND)
    if not thin:
        return []
    # With no row at all beyond it, the estimate itself is off, and not just its interval.
    is_serious = is_strict or min(evidence.by_term.values()) < _ONE_ROW
    category = IdentificationWarning if is_serious else None
    words = structure.outcome.words
    side = words.sides[evidence.side]
    note = (
        f"Too few rows lie {side} the fit: in effect, fewer than {FEWEST_BEYOND:g} such "
        f"{words.observed_rows} bear on {listed(thin, MOST_TERMS_NAMED)}. The estimate is then "
        "unreliable, and its interval too short. "
    )
    coefficients = max(len(structure.linear), 1)
    if len(thin) > HANDFUL and evidence.beyond < FEWEST_BEYOND * coefficients:
        note += (
            f"With {evidence.beyond:.0f} rows there for {coefficients} coefficients, all slopes "
            "can be badly biased too. Use fewer terms, or a more central level."
        )
        for grouping in structure.original.groupings:
            if len(grouping.factors) == 1 and len(grouping.labels) > coefficients / 2:
                name = grouping.labels[0].partition(" = ")[0]
                note += f" In place of an effect for each {name}, use group_mean(x, {name})."
        return [Remark(note, category)]
    note += f"Of all rows, {evidence.beyond:.0f} lie there. Use a level with more on that side"
    if set(thin) & set(structure.original.names):
        note += ", or merge small categories"
    note += "."
    return [Remark(note, category, thin)]


def _on_few_events(structure: Structure, fit: Floats) -> list[Remark]:
    """A note of the groups that have hardly any events."""
    sample = structure.original
    if sample.event.all():
        return []
    thin = []
    for grouping in sample.groupings:
        events = np.bincount(grouping.codes, sample.event, len(grouping.labels))
        few = np.flatnonzero((events > 0) & (events < HANDFUL))
        thin += [f"{grouping.labels[group]} has {events[group]:.0f}" for group in few]
    if not thin:
        return []
    note = (
        f"Few {structure.outcome.words.events} bear on some groups, so treat comparisons with them "
        f"as rough: {_first_few(thin, most=5)}."
    )
    return [Remark(note)]


def doubts(
    structure: Structure,
    smoothers: Sequence[Smoother],
    check: Check,
    outside: float,
    is_strict: bool,
) -> list[Remark]:
    """The remarks on what the data do not support in a fit.

    `outside` is the share of rows whose fit lies where nobody is under observation.

    Thin evidence is only noted unless `is_strict`, or unless there is none at all.
    """
    sample = structure.original
    slices = [] if check.outcome.is_complete else sets.slices(sample, check.fit)
    return [
        *_on_gaps(structure, check, slices),
        *_on_thin_evidence(structure, smoothers, check.fit, is_strict),
        *_on_few_events(structure, check.fit),
        *_on_impossible_fits(sample, check.outcome, check.fit),
        *_on_extrapolation(check, slices, outside),
    ]


def has_gaps(structure: Structure, check: Check) -> bool:
    """Whether some rows are unobserved for long enough to put the fit in doubt."""
    return bool(_on_gaps(structure, check, sets.slices(structure.original, check.fit)))
