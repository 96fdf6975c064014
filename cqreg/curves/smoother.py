"""One block of curves at one bandwidth."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from cqreg.core.estimates import Curves, NoSolution
from cqreg.core.kernels import EQUIVALENT, reference_bandwidth
from cqreg.core.linalg import spread
from cqreg.core.sample import Smooth
from cqreg.core.types import Bools, Floats, Ints
from cqreg.curves.lattice import Lattice
from cqreg.curves.local import LocalProblem, values_and_slopes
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
    def lattice_for(cls, structure: Structure, block: int, reach: Floats) -> Lattice:
        smooth = structure.whole.smooths[block]
        return Lattice.covering(smooth.x, reach, smooth.points)

    @classmethod
    def at(cls, structure: Structure, block: int, bandwidth: Floats) -> Self:
        smooth, shape = structure.sample.smooths[block], structure.local_blocks[block].shape
        lattice = cls.lattice_for(structure, block, bandwidth / EQUIVALENT[shape])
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

    @property
    def detail(self) -> float:
        """Roughly the degrees of freedom of each curve."""
        extent = np.minimum(
            self.lattice.high - self.lattice.low, [4 * spread(x) for x in self.smooth.x]
        )
        return float(np.prod(1 + 0.75 * extent * EQUIVALENT[self.local.shape] / self.bandwidth))

    @cached_property
    def outgrows_pilot(self) -> bool:
        """Whether the windows are so narrow that the curves have more detail than the pilot."""
        return self.detail > 1.25 * max(len(basis) for basis in self.splines)

    def pilot(self, problem: LocalProblem, spline: Floats) -> Floats | None:
        """The curves beside which other terms are fitted; None if the spline will do."""
        return problem.fit(self.pilot_windows, 1)[0]

    def curves(self, problem: LocalProblem, spline: Floats | None, debias: bool) -> Curves:
        linear = [problem.coefficients(own, 1) for own in self.windows]
        quadratic = (
            [problem.coefficients(own, 2) for own in self.quadratic_windows] if debias else linear
        )
        return self.joined(linear, quadratic, spline if debias else None)

    def joined(
        self, linear: Sequence[Floats], quadratic: Sequence[Floats], spline: Floats | None
    ) -> Curves:
        """From each part's local coefficients, which may have leading axes. A linear map."""
        value, slope = values_and_slopes(linear, self.windows)
        slope[np.isinf(slope)] = np.nan
        return self.masked(value, values_and_slopes(quadratic, self.windows)[0], slope, spline)

    def masked(
        self, value: Floats, debiased: Floats, slope: Floats, spline: Floats | None
    ) -> Curves:
        blank = self._blank
        tested = value if spline is None or self.outgrows_pilot else spline
        return Curves(value + blank, debiased + blank, slope + blank[..., None], tested + blank)

    @cached_property
    def _blank(self) -> Floats:
        return np.where(self.identified, 0.0, np.nan)

    def wanted(self, windows: Windows) -> Bools:
        """The windows whose fits count."""
        return np.asarray(self.identified[:, windows.curves].any(axis=1))

    def on_lattice(self, parts: Sequence[Floats]) -> Floats:
        """(nodes, curves), from a positive number for each window and curve of each part."""
        return np.concatenate(parts, axis=1)

    def few_clusters(self, groups: Ints) -> tuple[Floats, Floats]:
        """Degrees of freedom and a factor on the error, each (nodes, curves).

        A window's variance rests on its own clusters only: as many equal ones as Kish's count.
        """
        parts = []
        for windows in self.quadratic_windows:
            parts.append(np.zeros((windows.spans.nodes.shape[1], len(windows.data.by))))
            problems = windows.problems(1, self.structure.sample.weights)
            for counts, (rows, local, columns) in zip(parts[-1], problems, strict=True):
                # A composite stacks copies of the rows.
                own, multipliers = groups[rows % len(groups)], columns[: len(counts)]
                totals = np.array([np.bincount(own, local * by**2, 1) for by in multipliers])
                squares = (totals**2).sum(axis=1)
                counts[:] = totals.sum(axis=1) ** 2 / np.where(squares > 0, squares, 1.0)
        df = np.maximum(self.on_lattice(parts) - 1, 1.0)
        return df, np.ones(df.shape)

    @cached_property
    def splines(self) -> list[Floats]:
        """Each curve's pilot basis at the nodes."""
        return [basis.at(self.lattice.nodes) for basis in self.structure.spline.bases[self.block]]

    @cached_property
    def covered(self) -> Bools:
        """(rows, curves): whether the curve is identified at the row's covariates."""
        return self.interpolation @ (~self.identified).astype(float) == 0

    @cached_property
    def density(self) -> Floats:
        """(nodes, curves): how much of the rows' weight bears on each curve at each node."""
        return self.interpolation.T @ (self.structure.sample.weights * self.smooth.columns**2).T

    @cached_property
    def usable_rows(self) -> Bools:
        return (self.covered | (self.smooth.columns.T == 0)).all(axis=1)

    def contribution(self, values: Floats) -> Floats:
        """The block's part of each row's fit, from its curves at the nodes, or a stack of those."""
        by = self.smooth.columns
        if values.ndim > 2:
            return np.einsum("rnc,cn->rn", self._at_rows(values), by)
        return np.where(by == 0, 0.0, (self.extension @ values).T * by).sum(axis=0)

    @cached_property
    def extension(self) -> sparse.csr_array:
        """As `interpolation`, but beyond the lattice a curve goes on in a straight line."""
        x, lattice = self.smooth.x, self.lattice
        beyond, found = lattice.beyond(x), self.interpolation
        for axis in np.flatnonzero(beyond.any(axis=1)):
            step, inner = (lattice.high - lattice.low)[axis] / lattice.steps[axis], x - beyond
            inner[axis] -= np.sign(beyond[axis]) * step
            change = self.interpolation - lattice.interpolation(inner)
            found = found + sparse.diags_array(np.abs(beyond[axis]) / step) @ change
        return found

    @cached_property
    def _centred_on(self) -> Floats:
        """(rows, curves): the rows where all curves are identified, so that their means compare."""
        present = self.identified.any(axis=0)
        common = np.asarray(self.covered[:, present].all(axis=1))
        return 1.0 * (common[:, None] & present if common.any() else self.covered)

    @cached_property
    def _transposed(self) -> sparse.csr_array:
        return self.extension.T

    def _at_rows(self, values: Floats) -> Floats:
        """From (replicates, nodes, curves) to (replicates, rows, curves)."""
        found = self.extension @ values.swapaxes(0, 1).reshape(values.shape[1], -1)
        return found.reshape(len(found), len(values), -1).swapaxes(0, 1)

    @cached_property
    def is_centred_on_its_nodes(self) -> bool:
        """Whether the curves' means rest on identified nodes alone."""
        return not (abs(self._transposed) @ self._centred_on)[~self.identified].any()

    def centring_weights(self, members: sparse.csr_array) -> list[sparse.csr_array]:
        """For each curve, (nodes, units): the weight that each unit of rows gives each node."""
        weights = self.structure.sample.weights
        return [
            (self._transposed @ (sparse.diags_array(weights * rows) @ members)).tocsr()
            for rows in self._centred_on.T
        ]

    def means_of_each(self, values: Floats, weights: Floats) -> Floats:
        """`means` of (fits, replicates, nodes, curves), if `is_centred_on_its_nodes`."""
        mass = (weights.T[..., None] * self._centred_on[:, None]).reshape(weights.shape[1], -1)
        shares = (
            (self._transposed @ mass).reshape(-1, len(weights), values.shape[-1]).swapaxes(0, 1)
        )
        return (shares * np.nan_to_num(values)).sum(axis=-2) / (shares.sum(axis=-2) + 1e-300)

    def means(self, values: Floats, weights: Floats) -> Floats:
        """Of (fits, nodes, curves). A node without a solution takes its nearest's value."""
        shares = self._transposed @ (weights[:, None] * self._centred_on)
        absent = ~np.isfinite(values[0])
        if absent.all():
            raise NoSolution("no window has a minimum")
        if absent.any():
            values = np.where(absent, 0.0, values)
            nodes = self.lattice.nodes / (self.lattice.high - self.lattice.low)[:, None]
            for curve in np.flatnonzero((absent & (shares != 0)).any(axis=0) & ~absent.all(axis=0)):
                own = absent[:, curve]
                gaps = np.abs(nodes[:, own, None] - nodes[:, None, ~own]).sum(axis=0)
                values[:, own, curve] = values[:, ~own, curve][:, gaps.argmin(axis=1)]
        return (shares * values).sum(axis=1) / (shares.sum(axis=0) + 1e-300)
