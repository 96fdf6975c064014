"""What `get_margeff` returns."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from cqreg.core.options import fraction
from cqreg.core.text import levels_text
from cqreg.exceptions import IdentificationWarning, warn
from cqreg.quantities.margins import Effect, effects_quantity
from cqreg.quantities.quantity import Quantity
from cqreg.results.coefficients.pooled import PooledEstimates
from cqreg.results.coefficients.tables import (
    coefficient_table,
    on_following_draws,
    statistic_name,
    tidy_table,
)
from cqreg.results.fit_warnings import as_notes
from cqreg.results.reports.summary import Summary
from cqreg.results.reports.table import Table
from cqreg.storage.records import Description

#: statsmodels' names, with its misspelling.
_COLUMNS = ["dy/dx", "Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Cont. Int. Hi."]


class Averaged(NamedTuple):
    """How some effects were averaged, as their table says."""

    scale: str
    at: str
    #: The rows that were to be averaged over, and those of them with a missing value.
    rows: int
    incomplete: int


def _statsmodels_frame(tidy: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    return tidy.drop(columns=["term", "level"]).set_axis(_COLUMNS, axis=1).set_axis(index)


def _with_kinds(table: Table, kinds: pd.Series) -> Table:
    """With a further column of labels, which tells slopes from differences."""
    at = table.stubs
    header, *rows = (
        [*cells[:at], kind, *cells[at:]]
        for cells, kind in zip(table.lines, ["kind", *kinds], strict=True)
    )
    return Table(rows, header, at + 1)


def _span(counts: pd.Series) -> str:
    return " to ".join(map(str, sorted({counts.min(), counts.max()})))


class Margins:
    """Average effects by variable, as statsmodels' marginal effects are.

    With several levels, each Series is indexed by variable and level.

    Attributes
    ----------
    margeff, margeff_se, tvalues, pvalues : Series
    kind : Series
        Whether each effect is a "slope" or a "difference".
    nobs : Series
        The rows that each effect is averaged over: those where the fit is identified.
    extrapolated : Series
        How many of those have a fit past follow-up, beyond a limit, or outside a curve's range.
    warnings : tuple of str
        Those of the fit, and of the average.
    """

    def __init__(
        self,
        description: Description,
        effects: Sequence[Effect],
        labels: pd.DataFrame,
        averaged: Averaged,
        warnings: Sequence[str],
    ) -> None:
        """`labels` has each effect's `variable`, `level` and `kind`, under the table's index."""
        self._description = description
        self._labels = labels
        self._averaged = averaged
        self._quantity = effects_quantity(effects, description.df, bool(description.way))
        self.warnings = tuple(warnings)
        index = labels.index
        self._index = index
        self.margeff = pd.Series(self._quantity.values, index, copy=True)
        self.margeff_se = pd.Series(self._quantity.errors, index, copy=True)
        self.tvalues = pd.Series(self._quantity.statistics(), index)
        self.pvalues = pd.Series(self._quantity.pvalues(), index)
        self.kind = labels.kind.rename(None)
        self.nobs = pd.Series([effect.rows for effect in effects], index)
        self.extrapolated = pd.Series([effect.extrapolated for effect in effects], index)
        if left_out := self._left_out():
            warn(left_out, IdentificationWarning)

    def _left_out(self) -> str:
        """An average over some of the rows describes another population."""
        counts = self._averaged.rows - self.nobs[self.nobs > 0]
        if not counts.any():
            return ""
        reasons = []
        if self._averaged.incomplete:
            reasons.append("a value is missing")
        if counts.max() > self._averaged.incomplete:
            reasons.append("their fit is not identified")
        return (
            f"{_span(counts)} of the {self._averaged.rows} rows are left out, since "
            f"{' or '.join(reasons)}. The effects are averages over the others only."
        )

    @property
    def margeff_cov(self) -> pd.DataFrame:
        """The covariance of the effects."""
        return pd.DataFrame(self._quantity.covariance(), self._index, self._index)

    def _tidy(self, quantity: Quantity, alpha: float) -> pd.DataFrame:
        return tidy_table(list(self._labels.variable), list(self._labels.level), quantity, alpha)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Compute confidence intervals for the effects.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.

        Returns
        -------
        DataFrame
            The lower and upper ends, in the columns 0 and 1.
        """
        return pd.DataFrame(self._quantity.interval(fraction("alpha", alpha)), self._index)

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
        return _statsmodels_frame(self._tidy(self._quantity, alpha), self._index)

    def _notes(self) -> list[str]:
        description = self._description
        where = description.outcome.words.unbounded
        if description.design.blocks:
            where += " or outside a curve's range"
        notes = []
        if (self.kind == "difference").any():
            notes.append(
                "A 0/1 or categorical variable's effect is a difference from its reference."
            )
        if self.extrapolated.any():
            notes.append(
                f"{_span(self.extrapolated)} of the {self._averaged.rows} rows are extrapolated: "
                f"their fit lies {where}."
            )
        if left_out := self._left_out():
            notes.append(left_out)
        if description.design.controls:
            notes.append("The controls of the first stages are held fixed.")
        follows = self._quantity.follows_draws
        notes += on_following_draws(list(self._index.get_level_values(0)[follows].unique()))
        return notes

    def _heading(self, *further: tuple[str, str]) -> Table:
        averaged = f"only {_span(self.nobs[self.nobs > 0])} of" if self._left_out() else "all"
        left = [
            ("Quantile level", levels_text(sorted(set(self._labels.level)))),
            ("Scale", self._averaged.scale),
            ("Averaged over", f"{averaged} {self._averaged.rows} rows"),
        ]
        right = [
            ("At", self._averaged.at),
            ("Rows extrapolated", f"{self.extrapolated.max()}"),
            *further,
        ]
        return Table.of_pairs(left, right)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Tabulate the effects, with a note of how many rows are extrapolated.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.

        Returns
        -------
        Summary
            Print it, show it in a notebook, or use `as_html`, `as_latex` or `as_csv`.
        """
        tidy = self._tidy(self._quantity, alpha)
        statistic = statistic_name(self._description)
        effects = coefficient_table(tidy, alpha, self._index.nlevels > 1, "dy/dx", statistic)
        title = self._description.formula or self._description.response.label
        notes = as_notes(self.warnings) + self._notes()
        tables = [self._heading(), _with_kinds(effects, self.kind)]
        return Summary("Marginal Effects", title, tables, notes)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


class PooledMargins(PooledEstimates):
    """Average effects, pooled over imputations. `PooledResults.get_margeff` returns them.

    Attributes
    ----------
    margeff, margeff_se, tvalues, pvalues, kind, df, frac_miss_info : Series
    warnings : tuple of str
    """

    def __init__(self, margins: list[Margins], df: float, warnings: tuple[str, ...]) -> None:
        self._first = margins[0]
        index = self._first.margeff.index
        if not all(each.kind.equals(self._first.kind) for each in margins):
            raise ValueError(
                "The imputations give different sets of effects, as when a 0/1 variable is imputed "
                "with fractions. Impute it as a category."
            )
        super().__init__([each._quantity for each in margins], index, df)
        self.margeff = self.params
        self.margeff_se = self.bse
        self.kind = self._first.kind
        self.warnings = warnings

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
        return _statsmodels_frame(self._first._tidy(self._quantity, alpha), self.params.index)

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
        tidy = first._tidy(self._quantity, alpha)
        heading = first._heading(("Imputations", f"{self._count}"))
        title = first._description.formula or first._description.response.label
        tables = [heading, _with_kinds(self._table(tidy, alpha, "dy/dx"), self.kind)]
        return Summary(
            "Pooled Marginal Effects", title, tables, as_notes(self.warnings) + first._notes()
        )

    def __repr__(self) -> str:
        return self.summary().as_text()
