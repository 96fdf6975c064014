"""The lasso: each penalty is one more row of the linear programme.

The programme is solved on a working set of the columns. Its dual solution shows which others would
lower the loss, and those join it, until none is left.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cqreg.core.estimates import NoSolution
from cqreg.core.linalg import spread
from cqreg.core.types import Floats, Ints
from cqreg.solver.descent import GlobalProblem
from cqreg.solver.losses import Costs, Loss, Vertex
from cqreg.solver.simplex import DEFICIENT

#: Each round lets in this many columns, or as many as are in already.
_ENTERING = 10
#: A score must pass its penalty by this share, which is more than rounding.
_SLACK = 1e-7
#: As shares of the responses' spread: what breaks their ties, which would leave the dual solution
#: open; and a coefficient that is only rounding.
_JITTER = 1e-6
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class PenalisedProblem:
    """Coefficients are those of the `free` columns, and then those of the `candidates`."""

    free: Floats
    candidates: Floats
    weights: Floats
    response: Floats

    @cached_property
    def _spread(self) -> float:
        return spread(self.response)

    @cached_property
    def _jitter(self) -> Floats:
        return _JITTER * self._spread * np.random.default_rng(0).uniform(-1, 1, len(self.weights))

    def fit(self, beta: Floats) -> Floats:
        free, slopes = np.split(beta, [len(self.free)])
        chosen = np.flatnonzero(slopes)
        return free @ self.free + slopes[chosen] @ self.candidates[chosen]

    def _places(self, working: Ints) -> Ints:
        return np.append(np.arange(len(self.free)), len(self.free) + working)

    def _solved(
        self, costs: Costs, penalties: Floats, working: Ints, beta: Floats
    ) -> tuple[Floats, Floats]:
        """The minimum over the working set; and each row's weighted score there, by the dual."""
        count = len(working)
        places = self._places(working)
        rows = np.vstack([self.free, self.candidates[working]])
        columns = np.hstack([rows, np.eye(len(places))[:, len(self.free) :]])
        sizes = penalties[working] * self.weights.sum()
        added = np.zeros(count), sizes, sizes, np.zeros(count)
        loss = Loss(Costs(*map(np.append, costs[:4], added)))
        weights = np.append(self.weights, np.ones(count))
        problem = GlobalProblem.of(columns, weights)
        vertex = problem.descend(loss, weights, problem.at(beta[places]))
        if vertex.status > DEFICIENT:
            raise NoSolution("the penalised loss has no minimum")
        solution = np.zeros(len(beta))
        is_rounding = np.abs(vertex.beta) < _NEGLIGIBLE * self._spread
        solution[places] = np.where(is_rounding, 0.0, vertex.beta)
        return solution, _dual(columns, loss, weights, vertex)[: len(self.weights)]

    def minimum(self, costs: Costs, penalties: Floats, start: Floats) -> tuple[Floats, Floats]:
        """Of the mean loss plus `penalties @ |slopes|`; and the candidates' mean scores there."""
        untied = costs._replace(response=costs.response + self._jitter)
        working = np.flatnonzero(start[len(self.free) :])
        beta = start
        while True:
            beta, scores = self._solved(untied, penalties, working, beta)
            scores = self.candidates @ scores / self.weights.sum()
            excess = np.abs(scores) / penalties
            excess[working] = 0.0
            entering = np.flatnonzero(excess > 1 + _SLACK)
            if not entering.size:
                break
            order = np.argsort(-excess[entering])[: max(_ENTERING, len(working))]
            working = np.append(working, entering[order])
        working = np.flatnonzero(beta[len(self.free) :])
        return self._solved(costs, penalties, working, beta)[0], scores


def _dual(columns: Floats, loss: Loss, weights: Floats, vertex: Vertex) -> Floats:
    """The rows that the fit interpolates take up what the others' scores leave."""
    scores = weights * loss.scores(slice(None), vertex.fit)
    basis = vertex.basis[vertex.basis >= 0]
    scores[basis] = 0.0
    scores[basis] = np.linalg.lstsq(columns[:, basis], -columns @ scores, rcond=None)[0]
    return scores
