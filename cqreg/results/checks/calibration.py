"""The table behind `calibration`."""

import numpy as np
import pandas as pd

from cqreg.censoring.marginal import marginal_curve
from cqreg.core.options import fraction, listed
from cqreg.core.spells import Spells
from cqreg.core.survival import tie_tolerance
from cqreg.core.types import Floats, PerRow
from cqreg.exceptions import IdentificationWarning, NotIdentifiedError, warn
from cqreg.fitting.records import LevelFit
from cqreg.formula.terms.design import design_rows
from cqreg.inference.calibration import Residuals, default_groups, shares
from cqreg.quantities.predictor import Predictor
from cqreg.results.checks.groups import FittedRows
from cqreg.storage.records import Record

_COLUMNS = ["nobs", "events", "share", "lower", "upper", "pvalue"]


def calibration_table(
    rows: FittedRows, fit: Floats, level: float, by: PerRow, alpha: float
) -> pd.DataFrame:
    """`fit` holds the fitted quantile of each of `rows`."""
    tolerance = 1e3 * tie_tolerance(rows.response)
    spells = rows.spells.less(rows.sign * fit)
    if rows.rows.sample.limits is not None:
        # Where the fit is inside the limits, each row's side of it is seen; elsewhere it is not.
        lower, upper = rows.rows.sample.limits[:, rows.selection]
        inside = (fit > lower + tolerance) & (fit < upper - tolerance)
        spells = Spells(np.where(inside, spells.time, np.nan), np.ones(len(fit), bool))
    clusters = None if rows.clusters is None else rows.clusters[rows.selection]
    if by is None:
        shown = np.where(np.isnan(spells.time), np.nan, fit)
        groupings = default_groups(rows.factors, rows.numbers, shown, rows.weights)
    else:
        groupings = rows.groupings(by)
    mirrored = rows.sign < 0
    table = {}
    right_level = 1 - level if mirrored else level
    residuals = Residuals(spells, rows.weights, clusters, tolerance)
    blind = []
    groups = shares(residuals, groupings, right_level, rows.event)
    for group in groups:
        share = group.share
        low, high = group.interval(alpha)
        pvalue = group.pvalue(right_level)
        if group.is_blind(right_level, len(rows.description.design.names)):
            below, through = group.bounds
            share = below if mirrored else through
            low = group._replace(share=below).interval(alpha)[0]
            high = group._replace(share=through).interval(alpha)[1]
            pvalue = np.nan
            blind.append(group.group)
        numbers = (1 - share, 1 - high, 1 - low) if mirrored else (share, low, high)
        table[group.group] = (group.rows, group.events, *numbers, pvalue)
    if blind:
        warn(
            f"At the level {level:.4g}, ties blind the check in {len(blind)} of {len(groups)} "
            f"groups ({listed(blind, 3)}): many times equal the fit, and may count on either side "
            "of it. Their share is that at or below the fit, and they get no p-value.",
            IdentificationWarning,
        )
    return pd.DataFrame(list(table.values()), pd.Index(list(table), name="group"), _COLUMNS)


def _level_shifts(rows: FittedRows, fit: LevelFit, fitted: Floats) -> Floats:
    """How far the quantile at each of the fit's levels lies from `fitted`."""
    if len(fit.levels) == 1:
        return np.zeros(1)
    if fit.estimate.level_shifts.size:
        return fit.estimate.level_shifts
    # A composite's curve is the levels' mean. Each lies a quantile of the residuals off it.
    known = ~np.isnan(fitted)
    residuals = rows.spells.less(rows.sign * fitted).take(known)
    curve = marginal_curve(residuals, rows.weights[known], of_events=True)
    ends = [curve.first_below(1 - q if rows.sign > 0 else q)[0] for q in fit.levels]
    return rows.sign * np.where(np.isinf(ends), np.nan, ends)


def calibration_tables(
    record: Record, frame: pd.DataFrame | None, by: PerRow, alpha: float
) -> dict[float, pd.DataFrame]:
    """A table for each identified level. `frame` is the model's data, if that is at hand."""
    description = record.description
    alpha = fraction("alpha", alpha)
    fits = [fit for fit in record.fits if fit.identified]
    if not fits:
        raise NotIdentifiedError(" ".join(record.fits[0].notes))
    tables = {}
    for fit in fits:
        rows = FittedRows.of(record, fit, frame)
        predictor = Predictor.of(
            fit, design_rows(description.design, rows.rows.values, description.nobs)
        )
        fitted = predictor(fit.estimate)[rows.selection]
        for level, shift in zip(fit.levels, _level_shifts(rows, fit, fitted), strict=True):
            tables[level] = calibration_table(rows, fitted + shift, level, by, alpha)
    return tables
