"""How far one further row could move a probability. No resampling shows events that never came."""

from dataclasses import dataclass

import numpy as np

from cqreg.core.linalg import gram
from cqreg.core.types import Floats
from cqreg.fitting.paths.resumed import ResumedPath

#: This share of an average row joins each set of rows, so that an empty one has an inverse.
PRIOR_ROWS = 0.25
#: The rows are counted at no more than this many times.
_MOST_TIMES = 100


def _inverse_grams(columns: Floats, counts: Floats, ends: Floats, times: Floats) -> Floats:
    """For each of some ascending times, that of the rows whose `ends` are at most the time."""
    first_time = np.searchsorted(times, ends)
    order = np.argsort(first_time, kind="stable")
    parts = np.split(order, np.cumsum(np.bincount(first_time, minlength=len(times))))
    grams = [gram(columns[:, rows], counts[rows]) for rows in parts[: len(times)]]
    return np.linalg.inv(np.cumsum(grams, axis=0) + PRIOR_ROWS * np.eye(len(columns)))


@dataclass(frozen=True)
class Leverages:
    """Of a new row among the rows that are known to lie beyond a time, and at or below it."""

    times: Floats
    beyond: Floats
    below: Floats

    @classmethod
    def of(cls, path: ResumedPath, times: Floats) -> "Leverages":
        sample = path.structure.original
        columns = path.structure.pilot_problem.columns
        counts = sample.weights / sample.weights.mean()
        times = np.unique(times)
        times = times[np.unique(np.linspace(0, len(times) - 1, _MOST_TIMES).astype(int))]
        lower, upper = sample.spells.ends
        if sample.competing is not None:
            lower = np.where(sample.competing, np.inf, lower)
        if sample.limits is not None:
            upper = sample.response
        # A row that is censored at a time is still known to lie beyond it.
        lower = lower + sample.tie * np.where(lower < upper, 1, -1)
        beyond = _inverse_grams(columns, counts, -lower, -times[::-1])[::-1]
        return cls(times, beyond, _inverse_grams(columns, counts, upper - sample.tie, times))

    def moves(self, times: Floats, surviving: Floats, failing: Floats) -> Floats:
        """(2, values): how far F could go down, and up.

        `surviving` and `failing` (coefficients, values) are the columns times 1 - F, and times F.
        In a single group without censoring that gives F / n and (1 - F) / n.
        """
        places = np.minimum(np.searchsorted(self.times, times), len(self.times) - 1)
        moves = np.empty((2, len(times)))
        for place in np.unique(places):
            chosen = places == place
            pairs = ((failing, self.below), (surviving, self.beyond))
            for side, (columns, inverses) in enumerate(pairs):
                part = columns[:, chosen]
                moves[side, chosen] = (inverses[place] @ part * part).sum(axis=0)
        return moves
