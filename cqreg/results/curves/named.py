"""A fit's curves by their names in the formula, and their tables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from cqreg.core.options import listed, nearest
from cqreg.core.scales import outside
from cqreg.core.types import Bools, Floats, PerRow
from cqreg.exceptions import DataError, FormulaError, IdentificationWarning, warn
from cqreg.fitting.records import LevelFit
from cqreg.formula.syntax.parsing import smooth_name
from cqreg.formula.terms.design import stack
from cqreg.quantities.curves.curve import Curve
from cqreg.results.populations.frames import frame_of
from cqreg.storage.records import Description, Rows

#: The name of a term, a coefficient or a curve, or several of them.
Terms = str | Sequence[str]


def range_text(bounds: Floats) -> str:
    return ", ".join(f"{low:.4g} to {high:.4g}" for low, high in bounds.T)


@dataclass(frozen=True, kw_only=True)
class NamedCurve(Curve):
    name: str
    term: str
    description: Description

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

    def table(self, points: Floats | None, alpha: float) -> pd.DataFrame:
        x = self.grid if points is None else points
        quantity, slopes = self.with_slopes(x, refit=points is not None)
        columns = {"estimate": quantity.values, "se": quantity.errors}
        columns["lower"], columns["upper"] = quantity.interval(alpha).T
        band = quantity.band(alpha, self.band_multiple(alpha))
        columns["band_lower"], columns["band_upper"] = band.T
        for variable, slope in zip(self.variables, slopes.T, strict=True):
            columns["derivative" if len(x) == 1 else f"derivative_{variable}"] = slope
        return pd.DataFrame(columns, index=self.index(x))

    def with_mean(self) -> Self:
        """The curve plus the coefficient that carries its mean."""
        if np.isnan(self.carrier).any():
            raise ValueError(
                f"Several coefficients share the mean of {self.name}, so there is no one "
                "uncentred curve. Use predict, or give the formula an intercept."
            )
        return replace(self, linear=self.carrier)

    def as_drawn(self) -> Self:
        if not self.multipliers:
            return self.at_mean_row()
        if self.info.group_rows is not None:
            return self.at_mean_row(self.info.group_rows[self.column])
        return self if np.isnan(self.carrier).any() else self.with_mean()


def all_curves(description: Description, fit: LevelFit) -> list[NamedCurve]:
    return [
        NamedCurve(
            fit,
            at,
            block.curves.index(name),
            description.outcome.sign,
            description.df,
            description.clusters,
            name=name,
            term=term.name,
            description=description,
        )
        for at, block in enumerate(description.design.blocks)
        for term in block.terms
        for name in term.columns
    ]


def curves_table(curves: Sequence[NamedCurve], at: PerRow, alpha: float) -> pd.DataFrame:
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


def find_curves(description: Description, fit: LevelFit, terms: Terms | None) -> list[NamedCurve]:
    """The curves of a term, of a curve's own name, or of a list of these."""
    curves = all_curves(description, fit)
    if not curves:
        raise ValueError('The formula has no curve. Add one with s(), as in "... ~ s(age)".')
    names = curve_terms(description)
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


def curve_terms(description: Description) -> list[str]:
    return [term.name for block in description.design.blocks for term in block.terms]


def derivatives_table(curves: Sequence[NamedCurve], at: PerRow, alpha: float) -> pd.DataFrame:
    """With the curves' names in the index if there are several, and a surface's two directions."""
    tables = {}
    for curve in curves:
        x = curve.grid if at is None else curve.points(at)
        by_axis = {
            variable: frame_of(curve.derivative(x, axis), alpha).set_axis(curve.index(x))
            for axis, variable in enumerate(curve.variables)
        }
        first = by_axis[curve.variables[0]]
        tables[curve.name] = pd.concat(by_axis, names=["along"]) if len(x) > 1 else first
    return pd.concat(tables, names=["curve"]) if len(tables) > 1 else tables[curves[0].name]
