"""The target of `standardize`: which rows are averaged, and what is set in them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cqreg.censoring.keyword import Censoring
from cqreg.core.options import is_many, listed, nearest, not_applicable, one_or_many
from cqreg.core.sizes import MOST_POPULATIONS, require_at_most
from cqreg.core.types import Bools, Data, Floats, Ints, PerRow
from cqreg.exceptions import DataError, DataWarning, IdentificationWarning, warn
from cqreg.formula.data import values as read
from cqreg.formula.data.frames import column, per_row
from cqreg.formula.terms.design import Values
from cqreg.formula.terms.variables import variable_names, variables_of
from cqreg.quantities.scales import ResponseScale
from cqreg.results.checks.groups import FittedRows
from cqreg.results.margins.averaging import scenarios
from cqreg.results.margins.derived_columns import on_derived_columns
from cqreg.results.margins.scenarios import Scenario
from cqreg.results.rows import (
    averaging_weights,
    default_rows,
    evaluated,
    require_a_row,
    stored_rows,
)
from cqreg.results.scales import response_scale
from cqreg.storage.records import Record

#: A number with more values than this has no levels.
FEW_VALUES = 12


class Request(NamedTuple):
    """The arguments of `standardize`."""

    variable: str | None
    values: Sequence[object] | None
    data: Data
    weights: PerRow
    among: object
    by: PerRow
    method: str
    propensity: str | None
    censoring: Censoring | None
    instrument: PerRow


@dataclass(frozen=True)
class Target:
    """Complete rows, of the fit or of `data`."""

    #: Their factors as they are; and with the variable set to each of `values`.
    factors: Values
    versions: list[Values]
    values: list[object]
    weights: Floats
    #: To the outcome's own units, with these rows' limits.
    scale: ResponseScale
    are_fitted: bool
    #: The places of the rows in each subgroup. Without `by` there is one, under None.
    subgroups: dict[object, Ints]
    by: str | None
    #: The fitted rows that have each value, if the variable makes groups; else its numbers there.
    groups: dict[object, Bools]
    numbers: Floats | None
    #: What was warned of on the way.
    warnings: list[str]
    #: For each subgroup, which rows are in it whatever their value of the variable.
    peers: dict[object, Bools] = field(default_factory=dict)

    def factors_of(self, values: Values, places: Ints) -> Values:
        if len(places) == len(self.weights):
            return values
        return {code: columns[..., places] for code, columns in values.items()}


def _chosen(fitted: Scenario, variable: str, values: Sequence[object] | None) -> list[object]:
    if variable not in fitted.names:
        raise ValueError(
            f"{variable!r} is no variable of the formula.{nearest(variable, fitted.names)} "
            f"Choose from {listed(fitted.names)}."
        )
    if values is None:
        levels = fitted.levels(variable)
        if len(levels) > FEW_VALUES and fitted.numbers(variable) is not None:
            raise ValueError(
                f"{variable} is a number with {len(levels)} values. Say which to compare, as in "
                f"values={[levels[len(levels) // 4], levels[3 * len(levels) // 4]]}."
            )
        return list(levels)
    chosen = list(values) if isinstance(values, list | tuple | range) else one_or_many(values)
    if not chosen or any(map(is_many, chosen)) or len(set(chosen)) < len(chosen):
        raise ValueError(f"values must list at least one value, each once, not {values!r}.")
    return chosen


def _members(variable: pd.Series, values: Sequence[object]) -> dict[object, Bools]:
    codes, labels = pd.factorize(variable)
    plain = [read.plain(label) for label in labels]
    return {
        value: np.isin(codes, [at for at, label in enumerate(plain) if label == read.plain(value)])
        for value in values
    }


def _groups(fitted: Scenario, variable: str, chosen: list[object]) -> dict[object, Bools]:
    """The fitted rows that have each value; nothing for a number with many."""
    levels = fitted.levels(variable)
    are_levels = len(levels) <= FEW_VALUES and all(value in levels for value in chosen)
    if fitted.numbers(variable) is not None and not are_levels:
        return {}
    return _members(fitted.variables[variable], chosen)


def _with_placeholder(record: Record, frame: pd.DataFrame, variable: str) -> pd.DataFrame:
    """New rows need no value of the variable that is about to be set."""
    rows = record.rows
    if variable in frame.columns or rows is None:
        return frame
    fitted = variables_of(record.description.design, rows.values, rows.variables)[variable]
    return frame.assign(**{variable: fitted.dropna().iloc[np.zeros(len(frame), int)].array})


def fitted_column(
    record: Record, frame: pd.DataFrame | None, given: PerRow, role: str
) -> pd.Series:
    """One value for each fitted row. `frame` is the model's data, if they are still at hand."""
    rows = stored_rows(record)
    design = record.description.design
    if isinstance(given, str) and frame is None:
        if given not in variable_names(design):
            raise DataError(
                f"A loaded or copied result holds only the formula's variables, and not {given!r}. "
                f"Pass {role}= as one value for each row."
            )
        return variables_of(design, rows.values, rows.variables)[given]
    if isinstance(given, str):
        given = column(frame, given)
    return FittedRows(record.description, rows, None, frame, None).lined_up(given, role)


