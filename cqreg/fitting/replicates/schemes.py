"""Each scheme of random weights, with what its draws need to stand for the estimate's spread."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cqreg.core.linalg import gram
from cqreg.core.remarks import Remark
from cqreg.core.types import Floats, Ints
from cqreg.design.structure import Structure
from cqreg.exceptions import IdentificationWarning
from cqreg.fitting.settings import Covariance, Levels, ReplicateWeights
from cqreg.inference import resampling
from cqreg.inference.block_length import BlockChoice, choose_blocks
from cqreg.inference.pilot_scores import pilot_scores
from cqreg.inference.two_way import DAMPING, TwoWay

#: With fewer clusters, the summary notes that the standard errors may be too small.
_FEW_CLUSTERS = 30
#: Very many independent rows are dealt into this many random groups, which share a multiplier. That
#: leaves the variance unbiased, and adds about 1% of noise to it.
_RANDOM_GROUPS = 20_000
#: That is done only if each group gets more rows than this.
_ROWS_PER_GROUP = 5
#: Replicates that must be stretched more than this change the weights too little to move a
#: quantile as sampling does. Fay's method and successive differences need at most 2 or so.
_JACKKNIFE = 3.0


@dataclass(frozen=True)
class Plan:
    scheme: resampling.Scheme | resampling.Given
    #: What the summary calls it, and says about it.
    label: str
    notes: tuple[str, ...] = ()
    #: Groups of rows that depend on each other: clusters, or blocks.
    dependent: Ints | None = None
    #: The degrees of freedom of the draws' variance.
    df: float = np.inf
    #: The factor on each replicate's distance from the estimate.
    stretch: float = 1.0
    #: The count of clusters, if the draws vary too little for there being only so many.
    clusters: int = 0
    #: What to warn of if the replicates are whole.
    on_whole: tuple[Remark, ...] = ()
    #: Under moving blocks, whose stretch differs by level. `stretch` is then its mean.
    blocks: BlockChoice | None = None

    def stretch_at(self, levels: Levels) -> float:
        """The stretch of one level or composite, on the right-censored scale."""
        return self.stretch if self.blocks is None else self.blocks.shortfall_at(levels)

    def remarks_at(self, levels: Levels) -> tuple[Remark, ...]:
        """What to warn of at one level or composite, on the right-censored scale."""
        if self.blocks is None or not self.blocks.is_series_too_short(levels):
            return ()
        note = (
            "The series is short for its memory: lying below the fit persists over a sizeable "
            f"part of the {self.blocks.rows:,} rows. The errors allow for what the series shows, "
            "but can still be too small by half. Add terms that carry the dependence, such as a "
            "trend, lags or recent volatility, or use a longer series."
        )
        return (Remark(note, IdentificationWarning),)

    def stretch_of_coefficients(self, are_linear: bool) -> float:
        """What makes a mean's variance unbiased. Curves are corrected window by window."""
        if not self.clusters:
            return 1.0
        # A whole replicate also divides by the sum of its weights.
        numerator = self.clusters if are_linear else self.clusters + 1
        return float(np.sqrt(numerator / (self.clusters - 1)))


def _clustered(clusters: Ints) -> Plan:
    count = int(clusters.max()) + 1
    few = f"With only {count} clusters, the standard errors may be too small."
    notes = (few,) if count < _FEW_CLUSTERS else ()
    label = f"cluster ({count} groups)"
    return Plan(resampling.Cluster(clusters), label, notes, clusters, count - 1, clusters=count)


def _two_way(structure: Structure, first: Ints, second: Ints, levels: Sequence[float]) -> Plan:
    """The variance is exact for the coefficients at up to three levels, and near it at others."""
    if not levels:
        levels = [share * structure.outcome.largest_level() for share in (0.2, 0.5, 0.8)]
    if len(levels) > 3:
        levels = np.quantile(levels, [0.1, 0.5, 0.9]).tolist()
    columns = structure.single.pilot_problem.columns
    scores: list[Floats] = [columns * each for each in pilot_scores(structure, levels).values()]
    # Without any, the weights themselves stand in, so that the sum is at least cautious.
    scheme = TwoWay.of(first, second, np.vstack(scores or [structure.original.weights]))
    label = f"cluster ({first.max() + 1} by {second.max() + 1} groups)"
    return replace(_clustered(first), scheme=scheme, label=label, stretch=1 / DAMPING, clusters=0)


