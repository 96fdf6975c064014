"""A population's distribution: the mean of its rows' (Chernozhukov, Fernández-Val and Melly 2013).

Where a row's distribution function is unknown it is still bounded, and so is the mean.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from cqreg.core.sample import rank_rows
from cqreg.core.types import Floats, Ints
from cqreg.core.workers import one_blas_thread
from cqreg.fitting.paths.resumed import ResumedPath
from cqreg.quantities.distributions.draws import moves
from cqreg.quantities.distributions.one_row import Leverages
from cqreg.quantities.distributions.population import Bounds, Noise
from cqreg.quantities.distributions.rows import Probabilities, RowDistributions

#: The rows times levels, or times, that are worked on at once; and the most that are kept.
_HELD_VALUES = 1_000_000
_KEPT_VALUES = 10_000_000
#: The path's draws are averaged over this many rows, or this many for each coefficient. Linear
#: draws can afford so many times more.
_DRAWN_ROWS = 400
_ROWS_PER_COEFFICIENT = 20
_MORE_IF_LINEAR = 3
#: The estimate is found at so many times that rows times times come to about this.
_FINE_VALUES = 500_000
_FEWEST_TIMES = 200
#: Multiples of this, modulo 1, spread evenly.
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class AveragedRows:
    """The rows that some populations share. Nothing here depends on the rows' order."""

    weights: Floats
    #: Rows with one pattern have the same distribution in each of the populations.
    patterns: Ints
    #: If replicates reweight these rows too: their places among the resampled ones.
    places: Ints | slice | None

    @classmethod
    def of(
        cls, versions: Sequence[RowDistributions], weights: Floats, places: Ints | slice | None
    ) -> "AveragedRows":
        keys = [np.zeros(len(weights))]
        for version in versions:
            keys += [*version.rows.columns(), *(() if version.limits is None else version.limits)]
        return cls(weights, rank_rows(keys), places)

    @cached_property
    def distinct(self) -> tuple[Ints, Floats]:
        """One row of each pattern, and the pattern's share of the weight."""
        rows = np.unique(self.patterns, return_index=True)[1]
        return rows, np.bincount(self.patterns, self.weights) / self.weights.sum()

    def sample(self, most: int) -> tuple[Ints, Floats]:
        """A stratified sample of the distinct rows, with chances in proportion to their shares."""
        rows, shares = self.distinct
        if len(rows) <= most:
            return rows, shares
        places = (np.arange(most) + (0.5 + np.arange(most) * _GOLDEN) % 1) / most
        return rows[np.searchsorted(np.cumsum(shares), places)], np.full(most, 1 / most)