def _subgroups(labels: pd.Series, is_included: Bools) -> dict[object, Ints]:
    name = str(labels.name)
    is_included = is_included & ~read.is_missing(labels)
    known = labels[is_included]
    if not read.is_categorical(known) and known.nunique() > FEW_VALUES:
        raise DataError(
            f"by needs groups, but {name!r} is a number with {known.nunique()} values. Cut it "
            "first, as with pd.qcut."
        )
    if known.empty:
        raise DataError(f"{name!r} is missing in every row, so it makes no groups.")
    levels = read.find_levels(known, name, None)
    codes = read.as_codes(known, name, levels)
    places = np.flatnonzero(is_included)
    return {level: places[codes == code] for code, level in enumerate(levels)}


def _among(scenario: Scenario, variable: str, among: object) -> Bools:
    if is_many(among):
        raise ValueError(f"among takes one value of {variable}, not {among!r}.")
    is_included = _members(scenario.variables[variable], [among])[among]
    if not is_included.any():
        seen = read.distinct(scenario.variables[variable])
        raise DataError(
            f"No row has {variable} = {among!r}, as among= asks. They have {listed(seen)}."
        )
    return is_included


def _with_variable(
    target: Target, record: Record, request: Request, pair: tuple[Scenario, Scenario]
) -> Target:
    fitted, scenario = pair
    variable = request.variable
    assert variable is not None
    chosen = _chosen(fitted, variable, request.values)
    require_at_most(
        MOST_POPULATIONS, len(chosen), f"values of {variable}", "Pick some with values=."
    )
    for text in on_derived_columns(record.description.formula, fitted, [variable]):
        target.warnings.append(text)
        warn(text, DataWarning)
    versions = [scenario.with_variable(variable, value).values for value in chosen]
    target = replace(target, versions=versions, values=chosen)
    if request.among is not None:
        places = np.flatnonzero(_among(scenario, variable, request.among))
        target = replace(target, subgroups={None: places})
    if record.rows is None:
        return target
    return replace(
        target, groups=_groups(fitted, variable, chosen), numbers=fitted.numbers(variable)
    )


def target_of(record: Record, model_frame: pd.DataFrame | None, request: Request) -> Target:
    description = record.description
    variable, data = request.variable, request.data
    if variable is None:
        not_applicable("there is no variable to set", values=request.values, among=request.among)
    elif (
        data is not None
        and request.among is None
        and variable in variable_names(description.design)
    ):
        data = _with_placeholder(record, description.design.as_frame(data), variable)
    (factors, complete, _), frame = evaluated(record, data)
    require_a_row(complete)
    scale = response_scale(description, "outcome", frame, default_rows(record, data)).of_rows(
        complete
    )
    weights, warnings = averaging_weights(record, data, frame, complete, request.weights)
    everyone: dict[object, Ints] = {None: np.arange(len(weights))}
    target = Target(
        factors, [factors], [], weights, scale, data is None, everyone, None, {}, None, warnings
    )
    if variable is not None:
        pair = scenarios(record, frame, factors, complete, data is None, request.values is None)
        target = _with_variable(target, record, request, pair)

    left_out = int((~complete).sum())
    is_included = np.isin(np.arange(len(weights)), target.subgroups[None]) & (weights > 0)
    subgroups: dict[object, Ints] = {None: np.flatnonzero(is_included)}
    peers: dict[object, Bools] = {None: weights > 0}
    if request.by is not None:
        if data is None:
            labels = fitted_column(record, model_frame, request.by, "by")
        else:
            labels = per_row(frame, request.by, "by")[complete]
        if labels.name == variable:
            raise ValueError(f"For the rows that had one value of {variable}, use among=, not by=.")
        subgroups = _subgroups(labels, is_included)
        peers = _members(labels, list(subgroups))
        left_out += int(read.is_missing(labels)[is_included].sum())
        count = len(subgroups) * len(target.versions)
        require_at_most(MOST_POPULATIONS, count, "populations", "Merge some groups of by=.")
        target = replace(target, by=str(labels.name))
    if left_out:
        warnings.append(
            f"{left_out} of the {len(complete)} rows are left out, since a value is missing. The "
            "averages are over the others only."
        )
        warn(warnings[-1], IdentificationWarning)
    return replace(target, subgroups=subgroups, peers=peers)
