"""The scales on which intervals are symmetric."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cqreg.core.types import Floats


class Link(NamedTuple):
    forward: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]


def _unchanged(values: Floats) -> Floats:
    return values


def _log(values: Floats) -> Floats:
    return np.log(np.where(values > 0, values, np.nan))


def _arcsine_root(shares: Floats) -> Floats:
    return np.arcsin(np.sqrt(np.clip(shares, 0, 1)))


def _squared_sine(angles: Floats) -> Floats:
    return np.sin(np.clip(angles, 0, np.pi / 2)) ** 2


IDENTITY = Link(_unchanged, _unchanged)
#: For positive numbers and their ratios.
LOG = Link(_log, np.exp)
#: For probabilities. It steadies a share's variance (Borgan and Liestøl 1990), and unlike the
#: logit it is finite at 0 and 1.
ARCSINE = Link(_arcsine_root, _squared_sine)
