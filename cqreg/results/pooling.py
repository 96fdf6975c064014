"""Fits to several imputations of one data set, pooled into one result."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from cqreg.core.text import levels_text
from cqreg.core.types import Data, Floats, PerRow, Which
from cqreg.exceptions import DataWarning, warn
from cqreg.quantities.across_levels import interleaved
from cqreg.quantities.pooling import pooled, total_covariance
from cqreg.quantities.quantity import Quantity
from cqreg.results.base import KINDS, Results, Target, result_of
from cqreg.results.coefficients.equality import slope_terms
from cqreg.results.coefficients.pooled import PooledEstimates
from cqreg.results.coefficients.process import Null, ProcessTest, Statistic, named_terms, tested
from cqreg.results.coefficients.restrictions import coefficient_names
from cqreg.results.coefficients.tables import coefficients_of, ratios_table, tidy_table
from cqreg.results.curves.named import Terms
from cqreg.results.fit_warnings import as_notes
from cqreg.results.many_levels import MultiLevelResults
from cqreg.results.margins.tables import PooledMargins
from cqreg.results.one_level.result import QuantileResults
from cqreg.results.populations.arms import pooled_arms
from cqreg.results.populations.standardized import Standardized
from cqreg.results.reports.summary import Summary
from cqreg.results.reports.table import Table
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


def _complete_df(results: list[Fitted]) -> float:
    """The degrees of freedom without missing values: those of the design, or rows less terms."""
    description = results[0]._description
    rows = description.nobs - len(description.design.names)
    return min(rows, *(res._description.df for res in results))


def _coefficients(res: Fitted) -> Quantity:
    """Each at all the levels, one after another."""
    return interleaved([coefficients_of(res._description, fit).quantity for fit in res._fits])


class PooledResults(PooledEstimates):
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
        self._terms = self._first.tidy()[["term", "level"]]
        many = isinstance(self._first, MultiLevelResults)
        index = pd.MultiIndex.from_frame(self._terms) if many else pd.Index(list(self._terms.term))
        imputations = list(map(_coefficients, results))
        super().__init__(imputations, index, _complete_df(results))
        self._estimates = np.array([each.values for each in imputations])
        self._within = None
        if not many:
            self._within = np.mean(
                [coefficients_of(res._description, res._fits[0]).covariance() for res in results],
                axis=0,
            )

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
        total = total_covariance(self._estimates, np.asarray(self._within))
        return pd.DataFrame(total, self.params.index, self.params.index)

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
        return tidy_table(list(self._terms.term), list(self._terms.level), self._quantity, alpha)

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

    def test_process(
        self, terms: Terms | None = None, null: Null = "zero", statistic: Statistic = "ks"
    ) -> ProcessTest:
        """Test a hypothesis at all the fits' levels at once.

        Parameters
        ----------
        terms : str or list of str, optional
            Linear terms or coefficients. By default all but the intercept.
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
        description = self._first._description
        design = description.design
        fits = self._all_fits()
        whole = pooled(list(map(_coefficients, fits)), _complete_df(fits))
        levels = list(dict.fromkeys(self._terms.level))
        paths = np.vstack([whole.values, whole.draws]).reshape(-1, len(design.names), len(levels))

        def effects(name: str) -> list[Floats]:
            places = list(map(design.names.index, coefficient_names(design, name)))
            return [paths[:, places].swapaxes(1, 2)]

        names = named_terms(terms, slope_terms(description))
        return tested(effects, names, levels, float(np.nanmedian(whole.df)), null, statistic)

    def get_margeff(
        self,
        at: Literal["overall", "mean", "median", "zero"] = "overall",
        which: Which | None = None,
        *,
        atexog: Mapping[str, object] | None = None,
        data: Data = None,
        weights: PerRow = None,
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
            The rows to average over. By default those of the fit, with its weights.
        weights : str or array_like, optional
            Of the rows of `data`. By default the fit's column of weights, if `data` has it.

        Returns
        -------
        PooledMargins
            The pooled effects. Without `data`, each fit averages over its own rows.
        """
        fits = self._all_fits()
        margins = [
            res.get_margeff(at, which, atexog=atexog, data=data, weights=weights) for res in fits
        ]
        warnings = _pooled_warnings([list(each.warnings) for each in margins])
        return PooledMargins(margins, _complete_df(fits), warnings)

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
        raise ValueError(
            "pool needs a list of at least two regression results. A lasso has no errors to pool: "
            "choose the terms once, and fit those to each imputation."
        )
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
