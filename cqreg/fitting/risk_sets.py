"""Under delayed entry: whether the earliest times, when few rows are at risk, drive a fit."""

from typing import NamedTuple

import numpy as np

from cqreg.core.sample import INVERSES, Sample, frequencies
from cqreg.core.types import Bools
from cqreg.exceptions import IdentificationWarning
from cqreg.fitting.fitter import Solved
from cqreg.fitting.remarks import Remark

_FEW_AT_RISK = 10
#: The share of all mass that counts as a large part.
_LARGE = 0.1


class _Early(NamedTuple):
    #: How far the product-limit curve falls while few are at risk.
    fall: float
    #: From when on enough are at risk.
    safe: float


def _early(sample: Sample, rows: Bools) -> _Early:
    order = np.flatnonzero(rows)[np.lexsort((~sample.event[rows], sample.response[rows]))]
    spells, counts = sample.spells.take(order), frequencies(sample.weights)[order]
    at_risk = spells.at_risk(counts)
    peak = int(at_risk.argmax())
    thin = (at_risk < min(_FEW_AT_RISK, at_risk[peak] / 2)) & (np.arange(len(order)) < peak)
    if not (deaths := np.flatnonzero(thin & spells.event)).size:
        return _Early(0.0, -np.inf)
    fall = 1 - np.prod(1 - counts[deaths] / at_risk[deaths])
    return _Early(fall, spells.time[deaths[-1] + 1])


def _as_start(sample: Sample, time: float) -> str:
    if sample.kind.logarithm is None:
        return f"start={time:.6g}"
    unlogged = INVERSES[sample.kind.logarithm](np.array(time))
    return f"start=np.{sample.kind.logarithm}({unlogged:.6g})"


def on_late_entry(solved: Solved) -> list[Remark]:
    sample = solved.structure.original
    if sample.entry is None:
        return []
    groups = {"all rows": np.ones(len(sample), bool)}
    for grouping in sample.groupings:
        for code in np.flatnonzero(np.bincount(grouping.codes) >= 2 * _FEW_AT_RISK)[:50]:
            groups[grouping.labels[code]] = grouping.codes == code
    remarks, early = [], {label: _early(sample, rows) for label, rows in groups.items()}
    if thin := {label: own for label, own in early.items() if own.fall >= _LARGE}:
        label = max(thin, key=lambda own: thin[own].fall)
        note = (
            f"Tiny early risk sets drive this fit: for {label}, the product-limit curve falls by "
            f"{thin[label].fall:.0%} while fewer than {_FEW_AT_RISK} rows are at risk. Ask for "
            "quantiles given survival to a later time, such as "
            f"{_as_start(sample, max(own.safe for own in thin.values()))} inside Surv()."
        )
        remarks.append(Remark(note, IdentificationWarning))

    order = np.lexsort((~sample.event, sample.response))
    spells, weights = sample.spells.take(order), sample.weights[order]
    incidence = np.append(0.0, spells.incidence(weights / spells.at_risk(weights)))
    first, label = max((sample.entry[rows].min(), label) for label, rows in groups.items())
    if (missed := incidence[np.searchsorted(spells.time, first, "right")]) >= _LARGE and not thin:
        note = (
            f"No row with {label} is at risk before {first:.6g}, by when {missed:.0%} of all have "
            f"had their event. To compare like with like, give {_as_start(sample, first)}."
        )
        remarks.append(Remark(note, IdentificationWarning))
    return remarks
