"""Chernozhukov and Hong's (2002) three steps towards Powell's estimator."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cqreg.core.estimates import Diagnostics, NoSolution, Solution
from cqreg.core.linalg import orthonormal_basis, weighted_quantile
from cqreg.core.logit import fitted_chances
from cqreg.core.types import Bools, Floats
from cqreg.methods.base import FirstStep
from cqreg.methods.limits.base import FixedLevel, loss_at_limit, require_minimum
from cqreg.solver.losses import Vertex
from cqreg.solver.simplex import DEFICIENT

_REPEATED = "Powell's objective after repeating step 3"
#: Step 3 is repeated if it puts more than this share of its own rows at a limit.
_STRAYED = 0.05
#: Rows that tie at a cutoff are kept together: chances this close, and fits this many tolerances.
_TIED_CHANCES = 1e-9
_TIED_FITS = 100
#: A relative rise in the loss below this counts as rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class ThreeStep(FixedLevel):
    """Regress on the rows likely to be uncensored, then on those whose fit is inside."""

    #: The shares trimmed from each selection for safety, as the paper recommends.
    first_trim = 0.1
    second_trim = 0.03

    @cached_property
    def _regressors(self) -> Floats:
        sample = self.structure.sample
        assert sample.limits is not None
        finite = np.isfinite(sample.limits)
        varying = np.where(finite, sample.limits, 0.0)
        columns = np.concatenate(
            [np.ones((1, len(sample))), self.structure.linear, varying, ~finite]
        )
        return orthonormal_basis(columns, sample.weights).apply(columns)

    def _likely_inside(self, weights: Floats) -> Bools:
        sample = self.structure.sample
        assert sample.limits is not None
        room = np.full(len(sample), np.inf)
        for limit, allowed in zip(sample.limits, (self.level, 1 - self.level), strict=True):
            censored = sample.response == limit
            if censored.any():
                chances = fitted_chances(self._regressors, censored, weights)
                room = np.minimum(room, allowed - chances)
        return _trimmed(room, weights, self.first_trim, _TIED_CHANCES)

    def __call__(
        self, weights: Floats, first_step: FirstStep | None, full: Solution | None = None
    ) -> Solution:
        problem = self.structure.problem
        if full is not None:
            repeated = _REPEATED in (full.diagnostics.selection or {})
            return self.from_fit(weights, problem.at(full.warm), repeated)
        # A coefficient that no selected row bears on stays at the start, which must be sensible.
        share = weights / weights.sum()
        least_squares = problem.columns @ (share * self.structure.sample.response)
        return self.from_fit(weights, problem.at(least_squares))

    def from_fit(self, weights: Floats, start: Vertex, repeat: bool = False) -> Solution:
        sample = self.structure.sample
        problem = self.structure.problem
        naive = self.objective.starts[0]
        assert sample.limits is not None
        likely = self._likely_inside(weights)
        second = require_minimum(problem.descend(naive, weights * likely, start))
        room = np.minimum(second.fit - sample.limits[0], sample.limits[1] - second.fit)
        room = np.where(sample.inside_limits(second.fit), room, 0.0)
        tie = _TIED_FITS * self.objective.loss.tolerance
        inside = _trimmed(room, weights, self.second_trim, tie)
        third = require_minimum(problem.descend(naive, weights * inside, second))
        share = weights / weights.sum()
        losses = [self.loss(weights, step.fit) for step in (second, third)]
        selection = {
            "share selected by the logit": float(share @ likely),
            "share selected by the first fit": float(share @ inside),
            "share of the first selection kept": float(
                share @ (likely & inside) / (share @ likely)
            ),
            "rows new in the second selection": float((inside & ~likely).sum()),
            "Powell's objective after step 2": losses[0],
            "Powell's objective after step 3": losses[1],
        }
        strayed = share @ (inside & ~sample.inside_limits(third.fit)) / (share @ inside)
        to_beat = min(losses[0], loss_at_limit(sample, weights, self.level))
        worse = losses[1] > (1 + _ROUNDING) * to_beat
        if repeat or worse or strayed > _STRAYED or DEFICIENT in (second.status, third.status):
            third = self._repeated(weights, [third, second] if worse else [third])
            selection[_REPEATED] = self.loss(weights, third.fit)
        return self.solution(third.beta, Diagnostics(selection=selection))

    def _repeated(self, weights: Floats, steps: list[Vertex]) -> Vertex:
        """Repeat step 3 from each of `steps` until it settles, and return the best fit.

        Selected rows whose quantile lies beyond their limit flatten the fit. Selecting and
        fitting again sheds them, and in this form lowers Powell's loss each time.
        """
        problem = self.structure.problem
        loss = self.objective.loss
        minima = [problem.descend(loss, weights, start) for start in steps]
        best = problem.best(loss, weights, minima)
        at_limit = loss_at_limit(self.structure.sample, weights, self.level)
        if self.loss(weights, best.fit) >= at_limit:
            naive = problem.descend(self.objective.starts[0], weights, best)
            best = problem.best(loss, weights, [best, problem.descend(loss, weights, naive)])
        return require_minimum(best)


def _trimmed(room: Floats, weights: Floats, trim: float, tie: float) -> Bools:
    """The rows with room to spare, less the share that have the least."""
    usable = (room > 0) & (weights > 0)
    if not usable.any():
        raise NoSolution("no row is likely to be uncensored at this level")
    cutoff = weighted_quantile(room[usable], weights[usable], [trim])[0]
    return usable & (room >= cutoff - tie)
