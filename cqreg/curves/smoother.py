"""One block of curves at one bandwidth."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from cqreg.core.estimates import Curves, NoSolution
from cqreg.core.kernels import EQUIVALENT, reference_bandwidth
from cqreg.core.sample import Smooth
from cqreg.core.types import Bools, Floats, Ints
from cqreg.curves.lattice import Lattice
from cqreg.curves.local import LocalProblem
from cqreg.curves.structure import Structure
from cqreg.curves.windows import LocalBlock, Windows


@dataclass(frozen=True)
class Smoother:
    structure: Structure
    block: int
    bandwidth: Floats
    lattice: Lattice
    #: (rows, nodes)
    interpolation: sparse.csr_array
    #: (nodes, curves)
    identified: Bools

    @classmethod
    def at(cls, structure: Structure, block: int, bandwidth: Floats) -> "Smoother":
        smooth, shape = structure.sample.smooths[block], structure.local_blocks[block].shape
        lattice = Lattice.covering(
            structure.whole.smooths[block].x, bandwidth / EQUIVALENT[shape], smooth.points
        )
        everywhere = np.ones((len(lattice.kept), len(smooth.by)), bool)
        return cls(
            structure, block, bandwidth, lattice, lattice.interpolation(smooth.x), everywhere
        )

    @property
    def smooth(self) -> Smooth:
        return self.structure.sample.smooths[self.block]

    @property
    def local(self) -> LocalBlock:
        return self.structure.local_blocks[self.block]

    @cached_property
    def windows(self) -> list[Windows]:
        return self.local.windows(self.lattice.nodes, self.bandwidth)

    @cached_property
    def pilot_windows(self) -> list[Windows]:
        """Undersmoothed, so that the curves' bias does not reach the coefficients."""
        narrow = self.bandwidth * len(self.structure.sample.distinct) ** -0.1
        return self.structure.pilot_blocks[self.block].windows(self.lattice.nodes, narrow)

    @cached_property
    def reference(self) -> Floats:
        """A bandwidth that depends on the covariate alone."""
        sample = self.structure.original
        smooth = sample.smooths[self.block]
        return reference_bandwidth(smooth.x[:, sample.distinct], smooth.kernel)

    @cached_property
    def quadratic_windows(self) -> list[Windows]:
        """Capped, since a selector that misses a faint wave picks a window too wide to debias."""
        return self.local.windows(
            self.lattice.nodes, np.minimum(self.bandwidth, 2 * self.reference)
        )

    def pilot(self, problem: LocalProblem) -> Floats:
        return problem.fit(self.pilot_windows, 1)[0]

    def curves(self, problem: LocalProblem, debias: bool) -> Curves:
        value, slope = problem.fit(self.windows, 1)
        debiased = problem.fit(self.quadratic_windows, 2)[0] if debias else value.copy()
        slope[np.isinf(slope)] = np.nan
        for array in (value, debiased, slope):
            array[~self.identified] = np.nan
        return Curves(value, debiased, slope)

    def effective_clusters(self, groups: Ints) -> Floats:
        """(nodes, curves): how many equal clusters each interval's window is worth (Kish)."""
        counts = np.zeros(self.identified.shape)
        for windows in self.quadratic_windows:
            problems = windows.problems(1, self.structure.sample.weights)
            for node, (rows, local, columns) in enumerate(problems):
                # A composite stacks copies of the rows.
                own, multipliers = groups[rows % len(groups)], columns[: len(windows.data.by)]
                totals = np.array([np.bincount(own, local * by**2, 1) for by in multipliers])
                squares = (totals**2).sum(axis=1)
                counts[node, windows.curves] = totals.sum(axis=1) ** 2 / np.where(
                    squares > 0, squares, 1.0
                )
        return counts

    @cached_property
    def splines(self) -> list[Floats]:
        """Each curve's pilot basis at the nodes."""
        return [basis.at(self.lattice.nodes) for basis in self.structure.spline.bases[self.block]]

    @cached_property
    def covered(self) -> Bools:
        """(rows, curves): whether the curve is identified at the row's covariates."""
        return self.interpolation @ (~self.identified).astype(float) == 0

    @cached_property
    def usable_rows(self) -> Bools:
        return (self.covered | (self.smooth.columns.T == 0)).all(axis=1)

    def contribution(self, values: Floats) -> Floats:
        """The block's part of each row's fit, from its curves at the nodes."""
        by = self.smooth.columns
        return np.where(by == 0, 0.0, (self.interpolation @ values).T * by).sum(axis=0)

    @cached_property
    def _centred_on(self) -> Floats:
        """(rows, curves): the rows where all curves are identified, so that their means compare."""
        present = self.identified.any(axis=0)
        common = np.asarray(self.covered[:, present].all(axis=1))
        return 1.0 * (common[:, None] & present if common.any() else self.covered)

    @cached_property
    def _transposed(self) -> sparse.csr_array:
        return self.interpolation.T

    def means(self, values: Floats, weights: Floats) -> Floats:
        """Of (fits, nodes, curves). A node without a solution takes its nearest's value."""
        shares = self._transposed @ (weights[:, None] * self._centred_on)
        absent = ~np.isfinite(values[0])
        if absent.all():
            raise NoSolution("no window has a minimum")
        if absent.any():
            values = np.where(absent, 0.0, values)
            nodes = self.lattice.nodes / (self.lattice.high - self.lattice.low)[:, None]
            for curve in np.flatnonzero((absent & (shares > 0)).any(axis=0) & ~absent.all(axis=0)):
                own = absent[:, curve]
                gaps = np.abs(nodes[:, own, None] - nodes[:, None, ~own]).sum(axis=0)
                values[:, own, curve] = values[:, ~own, curve][:, gaps.argmin(axis=1)]
        return (shares * values).sum(axis=1) / (shares.sum(axis=0) + 1e-300)
