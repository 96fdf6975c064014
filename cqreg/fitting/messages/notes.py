"""What the summary says about a fit, and what it warns of."""

from collections.abc import Sequence

import numpy as np

from cqreg.core.estimates import Estimate
from cqreg.core.options import listed
from cqreg.core.remarks import Remark
from cqreg.core.sample import Sample
from cqreg.core.scales import inverse
from cqreg.core.text import levels_text, width_text
from cqreg.core.types import Bools
from cqreg.curves.selectors.base import Selection
from cqreg.curves.smoother import Smoother
from cqreg.exceptions import ConvergenceWarning, IdentificationWarning, warn
from cqreg.fitting.levels.solving import Solved, SolvedBlock
from cqreg.fitting.settings import Levels, Settings
from cqreg.identification.sets import tenths
from cqreg.inference.instrument_strength import Strength

#: Failed replicates are remarked on beyond this share.
_MANY_FAILED = 0.1
#: Unbounded replicates beyond this share reach into a 95% interval.
_MANY_UNBOUNDED = 0.025
#: Curves that are compared on fewer rows than this share are not compared for everyone.
_MOST_ROWS = 0.9
#: A mass point holds at least this share of the events, this many for each coefficient (a fit
#: interpolates one anyway), and this many in all.
_MASS = 0.05
_MASS_PER_COEFFICIENT = 3
_LEAST_MASS = 10
#: The levels of a factor with more than this many are too small to describe a set of rows by.
_FEW_LEVELS = 12
#: The usual rule of thumb for a first stage's F statistic.
WEAK_INSTRUMENT = 10
#: The most stretches, or coefficients, that a note names.
_MOST_NAMED = 4


def warn_once(remarks: dict[Levels, list[Remark]]) -> None:
    """One warning of each category, however many levels have something to say."""
    where: dict[Remark, list[float]] = {}
    for levels, at_levels in remarks.items():
        for remark in at_levels:
            where.setdefault(remark, []).extend(levels)
    messages: dict[type[Warning], list[str]] = {}
    for (note, category, _), levels_with_it in where.items():
        if category is not None:
            is_about_all = len(remarks) == 1 or len(levels_with_it) == len(remarks)
            text = note
            if not is_about_all and not note.startswith("Level"):
                text = f"At {levels_text(levels_with_it)}: {note}"
            messages.setdefault(category, []).append(text)
    for category, notes in messages.items():
        warn("\n".join(notes), category)


def shared_notes(sample: Sample, settings: Settings) -> list[str]:
    notes = []
    cov_type = settings.covariance.cov_type
    if cov_type == "kernel" and sample.smooths and len(sample.linear):
        notes.append(
            'The sandwich covers the curves only. For the coefficients use cov_type="perturb".'
        )
    if sample.kind.censored and sample.is_complete and settings.method.reduces_to_ordinary:
        notes.append("Without censored rows, this is ordinary quantile regression.")
    return notes


def on_instruments(sample: Sample, strengths: Sequence[Strength]) -> list[Remark]:
    remarks = []
    for setup, strength in zip(sample.first_stages, strengths, strict=True):
        if not strength.f_statistic >= WEAK_INSTRUMENT:
            note = (
                f"The instruments of {strength.name} are weak: their F is "
                f"{strength.f_statistic:.3g}, under {WEAK_INSTRUMENT}. Its effect may be biased, "
                "and the intervals too short."
            )
            remarks.append(Remark(note, IdentificationWarning))
        if len(np.unique(setup.target)) <= 2:
            note = (
                f"{strength.name} takes two values, but a control function needs a continuous "
                "regressor. Treat its effect as an approximation. With a two-valued instrument, "
                "fit without first_stage=, and get the compliers' quantiles from "
                f"standardize({strength.name!r}, instrument=...)."
            )
            remarks.append(Remark(note, IdentificationWarning))
    return remarks


