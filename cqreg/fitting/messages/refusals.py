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
from cqreg.fitting.levels.partial_answers import PartialFitter
from cqreg.fitting.levels.solving import Fitter, Solved
from cqreg.fitting.settings import Levels
from cqreg.identification.coefficients import Undetermined
from cqreg.identification.weak_evidence import MOST_TERMS_NAMED
from cqreg.outcomes import Outcome, outcome_of

#: Levels are tried in steps of 0.01, and of 0.001 outside this range.
_CENTRAL = (0.02, 0.98)
#: A distance below this many steps is rounding error.
_ROUNDING = 1e-6
#: A full search is tried at these shares of the way from a quick one's level to the safe end.
_RETREATS = (0.0, 0.15, 0.5)
#: The most groups that a message names.
_MOST_GROUPS_NAMED = 5


class Supported(NamedTuple):
    """An identified level, on the right-censored scale."""

    level: float
    #: Whether every group is identified there, so that some may be at levels beyond it.
    in_every_group: bool


def nearest_supported(fitter: Fitter, level: float) -> Supported | None:
    """The nearest level with a whole answer or, failing that, with a partial one."""
    quick = fitter.quick()
    structure = fitter.setup.structure
    method = fitter.setup.method.reference or fitter.setup.method
    if not method.can_try_levels(structure.original):
        return None
    for is_whole in (True, False):
        solve_quickly = quick.solve if is_whole else PartialFitter(quick).solve
        nearest = _bisect(solve_quickly, structure.outcome.likely_levels(), level)
        if not nearest:
            continue
        if fitter.searches:
            solve = fitter.solve if is_whole else PartialFitter(fitter).solve
            nearest = _confirmed(solve, nearest, level)
        if not nearest:
            return None
        return Supported(nearest, is_whole and bool(structure.original.groupings))
    return None


def _decimals(level: float) -> int:
    """The decimals to which levels near this one are tried."""
    low, high = _CENTRAL
    return 2 if low < level < high else 3


def _works(solve: Callable[[Levels], Solved], level: float) -> bool:
    try:
        solve((level,))
    except NoSolution:
        return False
    return True


def _confirmed(solve: Callable[[Levels], Solved], candidate: float, refused: float) -> float | None:
    """A level at or near the candidate at which the full search is identified too.

    That search can reach a lower minimum than the quick one, which is not identified.
    """
    end = float(candidate > refused)
    for share in _RETREATS:
        level = round(candidate + share * (end - candidate), _decimals(candidate))
        if 0 < level < 1 and _works(solve, level):
            return level
    return None


def search_failure(fitter: Fitter, failure: NoSolution, levels: Levels) -> ConvergenceError | None:
    """The error to raise if the method failed, and not the data. `levels` are the user's."""
    method = fitter.setup.method
    if not isinstance(failure, SearchFailed):
        if not method.searches or method.reference is None or method.needs_reference:
            return None
        by_reference = fitter.with_method(method.reference, fitter.setup.settings.options.search)
        if not _works(PartialFitter(by_reference).solve, levels[0]):
            return None
    advice = ""
    if method.searches:
        advice = 'Use method="powell".' if method.reference else "Try a nearby level."
    cause = str(failure)
    if isinstance(failure, Undetermined):
        cause = "it ended at the limit in nearly all rows"
    return ConvergenceError(f"Level {levels_text(levels)}: the search failed, as {cause}. {advice}")


def _bisect(solve: Callable[[Levels], Solved], starts: list[float], level: float) -> float | None:
    """The identified level nearest to `level`, by bisection from the first start that works."""
    for start in starts:
        steps = 10 ** _decimals(start)
        good = int(np.clip(round(start * steps), 1, steps - 1))
        refused = level * steps
        if abs(good - refused) > _ROUNDING and _works(solve, good / steps):
            if refused > good:
                bad = int(np.ceil(refused - _ROUNDING))
            else:
                bad = int(np.floor(refused + _ROUNDING))
            while abs(bad - good) > 1:
                middle = (good + bad) // 2
                if _works(solve, middle / steps):
                    good = middle
                else:
                    bad = middle
            return good / steps
    return None


def _cause(failure: NoSolution, outcome: Outcome, level: float) -> str:
    if impossible := outcome.why_impossible(level):
        return impossible
    if isinstance(failure, Undetermined):
        return outcome.why_undetermined(failure.fit)
    return str(failure)


def explain(
    failure: NoSolution, outcome: Outcome, levels: Levels, nearest: Supported | None
) -> NotIdentifiedError:
    """The error that says why the user's `levels` are not identified, and which level is."""
    advice = outcome.advice_without_level()
    shown = levels
    supported = None
    if nearest is not None:
        upwards = (nearest.level > max(outcome.turned(levels))) == (outcome.sign > 0)
        (supported,) = outcome.turned((nearest.level,))
        if upwards:
            shown = tuple(q for q in levels if q < supported) or levels
        else:
            shown = tuple(q for q in levels if q > supported) or levels
        end = "smallest" if upwards else "largest"
        where = " in every group" if nearest.in_every_group else ""
        advice = f"The {end} level that {outcome.words.level_finder}{where} is {supported:g}."
        if len(levels) > 1:
            advice += " List levels within that, as in q=[...]."
    if len(shown) == 1:
        subject = f"Level {shown[0]:.4g} is"
    else:
        subject = f"Levels {', '.join(f'{q:.4g}' for q in shown)} are"
    cause = _cause(failure, outcome, max(levels))
    return NotIdentifiedError(f"{subject} not identified: {cause}. {advice}", supported)


def _groups_within(sample: Sample, aside: Bools) -> list[tuple[Grouping, int]]:
    """The largest named groups that together make up as many of these rows as they can."""
    whole = []
    for grouping in sample.groupings:
        sizes = np.bincount(grouping.codes)
        inside = np.bincount(grouping.codes, aside) == sizes
        whole += [(sizes[group], grouping, group) for group in np.flatnonzero(inside & (sizes > 0))]
    left = aside.copy()
    groups = []
    for _, grouping, group in sorted(whole, key=lambda entry: -entry[0]):
        rows = grouping.codes == group
        if (left & rows).any():
            left &= ~rows
            groups.append((grouping, int(group)))
    return groups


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
    sample = solved.structure.whole
    level = max(solved.levels)
    outcome = outcome_of(sample)
    aside = np.ones(len(sample), bool)
    aside[solved.rows] = False
    groups = _groups_within(sample, aside)
    rest = aside.copy()
    parts = []
    for grouping, group in groups:
        parts.append(_described(outcome, grouping.labels[group], grouping.codes == group, level))
        rest &= grouping.codes != group
    if rest.any():
        parts.append(_described(outcome, "some other rows" if parts else "some rows", rest, level))
    named = ", ".join(parts[:_MOST_GROUPS_NAMED])
    if len(parts) > _MOST_GROUPS_NAMED:
        named += f" and {len(parts) - _MOST_GROUPS_NAMED} more groups"
    not_estimable = np.array(sample.names)[solved.structure.null_basis.any(axis=0)]
    verb = "are" if len(not_estimable) > 1 else "is"
    note = (
        f"The quantile is not identified for {named}. Those rows are set aside and get no "
        f"prediction; {listed(not_estimable, MOST_TERMS_NAMED)} {verb} NaN. "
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
