"""Linear, partially linear, additive and varying-coefficient fits (Bravo 2018)."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cqreg.core.estimates import Curves, Estimate, NoSolution, Solution
from cqreg.core.types import Bools, Floats
from cqreg.curves.blocks import local_blocks, pilot_blocks
from cqreg.curves.default_smoother import smoother_class
from cqreg.curves.local import LocalProblem
from cqreg.curves.smoother import Smoother
from cqreg.curves.windows import LocalBlock
from cqreg.design.structure import Structure
from cqreg.solver.descent import GlobalProblem
from cqreg.solver.losses import Loss, Objective, Vertex
from cqreg.solver.simplex import DEFICIENT, OPTIMAL, STALLED

#: A fit that runs off is held this many ranges of the response above the largest one.
_CAP = 10


@dataclass(frozen=True)
class CurveSolution(Solution):
    #: The last local problem of each block, and its curves before they were centred.
    local: tuple[LocalProblem, ...] = ()
    uncentred: Estimate = field(default_factory=lambda: Estimate.linear(np.empty(0)))


def _bounded(
    problem: GlobalProblem,
    vertex: Vertex,
    loss: Loss,
    weights: Floats,
    offset: Floats | None = None,
) -> tuple[Vertex, bool]:
    """A finite fit, even where a quantile runs past follow-up; and whether it is unique."""
    if vertex.status > DEFICIENT:
        response = loss.costs.response
        cap = np.full(len(response), response.max() + _CAP * np.ptp(response))
        vertex = problem.capped(vertex, loss, weights, cap, offset)
    if vertex.status == STALLED:
        raise NoSolution("the solver did not converge")
    return vertex, vertex.status <= (DEFICIENT if loss.has_flat_directions else OPTIMAL)


def _filled(values: Floats, fallback: Floats) -> Floats:
    known = np.isfinite(values)
    return values if known.all() else np.where(known, values, fallback)


@dataclass(frozen=True)
class Regression:
    """The three steps: pilot curves; coefficients given those; curves given the coefficients.

    Without curves only the second is left.
    """

    structure: Structure
    smoothers: tuple[Smoother, ...] = ()
    #: Whether to add the local quadratic fit, which only inference needs.
    debias: bool = False

    @classmethod
    def at(
        cls, structure: Structure, bandwidths: Sequence[Floats], debias: bool = False
    ) -> "Regression":
        smooths = structure.sample.smooths
        smoothers = tuple(
            smoother_class(smooths[block]).at(structure, block, bandwidth)
            for block, bandwidth in enumerate(bandwidths)
        )
        return cls(structure, smoothers, debias)

    def restricted(self, identified: Sequence[Bools]) -> "Regression":
        pairs = zip(self.smoothers, identified, strict=True)
        return replace(self, smoothers=tuple(replace(s, identified=mask) for s, mask in pairs))

    @property
    def usable_rows(self) -> Bools:
        """The rows at which every curve is identified."""
        everywhere = np.ones(len(self.structure.sample), bool)
        return np.all([everywhere, *(s.usable_rows for s in self.smoothers)], axis=0)

    @property
    def needs_pilot(self) -> bool:
        return self.structure.has_own_coefficients or len(self.smoothers) > 1

    def __call__(self, weights: Floats, objective: Objective, warm: Floats | None) -> CurveSolution:
        if self.smoothers:
            return self.finish(weights, objective.loss, self.spline_fit(weights, objective, warm))
        problem = self.structure.problem
        vertex = problem.solve(objective, weights, warm)
        vertex, unique = _bounded(problem, vertex, objective.loss, weights)
        return CurveSolution(
            self.structure.estimate(vertex.beta),
            vertex.fit,
            vertex.beta,
            unique,
            vertex.status <= DEFICIENT,
        )

    def spline_fit(
        self, weights: Floats, objective: Objective, warm: Floats | None
    ) -> Vertex | None:
        """The pilot, which also starts a loss that is not convex. None if nothing needs it."""
        loss = objective.loss
        wanted = self.needs_pilot or self.debias or any(s.needs_spline for s in self.smoothers)
        if loss.is_convex and not wanted and self.structure.copies == 1:
            return None
        problem = self.structure.pilot_problem
        cap = np.full(len(weights), loss.costs.response.max())
        vertex = problem.capped(problem.solve(objective, weights, warm), loss, weights, cap)
        if vertex.status == STALLED:
            raise NoSolution("the spline pilot has no minimum")
        return vertex

    def finish(self, weights: Floats, loss: Loss, spline: Vertex | None) -> CurveSolution:
        """The coefficients and the curves, given the spline pilot if there is one."""
        structure = self.structure
        smoothers = self.smoothers
        unique = True
        bounded = True
        gamma, pilots = self.unpack(None if spline is None else spline.beta)
        parts = [s.contribution(pilot) for s, pilot in zip(smoothers, pilots, strict=True)]
        linear = gamma @ structure.problem.columns
        start = linear + sum(parts) if spline is None else spline.fit

        def local(at: int, blocks: list[LocalBlock]) -> LocalProblem:
            offset = linear + sum(part for other, part in enumerate(parts) if other != at)
            return LocalProblem(blocks[at], loss, weights, offset, start, structure.solver)

        splines = pilots
        refitted = False
        if self.needs_pilot:
            local_pilots = [
                smoother.pilot(local(at, structure.once(pilot_blocks)), pilots[at])
                for at, smoother in enumerate(smoothers)
            ]
            refitted = any(values is not None for values in local_pilots)
            pairs = zip(local_pilots, pilots, strict=True)
            pilots = [
                pilot if values is None else _filled(values, pilot) for values, pilot in pairs
            ]
            parts = [s.contribution(pilot) for s, pilot in zip(smoothers, pilots, strict=True)]
        spline_suffices = not refitted and spline is not None and spline.status == OPTIMAL
        if structure.has_own_coefficients and not spline_suffices:
            problem = structure.problem
            usable = weights * self.usable_rows
            offset = np.sum(parts, axis=0)
            vertex = problem.descend(loss, usable, problem.at(gamma, offset), offset)
            vertex, unique = _bounded(problem, vertex, loss, usable, offset)
            gamma = vertex.beta
            linear = vertex.fit - offset
            bounded = vertex.status <= DEFICIENT

        problems = tuple(local(at, structure.once(local_blocks)) for at in range(len(smoothers)))
        curves = [
            s.curves(local_problem, None if spline is None else pilot, self.debias)
            for s, local_problem, pilot in zip(smoothers, problems, splines, strict=True)
        ]
        fit = linear.copy()
        for smoother, block, pilot in zip(smoothers, curves, pilots, strict=True):
            fallback = np.full(pilot.shape, np.nan) if spline is None else pilot
            fit += smoother.contribution(_filled(block.value, fallback))
        raw = replace(structure.estimate(gamma), curves=tuple(curves), level_shifts=np.empty(0))
        warm = np.empty(0) if spline is None else spline.beta
        return CurveSolution(
            self.centred(raw, weights), fit, warm, unique, bounded, local=problems, uncentred=raw
        )

    def unpack(self, spline: Floats | None) -> tuple[Floats, list[Floats]]:
        """The linear coefficients of the spline fit, and its curves at the nodes."""
        used = len(self.structure.problem.columns)
        stack = () if spline is None else spline.shape[:-1]
        pilots: list[Floats] = [np.zeros((*stack, *s.identified.shape)) for s in self.smoothers]
        if spline is None:
            return np.zeros(used), pilots
        coefficients = spline @ self.structure.spline.to_original.T
        gamma = coefficients[..., :used]
        for smoother, pilot in zip(self.smoothers, pilots, strict=True):
            for curve, basis in enumerate(smoother.splines):
                pilot[..., curve] = coefficients[..., used : used + len(basis)] @ basis
                used += len(basis)
        return gamma, pilots

    def centred(self, raw: Estimate, weights: Floats) -> Estimate:
        """Centre the curves whose means a linear coefficient can carry."""
        means = []
        for smoother, block in zip(self.smoothers, raw.curves, strict=True):
            values = np.array([block.value, _filled(block.debiased, block.value)])
            means.append(smoother.means(values, weights))
        return self.less_means(raw, np.concatenate(means, axis=1))

    def less_means(self, raw: Estimate, means: Floats) -> Estimate:
        """Move the curves' means to the coefficients.

        `means` (2, curves), or (2, draws, curves), are of the values and the debiased ones.
        """
        centring = self.structure.centring
        shifts = means @ centring.project.T
        carried = means @ (self.structure.to_original @ centring.carry).T
        curves = []
        used = 0
        for block in raw.curves:
            shift = shifts[..., None, used : used + block.value.shape[-1]]
            curves.append(
                Curves(
                    block.value - shift[0],
                    block.debiased - shift[1],
                    block.slope,
                    block.tested - shift[0],
                )
            )
            used += shift.shape[-1]
        return replace(
            raw,
            params=raw.params + carried[0],
            debiased_params=raw.params + carried[1],
            curves=tuple(curves),
        )
