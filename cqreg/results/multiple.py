"""The result of a fit at several levels."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Literal, NoReturn

import numpy as np
import pandas as pd

from cqreg.censoring.base import CensoringModel
from cqreg.core.options import choice, is_number, listed, not_applicable
from cqreg.core.types import Data, Floats, PerRow, Which
from cqreg.results.curves.across_levels import AcrossLevels
from cqreg.results.curves.across_levels import EqualityTest as EqualityTest  # pickles name it here
from cqreg.results.curves.bandwidths import Width
from cqreg.results.curves.fitted import Terms, all_curves, find_curves, is_curve
from cqreg.results.effects.contrasts import Restrictions, find_term
from cqreg.results.effects.prediction import LevelPredictions
from cqreg.results.fixed import FixedCensoredResults
from cqreg.results.plots.canvas import Canvas, Panels, panels, unpacked
from cqreg.results.plots.coefficients import coefficient_path
from cqreg.results.plots.curves import View, curve_panels, split_surfaces
from cqreg.results.single import QuantileResults

if TYPE_CHECKING:
    from statsmodels.stats.contrast import WaldTestResults


class MultiLevelResults(AcrossLevels):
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

    _by_levels = _many = True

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

    def _by_term(self, tables: Mapping[float, pd.DataFrame]) -> pd.DataFrame:
        terms = next(iter(tables.values())).index
        order = pd.MultiIndex.from_product([terms, list(tables)], names=["term", "level"])
        return pd.concat(tables).swaplevel().reindex(order)

    def conf_int(
        self, alpha: float = 0.05, method: Literal["wald", "percentile"] | None = None
    ) -> pd.DataFrame:
        """Pointwise intervals by term and level, with the ends in the columns 0 and 1."""
        choice("method", method, ("wald", "percentile", None))
        pairs = zip(self, self._fits, strict=True)
        return self._by_term(
            {q: self[q].conf_int(alpha, method if fit.identified else "wald") for q, fit in pairs}
        )

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Restrictions]] | None = None,
        combine_terms: Sequence[str] | None = None,
    ) -> "WaldTestResults":
        """Each level's `wald_test_terms`, in one table by term and level."""
        tests = {
            q: self[q].wald_test_terms(skip_single, extra_constraints, combine_terms) for q in self
        }
        found = next(iter(tests.values()))
        return type(found)(
            None, "chi2", None, self._by_term({q: t.table for q, t in tests.items()})
        )

    def get_prediction(
        self, exog: Data = None, *, which: Which | None = None, extrapolate: bool = False
    ) -> LevelPredictions:
        """Each level's predictions, with standard errors and intervals in `summary_frame()`."""
        predictors, complete, blank, scale, index = self._predictors(exog, which, extrapolate)
        return LevelPredictions(
            {
                q: self[q]._prediction(predictors[at : at + 1], complete, blank, scale, index)
                for at, q in enumerate(self)
            }
        )

    def prediction_loss(
        self, data: Data = None, *, weights: PerRow = None, censoring: CensoringModel | None = None
    ) -> pd.Series:
        """Each level's `prediction_loss`."""
        return pd.Series(self._losses(data, weights, censoring), pd.Index(self.q, name="level"))

    @property
    def prsquared(self) -> pd.Series:
        """Each level's `prsquared`."""
        return pd.Series(self._explained(), pd.Index(self.q, name="level"))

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
        exog: Data = None,
        conditional_after: PerRow = None,
    ) -> pd.DataFrame:
        """The fitted quantiles, by row and level.

        With `rearrange`, each row's values are sorted, so that quantiles never cross
        (Chernozhukov, Fernandez-Val and Galichon 2010). The rest is as for one level, whose
        name `exog` may stand for `data`.
        """
        if data is not None:
            not_applicable("data holds the new rows already", exog=exog)
        values, index = self._predict(
            exog if data is None else data, which, extrapolate, conditional_after
        )
        if rearrange:
            ordered = np.sort(values, axis=1)
            values[~np.isnan(values)] = ordered[~np.isnan(ordered)]
        return self._frame(values, index)

    def plot(
        self,
        term: Terms | None = None,
        *,
        alpha: float = 0.05,
        ax: Canvas = None,
        which: Which | None = None,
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
        which : str, optional
            As in `predict`. Once the logarithm is undone, effects are ratios. Under known limits,
            ``"observed"`` and ``"outcome"`` draw the curves alone.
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
        slopes = [] if view.is_observed else self._slopes()
        terms = (slopes + curve_terms or description.design.names) if term is None else term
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
        if names:
            view.require_latent(names[0])
        groups = split_surfaces(curves)
        axes, tidy = panels(len(names) + len(groups), ax), self.tidy(alpha)
        for name, own in zip(names, axes, strict=False):
            coefficient_path(
                tidy[tidy.term == name],
                self._band(name, alpha),
                description,
                self._fits,
                alpha,
                view.on_time,
                own,
            )
        if groups:
            curve_panels(groups, view, axes[len(names) :])
        return unpacked(axes)
