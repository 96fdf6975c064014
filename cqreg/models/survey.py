"""The design of a survey, read from `cov_kwds` and checked."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cqreg.core.options import listed, not_applicable, positive
from cqreg.core.sample import rank_rows
from cqreg.core.types import Ints, PerRow
from cqreg.exceptions import DataError
from cqreg.fitting.settings import Covariance, ReplicateWeights
from cqreg.formula.data import values as read
from cqreg.formula.data.frames import per_row
from cqreg.formula.source import Prepared
from cqreg.formula.terms.censoring_covariates import group_codes

KEYWORDS = ("strata", "groups", "replicate_weights", "scale")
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


@dataclass(frozen=True)
class Survey:
    strata: pd.Series | None = None
    #: The primary sampling units. Without them, each row is one.
    groups: pd.Series | None = None
    replicates: tuple[pd.Series, ...] = ()
    scale: float = 1.0

    @classmethod
    def of(cls, frame: pd.DataFrame, given: Mapping[str, PerRow], n_boot: int | None) -> "Survey":
        strata = given.get("strata")
        groups = given.get("groups")
        replicates = given.get("replicate_weights")
        scale = given.get("scale")
        if replicates is not None:
            not_applicable(
                "the replicate weights hold the design", strata=strata, groups=groups, n_boot=n_boot
            )
            if scale is None:
                raise ValueError(
                    'Replicate weights need cov_kwds["scale"]: the factor on their sum of squares, '
                    "from the survey's manual. For R replicates it is 1 / (R - 1) for a bootstrap, "
                    "1 / R for balanced half-samples and 4 / R for successive differences."
                )
            return cls(
                replicates=tuple(_columns(frame, replicates)), scale=positive("scale", scale)
            )
        not_applicable("it goes with replicate_weights", scale=scale)
        if strata is None and groups is None:
            raise ValueError(
                'cov_type="survey" needs cov_kwds={"strata": ..., "groups": ...}, either of which '
                'may be left out, or {"replicate_weights": ..., "scale": ...}.'
            )
        return cls(
            None if strata is None else per_row(frame, strata, "strata"),
            None if groups is None else per_row(frame, groups, "groups"),
        )

    @property
    def needs(self) -> list[pd.Series]:
        return [column for column in (self.strata, self.groups) if column is not None]

    def applied(self, covariance: Covariance, prepared: Prepared) -> Covariance:
        if self.replicates:
            weights = self._replicate_weights(prepared)
            return replace(covariance, n_boot=len(self.replicates), replicate_weights=weights)
        n = len(prepared.sample)
        strata = self._codes(self.strata, prepared, np.zeros(n, np.int64))
        # Units are often numbered afresh in each stratum.
        units = rank_rows([strata, self._codes(self.groups, prepared, np.arange(n))])
        of_units = np.empty(units.max() + 1, np.int64)
        of_units[units] = strata
        is_lonely = (np.bincount(of_units) == 1)[strata]
        if is_lonely.any():
            if self.strata is None:
                raise DataError(
                    "The rows in use are from one sampling unit. Resampling needs more."
                )
            names = self.strata[prepared.used][is_lonely].unique()
            raise DataError(
                f"Some strata of {self.strata.name!r} have only one sampling unit among the rows "
                f"in use, so their variance is unknown: {listed(names)}. Merge each with a like "
                "stratum."
            )
        return replace(covariance, clusters=units, strata=of_units)

    @staticmethod
    def _codes(column: pd.Series | None, prepared: Prepared, otherwise: Ints) -> Ints:
        if column is None:
            return otherwise
        return group_codes([column[prepared.used]], len(prepared.sample))

    def _replicate_weights(self, prepared: Prepared) -> ReplicateWeights:
        weights = prepared.sample.weights
        multipliers = np.empty((len(self.replicates), len(weights)))
        for row, column in zip(multipliers, self.replicates, strict=True):
            values = column[prepared.used]
            if (missing := read.is_missing(values)).any():
                raise DataError(
                    f"The replicate weight {column.name!r} is missing in {missing.sum()} of the "
                    "rows in use. A row that a replicate leaves out has the weight 0: fill that in."
                )
            row[:] = read.as_numbers(values, str(column.name))
            if (row < 0).any() or not row.any():
                raise DataError(
                    f"The replicate weight {column.name!r} must not be negative, nor 0 in all "
                    f"rows, but its least value is {row.min():g}. Set any negative ones to 0."
                )
            # A fit does not depend on the scale of its weights.
            row *= weights.sum() / row.sum() / weights
        by_chance = multipliers.var(axis=0).mean() / len(multipliers)
        if multipliers.mean(axis=0).var() > _UNEXPLAINED * by_chance + 1e-4:
            raise DataError(
                "The replicate weights do not average to the rows' weights. Give the survey's main "
                "weight as weights= with the formula; and if the replicates are only factors, "
                "multiply them by it."
            )
        return ReplicateWeights(multipliers, self.scale)
