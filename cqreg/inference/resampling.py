"""Replicates: the estimate function under random row weights."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from cqreg.core.sizes import MOST_DRAWN_VALUES, MOST_REPLICATES, require_at_most
from cqreg.core.types import Floats, Ints, Seed
from cqreg.core.workers import Workers
from cqreg.inference.two_way import TwoWay

#: The multipliers in a batch of whole replicates, and in one of linear replicates.
WHOLE_BATCH = 25_000
LINEAR_BATCH = 4_000_000
#: The most replicates in a batch of each kind, so that Ctrl-C is prompt.
_MOST_WHOLE = 25
_MOST_LINEAR = 250
_QUICKER = (
    "Each replicate is a whole fit. n_jobs=-1 uses all cores, n_boot=100 gives errors to within "
    '7%, and cov_type="none" gives the estimates alone.'
)


class Scheme(Protocol):
    def __call__(self, rng: np.random.Generator) -> Floats:
        """One multiplier per row, with mean 1."""


@dataclass(frozen=True)
class Perturb:
    n: int

    def __call__(self, rng: np.random.Generator) -> Floats:
        return rng.standard_exponential(self.n)


@dataclass(frozen=True)
class Cluster:
    groups: Ints

    def __call__(self, rng: np.random.Generator) -> Floats:
        return rng.standard_exponential(self.groups.max() + 1)[self.groups]


@dataclass(frozen=True)
class Blocks:
    """Moving blocks in row order, wrapped so that the ends count as often as the middle.

    Blocks of one row are the pairs bootstrap.
    """

    n: int
    length: int = 1

    def __call__(self, rng: np.random.Generator) -> Floats:
        starts = rng.integers(self.n, size=-(-self.n // self.length))
        rows = (starts[:, None] + np.arange(self.length)).ravel()[: self.n] % self.n
        return np.bincount(rows, minlength=self.n).astype(float)


@dataclass(frozen=True)
class RaoWu:
    """Rao and Wu's (1988) survey bootstrap: all but one of a stratum's units are drawn again.

    Units without a row in use are drawn too. A stratum's only unit is drawn as if it were one of
    two, which measures it from the mean of all rows.
    """

    #: Each row's sampling unit, and each unit's stratum. Units are sorted by stratum.
    groups: Ints
    strata: Ints
    #: For each stratum: its count of sampled units, and a factor on its multipliers less 1.
    sampled: Ints
    factors: Floats

    def __call__(self, rng: np.random.Generator) -> Floats:
        sizes = np.maximum(self.sampled, 2)
        firsts = np.cumsum(sizes) - sizes
        drawn = firsts.repeat(sizes - 1) + rng.integers(sizes.repeat(sizes - 1))
        ranks = np.arange(len(self.strata)) - np.searchsorted(self.strata, self.strata)
        times = np.bincount(drawn, minlength=sizes.sum())[firsts[self.strata] + ranks]
        changes = times * (sizes / (sizes - 1))[self.strata] - 1
        return (1 + changes * self.factors[self.strata])[self.groups]


@dataclass(frozen=True)
class Given:
    """A survey's own replicate weights, as (replicates, rows) multipliers."""

    multipliers: Floats


def by_unit(scheme: Scheme | Given, rows: int) -> tuple[Scheme | Given, Ints]:
    """The same draws with a multiplier for each unit of rows, and each row's unit."""
    if isinstance(scheme, Cluster | RaoWu | TwoWay):
        return replace(scheme, groups=np.arange(scheme.groups.max() + 1)), scheme.groups
    return scheme, np.arange(rows)


def seed_of(rng: Seed) -> int:
    """One integer from whatever NumPy takes as a seed."""
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"rng must be a whole number from 0, a numpy Generator or None, not {rng!r}."
        ) from error


def check_memory(count: int, size: int) -> None:
    if count * size > MOST_DRAWN_VALUES:
        raise ValueError(
            f"n_boot={count:,} replicates of {size:,} numbers each would need "
            f"{count * size * 8e-9:,.1f} GB, and the limit is {MOST_DRAWN_VALUES * 8e-9:g} GB. "
            f"Use n_boot={MOST_DRAWN_VALUES // size:,} or fewer."
        )
    fix = "With n_boot=10,000, an error is already right to within 1%."
    require_at_most(MOST_REPLICATES, count, "replicates", fix)


#: From multipliers (replicates, rows) to draws (replicates, size).
Refitter = Callable[[Floats], Floats]


class Job(NamedTuple):
    """Some replicates of one function under one scheme."""

    refit: Refitter
    scheme: Scheme | Given
    rows: int
    replicates: range


def _batch(seed: int, job: Job) -> Floats:
    if isinstance(job.scheme, Given):
        return job.refit(job.scheme.multipliers[job.replicates])
    # A stream per replicate makes the draws independent of how the work is divided.
    streams = (np.random.default_rng([seed, at]) for at in job.replicates)
    return job.refit(np.array([job.scheme(rng) for rng in streams]))


def resample(job: Job, size: int, seed: int, workers: Workers, batch: int = WHOLE_BATCH) -> Floats:
    """(replicates, size): the draws of a job, computed in batches."""
    count = len(job.replicates)
    check_memory(count, size)
    most = _MOST_WHOLE if batch <= WHOLE_BATCH else _MOST_LINEAR
    step = int(np.clip(batch // job.rows, 1, most))
    batches = [
        job._replace(replicates=job.replicates[at : at + step]) for at in range(0, count, step)
    ]
    parts = workers.map(
        partial(_batch, seed), batches, "resampling", lambda part: len(part.replicates), _QUICKER
    )
    return np.concatenate(list(parts))
