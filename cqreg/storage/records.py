"""The records behind a result, on the scale of the user's response."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from cqreg.core.estimates import Path
from cqreg.core.sample import Sample
from cqreg.core.spells import Spells
from cqreg.core.types import Bools, Floats
from cqreg.curves.selectors.base import Selection
from cqreg.fitting.records import LevelFit, QuantileFunction
from cqreg.fitting.settings import Settings
from cqreg.formula.syntax.parsing import Response
from cqreg.formula.terms.design import Design
from cqreg.formula.terms.variables import Variable
from cqreg.inference.instrument_strength import Strength
from cqreg.outcomes.base import Outcome
from cqreg.outcomes.forms import OUTCOME_OF_FORM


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
    largest_level: float = 1.0
    cov_type: str = "none"
    #: The resampling scheme as the summary names it.
    cov_label: str = "none"
    n_boot: int = 0
    #: Those that the replicates took, as the summary names them.
    short_cuts: tuple[str, ...] = ()
    #: The count of clusters or blocks; 0 for independent rows.
    clusters: int = 0
    second_clusters: int = 0
    #: The coefficients that give a column of ones; zero if the linear columns cannot.
    constant: Floats = field(default_factory=lambda: np.empty(0))
    #: The known limits, lower and upper; NaN where they differ between rows.
    limits: Floats = field(default_factory=lambda: np.array([-np.inf, np.inf]))
    #: Whether tables show a method's own sandwich with bootstrap-t p-values, as version 1 did.
    studentised: bool = False
    first_stages: tuple[Strength, ...] = ()
    #: The count of rows that ended in a competing cause.
    competing: int = 0
    #: Further counts of rows, by the summary's labels.
    counts: dict[str, int] = field(default_factory=dict)
    #: Where follow-up ends, if any row is censored at random.
    last_time: float | None = None
    #: What reading the data and the first stages warned of.
    warnings: tuple[str, ...] = ()
    #: Whether the replicates are "whole" or "linear". Empty in results of earlier releases, whose
    #: draws have Student's factor in them, and whose intervals never follow the draws.
    way: str = ""
    #: The degrees of freedom of the draws' variance.
    df: float = np.inf
    #: The column of the fit's weights; empty if they came as an array, and None without any.
    weights: str | None = None

    @property
    def outcome(self) -> type[Outcome]:
        """The kind of outcome, for its words and its traits."""
        return OUTCOME_OF_FORM[self.response.kind]

    @property
    def censored(self) -> int:
        return self.nobs - self.events - self.competing

    @property
    def intercept(self) -> str | None:
        """The name of the constant column, if there is one."""
        used = np.flatnonzero(self.constant)
        return self.design.names[used[0]] if len(used) == 1 else None


@dataclass(frozen=True)
class Rows:
    """The rows in use. `remove_data` drops this record."""

    index: pd.Index
    #: As it was fitted: on the right-censored scale, and with each curve on its own scale.
    sample: Sample
    #: Each factor's codes or columns.
    values: dict[str, np.ndarray]
    #: Which rows of the data these are, unless they are all.
    used: Bools | None = None
    #: The columns that only the insides of factors read.
    variables: dict[str, Variable] = field(default_factory=dict)

    @property
    def response(self) -> Floats:
        """On the user's scale."""
        return -self.sample.response if self.sample.kind.mirrored else self.sample.response

    @property
    def spells(self) -> Spells:
        """On the user's scale."""
        return self.sample.spells._replace(time=self.response)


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
class LevelPenalty:
    """The lasso's penalty at one level."""

    alpha: float
    pivotal: float
    #: Each penalised column's share of it.
    factors: Floats
    #: Descending; and under cross-validation (2, penalties), the loss at each and its error.
    grid: Floats
    losses: Floats | None = None


@dataclass(frozen=True)
class Penalty:
    #: "auto", "cv" or "given".
    chosen_by: str
    is_adaptive: bool
    #: The columns without a penalty; and among them, those of the splines that stand for curves.
    is_free: Bools
    is_spline: Bools
    kept: tuple[str, ...]
    levels: tuple[LevelPenalty, ...]
    #: Whether the levels were given as a list.
    is_by_level: bool


@dataclass(frozen=True)
class Record:
    """A whole result. `kind` names its class."""

    kind: str
    description: Description
    rows: Rows | None
    #: A regression's levels, or else a conditional distribution.
    fits: tuple[LevelFit, ...] = ()
    distribution: DistributionFit | None = None
    #: The path's coefficients, and what survival curves need. With the rows they are found anew.
    path: Path | None = None
    quantile_function: QuantileFunction | None = None
    #: For a pooled result, the fit to each imputation. The rest then describes the first.
    imputations: tuple["Record", ...] = ()
    #: With the rows, these let `fitting` resume a regression. They hold clusters, so go with them.
    settings: Settings | None = None
    penalty: Penalty | None = None

    def without_rows(self) -> "Record":
        fits = tuple(
            replace(
                fit,
                blocks=tuple(replace(block, problem=None) for block in fit.blocks),
                censoring_fit=fit.censoring_fit and replace(fit.censoring_fit, table=None),
                rows=None,
            )
            for fit in self.fits
        )
        imputations = tuple(record.without_rows() for record in self.imputations)
        return replace(self, rows=None, fits=fits, imputations=imputations, settings=None)
