"""The fit of any regression model: solve each level, draw, and record."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cqreg.core.estimates import Estimate, NoSolution
from cqreg.core.remarks import Remark
from cqreg.core.sample import Sample
from cqreg.core.workers import one_blas_thread, ticking_bar
from cqreg.design.structure import Layout, Structure
from cqreg.exceptions import (
    ConvergenceError,
    ConvergenceWarning,
    IdentificationWarning,
    NotIdentifiedError,
)
from cqreg.fitting.levels import recording
from cqreg.fitting.levels.bandwidths import fitter_for, on_their_scales
from cqreg.fitting.levels.first_steps import setup_of
from cqreg.fitting.levels.partial_answers import PartialFitter, estimate_behind
from cqreg.fitting.levels.solving import Fitter, Solved
from cqreg.fitting.messages import notes
from cqreg.fitting.messages.refusals import explain, nearest_supported, search_failure
from cqreg.fitting.records import Fits
from cqreg.fitting.replicates import drawing, schemes
from cqreg.fitting.settings import Levels, Settings
from cqreg.inference.instrument_strength import strengths
from cqreg.inference.resampling import check_memory

#: In a list of levels an error becomes a warning.
_WARNINGS: dict[type, type[Warning]] = {
    NotIdentifiedError: IdentificationWarning,
    ConvergenceError: ConvergenceWarning,
}


class _Refusal(NamedTuple):
    error: ValueError
    #: As in `LevelFit`.
    unrestricted: Estimate | None = None


def _solve(
    fitter: Fitter, asked: Sequence[Levels], on_level: Callable[[], object]
) -> tuple[dict[Levels, Solved], dict[Levels, _Refusal]]:
    outcome = fitter.setup.structure.outcome
    partial = PartialFitter(fitter)
    solved: dict[Levels, Solved] = {}
    refused: dict[Levels, _Refusal] = {}
    last_refused = None
    supported = None
    for internal, levels in sorted((outcome.turned(levels), levels) for levels in asked):
        try:
            solved[levels] = partial.solve(internal)
        except NoSolution as failure:
            if error := search_failure(fitter, failure, levels):
                refused[levels] = _Refusal(error)
                continue
            # There can be a boundary on each side, as under intervals or two limits.
            if last_refused is None or (supported is not None and last_refused < supported.level):
                supported = nearest_supported(fitter, max(internal))
            last_refused = max(internal)
            estimate = estimate_behind(failure, fitter) if outcome.has_limits else None
            refused[levels] = _Refusal(explain(failure, outcome, levels, supported), estimate)
        finally:
            on_level()
    return solved, refused


@one_blas_thread
def fit_levels(sample: Sample, settings: Settings, asked: Sequence[Levels], strict: bool) -> Fits:
    """One fit for each entry of `asked`. One that is not identified is NaN, unless `strict`."""
    covariance = settings.covariance
    check_memory(covariance.n_boot, 3 * len(sample.linear) * len(asked))
    natural = settings.method.natural_pilot and not sample.is_complete
    layout = Layout(settings.solver, settings.smoothing.pilot, natural, len(asked[0]))
    sample = on_their_scales(sample, settings.smoothing)
    structure = Structure(sample, layout)
    internal = [structure.outcome.turned(levels) for levels in asked]
    plan = schemes.plan(structure, covariance, [level for levels in internal for level in levels])

    setup = setup_of(structure, settings, max(map(max, internal)))
    # Searches and cross-validation have bars of their own.
    shown = settings.workers.progress and not (
        settings.method.searches or settings.smoothing.selector
    )
    with ticking_bar("fitting", 1 + len(asked), shown) as bar:
        fitter = fitter_for(setup, internal, plan.dependent)
        bar.update()
        solved, refused = _solve(fitter, asked, bar.update)
    if refused and strict:
        raise refused[asked[0]].error
    said = {}
    fits = {}
    for levels, (error, unrestricted) in refused.items():
        why = Remark(str(error), _WARNINGS[type(error)], ())
        said[levels] = [why]
        fits[levels] = replace(
            recording.unidentified(sample, levels, why), unrestricted=unrestricted
        )
    drawn = drawing.draw(list(solved.values()), sample, plan, covariance, settings.workers)
    for (levels, level), its_draws in zip(solved.items(), drawn, strict=True):
        fits[levels], said[levels] = recording.level_fit(level, its_draws, plan.dependent)
    ways = sorted({level.way for level in drawn})
    first_stages = strengths(sample.first_stages, sample.weights, plan.dependent)
    shared = notes.on_instruments(sample, first_stages)
    if "whole" in ways:
        shared += plan.on_whole
    notes.warn_once({levels: said[levels] + shared for levels in asked})

    (largest_level,) = structure.outcome.turned((structure.outcome.largest_level(),))
    setup = next((level.setup for level in solved.values() if level.rows is None), fitter.setup)
    shared_notes = tuple(remark.note for remark in shared)
    return Fits(
        levels=tuple(fits[levels] for levels in asked),
        notes=(*plan.notes, *notes.shared_notes(sample, settings), *shared_notes),
        warnings=tuple(remark.note for remark in shared if remark.category),
        cov_label=plan.label,
        way=" and ".join(ways),
        short_cuts=tuple(sorted({level.short_cut for level in drawn} - {""})),
        df=plan.df,
        largest_level=largest_level,
        constant=structure.spanning(np.ones(len(sample))),
        clusters=0 if plan.dependent is None else int(plan.dependent.max()) + 1,
        first_stages=first_stages,
        sample=fitter.setup.structure.original,
        settings=replace(settings, censoring=setup.model),
    )
