"""Checks that the columns of a design can be told apart."""

import re

import numpy as np

from cqreg.core.linalg import orthonormal_basis
from cqreg.core.options import listed
from cqreg.core.sample import Sample
from cqreg.core.types import Floats
from cqreg.exceptions import DataError, FormulaError
from cqreg.formula.design import Design

MIN_DISTINCT = 5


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
    return names[at], [names[j] for j in np.flatnonzero(part > 1e-6 * part.max())]


def _uncentred_spline(name: str) -> str | None:
    found = re.fullmatch(r"((cr|cc|te)\(.*\))\[\d+\]", name)
    return found[1] if found and "constraints" not in name else None


def check_sample(sample: Sample, design: Design) -> None:
    """Raise if there are too few rows or events, or columns that say the same thing."""
    needed = len(sample.linear) + sum(3 * len(s.x) * len(s.by) for s in sample.smooths)
    events = int(sample.event.sum())
    if len(sample) <= needed:
        widest = max(design.terms, key=lambda term: len(term.columns), default=None)
        many = widest is not None and len(widest.columns) > max(needed // 2, 5)
        raise DataError(
            f"Too few rows: {len(sample)} are in use, and the model needs more than {needed}. "
            + (f"{widest.name} gives {len(widest.columns)} columns. " if widest and many else "")
            + "Use fewer terms or more data."
        )
    if events < needed:
        raise DataError(
            f"Too few events: {events} of the {len(sample)} rows are uncensored, and the model "
            f"needs {needed}. Use fewer terms or more data."
        )
    if not sample.basis.kept.all() and (found := _first_dependence(sample.linear, design.names)):
        name, others = found
        if np.ptp(sample.linear[design.names.index(name)]) == 0:
            value = sample.linear[design.names.index(name), 0]
            raise DataError(f"{name} is constant: it is {value:g} in every row in use. Drop it.")
        if (spline := _uncentred_spline(name)) and np.ptp(sample.linear, axis=1).min() == 0:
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
        if found := _first_dependence(smooth.by, block.curves):
            raise DataError(
                f"The multiplier of {found[0]} is zero, or collinear with those of the other "
                f"curves ({listed(found[1])}). Leave it out."
            )
    if sample.smooths:
        _check_slopes(sample, design)


def _check_slopes(sample: Sample, design: Design) -> None:
    """A curve holds its own straight line, so no other term may."""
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
    if found := _first_dependence(np.concatenate(columns), names):
        curve, clash = found[0], [name for name in found[1] if name] or ["its multiplier"]
        raise FormulaError(
            f"{curve} already holds the straight line that {', '.join(clash)} gives. Write "
            f"{curve} without it; test_smooth({curve!r}, null='linear') tests for a line."
        )
