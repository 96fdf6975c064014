"""Rubin's rules for fits to several imputations of one data set."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from cqreg.core.options import fraction
from cqreg.core.text import levels_text
from cqreg.exceptions import DataWarning, warn
from cqreg.inference.draws import ratio
from cqreg.results.cautions import as_notes
from cqreg.results.multiple import MultiLevelResults
from cqreg.results.reports.regression import coefficient_table, tidy_table
from cqreg.results.reports.summary import Summary, Table
from cqreg.results.single import QuantileResults

Fitted = QuantileResults | MultiLevelResults
_FIGURE = re.compile(r"\b\d[\d.]*(e[+-]?\d+)?")


def _pooled_warnings(results: list[Fitted]) -> tuple[str, ...]:
    """Warnings that differ only in their figures are one, in the words of its first fit."""
    alike: dict[str, list[str]] = {}
    for res in results:
        for text in res.warnings:
            level = re.match(r"(At [^:]*:|Level \S+)?", text)
            assert level is not None
            alike.setdefault(level[0] + _FIGURE.sub("", text), []).append(text)
    return tuple(
        f"In {len(texts)} of {len(results)} imputations: {texts[0]}" for texts in alike.values()
    )


class PooledResults:
    """The linear coefficients, pooled. With several levels, each is indexed by term and level.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
    df : Series
        Rubin's degrees of freedom, from which the tests and intervals come.
    frac_miss_info : Series
        The share of each variance that is due to the missing values.
    warnings : tuple of str
        Those of the fits, each with the count of imputations that had it.
    """

    #: For results that were pickled before they had any.
    warnings: tuple[str, ...] = ()

    def __init__(self, results: list[Fitted]) -> None:
        self._first, self._count = results[0], len(results)
        self.warnings = _pooled_warnings(results)
        tables = [res.tidy() for res in results]
        self._terms = tables[0][["term", "level"]]
        many = isinstance(self._first, MultiLevelResults)
        index = pd.MultiIndex.from_frame(self._terms) if many else pd.Index(list(self._terms.term))
        self._estimates = np.array([table.estimate for table in tables])
        within = np.mean([table.std_error**2 for table in tables], axis=0)
        between = (1 + 1 / self._count) * self._estimates.var(axis=0, ddof=1)
        share = ratio(between, within + between)
        self.params = pd.Series(self._estimates.mean(axis=0), index)
        self.bse = pd.Series(np.sqrt(within + between), index)
        self.frac_miss_info = pd.Series(share, index)
        self.df = (self._count - 1) / self.frac_miss_info.clip(lower=1e-6) ** 2
        if np.isfinite(complete := min(res._description.df for res in results)):
            # Barnard and Rubin (1999), for errors that rest on few clusters.
            observed = (complete + 1) / (complete + 3) * complete * (1 - self.frac_miss_info)
            self.df = 1 / (1 / self.df + 1 / observed)
        self.tvalues = self.params / self.bse.where(self.bse > 0)
        self.pvalues = pd.Series(2 * stdtr(self.df, -np.abs(self.tvalues)), index)
        self._within = None
        if not many:
            own = (res.cov_params() for res in results if isinstance(res, QuantileResults))
            self._within = sum(own) / self._count

    def cov_params(self) -> pd.DataFrame:
        """The total covariance, for fits at one level."""
        if self._within is None:
            raise ValueError("Pool one level for that, as in pool([res[0.5] for res in results]).")
        between = np.atleast_2d(np.cov(self._estimates.T))
        return self._within + (1 + 1 / self._count) * between

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals, with the ends in the columns 0 and 1."""
        margin = stdtrit(self.df, 1 - fraction("alpha", alpha) / 2) * self.bse
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row per coefficient and level: its estimate, standard error, test and interval."""
        ends = self.conf_int(alpha)
        columns = [self.params, self.bse, self.tvalues, self.pvalues, ends[0], ends[1]]
        return tidy_table(list(self._terms.term), 0.0, columns).assign(level=self._terms.level)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The pooled table, with each coefficient's fraction of missing information."""
        first, description = self._first, self._first._description
        left = [
            ("Quantile level", levels_text(np.ravel(first.q).tolist())),
            ("Method", first.method),
        ]
        right = [("No. observations", f"{first.nobs}"), ("Imputations", f"{self._count}")]
        table = coefficient_table(self.tidy(alpha), alpha, self._within is None, statistic="t")
        rows = [
            [*row, f"{own:.2f}"] for row, own in zip(table.rows, self.frac_miss_info, strict=True)
        ]
        table = table._replace(rows=rows, header=[*(table.header or []), "FMI"])
        notes = as_notes(self.warnings)
        notes += ["The curves are not pooled."] * bool(description.design.blocks)
        title = description.formula or description.response.label
        return Summary(
            "Pooled Quantile Regression", title, [Table.of_pairs(left, right), table], notes
        )

    def __repr__(self) -> str:
        return self.summary().as_text()


def _has_moved(results: list[Fitted], code: str) -> bool:
    """Whether a spline's knots differ between the fits."""
    found = [res._description.design.factors[code].memories.values() for res in results]
    knots = [
        [np.append(m["knots"], [m["lower"], m["upper"]]) for m in own if "knots" in m]
        for own in found
    ]
    return any(
        not np.array_equal(a, b) for own in knots for a, b in zip(own, knots[0], strict=True)
    )


def pool(results: Iterable[Fitted]) -> PooledResults:
    """Combine fits of one model to several imputed data sets, by Rubin's (1987) rules.

    Examples
    --------
    >>> import cqreg
    >>> lung = cqreg.datasets.load("lung")
    >>> filled = [lung.fillna({"wt.loss": guess}) for guess in (0, 10, 20)]
    >>> fits = [cqreg.crq("Surv(time, event) ~ wt.loss", own).fit(n_boot=50) for own in filled]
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
    }.items():
        if other := next((res for res in fits if of(res) != of(fits[0])), None):
            raise ValueError(
                f"All fits must have one {what}, but there are {of(fits[0])!r} and {of(other)!r}."
            )
    for res in fits:
        res._require_draws()
    for code in fits[0]._description.design.factors:
        if all(code in res._description.design.factors for res in fits) and _has_moved(fits, code):
            warn(
                f"The knots of {code} differ between the imputations, and so do the meanings of "
                "its coefficients. Give it knots=, lower_bound= and upper_bound=.",
                DataWarning,
            )
    return PooledResults(fits)
