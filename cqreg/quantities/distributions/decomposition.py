"""The parts of a gap between two groups (Chernozhukov, Fernández-Val and Melly 2013)."""

from dataclasses import dataclass, replace

import numpy as np

from cqreg.core.design_rows import DesignRows
from cqreg.core.sample import Sample
from cqreg.core.types import Floats
from cqreg.core.workers import one_blas_thread
from cqreg.fitting.paths.resumed import ResumedPath
from cqreg.quantities.distributions.mixture import AveragedRows, Mixture
from cqreg.quantities.distributions.population import Population
from cqreg.quantities.distributions.rows import RowDistributions
from cqreg.quantities.quantity import Quantity
from cqreg.quantities.scales import ResponseScale

#: A quantile within this many ties of a known limit is at it.
_AT_LIMIT = 100


@dataclass(frozen=True)
class Gap:
    """Of the second group less the first. `sample` holds the rows of both."""

    sample: Sample
    first: ResumedPath
    second: ResumedPath
    levels: Floats
    #: The group whose coefficients value the composition.
    reference: ResumedPath

    def _quantiles(self, model: ResumedPath, population: ResumedPath) -> Quantity:
        """Those of one group's rows under one group's coefficients; NaN at a known limit."""
        sample = self.sample
        places = population.places
        limits = None if sample.limits is None else sample.limits[:, places]
        rows = RowDistributions(model, DesignRows(sample.linear[:, places]), limits, True)
        mixture = Mixture(rows, AveragedRows.of([rows], sample.weights[places], places))
        df = np.inf if model.weights is None else model.weights.plan.df
        quantiles = Population(mixture, ResponseScale(), df).quantiles(self.levels)
        if limits is None:
            return quantiles
        margin = _AT_LIMIT * mixture.tie
        values = quantiles.values
        is_inside = (limits[0].max() + margin < values) & (values < limits[1].min() - margin)
        return replace(quantiles, values=np.where(is_inside, values, np.nan))

    @one_blas_thread
    def parts(self) -> dict[str, Quantity]:
        before = self._quantiles(self.first, self.first)
        after = self._quantiles(self.second, self.second)
        if self.reference is self.first:
            between = self._quantiles(self.first, self.second)
            composition, structure = between.less(before), after.less(between)
        else:
            between = self._quantiles(self.second, self.first)
            composition, structure = after.less(between), between.less(before)
        return {"total": after.less(before), "composition": composition, "structure": structure}
