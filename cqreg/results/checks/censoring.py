"""The fitted censoring model, for inspection."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cqreg.censoring.base import CensoringModel, LifelinesFit
from cqreg.core.distributions import normal_pvalue
from cqreg.core.options import numbers_of
from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Numbers, PerRow
from cqreg.exceptions import ConvergenceWarning, DataError, warn
from cqreg.fitting.records import CensoringFit
from cqreg.quantities.checks.censoring import curves_at, mean_curve, model_free_curve
from cqreg.results.checks.groups import FittedRows
from cqreg.results.plots import diagnostics
from cqreg.storage.records import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A group's curve is drawn at this many times.
_TIMES = 200


class CensoringResults:
    """The model of the censoring times; under "wang-wang" and "frumento", of the event times.

    Attributes
    ----------
    label : str
        As in the summary.

    Examples
    --------
    >>> import cqreg
    >>> model = cqreg.crq("Surv(time, event) ~ sex + age", cqreg.datasets.load("lung"))
    >>> cox = model.fit(censoring="cox", cov_type="none").censoring_model
    >>> cox.params.index.tolist(), cox.survival([180, 365]).shape
    (['sex[T.male]', 'age'], (228, 2))
    """

    def __init__(
        self, fit: CensoringFit, rows: FittedRows | None, model: CensoringModel | None
    ) -> None:
        self._fit = fit
        self._rows = rows
        self._model = model
        self.label = fit.label

    @cached_property
    def _lifelines(self) -> LifelinesFit:
        """The model fitted again, so that a fresh result and a loaded one give the same object."""
        if self._rows is None:
            raise DataError("lifelines needs the fitted rows, which remove_data() deleted.")
        if self._model is None:
            raise DataError(
                "This result was saved or copied without its censoring model's settings: the "
                "model's class is your own, or an earlier release wrote the file. Fit it again."
            )
        sample = self._rows.rows.sample.of_any_cause
        if self._rows.kept is not None:
            sample = sample.take(self._rows.kept)
        if sample.is_complete:
            return LifelinesFit(None, None)
        by_lifelines = self._model.fit(sample, self._fit.of_events).lifelines
        fit = by_lifelines() if by_lifelines else LifelinesFit(None, None)
        for message in fit.warnings:
            warn(f"lifelines warned: {message}", ConvergenceWarning)
        return fit

    @property
    def fitter(self) -> Any:
        """The fitted lifelines object, for its summary, checks and plots. It is made on first use.

        Under ``KaplanMeier(strata=...)`` it is a dict with a fitter for each stratum. It is None
        for a model that lifelines lacks, such as Beran's.
        """
        return self._lifelines.fitter

    @property
    def training_df(self) -> pd.DataFrame | None:
        """The frame that `fitter` was fitted to, which its ``check_assumptions`` asks for.

        It has the fitted rows in their order. A logged response is unlogged in it.
        """
        return self._lifelines.frame

    @property
    def params(self) -> pd.Series:
        """Cox's log hazard ratios, or a parametric model's coefficients. Else empty."""
        fitted = self._fit.coefficients
        return (
            pd.Series(fitted.params, fitted.names, copy=True) if fitted else pd.Series(dtype=float)
        )

    @property
    def bse(self) -> pd.Series:
        """The model's own standard errors, which take the rows as independent."""
        fitted = self._fit.coefficients
        return (
            pd.Series(fitted.errors, fitted.names, copy=True) if fitted else pd.Series(dtype=float)
        )

    def summary_frame(self) -> pd.DataFrame:
        """Tabulate the model's coefficients.

        Returns
        -------
        DataFrame
            A row per coefficient: `estimate`, `std_error` and `p_value`.
        """
        pvalues = normal_pvalue((self.params / self.bse).to_numpy())
        return pd.DataFrame({"estimate": self.params, "std_error": self.bse, "p_value": pvalues})

    def _parts(self) -> tuple[SurvivalTable, FittedRows]:
        if self._fit.table is None or self._rows is None:
            raise DataError("The curves belong to the fitted rows, which remove_data() deleted.")
        return self._fit.table, self._rows

    def survival(self, times: float | Numbers) -> pd.DataFrame:
        """Compute each fitted row's chance of being still uncensored at each time.

        Under left censoring it is the chance that the row's limit lies below the time.

        Parameters
        ----------
        times : float or list of float
            On the scale of the response.

        Returns
        -------
        DataFrame
            By row and time.
        """
        table, rows = self._parts()
        at = numbers_of("times", times)
        curves = curves_at(table, rows.description.outcome.sign * at)
        return pd.DataFrame(curves, rows.index, pd.Index(at, name="time"))

    def plot(self, by: PerRow = None, *, ax: Axes | None = None) -> Axes:
        """Draw each group's mean curve, beside the group's own Kaplan-Meier curve as a check.

        Parameters
        ----------
        by : str, list of str or array, optional
            As in `calibration`. By default the groups are those of the first factor.
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on.
        """
        table, rows = self._parts()
        grouping = rows.groupings(by)[0] if by is not None else rows.first_grouping()
        times = np.unique(np.quantile(rows.response, np.linspace(0, 1, _TIMES), method="nearest"))
        fitted = {}
        observed = {}
        for group, label in enumerate(grouping.labels):
            members = np.flatnonzero(grouping.codes == group)
            if members.size:
                fitted[label] = mean_curve(table, rows.arrays, members, times)
                observed[label] = model_free_curve(rows.arrays, members, times, self._fit.of_events)
        frames = pd.DataFrame(fitted, times), pd.DataFrame(observed, times)
        ylabel = "survival" if self._fit.of_events else "chance of being uncensored"
        return diagnostics.censoring_curves(*frames, self.label, rows.response_name, ylabel, ax)

    def __repr__(self) -> str:
        table = f"\n{self.summary_frame().to_string()}" if len(self.params) else ""
        return f"<Censoring model: {self.label}>{table}"


def censoring_results(record: Record, frame: pd.DataFrame | None) -> CensoringResults | None:
    """The censoring model of a level that kept all rows, or else of the first that has one."""
    for fit in sorted(record.fits, key=lambda fit: fit.rows is not None):
        if fit.censoring_fit is not None:
            rows = None if record.rows is None else FittedRows.of(record, fit, frame)
            settings = record.settings
            model = settings and (settings.censoring or settings.shown_censoring)
            return CensoringResults(fit.censoring_fit, rows, model or None)
    return None