def on_mass_point(solved: Solved) -> list[Remark]:
    """A note if many equal responses lie at the fit, which makes its slopes zero."""
    sample = solved.structure.original
    outcome = solved.structure.outcome
    # A cell's quantile is rightly on a mass point, but a search can also be trapped by one.
    if sample.cells is not None and not solved.setup.method.searches:
        return []
    near = max(solved.solution.diagnostics.smoothing or 0.0, sample.tie)
    values, counts = np.unique(
        sample.response[outcome.at_fit(solved.fit, near)], return_counts=True
    )
    least = max(_MASS * sample.event.sum(), _MASS_PER_COEFFICIENT * len(sample.linear), _LEAST_MASS)
    if counts.max(initial=0) < least:
        return []
    value = values[counts.argmax()]
    share = np.average(sample.response == value, weights=sample.weights)
    value = outcome.sign * value + 0.0
    note = (
        f"{share:.0%} of the responses are exactly {value:g}, and the fitted quantile lies on that "
        "mass point. Slopes there are zero or nearly so, and their errors are unreliable."
    )
    return [Remark(note)]


def on_rows_inside(solved: Solved) -> list[Remark]:
    """Under known limits, a note of the rows inside them, which the slopes describe."""
    if not solved.structure.outcome.has_limits:
        return []
    sample = solved.structure.whole
    inside = np.zeros(len(sample), bool)
    rows = slice(None) if solved.rows is None else solved.rows
    inside[rows] = solved.structure.outcome.observed(solved.fit)
    share = np.average(inside, weights=sample.weights)
    if share > _MOST_ROWS:
        return []
    variables = dict(sample.numbers)
    for grouping in sample.groupings:
        if len(grouping.labels) <= _FEW_LEVELS:
            # Of two levels, the second says all.
            first = 1 if len(grouping.labels) == 2 else 0
            for code, label in enumerate(grouping.labels[first:], first):
                variables[f"the share with {label}"] = 1.0 * (grouping.codes == code)
    differences = []
    for name, values in variables.items():
        within = np.average(values[inside], weights=sample.weights[inside])
        rest = np.average(values[~inside], weights=sample.weights[~inside])
        size = abs(within - rest) / (values.std() or 1.0)
        differences.append((size, f"{name} ({within:.3g} against {rest:.3g})"))
    note = f"The slopes rest on the {share:.0%} of the rows whose fit lies inside the limits."
    largest = [text for _, text in sorted(differences, reverse=True)[:2]]
    if largest:
        note += f" On average those differ from the rest most in {' and '.join(largest)}."
    return [Remark(note)]


def edge_note(name: str, selection: Selection) -> list[str]:
    if selection.edge is None:
        return []
    if selection.edge == "largest":
        meaning = "the data show little curvature"
    else:
        meaning = "a smaller one may fit better"
    return [
        f"The bandwidth of {name} ({width_text(selection.value)}) is on the edge of its grid, "
        f"the {selection.edge} tried: {meaning}."
    ]


def _stretches(smoother: Smoother, curve: int, in_curve: Bools) -> str:
    """Where a curve is not identified, in words. `in_curve` marks its rows."""
    smooth = smoother.smooth
    absent = ~smoother.identified[:, curve]
    if len(smooth.x) > 1:
        return f"on {absent.mean():.0%} of the grid"
    least, most = np.quantile(smooth.x[0, : len(in_curve)][in_curve], [0, 1])
    nodes = np.clip(
        np.pad(smoother.lattice.nodes[0], 1, constant_values=(least, most)), least, most
    )
    x = inverse(smooth.scales, nodes[None])[0]
    edges = np.flatnonzero(np.diff(np.pad(absent, 1)))
    digits = 4 + int(np.log10(np.abs(x).max() / (np.ptp(x) or 1.0) + 1))  # as for calendar years
    spans = [
        f"{x[a]:.{digits}g} to {x[b + 1]:.{digits}g}"
        for a, b in edges.reshape(-1, 2)
        if x[a] < x[b + 1]
    ]
    more = " and more" if len(spans) > _MOST_NAMED else ""
    return f"for {smooth.variables[0]} from {' and '.join(spans[:_MOST_NAMED])}{more}"


def _on_comparisons(smoother: Smoother) -> list[Remark]:
    """Groups' coefficients carry their curves' means, over the rows where all of those exist."""
    present = smoother.identified.any(axis=0)
    structure = smoother.structure
    share = smoother.covered[:, present].all(axis=1).mean()
    if present.sum() < 2 or share > _MOST_ROWS or not structure.centring.carry.any():
        return []
    name = smoother.smooth.name
    if share:
        note = (
            f"The coefficients compare the curves of {name} only where all are identified, which "
            f"is at the values of {share:.0%} of the rows."
        )
    else:
        note = (
            f"The curves of {name} are identified on different stretches, so compare their "
            "predictions, not the groups' coefficients."
        )
    return [Remark(note, IdentificationWarning, ())]


