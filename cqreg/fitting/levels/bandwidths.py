"""Before any level is fitted: the scales, bandwidths and pilots that all levels' curves share."""

from dataclasses import replace

from cqreg.core.sample import Sample
from cqreg.core.types import Floats, Ints
from cqreg.curves.default_smoother import smoother_class
from cqreg.curves.estimator import LossEstimator
from cqreg.curves.regression import Regression
from cqreg.curves.selectors import automatic
from cqreg.curves.selectors.base import Selection
from cqreg.design.structure import Structure
from cqreg.fitting.levels.first_steps import FirstStepSetup
from cqreg.fitting.levels.solving import Fitter
from cqreg.fitting.settings import Levels, Smoothing


def on_their_scales(sample: Sample, smoothing: Smoothing) -> Sample:
    """The sample with the covariates of each curve on the scale on which it is fitted."""
    pairs = zip(sample.smooths, smoothing.is_default, strict=True)
    smooths = tuple(
        smooth.on_its_scales(is_default, sample.distinct) for smooth, is_default in pairs
    )
    return replace(sample, smooths=smooths) if smooths else sample


def _chosen(setup: FirstStepSetup, asked: list[Levels], dependent: Ints | None) -> list[Selection]:
    """Each block's automatic bandwidth, for all levels at once."""
    sample = setup.structure.original
    if any(smooth.points for smooth in sample.smooths):
        # The points at which curves are drawn have no say, and many would take much memory.
        usual = replace(
            sample, smooths=tuple(replace(smooth, points=None) for smooth in sample.smooths)
        )
        setup = replace(setup, structure=Structure(usual, setup.structure.layout))
    estimators = [
        LossEstimator(Regression(setup.structure), levels, setup.fit_first_step) for levels in asked
    ]
    return automatic.choose(
        estimators, setup.whole, list(setup.settings.smoothing.given), dependent
    )


def _knots(setup: FirstStepSetup) -> list[int]:
    return [smooth.knots for smooth in setup.structure.original.smooths]


def _with_enough_knots(setup: FirstStepSetup, widths: list[Floats | None]) -> FirstStepSetup:
    """The setup with more knots in its pilot, or itself if none are needed.

    A pilot with less detail than its curve would bias the first step and the other terms.
    """
    structure = setup.structure
    smooths = list(structure.original.smooths)
    for block, (smooth, width) in enumerate(zip(structure.original.smooths, widths, strict=True)):
        if width is not None:
            knots = smoother_class(smooth).pilot_knots(structure, block, width)
            if knots != smooth.knots:
                smooths[block] = replace(smooth, knots=knots)
    if all(smooth.knots == 2 for smooth in smooths):
        return setup
    sample = replace(structure.original, smooths=tuple(smooths))
    return replace(setup, structure=Structure(sample, structure.layout))


def fitter_for(setup: FirstStepSetup, asked: list[Levels], dependent: Ints | None) -> Fitter:
    smoothing = setup.settings.smoothing
    if smoothing.selector is not None or all(width is not None for width in smoothing.given):
        return Fitter(_with_enough_knots(setup, list(smoothing.given)))
    chosen = _chosen(setup, asked, dependent)
    finer = _with_enough_knots(setup, [selection.value for selection in chosen])
    if finer is setup:
        return Fitter(setup, chosen)
    chosen = _chosen(finer, asked, dependent)
    final = _with_enough_knots(setup, [selection.value for selection in chosen])
    # A setup keeps its first step, which is most of the work on large data.
    return Fitter(finer if _knots(final) == _knots(finer) else final, chosen)
