"""Where along a curve the data determine the quantile."""

import numpy as np

from cqreg.censoring.product_limit import kaplan_meier_reach
from cqreg.core.kernels import EQUIVALENT
from cqreg.core.sample import Sample
from cqreg.core.types import Bools, Floats, Ints
from cqreg.curves.local import LocalProblem
from cqreg.curves.smoother import Smoother
from cqreg.curves.windows import Windows

#: Under known limits, the least share of rows whose fit must lie inside them.
LEAST_INSIDE = 0.05


def local_reach(smoother: Smoother, problem: LocalProblem, values: Floats) -> Floats:
    """(nodes, curves): the highest level that the data near each node support.

    That is how far the Kaplan-Meier curve gets in the fit's window or, since a wide window
    would blur a small identified stretch away, in one of the reference bandwidth.
    """
    sample, local, nodes = smoother.structure.original, smoother.local, smoother.lattice.nodes
    if sample.event.all():
        return np.ones(values.shape)
    reach, narrow = _reach(sample, problem, smoother.windows, values), smoother.reference
    if sample.limits is None and (narrow < smoother.bandwidth).all():
        reach = np.maximum(reach, _reach(sample, problem, local.windows(nodes, narrow), values))
    return reach * near_events(smoother)


def near_events(smoother: Smoother) -> Bools:
    """(nodes, 1). With no event within a bandwidth, a widened window could only extrapolate."""
    local, nodes = smoother.local, smoother.lattice.nodes
    width = np.maximum(smoother.bandwidth, smoother.reference) / EQUIVALENT[local.shape]
    scaled = local.x[:, local.counted] / width[:, None]
    return np.array(
        [[(np.abs(scaled - at[:, None]) < 1).all(axis=0).any()] for at in nodes.T / width]
    )


def _reach(sample: Sample, problem: LocalProblem, parts: list[Windows], values: Floats) -> Floats:
    """In each window. Curves that are fitted together get that of their least favoured group."""
    n, reach, block = len(sample), np.ones(values.shape), problem.block
    offset = problem.offset.reshape(-1, n).mean(axis=0)
    first_copy = np.pad(sample.weights, (0, len(problem.offset) - n))
    known = np.where(np.isfinite(values), values, 0.0)
    for windows in parts:
        for node, (rows, weights, _) in enumerate(windows.problems(1, first_copy)):
            fit, groups = offset[rows] + known[node] @ block.by[:, rows], block.groups[rows]
            for group in np.unique(groups[groups > 0]):
                own, curves = groups == group, group - 1 if block.grouped else windows.curves
                supported = residual_reach(sample, rows[own], weights[own], fit[own])
                reach[node, curves] = np.minimum(reach[node, curves], supported)
    return reach


def residual_reach(
    sample: Sample, rows: Ints, weights: Floats, fit: Floats, tie: float = 0.0
) -> float:
    """How far the Kaplan-Meier curve of some rows' residuals gets.

    Under known limits 1 or 0: whether enough rows have their fit inside them.
    """
    if sample.limits is not None:
        return float(np.average(sample.inside_limits(fit, rows), weights=weights) >= LEAST_INSIDE)
    spells = sample.spells.take(rows).less(fit)
    residual, event = spells.time, spells.event
    if residual.max() < -tie and not event[residual.argmax()]:
        return 0.0  # the fit lies past the follow-up of every row
    reach = kaplan_meier_reach(spells, weights)
    # A lone event after the last censoring takes the curve to zero, on one row's evidence.
    if reach == 1.0 and np.average(event, weights=weights) < 0.5:
        last = residual >= residual.max() - tie
        reach = kaplan_meier_reach(spells._replace(event=event & ~last), weights)
    return reach