def _stratified(units: Ints, strata: Ints, covariance: Covariance) -> Plan:
    """As in R's survey, the degrees of freedom count the units and strata that have rows in use."""
    count = int(strata.max()) + 1
    sampled = np.bincount(strata) if covariance.sampled is None else covariance.sampled
    shares = np.ones(count) if covariance.unsampled_shares is None else covariance.unsampled_shares
    noun = "strata" if count > 1 else "stratum"
    label = f"survey ({len(strata)} units, {count} {noun})"
    notes = []
    if absent := sampled.sum() - len(strata):
        notes.append(f"The errors allow for {absent} more sampled units that have no row in use.")
    dependent = units if len(strata) < len(units) else None
    # What all strata share is applied to the draws, so that the weights still move a quantile.
    stretch = float(np.sqrt(shares.max()))
    scheme = resampling.RaoWu(units, strata, sampled, np.sqrt(shares) / stretch)
    return Plan(scheme, label, tuple(notes), dependent, max(len(strata) - count, 1), stretch)


def _given(weights: ReplicateWeights) -> Plan:
    multipliers = weights.multipliers
    stretch = float(np.sqrt(weights.scale * (len(multipliers) - 1)))
    negative = Remark(
        f"{(multipliers < 0).sum()} of the replicate weights are negative. A whole replicate "
        "takes them as 0."
    )
    jackknife = Remark(
        "These replicate weights differ little from the weights, as a jackknife's do, and so give "
        'erratic errors for a quantile. Give the design instead: cov_kwds={"strata": ..., '
        '"groups": ...}.',
        IdentificationWarning,
    )
    return Plan(
        resampling.Given(multipliers),
        "survey (replicate weights)",
        df=max(int(np.linalg.matrix_rank(gram(multipliers, np.ones(multipliers.shape[1])))) - 1, 1),
        stretch=stretch,
        on_whole=(jackknife,) * (stretch > _JACKKNIFE)
        + (negative,) * bool((multipliers < 0).any()),
    )


def _blocks(structure: Structure, length: int | None) -> Plan:
    n = len(structure.original)
    if (length or 1) > n // 2:
        raise ValueError(f"block_length must be at most half the {n} rows, not {length or 1}.")
    scores = pilot_scores(structure)
    notes: tuple[str, ...] = ()
    if not scores:
        notes = ("The rows' dependence could not be measured, so the errors may be too small.",)
        scores = {0.5: np.zeros(n)}
    blocks = choose_blocks(scores, structure.single.pilot_problem.columns, length)
    return Plan(
        resampling.Blocks(n, blocks.length),
        f"block ({blocks.length} rows)",
        notes,
        dependent=np.arange(n) // blocks.length,
        # Overlapping blocks are worth half as many again as those that do not overlap.
        df=max(1.5 * n / blocks.length - 1, 2),
        stretch=float(blocks.shortfalls.mean()),
        blocks=blocks,
    )


def plan(structure: Structure, covariance: Covariance, levels: Sequence[float] = ()) -> Plan:
    """The resampling scheme that the settings ask for: at some levels, or for a whole path."""
    sample = structure.original
    if covariance.cov_type == "kernel":
        if sample.first_stages:
            raise ValueError(
                'cov_type="kernel" would take the first stage as known. Use cov_type="perturb".'
            )
        is_composite = structure.copies > 1
        objection = structure.outcome.objection_to_sandwich(bool(sample.smooths), is_composite)
        if objection:
            raise ValueError(f'cov_type="kernel" {objection}.')
    if covariance.replicate_weights is not None:
        return _given(covariance.replicate_weights)
    if covariance.clusters is not None:
        if covariance.strata is not None:
            return _stratified(covariance.clusters, covariance.strata, covariance)
        if covariance.second_clusters is not None:
            return _two_way(structure, covariance.clusters, covariance.second_clusters, levels)
        return _clustered(covariance.clusters)
    if covariance.cov_type == "block":
        return _blocks(structure, covariance.block_length)
    if covariance.cov_type == "pairs":
        return Plan(resampling.Blocks(len(sample)), "pairs")
    if (
        covariance.short_cuts
        and covariance.n_boot
        and len(sample) > _ROWS_PER_GROUP * _RANDOM_GROUPS
    ):
        groups = np.random.default_rng(0).permutation(len(sample)) % _RANDOM_GROUPS
        return Plan(resampling.Cluster(groups), covariance.cov_type)
    return Plan(resampling.Perturb(len(sample)), covariance.cov_type)
