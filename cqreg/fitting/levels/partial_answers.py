"""Partial answers: groups that are not identified are set aside, and the rest is fitted."""

from dataclasses import replace

import numpy as np

from cqreg.core.estimates import Estimate, NoSolution
from cqreg.core.sample import Sample, rank_rows
from cqreg.core.types import Bools, Floats, Ints
from cqreg.design.structure import Structure
from cqreg.fitting.levels.solving import Fitter, Solved
from cqreg.fitting.settings import Levels
from cqreg.identification.coefficients import Undetermined

#: A zero tells a group apart where it is a dummy's, or more common than this, as a dose of
#: nothing is.
_COMMON_ZERO = 0.25
#: The fewest coefficients that a curve takes for each of its covariates.
_COEFFICIENTS_PER_CURVE = 3


def _whole_groups(sample: Sample, undetermined: Bools) -> Bools:
    """The rows of the cells in which most rows are undetermined.

    An undetermined slope moves nearly all rows of every cell.
    """
    if sample.cells is not None:
        return undetermined
    zeros = [column == 0 for column in sample.linear]
    keys = [grouping.codes for grouping in sample.groupings]
    keys += [is_zero for is_zero in zeros if is_zero.mean() > _COMMON_ZERO]
    cells = rank_rows([np.zeros(len(sample)), *keys])
    return (np.bincount(cells, undetermined) > 0.5 * np.bincount(cells))[cells]


def _can_be_fitted(sample: Sample) -> bool:
    coefficients = int(sample.basis.kept.sum())
    for smooth in sample.smooths:
        curves = int(smooth.columns.any(axis=1).sum())
        coefficients += _COEFFICIENTS_PER_CURVE * len(smooth.x) * curves
    return bool(sample.event.sum() >= coefficients)


def _completed(solved: Solved, rows: Ints, aside_loss: float) -> Solved:
    """The solution on some `rows`, with the loss of the others added to its objectives."""
    diagnostics = solved.solution.diagnostics
    if diagnostics.selection:
        steps = {}
        for name, value in diagnostics.selection.items():
            steps[name] = value + (aside_loss if "objective" in name else 0.0)
        diagnostics = replace(diagnostics, selection=steps)
    solution = replace(solved.solution, diagnostics=diagnostics)
    return replace(solved, solution=solution, objective=solved.objective + aside_loss, rows=rows)


def estimate_behind(failure: NoSolution, fitter: Fitter) -> Estimate | None:
    """The coefficients of a linear fit that the data do not hold in place."""
    structure = fitter.setup.structure
    if not isinstance(failure, Undetermined) or structure.sample.smooths or structure.copies > 1:
        return None
    weights = structure.original.weights
    gamma = structure.linear @ (weights * failure.fit) / weights.sum()
    return structure.without_noise(structure.estimate(gamma))


def _keeping(fitter: Fitter, fit: Floats) -> Fitter:
    settings = fitter.setup.settings
    settings = replace(settings, options=replace(settings.options, known_fit=fit))
    return replace(fitter, setup=replace(fitter.setup, settings=settings))


class PartialFitter:
    """Levels that set the same rows aside share their first step."""

    def __init__(self, fitter: Fitter) -> None:
        self.fitter = fitter
        self._on_rows: dict[bytes, Fitter] = {}

    def _on(self, rows: Ints, sample: Sample) -> Fitter:
        key = rows.tobytes()
        if key not in self._on_rows:
            setup = self.fitter.setup
            structure = Structure(sample, setup.structure.layout, setup.structure.original)
            self._on_rows[key] = replace(self.fitter, setup=replace(setup, structure=structure))
        return self._on_rows[key]

    def solve(self, levels: Levels) -> Solved:
        """Fit without the groups that are not identified. Raises `NoSolution` if none is."""
        fitter = self.fitter
        whole = self.fitter.setup.structure.original
        rows = np.arange(len(whole))
        first_failure = None
        aside_loss = 0.0
        while True:
            try:
                solved = fitter.solve(levels)
                if first_failure is None:
                    return solved
                unrestricted = estimate_behind(first_failure, self.fitter) or solved.unrestricted
                return replace(_completed(solved, rows, aside_loss), unrestricted=unrestricted)
            except Undetermined as failure:
                first_failure = first_failure or failure
                fit = failure.fit
                aside = _whole_groups(fitter.setup.structure.original, failure.rows)
            outcome = fitter.setup.structure.outcome
            losses = fitter.setup.structure.original.weights * outcome.loss_outside(fit, levels[0])
            aside_loss += float(np.nansum(losses[aside]))
            rows = rows[~aside]
            if not aside.any() or not rows.size:
                raise first_failure
            rest = whole.take(rows)
            if not _can_be_fitted(rest):
                raise first_failure
            fitter = self._on(rows, rest)
            if fitter.searches:
                fitter = _keeping(fitter, fit[~aside])
