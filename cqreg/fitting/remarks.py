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
from cqreg.fitting.fitter import Solved, SolvedBlock
from cqreg.fitting.settings import Levels, Settings
from cqreg.identification.sets import tenths
from cqreg.inference.strength import Strength

_MANY_FAILED = 0.1
#: Curves that are compared on fewer rows than this share are not compared for everyone.
_MOST_ROWS = 0.9
_MASS = 0.05
#: The levels of a factor with more than this many are too small to describe a set of rows by.
_FEW_LEVELS = 12
_WEAK = 10


def warn_once(remarks: dict[Levels, list[Remark]]) -> None:
    """One warning of each category, however many levels have something to say."""
    where: dict[Remark, list[float]] = {}
    for levels, own in remarks.items():
        for remark in own:
            where.setdefault(remark, []).extend(levels)
    messages: dict[type[Warning], list[str]] = {}
    for (note, category, _), levels_with_it in where.items():
        if category is not None:
            named = (
                len(remarks) == 1 or len(levels_with_it) == len(remarks) or note.startswith("Level")
            )
            messages.setdefault(category, []).append(
                note if named else f"At {levels_text(levels_with_it)}: {note}"
            )
    for category, notes in messages.items():
        warn("\n".join(notes), category)


def shared_notes(sample: Sample, settings: Settings) -> list[str]:
    notes, cov_type = [], settings.covariance.cov_type
    if cov_type == "kernel" and sample.smooths and len(sample.linear):
        notes.append(
            'The sandwich covers the curves only. For the coefficients use cov_type="perturb".'
        )
    if sample.kind.censored and sample.is_complete and settings.method.reduces_to_ordinary:
        notes.append("Without censored rows, this is ordinary quantile regression.")
    return notes


def on_instruments(sample: Sample, strengths: Sequence[Strength]) -> list[Remark]:
    remarks = []
    for stage, own in zip(sample.first_stages, strengths, strict=True):
        if not own.f_statistic >= _WEAK:
            note = (
                f"The instruments of {own.name} are weak: their F is {own.f_statistic:.3g}, under "
                f"{_WEAK}. Its effect may be biased, and the intervals too short."
            )
            remarks.append(Remark(note, IdentificationWarning))
        if len(np.unique(stage.target)) <= 2:
            note = (
                f"{own.name} takes two values, but a control function needs a continuous "
                "regressor. Treat its effect as an approximation."
            )
            remarks.append(Remark(note, IdentificationWarning))
    return remarks


def on_mass_point(solved: Solved) -> list[Remark]:
    """Many equal responses at the fit make its slopes zero, and their errors meaningless."""
    sample = solved.structure.original
    outcome = solved.structure.outcome
    # A cell's quantile is rightly on a mass point, but a search can also be trapped by one.
    if sample.cells is not None and not solved.stage.method.searches:
        return []
    near = max(solved.solution.diagnostics.smoothing or 0.0, sample.tie)
    values, counts = np.unique(
        sample.response[outcome.at_fit(solved.fit, near)], return_counts=True
    )
    if counts.max(initial=0) < max(_MASS * sample.event.sum(), 3 * len(sample.linear), 10):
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
    """Under known limits the slopes describe the rows inside them, unless the formula is exact."""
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
            for code, label in list(enumerate(grouping.labels))[len(grouping.labels) == 2 :]:
                variables[f"the share with {label}"] = 1.0 * (grouping.codes == code)
    differences = []
    for name, values in variables.items():
        within = np.average(values[inside], weights=sample.weights[inside])
        rest = np.average(values[~inside], weights=sample.weights[~inside])
        size = abs(within - rest) / (values.std() or 1.0)
        differences.append((size, f"{name} ({within:.3g} against {rest:.3g})"))
    note = f"The slopes rest on the {share:.0%} of the rows whose fit lies inside the limits."
    if largest := [text for _, text in sorted(differences, reverse=True)[:2]]:
        note += f" On average those differ from the rest most in {' and '.join(largest)}."
    return [Remark(note)]


