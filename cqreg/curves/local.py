"""Kernel-weighted local polynomial fits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cqreg.core.compilation import kernel, rebind
from cqreg.core.types import Bools, Floats
from cqreg.curves.windows import LocalBlock, SortedRows, Spans, Windows, window
from cqreg.solver.descent import FollowUp, Part, minimise, minimiser
from cqreg.solver.losses import Costs, Limits, Loss
from cqreg.solver.simplex import DEFICIENT, FREE, UNBOUNDED
from cqreg.solver.vectors import measure


class _Rows(NamedTuple):
    weights: Floats
    offset: Floats
    start: Floats


@kernel
def _fit_windows(
    costs: Costs,
    follow_up: FollowUp | None,
    limits: Limits | None,
    data: SortedRows,
    spans: Spans,
    rows: _Rows,
    coefficients: Floats,
) -> None:
    """A window without a single minimum gets NaN; one whose fit runs off, infinity."""
    size = coefficients.shape[1]
    beta, basis = np.zeros(size), np.zeros(size, np.int64)
    for node in range(coefficients.shape[0]):
        own, weights, columns = window(data, spans, node, size, rows.weights)
        offset, fit = np.empty(own.size), np.empty(own.size)
        for at in range(own.size):
            offset[at], fit[at] = rows.offset[own[at]], rows.start[own[at]]
        for j in range(size):
            basis[j] = FREE
        part = Part(own, columns, weights, offset, measure(columns, weights))
        status = minimise(costs, follow_up, limits, part, beta, basis, fit)
        undetermined = 0
        for j in range(size):
            undetermined += basis[j] == FREE and status == DEFICIENT
        for j in range(spans.floats.shape[0]):
            undetermined -= not spans.floats[j, node]
        failed, mark = (
            status > DEFICIENT or undetermined > 0,
            np.inf if status == UNBOUNDED else np.nan,
        )
        for j in range(size):
            coefficients[node, j] = mark if failed else beta[j]
            beta[j] = 0.0 if failed else beta[j]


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
        """Of the responses less the other terms."""
        partial = self.loss.costs.response - self.offset
        return partial.min(), partial.max()

    def _has_left_the_data(self, values: Floats) -> Bools:
        low, high = self.extremes if self.block.grouped else (-1e300, 1e300)
        return (values < low) | (values > high)

    def coefficients(self, windows: Windows, degree: int) -> Floats:
        """(nodes, local coefficients), in units of the windows' widths."""
        out = np.empty((windows.spans.nodes.shape[1], windows.data.size(degree)))
        run, loss, rows = _fit_windows, self.loss, _Rows(self.weights, self.offset, self.start)
        if self.solver != "simplex":
            run = rebind(run, minimise=minimiser(self.solver))
        run(loss.costs, self._follow_up, loss.limits, windows.data, windows.spans, rows, out)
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
        return values_and_slopes([self.coefficients(own, degree) for own in windows], windows)


def values_and_slopes(found: Sequence[Floats], windows: Sequence[Windows]) -> tuple[Floats, Floats]:
    """From each part's local coefficients, which may have leading axes."""
    values, slopes = [], []
    for own, (_, data, spans) in zip(found, windows, strict=True):
        curves, axes = len(data.by), len(data.x)
        slope = own[..., curves : curves * (1 + axes)].reshape(*own.shape[:-1], axes, curves)
        values.append(own[..., :curves])
        slopes.append(slope.swapaxes(-1, -2) / spans.widths.T[:, None])
    return np.concatenate(values, axis=-1), np.concatenate(slopes, axis=-2)
