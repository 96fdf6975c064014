"""Rubin's rules for fits to several imputations of one data set."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from cqreg.core.options import fraction
from cqreg.core.text import levels_text
from cqreg.core.types import Data, Floats, Which
from cqreg.exceptions import DataWarning, warn
from cqreg.inference.draws import ratio
from cqreg.results.base import KINDS, Results, Target, result_of
from cqreg.results.effects.margins import COLUMNS, Margins
from cqreg.results.fit_warnings import as_notes
from cqreg.results.multiple import MultiLevelResults
from cqreg.results.populations.arms import pooled_arms
from cqreg.results.populations.standardized import Standardized
from cqreg.results.reports.regression import coefficient_table, ratios_table, tidy_table
from cqreg.results.reports.summary import Summary, Table
from cqreg.results.single import QuantileResults
from cqreg.storage.records import Record

Fitted = QuantileResults | MultiLevelResults
_FIGURE = re.compile(r"\b\d[\d.]*(e[+-]?\d+)?")


def _pooled_warnings(by_fit: list[list[str]]) -> tuple[str, ...]:
    """Warnings that differ only in their figures are one, in the words of its first fit."""
    alike: dict[str, list[str]] = {}
    for warnings in by_fit:
        for text in warnings:
            level = re.match(r"(At [^:]*:|Level \S+)?", text)
            assert level is not None
            alike.setdefault(level[0] + _FIGURE.sub("", text), []).append(text)
    return tuple(
        f"In {len(texts)} of {len(by_fit)} imputations: {texts[0]}" for texts in alike.values()
    )


class _Rubin:
    """Estimates that are pooled over imputations, with their tests and intervals."""

    #: For results that were pickled before they had any.
    warnings: tuple[str, ...] = ()

    def __init__(self, estimates: Floats, errors: Floats, index: pd.Index, df: float) -> None:
        """`estimates` and `errors` have a row for each imputation, and `df` is that of one."""
        self._count = len(estimates)
        self._estimates = estimates
        within = np.mean(errors**2, axis=0)
        between = (1 + 1 / self._count) * estimates.var(axis=0, ddof=1)
        self.params = pd.Series(estimates.mean(axis=0), index)
        self.bse = pd.Series(np.sqrt(within + between), index)
        self.frac_miss_info = pd.Series(ratio(between, within + between), index)
        many_rows = (self._count - 1) / self.frac_miss_info.clip(lower=1e-6) ** 2
        observed = (df + 1) / (df + 3) * df * (1 - self.frac_miss_info)
        self.df = 1 / (1 / many_rows + 1 / observed.clip(lower=1.0))
        self.tvalues = self.params / self.bse.where(self.bse > 0)
        self.pvalues = pd.Series(2 * stdtr(self.df, -np.abs(self.tvalues)), index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Compute confidence intervals.

        Parameters
        ----------
        alpha : float
            One less their level.

        Returns
        -------
        DataFrame
            With the ends in the columns 0 and 1.
        """
        margin = stdtrit(self.df, 1 - fraction("alpha", alpha) / 2) * self.bse
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

    def _table(self, tidy: pd.DataFrame, alpha: float, value: str) -> Table:
        table = coefficient_table(tidy, alpha, self.params.index.nlevels > 1, value, "t")
        shares = (f"{share:.2f}" for share in self.frac_miss_info)
        rows = [[*row, share] for row, share in zip(table.rows, shares, strict=True)]
        return table._replace(rows=rows, header=[*(table.header or []), "FMI"])

    def _columns(self, alpha: float) -> list[pd.Series]:
        ends = self.conf_int(alpha)
        return [self.params, self.bse, self.tvalues, self.pvalues, ends[0], ends[1]]


def _complete_df(results: list[Fitted]) -> float:
    """The degrees of freedom without missing values: those of the design, or rows less terms."""
    description = results[0]._description
    rows = description.nobs - len(description.design.names)
    return min(rows, *(res._description.df for res in results))


