"""The result of a fit at several levels."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Literal, NoReturn

import numpy as np
import pandas as pd

from cqreg.censoring.base import CensoringModel
from cqreg.core.options import choice, is_number, listed, not_applicable
from cqreg.core.types import Data, Floats, PerRow, Which
from cqreg.results.checks.loss import explained_shares, prediction_losses
from cqreg.results.coefficients.equality import EqualityTest, compare_levels
from cqreg.results.coefficients.process import Null, ProcessTest, Statistic, test_levels
from cqreg.results.coefficients.restrictions import Restrictions
from cqreg.results.curves.bandwidths import Width
from cqreg.results.curves.named import Terms
from cqreg.results.known_limits import FixedCensoredResults
from cqreg.results.one_level.result import QuantileResults
from cqreg.results.plots.canvas import Canvas, Panels
from cqreg.results.plots.fits import plot_levels
from cqreg.results.plots.view import View
from cqreg.results.predictions.new_rows import PredictedRows
from cqreg.results.predictions.tables import LevelPredictions
from cqreg.results.regression import RegressionResults

if TYPE_CHECKING:
    from statsmodels.stats.contrast import WaldTestResults

#: Levels this close differ only by rounding, as 0.1 + 0.2 and 0.3 do.
_SAME_LEVEL = 1e-9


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

    _is_by_level = True

    @property
    def q(self) -> list[float]:
        """The levels, in ascending order."""
        return [fit.levels[0] for fit in self._fits]

    def __len__(self) -> int:
        return len(self._fits)

    def __iter__(self) -> Iterator[float]:
        return iter(self.q)

    def __getitem__(self, level: float) -> QuantileResults:
        has_limits = self._description.outcome.has_limits
        kind = FixedCensoredResults if has_limits else QuantileResults
        for fit in self._fits:
            if is_number(level) and abs(fit.levels[0] - level) < _SAME_LEVEL:
                return kind(replace(self._record, kind=kind.__name__, fits=(fit,)), self._model)
        raise KeyError(f"There is no level {level!r}. The levels are {listed(self.q, 20)}.")

    # Hidden from type checkers, which would otherwise take any misspelling for an attribute.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            message = f"A fit at several levels has no {name}."
            if hasattr(FixedCensoredResults, name) and not name.startswith("_"):
                message += f" Ask one level for it, as in res[{self.q[0]:g}].{name}."
            raise AttributeError(message)

    @property
    def _level_index(self) -> pd.Index:
        return pd.Index(self.q, name="level")

    def _frame(self, values: Floats, index: pd.Index | list[str]) -> pd.DataFrame:
        return pd.DataFrame(values, index, self._level_index)

    def _by_level(self, name: str) -> pd.DataFrame:
        columns = [getattr(self[q], name) for q in self]
        return self._frame(np.column_stack(columns), self._description.design.names)

    def _by_term(self, tables: Mapping[float, pd.DataFrame]) -> pd.DataFrame:
        terms = next(iter(tables.values())).index
        order = pd.MultiIndex.from_product([terms, list(tables)], names=["term", "level"])
        return pd.concat(tables).swaplevel().reindex(order)

    def _join_levels(self, tables: Mapping[float, pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(tables, names=["level"])

    # Coefficients and their tests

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
        return self._path_frame

    def conf_int(
        self, alpha: float = 0.05, method: Literal["wald", "percentile"] | None = None
    ) -> pd.DataFrame:
        """Compute pointwise confidence intervals for the coefficients.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.
        method : {"wald", "percentile"}, optional
            As in `QuantileResults.conf_int`.

        Returns
        -------
        DataFrame
            By term and level, with the ends in the columns 0 and 1.
        """
        choice("method", method, ("wald", "percentile", None))
        tables = {
            q: self[q].conf_int(alpha, method if fit.identified else "wald")
            for q, fit in zip(self, self._fits, strict=True)
        }
        return self._by_term(tables)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate each coefficient's estimate, standard error, test and interval.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.

        Returns
        -------
        DataFrame
            A row for each coefficient and level.
        """
        table = pd.concat([self[q].tidy(alpha) for q in self])
        return table.sort_index(kind="stable").reset_index(drop=True)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Restrictions]] | None = None,
        combine_terms: Sequence[str] | None = None,
    ) -> "WaldTestResults":
        """Test the coefficients of each linear term jointly, at each level.

        Parameters
        ----------
        skip_single : bool
            Leave out the terms that have one coefficient.
        extra_constraints : list of tuple, optional
            Further tests, each a name and its restrictions as in `wald_test`.
        combine_terms : list of str, optional
            For each text, a joint test of all terms whose names contain it.

        Returns
        -------
        statsmodels WaldTestResults
            Its `table` has a row for each test and level.
        """
        from cqreg.results.coefficients.statsmodels_results import WaldTable

        by_level = [
            self[q]._tests_by_term(skip_single, extra_constraints, combine_terms) for q in self
        ]
        names = list(by_level[0])
        index = pd.MultiIndex.from_product([names, self.q], names=["term", "level"])
        return WaldTable([tests[name] for name in names for tests in by_level], index)

    def test_equal(self, terms: Terms | None = None) -> EqualityTest:
        """Test that effects are the same at all levels, as under a location shift.

        With four levels or more, it looks at each effect's slope and bend across them.

        Parameters
        ----------
        terms : str or list of str, optional
            Terms, coefficients or curves. By default all but the intercept. A curve is
            compared up to its cubic part; a centred one, in its shape alone.

        Returns
        -------
        EqualityTest
            The joint Wald test, and that of each term alone.
        """
        self._require_draws()
        return compare_levels(self._description, self._fits, terms)

    def test_process(
        self, terms: Terms | None = None, null: Null = "zero", statistic: Statistic = "ks"
    ) -> ProcessTest:
        """Test a hypothesis at all the levels at once.

        Parameters
        ----------
        terms : str or list of str, optional
            Terms, coefficients or curves. By default all but the intercept.
        null : {"zero", "constant", "positive", "negative"}
            What holds at every level. Rejecting ``"zero"`` says that a term matters at some level,
            and rejecting ``"positive"`` that it is negative at some.
        statistic : {"ks", "cvm"}
            The largest departure in standard errors, or the mean square of all.

        Returns
        -------
        ProcessTest
            The joint test, and that of each term alone.
        """
        self._require_draws()
        return test_levels(self._description, self._fits, terms, null, statistic)

    # Predictions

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
        """Compute the fitted quantiles of each row.

        Parameters
        ----------
        data : DataFrame or dict, optional
            New rows; by default those of the fit. A row with a missing value gets NaN, as does
            one where a curve is not identified.
        rearrange : bool
            Sort each row's values, so that quantiles never cross (Chernozhukov, Fernandez-Val
            and Galichon 2010).
        which : {"response", "time", "outcome", "latent", "observed"}, optional
            The scale; by default ``"response"``. Under known limits, ``"latent"`` (the default) and
            ``"observed"`` take its place. ``"time"`` undoes the formula's logarithm, and
            ``"observed"`` cuts at the limits. ``"outcome"`` does both, where there are any: it is
            in the outcome's own units.
        extrapolate : bool
            Extend curves in a straight line beyond their range, instead of giving NaN.
        exog : DataFrame or dict, optional
            Another name for `data`, as at one level.
        conditional_after : float, array or str, optional
            The time that each row has survived already. The answer is then the quantile of the time
            that remains, from the path of quantiles. Both are on the scale of `which`.

        Returns
        -------
        DataFrame
            By row and level.
        """
        if data is None:
            data = exog
        else:
            not_applicable("data holds the new rows already", exog=exog)
        values, index = self._predict(data, which, extrapolate, conditional_after)
        if rearrange:
            ordered = np.sort(values, axis=1)
            values[~np.isnan(values)] = ordered[~np.isnan(ordered)]
        return self._frame(values, index)

    def get_prediction(
        self, exog: Data = None, *, which: Which | None = None, extrapolate: bool = False
    ) -> LevelPredictions:
        """Compute the fitted quantiles of each row, with their standard errors and intervals.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New rows; by default those of the fit. A row with a missing value gets NaN, as does one
            where a curve is not identified.
        which : {"response", "time", "outcome", "latent", "observed"}, optional
            The scale, as in `predict`.
        extrapolate : bool
            Extend curves in a straight line beyond their range, instead of giving NaN.

        Returns
        -------
        LevelPredictions
            Its `summary_frame()` has a row for each level and row.
        """
        rows = PredictedRows.of(self._record, exog, which, extrapolate)
        return LevelPredictions(dict(zip(self, rows.predictions(), strict=True)))

    def prediction_loss(
        self, data: Data = None, *, weights: PerRow = None, censoring: CensoringModel | None = None
    ) -> pd.Series:
        """Compute the mean check loss at each level, as `QuantileResults.prediction_loss` does.

        Parameters
        ----------
        data : DataFrame or dict, optional
            Held-out rows, with the response's columns. By default the rows of the fit.
        weights : str or array, optional
            The case weights of `data`.
        censoring : `cqreg.censoring` object, optional
            In place of Kaplan-Meier, a model that names its own covariates, such as ``Cox("age +
            sex")``. Give every model that you compare the same one.

        Returns
        -------
        Series
            The loss by level.
        """
        losses = prediction_losses(self._record, data, weights, censoring)
        return pd.Series(losses, self._level_index)

    @property
    def prsquared(self) -> pd.Series:
        """Each level's `prsquared`."""
        return pd.Series(explained_shares(self._record), self._level_index)

    # Curves and plots

    @property
    def bandwidths(self) -> dict[float, dict[str, Width]]:
        """Each level's bandwidths."""
        return {q: self[q].bandwidths for q in self}

    def smooth(
        self,
        term: str | None = None,
        at: PerRow = None,
        alpha: float = 0.05,
        *,
        centred: bool = True,
    ) -> pd.DataFrame:
        """Tabulate a curve at each level, with its intervals, band and derivative.

        Parameters
        ----------
        term : str, optional
            Such as ``"s(age)"``. A term with several curves adds their names to the index.
        at : array, optional
            The points. By default a grid over the curve's own rows.
        alpha : float
            One less the level of the intervals and the band.
        centred : bool
            If False, add back the coefficient that carries the curve's mean.

        Returns
        -------
        DataFrame
            As from `QuantileResults.smooth`, with the level added to the index.
        """
        tables = {q: self[q].smooth(term, at, alpha, centred=centred) for q in self}
        return self._join_levels(tables)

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
            One less the level of the intervals.
        ax : matplotlib Axes or list of Axes, optional
            Where to draw, with one for each panel. By default a new figure.
        which : str, optional
            As in `predict`. Once the logarithm is undone, effects are ratios. Under known limits,
            ``"observed"`` and ``"outcome"`` draw the curves alone.
        points : bool, optional
            Whether to draw the responses beside a curve, as partial residuals if there are other
            terms. By default only if there are none, or no row is censored.

        Returns
        -------
        matplotlib Axes or array of Axes
            The axes that were drawn on; an array if there are several panels.
        """
        view = View.of(self._record, alpha, which, points)
        return plot_levels(self._record, self.tidy, term, view, alpha, ax)
