"""Two checks of a standardised curve: overlap, and its distance from the model-free curve."""

from collections.abc import Mapping

import numpy as np

from cqreg.censoring.marginal import marginal_curve
from cqreg.core.linalg import orthonormal_basis, weighted_quantile
from cqreg.core.logit import fitted_chances
from cqreg.core.types import Bools, Floats
from cqreg.formula.terms.design import Design, Values
from cqreg.formula.terms.groupings import level_text
from cqreg.formula.terms.variables import shown_factors
from cqreg.results.populations.estimates import frame_of
from cqreg.results.populations.summaries import Population
from cqreg.storage.records import Rows

#: A category hardly occurs where its chance is under this part of its share of all rows.
HARDLY = 0.1
#: A number hardly occurs beyond these points of its residuals, given the other variables.
_TAILS = [0.002, 0.998]
#: It matters from this share of the population on.
MANY_ROWS = 0.1
#: A smaller gap between two curves does not show in a figure.
_VISIBLE = 0.02


def model_free_survival(
    rows: Rows, sign: float, responses: Floats, members: Bools | None = None
) -> Floats:
    """Kaplan and Meier's curve of some rows, or Aalen and Johansen's or Turnbull's."""
    chosen = slice(None) if members is None else np.flatnonzero(members)
    if rows.sample.limits is not None:
        seen = rows.response[chosen]
        above = (np.average(seen > at, weights=rows.sample.weights[chosen]) for at in responses)
        return np.fromiter(above, float)
    spells = rows.spells._replace(time=sign * rows.response).take(chosen)
    curve = marginal_curve(spells, rows.sample.weights[chosen], of_events=True)
    curves = curve.take(np.zeros(len(responses), np.int64))
    survival = curves.at(responses) if sign > 0 else 1 - curves.at(-responses, before=True)
    is_followed = (sign * responses <= spells.time.max() + curve.tolerance) | spells.event.all()
    return np.where(is_followed, survival, np.nan)


def on_misfit(observed: Population, rows: Rows, sign: float, df: float) -> list[str]:
    """The rows as they are must give the model-free curve back, if the formula holds."""
    known, _ = observed.known
    seen = rows.response[rows.sample.event] if rows.sample.limits is None else rows.response
    responses = np.unique(np.quantile(seen, np.linspace(0.05, 0.95, 19), method="inverted_cdf"))
    responses = (
        responses[(known[:1] <= responses) & (responses <= known[-1:])] if known.size else known
    )
    if not responses.size:
        return []
    times = observed.scale(responses)
    curve = frame_of(observed.incidence(times).complement(), df, 0.05, "logit")
    free = model_free_survival(rows, sign, responses)
    gaps = np.abs(free - curve.estimate)
    is_off = ((free < curve.band_lower) | (free > curve.band_upper)) & (gaps > _VISIBLE)
    if not is_off.any():
        return []
    worst = int(gaps.where(is_off).argmax())
    reason = "The formula does not hold at all levels."
    if rows.sample.limits is None and (
        rows.sample.entry is not None or not rows.sample.event.all()
    ):
        reason = (
            "Either the formula does not hold at all levels, or entry or censoring depends on the "
            "covariates, which biases the model-free curve."
        )
    return [
        f"For the fitted rows as they are, the model leaves {curve.estimate[worst]:.1%} beyond "
        f"{times[worst]:.4g}, and the model-free curve {free[worst]:.1%}, which is outside the "
        f"band. {reason} Check res.calibration() at some levels."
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
    n = len(fitted.sample.weights)
    columns = _other_columns(design, variable, fitted.values, n)
    basis = orthonormal_basis(columns, fitted.sample.weights)
    columns = basis.apply(columns)
    others = basis.apply(_other_columns(design, variable, averaged, len(weights)))
    notes = []
    for value in chosen:
        if isinstance(seen, Mapping):
            has_value = np.append(seen[value], np.zeros(len(weights), bool))
            masses = np.append(fitted.sample.weights, np.zeros(len(weights)))
            chances = fitted_chances(np.hstack([columns, others]), has_value, masses)[n:]
            is_rare = chances <= HARDLY * np.average(has_value, weights=masses)
        else:
            slopes = columns @ (fitted.sample.weights * seen) / fitted.sample.weights.sum()
            low, high = weighted_quantile(seen - slopes @ columns, fitted.sample.weights, _TAILS)
            residuals = float(np.asarray(value)) - slopes @ others
            is_rare = (residuals < low) | (residuals > high)
        if (share := np.average(is_rare, weights=weights)) >= MANY_ROWS:
            notes.append(
                f"{variable} = {level_text(value)} hardly occurs among rows like {share:.0%} of "
                "those averaged over, so the formula alone gives their outcome under it. Average "
                "over rows in which it does occur, with data=."
            )
    return notes
