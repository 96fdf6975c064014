"""The covariates that a censoring model or a local distribution conditions on."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cqreg.core.conditioning import Conditioning, Regressors, Strata
from cqreg.core.sample import Covariates, rank_rows
from cqreg.core.types import Bools, Floats, Ints
from cqreg.exceptions import DataError, FormulaError
from cqreg.formula.data import values as read
from cqreg.formula.data.frames import column, one_at_a_time, per_row_columns
from cqreg.formula.source import Prepared, Source
from cqreg.formula.syntax.parsing import Formula, parse
from cqreg.formula.syntax.scope import caller_names
from cqreg.formula.terms.design import Design, Values, learn, stack


def group_codes(columns: Sequence[pd.Series], n: int) -> Ints:
    """One code for each combination of the columns' values."""
    codes = [
        read.as_codes(values, str(values.name), read.find_levels(values, str(values.name), None))
        for values in columns
    ]
    return rank_rows(codes) if codes else np.zeros(n, np.int64)


def parsed(source: Source, text: str) -> tuple[Formula, pd.DataFrame]:
    frame = source.frame.copy(deep=False)
    return parse(text, frame, caller_names(), with_response=False), frame


@one_at_a_time
def needed_columns(source: Source, wanted: Conditioning) -> list[pd.Series]:
    """A censoring model's own columns, which join the mask of complete rows."""
    if not isinstance(wanted, Regressors):
        role = "strata" if isinstance(wanted, Strata) else "on"
        return per_row_columns(source.frame, wanted.columns, role)
    strata = per_row_columns(source.frame, wanted.strata, "strata")
    if wanted.formula is None:
        return strata
    formula, frame = parsed(source, wanted.formula)
    return [*formula.needs(frame), *formula.unfilled(frame), *strata]


@one_at_a_time
def covariates_of(
    source: Source, prepared: Prepared, wanted: Conditioning, of_events: bool
) -> Covariates:
    """What a censoring model conditions on, for the rows in use."""
    if isinstance(wanted, Strata):
        wanted = Regressors(None, wanted.columns)
    if isinstance(wanted, Regressors):
        if wanted.formula is None:
            regressors = _model_regressors(prepared)
        else:
            regressors = _formula_regressors(*parsed(source, wanted.formula), prepared.used)
        strata = per_row_columns(source.frame, wanted.strata, "strata")
        return _stratified(regressors, [values[prepared.used] for values in strata])
    if wanted.columns is None:
        return model_neighbourhood(prepared, source.frame, every=of_events)
    columns = [values[prepared.used] for values in needed_columns(source, wanted)]
    return _named_neighbourhood(columns, len(prepared.sample))


def _stratified(regressors: Covariates, columns: Sequence[pd.Series]) -> Covariates:
    """The regressors, with a stratum for each combination of the columns' values."""
    if not columns:
        return regressors
    strata = group_codes(columns, len(regressors.strata))
    first_rows = np.unique(strata, return_index=True)[1]
    by_column = [map(read.plain, values.iloc[first_rows]) for values in columns]
    return replace(
        regressors,
        strata=strata,
        strata_names=tuple(str(values.name) for values in columns),
        strata_levels=tuple(zip(*by_column, strict=True)),
    )


def _model_regressors(prepared: Prepared) -> Covariates:
    """The linear columns, with each curve's covariates and multipliers."""
    sample = prepared.sample
    names = list(prepared.design.names)
    parts = [part for smooth in sample.smooths for part in (smooth.x, smooth.by)]
    for block in prepared.design.blocks:
        names += [
            *block.variables,
            *(name.partition("by=")[2].replace(")", "", 1) for name in block.curves),
        ]
    columns = np.concatenate([sample.linear, *parts]) if parts else sample.linear
    return Covariates(columns, tuple(names), np.zeros(len(sample), np.int64))


def _formula_regressors(formula: Formula, frame: pd.DataFrame, used: Bools) -> Covariates:
    if formula.smooths:
        raise FormulaError(
            f"The censoring formula {formula.text!r} cannot hold s(). Use bs(), or Beran(on=...)."
        )
    design, values = right_side(formula, frame, used)
    columns = stack(design.terms, values, int(used.sum()))
    return Covariates(columns, tuple(design.names), np.zeros(columns.shape[1], np.int64))


def right_side(formula: Formula, frame: pd.DataFrame, used: Bools) -> tuple[Design, Values]:
    """A formula without a response, on rows that must all have its values."""
    rows = formula.rows(frame, used)
    evaluations = formula.run(rows, frame)
    for code, evaluation in evaluations.items():
        if evaluation.missing.any():
            raise DataError(
                f"{code} has no value in {evaluation.missing.sum()} rows. Make it a column of the "
                "data, so that those rows can be dropped."
            )
    return learn(formula, evaluations, rows)


def _split(numeric: Mapping[str, Floats], codes: list[Ints], n: int) -> Covariates:
    """Numbers that take one or two values are matched exactly, like categories."""
    smoothed = {}
    for name, values in numeric.items():
        low = values.min()
        high = values.max()
        if ((values == low) | (values == high)).all():
            codes = [*codes, (values > low).astype(np.int64)]
        else:
            smoothed[name] = values
    strata = rank_rows(codes) if codes else np.zeros(n, np.int64)
    return Covariates(np.array(list(smoothed.values())).reshape(-1, n), tuple(smoothed), strata)


def _named_neighbourhood(columns: Sequence[pd.Series], n: int) -> Covariates:
    """Smooth over the numeric columns, and match on the others."""
    columns = [read.tidy(values, keep_text=False) for values in columns]
    for values in columns:
        read.refuse_labelled_numbers(values)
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
    design = prepared.design
    n = len(prepared.sample)
    numeric = {}
    codes = []
    for code, factor in design.factors.items():
        values = prepared.values[code]
        if factor.levels is not None:
            codes.append(values)
        elif len(values) > 1:  # a basis such as bs(age) stands for its covariates
            for name in factor.expression.columns:
                raw = column(frame, name)[prepared.used]
                if read.is_missing(raw).any():
                    raise DataError(f"{code} fills gaps in {name!r}. Fill them in the data first.")
                numeric[name] = read.as_numbers(raw, name)
        else:
            numeric[code] = values[0]
    covariates = _split(numeric, codes, n)
    in_curves = {code for block in design.blocks for code in block.variables}
    keep = [at for at, name in enumerate(covariates.names) if name in in_curves]
    if every or not keep:
        return covariates
    names = tuple(covariates.names[at] for at in keep)
    return Covariates(covariates.numeric[keep], names, covariates.strata)
