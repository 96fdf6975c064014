"""What a censoring model provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cqreg._types import Floats
from cqreg.censoring.table import SurvivalTable
from cqreg.formula.covariates import formula_regressors, model_regressors
from cqreg.formula.frames import per_row
from cqreg.formula.parsing import Formula, Response, parse
from cqreg.formula.sample import Covariates, Sample
from cqreg.formula.scope import caller_names
from cqreg.formula.source import Prepared, Source


@dataclass(frozen=True)
class FittedCensoring:
    label: str
    #: The model refitted under row weights.
    table: Callable[[Floats], SurvivalTable]
    #: What the summary should say about the fit.
    notes: tuple[str, ...] = ()
    #: Set if the data contradict the model.
    doubt: str | None = None


class CensoringModel(ABC):
    """A recipe for the distribution of the censoring times given the covariates."""

    @abstractmethod
    def needs(self, source: Source) -> list[pd.Series]:
        """Its own columns, which join the mask of complete rows."""

    @abstractmethod
    def covariates(self, source: Source, prepared: Prepared, of_events: bool) -> Covariates:
        """What it conditions on, for the rows in use."""

    @abstractmethod
    def fit(self, sample: Sample, response: Response, of_events: bool) -> FittedCensoring:
        """Fit to the censoring times or, if `of_events`, to the event times."""


class RegressionModel(CensoringModel):
    """A censoring model with regressors: its own formula's, or else the main one's."""

    formula: str | None

    def _parsed(self, source: Source) -> tuple[Formula, pd.DataFrame]:
        frame = source.frame.copy(deep=False)
        return parse(str(self.formula), frame, caller_names(), with_response=False), frame

    def needs(self, source: Source) -> list[pd.Series]:
        if self.formula is None:
            return []
        formula, frame = self._parsed(source)
        return formula.needs(frame)

    def covariates(self, source: Source, prepared: Prepared, of_events: bool) -> Covariates:
        if self.formula is None:
            regressors = model_regressors(prepared)
        else:
            regressors = formula_regressors(*self._parsed(source), prepared.used)
        return Covariates(regressors, (), np.zeros(len(prepared.sample), np.int64))


def named_columns(source: Source, value: Any, role: str) -> list[pd.Series]:
    """The columns meant by a name, several names, or one value per row."""
    if value is None:
        return []
    several = isinstance(value, Sequence) and not isinstance(value, str)
    if several and len(value) != len(source.frame) and all(isinstance(v, str) for v in value):
        return [per_row(source.frame, name, role) for name in value]
    return [per_row(source.frame, value, role)]
