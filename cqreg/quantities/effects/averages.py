"""Means over the rows that had one value, weighted to stand for a whole population."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cqreg.core.types import Floats, Ints
from cqreg.fitting.replicates.weights import RandomWeights
from cqreg.fitting.weighting.propensity import Propensity

#: Stands for the weight of the other rows, in a group that has only one.
_LEAST_REST = 1e-6


class Mean(NamedTuple):
    values: Floats
    #: (replicates, values): how far each replicate moves them.
    moves: Floats

    def less(self, other: "Mean") -> "Mean":
        return Mean(self.values - other.values, self.moves - other.moves)


@dataclass(frozen=True)
class WeightedGroup:
    propensity: Propensity
    #: The code of the group's value; and that of the rows that it stands for, unless those are all.
    code: int
    among: int | None
    #: The group's rows, and all rows' case weights.
    rows: Ints
    case_weights: Floats
    random: RandomWeights | None

    @cached_property
    def weights(self) -> Floats:
        """Of all rows. They add up to 1, and are 0 outside the group."""
        chances = self.propensity.chances[:, self.rows]
        odds = (1.0 if self.among is None else chances[self.among]) / chances[self.code]
        weights = np.zeros(len(self.case_weights))
        weights[self.rows] = self.case_weights[self.rows] * odds
        return weights / weights.sum()

    def _log_slopes(self, rows: Ints) -> Floats:
        """(propensity's parameters, rows): the slopes of the weights' logarithms."""
        chances = self.propensity.chances[:, rows]
        indicators = np.eye(len(chances))[:, :, None]
        tilts = (chances if self.among is None else indicators[self.among]) - indicators[self.code]
        return (tilts[1:, None] * self.propensity.columns[:, rows]).reshape(-1, len(rows))

    def _totals(self, blocks: Iterable[tuple[Ints, Floats]], size: int) -> Mean:
        totals = np.zeros(size)
        slopes = np.zeros((self.propensity.changes.shape[1], size))
        by_unit = np.zeros((0 if self.random is None else self.random.members.shape[1], size))
        for rows, values in blocks:
            weighted = self.weights[rows, None] * values
            totals += weighted.sum(axis=0)
            if self.random is not None:
                slopes += self._log_slopes(rows) @ weighted
                units, places = np.unique(self.random.units[rows], return_inverse=True)
                # A heavy row draws the mean to itself, and so hides its own distance from it.
                jackknife = 1 / np.maximum(1 - self.weights[rows], _LEAST_REST)
                members = sparse.csr_array((jackknife, (places, np.arange(len(rows)))))
                by_unit[units] += members @ weighted
        if self.random is None:
            return Mean(totals, by_unit)
        return Mean(totals, self.random.changes_in(by_unit) + self.propensity.changes @ slopes)

    @cached_property
    def _total_weight(self) -> Mean:
        return self._totals([(self.rows, np.ones((len(self.rows), 1)))], 1)

    def mean(self, blocks: Iterable[tuple[Ints, Floats]], size: int) -> Mean:
        """Of some rows' values (rows, size). The group's other rows count as 0.

        A replicate reweights the rows, and refits the propensity.
        """
        totals, moves = self._totals(blocks, size)
        return Mean(totals, moves - totals * self._total_weight.moves)
