"""The plain data behind a result, on the scale of the user's response.

These records are what a saved file holds. Renaming or reshaping a field, here or in a record
that they contain, needs a new format version and a migration in `storage`.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from cqreg._types import Bools, Floats
from cqreg.bandwidth.base import Selection
from cqreg.estimators.lattice import Lattice
from cqreg.estimators.local import LocalProblem
from cqreg.estimators.records import Estimate
from cqreg.formula.design import Design
from cqreg.formula.parsing import Response


@dataclass(frozen=True)
class Description:
    """What all levels of a fit share. It holds no row of the data."""

    model: str
    formula: str
    response: Response
    design: Design
    method: str
    nobs: int
    events: int
    missing: int
    notes: tuple[str, ...]
    #: The highest level that the Kaplan-Meier curve of all rows reaches.
    reach: float = 1.0
    cov_type: str = "none"
    #: The resampling scheme as the summary names it.
    cov_label: str = "none"
    n_boot: int = 0
    #: The mean of each linear column.
    mean_row: Floats = field(default_factory=lambda: np.empty(0))
    #: The coefficients that give a column of ones; zero if the linear columns cannot.
    constant: Floats = field(default_factory=lambda: np.empty(0))
    #: The known limits, lower and upper; NaN where they differ between rows.
    limits: Floats = field(default_factory=lambda: np.array([-np.inf, np.inf]))

    @property
    def intercept(self) -> str | None:
        """The name of the constant column, if there is one."""
        used = np.flatnonzero(self.constant)
        return self.design.names[used[0]] if len(used) == 1 else None


@dataclass(frozen=True)
class Rows:
    """The rows in use. `remove_data` drops this record."""

    index: pd.Index
    response: Floats
    event: Bools
    weights: Floats
    limits: Floats | None
    values: dict[str, np.ndarray]


@dataclass(frozen=True)
class BlockFit:
    lattice: Lattice
    selection: Selection
    identified: Bools
    #: The highest level that each node's window supports, on the right-censored scale.
    reach: Floats
    #: (axes, points) at which curves are tested by default.
    test_points: Floats
    #: (curves, coefficients): the combination that carries each curve's mean. Zero if the curve
    #: is not centred, and NaN if several coefficients share the mean.
    carriers: Floats
    #: Each curve's mean part of the fit.
    mean_parts: Floats
    #: With the rows: the last local problem, to fit further points, and the curves' centring.
    problem: LocalProblem | None = None
    shift: Floats | None = None
    #: (nodes, curves): under clusters, the factor on an interval for how few its window holds.
    widening: Floats | None = None


@dataclass(frozen=True)
class LevelFit:
    #: One level, or those of a composite.
    levels: tuple[float, ...]
    estimate: Estimate
    draws: Estimate | None = None
    blocks: tuple[BlockFit, ...] = ()
    censoring: str = "none"
    objective: float = np.nan
    #: The share of rows whose fit lies past follow-up, or at or beyond a known limit.
    extrapolated: float = np.nan
    failed: int = 0
    notes: tuple[str, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def identified(self) -> bool:
        return not np.isnan(self.extrapolated)


@dataclass(frozen=True)
class DistributionFit:
    kernel: str
    selection: Selection
    #: The factors that are smoothed over, with the range (2, axes) of each.
    smoothed: tuple[str, ...]
    ranges: Floats
    #: The factors that are matched exactly, and the combinations (strata, factors) that occur.
    matched: tuple[str, ...]
    strata: Floats


@dataclass(frozen=True)
class Record:
    """A whole result. `kind` names its class."""

    kind: str
    description: Description
    rows: Rows | None
    fits: tuple[Any, ...]
