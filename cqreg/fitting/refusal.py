"""Explaining what the data do not identify, and finding a level that they do."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cqreg.core.estimates import NoSolution, SearchFailed
from cqreg.core.options import listed
from cqreg.core.remarks import Remark
from cqreg.core.sample import Grouping, Sample
from cqreg.core.text import levels_text
from cqreg.core.types import Bools
from cqreg.exceptions import ConvergenceError, IdentificationWarning, NotIdentifiedError
from cqreg.fitting.fitter import Fitter, Solved
from cqreg.fitting.partial import PartialFitter
from cqreg.fitting.settings import Levels
from cqreg.identification.coefficients import Undetermined
from cqreg.outcomes import Outcome, outcome_of


class Supported(NamedTuple):
    """An identified level, on the right-censored scale."""

    level: float
    #: Whether every group is identified there, so that some may be at levels beyond it.
    in_every_group: bool


def nearest_supported(fitter: Fitter, level: float) -> Supported | None:
    """The nearest level with a whole answer or, failing that, with a partial one."""
    quick = fitter.quick()
    structure = fitter.stage.structure
    if not (fitter.stage.method.reference or fitter.stage.method).can_try_levels(
        structure.original
    ):
        return None
    for make in (lambda unchanged: unchanged), PartialFitter:
        if found := _bisect(make(quick).solve, structure.outcome.likely_levels(), level):
            found = _confirmed(make(fitter).solve, found, level) if fitter.searches else found
            has_groups = bool(structure.original.groupings)
            return Supported(found, has_groups and make is not PartialFitter) if found else None
    return None


def _works(solve: Callable[[Levels], Solved], level: float) -> bool:
    try:
        solve((level,))
    except NoSolution:
        return False
    return True


def _confirmed(solve: Callable[[Levels], Solved], found: float, refused: float) -> float | None:
    """The full search can reach a lower minimum than the quick one, which is not identified."""
    end = float(found > refused)
    for share in (0.0, 0.15, 0.5):
        level = round(found + share * (end - found), 2 if 0.02 < found < 0.98 else 3)
        if 0 < level < 1 and _works(solve, level):
            return level
    return None


def search_failure(fitter: Fitter, failure: NoSolution, levels: Levels) -> ConvergenceError | None:
    """The error to raise if the method failed, and not the data. `levels` are the user's."""
    method = fitter.stage.method
    if not isinstance(failure, SearchFailed):
        if not method.searches or method.reference is None or method.needs_reference:
            return None
        by_reference = fitter.with_method(method.reference, fitter.stage.settings.options.search)
        if not _works(PartialFitter(by_reference).solve, levels[0]):
            return None
    advice = ""
    if method.searches:
        advice = 'Use method="powell".' if method.reference else "Try a nearby level."
    cause = (
        "it ended at the limit in nearly all rows" if isinstance(failure, Undetermined) else failure
    )
    return ConvergenceError(f"Level {levels_text(levels)}: the search failed, as {cause}. {advice}")


def _bisect(solve: Callable[[Levels], Solved], starts: list[float], level: float) -> float | None:
    """In steps of 0.01; of 0.001 near the ends."""
    for start in starts:
        steps = 100 if 0.02 < start < 0.98 else 1000
        good, bad = int(np.clip(round(start * steps), 1, steps - 1)), level * steps
        if abs(good - bad) > 1e-6 and _works(solve, good / steps):
            bad = int(np.ceil(bad - 1e-6) if bad > good else np.floor(bad + 1e-6))
            while abs(bad - good) > 1:
                middle = (good + bad) // 2
                good, bad = (middle, bad) if _works(solve, middle / steps) else (good, middle)
            return good / steps
    return None


def _cause(failure: NoSolution, outcome: Outcome, level: float) -> str:
    if impossible := outcome.why_impossible(level):
        return impossible
    return (
        outcome.why_undetermined(failure.fit) if isinstance(failure, Undetermined) else str(failure)
    )


def explain(
    failure: NoSolution, outcome: Outcome, levels: Levels, nearest: Supported | None
) -> NotIdentifiedError:
    """`levels` are the user's."""
    advice = outcome.advice_without_level()
    shown = levels
    supported = None
    if nearest is not None:
        upwards = (nearest.level > max(outcome.turned(levels))) == (outcome.sign > 0)
        (supported,) = outcome.turned((nearest.level,))
        shown = tuple(q for q in levels if (q < supported if upwards else q > supported)) or levels
        end = "smallest" if upwards else "largest"
        where = " in every group" * nearest.in_every_group
        advice = f"The {end} level that {outcome.words.level_finder}{where} is {supported:g}."
        if len(levels) > 1:
            advice += " List levels within that, as in q=[...]."
    subject = (
        f"Level {shown[0]:.4g} is"
        if len(shown) == 1
        else f"Levels {', '.join(f'{q:.4g}' for q in shown)} are"
    )
    cause = _cause(failure, outcome, max(levels))
    return NotIdentifiedError(f"{subject} not identified: {cause}. {advice}", supported)


def _groups_within(sample: Sample, aside: Bools) -> list[tuple[Grouping, int]]:
    """The largest named groups that together make up as many of these rows as they can."""
    whole = []
    for grouping in sample.groupings:
        sizes = np.bincount(grouping.codes)
        inside = np.bincount(grouping.codes, aside) == sizes
        whole += [(sizes[group], grouping, group) for group in np.flatnonzero(inside & (sizes > 0))]
    left, found = aside.copy(), []
    for _, grouping, group in sorted(whole, key=lambda own: -own[0]):
        if (left & (rows := grouping.codes == group)).any():
            left &= ~rows
            found.append((grouping, int(group)))
    return found


def _described(outcome: Outcome, label: str, rows: Bools, level: float) -> str:
    part = outcome.take(np.flatnonzero(rows))
    facts = [f"{rows.sum()} rows", f"{part.spells.event.sum()} {outcome.words.events}"]
    if curve := part.where_curve_stops(level):
        facts.append(curve)
    return f"{label} ({', '.join(facts)})"


def set_aside(solved: Solved) -> list[Remark]:
    """Which groups a partial answer leaves out, which coefficients that costs, and the remedy."""
    if solved.rows is None:
        return []
    sample, level = solved.structure.whole, max(solved.levels)
    outcome = outcome_of(sample)
    aside = np.ones(len(sample), bool)
    aside[solved.rows] = False
    groups, rest = _groups_within(sample, aside), aside.copy()
    parts = []
    for grouping, group in groups:
        parts.append(_described(outcome, grouping.labels[group], grouping.codes == group, level))
        rest &= grouping.codes != group
    if rest.any():
        parts.append(_described(outcome, "some other rows" if parts else "some rows", rest, level))
    named = ", ".join(parts[:5]) + (f" and {len(parts) - 5} more groups" if len(parts) > 5 else "")
    blank = np.array(sample.names)[solved.structure.null_basis.any(axis=0)]
    note = (
        f"The quantile is not identified for {named}. Those rows are set aside and get no "
        f"prediction; {listed(blank, 6)} {'are' if len(blank) > 1 else 'is'} NaN. "
        f"A {outcome.words.safer_level} level may serve them."
    )
    for grouping, group in groups:
        # A reference level has no column of its own.
        rows = grouping.codes == group
        if grouping.as_reference and not ((sample.linear != 0) == rows).all(axis=1).any():
            best = np.bincount(grouping.codes, sample.event & ~aside).argmax()
            note += (
                f" The other levels are compared with {grouping.labels[group]}: choose another "
                f"reference, as in {grouping.as_reference[best]}."
            )
    return [Remark(note, IdentificationWarning, ())]