class PooledMargins(_Rubin):
    """Average effects, pooled over imputations. `PooledResults.get_margeff` returns them.

    Attributes
    ----------
    margeff, margeff_se, tvalues, pvalues, df, frac_miss_info : Series
    warnings : tuple of str
    """

    def __init__(self, margins: list[Margins], df: float, warnings: tuple[str, ...]) -> None:
        self._first = margins[0]
        index = self._first.margeff.index
        if not all(each.margeff.index.equals(index) for each in margins):
            raise ValueError(
                "The imputations give different sets of effects, as when a 0/1 variable is imputed "
                "with fractions. Impute it as a category."
            )
        estimates = np.array([each.margeff for each in margins])
        super().__init__(estimates, np.array([each.margeff_se for each in margins]), index, df)
        self.margeff = self.params
        self.margeff_se = self.bse
        self.warnings = warnings
        self._notes = [note for note in self._first._notes() if not note.startswith("Warning")]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the effects with their errors, tests and intervals.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.

        Returns
        -------
        DataFrame
            Under statsmodels' column names.
        """
        return pd.concat(self._columns(alpha), axis=1).set_axis(COLUMNS, axis=1)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Tabulate the effects, with each one's fraction of missing information.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.

        Returns
        -------
        Summary
            Print it, show it in a notebook, or use `as_html`, `as_latex` or `as_csv`.
        """
        first = self._first
        names = list(self.params.index.get_level_values(0))
        tidy = tidy_table(names, 0.0, self._columns(alpha)).assign(level=first._levels)
        heading = first._heading(("Imputations", f"{self._count}"))
        title = first._description.formula or first._description.response.label
        tables = [heading, self._table(tidy, alpha, "dy/dx")]
        return Summary(
            "Pooled Marginal Effects", title, tables, as_notes(self.warnings) + self._notes
        )

    def __repr__(self) -> str:
        return self.summary().as_text()


class PooledResults(_Rubin):
    """The linear coefficients, pooled. With several levels, each is indexed by term and level.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
    df : Series
        Barnard and Rubin's (1999) degrees of freedom, from which the tests and intervals come.
    frac_miss_info : Series
        The share of each variance that is due to the missing values.
    warnings : tuple of str
        Those of the fits, each with the count of imputations that had it.
    """

    #: Results that earlier releases pickled kept the first fit only.
    _results: Sequence[Fitted] = ()

    def __init__(self, results: list[Fitted]) -> None:
        self._results = results
        self._first = results[0]
        self.warnings = _pooled_warnings([res.warnings for res in results])
        tables = [res.tidy() for res in results]
        self._terms = tables[0][["term", "level"]]
        many = isinstance(self._first, MultiLevelResults)
        index = pd.MultiIndex.from_frame(self._terms) if many else pd.Index(list(self._terms.term))
        estimates = np.array([table.estimate for table in tables])
        errors = np.array([table.std_error for table in tables])
        super().__init__(estimates, errors, index, _complete_df(results))
        self._within = None
        if not many:
            covariances = (res.cov_params() for res in results if isinstance(res, QuantileResults))
            self._within = sum(covariances) / self._count

    def _all_fits(self) -> list[Fitted]:
        if not self._results:
            raise ValueError("This pooled result was pickled without its fits. Pool them again.")
        return list(self._results)

    def cov_params(self) -> pd.DataFrame:
        """Compute the total covariance, for fits at one level.

        Returns
        -------
        DataFrame
            A row and a column for each coefficient.
        """
        if self._within is None:
            raise ValueError("Pool one level for that, as in pool([res[0.5] for res in results]).")
        between = np.atleast_2d(np.cov(self._estimates.T))
        return self._within + (1 + 1 / self._count) * between

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate each coefficient's estimate, standard error, test and interval.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.

        Returns
        -------
        DataFrame
            With a row for each coefficient and level.
        """
        table = tidy_table(list(self._terms.term), 0.0, self._columns(alpha))
        return table.assign(level=self._terms.level)

    def time_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """For a logged response, give the factor by which each term multiplies the quantile.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.

        Returns
        -------
        DataFrame
            The columns `time_ratio`, `conf_low`, `conf_high` and `p_value`.
        """
        return ratios_table(self._first._description, self.tidy(alpha))

    def get_margeff(
        self,
        at: Literal["overall", "mean", "median", "zero"] = "overall",
        which: Which | None = None,
        *,
        atexog: Mapping[str, object] | None = None,
        data: Data = None,
    ) -> PooledMargins:
        """Pool each variable's average effect on the quantile, through curves too.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero"}
            Average over the rows as they are, or with each continuous variable set to this.
        which : {"response", "time", "outcome", "latent", "observed"}, optional
            As in `predict`. ``"outcome"`` gives effects in its own units, such as days or dollars.
        atexog : dict, optional
            Values at which to set some variables.
        data : DataFrame or dict, optional
            The rows to average over, without weights. By default those of the fit.

        Returns
        -------
        PooledMargins
            The pooled effects. Without `data`, each fit averages over its own rows.
        """
        fits = self._all_fits()
        margins = [res.get_margeff(at, which, atexog=atexog, data=data) for res in fits]
        return PooledMargins(margins, _complete_df(fits), self.warnings)

    def standardize(
        self,
        variable: str | None = None,
        values: Sequence[object] | None = None,
        data: Data = None,
        **keywords: Any,
    ) -> Standardized:
        """Pool the population's distribution under each value of a variable, by Rubin's rules.

        Parameters
        ----------
        variable : str, optional
            A column of the formula. Without one, the population is taken as it is.
        values : list, optional
            By default its levels, with the reference first.
        data : DataFrame or dict, optional
            The rows to average over. By default each fit averages over its own.
        **keywords
            The others of a single fit's `standardize`.

        Returns
        -------
        Standardized
            The pooled distribution under each value, and the contrasts between them.
        """
        fits = self._all_fits()
        each = [res.standardize(variable, values, data, **keywords)._arms for res in fits]
        warnings = list(_pooled_warnings([arms.warnings for arms in each]))
        return Standardized(pooled_arms(each, _complete_df(fits), warnings))

    def save(self, fname: Target, remove_data: bool = False) -> None:
        """Write all the fits to one file, which `cqreg.load` opens and pools again.

        Parameters
        ----------
        fname : path or binary file
            A path is written atomically.
        remove_data : bool
            Leave the rows out of the file.
        """
        records = tuple(res._record for res in self._all_fits())
        record = Record("PooledResults", records[0].description, None, imputations=records)
        Results(record).save(fname, remove_data)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Tabulate the coefficients, with each one's fraction of missing information.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.

        Returns
        -------
        Summary
            Print it, show it in a notebook, or use `as_html`, `as_latex` or `as_csv`.
        """
        first = self._first
        description = first._description
        left = [
            ("Quantile level", levels_text(np.ravel(first.q).tolist())),
            ("Method", first.method),
        ]
        right = [("No. observations", f"{first.nobs}"), ("Imputations", f"{self._count}")]
        notes = as_notes(self.warnings)
        if description.design.blocks:
            notes.append("The curves are not pooled.")
        title = description.formula or description.response.label
        tables = [Table.of_pairs(left, right), self._table(self.tidy(alpha), alpha, "coef")]
        return Summary("Pooled Quantile Regression", title, tables, notes)

    def __repr__(self) -> str:
        return self.summary().as_text()