def on_curves(block: SolvedBlock, levels: Levels) -> list[Remark]:
    """The remarks on one block of curves. `levels` are on the right-censored scale."""
    smoother = block.smoother
    smooth = block.smoother.smooth
    sample = smoother.structure.original
    outcome = smoother.structure.outcome
    remarks = [Remark(note) for note in edge_note(smooth.name, block.selection)]
    if block.is_oversmoothed:
        note = (
            f"{smooth.name} has more detail than the narrowest automatic bandwidth "
            f"({width_text(block.selection.value)}) can follow, so it is biased by more than its "
            "intervals allow for. Give a smaller bandwidth, or fit parts of the region apart."
        )
        remarks.append(Remark(note, IdentificationWarning, (smooth.name,)))
    for curve, label in enumerate(smooth.labels):
        in_curve = smooth.columns[curve, : len(sample)] != 0
        lost = in_curve & ~smoother.covered[: len(sample), curve]
        if not lost.any():
            continue
        note = f"{label} is not identified {_stretches(smoother, curve, in_curve)}"
        note += f" ({lost.sum()} rows, {sample.event[lost].sum()} {outcome.words.events})"
        note += ". It is NaN there, and centred on the rest. "
        gap = block.gaps[curve]
        if gap:
            rows = np.flatnonzero(in_curve)
            to_serve = [rows[part] for x in smooth.x for part in tenths(x[rows])]
            remedy = outcome.remedy_for_gaps(to_serve, [gap])
            note += f"{gap.of('some of those values')} {remedy}"
        elif len(levels) > 1:
            (highest,) = outcome.turned((max(levels),))
            note += f"The data there do not reach the levels as far as {highest:.4g}."
        else:
            note += f"The quantile lies {outcome.words.outside}, so try a "
            note += f"{outcome.words.safer_level} level."
        remarks.append(Remark(note, IdentificationWarning, ()))
    return list(dict.fromkeys(remarks + _on_comparisons(smoother)))


def on_draws(solved: Solved, draws: Estimate, failed: int, stuck: Bools) -> list[Remark]:
    """The remarks on replicates that failed, were unbounded or did not move."""
    sample = solved.structure.original
    estimate = solved.solution.estimate
    count = len(draws.params)
    names = np.array(sample.names)
    remarks = []
    if failed > _MANY_FAILED * count:
        outcome = "are NaN" if failed > count / 2 else "leave them out, and may be too small"
        note = (
            f"{failed} of {count} replicates failed, as when few rows bear on a coefficient. "
            f"The standard errors {outcome}."
        )
        remarks.append(Remark(note, ConvergenceWarning))
    past = np.nan_to_num(draws.unbounded_direction) != 0
    often = past.mean(axis=0) > _MANY_UNBOUNDED
    if often.any():
        where = solved.structure.outcome.words.unbounded
        note = (
            f"In {past.any(axis=1).sum()} of {count} replicates a quantile ran {where}. They "
            f"count as beyond all others, so the errors of {listed(names[often], _MOST_NAMED)} "
            "are rough."
        )
        remarks.append(Remark(note))
    for smooth, drawn, curves in zip(sample.smooths, draws.curves, estimate.curves, strict=True):
        lost = np.isnan(drawn.debiased[:, ~np.isnan(curves.value)]).sum(axis=0) - failed
        shaky = lost > _MANY_FAILED * count
        if shaky.any():
            note = (
                f"At {shaky.sum()} of the {len(shaky)} points of {smooth.name}, over a tenth of "
                "the replicates had no local fit. Intervals there may be too narrow, or are NaN."
            )
            remarks.append(Remark(note))
    if stuck.any():
        note = f"Every replicate gave the same {', '.join(names[stuck])}, because "
        if solved.rests_on_responses:
            note += "the response has ties. There is no test of it."
        else:
            note += "no row says where in an interval it lies. The errors are unknown."
        remarks.append(Remark(note))
    return remarks
