"""The result of `fit_regularized`."""

import textwrap
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cqreg.censoring.base import CensoringModel
from cqreg.core.options import listed
from cqreg.core.text import levels_text
from cqreg.core.types import Bools, Data, Floats, PerRow, Which
from cqreg.fitting.penalties import PenalisedLevel, predictors_of
from cqreg.results.base import LiveModel, Results
from cqreg.results.checks.loss import prediction_losses
from cqreg.results.fit_warnings import as_notes
from cqreg.results.many_levels import MultiLevelResults
from cqreg.results.one_level.result import QuantileResults
from cqreg.results.plots import penalties
from cqreg.results.plots.canvas import Canvas, Panels, panels
from cqreg.results.predictions.new_rows import PredictedRows
from cqreg.results.reports.numbers import number
from cqreg.results.reports.regression import counts
from cqreg.results.reports.summary import Summary
from cqreg.results.reports.table import Table
from cqreg.storage.records import LevelPenalty, Penalty, Record

#: A formula with hundreds of terms is cut to so many letters.
_LONGEST_TITLE = 150
_CHOSEN_BY = {"auto": "pivotal", "cv": "cross-validated", "given": "given"}


class RegularizedResults(Results):
    """A lasso fit: shrunk coefficients, most of them 0, without standard errors.

    With a list of levels, each attribute and prediction gains the level as its last axis.
    """

    def __init__(
        self, record: Record, model: LiveModel | None = None, groups: pd.Series | None = None
    ) -> None:
        super().__init__(record, model)
        self._groups = groups

    @property
    def _penalty(self) -> Penalty:
        assert self._record.penalty is not None
        return self._record.penalty

    @property
    def _levels(self) -> pd.Index:
        return pd.Index([fit.levels[0] for fit in self._record.fits], name="level")

    def _by_level(self, values: list[float]) -> Any:
        return pd.Series(values, self._levels) if self._penalty.is_by_level else values[0]

    def _frame(self, values: Floats, index: pd.Index) -> Any:
        frame = pd.DataFrame(values, index, self._levels)
        return frame if self._penalty.is_by_level else frame.iloc[:, 0].rename(None)

    @property
    def _all_params(self) -> pd.DataFrame:
        columns = [fit.estimate.params + fit.nan_if_not_estimable() for fit in self._record.fits]
        return pd.DataFrame(
            np.transpose(columns) + 0.0, self._description.design.names, self._levels
        )

    @property
    def _is_chosen(self) -> Bools:
        return self._all_params.fillna(0).any(axis=1).to_numpy() & ~self._penalty.is_free

    def _terms_with(self, columns: Bools) -> list[str]:
        design = self._description.design
        names = set(np.array(design.names)[columns])
        return [term.name for term in design.terms if names.intersection(term.columns)]

    @property
    def q(self) -> Any:
        """The level, or the list of levels."""
        return list(self._levels) if self._penalty.is_by_level else float(self._levels[0])

    @property
    def params(self) -> Any:
        """The linear coefficients, in the units of their columns."""
        params = self._all_params[~self._penalty.is_spline]
        return self._frame(params.to_numpy(), params.index)

    @property
    def alpha(self) -> Any:
        """The penalty."""
        return self._by_level([penalty.alpha for penalty in self._penalty.levels])

    @property
    def objective(self) -> Any:
        """The mean loss, plus the penalty on the standardised coefficients."""
        return self._by_level([fit.objective for fit in self._record.fits])

    @property
    def selected(self) -> list[str]:
        """The terms of `keep`, and the penalised ones that have an effect at some level."""
        return [*self._penalty.kept, *self._terms_with(self._is_chosen)]

    def predict(
        self, data: Data = None, *, which: Which | None = None, extrapolate: bool = False
    ) -> Any:
        """Compute the fitted quantile of each row.

        Parameters
        ----------
        data : DataFrame or dict, optional
            New rows, with all the formula's columns; by default those of the fit.
        which : {"response", "time", "outcome", "latent", "observed"}, optional
            The scale, as in `QuantileResults.predict`.
        extrapolate : bool
            Extend ``bs()`` splines in a straight line beyond their knots, instead of giving NaN.

        Returns
        -------
        Series or DataFrame
            By row; for a list of levels, also by level.
        """
        rows = PredictedRows.of(self._record, data, which, extrapolate)
        return self._frame(rows.quantiles(), rows.index)

    def prediction_loss(
        self, data: Data = None, *, weights: PerRow = None, censoring: CensoringModel | None = None
    ) -> Any:
        """Compute the mean check loss, as `QuantileResults.prediction_loss` does.

        Parameters
        ----------
        data : DataFrame or dict, optional
            Held-out rows, with the response's columns. By default the rows of the fit.
        weights : str or array, optional
            The case weights of `data`.
        censoring : `cqreg.censoring` object, optional
            In place of Kaplan-Meier, a model that names its own covariates.

        Returns
        -------
        float or Series
            For a list of levels, by level.
        """
        return self._by_level(prediction_losses(self._record, data, weights, censoring))

    def _confounders(self) -> list[str]:
        """The further terms that predict the kept ones."""
        sample = self._rows.sample
        design = self._description.design
        is_free = self._penalty.is_free
        is_chosen = np.zeros(len(is_free), bool)
        is_kept = np.array([t.name in self._penalty.kept for t in design.terms for _ in t.columns])
        given, candidates = sample.linear[is_free & ~is_kept], sample.linear[~is_free]
        for column in sample.linear[is_kept]:
            is_chosen[~is_free] |= predictors_of(column, given, candidates, sample.weights)
        return [term for term in self._terms_with(is_chosen) if term not in self.selected]

    def refit(self, q: Any = None, **keywords: Any) -> QuantileResults | MultiLevelResults:
        """Fit the selected terms and any curves without a penalty, on the same rows.

        With `keep`, it adds the terms that predict the kept ones (Belloni, Chernozhukov and Hansen
        2014). Their intervals then hold in spite of the selection. The others' do not.

        Parameters
        ----------
        q : float or list of float, optional
            By default the levels of this fit.
        **keywords
            Those of the model's `fit`, such as `cov_type` or `n_boot`.

        Returns
        -------
        QuantileResults or MultiLevelResults
            An ordinary result, whose summary says that its terms were selected.
        """
        if self._model is None:
            raise ValueError(
                "A loaded, copied or stripped result has no model to fit again. Put its selected "
                "terms in a formula, or call refit() before you save."
            )
        added = self._confounders()
        used = np.ones(self.nobs, bool) if self._rows.used is None else self._rows.used
        free = self._terms_with(self._penalty.is_free)
        model = self.model._on_terms([*free, *self.selected, *added], used)
        if self._groups is not None and "cov_type" not in keywords:
            clustered = {"groups": self._groups, **(keywords.get("cov_kwds") or {})}
            keywords |= {"cov_type": "cluster", "cov_kwds": clustered}
        res = model.fit(self.q if q is None else q, **keywords)
        note = (
            "The lasso chose these terms from the same data. Their p-values and intervals ignore "
            "that selection, and so overstate the evidence."
        )
        if kept := self._penalty.kept:
            note += (
                f" Those of {listed(kept)} hold, by double selection, which added "
                f"{listed(added) if added else 'no further term'}."
            )
        description = replace(res._description, notes=(*res._description.notes, note))
        return type(res)(replace(res._record, description=description), model)

    def _path(self, level: float, penalty: LevelPenalty) -> pd.DataFrame:
        """The penalised coefficients of the standardised columns, by penalty."""
        sample = self._rows.sample
        is_free = self._penalty.is_free
        sign = self._description.outcome.sign
        penalised = PenalisedLevel.resumed(
            sample, is_free, level if sign > 0 else 1 - level, penalty.pivotal, penalty.factors
        )
        alphas = np.union1d(penalty.grid, penalty.alpha)[::-1]
        params = self._all_params[level]
        path = pd.DataFrame(sign * penalised.along(alphas), alphas, params.index)
        path.loc[penalty.alpha] = params
        return path.loc[:, ~is_free] * penalised.lasso.deviations

    def plot(self, *, ax: Canvas = None) -> Panels:
        """Draw the coefficients against the penalty, and the cross-validated loss if there is one.

        Parameters
        ----------
        ax : matplotlib Axes or list of Axes, optional
            Where to draw: one for each level, and one more for the loss. By default a new figure.

        Returns
        -------
        matplotlib Axes or array of Axes
            The axes that were drawn on; an array if there are several panels.
        """
        pairs = zip(self._levels, self._penalty.levels, strict=True)
        fitted = {level: penalty for level, penalty in pairs if penalty.alpha > 0}
        if not fitted:
            raise ValueError("There is no penalised fit to draw. Fit again with an alpha above 0.")
        paths = {level: self._path(level, penalty) for level, penalty in fitted.items()}
        has_losses = self._penalty.chosen_by == "cv"
        axes = panels(len(fitted) + has_losses, ax, 4.4)
        for panel, (level, path) in zip(axes, paths.items(), strict=False):
            penalties.coefficient_paths(path, fitted[level].alpha, f"q = {level:g}", panel)
        if has_losses:
            penalties.held_out_losses(fitted, axes[-1])
        return axes if len(axes) > 1 else axes[0]

    def summary(self) -> Summary:
        """Tabulate the fit, and the coefficients that are not 0.

        Returns
        -------
        Summary
            Print it, show it in a notebook, or use `as_html`, `as_latex` or `as_csv`.
        """
        description = self._description
        penalty = self._penalty
        left = [
            ("Quantile level", levels_text(list(self._levels))),
            ("Method", description.method),
            (
                "Penalty",
                f"{'adaptive ' * penalty.is_adaptive}lasso, {_CHOSEN_BY[penalty.chosen_by]}",
            ),
            ("alpha", ", ".join(f"{each.alpha:.3g}" for each in penalty.levels)),
            ("Columns chosen", f"{self._is_chosen.sum()} of {(~penalty.is_free).sum()}"),
        ]
        shown = self._all_params[self._is_chosen | (penalty.is_free & ~penalty.is_spline)]
        rows = [
            [name, *(number(value) if value else "0" for value in values)]
            for name, *values in shown.itertuples()
        ]
        heads = [f"q = {level:g}" for level in self._levels] if penalty.is_by_level else ["coef"]
        notes = [*description.notes, *as_notes(self.warnings)]
        if penalty.is_spline.any():
            notes.append("Each curve is a regression spline here, without a penalty.")
        notes.append("The coefficients are shrunk, and have no standard errors. See refit().")
        tables = [Table.of_pairs(left, counts(description)), Table(rows, ["", *heads])]
        title = textwrap.shorten(description.formula or description.response.label, _LONGEST_TITLE)
        return Summary("Penalised Quantile Regression", title, tables, notes)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