def _loaded(record: Record) -> PooledResults:
    return PooledResults([result_of(imputation) for imputation in record.imputations])


KINDS["PooledResults"] = _loaded


def _has_moved(results: list[Fitted], code: str) -> bool:
    """Whether a spline's knots differ between the fits."""
    memories = [res._description.design.factors[code].memories.values() for res in results]
    knots = [
        [np.append(m["knots"], [m["lower"], m["upper"]]) for m in of_fit if "knots" in m]
        for of_fit in memories
    ]
    return any(
        not np.array_equal(a, b) for of_fit in knots for a, b in zip(of_fit, knots[0], strict=True)
    )


def pool(results: Iterable[Fitted]) -> PooledResults:
    """Combine fits of one model to several imputed data sets, by Rubin's (1987) rules.

    Parameters
    ----------
    results : list of results
        Of one formula, level and method.

    Returns
    -------
    PooledResults
        The pooled coefficients, with their tests and intervals.

    Examples
    --------
    >>> import cqreg
    >>> lung = cqreg.datasets.load("lung")
    >>> filled = [lung.fillna({"wt.loss": guess}) for guess in (0, 10, 20)]
    >>> fits = [cqreg.crq("Surv(time, event) ~ wt.loss", data).fit(n_boot=50) for data in filled]
    >>> cqreg.pool(fits).conf_int().shape
    (2, 2)
    """
    fits = [results] if isinstance(results, Fitted) else list(results)
    if len(fits) < 2 or not all(isinstance(res, Fitted) for res in fits):
        raise ValueError("pool needs a list of at least two regression results.")
    for what, of in {
        "response": lambda res: res.model.endog_names,
        "level": lambda res: res.q,
        "method": lambda res: res.method,
        "set of coefficients": lambda res: res.model.exog_names,
        "set of curves": lambda res: [
            name for block in res._description.design.blocks for name in block.curves
        ],
    }.items():
        if other := next((res for res in fits if of(res) != of(fits[0])), None):
            raise ValueError(
                f"All fits must have one {what}, but there are {of(fits[0])!r} and {of(other)!r}."
            )
    for res in fits:
        res._require_draws()
    if len(sizes := {res.nobs for res in fits}) > 1:
        warn(
            f"The fits have from {min(sizes)} to {max(sizes)} rows, but Rubin's rules are for "
            "imputations of the same rows. Check that each imputation fills every gap.",
            DataWarning,
        )
    for code in fits[0]._description.design.factors:
        if all(code in res._description.design.factors for res in fits) and _has_moved(fits, code):
            warn(
                f"The knots of {code} differ between the imputations, and so do the meanings of "
                "its coefficients. Give it knots=, lower_bound= and upper_bound=.",
                DataWarning,
            )
    return PooledResults(fits)
