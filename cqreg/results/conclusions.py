"""What every regression result can say beyond its coefficients."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np
import pandas as pd

from cqreg.censoring.base import CensoringModel
from cqreg.core.options import choice, fraction, is_many, not_applicable, numbers_of
from cqreg.core.types import Bools, Data, Floats, Numbers, PerRow, Which
from cqreg.exceptions import DataError, DataWarning, IdentificationWarning, warn
from cqreg.fitting.records import LevelFit
from cqreg.formula.design import Values
from cqreg.formula.frames import column, per_row
from cqreg.formula.variables import has_variables, variable_names, variables_of
from cqreg.results.base import Results
from cqreg.results.checks import scores
from cqreg.results.effects.contrasted import Scenario
from cqreg.results.effects.margins import Averager, Margins
from cqreg.results.effects.prediction import Predictor, ResponseScale, outside_rows, spread_out
from cqreg.results.plots.labels import row_labels, time_name
from cqreg.results.plots.survival import Curve, SurvivalPlot
from cqreg.results.populations.fitted_path import FittedPath
from cqreg.results.populations.patients import Patients
from cqreg.results.populations.standardized import Standardized
from cqreg.results.populations.standardizing import Averaged, standardized

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES = 12
_PLOTTED_TIMES = 600


class Conclusions(Results):
    #: Whether the result holds several fits, each of one level.
    _many: ClassVar[bool] = False

    @property
    def _fits(self) -> tuple[LevelFit, ...]:
        return self._record.fits

    def get_margeff(
        self,
        at: Literal["overall", "mean", "median", "zero"] = "overall",
        which: Which | None = None,
        *,
        atexog: Mapping[str, object] | None = None,
        data: Data = None,
    ) -> Margins:
        """Each variable's average effect on the quantile, through all the terms that hold it.

        A number gets a slope. A 0/1 or categorical variable gets differences from its reference.
        The errors come from the draws, and take the rows' covariates as given.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero"}
            Average over the rows as they are, or with each continuous variable set to this.
        which : {"response", "time", "outcome"}, or under known limits "latent" or "observed"
            As in `predict`. ``"outcome"`` gives effects in its own units, such as days or dollars.
        atexog : dict, optional
            Values at which to set some variables.
        data : frame or dict, optional
            The rows to average over, without weights. By default those of the fit.

        Examples
        --------
        >>> import cqreg
        >>> model = cqreg.crq("Surv(np.log(time), event) ~ sex", cqreg.datasets.load("lung"))
        >>> model.fit(n_boot=50).get_margeff(which="time").margeff.round().to_dict()
        {'sex[T.male]': -156.0}
        """
        description, design = self._description, self._description.design
        at = choice("at", at, ("overall", "mean", "median", "zero"))
        (values, complete, _), frame = self._evaluated(data)
        if not variable_names(design):
            raise ValueError("The formula has no variable, so there is no effect to report.")
        if not complete.any():
            raise DataError("No row of data has all the formula's variables.")
        rows = self._rows if data is None else None
        scale = ResponseScale.of(description, which, frame, rows).of_rows(complete)
        fitted, scenario = self._scenarios(frame, values, complete, data is None)
        weights = np.ones(int(complete.sum())) if rows is None else rows.weights
        span = np.array([[-np.inf], [np.inf]])
        if description.response.kind == "fixed":
            span = ResponseScale.of(description, "observed", frame, rows).of_rows(complete).limits  # type: ignore[assignment]
        elif description.last_time is not None:
            span[int(description.response.kind != "left")] = description.last_time
        averager = Averager(description, scale, weights, span)
        changes = fitted.changes(fitted.at(scenario, at, atexog or {}, weights))
        effects = [averager.effect(fit, change) for change in changes for fit in self._fits]
        name = time_name(description, which in ("time", "outcome"))
        if description.response.kind == "fixed":
            name += ", latent" if scale.limits is None else ", observed"
        incomplete = int((~complete).sum())
        return Margins(description, effects, name, at, self._many, self.warnings, incomplete)

    def _scenarios(
        self,
        frame: pd.DataFrame,
        values: Values,
        complete: Bools,
        are_fitted: bool,
        needs_kinds: bool = True,
    ) -> tuple[Scenario, Scenario]:
        """The rows that say what each variable means, and the complete rows of `frame`."""
        design = self._description.design
        fitted = None
        if (rows := self._record.rows) is not None and has_variables(design, rows.variables):
            fitted = Scenario(
                design, variables_of(design, rows.values, rows.variables), rows.values
            )
        if are_fitted:
            fitted = fitted or Scenario(design, variables_of(design, values, {}), values)
            return fitted, fitted
        columns = {name: column(frame, name).array[complete] for name in variable_names(design)}
        variables = pd.DataFrame(columns, pd.RangeIndex(complete.sum()))
        if fitted is None:
            fitted = Scenario(design, variables, values)
            if needs_kinds:
                fitted.require_variation()
        return fitted, Scenario(design, variables, values)

    @cached_property
    def _path(self) -> FittedPath:
        return FittedPath(self._record)

    def remove_data(self) -> None:
        """Delete every row of the data from the result.

        Tables, Wald tests, curves and predictions for new data still work. Empirical likelihood
        and the intervals of survival curves need the rows, and no longer do.
        """
        super().remove_data()
        self.__dict__.pop("_path", None)

    def _patients(self, data: Data, extrapolate: bool) -> tuple[Patients, Bools, pd.DataFrame]:
        """The rows that have a curve, which rows those are, and the frame."""
        description = self._description
        (values, complete, past_knots), frame = self._evaluated(data)
        if not (n := int(complete.sum())):
            raise DataError("No row of data has all the formula's variables.")
        blank = np.zeros(n, bool)
        if not extrapolate:
            predictor = Predictor.of(description, self._fits[0], values, n)
            blank = outside_rows(description, self._fits[0], predictor, past_knots)
        return Patients(self._path, self._path.curves(values, n), blank), complete, frame

    def _observed_patients(
        self, data: Data, extrapolate: bool
    ) -> tuple[Patients, Bools, pd.DataFrame, ResponseScale]:
        """As `_patients`, but cut at any known limits; and the scale of the outcome."""
        patients, complete, frame = self._patients(data, extrapolate)
        scale = ResponseScale.of(
            self._description, "outcome", frame, self._rows if data is None else None
        )
        if scale.limits is not None:
            curves = patients.curves.cut_at(scale.of_rows(complete).limits)
            patients = replace(patients, curves=curves)
        return patients, complete, frame, replace(scale, limits=None)

    def _warn_without_draws(self) -> list[str]:
        if not (reason := self._path.why_no_draws):
            return []
        note = f"There are no intervals, since {reason}."
        warn(note, IdentificationWarning)
        return [note]

    def _times_survived(self, conditional_after: PerRow, frame: pd.DataFrame) -> Floats:
        if self._description.response.kind == "competing":
            raise ValueError(
                "conditional_after= needs the chance of no event of any cause, which a fit of one "
                "cause does not give. Fit again on the rows at risk then, with Surv(..., start=t)."
            )
        given = conditional_after
        if isinstance(given, str) or is_many(given):
            given = per_row(frame, given, "conditional_after")
        return np.broadcast_to(numbers_of("conditional_after", given), len(frame))

    def _remaining(
        self, data: Data, which: Which | None, extrapolate: bool, conditional_after: PerRow
    ) -> tuple[Floats, pd.Index]:
        """(rows, levels): the quantiles of the time that remains."""
        patients, complete, frame, outcome = self._observed_patients(data, extrapolate)
        asked = ResponseScale.of(
            self._description, which, frame, self._rows if data is None else None
        )
        given = self._times_survived(conditional_after, frame)[complete]
        survived = given if asked.logarithm else outcome(given)
        levels = [fit.levels[0] for fit in self._fits]
        responses = np.clip(outcome.inverse(survived), -1e300, 1e300)
        remaining: Floats = outcome(patients.quantiles_given(responses, levels)) - survived[:, None]
        remaining = remaining if asked.logarithm else outcome.inverse(remaining)
        return spread_out(remaining, complete), frame.index

    def survival(
        self,
        data: Data,
        times: float | Numbers,
        *,
        which: Literal["response", "time"] | None = None,
        extrapolate: bool = False,
    ) -> pd.DataFrame:
        """P(T > time), by row of `data` and time, from the path of quantiles. NaN past its end.

        Under competing risks it is one less the cumulative incidence. A method without a path
        needs a fit at many levels.

        Parameters
        ----------
        data : frame or dict
        times : float or list of float
            On the scale of the response, which may be a logarithm.
        which : {"response", "time"}, optional
            ``"time"`` takes `times` before the formula's logarithm, as days or years.
        extrapolate : bool
            As in `predict`.

        Examples
        --------
        >>> import cqreg
        >>> model = cqreg.crq("Surv(np.log(time), event) ~ sex", cqreg.datasets.load("lung"))
        >>> res = model.fit(cov_type="none")
        >>> res.survival({"sex": ["female", "male"]}, 365, which="time")[365].round(2).tolist()
        [0.53, 0.34]
        """
        description = self._description
        on_time = choice("which", which or "response", ("response", "time")) == "time"
        scale = (
            ResponseScale.of(description, "time", pd.DataFrame(), None)
            if on_time
            else ResponseScale()
        )
        at = np.clip(scale.inverse(numbers_of("times", times)), -1e300, 1e300)
        patients, complete, frame = self._patients(data, extrapolate)
        end = patients.quantiles(slice(1)).span[1]
        if description.response.logarithm and which is None and at.max() > end:
            warn(
                f"times are on the scale of {description.response.value.code}, which ends at "
                f'{end:.4g}. For times before the logarithm, add which="time".',
                DataWarning,
            )
        name = time_name(description, on_time)
        if description.response.kind == "competing":
            name = f"1 - cumulative incidence at {name}"
        columns = pd.Index(np.atleast_1d(times), name=name)
        return pd.DataFrame(spread_out(patients.survival(at), complete), frame.index, columns)

    def get_survival(
        self,
        data: Data,
        times: float | Numbers,
        *,
        conditional_after: PerRow = None,
        alpha: float = 0.05,
        extrapolate: bool = False,
    ) -> pd.DataFrame:
        """Estimate each row's chance of lying beyond each time, with its error and interval.

        Under competing risks that is one less the cause's cumulative incidence.

        Parameters
        ----------
        data : frame or dict
        times : float or list of float
            In the outcome's own units, before any logarithm.
        conditional_after : float, array or str, optional
            The time that each row has survived already. `times` are then counted from there.
        alpha : float
            One less the level of the intervals.
        extrapolate : bool
            As in `predict`.

        Returns
        -------
        DataFrame
            By row and time: `estimate`, `se`, `lower` and `upper`, and a band over the row's
            times in `band_lower` and `band_upper`. NaN where the data cannot tell.

        Examples
        --------
        >>> import cqreg
        >>> model = cqreg.crq("Surv(np.log(time), event) ~ sex", cqreg.datasets.load("lung"))
        >>> model.fit(n_boot=50).get_survival({"sex": "male"}, 365).estimate.round(3).tolist()
        [0.336]
        """
        alpha = fraction("alpha", alpha)
        patients, complete, frame, scale = self._observed_patients(data, extrapolate)
        at: Floats = np.tile(numbers_of("times", times), (int(complete.sum()), 1))
        given = None
        if conditional_after is not None:
            survived = self._times_survived(conditional_after, frame)[complete]
            at = np.maximum(at, 0) + survived[:, None]
            given = scale.inverse(survived)
        self._warn_without_draws()
        frames = patients.frames(scale.inverse(at), given, alpha)
        table = spread_out(np.array(frames), complete).reshape(-1, frames[0].shape[1])
        is_competing = self._description.response.kind == "competing"
        name = "1 - cumulative incidence at time" if is_competing else "time"
        index = frame.index.repeat(at.shape[1]).to_frame(index=False)
        levels = [column for _, column in index.items()]
        levels.append(np.tile(np.atleast_1d(times), len(frame)))
        names = [*frame.index.names, name]
        return pd.DataFrame(
            table, pd.MultiIndex.from_arrays(levels, names=names), frames[0].columns
        )

    def plot_survival(
        self,
        data: Data,
        *,
        labels: Sequence[str] | None = None,
        which: Literal["response", "time", "outcome"] | None = None,
        extrapolate: bool = False,
        ax: Axes | None = None,
        alpha: float = 0.05,
        model_free: bool = False,
        at_risk: bool = True,
    ) -> Axes:
        """Draw each row's survival curve with its intervals; under competing risks, the incidence.

        The curves end where only a tenth of the rows would still be followed.

        Parameters
        ----------
        data : frame or dict
            At most twelve rows.
        labels : list of str, optional
            By default the variables in which the rows differ.
        which : {"outcome", "time", "response"}, optional
            The axis undoes the formula's logarithm, unless this is ``"response"``.
        extrapolate : bool
            As in `predict`; and draw the curves as far as they are known.
        ax : matplotlib Axes, optional
        alpha : float
            One less the level of the intervals.
        model_free : bool
            Add the curve of all fitted rows that needs no model, such as Kaplan and Meier's.
        at_risk : bool
            Print the numbers at risk under the axis, for times that are censored on the right.

        Returns
        -------
        matplotlib Axes
        """
        description = self._description
        alpha = fraction("alpha", alpha)
        patients, complete, frame, scale = self._observed_patients(data, extrapolate)
        if choice("which", which or "outcome", ("response", "time", "outcome")) == "time":
            ResponseScale.of(description, "time", frame, None)  # there must be a logarithm to undo
        scale = ResponseScale() if which == "response" else scale
        if len(frame) > _MOST_CURVES:
            raise ValueError(f"data has {len(frame)} rows. Pick at most {_MOST_CURVES} to draw.")
        labels = row_labels(frame, variable_names(description.design)) if labels is None else labels
        if len(labels) != len(frame) or isinstance(labels, str):
            raise ValueError(f"labels needs one text for each of the {len(frame)} rows.")
        quantiles = patients.quantiles()
        knots = np.clip(quantiles.values[~np.isnan(quantiles.values)], *quantiles.span)
        plot = SurvivalPlot(description, self._record.rows, scale, alpha)
        responses = plot.responses(knots, _PLOTTED_TIMES, to_the_end=extrapolate)
        tables = patients.frames(np.tile(responses, (len(patients.blank), 1)), None, alpha)
        curves = [
            Curve(label, table.set_axis(scale(responses)))
            for label, table in zip(np.array(labels)[complete], tables, strict=True)
        ]
        return plot.draw(curves, model_free, at_risk, any(fit.doubts() for fit in self._fits), ax)

    def standardize(
        self, variable: str | None = None, values: Sequence[object] | None = None, data: Data = None
    ) -> Standardized:
        """Estimate the population's distribution, with a variable set to each value in turn.

        Each row's distribution comes from the path of quantiles, and they are averaged. That gives
        adjusted survival curves, quantiles and restricted means. The formula must hold at all
        levels, and for a causal reading it must hold all confounders.

        Parameters
        ----------
        variable : str, optional
            A column of the formula. Without one, the population is taken as it is.
        values : list, optional
            By default its levels, with the reference first.
        data : frame or dict, optional
            The rows to average over, without weights, and taken as given. By default those of the
            fit, which each replicate then reweights too.

        Returns
        -------
        Standardized

        Examples
        --------
        >>> import cqreg
        >>> model = cqreg.crq("Surv(np.log(time), event) ~ sex", cqreg.datasets.load("lung"))
        >>> model.fit(n_boot=50).standardize("sex").quantile(0.5).estimate.round().tolist()
        [426.0, 270.0]
        """
        description = self._description
        if variable is None:
            not_applicable("there is no variable to set", values=values)
        elif data is not None and variable in variable_names(description.design):
            data = self._with_placeholder(description.design.as_frame(data), variable)
        (factors, complete, _), frame = self._evaluated(data)
        if not complete.any():
            raise DataError("No row of data has all the formula's variables.")
        scale = ResponseScale.of(
            description, "outcome", frame, self._rows if data is None else None
        )
        scenarios = None
        if variable is not None:
            scenarios = self._scenarios(frame, factors, complete, data is None, values is None)
        rows = Averaged(factors, complete, scale.of_rows(complete), data is None, scenarios)
        known = [*self.warnings, *self._warn_without_draws()]
        return standardized(self._path, rows, variable, values, known)

    def _with_placeholder(self, frame: pd.DataFrame, variable: str) -> pd.DataFrame:
        """New rows need no value of the variable that is about to be set."""
        rows = self._record.rows
        if variable in frame.columns or rows is None:
            return frame
        fitted = variables_of(self._description.design, rows.values, rows.variables)[variable]
        return frame.assign(**{variable: fitted.dropna().iloc[np.zeros(len(frame), int)].array})

    def _scored(
        self, data: Data, weights: PerRow, censoring: CensoringModel | None, check: bool = False
    ) -> tuple[scores.Scored, list[tuple[Floats, float]]]:
        """The rows, and each level's fits for them."""
        description, (new, frame) = self._description, self._evaluated(data)
        values, complete, _ = new
        if data is None:
            not_applicable("it goes with data", weights=weights, censoring=censoring)
            scored = scores.Scored.of_fitted(description, self._rows)
        else:
            scored = scores.Scored.of_new(description, frame, weights, censoring)
        if check:
            scored.check_weights(description.design, new)
        found, n = [], int(complete.sum())
        for fit in self._fits:
            fitted = Predictor.of(description, fit, values, n)(fit.estimate) if n else np.empty(0)
            known = complete & fit.identified
            found.append(scored.turned(spread_out(fitted, complete), known, fit.levels[0]))
        return scored, found

    def _losses(self, data: Data, weights: PerRow, censoring: CensoringModel | None) -> list[float]:
        if why := scores.refusal(self._description, self._fits[0].levels):
            raise ValueError(why)
        scored, found = self._scored(data, weights, censoring, check=True)
        pairs = zip(found, self._fits, strict=True)
        if lost := max((np.isnan(own).sum() for (own, _), f in pairs if f.identified), default=0):
            warn(
                f"{lost} of {scored.used.sum()} rows have no prediction, and are left out. Losses "
                "compare only on the same rows.",
                IdentificationWarning,
            )
        return [scored.weighted_loss.loss(*own) for own in found]

    def _explained(self) -> list[float]:
        if self._record.rows is None or scores.refusal(self._description, self._fits[0].levels):
            return [np.nan] * len(self._fits)
        scored, found = self._scored(None, None, None)
        return [scored.weighted_loss.explained(*own) for own in found]
