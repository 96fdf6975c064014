"""Partial answers: groups that are not identified are set aside, and the rest is fitted."""

from dataclasses import replace

import numpy as np

from cqreg.core.sample import Sample, rank_rows
from cqreg.core.types import Bools, Ints
from cqreg.curves.structure import Structure
from cqreg.fitting.fitter import Fitter, Solved
from cqreg.fitting.identification import Undetermined
from cqreg.fitting.settings import Levels

#: If most rows are set aside, the others need this many events for each coefficient.
_EVENTS_PER_COEFFICIENT = 5


def _whole_groups(sample: Sample, loose: Bools) -> Bools:
    """The cells of like rows that are mostly loose. A loose slope moves nearly all rows of all."""
    if sample.cells is not None:
        return loose
    zeros = [column == 0 for column in sample.linear]
    # A zero tells a group apart where it is a dummy's, or common as a dose of nothing is.
    keys = [grouping.codes for grouping in sample.groupings] + [z for z in zeros if z.mean() > 0.25]
    cells = rank_rows([np.zeros(len(sample)), *keys])
    return (np.bincount(cells, loose) > 0.5 * np.bincount(cells))[cells]


def _is_enough(sample: Sample, whole: int) -> bool:
    coefficients = int(sample.basis.kept.sum())
    coefficients += sum(3 * len(s.x) * int(s.columns.any(axis=1).sum()) for s in sample.smooths)
    strict = len(sample) < whole / 2 and sample.cells is None
    return bool(sample.event.sum() >= coefficients * (_EVENTS_PER_COEFFICIENT if strict else 1))


class PartialFitter:
    """Levels that set the same rows aside share their first step."""

    def __init__(self, fitter: Fitter) -> None:
        self.fitter, self._on_rows = fitter, dict[bytes, Fitter]()

    def _on(self, rows: Ints, sample: Sample) -> Fitter:
        if (key := rows.tobytes()) not in self._on_rows:
            stage = self.fitter.stage
            structure = Structure(sample, stage.structure.layout, stage.structure.original)
            self._on_rows[key] = replace(self.fitter, stage=replace(stage, structure=structure))
        return self._on_rows[key]

    def solve(self, levels: Levels) -> Solved:
        """Raises `NoSolution` only if nothing is identified."""
        fitter, whole = self.fitter, self.fitter.stage.structure.original
        rows, first = np.arange(len(whole)), None
        while True:
            try:
                return replace(fitter.solve(levels), rows=None if first is None else rows)
            except Undetermined as failure:
                first = first or failure
                aside = _whole_groups(fitter.stage.structure.original, failure.rows)
            rows = rows[~aside]
            if (
                not aside.any()
                or not rows.size
                or not _is_enough(rest := whole.take(rows), len(whole))
            ):
                raise first
            fitter = self._on(rows, rest)
