"""The count of rows that a number rests on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cqreg.core.rounding import SINGULAR, TINY
from cqreg.core.types import Floats
from cqreg.curves.smoother import Smoother
from cqreg.design.structure import Structure

#: With fewer rows than this beyond the fit, an estimate is nearly a minimum or a maximum, which
#: resampling cannot move outwards. On real designs its 95% interval then misses in 12 to 30%.
FEWEST_BEYOND = 2.5
#: Rows at a time, so that no further copy of a large design is made.
_CHUNK = 65_536
#: Each sum starts from this, so that its square is still a divisor where no row counts.
_LEAST_SUM = 1e-150


class Support(NamedTuple):
    """What the numbers of a fit rest on."""

    #: The side with fewer rows, 0 for below and 1 for above; and those strictly on it.
    side: int
    beyond: float
    #: By coefficient and by curve: how many of the rows on that side it rests on.
    by_term: dict[str, float]


def effective_rows(structure: Structure, counts: Floats, are_repeats: bool) -> Floats:
    """How many equal rows each coefficient rests on, from their least-squares weights a in it.

    That is Satterthwaite's (sum a^2)^2 / sum a^4. An outlying covariate sways a quantile less than
    a mean, so for a number it is at least (sum |a|)^2 / (4 sum a^2).
    """
    columns = structure.linear[:, : len(counts)]
    chunks = [slice(at, at + _CHUNK) for at in range(0, len(counts), _CHUNK)]
    gram = sum((columns[:, rows] * counts[rows]) @ columns[:, rows].T for rows in chunks)
    solver = structure.to_original @ np.linalg.pinv(gram, SINGULAR, hermitian=True)
    solver /= np.abs(solver).max(axis=1, keepdims=True) + TINY
    repeats = counts if are_repeats else np.ones(len(counts))
    sizes = np.ones(len(counts)) if are_repeats else counts
    sums = np.full((3, len(solver)), _LEAST_SUM)
    for rows in chunks:
        shares = np.abs(solver @ columns[:, rows] * sizes[rows])
        squares = shares**2
        sums += [shares @ repeats[rows], squares @ repeats[rows], squares**2 @ repeats[rows]]
    first, second, fourth = sums
    linear = structure.original.linear
    is_number = np.array([not ((x == x.min()) | (x == x.max())).all() for x in linear])
    # An intercept is an extrapolation along the numbers.
    is_number |= is_number.any() & (np.ptp(linear, axis=1) == 0)
    return np.maximum(second**2 / fourth, is_number * first**2 / (4 * second))


def support(structure: Structure, smoothers: Sequence[Smoother], fit: Floats) -> Support:
    """Each term's effective rows, times the share of rows on the thin side of the fit."""
    sample = structure.original
    outcome = structure.outcome
    counts = outcome.counts * outcome.observed(fit)
    # The rows that a fit interpolates count on neither side. Further ties count on both.
    interpolated = len(structure.linear)
    on_sides = np.array([counts @ side - interpolated for side in outcome.sides(fit)]).clip(0)
    share = on_sides.min() / counts.sum()
    by_term = {}
    if len(structure.linear):
        reported = ~structure.null_basis.any(axis=0)
        # Whole weights count repeated rows. Any others make single rows count more.
        effective = effective_rows(structure, counts, (counts == counts.round()).all())
        by_term = {sample.names[at]: share * effective[at] for at in np.flatnonzero(reported)}
    for smoother in smoothers:
        smooth = sample.smooths[smoother.block]
        rows = (smooth.columns != 0) @ counts
        if rows.any():
            by_term[smooth.name] = share * rows[rows > 0].min() / smoother.detail
    return Support(int(on_sides.argmin()), float(on_sides.min()), by_term)
