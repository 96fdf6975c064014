"""From a fit, some rows and a variable to the populations that `standardize` compares."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cqreg.core.options import is_many, listed, nearest, one_or_many
from cqreg.core.types import Bools, Floats
from cqreg.exceptions import IdentificationWarning, warn
from cqreg.formula.data import values as read
from cqreg.formula.terms.design import Values
from cqreg.results.effects.prediction import ResponseScale
from cqreg.results.effects.scenarios import Scenario
from cqreg.results.populations.doubts import on_misfit, on_overlap
from cqreg.results.populations.fitted_path import FittedPath
from cqreg.results.populations.mixture import Mixture
from cqreg.results.populations.standardized import Standardized
from cqreg.results.populations.summaries import Population

#: A number with more values than this has no levels.
_FEW_VALUES = 12


class Averaged(NamedTuple):
    """The complete rows to average over."""

    values: Values
    complete: Bools
    #: To the outcome's own units, with these rows' limits.
    scale: ResponseScale
    are_fitted: bool
    #: If a variable is to be set: the rows that say what it means, and these rows.
    scenarios: tuple[Scenario, Scenario] | None


def _floor(path: FittedPath, scale: ResponseScale) -> float | None:
    """What no outcome lies below: the start, a known limit, or 0 for a positive outcome."""
    description = path.description
    known = [description.response.start, description.limits[0]]
    for response in (value for value in known if value is not None and np.isfinite(value)):
        return float(scale(np.array([response]))[0])
    if path.record.rows is None:
        return 0.0 if scale.logarithm else None
    return 0.0 if scale(path.record.rows.spells.first_seen).min() >= -1e-9 else None


def _population(path: FittedPath, rows: Averaged, values: Values, weights: Floats) -> Population:
    curves = path.curves(values, len(weights), are_averaged=True).cut_at(rows.scale.limits)
    places = slice(None) if rows.are_fitted else None
    scale = replace(rows.scale, limits=None)
    mixture = Mixture(curves, weights, path.replicates, path.draws, places)
    return Population(mixture, scale, _floor(path, scale))


def _chosen(fitted: Scenario, variable: str, values: Sequence[object] | None) -> list[object]:
    if variable not in fitted.variables:
        raise ValueError(
            f"{variable!r} is no variable of the formula.{nearest(variable, fitted.variables)} "
            f"Choose from {listed(fitted.variables)}."
        )
    if values is None:
        levels = fitted.levels(variable)
        if len(levels) > _FEW_VALUES and fitted.numbers(variable) is not None:
            raise ValueError(
                f"{variable} is a number with {len(levels)} values. Say which to compare, as in "
                f"values={[levels[len(levels) // 4], levels[3 * len(levels) // 4]]}."
            )
        return list(levels)
    chosen = list(values) if isinstance(values, list | tuple | range) else one_or_many(values)
    if not chosen or any(map(is_many, chosen)) or len(set(chosen)) < len(chosen):
        raise ValueError(f"values must list at least one value, each once, not {values!r}.")
    return chosen


def standardized(
    path: FittedPath,
    rows: Averaged,
    variable: str | None,
    values: Sequence[object] | None,
    known_warnings: list[str],
) -> Standardized:
    description = path.description
    fitted_rows = path.record.rows
    weights: Floats = np.ones(int(rows.complete.sum()))
    if rows.are_fitted and fitted_rows is not None:
        weights = fitted_rows.sample.weights
    notes = []
    if not rows.complete.all():
        notes.append(
            f"{(~rows.complete).sum()} of the {len(rows.complete)} rows are left out, since a "
            "value is missing. The averages are over the others only."
        )

    groups: dict[object, Bools] = {}
    populations: dict[object, Population] = {}
    if variable is not None and rows.scenarios is not None:
        fitted, scenario = rows.scenarios
        chosen = _chosen(fitted, variable, values)
        for value in chosen:
            changed = scenario.with_variable(variable, value).values
            populations[value] = _population(path, rows, changed, weights)
        if fitted_rows is not None:
            numbers = fitted.numbers(variable)
            levels = fitted.levels(variable)
            has_groups = numbers is None or (
                len(levels) <= _FEW_VALUES and all(value in levels for value in chosen)
            )
            if has_groups:
                labels = fitted.variables[variable].astype(object).map(read.plain)
                groups = {value: (labels == read.plain(value)).to_numpy() for value in chosen}
            seen = groups if numbers is None or has_groups else np.nan_to_num(numbers)
            notes += on_overlap(
                description.design, variable, seen, chosen, fitted_rows, rows.values, weights
            )
    if not populations:
        populations[None] = _population(path, rows, rows.values, weights)
    for population in populations.values():
        _ = population.mixture.span  # a result without a path fails here, and not in its repr
    if fitted_rows is not None and path.draws is not None:
        observed = populations.get(None) if rows.are_fitted else None
        if observed is None:
            scale = replace(rows.scale, limits=fitted_rows.sample.limits)
            everyone = rows._replace(scale=scale, are_fitted=True)
            observed = _population(path, everyone, fitted_rows.values, fitted_rows.sample.weights)
        notes += on_misfit(observed, fitted_rows, path.sign, description.df)
    if notes:
        warn("\n".join(notes), IdentificationWarning)
    warnings = [*known_warnings, *notes]
    return Standardized(
        description, fitted_rows, variable, populations, groups, warnings, len(weights)
    )
