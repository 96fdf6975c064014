"""Checks that a design has enough rows, and no collinear columns."""

import re

import numpy as np

from cqreg.core.linalg import orthonormal_basis
from cqreg.core.options import listed
from cqreg.core.sample import Sample
from cqreg.core.types import Floats
from cqreg.exceptions import DataError, FormulaError
from cqreg.formula.terms.design import Design

#: A covariate with fewer distinct values is better a factor or a linear term than a curve.
MIN_DISTINCT = 5
#: A curve counts as this many coefficients for each of its covariates.
_COEFFICIENTS_PER_AXIS = 3
#: A term is named as the cause of too few rows only if it has more columns than this.
_WIDE_TERM = 5
#: A column that contributes less than this share to a dependence does so by rounding.
_NEGLIGIBLE_PART = 1e-6


def _first_dependence(columns: Floats, names: list[str]) -> tuple[str, list[str]] | None:
    """The first column that earlier ones span, and those of them that it needs."""
    if not len(columns):
        return None
    basis = orthonormal_basis(columns, np.ones(columns.shape[1]))
    if basis.kept.all():
        return None
    at = int(np.argmin(basis.kept))
    beta = basis.to_original @ (basis.apply(columns) @ columns[at]) / columns.shape[1]
    part = np.abs(beta) * np.abs(columns).max(axis=1)
    return names[at], [names[j] for j in np.flatnonzero(part > _NEGLIGIBLE_PART * part.max())]


def _uncentred_spline(name: str) -> str | None:
    match = re.fullmatch(r"((cr|cc|te)\(.*\))\[\d+\]", name)
    return match[1] if match and "constraints" not in name else None


def coefficients_needed(sample: Sample) -> int:
    curve_axes = sum(len(smooth.x) * len(smooth.by) for smooth in sample.smooths)
    return len(sample.linear) + _COEFFICIENTS_PER_AXIS * curve_axes


def check_sample(sample: Sample, design: Design) -> None:
    """Raise if there are too few rows or events, or if columns are collinear."""
    needed = coefficients_needed(sample)
    events = int(sample.event.sum())
    if len(sample) <= needed:
        widest = max(design.terms, key=lambda term: len(term.columns), default=None)
        cause = ""
        if widest is not None and len(widest.columns) > max(needed // 2, _WIDE_TERM):
            cause = f"{widest.name} gives {len(widest.columns)} columns. "
        raise DataError(
            f"Too few rows: {len(sample)} are in use, and the model needs more than {needed}. "
            f"{cause}Use fewer terms or more data."
        )
    if events < needed:
        raise DataError(
            f"Too few events: {events} of the {len(sample)} rows are uncensored, and the model "
            f"needs {needed}. Use fewer terms or more data."
        )
    dependence = None if sample.basis.kept.all() else _first_dependence(sample.linear, design.names)
    if dependence:
        name, others = dependence
        if np.ptp(sample.linear[design.names.index(name)]) == 0:
            value = sample.linear[design.names.index(name), 0]
            raise DataError(f"{name} is constant: it is {value:g} in every row in use. Drop it.")
        spline = _uncentred_spline(name)
        if spline and np.ptp(sample.linear, axis=1).min() == 0:
            raise FormulaError(
                f"{spline} holds a constant, as the intercept does. "
                f"Write {spline[:-1]}, constraints='center')."
            )
        raise DataError(f"{name} is collinear with {listed(others)}. Leave one of them out.")

    for block, smooth in zip(design.blocks, sample.smooths, strict=True):
        for code, x in zip(block.variables, smooth.x, strict=True):
            if (count := len(np.unique(x))) < MIN_DISTINCT:
                raise FormulaError(
                    f"{block.terms[0].name} needs at least {MIN_DISTINCT} distinct values, and "
                    f"{code} has {count}. Write C({code}), or {code} as a linear term."
                )
        if dependence := _first_dependence(smooth.by, block.curves):
            name, others = dependence
            raise DataError(
                f"The multiplier of {name} is zero, or collinear with those of the other "
                f"curves ({listed(others)}). Leave it out."
            )
    if sample.smooths:
        _check_slopes(sample, design)


def _check_slopes(sample: Sample, design: Design) -> None:
    """Raise if another term spans the straight line that a curve already holds."""
    multipliers = np.concatenate([smooth.by for smooth in sample.smooths])
    # Multipliers come first and go unnamed: they may share their span with linear terms.
    base = np.concatenate([multipliers, sample.linear])
    kept = orthonormal_basis(base, np.ones(len(sample))).kept
    names = list(np.array([""] * len(multipliers) + design.names, object)[kept])
    columns = [base[kept]]
    for block, smooth in zip(design.blocks, sample.smooths, strict=True):
        for x in smooth.x:
            columns.append(smooth.by * (x - x.mean()))
            names += block.curves
    if dependence := _first_dependence(np.concatenate(columns), names):
        curve, others = dependence
        clash = [name for name in others if name] or ["its multiplier"]
        raise FormulaError(
            f"{curve} already holds the straight line that {', '.join(clash)} gives. Write "
            f"{curve} without it; test_smooth({curve!r}, null='linear') tests for a line."
        )
