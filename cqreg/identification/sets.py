"""The sets of like rows that a formula makes: everyone, its groups and slices of its numbers."""

import numpy as np

from cqreg.core.sample import Grouping, Sample
from cqreg.core.types import Floats, Ints
from cqreg.identification.check import RowSet
from cqreg.solver.linear import LinearPart


def everyone(sample: Sample, fit: Floats) -> RowSet:
    return RowSet("all rows", np.flatnonzero(~np.isnan(fit)), int(sample.basis.kept.sum()))


def groups(grouping: Grouping, fit: Floats) -> list[RowSet]:
    """Those that have rows with a fit."""
    known = np.flatnonzero(~np.isnan(fit) & (grouping.codes >= 0))
    codes = grouping.codes[known]
    sizes = np.bincount(codes, minlength=len(grouping.labels))
    members = np.split(known[np.argsort(codes, kind="stable")], np.cumsum(sizes)[:-1])
    pairs = zip(grouping.labels, members, strict=True)
    return [RowSet(label, rows) for label, rows in pairs if rows.size]


def slices(sample: Sample, fit: Floats) -> list[RowSet]:
    """The thirds of each numeric covariate."""
    cut = [grouping for grouping in sample.thirds if len(grouping.labels) > 1]
    return [rows for grouping in cut for rows in groups(grouping, fit)]


def has_coefficient(linear: LinearPart, rows: RowSet, grouping: Grouping) -> bool:
    """Whether the formula can move a group's fit and leave all others as they are."""
    members = grouping.codes == grouping.codes[rows.rows[0]]
    return bool(linear.spanning(1.0 * members).any())


def tenths(values: Floats) -> list[Ints]:
    """Finer slices, which a remedy must serve so as to hold for whichever rows it keeps."""
    return np.array_split(np.argsort(values, kind="stable"), min(10, len(values)))
