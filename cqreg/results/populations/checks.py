"""The warnings of a standardised curve: of poor overlap, and of a formula that does not fit."""

from collections.abc import Mapping

import numpy as np

from cqreg.core.sample import Sample
from cqreg.core.types import Bools, Floats
from cqreg.formula.terms.design import Design, Values
from cqreg.formula.terms.groupings import level_text
from cqreg.formula.terms.variables import shown_factors
from cqreg.quantities.distributions.model_free import worst_misfit
from cqreg.quantities.distributions.population import Population
from cqreg.quantities.overlap import MANY_ROWS, Overlap
from cqreg.storage.records import Rows


def on_misfit(observed: Population, sample: Sample) -> list[str]:
    misfit = worst_misfit(observed, sample)
    if misfit is None:
        return []
    reason = "The formula does not hold at all levels."
    if sample.limits is None and (sample.entry is not None or not sample.event.all()):
        reason = (
            "Either the formula does not hold at all levels, or entry or censoring depends on the "
            "covariates, which biases the model-free curve."
        )
    return [
        f"For the fitted rows as they are, the model leaves {misfit.fitted:.1%} beyond "
        f"{misfit.time:.4g}, and the model-free curve {misfit.model_free:.1%}, which is outside "
        f"the band. {reason} Check res.calibration() at some levels."
    ]


def _other_columns(design: Design, variable: str, values: Values, n: int) -> Floats:
    """Each factor that does not read the variable, as plain columns or indicators."""
    parts = [np.ones((1, n))]
    for code in shown_factors(design):
        factor = design.factors[code]
        if variable in factor.expression.columns:
            continue
        is_numeric = factor.levels is None
        parts.append(
            values[code] if is_numeric else np.eye(len(factor.levels or ()))[values[code]].T
        )
    return np.concatenate(parts)


def on_overlap(
    design: Design,
    variable: str,
    seen: Floats | Mapping[object, Bools],
    chosen: list[object],
    fitted: Rows,
    averaged: Values,
    weights: Floats,
) -> list[str]:
    """`seen` holds the variable in the fitted rows: its numbers, or an indicator of each value."""
    overlap = Overlap(
        _other_columns(design, variable, fitted.values, len(fitted.sample)),
        fitted.sample.weights,
        _other_columns(design, variable, averaged, len(weights)),
    )
    notes = []
    for value in chosen:
        if isinstance(seen, Mapping):
            is_rare = overlap.lacks_category(seen[value])
        else:
            is_rare = overlap.lacks_number(seen, float(np.asarray(value)))
        if (share := np.average(is_rare, weights=weights)) >= MANY_ROWS:
            notes.append(
                f"{variable} = {level_text(value)} hardly occurs among rows like {share:.0%} of "
                "those averaged over, so the formula alone gives their outcome under it. Average "
                "over rows in which it does occur, with among= or data=."
            )
    return notes
