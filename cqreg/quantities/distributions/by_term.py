"""Each term's part in the composition of a gap (Firpo, Fortin and Lemieux 2009).

A row's influence on a population's quantile is minus its F there, over the density. That is
regressed on the columns, and a term's part is its slopes times the gap in its means. The population
lies halfway between the groups, so that the parts miss the composition only in the third order.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cqreg.core.design_rows import DesignRows
from cqreg.core.linalg import orthonormal_basis
from cqreg.core.types import Floats, Ints
from cqreg.core.workers import one_blas_thread
from cqreg.quantities.distributions.decomposition import Gap
from cqreg.quantities.distributions.draws import moves
from cqreg.quantities.distributions.mixture import AveragedRows, Mixture
from cqreg.quantities.distributions.population import Population
from cqreg.quantities.distributions.rows import RowDistributions
from cqreg.quantities.quantity import Quantity
from cqreg.quantities.scales import ResponseScale

#: The quantile is averaged over the levels within this distance, which needs no density.
_WINDOW = 0.05
#: The places, between the window's ends, at which F is found: the ends, and five midpoints.
_PLACES = np.array([0, 1, 0.1, 0.3, 0.5, 0.7, 0.9])
#: The regression takes this many rows, and that for the draws so many.
_ROWS = 20_000
_DRAWN_ROWS = 1000


@dataclass(frozen=True)
class ByTerm:
    gap: Gap
    #: Each term's columns (columns, rows).
    terms: Mapping[str, Floats]

    @cached_property
    def _shares(self) -> Floats:
        """(2, rows): each row's share of the first group, and of the second."""
        shares = np.zeros((2, len(self.gap.sample)))
        for own, path in zip(shares, (self.gap.first, self.gap.second), strict=True):
            own[path.places] = self.gap.sample.weights[path.places]
        return shares / shares.sum(axis=1, keepdims=True)

    @cached_property
    def _columns(self) -> Floats:
        return np.vstack([np.ones(len(self.gap.sample)), *self.terms.values()])

    @cached_property
    def _of_terms(self) -> Floats:
        """(terms, columns): 1 where a column belongs to a term."""
        owners = np.arange(len(self.terms)).repeat([len(each) for each in self.terms.values()])
        return np.pad(np.eye(len(self.terms))[:, owners], ((0, 0), (1, 0)))

    @cached_property
    def _mixture(self) -> Mixture:
        sample = self.gap.sample
        rows = RowDistributions(self.gap.reference, DesignRows(sample.linear), sample.limits, True)
        return Mixture(rows, AveragedRows.of([rows], self._shares.sum(axis=0), slice(None)))

    def _to_slopes(self, most: int) -> tuple[Ints, Floats]:
        """Some rows; and (columns, those rows), which turns their values into slopes."""
        rows, shares = self._mixture.averaged.sample(most)
        basis = orthonormal_basis(self._columns[:, rows], shares)
        return rows, basis.to_original @ basis.apply(self._columns[:, rows]) * shares

    @cached_property
    def _gaps(self) -> Floats:
        return self._columns @ (self._shares[1] - self._shares[0])

    @cached_property
    def _gap_moves(self) -> Floats:
        """(replicates, columns)."""
        random = self.gap.reference.weights
        assert random is not None
        first, second = (
            (self._columns - (self._columns @ shares)[:, None]) * shares for shares in self._shares
        )
        return random.changes_in(random.members.T @ (second - first).T)

    def _at_level(self, population: Population, level: float) -> tuple[Floats, Floats]:
        """Each term's part; and (replicates, terms), how far the replicates move it."""
        path = self.gap.reference
        known = population.known[1]
        half = min(_WINDOW, level / 2, (1 - level) / 2)
        levels = np.array([level - half, level + half])
        if known.size:
            levels = levels.clip(known[known > 0].min(initial=1), known[-1])
        ends = population.quantiles(levels)
        length = ends.values[1] - ends.values[0]
        if not length >= 0 or levels[0] == levels[1]:
            return np.full(len(self.terms), np.nan), np.full(
                (len(ends.draws), len(self.terms)), np.nan
            )
        distributions = self._mixture.distributions
        times = distributions.turned(ends.values[0] + length * _PLACES)[None]
        factor = -path.sign / (levels[1] - levels[0])

        rows, to_slopes = self._to_slopes(_ROWS)
        lower, upper, _ = distributions.take(rows).at(times)
        by_place = factor * to_slopes @ (lower + upper) / 2
        slopes = length * by_place[:, 2:].mean(axis=1)
        parts = self._of_terms @ (slopes * self._gaps)
        if path.weights is None:
            return parts, np.empty((0, len(parts)))

        rows, to_slopes = self._to_slopes(_DRAWN_ROWS)
        by_path = moves(distributions.take(rows), times[:, 2:]).mean(axis=2) @ to_slopes.T
        by_ends = (ends.draws - ends.values) * [-1, 1] @ by_place[:, :2].T
        changes = (factor * length * by_path + by_ends) * self._gaps
        changes += slopes * self._gap_moves * path.stretch_at(np.array([level]), True)
        return parts, changes @ self._of_terms.T

    @one_blas_thread
    def parts(self, composition: Quantity) -> dict[str, Quantity]:
        """By term, each over the levels; and last the remainder, which closes the sum."""
        population = Population(self._mixture, ResponseScale(), float(np.min(composition.df)))
        by_level = [self._at_level(population, level) for level in self.gap.levels]
        values, changes = (np.stack(each, axis=-1) for each in zip(*by_level, strict=True))
        values = values + 0 * composition.values
        draws = values + changes
        parts = {
            name: Quantity(values[at], draws[:, at], composition.df)
            for at, name in enumerate(self.terms)
        }
        total = Quantity(values.sum(axis=0), draws.sum(axis=1), composition.df)
        return parts | {"remainder": composition.less(total)}
