"""The check of rank: which changes of the coefficients no informative row would notice."""

import numpy as np
from scipy.linalg import null_space

from cqreg.core.rounding import SINGULAR
from cqreg.core.sample import Sample
from cqreg.core.types import Bools, Floats

#: Columns surely have full rank if their Gram matrix's eigenvalues have a ratio above this.
FULL_RANK = 1e-9
#: A direction moves a row if it changes the row's fit by more than this rounding error.
MOVED = 1e-6


def events_at_or_above(sample: Sample, fit: Floats) -> Bools:
    """The rows that stop a fit from rising."""
    return sample.event & (sample.response >= fit - sample.tie)


def null_directions(columns: Floats, informative: Bools) -> Floats:
    """(coefficients, directions) of orthonormal columns that move no informative row."""
    part = columns[:, informative]
    gram = part @ part.T
    values = np.linalg.eigvalsh(gram)
    if values[0] > FULL_RANK * values[-1]:
        return gram[:, :0]
    return null_space(gram, rcond=SINGULAR)


def undetermined_rows(columns: Floats, informative: Bools) -> Bools:
    """The rows whose fit the informative ones do not determine."""
    directions = null_directions(columns, informative)
    return np.abs(directions.T @ columns).max(axis=0, initial=0) > MOVED
