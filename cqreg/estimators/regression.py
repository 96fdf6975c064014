"""Linear, partially linear, additive and varying-coefficient fits (Bravo 2018)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from cqreg._smoothing import EQUIVALENT, reference_bandwidth
from cqreg._types import Bools, Floats, Ints
from cqreg.estimators.descent import Vertex
from cqreg.estimators.lattice import Lattice
from cqreg.estimators.local import LocalProblem, Windows
from cqreg.estimators.losses import CONVEX, LIMITED, Loss, Objective
from cqreg.estimators.records import Curves, Estimate, NoSolution, Solution
from cqreg.estimators.structure import Structure
from cqreg.solver.simplex import DEFICIENT, OPTIMAL, STALLED


def require_solution(found: Vertex, loss: Loss) -> Vertex:
    if found.status == STALLED:
        raise NoSolution("the solver did not converge")
    # Under known limits a row beyond its limit has no cost, so flat directions are usual.
    if found.status > (DEFICIENT if loss.kind == LIMITED else OPTIMAL):
        raise NoSolution("the loss has no unique minimum")
    return found


def _estimate(structure: Structure, gamma: Floats) -> Estimate:
    p = len(structure.linear)
    params = structure.to_original @ gamma[:p]
    shifts = gamma[p:] @ structure.level_contrasts if structure.copies > 1 else np.empty(0)
    return Estimate(params, params, extra=shifts)


@dataclass(frozen=True)
class LinearRegression:
    structure: Structure

    def __call__(self, weights: Floats, objective: Objective, warm: Floats | None) -> Solution:
        found = self.structure.problem.solve(objective, weights, warm)
        require_solution(found, objective.loss)
        return Solution(_estimate(self.structure, found.beta), found.fit, found.beta)


@dataclass(frozen=True)
class Smoother:
    """One block of curves at one bandwidth."""

    structure: Structure
    block: int
    bandwidth: Floats
    lattice: Lattice
    #: (rows, nodes)
    interpolation: sparse.csr_array
    identified: Bools

    @classmethod
    def at(cls, structure: Structure, block: int, bandwidth: Floats) -> "Smoother":
        smooth, shape = structure.sample.smooths[block], structure.local_data[block].shape
        lattice = Lattice.covering(smooth.x, bandwidth / EQUIVALENT[shape], smooth.points)
        everywhere = np.ones(len(lattice.kept), bool)
        return cls(
            structure, block, bandwidth, lattice, lattice.interpolation(smooth.x), everywhere
        )

    @cached_property
    def windows(self) -> Windows:
        data = self.structure.local_data[self.block]
        return Windows.around(data, self.lattice.nodes, self.bandwidth)

    @cached_property
    def pilot_windows(self) -> Windows:
        """Undersmoothed, so that the curves' bias does not reach the coefficients."""
        narrow = self.bandwidth * len(self.structure.sample.distinct) ** -0.1
        return Windows.around(self.structure.pilot_data[self.block], self.lattice.nodes, narrow)

    @cached_property
    def reference(self) -> Floats:
        """A bandwidth that depends on the covariate alone."""
        sample = self.structure.original
        smooth = sample.smooths[self.block]
        return reference_bandwidth(smooth.x[:, sample.distinct], smooth.kernel)

    @cached_property
    def quadratic_windows(self) -> Windows:
        """Capped, since a selector that misses a faint wave picks a window too wide to debias."""
        narrow = np.minimum(self.bandwidth, 2 * self.reference)
        return Windows.around(self.structure.local_data[self.block], self.lattice.nodes, narrow)

    def effective_clusters(self, groups: Ints) -> Floats:
        """(nodes, curves): how many equal clusters each interval's window is worth (Kish)."""
        sample, data = self.structure.sample, self.structure.local_data[self.block]
        counts = []
        for rows, local, columns in self.quadratic_windows.problems(data, 1, sample.weights):
            # A composite stacks copies of the rows.
            own = groups[rows % len(groups)]
            totals = np.array([np.bincount(own, local * by**2) for by in columns[: len(data.by)]])
            squares = (totals**2).sum(axis=1)
            counts.append(totals.sum(axis=1) ** 2 / np.where(squares > 0, squares, 1.0))
        return np.array(counts)

    @cached_property
    def splines(self) -> Floats:
        return self.structure.spline.bases[self.block].at(self.lattice.nodes)

    @cached_property
    def usable_rows(self) -> Bools:
        return self.interpolation @ (~self.identified).astype(float) == 0

    def contribution(self, values: Floats) -> Floats:
        """The block's part of each row's fit, from its curves at the nodes."""
        by = self.structure.sample.smooths[self.block].by
        return np.einsum("ij,ji->i", self.interpolation @ values, by)

    def node_shares(self, weights: Floats) -> Floats:
        """Weights on the nodes that give a curve's mean over the identified rows."""
        shares = self._transposed @ (weights * self.usable_rows)
        return shares / (shares.sum() or 1.0)

    @cached_property
    def _transposed(self) -> sparse.csr_array:
        return self.interpolation.T


def _filled(values: Floats, fallback: Floats) -> Floats:
    absent = np.isnan(values)
    return np.where(absent, fallback, values) if absent.any() else values


