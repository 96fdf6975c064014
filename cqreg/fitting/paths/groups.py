"""One path for each group of a sample, all under the same random weights."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cqreg.core.sample import Sample
from cqreg.core.types import Floats, Ints
from cqreg.design.structure import Layout, Structure
from cqreg.fitting.levels.bandwidths import on_their_scales
from cqreg.fitting.paths.resumed import MOST_WHOLE, ResumedPath, path_setup, path_weights
from cqreg.fitting.replicates.choice import path_is_linear
from cqreg.fitting.settings import Settings, Smoothing


def _with_pilot(sample: Sample) -> Structure:
    scaled = on_their_scales(sample, Smoothing(is_default=(True,) * len(sample.smooths)))
    return Structure(scaled, Layout(natural=True))


def with_splines(sample: Sample) -> Sample:
    """The sample with the columns of its spline pilot in place of any curves."""
    if not sample.smooths:
        return sample
    return replace(sample, linear=_with_pilot(sample).pilot_problem.columns, smooths=())


def spline_columns(sample: Sample) -> dict[str, Floats]:
    """For each block of curves, the columns that `with_splines` gives it."""
    if not sample.smooths:
        return {}
    structure = _with_pilot(sample)
    return {
        smooth.name: np.vstack(
            [by * basis.at(smooth.x) for by, basis in zip(smooth.columns, bases, strict=True)]
        )
        for smooth, bases in zip(structure.sample.smooths, structure.spline.bases, strict=True)
    }


def group_paths(
    sample: Sample, settings: Settings, groups: Sequence[Ints], is_count_given: bool
) -> list[ResumedPath]:
    setups = [path_setup(sample.take(rows), settings) for rows in groups]
    ways = list(map(path_is_linear, setups))
    most_whole = settings.covariance.n_boot if is_count_given else MOST_WHOLE
    weights = path_weights(Structure(sample, Layout()), settings, all(ways), most_whole)
    return [
        ResumedPath(setup, weights, is_linear, places=rows)
        for setup, is_linear, rows in zip(setups, ways, groups, strict=True)
    ]