@dataclass(frozen=True)
class Mixture:
    """Times are the user's responses."""

    distributions: RowDistributions
    averaged: AveragedRows

    @property
    def _sign(self) -> float:
        return self.distributions.path.sign

    @cached_property
    def _typical(self) -> tuple[RowDistributions, Floats]:
        path = self.distributions.path
        most = max(_DRAWN_ROWS, _ROWS_PER_COEFFICIENT * len(self.distributions.rows.linear))
        if isinstance(path, ResumedPath) and path.are_linear:
            most *= _MORE_IF_LINEAR
        rows, shares = self.averaged.sample(most)
        return self.distributions.take(rows), shares

    @property
    def span(self) -> Floats:
        return np.sort(self._sign * self.distributions.path.span)

    @property
    def tie(self) -> float:
        return self._typical[0].tie

    @property
    def most_times(self) -> int:
        return max(_FINE_VALUES // len(self.averaged.distinct[0]), _FEWEST_TIMES)

    @cached_property
    @one_blas_thread
    def knots(self) -> Floats:
        """The quantiles of typical rows, and where the tail model steps. They are sorted."""
        rows = self._typical[0]
        path = rows.path
        quantiles = rows.quantiles
        if rows.limits is not None:
            quantiles = np.clip(quantiles, *rows.limits[..., None])
        knots = quantiles[~np.isnan(quantiles)]
        if isinstance(path, ResumedPath) and path.tail is not None:
            steps = path.tail.cause.times
            knots = np.concatenate([knots, steps[steps > rows.last_quantiles.min()], path.span[1:]])
        return np.sort(self._sign * np.clip(knots, *path.span))

    def _parts(self) -> Iterator[tuple[slice, RowDistributions]]:
        rows = self.averaged.distinct[0]
        step = max(_HELD_VALUES // max(len(self.distributions.levels), self.most_times), 1)
        for first in range(0, len(rows), step):
            part = slice(first, first + step)
            yield part, self.distributions.take(rows[part])

    @cached_property
    def _kept_parts(self) -> list[tuple[slice, RowDistributions]] | None:
        size = len(self.averaged.distinct[0]) * len(self.distributions.levels)
        return list(self._parts()) if size <= _KEPT_VALUES else None

    def _by_part(self, responses: Floats) -> Iterator[tuple[slice, Probabilities]]:
        times = self._typical[0].turned(responses)[None]
        for part, rows in self._kept_parts or self._parts():
            yield part, rows.at(times)

    @one_blas_thread
    def bounds(self, responses: Floats) -> Bounds:
        shares = self.averaged.distinct[1]
        means = np.zeros((3, len(responses)))
        for first in range(0, len(responses), self.most_times):
            some = slice(first, first + self.most_times)
            for part, probabilities in self._by_part(responses[some]):
                means[:, some] += [shares[part] @ each for each in probabilities]
        lower, upper, by_path = means
        if self._sign > 0:
            return Bounds(lower, upper, lower - by_path)
        return Bounds(1 - upper, 1 - lower, lower - by_path)

    def middle_at(self, times: Floats) -> Floats:
        """Halfway between the bounds, with times and F on the right-censored scale."""
        lower, upper, _ = self.bounds(self._typical[0].turned(times))
        return (lower + upper) / 2 if self._sign > 0 else 1 - (lower + upper) / 2

    def _by_the_rows(self, responses: Floats, path: ResumedPath, places: Ints | slice) -> Floats:
        """How far each replicate moves the mean by reweighting the rows."""
        assert path.weights is not None
        averaged = self.averaged
        shape = path.weights.members.shape[1], len(averaged.distinct[0])
        entries = averaged.weights, (path.weights.units[places], averaged.patterns)
        weights = sparse.csc_array(entries, shape)
        sums = np.zeros((shape[0], len(responses) + 1))
        sums[:, -1] = weights.sum(axis=1)
        for part, (lower, upper, _) in self._by_part(responses):
            sums[:, :-1] += weights[:, part] @ ((lower + upper) / 2)
        totals = sums.sum(axis=0)
        means = totals[:-1] / totals[-1]
        drawn = totals + path.weights.changes_in(sums)
        with np.errstate(
            invalid="ignore", divide="ignore"
        ):  # a replicate may draw none of the rows
            changes = drawn[:, :-1] / drawn[:, -1:] - means
        return changes * path.stretch_at(means)

    @one_blas_thread
    def moves(self, responses: Floats) -> Floats:
        """(replicates, responses): how far each replicate moves F."""
        rows, shares = self._typical
        assert isinstance(rows.path, ResumedPath)
        changes = moves(rows, rows.turned(responses)[None], shares)
        if self.averaged.places is not None:
            changes += self._by_the_rows(responses, rows.path, self.averaged.places)
        return self._sign * changes

    @one_blas_thread
    def noise(self, responses: Floats) -> Noise:
        rows, shares = self._typical
        path = rows.path
        if not isinstance(path, ResumedPath) or path.weights is None:
            return Noise(np.empty((0, len(responses))), np.zeros((2, len(responses))))
        times = rows.turned(responses)
        failed = rows.at(times[None]).lower
        columns = np.nan_to_num(rows.columns) * shares
        one_row = Leverages.of(path, times).moves(times, columns @ (1 - failed), columns @ failed)
        return Noise(self.moves(responses), one_row[:: int(self._sign)])
