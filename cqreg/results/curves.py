"""Fitted curves: their values, intervals and bands."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cqreg.core.estimates import Estimate
from cqreg.core.laws import normal_critical
from cqreg.core.options import listed, nearest
from cqreg.core.types import Bools, Floats, PerRow
from cqreg.exceptions import DataError, FormulaError, IdentificationWarning, warn
from cqreg.fitting.records import BlockFit, LevelFit
from cqreg.formula.parsing import smooth_name
from cqreg.inference.draws import standard_error, sup_t
from cqreg.storage.records import Description

#: The name of a term, a coefficient or a curve, or several of them.
Terms = str | Sequence[str]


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
    def is_plain(self) -> bool:
        return self.name == f"s({', '.join(self.variables)})"

    def _added(self, estimate: Estimate, debiased: bool) -> Floats | float:
        if self.linear is None:
            return 0.0
        params, used = estimate.debiased_params if debiased else estimate.params, self.linear != 0
        constant = self.constant + self.fit.blank(self.linear)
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

    def at_nodes(self, estimate: Estimate, debiased: bool = False) -> Floats:
        block = estimate.curves[self.block]
        values = self.mixed(block.debiased if debiased else block.value)
        return values + self._added(estimate, debiased)

    def at(self, x: Floats | None, estimate: Estimate, debiased: bool = False) -> Floats:
        """Interpolated values, with the points on the last axis. NaN outside the range."""
        values = self.at_nodes(estimate, debiased)
        if x is None:
            return values
        found = (self.info.lattice.interpolation(x) @ values.T).T
        return np.where(self.info.lattice.beyond(x).any(axis=0), np.nan, found)

    def widening(self, x: Floats | None) -> Floats:
        """The factor on each point's error for having few clusters in its window."""
        if self.info.widening is None:
            return np.ones(len(self.info.identified) if x is None else x.shape[1])
        factor = self.info.widening[:, self.parts].max(axis=1)
        return factor if x is None else self.info.lattice.interpolation(x) @ factor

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
        if (outside := self.info.lattice.beyond(x).any(axis=0)).any():
            warn(
                f"{outside.sum()} of the points lie outside the range of {self.name} "
                f"({self.range_text}), and get NaN.",
                IdentificationWarning,
            )
        return x

    @property
    def range_text(self) -> str:
        lattice = self.info.lattice
        return ", ".join(
            f"{a:.4g} to {b:.4g}" for a, b in zip(lattice.low, lattice.high, strict=True)
        )

    def index(self, x: Floats) -> pd.Index:
        if len(x) == 1:
            return pd.Index(x[0], name=self.variables[0])
        return pd.MultiIndex.from_arrays(list(x), names=self.variables)

    def _value_and_slope(self, x: Floats | None) -> tuple[Floats, Floats]:
        """Asked-for points get their own local fits, as long as the rows are there."""
        info, estimate = self.info, self.fit.estimate
        value, slope = (
            self.at(x, estimate),
            self.mixed(estimate.curves[self.block].slope.swapaxes(1, 2)),
        )
        if x is None:
            return value, slope
        known = ~np.isnan(value)
        slope = np.where(known[:, None], info.lattice.interpolation(x) @ slope, np.nan)
        if info.problem is not None and info.shift is not None and known.any():
            windows = info.problem.block.windows(x[:, known], info.selection.value)
            values, slopes = (
                np.where(np.isinf(a), np.nan, a) for a in info.problem.fit(windows, 1)
            )
            sign = -1.0 if self.description.response.kind == "left" else 1.0
            centred = self.mixed(sign * values - info.shift)
            value[known] = centred + self._added(estimate, False)
            slope[known] = sign * self.mixed(slopes.swapaxes(1, 2))
        return value, slope

    def table(self, x: Floats | None, alpha: float) -> pd.DataFrame:
        value, slope = self._value_and_slope(x)
        columns: dict[str, Floats | float] = dict.fromkeys(
            ["se", "lower", "upper", "band_lower", "band_upper"], np.nan
        )
        if (draws := self.fit.draws) is not None:
            centre = self.at(x, self.fit.estimate, True)
            error = standard_error(self.at(x, draws, True)) * self.widening(x)
            pointwise = normal_critical(alpha)
            whole = np.maximum(sup_t(self.at_nodes(draws, True), alpha), pointwise)
            columns["se"] = standard_error(self.at(x, draws))
            for prefix, multiple in (("", pointwise), ("band_", whole)):
                columns[f"{prefix}lower"] = np.minimum(centre - multiple * error, value)
                columns[f"{prefix}upper"] = np.maximum(centre + multiple * error, value)
        names = (
            ["derivative"] if slope.shape[1] == 1 else [f"derivative_{v}" for v in self.variables]
        )
        columns = {"estimate": value, **columns, **dict(zip(names, slope.T, strict=True))}
        return pd.DataFrame(columns, index=self.index(self.info.lattice.nodes if x is None else x))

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
        if self.is_plain:
            return self.at_mean_row()
        return self if np.isnan(self.carrier).any() else self.with_mean()

    def at_mean_row(self) -> "Curve":
        """The fitted quantile along the curve, with every other term at its mean."""
        others = sum(block.mean_parts.sum() for block in self.fit.blocks)
        constant = float(others - self.info.mean_parts[self.column])
        return replace(self, linear=self.fit.mean_row, constant=constant)


def all_curves(description: Description, fit: LevelFit) -> list[Curve]:
    return [
        Curve(name, term.name, description, fit, at, block.curves.index(name))
        for at, block in enumerate(description.design.blocks)
        for term in block.terms
        for name in term.columns
    ]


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
    found = []
    for term in terms if isinstance(terms, list | tuple) and terms else [terms]:
        own = [curve for curve in curves if known_name(str(term)) in (curve.name, curve.term)]
        if not own:
            raise ValueError(
                f"There is no curve {term!r}.{nearest(term, names)} Choose from {listed(names)}."
            )
        found += own
    return found
