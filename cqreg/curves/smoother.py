"""One block of curves at one bandwidth."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy import sparse

from cqreg.core.estimates import Curves, NoSolution
from cqreg.core.kernels import EQUIVALENT, reference_bandwidth
from cqreg.core.linalg import spread
from cqreg.core.sample import Smooth
from cqreg.core.types import Bools, Floats, Ints
from cqreg.curves.blocks import local_blocks, pilot_blocks
from cqreg.curves.lattice import Lattice
from cqreg.curves.local import LocalProblem, values_and_slopes
from cqreg.curves.windows import LocalBlock, Windows
from cqreg.design.structure import Structure
from cqreg.design.supports import TrimmedSupport

#: The local pilot's bandwidth is the curve's, times the number of rows to this power.
_UNDERSMOOTHING = -0.1
#: The widest window of a local quadratic fit, in reference bandwidths.
_WIDEST_QUADRATIC = 2
#: For its degrees of freedom, a curve's range is at most this many spreads, so outliers add none.
_BULK = 4
#: Roughly the degrees of freedom that each half-width of that range adds to a local linear fit.
_DF_PER_HALF_WIDTH = 0.75
#: A curve outgrows its pilot with more degrees of freedom than this times the pilot's.
_OUTGROWN = 1.25
#: Added to a sum of weights, so that an empty mean is 0.
TINY = 1e-300


@dataclass(frozen=True)
class Smoother:
    """Local linear curves, fitted at each node of a lattice over the covariates' range.

    `DefaultSmoother` is the other kind, and `smoother_class` chooses between them.
    """

    structure: Structure
    block: int
    bandwidth: Floats
    lattice: Lattice
    #: (rows, nodes)
    interpolation: sparse.csr_array
    #: (nodes, curves)
    identified: Bools

    #: The kind of intervals, as `BlockFit.intervals` names it.
    intervals: ClassVar[str] = "union"
    #: Whether intervals add an allowance for smoothing bias to the curve's variance.
    allows_for_bias: ClassVar[bool] = False
    #: Whether a result keeps the last local problem, to fit the curve at further points.
    keeps_local_problem: ClassVar[bool] = True
    #: Whether the curve is extrapolated in a straight line beyond its trimmed support.
    has_straight_tails: ClassVar[bool] = False
    #: Whether the curves cannot be computed without the spline pilot.
    needs_spline: ClassVar[bool] = False

    @classmethod
    def pilot_knots(cls, structure: Structure, block: int, bandwidth: Floats) -> int:
        """The knots on each axis that the pilot needs beside curves of this bandwidth."""
        return structure.original.smooths[block].knots

    @classmethod
    def drawn_range(cls, support: TrimmedSupport) -> Floats:
        """(2, axes): the range over which a curve is drawn, which is that of all its rows."""
        return np.array([support.least, support.most])

    @classmethod
    def lattice_for(cls, structure: Structure, block: int, half_width: Floats) -> Lattice:
        """The nodes of the curves, close enough to resolve a window of this half-width."""
        smooth = structure.whole.smooths[block]
        return Lattice.covering(smooth.x, half_width, smooth.points)

    @classmethod
    def at(cls, structure: Structure, block: int, bandwidth: Floats) -> Self:
        smooth = structure.sample.smooths[block]
        shape = structure.once(local_blocks)[block].shape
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
        return self.structure.once(local_blocks)[self.block]

    @cached_property
    def windows(self) -> list[Windows]:
        return self.local.windows(self.lattice.nodes, self.bandwidth)

    @cached_property
    def pilot_windows(self) -> list[Windows]:
        """Undersmoothed windows, so that the curves' bias does not reach the coefficients."""
        narrow = self.bandwidth * len(self.structure.sample.distinct) ** _UNDERSMOOTHING
        return self.structure.once(pilot_blocks)[self.block].windows(self.lattice.nodes, narrow)

    @cached_property
    def reference(self) -> Floats:
        """A bandwidth that depends on the covariate alone."""
        sample = self.structure.original
        smooth = sample.smooths[self.block]
        return reference_bandwidth(smooth.x[:, sample.distinct], smooth.kernel)

    @cached_property
    def quadratic_windows(self) -> list[Windows]:
        """The windows of the local quadratic fits.

        They are capped, since a selector that misses a faint wave picks one too wide to debias.
        """
        return self.local.windows(
            self.lattice.nodes, np.minimum(self.bandwidth, _WIDEST_QUADRATIC * self.reference)
        )

    @property
    def detail(self) -> float:
        """Roughly the degrees of freedom of each curve."""
        extent = np.minimum(
            self.lattice.high - self.lattice.low, [_BULK * spread(x) for x in self.smooth.x]
        )
        df = 1 + _DF_PER_HALF_WIDTH * extent * EQUIVALENT[self.local.shape] / self.bandwidth
        return float(np.prod(df))

    @property
    def pilot_detail(self) -> int:
        """The pilot's degrees of freedom, as `detail` counts them."""
        return max(len(basis) for basis in self.splines)

    @cached_property
    def outgrows_pilot(self) -> bool:
        """Whether the windows are so narrow that the curves have more detail than the pilot."""
        return self.detail > _OUTGROWN * self.pilot_detail

    @property
    def can_stack_replicates(self) -> bool:
        """Whether replicates can be computed many at once, in batches or by influence functions."""
        return False

    def pilot(self, problem: LocalProblem, spline: Floats) -> Floats | None:
        """The curves beside which other terms are fitted; None if the spline will do."""
        return problem.fit(self.pilot_windows, 1)[0]

    def curves(self, problem: LocalProblem, spline: Floats | None, debias: bool) -> Curves:
        """The local linear curves and, if `debias`, the local quadratic ones."""
        linear = [problem.coefficients(windows, 1) for windows in self.windows]
        if not debias:
            return self.joined(linear, linear, None)
        quadratic = [problem.coefficients(windows, 2) for windows in self.quadratic_windows]
        return self.joined(linear, quadratic, spline)

    def joined(
        self, linear: Sequence[Floats], quadratic: Sequence[Floats], spline: Floats | None
    ) -> Curves:
        """The curves, as a linear map of each part's local coefficients with any leading axes."""
        value, slope = values_and_slopes(linear, self.windows)
        slope[np.isinf(slope)] = np.nan
        debiased, _ = values_and_slopes(quadratic, self.windows)
        return self.masked(value, debiased, slope, spline)

    def masked(
        self, value: Floats, debiased: Floats, slope: Floats, spline: Floats | None
    ) -> Curves:
        """The curves with NaN at the nodes that are not identified."""
        missing = self._nan_if_unidentified
        tested = value if spline is None or self.outgrows_pilot else spline
        return Curves(
            value + missing, debiased + missing, slope + missing[..., None], tested + missing
        )

    @cached_property
    def _nan_if_unidentified(self) -> Floats:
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
                clusters = groups[rows % len(groups)]
                multipliers = columns[: len(counts)]
                totals = np.array([np.bincount(clusters, local * by**2, 1) for by in multipliers])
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
        x = self.smooth.x
        lattice = self.lattice
        beyond = lattice.beyond(x)
        matrix = self.interpolation
        for axis in np.flatnonzero(beyond.any(axis=1)):
            step = (lattice.high - lattice.low)[axis] / lattice.steps[axis]
            inner = x - beyond
            inner[axis] -= np.sign(beyond[axis]) * step
            change = self.interpolation - lattice.interpolation(inner)
            matrix = matrix + sparse.diags_array(np.abs(beyond[axis]) / step) @ change
        return matrix

    @cached_property
    def _centred_on(self) -> Floats:
        """(rows, curves): the rows where all curves are identified, so that their means compare."""
        present = self.identified.any(axis=0)
        common = np.asarray(self.covered[:, present].all(axis=1))
        if not common.any():
            return 1.0 * self.covered
        return 1.0 * (common[:, None] & present)

    @cached_property
    def _transposed(self) -> sparse.csr_array:
        return self.extension.T

    def _at_rows(self, values: Floats) -> Floats:
        """From (replicates, nodes, curves) to (replicates, rows, curves)."""
        at_rows = self.extension @ values.swapaxes(0, 1).reshape(values.shape[1], -1)
        return at_rows.reshape(len(at_rows), len(values), -1).swapaxes(0, 1)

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
        shares = self._transposed @ mass
        shares = shares.reshape(-1, len(weights), values.shape[-1]).swapaxes(0, 1)
        return (shares * np.nan_to_num(values)).sum(axis=-2) / (shares.sum(axis=-2) + TINY)

    def means(self, values: Floats, weights: Floats) -> Floats:
        """Each curve's mean over the rows, from values (fits, nodes, curves).

        A node without a solution takes the value of the nearest one that has one.
        """
        shares = self._transposed @ (weights[:, None] * self._centred_on)
        absent = ~np.isfinite(values[0])
        if absent.all():
            raise NoSolution("no window has a minimum")
        if absent.any():
            values = np.where(absent, 0.0, values)
            nodes = self.lattice.nodes / (self.lattice.high - self.lattice.low)[:, None]
            for curve in np.flatnonzero((absent & (shares != 0)).any(axis=0) & ~absent.all(axis=0)):
                unsolved = absent[:, curve]
                gaps = np.abs(nodes[:, unsolved, None] - nodes[:, None, ~unsolved]).sum(axis=0)
                values[:, unsolved, curve] = values[:, ~unsolved, curve][:, gaps.argmin(axis=1)]
        return (shares * values).sum(axis=1) / (shares.sum(axis=0) + TINY)
