"""A default curve's local fits as a linear map, where the loss is quadratic and rows are binned."""

import numpy as np
from scipy import sparse

from cqreg.core.kernels import kernel_weights
from cqreg.core.types import Floats
from cqreg.curves.default_smoother import DefaultSmoother, Interpolant
from cqreg.curves.windows import LocalBlock

#: A column with a smaller scale is empty: no row in its window is followed up to the pilot. It
#: gets a huge scale instead, which takes it out of the fit.
_EMPTY_SCALE = 1e-100
_HUGE_SCALE = 1e100
#: Added to the unit diagonal, so that a singular window has an inverse.
_RIDGE = 1e-9


def binning(smoother: DefaultSmoother, part: int) -> sparse.csr_array:
    """(rows, nodes * curves): each row's share in a part's curves at the lattice's nodes."""
    sample = smoother.structure.original
    smooth = sample.smooths[smoother.block]
    multipliers = smooth.columns[smoother.local.parts[part][0]]
    steers = smoother.supports[part].steers(smooth.x)
    spreading = smoother.interpolation[: len(sample)]
    shares = sparse.hstack(
        [sparse.diags_array(by * steers) @ spreading for by in multipliers], format="csr"
    )
    return shares[:, np.arange(shares.shape[1]).reshape(len(multipliers), -1).T.ravel()]


def binned_curvature(
    smoother: DefaultSmoother, part: int, bins: sparse.csr_array, curvature: Floats
) -> Floats:
    """(nodes, curves, curves), from each row's weighted curvature."""
    smooth = smoother.structure.original.smooths[smoother.block]
    multipliers = smooth.columns[smoother.local.parts[part][0]]
    return (bins.T @ (curvature * multipliers).T).reshape(-1, len(multipliers), len(multipliers))


def local_fits(
    block: LocalBlock, interpolant: Interpolant, nodes: Floats, curvature: Floats
) -> Floats:
    """(windows, curves, nodes, curves): the local fits as a linear map of the binned target b.

    The loss of curves v at the lattice's `nodes` is v'Av / 2 - v'b, where A is the `curvature`.
    """
    u = (nodes[:, None] - interpolant.grid.nodes[:, :, None]) / interpolant.widths[:, :, None]
    weights = kernel_weights(block.shape, u).prod(axis=0)
    count = curvature.shape[1]
    terms = np.stack(
        [np.ones(weights.shape), *u, *(a * b for at, a in enumerate(u) for b in u[at:])], axis=1
    )
    local = np.zeros((len(weights), count, nodes.shape[1], count))
    for used, share in ((1 + len(u), 1 - interpolant.bend), (terms.shape[1], interpolant.bend)):
        columns = terms[:, :used]
        products = (columns * weights[:, None])[:, :, None] * columns[:, None]
        gram = np.tensordot(products, curvature, 1).transpose(0, 1, 3, 2, 4)
        gram = gram.reshape(len(columns), used * count, -1)
        scale = np.sqrt(np.einsum("mii->mi", gram))
        scale[scale < _EMPTY_SCALE] = _HUGE_SCALE
        outer = scale[:, None] * scale[:, :, None]
        inverse = (np.linalg.inv(gram / outer + _RIDGE * np.eye(used * count)) / outer)[:, :count]
        local += share * np.einsum(
            "mctd,mtn->mcnd",
            inverse.reshape(len(columns), count, used, count),
            columns * weights[:, None],
        )
    return local