@dataclass(frozen=True)
class SmoothRegression:
    """The three steps: pilot curves; coefficients given those; curves given the coefficients."""

    structure: Structure
    smoothers: tuple[Smoother, ...]
    #: Whether to add the local quadratic fit, which only inference needs.
    debias: bool

    @classmethod
    def at(
        cls, structure: Structure, bandwidths: Sequence[Floats], debias: bool = False
    ) -> "SmoothRegression":
        smoothers = tuple(Smoother.at(structure, *pair) for pair in enumerate(bandwidths))
        return cls(structure, smoothers, debias)

    def restricted(self, identified: Sequence[Bools]) -> "SmoothRegression":
        pairs = zip(self.smoothers, identified, strict=True)
        return replace(self, smoothers=tuple(replace(s, identified=mask) for s, mask in pairs))

    @property
    def needs_pilot(self) -> bool:
        return self.structure.has_own_coefficients or len(self.smoothers) > 1

    def spline_fit(
        self, weights: Floats, objective: Objective, warm: Floats | None
    ) -> Vertex | None:
        """The pilot, and the start of a loss that is not convex. None if neither is needed."""
        if objective.loss.kind == CONVEX and not self.needs_pilot and self.structure.copies == 1:
            return None
        found = self.structure.spline.problem.solve_capped(objective, weights, warm)
        if found.status > DEFICIENT:
            raise NoSolution("the spline pilot has no minimum")
        return found

    def __call__(self, weights: Floats, objective: Objective, warm: Floats | None) -> Solution:
        return self.finish(weights, objective.loss, self.spline_fit(weights, objective, warm))

    def finish(self, weights: Floats, loss: Loss, spline: Vertex | None) -> Solution:
        structure, smoothers = self.structure, self.smoothers
        gamma, pilots = self.unpack(None if spline is None else spline.beta)
        parts = [s.contribution(pilot) for s, pilot in zip(smoothers, pilots, strict=True)]
        linear = gamma @ structure.problem.columns
        start = linear + sum(parts) if spline is None else spline.fit

        def local(block: int, data: list) -> LocalProblem:
            offset = linear + sum(part for at, part in enumerate(parts) if at != block)
            return LocalProblem(loss, data[block], weights, offset, start, structure.solver)

        if self.needs_pilot:
            pilots = [
                _filled(local(at, structure.pilot_data).values(s.pilot_windows, 1), pilots[at])
                for at, s in enumerate(smoothers)
            ]
            parts = [s.contribution(pilot) for s, pilot in zip(smoothers, pilots, strict=True)]
        if structure.has_own_coefficients:
            usable = weights * np.all([s.usable_rows for s in smoothers], axis=0)
            offset = np.sum(parts, axis=0)
            found = structure.problem.descend(
                loss, usable, structure.problem.at(gamma, offset), offset
            )
            gamma = require_solution(found, loss).beta
            linear = found.fit - offset

        problems = tuple(local(at, structure.local_data) for at in range(len(smoothers)))
        curves = [self._curves(*pair) for pair in zip(smoothers, problems, strict=True)]
        fit = linear.copy()
        for smoother, block, pilot in zip(smoothers, curves, pilots, strict=True):
            fit += smoother.contribution(
                block.value if spline is None else _filled(block.value, pilot)
            )
        raw = replace(_estimate(structure, gamma), curves=tuple(curves), extra=np.empty(0))
        warm = np.empty(0) if spline is None else spline.beta
        return Solution(self.centred(raw, weights), fit, warm, problems, {"uncentred": raw})

    def unpack(self, spline: Floats | None) -> tuple[Floats, list[Floats]]:
        """The linear coefficients of the spline fit, and its curves at the nodes."""
        used = len(self.structure.problem.columns)
        pilots: list[Floats] = []
        shapes = [
            (len(s.identified), len(smooth.by))
            for s, smooth in zip(self.smoothers, self.structure.sample.smooths, strict=True)
        ]
        if spline is None:
            return np.zeros(used), [np.zeros(shape) for shape in shapes]
        found = self.structure.spline.to_original @ spline
        gamma = found[:used]
        for smoother, (_, curves) in zip(self.smoothers, shapes, strict=True):
            size = curves * len(smoother.splines)
            pilots.append((found[used : used + size].reshape(curves, -1) @ smoother.splines).T)
            used += size
        return gamma, pilots

    def _curves(self, smoother: Smoother, problem: LocalProblem) -> Curves:
        value, slope = problem.linear(smoother.windows)
        debiased = problem.values(smoother.quadratic_windows, 2) if self.debias else value.copy()
        for array in (value, debiased, slope):
            array[~smoother.identified] = np.nan
        return Curves(value, debiased, slope)

    def centred(self, raw: Estimate, weights: Floats) -> Estimate:
        """Centre the curves whose means a linear coefficient can carry."""
        centring = self.structure.centring
        by_block = []
        for smoother, block in zip(self.smoothers, raw.curves, strict=True):
            shares = smoother.node_shares(weights)
            both = np.array([block.value, _filled(block.debiased, block.value)])
            by_block.append(_mean_over_nodes(both, shares, smoother.lattice))
        means = np.concatenate(by_block, axis=1)
        shifts = means @ centring.project.T
        carried = means @ (self.structure.to_original @ centring.carry).T
        curves, used = [], 0
        for block in raw.curves:
            own = shifts[:, used : used + block.value.shape[1]]
            curves.append(Curves(block.value - own[0], block.debiased - own[1], block.slope))
            used += own.shape[1]
        return Estimate(raw.params + carried[0], raw.params + carried[1], tuple(curves), raw.extra)


def _mean_over_nodes(values: Floats, shares: Floats, lattice: Lattice) -> Floats:
    """The mean of (fits, nodes, curves). A node without a solution takes its nearest's value."""
    absent = np.isnan(values[0, :, 0])
    if absent.all():
        raise NoSolution("no window has a minimum")
    if absent.any():
        nodes = lattice.nodes / (lattice.high - lattice.low)[:, None]
        gaps = np.abs(nodes[:, absent, None] - nodes[:, None, ~absent]).sum(axis=0)
        values[:, absent] = values[:, ~absent][:, gaps.argmin(axis=1)]
    return shares @ values
