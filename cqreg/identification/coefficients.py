"""Whether the data determine a fit's coefficients, and which rows they fail for."""

from collections.abc import Callable

import numpy as np

from cqreg.core.estimates import NoSolution
from cqreg.core.sample import Grouping, Sample
from cqreg.core.types import Bools, Floats
from cqreg.design.structure import Structure
from cqreg.identification import sets
from cqreg.identification.check import Check, RowSet
from cqreg.identification.rank import undetermined_rows


class Undetermined(NoSolution):
    """The fit exists, but the data do not hold it in place in some `rows`."""

    def __init__(self, rows: Bools, fit: Floats) -> None:
        super().__init__("the data do not determine it")
        self.rows = rows
        self.fit = fit


def _groupings(sample: Sample) -> tuple[Grouping, ...]:
    """With one coefficient per cell, the cells say all that the factors' margins could."""
    if sample.cells is None:
        return sample.groupings
    return (Grouping((), ("",) * (sample.cells.max() + 1), sample.cells),)


def _failing_groups(
    structure: Structure, fit: Floats, passes: Callable[[RowSet], bool]
) -> Bools | None:
    """The rows of the groups with a coefficient of their own that do not reach the level.

    A group that fails can drag down those of other factors that share its rows. So only one
    factor is blamed: of those that leave some group, the one that falls shortest.
    """
    sample = structure.original
    candidates = []
    for grouping in _groupings(sample):
        failing = [
            rows
            for rows in sets.groups(grouping, fit)
            if not passes(rows) and sets.has_coefficient(structure, rows, grouping)
        ]
        if failing:
            members = np.isin(grouping.codes, [grouping.codes[rows.rows[0]] for rows in failing])
            shortest = min(structure.outcome.take(rows.rows).largest_level() for rows in failing)
            candidates.append((bool(members.all()), shortest, members))
    if not candidates:
        return None
    return min(candidates, key=lambda candidate: candidate[:2])[2]


def require_determined(
    structure: Structure, fit: Floats, level: float, is_bounded: bool = True
) -> None:
    """Raise `Undetermined` unless the data hold every coefficient in place.

    `fit` is NaN in the rows that are not to count.
    """
    sample = structure.original
    outcome = structure.outcome
    columns = structure.linear[:, : len(sample)]
    if outcome.is_complete or not len(columns):
        return
    check = Check(outcome, fit, level)
    failing = None
    if not is_bounded:
        # The slopes of a fit that ran off mean nothing, so groups are first judged without them.
        failing = _failing_groups(structure, fit, check.reaches_unadjusted)
    if failing is None:
        failing = _failing_groups(structure, fit, check.reaches)
    if failing is not None:
        raise Undetermined(failing, fit)
    # Coefficients that only carry the means of curves rest on the windows, which have been checked.
    carries_curves = bool(sample.smooths) and not structure.has_own_coefficients
    holding = [~np.isnan(fit)] if carries_curves else outcome.holding_rows(fit, columns)
    for informative in holding:
        undetermined = undetermined_rows(columns, informative)
        if undetermined.any():
            raise Undetermined(undetermined, fit)
    if sample.cells is not None or carries_curves:
        return
    if not check.reaches(sets.everyone(sample, fit)):
        raise Undetermined(np.ones(len(fit), bool), fit)
