"""A population's distribution: the mean of its rows' (Chernozhukov, Fernández-Val and Melly 2013).

Where a row's distribution function is unknown it is still bounded, and so is the mean.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from cqreg.core.sample import rank_rows
from cqreg.core.types import Floats, Ints
from cqreg.fitting.whole_path import PathDraws, Replicates
from cqreg.results.populations.quantiles import Quantiles, RowCurves

#: The rows times levels, or times, that are held at once.
_HELD_VALUES = 2_000_000
#: The path's draws are averaged over this many rows, or this many for each coefficient.
_DRAWN_ROWS = 400
_ROWS_PER_COEFFICIENT = 20
#: The draws are found at this many times, and interpolated.
_DRAWN_TIMES = 70
#: The estimate is found at so many times that rows times times come to about this.
_FINE_VALUES = 10_000_000
_GOLDEN = (5**0.5 - 1) / 2


def _reweighted(sums: Floats, totals: Floats, multipliers: Floats) -> Floats:
    means = multipliers @ sums / (multipliers @ totals)[:, None]
    return np.asarray(means - sums.sum(axis=0) / totals.sum())


@dataclass(frozen=True)
class Mixture:
    curves: RowCurves
    weights: Floats
    replicates: Replicates | None
    path_draws: PathDraws | None
    #: If replicates reweight these rows too: their places among the resampled ones.
    places: Ints | slice | None

    @cached_property
    def _patterns(self) -> Ints:
        return rank_rows(self.curves.keys)

    @cached_property
    def _distinct(self) -> tuple[Ints, Floats]:
        """One row of each kind, and its share of the weight. Neither depends on the rows' order."""
        rows = np.unique(self._patterns, return_index=True)[1]
        return rows, np.bincount(self._patterns, self.weights) / self.weights.sum()

    def _sample(self, most: int) -> tuple[Ints, Floats]:
        """A stratified sample of the distinct rows, with chances in proportion to their shares."""
        rows, shares = self._distinct
        if len(rows) <= most:
            return rows, shares
        places = (np.arange(most) + (0.5 + np.arange(most) * _GOLDEN) % 1) / most
        return rows[np.searchsorted(np.cumsum(shares), places)], np.full(most, 1 / most)

    @cached_property
    def _typical(self) -> Quantiles:
        return self.curves.quantiles(self._sample(_DRAWN_ROWS)[0])

    @property
    def span(self) -> Floats:
        return self._typical.span

    @cached_property
    def _knots(self) -> Floats:
        """The quantiles of typical rows, sorted. The distribution bends or jumps at them."""
        values = self._typical.observed
        return np.sort(np.clip(values[~np.isnan(values)], *self.span))

    @property
    def just_before(self) -> float:
        """A step that is far above rounding, and far below anything that is reported."""
        return 1e3 * self._typical.tie

    def _grid(self, count: int) -> Floats:
        """About so many times, each with one just before it if the distribution jumps there."""
        knots = self._knots
        if not knots.size:
            return np.zeros(1)
        firsts = np.flatnonzero(np.diff(knots, prepend=-np.inf) > self._typical.tie)
        if len(firsts) <= count:
            times = jumps = knots[firsts]
        else:
            picked = knots[np.linspace(0, len(knots) - 1, count).astype(int)]
            jumps = np.append(knots[0], picked[1:][np.diff(picked) <= self._typical.tie])
            times = np.append(picked, np.linspace(knots[0], knots[-1], count // 4))
        times = np.sort(np.concatenate([times, jumps - self.just_before]))
        return times[np.diff(times, prepend=-np.inf) > self._typical.tie]

    @cached_property
    def fine_times(self) -> Floats:
        return self._grid(max(_FINE_VALUES // len(self._distinct[0]), 300))

    def _row_bounds(self, times: Floats) -> Iterator[tuple[slice, Floats]]:
        rows = self._distinct[0]
        step = max(_HELD_VALUES // max(len(times), len(self._typical.levels)), 1)
        for first in range(0, len(rows), step):
            part = slice(first, first + step)
            yield part, self.curves.quantiles(rows[part]).bounds(times, self._typical.tie)

    def bounds(self, times: Floats) -> Floats:
        """(2, times): the least and the most that P(response <= time) can be."""
        shares = self._distinct[1]
        return np.sum([shares[part] @ bounds for part, bounds in self._row_bounds(times)], axis=0)

    def _by_the_path(self, times: Floats, path: PathDraws) -> Floats:
        most = max(_DRAWN_ROWS, _ROWS_PER_COEFFICIENT * path.centre.shape[1])
        rows, shares = self._sample(most)
        columns = self.curves.columns(rows)

        def distribution(betas: Floats) -> Floats:
            quantiles = self.curves.under(path.levels, columns.T @ betas.T, rows)
            return (shares @ quantiles.bounds(times, self._typical.tie)).mean(axis=0)

        moves = np.array([distribution(betas) for betas in path.draws]) - distribution(path.centre)
        moves[np.isnan(path.draws).all(axis=(1, 2))] = np.nan
        return moves

    def _by_the_rows(self, times: Floats, replicates: Replicates, places: Ints | slice) -> Floats:
        shape = replicates.unit_count, len(self._distinct[0])
        weights = sparse.csc_array(
            (self.weights, (replicates.units[places], self._patterns)), shape
        )
        sums = np.zeros((replicates.unit_count, len(times)))
        for part, bounds in self._row_bounds(times):
            sums += weights[:, part] @ bounds.mean(axis=0)
        return replicates.of(partial(_reweighted, sums, weights.sum(axis=1)), len(times))

    @cached_property
    def _deviations(self) -> tuple[Floats, Floats]:
        if self.replicates is None or self.path_draws is None:
            return np.zeros(1), np.empty((0, 1))
        times = self._grid(_DRAWN_TIMES)
        moves = self._by_the_path(times, self.path_draws)
        if self.places is not None:
            moves += self._by_the_rows(times, self.replicates, self.places)
        return times, self.replicates.stretch * moves

    def deviations(self, times: Floats) -> Floats:
        """(replicates, times): how far each replicate moves the distribution function."""
        knots, moves = self._deviations
        interpolated = [np.interp(times + self._typical.tie, knots, row) for row in moves]
        return np.reshape(interpolated, (len(moves), len(times)))
