"""Single rows' survival with its intervals, and the time that remains to them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cqreg.core.types import Bools, Floats
from cqreg.inference.draws import ratio, winsorised
from cqreg.results.populations.estimates import Estimates, frame_of
from cqreg.results.populations.fitted_path import FittedPath
from cqreg.results.populations.quantiles import Quantiles, RowCurves


@dataclass(frozen=True)
class Patients:
    """Complete rows. All times are on the scale of the response."""

    path: FittedPath
    curves: RowCurves
    #: The rows that lie outside the range of a curve, and get NaN.
    is_outside: Bools

    def quantiles(self, rows: slice = slice(None)) -> Quantiles:
        chosen = np.arange(len(self.is_outside))[rows]
        quantiles = self.curves.quantiles(chosen)
        quantiles.values[self.is_outside[chosen]] = np.nan
        return quantiles

    def _chunks(self) -> list[slice]:
        step = max(2_000_000 // len(self.quantiles(slice(1)).levels), 1)
        return [slice(at, at + step) for at in range(0, len(self.is_outside), step)]

    def survival(self, times: Floats) -> Floats:
        """(rows, times)"""
        return np.concatenate([self.quantiles(rows).survival(times) for rows in self._chunks()])

    def _draws(self, row: int, times: Floats, tie: float) -> Floats:
        """(replicates, times): how far each replicate moves one row's survival."""
        drawn = self.path.draws
        if drawn is None or self.path.replicates is None:
            return np.empty((0, len(times)))
        # Each replicate of this row is treated as a row of its own.
        copies = np.full(1 + len(drawn.draws), row)
        columns = self.curves.columns(copies[:1])
        paths = np.concatenate([drawn.centre[None], drawn.draws]) @ columns[:, 0]
        quantiles = self.curves.under(drawn.levels, paths, copies)
        shares = quantiles.bounds(times, tie).mean(axis=0)
        shares[np.isnan(paths).all(axis=1)] = np.nan
        return self.path.replicates.stretch * winsorised(shares[0] - shares[1:])

    def frames(self, times: Floats, given: Floats | None, alpha: float) -> list[pd.DataFrame]:
        """For each row, at its own row of `times`; and given survival to its time in `given`."""
        frames = []
        for row, at in enumerate(times):
            quantiles = self.quantiles(slice(row, row + 1))
            at = at if given is None else np.append(given[row], at)
            (values,) = quantiles.survival(at)
            draws = values + self._draws(row, at, quantiles.tie)
            if given is not None:
                values = ratio(values[1:], values[:1])
                draws = ratio(draws[:, 1:], draws[:, :1]).clip(0, 1)
            estimates = Estimates(values, draws, np.zeros(len(values)))
            frames.append(frame_of(estimates, self.path.description.df, alpha, "logit"))
        return frames

    def quantiles_given(self, given: Floats, levels: list[float]) -> Floats:
        """(rows, levels): the response's quantiles, given that it exceeds each row's `given`."""
        chunks = []
        for rows in self._chunks():
            quantiles = self.quantiles(rows)
            tie = quantiles.tie
            bounds = [
                quantiles.of_row(row).bounds(np.array([time]), tie)[:, 0, 0]
                for row, time in enumerate(given[rows])
            ]
            lower, upper = np.transpose(bounds)
            passed = np.where((lower == upper) & (lower < 1), lower, np.nan)
            # Rounding must not carry a level that ends a step over to the next.
            at = [quantiles.at(passed + level * (1 - passed) - 1e-12) for level in levels]
            chunks.append(np.column_stack(at))
            chunks[-1][chunks[-1] > quantiles.span[1] + tie] = np.nan
        return np.concatenate(chunks)
