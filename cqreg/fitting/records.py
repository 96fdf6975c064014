"""What a fit ends in, on the scale of the user's response."""

from dataclasses import dataclass, field

import numpy as np

from cqreg.censoring.base import Coefficients
from cqreg.core.distributions import student_factor
from cqreg.core.estimates import Diagnostics, Estimate
from cqreg.core.linalg import is_determined
from cqreg.core.remarks import Caution
from cqreg.core.sample import Sample
from cqreg.core.scales import Scale, forward, inverse
from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Bools, Floats, Ints
from cqreg.curves.lattice import Lattice
from cqreg.curves.local import LocalProblem
from cqreg.curves.selectors.base import Selection
from cqreg.fitting.settings import Settings
from cqreg.inference.instrument_strength import Strength


@dataclass(frozen=True)
class BlockFit:
    """A block's curves are fitted one per group, if it has groups. Named ones are sums of those."""

    lattice: Lattice
    selection: Selection
    #: (fitted curves, named curves): the share of each in each.
    mixing: Floats
    #: (nodes, fitted curves)
    identified: Bools
    #: (axes, points) at which curves are tested by default.
    test_points: Floats
    #: (named curves, coefficients): the combination that carries each curve's mean. Zero if the
    #: curve is not centred, and NaN if several coefficients share the mean.
    carriers: Floats
    #: Each named curve's mean part of the fit.
    mean_parts: Floats
    #: With the rows: the last local problem, to fit further points, and the curves' centring.
    problem: LocalProblem | None = None
    shift: Floats | None = None
    #: (nodes, fitted curves): under clusters, the factor on an interval for how few it holds.
    small_sample_correction: Floats | None = None
    #: Each covariate's scale, on which the lattice lies. None of them means linear ones.
    scales: tuple[Scale, ...] = ()
    #: (fitted curves, 2, axes): the range of each one's own rows, and the part that is drawn.
    ranges: Floats | None = None
    drawn: Floats | None = None
    #: (nodes, fitted curves): the rows' weight near each node. Without it, tests are Bravo's.
    density: Floats | None = None
    #: "centred" intervals lie evenly around the estimate. "debiased" ones lie around the local
    #: quadratic fit, and "union" stretches those to hold half of the estimate's own.
    intervals: str = "debiased"
    #: (named curves, coefficients): if there is a curve per group, the linear columns with the
    #: group's own at its values and the others at their means.
    group_rows: Floats | None = None

    #: (nodes, fitted curves): the degrees of freedom whose 97.5% point is part of the correction.
    df: Floats | None = None

    def correction_at(self, alpha: float | None) -> Floats | None:
        """The factor on intervals at some alpha; for None, the part of it that errors have."""
        if self.small_sample_correction is None or self.df is None:
            return self.small_sample_correction
        factor = self.small_sample_correction / student_factor(self.df)
        return factor if alpha is None else factor * student_factor(self.df, alpha)

    @property
    def is_default(self) -> bool:
        return self.intervals == "centred"

    def scaled(self, x: Floats) -> Floats:
        return forward(self.scales, x)

    @property
    def nodes(self) -> Floats:
        """(axes, nodes), in the covariates' own units."""
        nodes = inverse(self.scales, self.lattice.nodes)
        if self.ranges is None:
            return nodes
        return np.clip(nodes, *self.range_of(None)[:, :, None])

    def range_of(self, curves: Bools | None, drawn: bool = False) -> Floats:
        """(2, axes): where all of some fitted curves have rows; by default, where any has."""
        ranges = self.drawn if drawn else self.ranges
        if ranges is None:
            return np.array([self.lattice.low, self.lattice.high])
        if curves is None:
            return np.array([ranges[:, 0].min(axis=0), ranges[:, 1].max(axis=0)])
        return np.array([ranges[curves, 0].max(axis=0), ranges[curves, 1].min(axis=0)])


@dataclass(frozen=True)
class CensoringFit:
    label: str
    #: Whether it describes the event times instead of the censoring times.
    of_events: bool = False
    coefficients: Coefficients | None = None
    #: With the rows: the curve of each that was not set aside, on the right-censored scale.
    table: SurvivalTable | None = None


@dataclass(frozen=True)
class LevelFit:
    #: One level, or those of a composite.
    levels: tuple[float, ...]
    estimate: Estimate
    #: (directions, coefficients) that the data leave open. `estimate` is arbitrary along them.
    null_basis: Floats
    #: The mean of each linear column.
    mean_row: Floats
    draws: Estimate | None = None
    blocks: tuple[BlockFit, ...] = ()
    #: The summary's name for the censoring model, and the model if one was fitted.
    censoring: str = "none"
    censoring_fit: CensoringFit | None = None
    objective: float = np.nan
    #: The share of rows whose fit lies past follow-up, or at or beyond a known limit.
    extrapolated: float = np.nan
    failed: int = 0
    notes: tuple[str, ...] = ()
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    #: Whether the draws say nothing of the coefficients, as under a curve's sandwich.
    curves_only: bool = False
    #: With the rows: those that the fit rests on, if some were set aside.
    rows: Ints | None = None
    #: Those of the notes that were raised as warnings.
    cautions: tuple[Caution, ...] = ()
    #: Whether its replicates are "whole" or "linear". Empty in results of earlier releases.
    way: str = ""
    #: Under known limits, the minimum before any part was left blank. It only says at which limit
    #: the quantile of such a part lies.
    unrestricted: Estimate | None = None
    #: Whether the fitted quantile lies on a much repeated response.
    on_mass_point: bool = False

    def doubts(self, term: str | None = None) -> bool:
        """Whether a warning concerns a coefficient or a curve; by default, any of them."""
        for caution in self.cautions:
            if caution.terms is None:
                return True
            if caution.terms and (not term or term in caution.terms):
                return True
        return False

    @property
    def identified(self) -> bool:
        return not np.isnan(self.extrapolated)

    def nan_if_not_estimable(self, combinations: Floats | None = None) -> Floats:
        """0 for each coefficient, or combination (row) of them, that is determined; else NaN."""
        if combinations is None:
            return np.where(self.null_basis.any(axis=0), np.nan, 0.0)
        return np.where(is_determined(self.null_basis, combinations), 0.0, np.nan)


@dataclass(frozen=True)
class QuantileFunction:
    """The pilot at each level of a path. Levels and `span` are on the right-censored scale."""

    levels: Floats
    #: With the levels on a leading axis. Its curves are not centred.
    estimates: Estimate
    #: From each of these steps on, the (directions, coefficients) that the data leave open.
    starts: tuple[int, ...]
    null_bases: tuple[Floats, ...]
    #: The times between which the data speak.
    span: Floats
    lattices: tuple[Lattice, ...]


@dataclass(frozen=True)
class Fits:
    """All levels of one call, and what they share."""

    levels: tuple[LevelFit, ...]
    notes: tuple[str, ...]
    #: Those of the notes that were raised as warnings.
    warnings: tuple[str, ...]
    #: The resampling scheme as the summary names it.
    cov_label: str
    #: "whole", "linear" or both, if there are replicates.
    way: str
    short_cuts: tuple[str, ...]
    #: The degrees of freedom of the draws' variance.
    df: float
    #: The last level that the Kaplan-Meier curve of all rows reaches.
    largest_level: float
    #: The coefficients that give a column of ones; zero if the linear columns cannot.
    constant: Floats
    #: The count of clusters or blocks; 0 for independent rows.
    clusters: int
    first_stages: tuple[Strength, ...]
    #: What the fit can be resumed from. Scales, knots and Beran's bandwidth are settled in them.
    sample: Sample
    settings: Settings
