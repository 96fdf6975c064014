"""The covariates that a censoring model or a local distribution conditions on."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from cqreg._types import Bools, Floats, Ints
from cqreg.exceptions import DataError, FormulaError
from cqreg.formula import values as read
from cqreg.formula.design import learn, stack
from cqreg.formula.factors import run
from cqreg.formula.frames import column
from cqreg.formula.parsing import Formula
from cqreg.formula.sample import Covariates, rank_rows
from cqreg.formula.source import Prepared


def group_codes(columns: Sequence[pd.Series], n: int) -> Ints:
    """One code for each combination of the columns' values."""
    codes = [
        read.as_codes(values, str(values.name), read.find_levels(values, str(values.name), None))
        for values in columns
    ]
    return rank_rows(codes) if codes else np.zeros(n, np.int64)


def model_regressors(prepared: Prepared) -> Floats:
    """The linear columns, with each curve's covariates and multipliers."""
    sample = prepared.sample
    parts = [part for smooth in sample.smooths for part in (smooth.x, smooth.by)]
    return np.concatenate([sample.linear, *parts]) if parts else sample.linear


def formula_regressors(formula: Formula, frame: pd.DataFrame, used: Bools) -> Floats:
    if formula.smooths:
        raise FormulaError(
            f"The censoring formula {formula.text!r} cannot hold s(). Use bs(), or Beran(on=...)."
        )
    rows = formula.rows(frame, used)
    outcomes = {code: run(part, rows, formula.scope) for code, part in formula.factors.items()}
    for code, outcome in outcomes.items():
        if outcome.missing.any():
            raise DataError(
                f"{code} has no value in {outcome.missing.sum()} rows. Make it a column of the "
                "data, so that those rows can be dropped."
            )
    design, values = learn(formula, outcomes, rows)
    return stack(design.terms, values, len(rows))


def _split(numeric: Mapping[str, Floats], codes: list[Ints], n: int) -> Covariates:
    """Numbers that take one or two values are matched exactly, like categories."""
    smoothed = {}
    for name, values in numeric.items():
        low, high = values.min(), values.max()
        if ((values == low) | (values == high)).all():
            codes = [*codes, (values > low).astype(np.int64)]
        else:
            smoothed[name] = values
    strata = rank_rows(codes) if codes else np.zeros(n, np.int64)
    return Covariates(np.array(list(smoothed.values())).reshape(-1, n), tuple(smoothed), strata)


def named_neighbourhood(columns: Sequence[pd.Series], n: int) -> Covariates:
    """Smooth over the numeric columns, and match on the others."""
    columns = [read.tidy(values, keep_text=False) for values in columns]
    numeric = {
        str(values.name): read.as_numbers(values, str(values.name))
        for values in columns
        if not read.is_categorical(values)
    }
    categorical = [values for values in columns if read.is_categorical(values)]
    return _split(numeric, [group_codes(categorical, n)], n)


def model_neighbourhood(prepared: Prepared, frame: pd.DataFrame, every: bool) -> Covariates:
    """Match on the categorical factors, and smooth over the covariates in `s()`.

    Smooth over all numeric factors if `every`, or if the formula has no `s()`.
    """
    design, n = prepared.design, len(prepared.sample)
    numeric, codes = {}, []
    for code, factor in design.factors.items():
        values = prepared.values[code]
        if factor.levels is not None:
            codes.append(values)
        elif len(values) > 1:  # a basis such as bs(age) stands for its covariates
            for name in factor.expression.columns:
                numeric[name] = read.as_numbers(column(frame, name)[prepared.used], name)
        else:
            numeric[code] = values[0]
    found = _split(numeric, codes, n)
    in_curves = {code for block in design.blocks for code in block.variables}
    keep = [at for at, name in enumerate(found.names) if name in in_curves]
    if every or not keep:
        return found
    return Covariates(found.numeric[keep], tuple(found.names[at] for at in keep), found.strata)
