"""What a fit is asked to do, once its keywords are checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from cqreg.censoring.base import CensoringModel
from cqreg.core.types import Floats, Ints
from cqreg.core.workers import Workers
from cqreg.curves.selectors.base import Selector
from cqreg.methods.base import Method, Options

#: What one fit is asked for: a level, or those of a composite.
Levels = tuple[float, ...]


@dataclass(frozen=True)
class Smoothing:
    pilot: str = "spline"
    selector: Selector | None = None
    #: Each block's bandwidth, where it needs no selector.
    given: tuple[Floats | None, ...] = ()
    #: Whether each block's curves are of the default kind. An open one's bandwidth is then "auto".
    is_default: tuple[bool, ...] = ()
    #: In place of `given`, for some levels on the right-censored scale.
    by_level: Mapping[Levels, tuple[Floats | None, ...]] = field(default_factory=dict)


@dataclass(frozen=True)
class ReplicateWeights:
    #: (replicates, rows): each replicate's weights over the rows' own.
    multipliers: Floats
    #: The variance is this times the replicates' sum of squares.
    scale: float


@dataclass(frozen=True)
class Covariance:
    cov_type: str = "none"
    #: 0 without resampling.
    n_boot: int = 0
    seed: int = 0
    #: Each row's cluster.
    clusters: Ints | None = None
    block_length: int | None = None
    density_bandwidth: float | None = None
    short_cuts: bool = True
    #: In a survey, each cluster's stratum; or else its replicate weights.
    strata: Ints | None = None
    replicate_weights: ReplicateWeights | None = None
    #: For each stratum: its count of sampled units, with those that have no row in use; and the
    #: share of its variance that is left, which is 0 if all its units were taken.
    sampled: Ints | None = None
    unsampled_shares: Floats | None = None
    #: Each row's cluster in a second way, which has at least as many as the first.
    second_clusters: Ints | None = None

    @property
    def second_cluster_count(self) -> int:
        return 0 if self.second_clusters is None else int(self.second_clusters.max()) + 1


@dataclass(frozen=True)
class Settings:
    method: Method
    options: Options
    censoring: CensoringModel | None
    smoothing: Smoothing
    solver: str
    covariance: Covariance
    workers: Workers
    #: A model of the censoring that the result shows, though the fit does not use it.
    shown_censoring: CensoringModel | None = None
