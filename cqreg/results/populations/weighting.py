"""From the keywords of `standardize` to the weights of its rows: propensities and censoring."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from cqreg.censoring.keyword import Censoring, censoring_model, require_outcome
from cqreg.core.conditioning import Regressors
from cqreg.core.options import not_applicable
from cqreg.core.sample import Sample
from cqreg.core.types import Bools, Floats
from cqreg.exceptions import DataError, FormulaError
from cqreg.fitting.paths.resumed import ResumedPath
from cqreg.fitting.weighting.censoring import CensoringWeights
from cqreg.formula.data import values as read
from cqreg.formula.data.frames import one_at_a_time
from cqreg.formula.source import Prepared, Source
from cqreg.formula.terms.censoring_covariates import (
    covariates_of,
    needed_columns,
    parsed,
    right_side,
)
from cqreg.formula.terms.design import Design, Values, stack
from cqreg.formula.terms.groupings import groupings_of, numeric_covariates
from cqreg.formula.terms.variables import variables_of
from cqreg.outcomes import outcome_of
from cqreg.results.rows import stored_rows
from cqreg.storage.records import Record, Rows

#: Columns by their names.
Named = dict[str, Floats]


def _features(design: Design, values: Values, frame: pd.DataFrame, without: str) -> Named:
    """The covariates as a reader knows them: numbers as they came, and indicators."""
    groupings = groupings_of(design, values)
    features = numeric_covariates(design, values, groupings, frame)
    features.pop(without, None)
    for grouping in groupings:
        code, *others = grouping.factors
        if not others and without not in design.factors[code].expression.columns:
            shown = list(enumerate(grouping.labels))[len(grouping.labels) == 2 :]
            features |= {label: 1.0 * (grouping.codes == at) for at, label in shown}
    return features


@dataclass(frozen=True)
class FittedFrame:
    """The fitted rows, with all the model's columns if its data are still at hand."""

    record: Record
    model_frame: pd.DataFrame | None

    @property
    def _rows(self) -> Rows:
        return stored_rows(self.record)

    @property
    def sample(self) -> Sample:
        return self._rows.sample

    @cached_property
    def variables(self) -> pd.DataFrame:
        return variables_of(self.record.description.design, self._rows.values, self._rows.variables)

    @cached_property
    def _source(self) -> Source:
        description = self.record.description
        frame = self.variables if self.model_frame is None else self.model_frame
        return Source.of_response(description.response, description.design.scope, frame, None)

    @property
    def _used(self) -> Bools:
        if self.model_frame is None or self._rows.used is None:
            return np.ones(len(self._rows.sample), bool)
        return self._rows.used

    def require_complete(self, columns: Sequence[pd.Series], role: str) -> None:
        for column in columns:
            is_missing = read.is_missing(column)
            if count := (
                is_missing if len(column) < len(self._used) else is_missing[self._used]
            ).sum():
                raise DataError(
                    f"{role}= reads {column.name!r}, which is missing in {count} of the fitted "
                    "rows. Drop or impute those before the fit, so that all models see one sample."
                )

    def features(self, variable: str) -> Named:
        design = self.record.description.design
        return _features(design, self._rows.values, self.variables, variable)

    @one_at_a_time
    def propensity_terms(self, text: object, barred: Sequence[str]) -> tuple[Named, Named]:
        """The columns of the formula `propensity=`, and its covariates."""
        if not isinstance(text, str):
            raise ValueError(
                f'propensity must be the right side of a formula, such as "age + stage", not '
                f"a {type(text).__name__}."
            )
        left, _, right = text.rpartition("~")
        formula, frame = parsed(self._source, right if left.strip() in ("", barred[0]) else text)
        if formula.smooths:
            raise FormulaError("propensity= cannot hold s(). Use bs(age, df=4) for a curve.")
        self.require_complete(formula.needs(frame), "propensity")
        design, values = right_side(formula, frame, self._used)
        read_columns = {
            name for each in design.factors.values() for name in each.expression.columns
        }
        for name in read_columns.intersection(barred):
            raise FormulaError(f"propensity= takes the covariates alone. Leave {name} out of it.")
        columns = stack(design.terms, values, int(self._used.sum()))
        features = _features(design, values, formula.rows(frame, self._used), barred[0])
        return dict(zip(design.names, columns, strict=True)), features

    def censoring_weights(
        self, path: ResumedPath, censoring: Censoring | None, further: Named
    ) -> CensoringWeights | None:
        """A model without a formula of its own gets the fit's terms, and the `further` ones."""
        rows = self._rows
        sample = rows.sample
        if sample.limits is not None or sample.spells.ended.all():
            not_applicable("no row is censored at random", censoring=censoring)
            return None
        model = censoring_model("cox" if censoring is None else censoring)
        outcome = outcome_of(sample.of_any_cause)
        require_outcome(model, outcome.name, outcome.words.subject)
        wanted = model.conditioning
        self.require_complete(needed_columns(self._source, wanted), "censoring")
        design = self.record.description.design
        prepared = Prepared(sample, design, rows.values, self._used, 0, {}, (), rows.variables)
        covariates = covariates_of(self._source, prepared, wanted, False)
        if isinstance(wanted, Regressors) and wanted.formula is None:
            new = {name: column for name, column in further.items() if name not in covariates.names}
            numeric = np.vstack([covariates.numeric, *new.values()])
            covariates = replace(covariates, numeric=numeric, names=(*covariates.names, *new))
        model.check(covariates)
        return CensoringWeights.of(path, model, covariates)
