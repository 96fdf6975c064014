"""Explaining what the data do not identify, and finding a level that they do."""

from collections.abc import Callable

import numpy as np

from cqreg.censoring.product_limit import kaplan_meier_reach
from cqreg.core.estimates import NoSolution, SearchFailed
from cqreg.core.options import listed
from cqreg.core.sample import Grouping, Sample
from cqreg.core.text import levels_text
from cqreg.core.types import Bools
from cqreg.exceptions import ConvergenceError, IdentificationWarning, NotIdentifiedError
from cqreg.fitting.fitter import Fitter, Solved
from cqreg.fitting.identification import Undetermined
from cqreg.fitting.partial import PartialFitter
from cqreg.fitting.remarks import Remark
from cqreg.fitting.settings import Levels
from cqreg.methods.limits.powell import Effort


def _likely_levels(sample: Sample) -> list[float]:
    """Levels that are identified if any are, on the right-censored scale."""
    if sample.limits is None:
        reach = kaplan_meier_reach(sample.spells, sample.weights)
        return [reach / 2, reach / 5, reach / 20] + [0.8 * reach] * (sample.lower is not None)
    low, high = (
        np.average(sample.response == limit, weights=sample.weights) for limit in sample.limits
    )
    return [low + share * (1 - high - low) for share in (0.5, 0.8, 0.2)]


def nearest_supported(fitter: Fitter, level: float) -> float | None:
    """The nearest level with a whole answer or, failing that, with a partial one."""
    quick, sample = fitter.quick(), fitter.stage.structure.original
    if not _can_try_levels(sample):
        return None
    for make in (lambda own: own), PartialFitter:
        if found := _bisect(make(quick).solve, sample, level):
            is_rough = sample.limits is not None and not sample.smooths
            return _confirmed(make(fitter).solve, found, level) if is_rough else found
    return None


def _can_try_levels(sample: Sample) -> bool:
    """Not where a quick search costs a good part of the full one."""
    return sample.limits is None or Effort.of(sample).restarts >= 2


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
    method, search = fitter.stage.method, fitter.stage.settings.options.search
    if method.arbiter is not None:
        if not _works(PartialFitter(fitter.with_method(method.arbiter, search)).solve, levels[0]):
            return None
    elif not isinstance(failure, SearchFailed):
        return None
    advice = 'Use method="powell".' if method.arbiter or method.witness else "Try a nearby level."
    advice *= fitter.stage.structure.original.lower is None
    cause = (
        "it ended at the limit in nearly all rows" if isinstance(failure, Undetermined) else failure
    )
    return ConvergenceError(f"Level {levels_text(levels)}: the search failed, as {cause}. {advice}")


def _bisect(solve: Callable[[Levels], Solved], sample: Sample, level: float) -> float | None:
    """In steps of 0.01; of 0.001 near the ends."""

    for start in _likely_levels(sample):
        steps = 100 if 0.02 < start < 0.98 else 1000
        good, bad = int(np.clip(round(start * steps), 1, steps - 1)), level * steps
        if abs(good - bad) > 1e-6 and _works(solve, good / steps):
            bad = int(np.ceil(bad - 1e-6) if bad > good else np.floor(bad + 1e-6))
            while abs(bad - good) > 1:
                middle = (good + bad) // 2
                good, bad = (middle, bad) if _works(solve, middle / steps) else (good, middle)
            return good / steps
    return None


def _cause(failure: NoSolution, sample: Sample, level: float) -> str:
    if sample.competing is not None:
        reach = kaplan_meier_reach(sample.spells, sample.weights)
        if level > reach:
            return f"the cumulative incidence of the cause reaches only {reach:.3f}"
    if not isinstance(failure, Undetermined):
        return str(failure)
    mirrored = sample.kind.mirrored
    if sample.lower is not None:
        return "too few of the intervals' ends lie on one side of the fitted quantile"
    if sample.limits is None:
        return f"too few events lie {'below' if mirrored else 'above'} the fitted quantile"
    at_limit = np.average(~sample.inside_limits(failure.fit), weights=sample.weights)
    if at_limit < 0.5:
        return "the rows whose fit lies inside the limits do not determine the coefficients"
    return (
        f"{1 - sample.event.mean():.0%} of the responses are censored, and the fit lies at the "
        f"limit in {at_limit:.0%} of the rows, which leaves too few"
    )


def explain(
    failure: NoSolution, sample: Sample, levels: Levels, supported: float | None
) -> NotIdentifiedError:
    """`levels` are the user's; `supported` is on the right-censored scale."""
    advice = "No level is, with this formula: drop a term, or merge rare categories."
    if sample.limits is not None:
        advice = f"Try a level near {_likely_levels(sample)[0]:.2f}, or fewer terms."
    shown, mirrored = levels, sample.kind.mirrored
    if supported is not None:
        supported = round(1 - supported, 12) if mirrored else supported
        upwards = supported > (min(levels) if mirrored else max(levels))
        shown = tuple(q for q in levels if (q < supported if upwards else q > supported)) or levels
        end = "smallest" if upwards else "largest"
        # Under known limits, identified levels and others can alternate near the boundary.
        judge = (
            "these data identify" if sample.limits is None else "a short search finds identified"
        )
        advice = f"The {end} level that {judge} is {supported:g}."
        if len(levels) > 1:
            advice += " List levels within that, as in q=[...]."
    subject = (
        f"Level {shown[0]:.4g} is"
        if len(shown) == 1
        else f"Levels {', '.join(f'{q:.4g}' for q in shown)} are"
    )
    cause = _cause(failure, sample, max(levels))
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


def _described(sample: Sample, label: str, rows: Bools, level: float) -> str:
    text = f"{label} ({rows.sum()} rows, {sample.event[rows].sum()} {sample.kind.events}"
    if sample.limits is None and sample.lower is None and sample.event[rows].any():
        reach = kaplan_meier_reach(sample.spells.take(rows), sample.weights[rows])
        shown = 1 - reach if sample.kind.mirrored else reach
        curve = "Kaplan-Meier" if sample.competing is None else "the incidence"
        text += f", {curve} stops at {shown:.3f}" * (reach < level)
    return f"{text})"


def set_aside(solved: Solved) -> list[Remark]:
    """Which groups a partial answer leaves out, which coefficients that costs, and the remedy."""
    if solved.rows is None:
        return []
    sample, level = solved.structure.whole, max(solved.levels)
    aside = np.ones(len(sample), bool)
    aside[solved.rows] = False
    groups, rest = _groups_within(sample, aside), aside.copy()
    parts = []
    for grouping, group in groups:
        parts.append(_described(sample, grouping.labels[group], grouping.codes == group, level))
        rest &= grouping.codes != group
    if rest.any():
        parts.append(_described(sample, "some other rows" if parts else "some rows", rest, level))
    named = ", ".join(parts[:5]) + (f" and {len(parts) - 5} more groups" if len(parts) > 5 else "")
    blank = np.array(sample.names)[solved.structure.idle.any(axis=0)]
    note = (
        f"The quantile is not identified for {named}. Those rows are set aside and get no "
        f"prediction; {listed(blank, 6)} {'are' if len(blank) > 1 else 'is'} NaN."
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
    return [Remark(note, IdentificationWarning)]
