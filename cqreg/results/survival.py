"""Survival curves of new rows, by inverting their quantile functions."""

from dataclasses import dataclass, replace

import numpy as np

from cqreg.core.linalg import is_determined
from cqreg.core.types import Floats
from cqreg.formula.design import Values
from cqreg.results.prediction import Predictor
from cqreg.storage.records import Record

#: With this many levels, a fit without a path has enough for a curve.
_ENOUGH_LEVELS = 5
#: Before the first level, a curve is known only if that level is this low.
_FIRST_LEVEL = 0.02


@dataclass(frozen=True)
class Quantiles:
    """On the right-censored scale."""

    levels: Floats
    #: (rows, levels), ascending, and NaN from where a row's quantile is not identified.
    values: Floats
    #: The times between which anything is known.
    span: Floats

    @classmethod
    def of(cls, record: Record, values: Values, n: int) -> "Quantiles":
        description, path = record.description, record.quantile_function
        sign = -1.0 if description.response.kind == "left" else 1.0
        fits = [fit for fit in record.fits if fit.identified and len(fit.levels) == 1]
        own_levels = np.array([(1 - sign) / 2 + sign * fit.levels[0] for fit in fits])[:: int(sign)]
        fitted = [Predictor.of(description, fit, values, n)(fit.estimate) for fit in fits]
        fitted_values = sign * np.array(fitted[:: int(sign)]).reshape(-1, n).T
        if path is None:
            if len(fits) < _ENOUGH_LEVELS:
                raise ValueError(
                    "A survival curve needs the quantiles at all levels, which this result does "
                    "not hold. Fit again with the default method, or at many levels, as in "
                    "q=np.arange(0.05, 0.96, 0.05)."
                )
            return cls(own_levels, _rearranged(fitted_values), np.array([-np.inf, np.inf]))

        first = (fits or record.fits)[0]
        pairs = zip(first.blocks, path.lattices, strict=True)
        blocks = tuple(replace(block, lattice=lattice) for block, lattice in pairs)
        predictor = Predictor.of(
            description, replace(first, blocks=blocks, idle=first.idle[:0]), values, n
        )
        found = sign * predictor(path.estimates).T
        if blocks:
            # The path knows the spline pilot. Its distance from the reported curves is added.
            for row, own in zip(found, fitted_values, strict=True):
                if (known := ~np.isnan(own)).any():
                    gaps = own[known] - np.interp(own_levels[known], path.levels, row)
                    row += np.interp(path.levels, own_levels[known], gaps)
        for step, idle in zip(path.starts, path.open_directions, strict=True):
            found[~is_determined(idle, predictor.linear.T), step:] = np.nan
        return cls(path.levels, _rearranged(found), path.span)

    def reached(self, times: Floats) -> Floats:
        """(rows, times): the distribution function."""
        found = np.full((len(self.values), len(times)), np.nan)
        before = 0.0 if self.levels[0] <= _FIRST_LEVEL else np.nan
        margin = 1e-9 * np.abs(times)
        for out, row in zip(found, self.values, strict=True):
            if (known := ~np.isnan(row)).any():
                own = np.where(
                    np.abs(times - row[known][-1]) <= margin, row[known][-1], times + margin
                )
                out[:] = np.interp(own, row[known], self.levels[known], before, np.nan)
        return np.where((self.span[0] <= times) & (times <= self.span[1] + margin), found, np.nan)


def _rearranged(values: Floats) -> Floats:
    """Sorted, so that quantiles never cross; and cut at each row's first gap."""
    return np.sort(np.where(np.isnan(values).cumsum(axis=1), np.nan, values), axis=1)
