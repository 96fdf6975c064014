"""Smoothing kernels. A bandwidth is the half-width; for the Gaussian, the standard deviation."""

from typing import get_args

import numpy as np

from cqreg.core.compilation import kernel
from cqreg.core.linalg import spread
from cqreg.core.types import Floats, Kernel

KERNELS: tuple[Kernel, ...] = get_args(Kernel)
#: How many bandwidths from its centre each kernel reaches. The Gaussian is below 1e-13 there.
SUPPORT = (1.0, 1.0, 1.0, 8.0)
#: The bandwidth at which each smooths as much as the Epanechnikov does at 1.
EQUIVALENT = (1.0, 1.185, 1.099, 0.452)
#: The factor of the normal reference rule for the Epanechnikov kernel.
_NORMAL_REFERENCE = 2.34


@kernel
def kernel_weight(shape: int, u: float) -> float:
    """The kernel `KERNELS[shape]` at u, scaled to 1 at its centre."""
    u = abs(u)
    if u >= SUPPORT[shape]:
        return 0.0
    if shape == 0:
        return 1.0 - u * u
    if shape == 1:
        return (1.0 - u * u) ** 2
    if shape == 2:
        return 1.0 - u
    return np.exp(-0.5 * u * u)


def reference_bandwidth(x: Floats, kernel: str) -> Floats:
    """The normal reference rule for the density of the covariates `x` (axes, rows)."""
    scale = np.array([spread(values) for values in x]) * EQUIVALENT[KERNELS.index(kernel)]
    return _NORMAL_REFERENCE * scale * x.shape[1] ** (-1 / (4 + len(x)))


def kernel_weights(shape: int, u: Floats) -> Floats:
    """`kernel_weight` of a whole array."""
    name = KERNELS[shape]
    if name == "gaussian":
        return np.exp(-(u**2) / 2)
    if name == "triangular":
        return np.maximum(1 - np.abs(u), 0.0)
    epanechnikov = np.maximum(1 - np.abs(u) ** 2, 0.0)
    return epanechnikov**2 if name == "biweight" else epanechnikov
