"""Before any level is fitted: the scales, bandwidths and pilots that all levels' curves share."""

from dataclasses import replace

from cqreg.core.sample import Sample
from cqreg.core.types import Floats, Ints
from cqreg.curves.default_smoother import smoother_class
from cqreg.curves.estimator import LossEstimator
from cqreg.curves.regression import Regression
from cqreg.curves.selectors import automatic
from cqreg.curves.selectors.base import Selection
from cqreg.curves.structure import Structure
from cqreg.fitting.first_steps import Stage
from cqreg.fitting.fitter import Fitter
from cqreg.fitting.settings import Levels, Smoothing


def on_their_scales(sample: Sample, smoothing: Smoothing) -> Sample:
    """The sample with the covariates of each curve on the scale on which it is fitted."""
    pairs = zip(sample.smooths, smoothing.steady, strict=True)
    smooths = tuple(smooth.on_its_scales(steady, sample.distinct) for smooth, steady in pairs)
    return replace(sample, smooths=smooths) if smooths else sample


def _chosen(stage: Stage, asked: list[Levels], dependent: Ints | None) -> list[Selection]:
    """Each block's automatic bandwidth, for all levels at once."""
    sample = stage.structure.original
    if any(smooth.points for smooth in sample.smooths):
        # The points at which curves are drawn have no say, and many would take much memory.
        usual = replace(
            sample, smooths=tuple(replace(smooth, points=None) for smooth in sample.smooths)
        )
        stage = replace(stage, structure=Structure(usual, stage.structure.layout))
    estimators = [
        LossEstimator(Regression(stage.structure), levels, stage.rule) for levels in asked
    ]
    return automatic.choose(
        estimators, stage.whole, list(stage.settings.smoothing.given), dependent
    )


def _with_enough_knots(stage: Stage, widths: list[Floats | None]) -> Stage:
    """The stage with more knots in its pilot, or itself if none are needed.

    A pilot with less detail than its curve would bias the first step and the other terms.
    """
    structure = stage.structure
    smooths = list(structure.original.smooths)
    for block, (smooth, width) in enumerate(zip(structure.original.smooths, widths, strict=True)):
        if width is not None:
            knots = smoother_class(smooth).pilot_knots(structure, block, width)
            if knots != smooth.knots:
                smooths[block] = replace(smooth, knots=knots)
    if all(smooth.knots == 2 for smooth in smooths):
        return stage
    sample = replace(structure.original, smooths=tuple(smooths))
    return replace(stage, structure=Structure(sample, structure.layout))


def fitter_for(stage: Stage, asked: list[Levels], dependent: Ints | None) -> Fitter:
    smoothing = stage.settings.smoothing
    if smoothing.selector is not None or all(width is not None for width in smoothing.given):
        return Fitter(_with_enough_knots(stage, list(smoothing.given)))
    chosen = _chosen(stage, asked, dependent)
    finer = _with_enough_knots(stage, [selection.value for selection in chosen])
    if finer is not stage:
        chosen = _chosen(finer, asked, dependent)
        finer = _with_enough_knots(stage, [selection.value for selection in chosen])
    return Fitter(finer, chosen)
