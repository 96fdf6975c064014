"""Before a level is fitted: its curves' scales, their automatic bandwidths, and the pilot."""

from dataclasses import replace

import numpy as np

from cqreg.core.estimates import NoSolution
from cqreg.core.sample import Sample
from cqreg.core.types import Ints
from cqreg.curves.selectors.automatic import Candidates
from cqreg.curves.selectors.base import Selection, deflated, subsample
from cqreg.design.structure import Structure
from cqreg.fitting.levels.first_steps import FirstStepSetup
from cqreg.fitting.levels.pilots import Pilots, with_knots
from cqreg.fitting.levels.solving import Fitter
from cqreg.fitting.settings import Levels, Smoothing
from cqreg.outcomes import Outcome

#: The median stands in for a central level this near it. Most fits ask for the median anyway.
_NEAR_MEDIAN = 0.125
#: The central level keeps this far from 0 and 1, also where the data reach no level.
_MOST_EXTREME = 0.001
#: With over four times so many rows, that many say first how fine the pilot must be.
_SCOUTING_ROWS = 50_000


def on_their_scales(sample: Sample, smoothing: Smoothing) -> Sample:
    """The sample with the covariates of each curve on the scale on which it is fitted."""
    pairs = zip(sample.smooths, smoothing.is_default, strict=True)
    smooths = tuple(
        smooth.on_its_scales(is_default, sample.distinct) for smooth, is_default in pairs
    )
    return replace(sample, smooths=smooths) if smooths else sample


class _Automatic:
    """The automatic bandwidths of any level, which owe nothing to the other levels of a fit."""

    def __init__(self, smoothing: Smoothing, dependent: Ints | None, pilots: Pilots) -> None:
        pairs = zip(smoothing.given, smoothing.is_default, strict=True)
        self.given = [None if is_default else width for width, is_default in pairs]
        self.dependent = dependent
        self.pilots = pilots
        #: By the pilot's knots.
        self._candidates: dict[tuple[int, ...], tuple[FirstStepSetup, Candidates]] = {}
        self._chosen: dict[tuple[tuple[int, ...], Levels], list[Selection]] = {}

    def _around(self, setup: FirstStepSetup, levels: Levels) -> list[Selection]:
        """The choice around one pilot."""
        knots = tuple(smooth.knots for smooth in setup.structure.original.smooths)
        if knots not in self._candidates:
            usual = _with_usual_points(setup)
            self._candidates[knots] = usual, Candidates(usual.structure, self.given)
        if (knots, levels) not in self._chosen:
            usual, candidates = self._candidates[knots]
            if max(levels) > usual.top and "grid" not in usual.method.options:
                # Such a first step goes only as far as it is told.
                usual = replace(usual, top=max(levels))
            self._chosen[knots, levels] = candidates.choose(
                levels, usual.fit_first_step, usual.whole, self.dependent
            )
        return self._chosen[knots, levels]

    def choose(self, setup: FirstStepSetup, levels: Levels) -> list[Selection]:
        """A curve that outgrows the pilot is chosen again, around a finer one."""
        widths = [selection.value for selection in self._around(setup, levels)]
        return self._around(self.pilots.fine_enough(setup, widths), levels)


def _with_usual_points(setup: FirstStepSetup) -> FirstStepSetup:
    """The points at which curves are drawn have no say, and many would take much memory."""
    sample = setup.structure.original
    if not any(smooth.points for smooth in sample.smooths):
        return setup
    smooths = tuple(replace(smooth, points=None) for smooth in sample.smooths)
    structure = Structure(replace(sample, smooths=smooths), setup.structure.layout)
    return replace(setup, structure=structure)


def _central_level(outcome: Outcome) -> float:
    """The middle of the levels that the data reach; or the median, if that is near it."""
    middle = outcome.likely_levels()[0]
    if abs(middle - 0.5) < _NEAR_MEDIAN:
        return 0.5
    return float(np.clip(middle, _MOST_EXTREME, 1 - _MOST_EXTREME))


def _scouted(setup: FirstStepSetup, levels: Levels) -> FirstStepSetup:
    """The setup with the knots that a subsample suggests, which saves tracing a pilot twice."""
    sample = setup.structure.original
    if len(sample.distinct) <= 4 * _SCOUTING_ROWS:
        return setup
    some, ratio = subsample(sample, _SCOUTING_ROWS)
    scout = replace(setup, structure=Structure(some, setup.structure.layout))
    try:
        selections = _Automatic(setup.settings.smoothing, None, Pilots()).choose(scout, levels)
    except NoSolution:
        return setup  # all the rows may still hold the level
    widths = [deflated(selection, ratio).value for selection in selections]
    finer = Pilots().fine_enough(scout, widths).structure.original
    return with_knots(setup, [smooth.knots for smooth in finer.smooths])


def fitter_for(setup: FirstStepSetup, asked: list[Levels], dependent: Ints | None) -> Fitter:
    """A fitter whose answer at a level is the same whatever other levels are `asked`.

    Its own pilot, from which survival curves are made, suits the curves at a central level.
    """
    smoothing = setup.settings.smoothing
    if smoothing.selector is not None or not any(smoothing.is_default):
        return Fitter(setup)
    pilots = Pilots()
    automatic = _Automatic(smoothing, dependent, pilots)
    if setup.structure.copies == 1:
        levels = (_central_level(setup.structure.outcome),)
        setup = _scouted(setup, levels)
        central = automatic.choose(setup, levels)
        setup = pilots.fine_enough(setup, [selection.value for selection in central])
    if all(width is not None for width in smoothing.given):
        # Bandwidths that were passed back meet the same pilot as when they were chosen.
        return Fitter(setup, None, pilots)

    def chosen(levels: Levels) -> list[Selection]:
        # In place of a refused composite, single levels are tried at its bandwidths.
        selections = automatic.choose(setup, levels if setup.structure.copies == 1 else asked[0])
        return [
            selection if width is None else Selection(width)
            for selection, width in zip(selections, smoothing.given, strict=True)
        ]

    return Fitter(setup, chosen, pilots)
