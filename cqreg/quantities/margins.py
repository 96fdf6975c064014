"""The average effect of a change in the rows on their fitted quantile."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cqreg.core.design_rows import DesignRows
from cqreg.core.types import Floats, Ints
from cqreg.fitting.records import LevelFit
from cqreg.inference.draws import standard_error, winsorised
from cqreg.inference.spread import Spread
from cqreg.quantities.predictor import Predictor
from cqreg.quantities.quantity import Quantity
from cqreg.quantities.scales import ResponseScale

#: The draws are averaged over at most this many rows.
_DRAWN_ROWS = 4000


class Effect(NamedTuple):
    value: float
    #: Empty if it has none.
    draws: Floats
    #: How many rows it is averaged over, and in how many of them the fit is an extrapolation.
    rows: int
    extrapolated: int


@dataclass(frozen=True)
class Averager:
    scale: ResponseScale
    weights: Floats
    #: (2, rows): between these, a fit is no extrapolation.
    span: Floats

    def _sample(self, rows: Ints, fitted: Sequence[Floats]) -> tuple[Ints, Floats]:
        """The rows over which draws are averaged, and the share of each."""
        if len(rows) <= _DRAWN_ROWS:
            return rows, self.weights[rows] / self.weights[rows].sum()
        # Drawn along the order of the fits, the sample does not depend on that of the rows.
        before, after = fitted
        rows = rows[np.lexsort((after[rows], before[rows]))]
        totals = np.cumsum(self.weights[rows])
        places = (np.arange(_DRAWN_ROWS) + 0.5) / _DRAWN_ROWS * totals[-1]
        return rows[np.searchsorted(totals, places)], np.full(_DRAWN_ROWS, 1 / _DRAWN_ROWS)

    def _moves(self, fit: LevelFit, side: DesignRows, fitted: Floats, rows: Ints) -> Floats:
        """(replicates, rows): how far each draw moves the quantile, on the scale."""
        assert fit.draws is not None
        scale = self.scale.of_rows(rows)
        centre = fitted[rows]
        drawn = np.where(np.isinf(centre), centre, Predictor.of(fit, side.take(rows))(fit.draws))
        if not (fit.blocks and scale.logarithm):
            return scale(drawn.T).T - scale(centre)
        # A replicate can be extreme at a curve's sparse end, and must not be exponentiated.
        cut = ResponseScale(scale.limits)
        slopes = ResponseScale(None, scale.logarithm).slope(cut(centre))
        return slopes * (cut(drawn.T).T - cut(centre))

    def effect(self, fit: LevelFit, sides: Sequence[DesignRows], steps: Floats) -> Effect:
        """Of going from the first of two `sides` to the second, per unit of each row's step."""
        predictors = [Predictor.of(fit, side) for side in sides]
        fitted = [predictor.latent(fit, self.scale.limits) for predictor in predictors]
        by_row = (self.scale(fitted[1]) - self.scale(fitted[0])) / steps
        known = ~np.isnan(by_row) & (self.weights > 0)
        if not known.any():
            return Effect(np.nan, np.empty(0), 0, 0)
        value = float(np.average(by_row[known], weights=self.weights[known]))

        draws: Floats = np.empty(0)
        if fit.draws is not None and not fit.curves_only:
            rows, shares = self._sample(np.flatnonzero(known), fitted)
            before, after = (
                self._moves(fit, *each, rows) for each in zip(sides, fitted, strict=True)
            )
            draws = value + (after - before) @ (shares / steps[rows])
            draws = winsorised(draws) if fit.blocks else draws

        is_extrapolated = np.zeros(len(known), bool)
        for predictor, quantiles in zip(predictors, fitted, strict=True):
            is_extrapolated |= (quantiles < self.span[0]) | (quantiles > self.span[1])
            is_extrapolated |= predictor.is_outside
        return Effect(value, draws, int(known.sum()), int((known & is_extrapolated).sum()))


def effects_quantity(effects: Sequence[Effect], df: float, may_follow_draws: bool) -> Quantity:
    """Even linear replicates can be far from normal once a logarithm is undone."""
    draws = np.full((max(len(effect.draws) for effect in effects), len(effects)), np.nan)
    for column, effect in zip(draws.T, effects, strict=True):
        column[: len(effect.draws)] = effect.draws
    values = np.array([effect.value for effect in effects])
    errors = standard_error(draws)
    if may_follow_draws:
        # However many replicates failed, a few extreme ones must not set the errors.
        errors = Spread(values, errors, df, draws).robust_errors()
    return Quantity(values, draws, df, may_follow_draws=may_follow_draws, given_errors=errors)
