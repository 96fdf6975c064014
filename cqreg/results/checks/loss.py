"""How well a result predicts its own rows, or others."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cqreg.censoring import KaplanMeier
from cqreg.censoring.base import CensoringModel
from cqreg.censoring.kaplan_meier import DOUBT_BELOW
from cqreg.core.conditioning import Regressors, Strata
from cqreg.core.options import listed, not_applicable
from cqreg.core.types import Bools, Data, PerRow
from cqreg.exceptions import CensoringWarning, DataError, IdentificationWarning, warn
from cqreg.formula.source import Source
from cqreg.formula.terms.censoring_covariates import covariates_of, needed_columns
from cqreg.formula.terms.design import Design, design_rows
from cqreg.formula.terms.variables import variable_names
from cqreg.quantities.checks.loss import ScoredRows
from cqreg.results.rows import evaluated, stored_rows
from cqreg.storage.records import Description, Record


def _refusal(description: Description, levels: tuple[float, ...]) -> str:
    """Why there is no such loss, if there is none."""
    if len(levels) > 1:
        return "A composite predicts no single quantile, so it has no check loss."
    if description.response.entry or description.response.end:
        return "There is no prediction loss for delayed entry or intervals. Use calibration()."
    return ""


def _held_out(
    description: Description, frame: pd.DataFrame, weights: PerRow, censoring: CensoringModel | None
) -> tuple[ScoredRows, Bools]:
    """The rows of `frame` that have a response, and which those are."""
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
    if censoring is None:
        return ScoredRows.of(sample), prepared.used
    if sample.limits is not None:
        raise ValueError("censoring= would have no effect under known limits.")
    if sample.spells.ended.all():
        return ScoredRows.of(sample), prepared.used
    covariates = covariates_of(source, prepared, model.conditioning, False)
    return ScoredRows.of(replace(sample, covariates=covariates), model), prepared.used


def _warn_of_dependence(design: Design, pvalue: float) -> None:
    """Kaplan-Meier weights can rank a wrong model first if censoring depends on a covariate."""
    if pvalue < DOUBT_BELOW:
        terms = " + ".join(n if n.isidentifier() else f"Q({n!r})" for n in variable_names(design))
        warn(
            f"The censoring depends on the covariates (p = {pvalue:.2g}), so this loss may "
            "favour a wrong model. Give every model that you compare the same data and "
            f'censoring model, such as censoring=cqreg.censoring.Cox("{terms}").',
            CensoringWarning,
        )


def prediction_losses(
    record: Record, data: Data, weights: PerRow, censoring: CensoringModel | None
) -> list[float]:
    """Each level's weighted check loss on `data`, by default on the fitted rows."""
    description = record.description
    if reason := _refusal(description, record.fits[0].levels):
        raise ValueError(reason)
    new, frame = evaluated(record, data)
    if data is None:
        not_applicable("it goes with data", weights=weights, censoring=censoring)
        scored = ScoredRows.of(stored_rows(record).sample)
        used = new.complete
    else:
        scored, used = _held_out(description, frame, weights, censoring)
    complete = new.complete[used]
    design = None
    if complete.any():
        design = design_rows(description.design, new.values, int(new.complete.sum()))
        design = design.take(np.flatnonzero(used[new.complete]))
        if scored.assumes_independence:
            _warn_of_dependence(description.design, scored.dependence_pvalue(design, complete))
    by_level = [scored.fitted(fit, design, complete) for fit in record.fits]
    missing = [
        np.isnan(fitted).sum()
        for (fitted, _), fit in zip(by_level, record.fits, strict=True)
        if fit.identified
    ]
    if any(missing):
        warn(
            f"{max(missing)} of {used.sum()} rows have no prediction, and are left out. "
            "Losses compare only on the same rows.",
            IdentificationWarning,
        )
    return [scored.weighted_loss.loss(fitted, level) for fitted, level in by_level]


def explained_shares(record: Record) -> list[float]:
    """Each level's pseudo R-squared on the fitted rows; NaN where there is no loss."""
    if record.rows is None or _refusal(record.description, record.fits[0].levels):
        return [np.nan] * len(record.fits)
    count = record.description.nobs
    design = design_rows(record.description.design, record.rows.values, count)
    scored = ScoredRows.of(record.rows.sample)
    by_level = [scored.fitted(fit, design, np.ones(count, bool)) for fit in record.fits]
    return [scored.weighted_loss.explained(fitted, level) for fitted, level in by_level]
