"""The length of moving blocks, and the variance that they lose, from the memory of a series.

Volatility clustering gives a quantile's scores autocorrelations that are each too small to see, but
last for hundreds of lags. Rules that stop at the first small autocorrelation miss them. They show
as a peak of the spectrum at zero, so a model is fitted to the periodogram: white noise plus up to
two first-order autoregressions. Its parameters lie on a grid, and each result is averaged over
the grid by Whittle's likelihood, so that it changes smoothly with the data.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from cqreg.core.types import Floats, Ints

#: Each band of frequencies starts this many times higher than the last.
_BAND_RATIO = 1.2
#: An autoregression's peak in the spectrum, in units of the white noise.
_HEIGHTS = 2.0 ** np.arange(-1, 11)
#: The autoregressions' time constants, 1 / (1 - coefficient), run from the shortest to this share
#: of the rows. A longer memory cannot be told from a shift of the mean.
_SHORTEST_MEMORY = 1.5
_LONGEST_MEMORY = 0.1
_MEMORIES = 10
#: One more autoregression alternates, as differences and overshooting prices do.
_ALTERNATING = -0.5
#: The prior chances of no autoregression, of one and of two.
_PRIOR = (0.5, 0.4, 0.1)
#: The default blocks are short enough that the series holds this many.
_FEWEST_BLOCKS = 10
#: Independent rows ask for the cube root of their number, and by chance for up to twice that.
_BY_CHANCE = 2


@dataclass(frozen=True)
class SpectralModels:
    """The candidate spectra of a series of n rows."""

    n: int

    @cached_property
    def _edges(self) -> Ints:
        """The first Fourier frequency of each band, and one past the last."""
        end = self.n // 2 + 1
        count = int(np.log(end) / np.log(_BAND_RATIO)) + 2
        return np.unique(np.geomspace(1, end, count).round().astype(np.int64))

    @cached_property
    def _coefficients(self) -> Floats:
        longest = max(_LONGEST_MEMORY * self.n, _SHORTEST_MEMORY)
        return np.append(_ALTERNATING, 1 - 1 / np.geomspace(_SHORTEST_MEMORY, longest, _MEMORIES))

    @cached_property
    def _variances(self) -> Floats:
        """(models, autoregressions): each one's variance, beside white noise of variance 1."""
        size = np.abs(self._coefficients)
        singles = np.kron(np.diag((1 - size) / (1 + size)), _HEIGHTS[:, None])
        which = np.arange(len(singles)) // len(_HEIGHTS)
        first, second = np.nonzero(which[:, None] < which)
        return np.vstack([np.zeros(len(size)), singles, singles[first] + singles[second]])

    @cached_property
    def _inverse_spectra(self) -> Floats:
        """(models, bands)"""
        frequencies = np.pi * (self._edges[:-1] + self._edges[1:] - 1) / self.n
        phi = self._coefficients[:, None]
        shapes = (1 - phi**2) / (1 - 2 * phi * np.cos(frequencies) + phi**2)
        return 1 / (1 + self._variances @ shapes)

    @cached_property
    def _log_weights(self) -> Floats:
        """The terms of each model's log posterior that do not depend on the series."""
        parts = np.count_nonzero(self._variances, axis=1)
        prior = (_PRIOR / np.bincount(parts))[parts]
        return np.log(prior) + np.log(self._inverse_spectra) @ np.diff(self._edges)

    def posterior(self, periodogram: Floats) -> Floats:
        """Each model's probability. The periodogram starts at the first frequency above zero."""
        # A series without any variation counts as white noise.
        ordinates = periodogram if periodogram.any() else np.ones(len(periodogram))
        power = np.add.reduceat(ordinates, self._edges[:-1] - 1)
        scales = self._inverse_spectra @ power
        return softmax(self._log_weights - len(periodogram) * np.log(scales))

    def _variance_of_sums(self, length: float) -> Floats:
        """Under each model, the variance of a sum of so many consecutive rows, per row."""
        phi = self._coefficients
        lost = 2 * phi * (1 - phi**length) / (length * (1 - phi) ** 2)
        return 1 + self._variances @ ((1 + phi) / (1 - phi) - lost)

    def best_length(self, posterior: Floats) -> float:
        """The length with the least squared error in a mean's variance (Politis and White 2004).

        It is at least the cube root of the rows.
        """
        phi = self._coefficients
        # The sums over all lags of the autocovariances, with and without the lag as a factor.
        moment = self._variances @ (2 * phi / (1 - phi) ** 2)
        total = 1 + self._variances @ ((1 + phi) / (1 - phi))
        lengths = np.cbrt(self.n * np.maximum(1.5 * (moment / total) ** 2, 1.0))
        return float(np.exp(posterior @ np.log(lengths)))

    def shortfall(self, posterior: Floats, length: int) -> float:
        """How many times larger than moving blocks' the standard error of a mean is.

        Blocks lose the dependence across their ends, and are centred on the series' own mean.
        """
        whole = self._variance_of_sums(self.n)
        kept = self._variance_of_sums(length) - whole * length / self.n
        return float(np.exp(posterior @ np.log(whole / kept) / 2))


class BlockChoice(NamedTuple):
    """The blocks of a series, which all levels share."""

    rows: int
    length: int
    #: Ascending levels, each one's `best_length`, and its `shortfall` under `length`.
    levels: Floats
    best_lengths: Floats
    shortfalls: Floats

    def shortfall_at(self, levels: Sequence[float]) -> float:
        return float(np.interp(levels, self.levels, self.shortfalls).mean())

    def is_series_too_short(self, levels: Sequence[float]) -> bool:
        """Whether the dependence at these levels calls for longer blocks than the rows allow."""
        best = np.interp(levels, self.levels, self.best_lengths).mean()
        return bool(best > max(self.rows / _FEWEST_BLOCKS, _BY_CHANCE * np.cbrt(self.rows)))


def _periodogram(series: Floats) -> Floats:
    return np.abs(np.fft.rfft(series)[1:]) ** 2


def choose_blocks(
    scores: Mapping[float, Floats], columns: Floats, length: int | None
) -> BlockChoice:
    """Unless `length` is given, the longest that the scores at any level need.

    Each level has two series. The scores themselves move the intercept, and the slopes of
    covariates that change slowly. Their products with the orthonormal `columns` move a typical
    coefficient, and show a slope that drifts. A level's shortfall lies midway between the two.
    """
    n = columns.shape[1]
    models = SpectralModels(n)
    posteriors = []
    for series in scores.values():
        pooled = np.zeros(n // 2)
        for column in columns:
            pooled += _periodogram(column * series)
        posteriors.append([models.posterior(_periodogram(series)), models.posterior(pooled)])
    best = np.array([max(map(models.best_length, pair)) for pair in posteriors])
    length = length or max(1, min(round(best.max()), n // _FEWEST_BLOCKS))
    shortfalls = [models.shortfall(np.mean(pair, axis=0), length) for pair in posteriors]
    return BlockChoice(n, length, np.array(list(scores)), best, np.array(shortfalls))
