"""The result of a fit at several levels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, NoReturn

import numpy as np
import pandas as pd
from scipy.linalg import null_space

from cqreg.core.estimates import Estimate
from cqreg.core.laws import chi2_pvalue, normal_critical
from cqreg.core.linalg import orthonormal_basis
from cqreg.core.options import is_number, listed
from cqreg.core.types import Data, Floats, PerRow, Which
from cqreg.fitting.records import LevelFit
from cqreg.inference.draws import covariance, standard_error, sup_t
from cqreg.inference.shapes import hotelling_pvalue
from cqreg.results.bandwidths import Width
from cqreg.results.contrasts import find_term, wald_statistic
from cqreg.results.curve_tests import independent_units, projected
from cqreg.results.curves import Curve, Terms, Version, all_curves, find_curves, is_curve
from cqreg.results.fixed import FixedCensoredResults
from cqreg.results.plots.canvas import Canvas, Panels, panels, unpacked
from cqreg.results.plots.coefficients import coefficient_path
from cqreg.results.plots.curves import View, curve_panels, split_surfaces
from cqreg.results.regression import RegressionResults
from cqreg.results.single import QuantileResults


@dataclass(frozen=True, repr=False)
class EqualityTest:
    """The result of `test_equal`.

    Attributes
    ----------
    statistic, pvalue, df
        The joint Wald test.
    table : DataFrame
        The same test for each term alone.
    levels : list of float
        The levels that were compared: those that are identified.
    """

    statistic: float
    pvalue: float
    df: int
    table: pd.DataFrame
    levels: list[float]

    def __repr__(self) -> str:
        return (
            f"H0: equal effects at levels {listed(self.levels, 20)}. Wald = {self.statistic:.3f}, "
            f"df = {self.df}, p = {self.pvalue:.3f}\n{self.table.round(4).to_string()}"
        )


def _at_points(same: Sequence[Curve], x: Floats, version: Version) -> Floats:
    """(1 + draws, levels, points) of one curve at several levels."""
    sources = [(curve, curve.fit.estimate, curve.fit.draws) for curve in same]
    found = [
        np.vstack([c.at(x, own, version), c.at(x, draws, version)])
        for c, own, draws in sources
        if draws
    ]
    return np.stack(found, axis=1)


def _changes(values: Floats) -> Floats:
    """Of (1 + draws, levels, values): the steps between the levels that identify each value."""
    known = ~np.isnan(values[0])
    steps = [np.diff(values[:, own, at], axis=1) for at, own in enumerate(known.T)]
    return np.hstack([np.empty((len(values), 0)), *steps])


class MultiLevelResults(RegressionResults):
    """Fits at several levels, which share their draws. ``res[0.5]`` is one level's result.

    A level that the data do not identify is NaN throughout.

    Examples
    --------
    >>> import cqreg
    >>> lung = cqreg.datasets.load("lung")
    >>> res = cqreg.crq("Surv(time, event) ~ sex", lung).fit(q=[0.25, 0.5], n_boot=100)
    >>> res.params.shape, res[0.5].q, res.test_equal().df
    ((2, 2), 0.5, 1)
    """

    _by_levels = True

    @property
    def q(self) -> list[float]:
        """The levels, in ascending order."""
        return [fit.levels[0] for fit in self._fits]

    def __len__(self) -> int:
        return len(self._fits)

    def __iter__(self) -> Iterator[float]:
        return iter(self.q)

    def __getitem__(self, level: float) -> QuantileResults:
        kind = (
            FixedCensoredResults if self._description.response.kind == "fixed" else QuantileResults
        )
        for fit in self._fits:
            if is_number(level) and abs(fit.levels[0] - level) < 1e-9:
                return kind(replace(self._record, kind=kind.__name__, fits=(fit,)), self._model)
        raise KeyError(f"There is no level {level!r}. The levels are {listed(self.q, 20)}.")

    # Hidden from type checkers, which would otherwise take any misspelling for an attribute.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            message = f"A fit at several levels has no {name}."
            if hasattr(FixedCensoredResults, name) and not name.startswith("_"):
                message += f" Ask one level for it, as in res[{self.q[0]:g}].{name}."
            raise AttributeError(message)

    def _by_level(self, name: str) -> pd.DataFrame:
        return self._frame(
            np.column_stack([getattr(self[q], name) for q in self]), self._description.design.names
        )

    def _frame(self, values: Floats, index: pd.Index | list[str]) -> pd.DataFrame:
        return pd.DataFrame(values, index, pd.Index(self.q, name="level"))

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients, by term and level."""
        return self._by_level("params")

    @property
    def bse(self) -> pd.DataFrame:
        """The standard errors, by term and level."""
        return self._by_level("bse")

    @property
    def tvalues(self) -> pd.DataFrame:
        """Coefficients over their standard errors."""
        return self._by_level("tvalues")

    @property
    def pvalues(self) -> pd.DataFrame:
        """Two-sided p-values for a coefficient of zero."""
        return self._by_level("pvalues")

    @property
    def path(self) -> pd.DataFrame | None:
        """Under "portnoy" and "peng-huang", the coefficients at each level of the path."""
        return next((path for q in self if (path := self[q].path) is not None), None)

    @property
    def bandwidths(self) -> dict[float, dict[str, Width]]:
        """Each level's bandwidths."""
        return {q: self[q].bandwidths for q in self}

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Pointwise intervals by term and level, with the ends in the columns 0 and 1."""
        ends = self.tidy(alpha).set_index(["term", "level"])[["conf_low", "conf_high"]]
        return ends.set_axis([0, 1], axis=1)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row per coefficient and level: its estimate, standard error, test and interval."""
        table = pd.concat([self[q].tidy(alpha) for q in self])
        return table.sort_index(kind="stable").reset_index(drop=True)

    def smooth(
        self,
        term: str | None = None,
        at: PerRow = None,
        alpha: float = 0.05,
        *,
        centred: bool = True,
    ) -> pd.DataFrame:
        """Each level's `smooth`, with the level added to the index."""
        tables = {q: self[q].smooth(term, at, alpha, centred=centred) for q in self}
        return pd.concat(tables, names=["level"])

    def predict(
        self,
        data: Data = None,
        rearrange: bool = True,
        *,
        which: Which | None = None,
        extrapolate: bool = False,
    ) -> pd.DataFrame:
        """The fitted quantiles, by row and level.

        With `rearrange`, each row's values are sorted, so that quantiles never cross
        (Chernozhukov, Fernandez-Val and Galichon 2010). The rest is as for one level.
        """
        values, index = self._predict(data, which, extrapolate)
        if rearrange:
            ordered = np.sort(values, axis=1)
            values[~np.isnan(values)] = ordered[~np.isnan(ordered)]
        return self._frame(values, index)

    def _slopes(self) -> list[str]:
        return [
            term.name
            for term in self._description.design.terms
            if term.columns != (self._description.intercept,)
        ]

    def _sources(self) -> list[tuple[LevelFit, Estimate, Estimate]]:
        return [(fit, fit.estimate, fit.draws) for fit in self._fits if fit.draws is not None]

    def _coefficients(self, name: str, shift_free: bool = False) -> Floats:
        """(1 + draws, levels, coefficients) of a term or a coefficient; the estimate first.

        If `shift_free`, a term that stands in for the intercept gives only its contrasts.
        """
        design = self._description.design
        columns = [name] if name in design.names else find_term(design, name).columns
        at = [design.names.index(column) for column in columns]
        found = np.stack(
            [
                np.vstack([own.params[at], draws.params[:, at]]) + fit.blank()[at]
                for fit, own, draws in self._sources()
            ],
            axis=1,
        )
        if any(fit.curves_only for fit in self._fits):
            found[1:] = np.nan
        constant = self._description.constant[at]
        return found @ null_space(constant[None]) if shift_free and constant.any() else found

    def _curve_values(self, name: str) -> Floats:
        """(1 + draws, levels, values) of a term's curves: their projections on polynomials."""
        sources, parts = self._sources(), []
        for same in zip(
            *(find_curves(self._description, fit, name) for fit, _, _ in sources), strict=True
        ):
            narrowest = min(same, key=lambda curve: curve.identified.mean())
            # Each level is centred on its own stretch, so only the shapes are comparable.
            centred = narrowest.carrier.any()
            if narrowest.info.density is None:
                found = _at_points(same, narrowest.info.test_points[:, ::2], "debiased")
                found = found[..., ~np.isnan(found[0]).any(axis=0)]
                parts.append(np.diff(found) if centred else found)
                continue
            x, own = projected([narrowest, *same], straight=False)
            rows = own.rows[own.parts[min(len(own.parts) - 1, 3 - len(x))] if own.parts else []]
            rows = rows if centred or not x.size else np.vstack([np.ones(x.shape[1]), rows])
            found = _at_points(same, x, "tested") @ rows.T
            # A small pilot has fewer shapes than there are polynomials.
            moves = np.nan_to_num(found[1:, 0] - found[0, 0])
            parts.append(
                found[..., orthonormal_basis(moves.T.copy(), np.ones(len(moves))).kept]
                if x.size
                else found
            )
        return np.concatenate(parts, axis=-1)

    def test_equal(self, terms: Terms | None = None) -> EqualityTest:
        """A Wald test that effects are the same at all levels, as under a location shift.

        Parameters
        ----------
        terms : str or list of str, optional
            Terms, coefficients or curves. By default all but the intercept. A curve is
            compared up to its cubic part; a centred one, in its shape alone.
        """
        self._require_draws()
        levels = [fit.levels[0] for fit in self._fits if fit.identified]
        default = terms is None
        if terms is None:
            curves = all_curves(self._description, self._fits[0])
            terms = self._slopes() + list(dict.fromkeys(curve.term for curve in curves))
        terms = [terms] if isinstance(terms, str) else list(terms)
        if len(levels) < 2 or not terms:
            raise ValueError("test_equal needs two identified levels, and a term to compare.")
        values = [
            self._curve_values(name) if is_curve(name) else self._coefficients(name, default)
            for name in terms
        ]
        changes = [_changes(own) for own in values]

        # A curve's shape rests on few independent units when there are clusters.
        first = next((c for c in all_curves(self._description, self._sources()[0][0])), None)
        few = (
            first
            and first.info.density is not None
            and self._description.clusters
            and any(map(is_curve, terms))
        )

        def test(change: Floats) -> tuple[float, float, int]:
            df = change.shape[1]
            statistic = wald_statistic(change[0], covariance(change[1:])) if df else np.nan
            if few and first:
                return statistic, hotelling_pvalue(statistic, df, independent_units(first)), df
            return statistic, float(chi2_pvalue(statistic, df)), df

        table = pd.DataFrame(map(test, changes), terms, ["statistic", "pvalue", "df"])
        return EqualityTest(*test(np.hstack(changes)), table, levels)

    def _band(self, name: str, alpha: float) -> Floats:
        """The half-width of a coefficient's band over all the levels at once."""
        half = np.full(len(self), np.nan)
        known = [fit.identified for fit in self._fits]
        if self.cov_type != "none" and any(known):
            draws = self._coefficients(name)[1:, :, 0]
            half[known] = max(sup_t(draws, alpha), normal_critical(alpha)) * standard_error(draws)
        return half

    def plot(
        self,
        term: Terms | None = None,
        *,
        alpha: float = 0.05,
        ax: Canvas = None,
        which: Literal["response", "latent", "time"] | None = None,
        points: bool | None = None,
    ) -> Panels:
        """Draw coefficients against the level, and each curve with all its levels in one panel.

        Coefficients get pointwise intervals and a band that holds over the levels at once.

        Parameters
        ----------
        term : str or list of str, optional
            The terms, coefficients or curves to draw. By default all but the intercept.
        alpha : float
        ax : matplotlib Axes, or one for each panel
        which : {"response", "time"}, optional
            ``"time"`` undoes the formula's logarithm: quantiles are times, and effects ratios.
        points : bool, optional
            Whether to draw the responses beside a curve, as partial residuals if there are
            other terms. By default only if there are none, or no row is censored.

        Returns
        -------
        matplotlib Axes, or an array of them if there are several panels.
        """
        description, view = self._description, View.of(self._record, alpha, which, points)
        curve_terms = list(
            dict.fromkeys(curve.term for curve in all_curves(description, self._fits[0]))
        )
        terms = (self._slopes() + curve_terms or description.design.names) if term is None else term
        names: list[str] = []
        curves = []
        for name in [terms] if isinstance(terms, str) else terms:
            if is_curve(name):
                found = [find_curves(description, fit, name) for fit in self._fits]
                curves += [list(same) for same in zip(*found, strict=True)]
            else:
                names += (
                    [name]
                    if name in description.design.names
                    else find_term(description.design, name).columns
                )
        groups = split_surfaces(curves)
        axes, tidy = panels(len(names) + len(groups), ax), self.tidy(alpha)
        for name, own in zip(names, axes, strict=False):
            coefficient_path(
                tidy[tidy.term == name],
                self._band(name, alpha),
                description,
                alpha,
                view.on_time,
                own,
            )
        if groups:
            curve_panels(groups, view, axes[len(names) :])
        return unpacked(axes)
