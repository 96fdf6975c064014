"""Each row's chance of staying uncensored, and how the replicates change it."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from cqreg.censoring.base import CensoringModel, FittedCensoring
from cqreg.core.sample import Covariates, Sample, scattered
from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Floats, Ints
from cqreg.design.structure import Layout, Structure
from cqreg.fitting.levels.first_steps import setup_of
from cqreg.fitting.paths.resumed import ResumedPath
from cqreg.fitting.replicates.weights import RandomWeights
from cqreg.methods import METHODS

#: The replicates' weights are found for this many rows.
_DRAWN_ROWS = 2000
#: A replicate goes this part of the way to its multipliers, and the change is scaled back up. So
#: it is linear, also where a whole one would leave nobody uncensored.
_DAMPING = 0.1
#: No row stands for more than so many, which only keeps the arithmetic finite.
_HEAVIEST = 1e6
_LEAST_CHANCE = 1e-300


def _weights(table: SurvivalTable, sample: Sample, rows: Ints, times: Floats) -> Floats:
    times = np.minimum(times, sample.response[rows, None])
    chances = table.take(rows.repeat(times.shape[1])).at(times.ravel(), before=True)
    at_entry = np.ones(len(rows))
    if sample.entry is not None:
        at_entry = np.maximum(table.take(rows).at(sample.entry[rows]), _LEAST_CHANCE)
    ratios = at_entry[:, None] / np.maximum(chances.reshape(times.shape), _LEAST_CHANCE)
    return ratios.clip(1, _HEAVIEST)


@dataclass(frozen=True)
class CensoringWeights:
    sample: Sample
    fitted: FittedCensoring
    random: RandomWeights | None

    @classmethod
    def of(
        cls, path: ResumedPath, model: CensoringModel, covariates: Covariates
    ) -> "CensoringWeights":
        sample = replace(path.structure.original, covariates=covariates)
        settings = replace(path.setup.settings, method=METHODS["ipcw"], censoring=model)
        fitted = setup_of(Structure(sample, Layout()), settings, 1.0).censoring
        assert fitted is not None
        return cls(sample, fitted, path.weights)

    @cached_property
    def _table(self) -> SurvivalTable:
        return self.fitted.table(self.sample.weights)

    def at(self, rows: Ints, times: Floats) -> Floats:
        """(rows, times): one over the chance of staying up to each time, or up to its exit."""
        return _weights(self._table, self.sample, rows, times)

    @cached_property
    def drawn_rows(self) -> Ints:
        distinct = self.sample.distinct
        return distinct[scattered(len(distinct), _DRAWN_ROWS)]

    def _replicates(self, times: Floats, multipliers: Floats) -> Floats:
        damped = self.sample.weights * (1 + _DAMPING * (multipliers - 1))
        tables = map(self.fitted.table, damped)
        drawn = [_weights(table, self.sample, self.drawn_rows, times) for table in tables]
        return np.log(drawn / self.at(self.drawn_rows, times)).reshape(len(drawn), -1) / _DAMPING

    def changes_at(self, times: Floats) -> Floats:
        """(replicates, `drawn_rows`, times): the changes in the weights' logarithms."""
        assert self.random is not None
        shape = len(self.drawn_rows), len(times)
        changes = self.random.whole(partial(self._replicates, times), shape[0] * shape[1])
        return changes.reshape(-1, *shape)
