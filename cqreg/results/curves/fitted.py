"""Fitted curves: their values, intervals and bands."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from cqreg.core.distributions import student_critical
from cqreg.core.estimates import Estimate
from cqreg.core.options import listed, nearest
from cqreg.core.scales import outside
from cqreg.core.types import Bools, Floats, PerRow
from cqreg.exceptions import DataError, FormulaError, IdentificationWarning, warn
from cqreg.fitting.records import BlockFit, LevelFit
from cqreg.formula.syntax.parsing import smooth_name
from cqreg.formula.terms.design import stack
from cqreg.inference.draws import standard_error, sup_t, winsorised
from cqreg.storage.records import Description, Rows

#: The name of a term, a coefficient or a curve, or several of them.
Terms = str | Sequence[str]


Version = Literal["value", "debiased", "tested"]

#: Heavy tails widen a band by at most this factor, so that a few wild draws do not set it.
_MOST_BAND_WIDENING = 1.4


class Intervals(NamedTuple):
    """The parts of intervals for fits that hold curves. `kind` is as in `BlockFit.intervals`."""

    kind: str
    value: Floats
    own_error: Floats
    debiased: Floats
    debiased_error: Floats

    def at(self, multiple: Floats | float) -> tuple[Floats, Floats]:
        centre = self.value if self.kind == "centred" else self.debiased
        margin = multiple * self.debiased_error
        value_margin = multiple * self.own_error / 2 if self.kind == "union" else 0.0
        lower = np.minimum(centre - margin, self.value - value_margin)
        upper = np.maximum(centre + margin, self.value + value_margin)
        return lower, upper


def curve_critical(description: Description, alpha: float) -> float:
    """A curve under clusters has degrees of freedom by window. Any other has the fit's."""
    return float(student_critical(alpha, np.inf if description.clusters else description.df))


def range_text(bounds: Floats) -> str:
    return ", ".join(f"{low:.4g} to {high:.4g}" for low, high in bounds.T)


