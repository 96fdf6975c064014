"""Pilots with more knots than usual, for curves that have more detail."""

from collections.abc import Sequence
from dataclasses import replace

from cqreg.core.types import Floats
from cqreg.curves.default_smoother import smoother_class
from cqreg.design.structure import Structure
from cqreg.fitting.levels.first_steps import FirstStepSetup


def with_knots(setup: FirstStepSetup, knots: Sequence[int]) -> FirstStepSetup:
    structure = setup.structure
    pairs = zip(structure.original.smooths, knots, strict=True)
    smooths = tuple(replace(smooth, knots=count) for smooth, count in pairs)
    sample = replace(structure.original, smooths=smooths)
    return replace(setup, structure=Structure(sample, structure.layout, structure.whole))


class Pilots:
    """Levels that need the same knots share a setup, and so its costly first step."""

    def __init__(self) -> None:
        #: Each entry also holds the setup that it was made from, so that no other takes its id.
        self._made: dict[tuple[int, ...], tuple[FirstStepSetup, FirstStepSetup]] = {}

    def fine_enough(self, setup: FirstStepSetup, widths: Sequence[Floats]) -> FirstStepSetup:
        """The setup with the knots that curves of these bandwidths need; itself if it has them.

        A pilot with less detail than its curve would bias the first step and the other terms.
        """
        structure = setup.structure
        smooths = structure.original.smooths
        knots = [
            smoother_class(smooth).pilot_knots(structure, block, width)
            for block, (smooth, width) in enumerate(zip(smooths, widths, strict=True))
        ]
        if knots == [smooth.knots for smooth in smooths]:
            return setup
        key = (id(setup), *knots)
        if key not in self._made:
            self._made[key] = setup, with_knots(setup, knots)
        return self._made[key][1]
