"""A model's curves, arranged in the blocks that local fits work on."""

from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from cqreg.core.sample import Sample
from cqreg.curves.windows import LocalBlock, SortedRows
from cqreg.design.structure import Structure
from cqreg.design.supports import TrimmedSupport

#: Singular values below this share of the largest are rounding error.
_SINGULAR = 1e-8


def local_blocks(structure: Structure) -> list[LocalBlock]:
    """One for each block of curves. Ask `structure.once` for them."""
    blocks = range(len(structure.sample.smooths))
    return [LocalBlock.of(structure.sample, block, structure.contrasts) for block in blocks]


def pilot_blocks(structure: Structure) -> list[LocalBlock]:
    """The local pilot also fits the linear columns in each window, once they are centred."""
    blocks = structure.once(local_blocks)
    if structure.layout.pilot == "spline" or not len(structure.linear):
        return blocks
    centred = null_space(structure.centring.carry.T, rcond=_SINGULAR).T @ structure.linear
    floating = np.concatenate([structure.contrasts, centred])
    return [replace(block, floating=floating) for block in blocks]


def rows_near(support: TrimmedSupport, data: SortedRows) -> SortedRows:
    """The rows that are near enough to the support to take part in the local fits."""
    kept = support.steers(data.x)
    if kept.all():
        return data
    x, by, floating = (np.compress(kept, a, axis=1) for a in (data.x, data.by, data.floating))
    return SortedRows(data.order[kept], x, by, floating, data.shape)


def part_supports(sample: Sample, local: LocalBlock) -> list[TrimmedSupport]:
    """The trimmed support of each set of curves that are fitted together."""
    distinct = np.zeros(len(sample), bool)
    supports = []
    distinct[sample.distinct] = True
    for _, data in local.parts:
        x = data.x[:, distinct[data.order]]
        groups = local.groups[data.order] * local.counted[data.order]
        events = [data.x[:, groups == group] for group in np.unique(groups[groups > 0])]
        supports.append(TrimmedSupport.of(x if x.size else local.x, events))
    return supports
