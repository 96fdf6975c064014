"""One curve of a fit, at any points."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cqreg.core.design_rows import DesignRows
from cqreg.core.estimates import Estimate
from cqreg.core.scales import outside
from cqreg.core.types import Bools, Floats
from cqreg.fitting.records import BlockFit, LevelFit
from cqreg.inference.draws import winsorised
from cqreg.quantities.curves.errors import smoothed_quantity
from cqreg.quantities.predictor import AT_LIMIT, BlockRows, Predictor, Version, beyond_limits
from cqreg.quantities.quantity import Quantity

#: Heavy tails widen a band by at most this factor, so that a few extreme draws do not set it.
_MOST_BAND_WIDENING = 1.4
#: A node within this share of the range from an end is not drawn beside that end.
_AT_END = 1e-6


@dataclass(frozen=True)
class Curve:
    """One curve of a fit, plus `linear @ params + constant` if it is not to be centred."""

    fit: LevelFit
    block: int
    column: int
    #: The outcome's sign, and the fit's degrees of freedom and count of clusters.
    sign: float
    df: float
    clusters: int
    linear: Floats | None = None
    constant: float = 0.0

    @property
    def info(self) -> BlockFit:
        return self.fit.blocks[self.block]

    @property
    def parts(self) -> Bools:
        """The fitted curves that this one is made of."""
        return self.info.mixing[:, self.column] != 0

    @property
    def identified(self) -> Bools:
        return np.asarray(self.info.identified[:, self.parts].all(axis=1))

    @property
    def carrier(self) -> Floats:
        """The combination of the coefficients that carries its mean."""
        return self.info.carriers[self.column]

    @property
    def grid(self) -> Floats:
        """(axes, points) at which it is drawn: the nodes among its own rows, and their ends."""
        nodes = self.info.nodes
        bounds = self.info.range_of(self.parts, drawn=True)
        inside = ~outside(nodes, bounds)
        if len(nodes) > 1 or inside.all() or bounds[0, 0] >= bounds[1, 0]:
            return nodes[:, inside] if inside.any() else nodes
        margin = _AT_END * np.ptp(bounds)
        inner = nodes[0, (nodes[0] > bounds[0] + margin) & (nodes[0] < bounds[1] - margin)]
        return np.concatenate([bounds[0], inner, bounds[1]])[None]

    def at_mean_row(self, group_row: Floats | None = None) -> Self:
        """The fitted quantile along the curve, with every other term at its mean."""
        others = sum(block.mean_parts.sum() for block in self.fit.blocks)
        included = (
            self.info.mean_parts[self.column] if group_row is None else self.info.mean_parts.sum()
        )
        linear = self.fit.mean_row if group_row is None else group_row
        return replace(self, linear=linear, constant=float(others - included))

    # Values

    def predictor(self, x: Floats) -> Predictor:
        """At the points (axes, points). It gives NaN outside the range of the curve's rows."""
        count = x.shape[1]
        named = np.zeros((self.info.mixing.shape[1], count))
        named[self.column] = 1.0
        rows = BlockRows.of(self.fit, self.block, x, named)
        offset = np.where(rows.outside.any(axis=0), np.nan, self.constant)
        linear: Floats = np.zeros(len(self.fit.estimate.params))
        if self.linear is not None:
            linear = self.linear
            offset = offset + self.fit.nan_if_not_estimable(linear)
        return Predictor(linear[:, None].repeat(count, axis=1), [rows], offset, linear != 0)

    def at(self, x: Floats, estimate: Estimate, version: Version = "value") -> Floats:
        """Interpolated values, with the points on the last axis."""
        return self.predictor(x)(estimate, version)

    def with_draws(self, x: Floats, version: Version) -> Floats:
        """(1 + draws, points), the estimate first."""
        assert self.fit.draws is not None
        predictor = self.predictor(x)
        return np.vstack(
            [predictor(self.fit.estimate, version), predictor(self.fit.draws, version)]
        )

    def _mixed(self, fitted: Floats) -> Floats:
        """This curve, from the fitted ones on the last axis."""
        return fitted[..., self.parts] @ self.info.mixing[self.parts, self.column]

    def with_slopes(self, x: Floats, refit: bool) -> tuple[Quantity, Floats]:
        """The curve at the points, and its derivatives (points, axes).

        With `refit` the points get local fits of their own, if the rows are there for that.
        """
        info = self.info
        estimate = self.fit.estimate
        predictor = self.predictor(x)
        quantity = smoothed_quantity(self.fit, predictor, self.df, self.clusters)
        known = ~np.isnan(quantity.values)
        at_nodes = self._mixed(estimate.curves[self.block].slope.swapaxes(1, 2))
        slopes = np.where(known[:, None], predictor.blocks[0].interpolation @ at_nodes, np.nan)
        if refit and info.problem is not None and info.shift is not None and known.any():
            windows = info.problem.block.windows(info.scaled(x)[:, known], info.selection.value)
            local, local_slopes = (
                np.where(np.isinf(part), np.nan, part) for part in info.problem.fit(windows, 1)
            )
            values = replace(predictor, blocks=[])(estimate)
            values[~known] = np.nan
            values[known] += self._mixed(self.sign * local - info.shift)
            slopes[known] = self.sign * self._mixed(local_slopes.swapaxes(1, 2))
            quantity = replace(quantity, values=values)
        for axis, scale in enumerate(info.scales):
            slopes[:, axis] *= scale.slope(x[axis])
        return quantity, slopes

    def derivative(self, x: Floats, axis: int) -> Quantity:
        """Along one axis, between the nodes of the fit. Its draws hold no allowance for bias."""
        predictor = self.predictor(x)
        blanks = 0 * predictor(self.fit.estimate)
        factors = self.info.scales[axis].slope(x[axis]) if self.info.scales else 1.0

        def slopes(estimate: Estimate) -> Floats:
            at_nodes = self._mixed(estimate.curves[self.block].slope[..., axis])
            return (predictor.blocks[0].interpolation @ at_nodes.T).T * factors + blanks

        draws = np.empty((0, len(blanks))) if self.fit.draws is None else slopes(self.fit.draws)
        draws = winsorised(draws) if len(draws) else draws
        return Quantity(slopes(self.fit.estimate), draws, self.df, may_follow_draws=False)

    def band_multiple(self, alpha: float) -> Floats:
        """That of the whole `grid`, so that the band does not depend on the points asked for."""
        predictor = self.predictor(self.grid)
        quantity = smoothed_quantity(self.fit, predictor, self.df, self.clusters)
        whole = quantity.debiased or quantity
        multiple = whole.band_multiple(alpha)
        if self.info.intervals != "union" or self.fit.draws is None:
            return multiple
        # Narrow local fits have heavy tails, which winsorising hides.
        unwinsorised = whole.band_multiple(alpha, predictor(self.fit.draws, "debiased"))
        return np.clip(unwinsorised, multiple, _MOST_BAND_WIDENING * multiple)

    def beyond_limits(self, values: Floats, limits: Floats) -> Floats:
        """Its `values` on the grid; but infinite where it is only known to lie beyond a limit."""
        if self.fit.unrestricted is None:
            return values
        rounding = AT_LIMIT * np.nanmax(np.abs(values), initial=0)
        return beyond_limits(values, self.at(self.grid, self.fit.unrestricted), limits, rounding)

    def partial_residuals(self, rows: DesignRows, response: Floats) -> Floats:
        """The response with the other terms moved to where this curve holds them."""
        # Where this curve is not identified it cancels out, so any value does.
        estimate = self.fit.estimate.map(np.nan_to_num)
        fitted = Predictor.of(self.fit, rows)(estimate)
        return response - fitted + self.at(rows.curves[self.block].x, estimate)
