"""From a record and some rows to what `get_margeff` returns."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cqreg.core.options import choice
from cqreg.core.types import Bools, Data, Floats, PerRow, Which
from cqreg.exceptions import DataWarning, warn
from cqreg.formula.data.frames import column
from cqreg.formula.terms.design import Values, design_rows
from cqreg.formula.terms.variables import has_variables, variable_names, variables_of
from cqreg.quantities.margins import Averager
from cqreg.results.fit_warnings import warnings_of
from cqreg.results.margins.derived_columns import on_derived_columns
from cqreg.results.margins.scenarios import Scenario
from cqreg.results.margins.tables import Averaged, Margins
from cqreg.results.plots.labels import time_name
from cqreg.results.rows import averaging_weights, default_rows, evaluated, require_a_row
from cqreg.results.scales import response_scale
from cqreg.storage.records import Description, Record, Rows


def scenarios(
    record: Record,
    frame: pd.DataFrame,
    values: Values,
    complete: Bools,
    are_fitted: bool,
    needs_kinds: bool = True,
) -> tuple[Scenario, Scenario]:
    """The rows that say what each variable means, and the complete rows of `frame`."""
    design = record.description.design
    rows = record.rows
    fitted = None
    if rows is not None and has_variables(design, rows.variables):
        fitted = Scenario(design, variables_of(design, rows.values, rows.variables), rows.values)
    if are_fitted:
        fitted = fitted or Scenario(design, variables_of(design, values, {}), values)
        return fitted, fitted
    columns = {name: column(frame, name).array[complete] for name in variable_names(design)}
    variables = pd.DataFrame(columns, pd.RangeIndex(complete.sum()))
    if fitted is None:
        fitted = Scenario(design, variables, values)
        if needs_kinds:
            fitted.require_variation()
    return fitted, Scenario(design, variables, values)


def _observed_span(
    description: Description, frame: pd.DataFrame, rows: Rows | None, complete: Bools
) -> Floats:
    """The lower and upper bounds between which a fit is no extrapolation."""
    if description.outcome.has_limits:
        limits = response_scale(description, "observed", frame, rows).of_rows(complete).limits
        assert limits is not None
        return limits
    span = np.array([[-np.inf], [np.inf]])
    if description.last_time is not None:
        side = 0 if description.outcome.sign < 0 else 1
        span[side] = description.last_time
    return span


def average_effects(
    record: Record,
    at: str,
    which: Which | None,
    atexog: Mapping[str, object] | None,
    data: Data,
    row_weights: PerRow,
    by_level: bool,
) -> Margins:
    """Each variable's effect at each level."""
    description = record.description
    at = choice("at", at, ("overall", "mean", "median", "zero"))
    (values, complete, _), frame = evaluated(record, data)
    if not variable_names(description.design):
        raise ValueError("The formula has no variable, so there is no effect to report.")
    require_a_row(complete)
    rows = default_rows(record, data)
    scale = response_scale(description, which, frame, rows).of_rows(complete)
    fitted, scenario = scenarios(record, frame, values, complete, data is None)
    weights, on_weights = averaging_weights(record, data, frame, complete, row_weights)
    span = _observed_span(description, frame, rows, complete)
    on_derived = on_derived_columns(description.formula, fitted, fitted.names)
    for text in on_derived:
        warn(text, DataWarning)
    averager = Averager(scale, weights, span)
    changes = fitted.changes(fitted.at(scenario, at, atexog or {}, weights))
    effects = []
    labels = []
    for change in changes:
        sides = [
            design_rows(description.design, side, len(weights))
            for side in (change.before, change.after)
        ]
        steps = np.ones(len(weights)) if change.step is None else change.step
        kind = "difference" if change.step is None else "slope"
        for fit in record.fits:
            effects.append(averager.effect(fit, sides, steps))
            labels.append((change.name, float(np.mean(fit.levels)), kind))
    table = pd.DataFrame(labels, columns=["variable", "level", "kind"])
    table = table.set_index(["variable", "level"] if by_level else "variable", drop=False)

    scale_name = time_name(description, which in ("time", "outcome"))
    if description.outcome.has_limits:
        scale_name += ", latent" if scale.limits is None else ", observed"
    warnings = warnings_of(description, record.fits) + on_weights + on_derived
    incomplete = int((~complete).sum())
    averaged = Averaged(scale_name, at, int((weights > 0).sum()) + incomplete, incomplete)
    return Margins(description, effects, table, averaged, warnings)
