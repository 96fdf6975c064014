"""Whether rows like some others ever have a given value of a variable."""

import numpy as np
from scipy.special import expit

from cqreg.core.linalg import orthonormal_basis, weighted_quantile
from cqreg.core.logit import logit_coefficients
from cqreg.core.types import Bools, Floats

#: A category hardly occurs where its chance is under this part of its share of all rows.
HARDLY = 0.1
#: A number hardly occurs beyond these points of its residuals, given the other variables.
_TAILS = [0.002, 0.998]
#: That matters from this share of a population on.
MANY_ROWS = 0.1


class Overlap:
    """`seen` and `asked` (columns, rows) are the other variables: in the data, and in some rows."""

    def __init__(self, seen: Floats, weights: Floats, asked: Floats) -> None:
        basis = orthonormal_basis(seen, weights)
        self._seen = basis.apply(seen)
        self._asked = basis.apply(asked)
        self._weights = weights

    def lacks_category(self, has_it: Bools) -> Bools:
        """For each row that is asked about, whether the category hardly occurs in rows like it."""
        log_odds = logit_coefficients(self._seen, has_it, self._weights) @ self._asked
        return expit(log_odds) <= HARDLY * np.average(has_it, weights=self._weights)

    def lacks_number(self, numbers: Floats, value: float) -> Bools:
        slopes = self._seen @ (self._weights * numbers) / self._weights.sum()
        low, high = weighted_quantile(numbers - slopes @ self._seen, self._weights, _TAILS)
        residuals = value - slopes @ self._asked
        return (residuals < low) | (residuals > high)