def edge_note(name: str, selection: Selection) -> list[str]:
    if selection.edge is None:
        return []
    meaning = (
        "the data show little curvature"
        if selection.edge == "largest"
        else "a smaller one may fit better"
    )
    return [
        f"The bandwidth of {name} ({width_text(selection.value)}) is on the edge of its grid, "
        f"the {selection.edge} tried: {meaning}."
    ]


def _stretches(smoother: Smoother, curve: int, own: Bools) -> str:
    smooth, absent = smoother.smooth, ~smoother.identified[:, curve]
    if len(smooth.x) > 1:
        return f"on {absent.mean():.0%} of the grid"
    least, most = np.quantile(smooth.x[0, : len(own)][own], [0, 1])
    nodes = np.clip(
        np.pad(smoother.lattice.nodes[0], 1, constant_values=(least, most)), least, most
    )
    x, edges = inverse(smooth.scales, nodes[None])[0], np.flatnonzero(np.diff(np.pad(absent, 1)))
    digits = 4 + int(np.log10(np.abs(x).max() / (np.ptp(x) or 1.0) + 1))  # as for calendar years
    spans = [
        f"{x[a]:.{digits}g} to {x[b + 1]:.{digits}g}"
        for a, b in edges.reshape(-1, 2)
        if x[a] < x[b + 1]
    ]
    return (
        f"for {smooth.variables[0]} from {' and '.join(spans[:4])}{' and more' * (len(spans) > 4)}"
    )


def _on_comparisons(smoother: Smoother) -> list[Remark]:
    """Groups' coefficients carry their curves' means, over the rows where all of those exist."""
    present, structure = smoother.identified.any(axis=0), smoother.structure
    share = smoother.covered[:, present].all(axis=1).mean()
    if present.sum() < 2 or share > _MOST_ROWS or not structure.centring.carry.any():
        return []
    name = smoother.smooth.name
    note = (
        f"The coefficients compare the curves of {name} only where all are identified, which is "
        f"at the values of {share:.0%} of the rows."
        if share
        else f"The curves of {name} are identified on different stretches, so compare their "
        "predictions, not the groups' coefficients."
    )
    return [Remark(note, IdentificationWarning, ())]


def on_curves(block: SolvedBlock, levels: Levels) -> list[Remark]:
    """`levels` are on the right-censored scale."""
    smoother, smooth = block.smoother, block.smoother.smooth
    sample = smoother.structure.original
    outcome = smoother.structure.outcome
    remarks = [Remark(note) for note in edge_note(smooth.name, block.selection)]
    for curve, label in enumerate(smooth.labels):
        own = smooth.columns[curve, : len(sample)] != 0
        lost = own & ~smoother.covered[: len(sample), curve]
        if not lost.any():
            continue
        note = f"{label} is not identified {_stretches(smoother, curve, own)}"
        note += f" ({lost.sum()} rows, {sample.event[lost].sum()} {outcome.words.events})"
        note += ". It is NaN there, and centred on the rest. "
        if gap := block.gaps[curve]:
            rows = np.flatnonzero(own)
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
    sample = solved.structure.original
    estimate = solved.solution.estimate
    count, names, remarks = len(draws.params), np.array(sample.names), []
    if failed > _MANY_FAILED * count:
        outcome = "are NaN" if failed > count / 2 else "leave them out, and may be too small"
        note = (
            f"{failed} of {count} replicates failed, as when few rows bear on a coefficient. "
            f"The standard errors {outcome}."
        )
        remarks.append(Remark(note, ConvergenceWarning))
    past = np.nan_to_num(draws.overrun) != 0
    if (often := past.mean(axis=0) > 0.025).any():
        where = solved.structure.outcome.words.overrun
        note = (
            f"In {past.any(axis=1).sum()} of {count} replicates a quantile ran {where}. They "
            f"count as beyond all others, so the errors of {listed(names[often], 4)} are rough."
        )
        remarks.append(Remark(note))
    for smooth, own, curves in zip(sample.smooths, draws.curves, estimate.curves, strict=True):
        lost = np.isnan(own.debiased[:, ~np.isnan(curves.value)]).sum(axis=0) - failed
        if (shaky := lost > _MANY_FAILED * count).any():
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
