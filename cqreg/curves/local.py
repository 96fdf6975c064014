"""Kernel-weighted local polynomial fits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cqreg.core.compilation import kernel, rebind
from cqreg.core.types import Bools, Floats
from cqreg.curves.windows import LocalBlock, SortedRows, Spans, Windows, window
from cqreg.solver.descent import FollowUp, Part, Vertices, minimise, minimiser
from cqreg.solver.losses import Costs, Limits, Loss
from cqreg.solver.simplex import DEFICIENT, FREE, UNBOUNDED
from cqreg.solver.vectors import measure

#: Bounds that only a fit that has run off to infinity can pass.
_ANY_FINITE_VALUE = (-1e300, 1e300)


class _Rows(NamedTuple):
    weights: Floats
    offset: Floats
    start: Floats


@kernel
def _fit_windows(
    costs: Costs,
    points: Floats | None,
    follow_up: FollowUp | None,
    limits: Limits | None,
    data: SortedRows,
    spans: Spans,
    rows: _Rows,
    coefficients: Floats,
) -> None:
    """Fill (replicates, nodes, size). Arrays by row hold the replicates as in `minimise`.

    A window without a single minimum gets NaN; one whose fit runs off, infinity.
    """
    replicates, nodes, size = coefficients.shape
    n = costs.response.size
    beta = np.empty((1, size))
    basis = np.empty((1, size), np.int64)
    status = np.empty(1, np.int64)
    interpolated = np.empty(size, np.int64)
    for replicate in range(replicates):
        first = replicate * n
        end = first + n
        above = costs.above[first:end]
        below = costs.below[first:end]
        linear_term = costs.linear_term[first:end]
        row_costs = Costs(costs.response, above, below, linear_term, costs.points)
        # A window starts from the one before it, unless that has no solution.
        failed = True
        for node in range(nodes):
            inside, weights, columns = window(data, spans, node, size, rows.weights[first:end])
            offset = np.empty(inside.size)
            fit = np.empty((1, inside.size))
            for at in range(inside.size):
                offset[at] = rows.offset[first + inside[at]]
                fit[0, at] = rows.start[first + inside[at]]
            for j in range(size):
                basis[0, j] = FREE
                if failed:
                    beta[0, j] = 0.0
                    continue
                # Neighbouring windows mostly interpolate the same rows.
                for at in range(inside.size):
                    if inside[at] == interpolated[j]:
                        basis[0, j] = at
            part = Part(inside, columns, weights, offset, measure(columns, weights))
            minimise(row_costs, points, follow_up, limits, part, Vertices(beta, basis, fit, status))
            undetermined = 0
            for j in range(size):
                is_row = points is None and basis[0, j] != FREE
                interpolated[j] = inside[basis[0, j]] if is_row else FREE
                undetermined += basis[0, j] == FREE and status[0] == DEFICIENT
            for j in range(spans.floats.shape[0]):
                undetermined -= not spans.floats[j, node]
            failed = status[0] > DEFICIENT or undetermined > 0
            mark = np.inf if status[0] == UNBOUNDED else np.nan
            for j in range(size):
                coefficients[replicate, node, j] = mark if failed else beta[0, j]


def fit_each(
    costs: Costs, weights: Floats, offsets: Floats, windows: Windows, degree: int
) -> Floats:
    """(replicates, nodes, local coefficients), for a convex loss and a row of weights each."""
    out = np.empty((len(weights), windows.spans.nodes.shape[1], windows.data.size(degree)))
    rows = _Rows(weights.ravel(), offsets.ravel(), offsets.ravel())
    _fit_windows(costs, None, None, None, windows.data, windows.spans, rows, out)
    return out


@dataclass(frozen=True)
class LocalProblem:
    """A block of curves with every other term held as an offset."""

    block: LocalBlock
    loss: Loss
    weights: Floats
    offset: Floats
    #: The fit of each row, from which a loss that is not convex starts.
    start: Floats
    solver: str

    @cached_property
    def _follow_up(self) -> FollowUp | None:
        table = self.loss.follow_up
        return table and FollowUp(table, table.at(self.start))

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The smallest and the largest response, less the other terms."""
        partial = self.loss.costs.response - self.offset
        return partial.min(), partial.max()

    def _has_left_the_data(self, values: Floats) -> Bools:
        low, high = self.extremes if self.block.grouped else _ANY_FINITE_VALUE
        return (values < low) | (values > high)

    def coefficients(self, windows: Windows, degree: int) -> Floats:
        """(nodes, local coefficients), in units of the windows' widths."""
        out = np.empty((windows.spans.nodes.shape[1], windows.data.size(degree)))
        loss = self.loss
        rows = _Rows(self.weights, self.offset, self.start)
        run = _fit_windows
        if self.solver != "simplex":
            run = rebind(run, minimise=minimiser(self.solver))
        _, data, spans = windows
        run(loss.costs, loss.points, self._follow_up, loss.limits, data, spans, rows, out[None])
        if loss.restraint is not None and (ran_off := self._has_left_the_data(out[:, 0])).any():
            held = Loss(loss.costs._replace(below=loss.costs.below + loss.restraint))
            spans = Spans._make(np.compress(ran_off, part, axis=1) for part in windows.spans)
            out[ran_off] = replace(self, loss=held).coefficients(
                windows._replace(spans=spans), degree
            )
        # With any other multiplier, running off has no one direction.
        return out if self.block.grouped else np.where(np.isinf(out), np.nan, out)

    def fit(self, windows: Sequence[Windows], degree: int) -> tuple[Floats, Floats]:
        """The local values (nodes, curves) and slopes (nodes, curves, axes)."""
        return values_and_slopes([self.coefficients(part, degree) for part in windows], windows)


def values_and_slopes(
    coefficients: Sequence[Floats], windows: Sequence[Windows]
) -> tuple[Floats, Floats]:
    """Split each part's local coefficients, with any leading axes, into values and slopes."""
    values = []
    slopes = []
    for part, (_, data, spans) in zip(coefficients, windows, strict=True):
        curves = len(data.by)
        axes = len(data.x)
        slope = part[..., curves : curves * (1 + axes)].reshape(*part.shape[:-1], axes, curves)
        values.append(part[..., :curves])
        slopes.append(slope.swapaxes(-1, -2) / spans.widths.T[:, None])
    return np.concatenate(values, axis=-1), np.concatenate(slopes, axis=-2)
