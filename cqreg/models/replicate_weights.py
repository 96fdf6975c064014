"""A survey's replicate weights, read from `cov_kwds` and checked."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cqreg.core.options import is_many, numbers_of, positive
from cqreg.core.types import Floats, PerRow
from cqreg.exceptions import DataError
from cqreg.fitting.settings import Covariance, ReplicateWeights
from cqreg.formula.data import values as read
from cqreg.formula.data.frames import per_row
from cqreg.formula.source import Prepared

#: A row's mean multiplier may vary this many times more than chance among the replicates explains.
_UNEXPLAINED = 10


def _columns(frame: pd.DataFrame, given: PerRow) -> list[pd.Series]:
    """From a list of names, a frame, or an array with a column for each replicate."""
    if isinstance(given, pd.DataFrame):
        columns = [column for _, column in given.items()]
    elif np.ndim(np.asarray(given)) == 2:
        columns = list(np.asarray(given).T)
    else:
        columns = list(np.ravel(np.asarray(given, object)))
    if len(columns) < 2 or not all(isinstance(c, str) or np.ndim(c) for c in columns):
        raise ValueError(
            "replicate_weights needs two or more columns: a list of their names, or a frame or an "
            "array with a column for each replicate."
        )
    return [per_row(frame, column, "replicate_weights") for column in columns]


def _scales(given: PerRow, count: int) -> Floats:
    if given is None:
        raise ValueError(
            'Replicate weights need cov_kwds["scale"]: the factor on their sum of squares, '
            "from the survey's manual. For R replicates it is 1 / (R - 1) for a bootstrap, "
            "1 / R for balanced half-samples and 4 / R for successive differences."
        )
    if not is_many(given):
        return np.full(count, positive("scale", given))
    scales = numbers_of("scale", given)
    if len(scales) != count or not (np.isfinite(scales).all() and scales.min() >= 0 < scales.max()):
        raise ValueError(
            f"scale must be one positive number, or one for each of the {count} replicates, of "
            "which none is negative. R's survey calls those scale * rscales."
        )
    return scales


@dataclass(frozen=True)
class Replicates:
    columns: list[pd.Series]
    scales: Floats

    @classmethod
    def of(cls, frame: pd.DataFrame, given: PerRow, scale: PerRow) -> "Replicates":
        columns = _columns(frame, given)
        return cls(columns, _scales(scale, len(columns)))

    @property
    def needs(self) -> list[pd.Series]:
        return []

    @staticmethod
    def _multipliers(column: pd.Series, prepared: Prepared) -> Floats:
        values = column[prepared.used]
        if (missing := read.is_missing(values)).any():
            raise DataError(
                f"The replicate weight {column.name!r} is missing in {missing.sum()} of the "
                "rows in use. A row that a replicate leaves out has the weight 0: fill that in."
            )
        numbers = read.as_numbers(values, str(column.name))
        # A replicate may well leave out all the rows of a small subgroup.
        if numbers.sum() <= 0 and (numbers.any() or prepared.used.all()):
            raise DataError(
                f"The replicate weight {column.name!r} adds up to {numbers.sum():g}, but must "
                "stand for the population. Check that it is one of the replicate weights."
            )
        weights = prepared.sample.weights
        # A fit does not depend on the scale of its weights.
        return numbers / weights * weights.sum() / (numbers.sum() or 1.0)

    def applied(self, covariance: Covariance, prepared: Prepared) -> Covariance:
        multipliers = np.array([self._multipliers(column, prepared) for column in self.columns])
        by_chance = multipliers.var(axis=0).mean() / len(multipliers)
        if multipliers.mean(axis=0).var() > _UNEXPLAINED * by_chance + 1e-4:
            raise DataError(
                "The replicate weights do not average to the rows' weights. Give the survey's main "
                "weight as weights= with the formula; and if the replicates are only factors, "
                "multiply them by it."
            )
        largest = float(self.scales.max())
        if np.ptp(self.scales):
            # A replicate with a smaller scale goes less far from the weights instead.
            multipliers = 1 + (multipliers - 1) * np.sqrt(self.scales / largest)[:, None]
        weights = ReplicateWeights(multipliers, largest)
        return replace(covariance, n_boot=len(multipliers), replicate_weights=weights)