@dataclass(frozen=True)
class Curve:
    """One curve of a fit, plus `linear @ params + constant` if it is not to be centred."""

    name: str
    term: str
    description: Description
    fit: LevelFit
    block: int
    column: int
    linear: Floats | None = None
    constant: float = 0.0

    @property
    def info(self) -> BlockFit:
        return self.fit.blocks[self.block]

    @property
    def variables(self) -> tuple[str, ...]:
        return self.description.design.blocks[self.block].variables

    @property
    def multipliers(self) -> tuple[str, ...]:
        """The factors in its `by`."""
        terms = self.description.design.blocks[self.block].terms
        return next(term for term in terms if term.name == self.term).products[0].factors

    @property
    def is_quantile(self) -> bool:
        """Whether it is drawn as a fitted quantile, and not as the effect of its multiplier."""
        return not self.multipliers or self.info.group_rows is not None

    @property
    def is_in_doubt(self) -> bool:
        """Whether a warning concerns it. Warnings name a block of curves by all of its terms."""
        terms = self.description.design.blocks[self.block].terms
        return self.fit.doubts(" and ".join(term.name for term in terms))

    def own_rows(self, rows: Rows) -> Bools:
        """The rows that it multiplies."""
        terms = self.description.design.blocks[self.block].terms
        return stack(terms, rows.values, len(rows.response))[self.column] != 0

    def _added(self, estimate: Estimate, debiased: bool) -> Floats | float:
        if self.linear is None:
            return 0.0
        params = estimate.debiased_params if debiased else estimate.params
        used = self.linear != 0
        constant = self.constant + self.fit.nan_if_not_estimable(self.linear)
        return (params[..., used] @ self.linear[used] + constant)[..., None]

    @property
    def parts(self) -> Bools:
        """The fitted curves that this one is made of."""
        return self.info.mixing[:, self.column] != 0

    @property
    def identified(self) -> Bools:
        return np.asarray(self.info.identified[:, self.parts].all(axis=1))

    def mixed(self, fitted: Floats) -> Floats:
        """This curve, from the fitted ones on the last axis."""
        return fitted[..., self.parts] @ self.info.mixing[self.parts, self.column]

    @property
    def grid(self) -> Floats:
        """(axes, points) at which it is drawn: the nodes among its own rows, and their ends."""
        nodes = self.info.nodes
        bounds = self.info.range_of(self.parts, drawn=True)
        inside = ~outside(nodes, bounds)
        if len(nodes) > 1 or inside.all() or bounds[0, 0] >= bounds[1, 0]:
            return nodes[:, inside] if inside.any() else nodes
        margin = 1e-6 * np.ptp(bounds)
        inner = nodes[0, (nodes[0] > bounds[0] + margin) & (nodes[0] < bounds[1] - margin)]
        return np.concatenate([bounds[0], inner, bounds[1]])[None]

    def at(self, x: Floats, estimate: Estimate, version: Version = "value") -> Floats:
        """Interpolated values, with the points on the last axis. NaN outside its rows' range."""
        block = estimate.curves[self.block]
        lattice = self.info.lattice
        scaled = self.info.scaled(x)
        values = {"value": block.value, "debiased": block.debiased, "tested": block.tested}[version]
        near = lattice.interpolation(scaled)
        beyond = lattice.beyond(scaled)
        curve = (near @ self.mixed(values).T).T + self._added(estimate, version == "debiased")
        for axis in np.flatnonzero(beyond.any(axis=1)):
            slope = (near @ self.mixed(block.slope[..., axis]).T).T
            curve = curve + np.where(beyond[axis] == 0, 0.0, slope * beyond[axis])
        return np.where(outside(x, self.info.range_of(self.parts)), np.nan, curve)

    def spread(self, x: Floats, draws: Estimate, version: Version = "debiased") -> Floats:
        """The draws from which intervals take their width."""
        values = self.at(x, draws, version)
        return values if self.info.intervals == "debiased" else winsorised(values)

    def small_sample_correction(self, x: Floats, alpha: float | None = 0.05) -> Floats:
        """The factor on each point's error for having few clusters in its window."""
        if (small_sample_correction := self.info.correction_at(alpha)) is None:
            return np.ones(x.shape[1])
        factor = small_sample_correction[:, self.parts].max(axis=1)
        return self.info.lattice.interpolation(self.info.scaled(x)) @ factor

    def points(self, at: PerRow) -> Floats:
        """The user's points as (axes, points)."""
        axes = len(self.variables)
        if isinstance(at, pd.DataFrame | dict) and all(name in at for name in self.variables):
            at = np.column_stack([at[name] for name in self.variables])
        try:
            x = np.asarray(at, float)
        except (TypeError, ValueError) as error:
            raise DataError(f"at must hold values of {listed(self.variables)}: {error}.") from error
        x = x.reshape(-1, axes) if x.ndim < 2 and (axes == 1 or x.size == axes) else x
        if x.ndim != 2 or x.shape[1] != axes or not x.size or not np.isfinite(x).all():
            raise DataError(
                f"at must hold finite values of {listed(self.variables)}, a row per point."
            )
        x = np.ascontiguousarray(x.T)
        if (beyond := outside(x, self.info.range_of(self.parts))).any():
            warn(
                f"{beyond.sum()} of the points lie outside the range of {self.name} "
                f"({range_text(self.info.range_of(self.parts))}), and get NaN.",
                IdentificationWarning,
            )
        return x

    def index(self, x: Floats) -> pd.Index:
        if len(x) == 1:
            return pd.Index(x[0], name=self.variables[0])
        return pd.MultiIndex.from_arrays(list(x), names=self.variables)

    def _value_and_slope(self, x: Floats, refit: bool) -> tuple[Floats, Floats]:
        """With `refit` the points get local fits of their own, if the rows are there for that."""
        info = self.info
        estimate = self.fit.estimate
        scaled = self.info.scaled(x)
        value = self.at(x, estimate)
        slope = self.mixed(estimate.curves[self.block].slope.swapaxes(1, 2))
        known = ~np.isnan(value)
        slope = np.where(known[:, None], info.lattice.interpolation(scaled) @ slope, np.nan)
        if refit and info.problem is not None and info.shift is not None and known.any():
            windows = info.problem.block.windows(scaled[:, known], info.selection.value)
            values, slopes = (
                np.where(np.isinf(a), np.nan, a) for a in info.problem.fit(windows, 1)
            )
            sign = self.description.outcome.sign
            value[known] = self.mixed(sign * values - info.shift) + self._added(estimate, False)
            slope[known] = sign * self.mixed(slopes.swapaxes(1, 2))
        for axis, scale in enumerate(info.scales):
            slope[:, axis] *= scale.slope(x[axis])
        return value, slope

    def _band_multiple(self, draws: Estimate, alpha: float) -> float:
        spread = self.spread(self.grid, draws)
        multiple = sup_t(spread, alpha)
        if self.info.intervals != "union":
            return multiple
        # Narrow local fits have heavy tails, which winsorising hides.
        unwinsorised = sup_t(self.at(self.grid, draws, "debiased"), alpha, standard_error(spread))
        return float(np.clip(unwinsorised, multiple, _MOST_BAND_WIDENING * multiple))

    def table(self, points: Floats | None, alpha: float) -> pd.DataFrame:
        x = self.grid if points is None else points
        value, slope = self._value_and_slope(x, points is not None)
        columns: dict[str, Floats | float] = dict.fromkeys(
            ["se", "lower", "upper", "band_lower", "band_upper"], np.nan
        )
        if (draws := self.fit.draws) is not None:
            error = standard_error(self.spread(x, draws))
            own_error: Floats = error * self.small_sample_correction(x, None)
            if not self.info.is_default:
                own_error = standard_error(self.spread(x, draws, "value"))
            debiased = self.at(x, self.fit.estimate, "debiased")
            intervals = Intervals(
                self.info.intervals,
                value,
                own_error,
                debiased,
                error * self.small_sample_correction(x, alpha),
            )
            pointwise = curve_critical(self.description, alpha)
            # Taking Student's t out to a band's far tail would make the band uselessly wide.
            whole = self._band_multiple(draws, alpha) * pointwise / student_critical(alpha, np.inf)
            columns["se"] = own_error
            for prefix, multiple in (("", pointwise), ("band_", np.maximum(whole, pointwise))):
                columns[f"{prefix}lower"], columns[f"{prefix}upper"] = intervals.at(multiple)
        names = (
            ["derivative"] if slope.shape[1] == 1 else [f"derivative_{v}" for v in self.variables]
        )
        columns = {"estimate": value, **columns, **dict(zip(names, slope.T, strict=True))}
        return pd.DataFrame(columns, index=self.index(x))

    @property
    def carrier(self) -> Floats:
        return self.info.carriers[self.column]

    def with_mean(self) -> "Curve":
        """The curve plus the coefficient that carries its mean."""
        if np.isnan(self.carrier).any():
            raise ValueError(
                f"Several coefficients share the mean of {self.name}, so there is no one "
                "uncentred curve. Use predict, or give the formula an intercept."
            )
        return replace(self, linear=self.carrier)

    def as_drawn(self) -> "Curve":
        if not self.multipliers:
            return self.at_mean_row()
        if self.info.group_rows is not None:
            return self.at_mean_row(self.info.group_rows[self.column])
        return self if np.isnan(self.carrier).any() else self.with_mean()

    def at_mean_row(self, group_row: Floats | None = None) -> "Curve":
        """The fitted quantile along the curve, with every other term at its mean."""
        others = sum(block.mean_parts.sum() for block in self.fit.blocks)
        included = (
            self.info.mean_parts[self.column] if group_row is None else self.info.mean_parts.sum()
        )
        linear = self.fit.mean_row if group_row is None else group_row
        return replace(self, linear=linear, constant=float(others - included))


