"""Average effects of each variable on the fitted quantile."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from cqreg.core.options import fraction
from cqreg.core.text import levels_text
from cqreg.core.types import Bools, Floats, Ints
from cqreg.exceptions import IdentificationWarning, warn
from cqreg.fitting.records import LevelFit
from cqreg.formula.terms.design import Values, design_rows
from cqreg.inference.draws import covariance, ratio, standard_error, winsorised
from cqreg.inference.spread import Spread
from cqreg.quantities.predictor import Predictor
from cqreg.quantities.scales import ResponseScale
from cqreg.results.effects.scenarios import Change
from cqreg.results.fit_warnings import as_notes
from cqreg.results.reports.regression import (
    coefficient_table,
    on_following_draws,
    statistic_name,
    tidy_table,
)
from cqreg.results.reports.summary import Summary, Table
from cqreg.storage.records import Description

#: The draws are averaged over at most this many rows.
_DRAWN_ROWS = 4000
#: statsmodels' names, slip included.
COLUMNS = ["dy/dx", "Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Cont. Int. Hi."]


class Effect(NamedTuple):
    name: str
    level: float
    value: float
    draws: Floats
    #: The rows that it is averaged over, and those of them whose fit is an extrapolation.
    rows: Bools
    extrapolated: Bools
    is_difference: bool


@dataclass(frozen=True)
class Averager:
    description: Description
    scale: ResponseScale
    weights: Floats
    #: (2, rows): between these, a fit is no extrapolation.
    span: Floats

    def _predictor(self, fit: LevelFit, values: Values, rows: Ints) -> Predictor:
        some = {code: factor[..., rows] for code, factor in values.items()}
        return Predictor.of(fit, design_rows(self.description.design, some, len(rows)))

    def _drawn(
        self, fit: LevelFit, change: Change, rows: Ints, before: Floats, after: Floats
    ) -> Floats:
        """The average effect in each replicate, over `rows` or a sample of them."""
        assert fit.draws is not None
        shares = (
            self.weights / self.weights[rows].sum() / (1.0 if change.step is None else change.step)
        )
        value = shares[rows] @ (self.scale(after) - self.scale(before))[rows]
        if len(rows) > _DRAWN_ROWS:
            # Drawn along the order of the fits, the sample does not depend on that of the rows.
            rows = rows[np.lexsort((after[rows], before[rows]))]
            totals = np.cumsum(self.weights[rows])
            places = (np.arange(_DRAWN_ROWS) + 0.5) / _DRAWN_ROWS * totals[-1]
            rows = rows[np.searchsorted(totals, places)]
            shares = shares * totals[-1] / (_DRAWN_ROWS * self.weights)
        scale = self.scale.of_rows(rows)
        moves = []
        for values, centre in ((change.before, before[rows]), (change.after, after[rows])):
            drawn = self._predictor(fit, values, rows)(fit.draws)
            drawn = np.where(np.isinf(centre), centre, drawn)
            if fit.blocks and scale.logarithm:
                # A curve's thin end can run off in a replicate, and must not be exponentiated.
                cut = ResponseScale(scale.limits)
                slopes = ResponseScale(None, scale.logarithm).slope(cut(centre))
                moves.append(slopes * (cut(drawn.T).T - cut(centre)))
            else:
                moves.append(scale(drawn.T).T - scale(centre))
        return value + (moves[1] - moves[0]) @ shares[rows]

    def effect(self, fit: LevelFit, change: Change) -> Effect:
        n = len(self.weights)
        sides = (change.before, change.after)
        step = np.ones(n) if change.step is None else change.step
        predictors = [
            Predictor.of(fit, design_rows(self.description.design, values, n)) for values in sides
        ]
        before, after = (predictor.latent(fit, self.scale.limits) for predictor in predictors)
        each = (self.scale(after) - self.scale(before)) / step
        known = ~np.isnan(each)
        level = float(np.mean(fit.levels))
        beyond = np.any(
            [(side < self.span[0]) | (side > self.span[1]) for side in (before, after)], 0
        )
        for predictor in predictors:
            for outside in predictor.outside:
                beyond |= outside.any(axis=0)
        count = 0 if fit.draws is None else len(fit.draws.params)
        draws = np.full(count, np.nan)
        value = np.nan
        if known.any():
            value = float(np.average(each[known], weights=self.weights[known]))
        if known.any() and fit.draws is not None and not fit.curves_only:
            draws = self._drawn(fit, change, np.flatnonzero(known), before, after)
            draws = winsorised(draws) if fit.blocks else draws
        return Effect(change.name, level, value, draws, known, known & beyond, change.step is None)


def _span(counts: pd.Series) -> str:
    return " to ".join(map(str, sorted({counts.min(), counts.max()})))


class Margins:
    """Average effects by variable, as statsmodels' marginal effects are.

    With several levels, each Series is indexed by variable and level.

    Attributes
    ----------
    margeff, margeff_se, tvalues, pvalues : Series
    nobs : Series
        The rows that each effect is averaged over: those where the fit is identified.
    extrapolated : Series
        How many of those have a fit past follow-up, beyond a limit, or outside a curve's range.
    warnings : tuple of str
        Those of the fit.
    """

    #: For effects that were pickled before they had these.
    warnings: tuple[str, ...] = ()
    _incomplete = 0

    def __init__(
        self,
        description: Description,
        effects: Sequence[Effect],
        scale: str,
        at: str,
        index: pd.Index,
        warnings: Sequence[str],
        incomplete: int = 0,
    ) -> None:
        self._description = description
        self._effects = effects
        self._scale = scale
        self._at = at
        self._index = index
        self._incomplete = incomplete
        self._levels = [effect.level for effect in effects]
        self.warnings = tuple(warnings)
        self.margeff = self._series([effect.value for effect in effects])
        self.margeff_se = self._series(
            [standard_error(effect.draws) if effect.draws.size else np.nan for effect in effects]
        )
        self.margeff_se[:] = self._spread().robust_errors()
        self.tvalues = self._series(ratio(self.margeff.to_numpy(), self.margeff_se.to_numpy()))
        self.pvalues = self._series(self._spread().pvalues())
        self.nobs = self._series([effect.rows.sum() for effect in effects]).astype(int)
        self.extrapolated = self._series([effect.extrapolated.sum() for effect in effects]).astype(
            int
        )

        if left_out := self._left_out():
            warn(left_out, IdentificationWarning)

    @property
    def _total(self) -> int:
        return len(self._effects[0].rows) + self._incomplete

    def _left_out(self) -> str:
        """An average over some of the rows describes another population."""
        counts = self._total - self.nobs[self.nobs > 0]
        if not counts.any():
            return ""
        reasons = []
        if self._incomplete:
            reasons.append("a value is missing")
        if counts.max() > self._incomplete:
            reasons.append("their fit is not identified")
        return (
            f"{_span(counts)} of the {self._total} rows are left out, since "
            f"{' or '.join(reasons)}. The effects are averages over the others only."
        )

    def _series(self, values: object) -> pd.Series:
        return pd.Series(np.array(values, float), self._index)

    def _spread(self) -> Spread:
        """Even linear replicates can be far from normal once a logarithm is undone."""
        count = max(effect.draws.size for effect in self._effects) if self._description.way else 0
        draws = np.full((count, len(self._effects)), np.nan)
        for column, effect in zip(draws.T, self._effects, strict=True):
            if effect.draws.size == count:
                column[:] = effect.draws
        return Spread(
            self.margeff.to_numpy(), self.margeff_se.to_numpy(), self._description.df, draws
        )

    @property
    def margeff_cov(self) -> pd.DataFrame:
        """The covariance of the effects."""
        known = self.margeff_se.notna().to_numpy()
        table = pd.DataFrame(np.nan, self._index, self._index)
        if known.any():
            draws = [
                effect.draws for effect, used in zip(self._effects, known, strict=True) if used
            ]
            matrix = covariance(np.column_stack(draws))
            # Wild draws must not rule the covariance where they do not rule the errors.
            factors = np.nan_to_num(
                ratio(self.margeff_se[known].to_numpy(), np.sqrt(np.diag(matrix)))
            )
            table.iloc[known, known] = matrix * np.outer(factors, factors)
        return table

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
        return pd.DataFrame(self._spread().interval(fraction("alpha", alpha)), self._index)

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
        columns = [self.margeff, self.margeff_se, self.tvalues, self.pvalues, self.conf_int(alpha)]
        return pd.concat(columns, axis=1).set_axis(COLUMNS, axis=1)

    def _notes(self) -> list[str]:
        description = self._description
        where = description.outcome.words.unbounded
        if description.design.blocks:
            where += " or outside a curve's range"
        notes = []
        if any(effect.is_difference for effect in self._effects):
            notes.append(
                "A 0/1 or categorical variable's effect is a difference from its reference."
            )
        if self.extrapolated.any():
            notes.append(
                f"{_span(self.extrapolated)} of the {self._total} rows are extrapolated: their fit "
                f"lies {where}."
            )
        if left_out := self._left_out():
            notes.append(left_out)
        if description.design.controls:
            notes.append("The controls of the first stages are held fixed.")
        follows = self._spread().follows_draws
        notes += on_following_draws(list(self._index.get_level_values(0)[follows].unique()))
        return as_notes(self.warnings) + notes

    def _heading(self, *further: tuple[str, str]) -> Table:
        averaged = f"only {_span(self.nobs[self.nobs > 0])} of" if self._left_out() else "all"
        left = [
            ("Quantile level", levels_text(sorted(set(self._levels)))),
            ("Scale", self._scale),
            ("Averaged over", f"{averaged} {self._total} rows"),
        ]
        right = [("At", self._at), ("Rows extrapolated", f"{self.extrapolated.max()}"), *further]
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
        frame = self.summary_frame(alpha)
        names = [effect.name for effect in self._effects]
        tidy = tidy_table(names, 0.0, list(frame.to_numpy().T)).assign(level=self._levels)
        effects = coefficient_table(
            tidy, alpha, frame.index.nlevels > 1, "dy/dx", statistic_name(self._description)
        )
        title = self._description.formula or self._description.response.label
        return Summary("Marginal Effects", title, [self._heading(), effects], self._notes())

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
