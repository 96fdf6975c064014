"""From a record and some rows to what `predict` and `get_prediction` return."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from cqreg.core.types import Bools, Data, Floats, Which
from cqreg.formula.terms.design import design_rows
from cqreg.inference.null_distributions import NullDistribution
from cqreg.quantities.predictor import Predictor
from cqreg.quantities.scales import ResponseScale
from cqreg.results.curves.fitted import Intervals, curve_critical
from cqreg.results.effects.coefficients import Coefficients
from cqreg.results.effects.prediction import Prediction, outside_rows, spread_out
from cqreg.results.rows import default_rows, evaluated
from cqreg.results.scales import response_scale
from cqreg.storage.records import Record

#: Rows whose draws are held at one time.
_CHUNK = 4096


@dataclass(frozen=True)
class PredictedRows:
    """Rows at which each level of a fit is evaluated."""

    record: Record
    #: One for each level; none if no row is complete.
    predictors: list[Predictor]
    complete: Bools
    #: Which of the complete rows lie outside the range of a curve, and get NaN.
    is_outside: Bools
    scale: ResponseScale
    index: pd.Index

    @classmethod
    def of(
        cls, record: Record, data: Data, which: Which | None, extrapolate: bool
    ) -> "PredictedRows":
        description = record.description
        (values, complete, past_knots), frame = evaluated(record, data)
        scale = response_scale(description, which, frame, default_rows(record, data))
        count = int(complete.sum())
        predictors = [
            Predictor.of(fit, design_rows(description.design, values, count))
            for fit in record.fits
            if count
        ]
        is_outside = np.zeros(count, bool)
        if count and not extrapolate:
            is_outside = outside_rows(description, record.fits[0], predictors[0], past_knots)
        return cls(record, predictors, complete, is_outside, scale, frame.index)

    @property
    def _limits(self) -> Floats | None:
        return self.scale.of_rows(self.complete).limits

    def quantiles(self) -> Floats:
        """(rows, levels), on the scale that was asked for."""
        fits = self.record.fits
        quantiles = np.empty((len(self.is_outside), len(fits)))
        for position, predictor in enumerate(self.predictors):
            latent = predictor.latent(fits[position], self._limits)
            quantiles[:, position] = np.where(self.is_outside, np.nan, latent)
        return self.scale(spread_out(quantiles, self.complete))

    def prediction(self, position: int, coefficients: Coefficients) -> Prediction:
        """The quantiles, errors and intervals at the level in this position."""
        fit = coefficients.fit
        kind = next((block.intervals for block in fit.blocks if not block.is_default), "centred")
        parts: Floats = np.empty((0, 4))
        ends = None
        if self.predictors:
            predictor = self.predictors[position]
            parts = self._interval_parts(predictor, coefficients, kind)
            if fit.blocks:
                ends = partial(self._curve_ends, predictor, coefficients, kind, parts)
            else:
                ends = partial(self._linear_ends, predictor, coefficients, parts)
        intervals = Intervals(kind, *spread_out(parts, self.complete).T)
        return Prediction(intervals, self.scale, self.index, ends)

    def _interval_parts(
        self, predictor: Predictor, coefficients: Coefficients, kind: str
    ) -> Floats:
        """(complete rows, 4): the value, its error, the debiased value and its error."""
        fit = coefficients.fit
        value = predictor.latent(fit, self._limits)
        debiased = predictor(fit.estimate, True)
        error: Floats = np.full(len(value), np.nan)
        debiased_error = error
        if not fit.blocks:
            rows = predictor.linear.T
            variance = ((rows @ coefficients.covariance()) * rows).sum(axis=1)
            error = np.sqrt(np.maximum(variance, 0)) + predictor.nan_if_not_estimable
            debiased_error = error
        elif fit.draws is not None:
            winsorise = kind != "debiased"
            debiased_error = predictor.standard_errors(fit.draws, True, winsorise)
            if kind == "centred":
                error = debiased_error * predictor.small_sample_correction(fit, None)
            else:
                error = predictor.standard_errors(fit.draws, False, winsorise)
        parts = np.column_stack([value, error, debiased, debiased_error])
        parts[self.is_outside] = np.nan
        return parts

    def _curve_ends(
        self,
        predictor: Predictor,
        coefficients: Coefficients,
        kind: str,
        parts: Floats,
        alpha: float,
    ) -> Floats:
        value, error, debiased, debiased_error = parts.T
        widened = debiased_error * predictor.small_sample_correction(coefficients.fit, alpha)
        multiple = curve_critical(coefficients.description, alpha)
        ends = Intervals(kind, value, error, debiased, widened).at(multiple)
        return spread_out(np.column_stack(ends), self.complete)

    def _linear_ends(
        self, predictor: Predictor, coefficients: Coefficients, parts: Floats, alpha: float
    ) -> Floats:
        null_distribution = coefficients.null_distribution()
        # Sorting every row's draws is slow, and needless where all coefficients are normal.
        if (
            isinstance(null_distribution, NullDistribution)
            and not coefficients.spread().follows_draws.any()
        ):
            null_distribution = NullDistribution(null_distribution.df)
        rows = predictor.linear.T
        ends = []
        for start in range(0, len(rows), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            ends.append(
                null_distribution.spread(rows[chunk], parts[chunk, 0], parts[chunk, 1]).interval(
                    alpha
                )
            )
        return spread_out(np.concatenate(ends), self.complete)
