"""Partial answers: groups that are not identified are set aside, and the rest is fitted."""

from dataclasses import replace

import numpy as np

from cqreg.core.estimates import Estimate, NoSolution
from cqreg.core.sample import Sample, rank_rows
from cqreg.core.types import Bools, Floats, Ints
from cqreg.curves.structure import Structure
from cqreg.fitting.fitter import Fitter, Solved
from cqreg.fitting.settings import Levels
from cqreg.identification.coefficients import Undetermined


def _whole_groups(sample: Sample, loose: Bools) -> Bools:
    """The cells of like rows that are mostly loose. A loose slope moves nearly all rows of all."""
    if sample.cells is not None:
        return loose
    zeros = [column == 0 for column in sample.linear]
    # A zero tells a group apart where it is a dummy's, or common as a dose of nothing is.
    keys = [grouping.codes for grouping in sample.groupings] + [z for z in zeros if z.mean() > 0.25]
    cells = rank_rows([np.zeros(len(sample)), *keys])
    return (np.bincount(cells, loose) > 0.5 * np.bincount(cells))[cells]


def _can_be_fitted(sample: Sample) -> bool:
    coefficients = int(sample.basis.kept.sum())
    coefficients += sum(3 * len(s.x) * int(s.columns.any(axis=1).sum()) for s in sample.smooths)
    return bool(sample.event.sum() >= coefficients)


def _completed(solved: Solved, rows: Ints, aside_loss: float) -> Solved:
    found = solved.solution.diagnostics
    steps = found.selection and {
        name: value + aside_loss * ("objective" in name) for name, value in found.selection.items()
    }
    solution = replace(solved.solution, diagnostics=replace(found, selection=steps))
    return replace(solved, solution=solution, objective=solved.objective + aside_loss, rows=rows)


def estimate_behind(failure: NoSolution, fitter: Fitter) -> Estimate | None:
    """The coefficients of a linear fit that the data do not hold in place."""
    structure = fitter.stage.structure
    if not isinstance(failure, Undetermined) or structure.sample.smooths or structure.copies > 1:
        return None
    weights = structure.original.weights
    gamma = structure.linear @ (weights * failure.fit) / weights.sum()
    return structure.without_noise(structure.estimate(gamma))


def _keeping(fitter: Fitter, fit: Floats) -> Fitter:
    settings = fitter.stage.settings
    settings = replace(settings, options=replace(settings.options, found=fit))
    return replace(fitter, stage=replace(fitter.stage, settings=settings))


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
        rows, first, aside_loss = np.arange(len(whole)), None, 0.0
        while True:
            try:
                solved = fitter.solve(levels)
                if first is None:
                    return solved
                unrestricted = estimate_behind(first, self.fitter) or solved.unrestricted
                return replace(_completed(solved, rows, aside_loss), unrestricted=unrestricted)
            except Undetermined as failure:
                first, fit = first or failure, failure.fit
                aside = _whole_groups(fitter.stage.structure.original, failure.rows)
            outcome = fitter.stage.structure.outcome
            losses = fitter.stage.structure.original.weights * outcome.loss_outside(fit, levels[0])
            aside_loss += float(np.nansum(losses[aside]))
            rows = rows[~aside]
            if not aside.any() or not rows.size or not _can_be_fitted(rest := whole.take(rows)):
                raise first
            fitter = self._on(rows, rest)
            if fitter.searches:
                fitter = _keeping(fitter, fit[~aside])
