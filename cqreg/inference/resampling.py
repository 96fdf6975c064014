"""Replicates: the estimate function under random row weights."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from cqreg.core.laws import student_factor
from cqreg.core.types import Floats, Ints, Seed
from cqreg.core.workers import Workers

#: The most numbers that the draws of one fit may hold (2 GB).
MAX_DRAWN_VALUES = 250_000_000
_BATCH_ROWS = 10_000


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


def serial_correlation(columns: Floats, response: Floats) -> float:
    """The size of the first autocorrelation of the least-squares residuals' ranks."""
    beta = np.linalg.lstsq(columns @ columns.T, columns @ response, rcond=1e-10)[0]
    ranks = np.unique(response - beta @ columns, return_inverse=True)[1].astype(float)
    ranks -= ranks.mean()
    return float(min(abs(ranks[1:] @ ranks[:-1]) / (ranks @ ranks or 1.0), 0.95))


def default_block_length(rho: float, n: int) -> int:
    """The best for a first-order autoregression; at least the cube root of n, at most a tenth."""
    best = (2 * rho / (1 - rho**2)) ** (2 / 3) * (1.5 * n) ** (1 / 3)
    return max(1, min(round(max(best, n ** (1 / 3))), n // 10))


def seed_of(rng: Seed) -> int:
    """One integer from whatever NumPy takes as a seed."""
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"rng must be a whole number from 0, a numpy Generator or None, not {rng!r}."
        ) from error


def check_memory(count: int, size: int) -> None:
    if count * size > MAX_DRAWN_VALUES:
        raise ValueError(
            f"n_boot={count:,} replicates of {size:,} numbers each would need "
            f"{count * size * 8e-9:,.1f} GB, and the limit is {MAX_DRAWN_VALUES * 8e-9:g} GB. "
            f"Use n_boot={MAX_DRAWN_VALUES // size:,} or fewer."
        )


def _batch(refit: Callable[[Floats], Floats], scheme: Scheme, seed: int, which: range) -> Floats:
    # A stream per replicate makes the draws independent of how the work is divided.
    return np.array([refit(scheme(np.random.default_rng([seed, at]))) for at in which])


def resample(
    refit: Callable[[Floats], Floats],
    scheme: Scheme,
    count: int,
    shape: tuple[int, int],
    seed: int,
    workers: Workers,
) -> Floats:
    """(count, size) draws, for `shape` = (rows, size). Batches are short, so Ctrl-C is prompt."""
    rows, size = shape
    check_memory(count, size)
    step = int(np.clip(_BATCH_ROWS // rows, 1, 25))
    batches = [range(at, min(at + step, count)) for at in range(0, count, step)]
    draws = np.empty((count, size))
    found = workers.map(partial(_batch, refit, scheme, seed), batches, "resampling", len)
    for which, part in zip(batches, found, strict=True):
        draws[which.start : which.stop] = part
    return draws


def block_shortfall(correlation: float, length: int, n: int) -> float:
    """How much wider than moving blocks' the errors of a mean should be, under an autoregression.

    Blocks lose the dependence across their ends, and a few of them give a noisy variance.
    """
    lags = np.arange(1, length)
    kept = (1 + 2 * (1 - lags / length) @ correlation**lags) * (1 - length / n)
    noise = student_factor(np.array(max(1.5 * n / length - 1, 2)))
    return float(np.sqrt((1 + correlation) / (1 - correlation) / kept) * noise)
