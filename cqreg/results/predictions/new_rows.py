"""From a record and a frame to what `predict` and `get_prediction` return."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cqreg.core.types import Bools, Data, Floats, Which
from cqreg.exceptions import IdentificationWarning, warn
from cqreg.fitting.records import LevelFit
from cqreg.formula.terms.design import design_rows
from cqreg.quantities.predictions import Predictions
from cqreg.quantities.predictor import Predictor
from cqreg.results.coefficients.tables import coefficients_of
from cqreg.results.curves.named import range_text
from cqreg.results.predictions.tables import Prediction
from cqreg.results.rows import default_rows, evaluated, spread_out
from cqreg.results.scales import response_scale
from cqreg.storage.records import Description, Record


def outside_rows(
    description: Description, fit: LevelFit, predictor: Predictor, past_knots: Mapping[str, Bools]
) -> Bools:
    """Warn about the rows outside the range of a curve or a B-spline, and return them."""
    is_outside = np.zeros(predictor.size, bool)
    for code, past in past_knots.items():
        warn(
            f"{past.sum()} of {len(past)} rows lie outside the knots of {code}, and get NaN. "
            "extrapolate=True extends the spline in a line.",
            IdentificationWarning,
        )
        is_outside |= past
    for block, fitted, part in zip(
        description.design.blocks, fit.blocks, predictor.blocks, strict=True
    ):
        beyond = part.outside
        if (rows := beyond.any(axis=0)).any():
            curve = np.arange(len(beyond)) == beyond.sum(axis=1).argmax()
            warn(
                f"{rows.sum()} of {len(beyond[0])} rows lie outside the range of "
                f"{block.terms[0].name} ({range_text(fitted.range_of(curve))}), and get NaN. "
                "extrapolate=True extends the curve in a line.",
                IdentificationWarning,
            )
        is_outside |= rows
    return is_outside


@dataclass(frozen=True)
class PredictedRows:
    """Rows at which each level of a fit is evaluated."""

    #: For each level, those of the complete rows; None if there are none.
    levels: list[Predictions | None]
    complete: Bools
    index: pd.Index

    @classmethod
    def of(
        cls, record: Record, data: Data, which: Which | None, extrapolate: bool
    ) -> "PredictedRows":
        description = record.description
        (values, complete, past_knots), frame = evaluated(record, data)
        scale = response_scale(description, which, frame, default_rows(record, data))
        if not complete.any():
            return cls([None] * len(record.fits), complete, frame.index)
        rows = design_rows(description.design, values, int(complete.sum()))
        predictors = [Predictor.of(fit, rows) for fit in record.fits]
        is_outside = np.zeros(rows.size, bool)
        if not extrapolate:
            is_outside = outside_rows(description, record.fits[0], predictors[0], past_knots)
        scale = scale.of_rows(complete)
        levels: list[Predictions | None] = [
            Predictions(
                coefficients_of(description, fit),
                description.clusters,
                predictor,
                scale,
                is_outside,
            )
            for fit, predictor in zip(record.fits, predictors, strict=True)
        ]
        return cls(levels, complete, frame.index)

    def quantiles(self) -> Floats:
        """(rows, levels), on the scale that was asked for."""
        columns = [np.empty(0) if level is None else level.values() for level in self.levels]
        return spread_out(np.column_stack(columns), self.complete)

    def predictions(self) -> list[Prediction]:
        return [Prediction(level, self.complete, self.index) for level in self.levels]
