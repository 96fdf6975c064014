"""What the summary says about a fit, and what it warns of."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cqreg.core.estimates import Estimate
from cqreg.core.options import listed
from cqreg.core.sample import Sample
from cqreg.core.scales import inverse
from cqreg.core.text import levels_text, width_text
from cqreg.core.types import Bools
from cqreg.curves.selectors.base import Selection
from cqreg.curves.smoother import Smoother
from cqreg.exceptions import ConvergenceWarning, IdentificationWarning, warn
from cqreg.fitting.fitter import Solved, SolvedBlock
from cqreg.fitting.identification import influence
from cqreg.fitting.settings import Levels, Settings, turned
from cqreg.inference.strength import Strength

_MANY_FAILED = 0.1
_MANY_EXTRAPOLATED = 0.1
_MANY_AT_LIMIT = 0.85
_RARE = 5
_MASS = 0.05
_WEAK = 10


class Remark(NamedTuple):
    """A note for the summary, and the warning to raise with it, if any."""

    note: str
    category: type[Warning] | None = None


def warn_once(remarks: dict[Levels, list[Remark]]) -> None:
    """One warning of each category, however many levels have something to say."""
    where: dict[Remark, list[float]] = {}
    for levels, own in remarks.items():
        for remark in own:
            where.setdefault(remark, []).extend(levels)
    messages: dict[type[Warning], list[str]] = {}
    for (note, category), levels_with_it in where.items():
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
    # Resampling cannot show the noise in a coefficient that rests on a row or two.
    pairs = zip(sample.names, sample.linear, strict=True)
    rare = [name for name, column in pairs if np.count_nonzero(column) < _RARE < len(column)]
    if rare and cov_type != "none":
        notes.append(
            f"{', '.join(rare)}: fewer than {_RARE} rows bear on it, so its error is understated."
        )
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


def on_few_events(solved: Solved) -> list[Remark]:
    """Groups with a coefficient of their own that rests on a handful of events."""
    sample, thin = solved.structure.original, []
    if sample.limits is not None or sample.event.all():
        return []
    for grouping in sample.groupings:
        events = np.bincount(grouping.codes, sample.event)
        for group in np.flatnonzero((events > 0) & (events < _RARE))[:10]:
            if solved.structure.spanning(1.0 * (grouping.codes == group)).any():
                thin.append(f"{grouping.labels[group]} has {events[group]:.0f}")
    note = f"Few {sample.kind.events} bear on some groups, so treat comparisons with them as rough"
    return [Remark(f"{note}: {'; '.join(thin[:5])}{' and more' * (len(thin) > 5)}.")] * bool(thin)


def on_few_rows_inside(solved: Solved) -> list[Remark]:
    """Under known limits, the coefficients that rest on a handful of the rows inside them."""
    structure, sample = solved.structure, solved.structure.original
    if sample.limits is None or sample.event.all() or not len(structure.linear):
        return []
    moves, counts = influence(structure.linear, sample.inside_limits(solved.fit), sample.weights)
    squares = (structure.to_original @ moves) ** 2
    squares /= squares.max(axis=1, keepdims=True) + 1e-300
    worth = (squares @ counts) ** 2 / (squares**2 @ counts + 1e-300)
    thin = np.array(sample.names)[(worth < _RARE - 1e-6) & ~structure.idle.any(axis=0)]
    note = (
        f"In effect, fewer than {_RARE} rows inside the limits bear on {listed(thin, 6)}. Do not "
        "trust the estimate or its error: look for outliers, or merge small categories."
    )
    return [Remark(note, IdentificationWarning)] * bool(thin.size)


def on_many_coefficients(sample: Sample) -> list[Remark]:
    count = int(sample.basis.kept.sum())
    if sample.limits is None or sample.event.all() or count < 20 or len(sample) >= _RARE * count:
        return []
    note = (
        f"With only {len(sample) / count:.1f} rows per coefficient, as under fixed effects in a "
        "short panel, all slopes can be badly biased, and their errors do not show it."
    )
    return [Remark(note, IdentificationWarning)]


def on_mass_point(solved: Solved) -> list[Remark]:
    """Many equal responses at the fit make its slopes zero, and their errors meaningless."""
    sample = solved.structure.original
    if sample.limits is None and (sample.cells is not None or sample.lower is not None):
        return []
    near = max(solved.solution.diagnostics.smoothing or 0.0, 1e3 * sample.tolerance)
    # A smooth curve can pass just under the smallest response.
    fit = np.maximum(solved.fit, sample.response.min()) if sample.limits is None else solved.fit
    at_fit = sample.event & (np.abs(sample.response - fit) <= near)
    values, counts = np.unique(sample.response[at_fit], return_counts=True)
    cases = len(sample) if sample.limits is not None else sample.event.sum()
    if counts.max(initial=0) < max(_MASS * cases, 3 * len(sample.linear), 10):
        return []
    value = values[counts.argmax()]
    share = np.average(sample.response == value, weights=sample.weights)
    value = -value + 0.0 if sample.kind.mirrored else value
    note = (
        f"{share:.0%} of the responses are exactly {value:g}, and the fitted quantile lies on that "
        "mass point. Slopes there are zero or nearly so, and their errors are unreliable."
    )
    return [Remark(note)]


def on_extrapolation(sample: Sample, share: float) -> list[Remark]:
    if sample.limits is not None:
        note = f"The fit lies at the limit in {share:.0%} of the rows, so few rows bear on it."
        return [Remark(note, IdentificationWarning)] if share >= _MANY_AT_LIMIT else []
    mirrored = sample.kind.mirrored
    where = "below the lowest limit of detection" if mirrored else "past the end of follow-up"
    where = where if sample.lower is None else "before the first inspection or after the last"
    note = (
        f"The fitted quantile of {share:.0%} of the rows lies {where}, where the formula alone "
        f"determines it. "
    )
    side = "more central" if sample.lower is not None else "higher" if mirrored else "lower"
    note += f"A {side} level needs less of that."
    return [Remark(note, IdentificationWarning)] if share >= _MANY_EXTRAPOLATED else []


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
    if present.sum() < 2 or share > 1 - _MANY_EXTRAPOLATED or not structure.centring.carry.any():
        return []
    name = smoother.smooth.name
    note = (
        f"The coefficients compare the curves of {name} only where all are identified, which is "
        f"at the values of {share:.0%} of the rows."
        if share
        else f"The curves of {name} are identified on different stretches, so compare their "
        "predictions, not the groups' coefficients."
    )
    return [Remark(note, IdentificationWarning)]


def on_curves(block: SolvedBlock, levels: Levels) -> list[Remark]:
    """`levels` are on the right-censored scale."""
    smoother, smooth = block.smoother, block.smoother.smooth
    sample = smoother.structure.original
    remarks = [Remark(note) for note in edge_note(smooth.name, block.selection)]
    for curve, label in enumerate(smooth.labels):
        own = smooth.columns[curve, : len(sample)] != 0
        lost = own & ~smoother.covered[: len(sample), curve]
        if not lost.any():
            continue
        note = f"{label} is not identified {_stretches(smoother, curve, own)}"
        note += f" ({lost.sum()} rows, {sample.event[lost].sum()} {sample.kind.events})"
        if len(levels) > 1:
            short = (
                tuple(q for q in levels if (block.reach[:, curve] < q - 1e-9).any()) or levels[-1:]
            )
            named = ", ".join(f"{q:.4g}" for q in turned(short, sample.kind.mirrored))
            note += f", where the data do not reach the level{'s' * (len(short) > 1)} {named}"
        remarks.append(
            Remark(f"{note}. It is NaN there, and centred on the rest.", IdentificationWarning)
        )
    return list(dict.fromkeys(remarks + _on_comparisons(smoother)))


def on_draws(
    sample: Sample, estimate: Estimate, draws: Estimate, failed: int, stuck: Bools
) -> list[Remark]:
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
        where = "below detection" if sample.kind.mirrored else "past follow-up"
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
        note = (
            f"Every replicate gave the same {', '.join(names[stuck])}, because the response has "
            "ties. There is no test of it."
        )
        remarks.append(Remark(note))
    return remarks
