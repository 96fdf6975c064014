"""How well a result predicts its own rows, or others."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cqreg.censoring import KaplanMeier
from cqreg.censoring.base import CensoringModel
from cqreg.censoring.kaplan_meier import DOUBT_BELOW, dependence
from cqreg.censoring.product_limit import RiskSets
from cqreg.core.conditioning import Regressors, Strata
from cqreg.core.options import listed, not_applicable
from cqreg.core.sample import Covariates
from cqreg.core.spells import Spells
from cqreg.core.types import Bools, Data, Floats, PerRow
from cqreg.exceptions import CensoringWarning, DataError, IdentificationWarning, warn
from cqreg.formula.source import Source
from cqreg.formula.terms.censoring_covariates import covariates_of, needed_columns
from cqreg.formula.terms.design import Design, NewRows, design_rows, stack
from cqreg.formula.terms.variables import variable_names
from cqreg.inference.scores import WeightedCheckLoss
from cqreg.quantities.predictor import Predictor
from cqreg.results.rows import evaluated, spread_out, stored_rows
from cqreg.storage.records import Description, Record, Rows


def refusal(description: Description, levels: tuple[float, ...]) -> str:
    """Why there is no such loss, if there is none."""
    if len(levels) > 1:
        return "A composite predicts no single quantile, so it has no check loss."
    if description.response.entry or description.response.end:
        return "There is no prediction loss for delayed entry or intervals. Use calibration()."
    return ""


def _within(response: Floats, weights: Floats, limits: Floats) -> WeightedCheckLoss:
    return WeightedCheckLoss(response, weights, weights, limits[0], limits[1])


@dataclass(frozen=True)
class Scored:
    """Rows with a response, on the right-censored scale."""

    weighted_loss: WeightedCheckLoss
    sign: float
    #: Which rows of the frame they are.
    used: Bools
    #: Unless the limits are known, or the user has chosen the censoring model.
    unmodelled: Spells | None = None

    @classmethod
    def of_fitted(cls, description: Description, rows: Rows) -> "Scored":
        sign = description.outcome.sign
        everyone = np.ones(len(rows.response), bool)
        if rows.sample.limits is not None:
            return cls(
                _within(rows.response, rows.sample.weights, rows.sample.limits), sign, everyone
            )
        spells = Spells(sign * rows.response, rows.sample.event, competing=rows.sample.competing)
        return cls(WeightedCheckLoss.of(spells, rows.sample.weights), sign, everyone, spells)

    @classmethod
    def of_new(
        cls,
        description: Description,
        frame: pd.DataFrame,
        weights: PerRow,
        censoring: CensoringModel | None,
    ) -> "Scored":
        needed = [name for part in description.response.parts.values() for name in part.columns]
        if absent := description.design.array_columns and set(needed) - set(frame):
            raise DataError(
                f"For a model of arrays, data needs the columns {listed(sorted(absent))} too."
            )
        source = Source.of_response(description.response, description.design.scope, frame, weights)
        model = censoring or KaplanMeier()
        if not isinstance(model, CensoringModel) or not (
            isinstance(model.conditioning, Strata)
            or (isinstance(model.conditioning, Regressors) and model.conditioning.formula)
        ):
            raise ValueError(
                "Losses compare only under one censoring model, so it must name its own "
                'covariates, as in censoring=cqreg.censoring.Cox("age + sex").'
            )
        prepared = source.prepare(needed_columns(source, model.conditioning), to_fit=False)
        sample = prepared.sample
        sign = description.outcome.sign
        if sample.limits is not None:
            if censoring is not None:
                raise ValueError("censoring= would have no effect under known limits.")
            return cls(_within(sample.response, sample.weights, sample.limits), sign, prepared.used)
        table = None
        if censoring is not None and not sample.spells.ended.all():
            covariates = covariates_of(source, prepared, model.conditioning, False)
            table = model.fit(replace(sample.of_any_cause, covariates=covariates), False).table
        weighted_loss = WeightedCheckLoss.of(sample.spells, sample.weights, table)
        return cls(weighted_loss, sign, prepared.used, sample.spells if censoring is None else None)

    def check_weights(self, design: Design, new: NewRows) -> None:
        """Kaplan-Meier weights can rank a wrong model first if censoring depends on a covariate."""
        both = new.complete & self.used
        if self.unmodelled is None or self.unmodelled.ended.all() or not both.any():
            return
        parts = [stack(design.terms, new.values, int(new.complete.sum()))]
        parts += [block.covariates(new.values) for block in design.blocks]
        columns = np.concatenate(parts)[:, both[new.complete]]
        rows = both[self.used]
        spells = self.unmodelled.take(rows)
        covariates = Covariates(columns, ("",) * len(columns), np.zeros(rows.sum(), np.int64))
        sets = RiskSets.of(spells.time, spells.ended, None, of_events=False)
        if (pvalue := dependence(sets, covariates, self.weighted_loss.weights[rows])) < DOUBT_BELOW:
            terms = " + ".join(
                n if n.isidentifier() else f"Q({n!r})" for n in variable_names(design)
            )
            warn(
                f"The censoring depends on the covariates (p = {pvalue:.2g}), so this loss may "
                "favour a wrong model. Give every model that you compare the same data and "
                f'censoring model, such as censoring=cqreg.censoring.Cox("{terms}").',
                CensoringWarning,
            )

    def turned(self, fit: Floats, complete: Bools, level: float) -> tuple[Floats, float]:
        """From fits for all rows of the frame. Those without their covariates stay NaN."""
        fits = self.weighted_loss.completed(self.sign * fit[self.used])
        fits = np.where(complete[self.used], fits, np.nan)
        return fits, level if self.sign > 0 else 1 - level


def _level_fits(record: Record, scored: Scored, new: NewRows) -> list[tuple[Floats, float]]:
    """For each level: the fits of the scored rows and the level, on the right-censored scale."""
    count = int(new.complete.sum())
    by_level = []
    for fit in record.fits:
        fitted: Floats = np.empty(0)
        if count:
            fitted = Predictor.of(fit, design_rows(record.description.design, new.values, count))(
                fit.estimate
            )
        known = new.complete & fit.identified
        by_level.append(scored.turned(spread_out(fitted, new.complete), known, fit.levels[0]))
    return by_level


def prediction_losses(
    record: Record, data: Data, weights: PerRow, censoring: CensoringModel | None
) -> list[float]:
    """Each level's weighted check loss on `data`, by default on the fitted rows."""
    description = record.description
    if reason := refusal(description, record.fits[0].levels):
        raise ValueError(reason)
    new, frame = evaluated(record, data)
    if data is None:
        not_applicable("it goes with data", weights=weights, censoring=censoring)
        scored = Scored.of_fitted(description, stored_rows(record))
    else:
        scored = Scored.of_new(description, frame, weights, censoring)
    scored.check_weights(description.design, new)
    by_level = _level_fits(record, scored, new)
    missing = [
        np.isnan(fitted).sum()
        for (fitted, _), fit in zip(by_level, record.fits, strict=True)
        if fit.identified
    ]
    if any(missing):
        warn(
            f"{max(missing)} of {scored.used.sum()} rows have no prediction, and are left out. "
            "Losses compare only on the same rows.",
            IdentificationWarning,
        )
    return [scored.weighted_loss.loss(fitted, level) for fitted, level in by_level]


def explained_shares(record: Record) -> list[float]:
    """Each level's pseudo R-squared on the fitted rows; NaN where there is no loss."""
    if record.rows is None or refusal(record.description, record.fits[0].levels):
        return [np.nan] * len(record.fits)
    new, _ = evaluated(record, None)
    scored = Scored.of_fitted(record.description, record.rows)
    by_level = _level_fits(record, scored, new)
    return [scored.weighted_loss.explained(fitted, level) for fitted, level in by_level]