def all_curves(description: Description, fit: LevelFit) -> list[Curve]:
    return [
        Curve(name, term.name, description, fit, at, block.curves.index(name))
        for at, block in enumerate(description.design.blocks)
        for term in block.terms
        for name in term.columns
    ]


def curves_table(curves: Sequence[Curve], at: PerRow, alpha: float) -> pd.DataFrame:
    """The curves' tables; with their names in the index if there are several."""
    tables = {}
    for curve in curves:
        points = None if at is None else curve.points(at)
        tables[curve.name] = curve.table(points, alpha)
    return pd.concat(tables, names=["curve"]) if len(tables) > 1 else tables[curves[0].name]


def known_name(term: str) -> str:
    """The name of an `s()` term however it was spaced, and with or without its settings."""
    try:
        return smooth_name(term) if isinstance(term, str) else term
    except FormulaError:
        return term


def is_curve(term: str) -> bool:
    return str(known_name(term)).startswith("s(")


def find_curves(description: Description, fit: LevelFit, terms: Terms | None) -> list[Curve]:
    """The curves of a term, of a curve's own name, or of a list of these."""
    curves = all_curves(description, fit)
    if not curves:
        raise ValueError('The formula has no curve. Add one with s(), as in "... ~ s(age)".')
    names = list(dict.fromkeys(curve.term for curve in curves))
    if terms is None and len(names) == 1:
        return curves
    chosen = []
    for term in terms if isinstance(terms, list | tuple) and terms else [terms]:
        matches = [curve for curve in curves if known_name(str(term)) in (curve.name, curve.term)]
        if not matches:
            raise ValueError(
                f"There is no curve {term!r}.{nearest(term, names)} Choose from {listed(names)}."
            )
        chosen += matches
    return chosen
