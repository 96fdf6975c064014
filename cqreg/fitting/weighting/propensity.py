"""Each row's chance of each value of a variable, given its covariates."""

from dataclasses import dataclass

import numpy as np

from cqreg.core.linalg import orthonormal_basis
from cqreg.core.types import Floats, Ints
from cqreg.fitting.replicates.weights import RandomWeights


@dataclass(frozen=True)
class Propensity:
    #: Each row's own value, counted from 0.
    codes: Ints
    #: (coefficients, rows), orthonormal.
    columns: Floats
    #: (values, rows)
    chances: Floats
    #: (replicates, values after the first * coefficients): the changes in the log odds' slopes.
    changes: Floats

    @classmethod
    def of(
        cls, codes: Ints, columns: Floats, weights: Floats, random: RandomWeights | None
    ) -> "Propensity":
        """By a multinomial logit on the columns and a constant."""
        from cqreg.fitting.weighting.multinomial_logit import WeightedLogit

        columns = np.vstack([np.ones(len(codes)), columns])
        columns = orthonormal_basis(columns, weights).apply(columns)
        model = WeightedLogit(codes, columns, weights)
        params = model.maximum()
        changes: Floats = np.empty((0, len(params)))
        if random is not None:
            scores = random.changes_in(random.members.T @ model.score_obs(params))
            changes = np.linalg.solve(-model.hessian(params), scores.T).T
        return cls(codes, columns, np.exp(model.log_chances(params)).T, changes)
