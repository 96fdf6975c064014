"""What every regression result can say beyond its coefficients."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np
import pandas as pd

from cqreg.censoring.base import CensoringModel
from cqreg.core.options import choice, not_applicable, numbers_of
from cqreg.core.types import Bools, Data, Floats, Numbers, PerRow, Which
from cqreg.exceptions import DataError, DataWarning, IdentificationWarning, warn
from cqreg.fitting.records import LevelFit
from cqreg.formula.design import Values
from cqreg.formula.frames import column
from cqreg.formula.variables import has_variables, variable_names, variables_of
from cqreg.results import scores
from cqreg.results.base import Results
from cqreg.results.contrasted import Scenario
from cqreg.results.margins import Averager, Margins
from cqreg.results.plots.distributions import step_curves
from cqreg.results.plots.labels import row_labels, time_name
from cqreg.results.prediction import Predictor, Scale, outside_rows, spread_out
from cqreg.results.survival import Quantiles

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES = 12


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
        scale = Scale.of(description, which, frame, rows).of_rows(complete)
        fitted, scenario = self._scenarios(frame, values, complete, data is None)
        weights = np.ones(int(complete.sum())) if rows is None else rows.weights
        span = np.array([[-np.inf], [np.inf]])
        if description.response.kind == "fixed":
            span = Scale.of(description, "observed", frame, rows).of_rows(complete).limits  # type: ignore[assignment]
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
        self, frame: pd.DataFrame, values: Values, complete: Bools, are_fitted: bool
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
            fitted.require_variation()
        return fitted, Scenario(design, variables, values)

    def _quantiles(self, data: Data, extrapolate: bool) -> tuple[Quantiles, Bools, pd.DataFrame]:
        """Of the rows that have a curve, which rows those are, and the frame."""
        (values, complete, past_knots), frame = self._evaluated(data)
        if not (n := int(complete.sum())):
            raise DataError("No row of data has all the formula's variables.")
        found = Quantiles.of(self._record, values, n)
        if not extrapolate:
            predictor = Predictor.of(self._description, self._fits[0], values, n)
            found.values[outside_rows(self._description, self._fits[0], predictor, past_knots)] = (
                np.nan
            )
        return found, complete, frame

    def _survival(self, quantiles: Quantiles, times: Floats) -> Floats:
        if self._description.response.kind == "left":
            return quantiles.reached(-times - 2e-9 * np.abs(times))
        return 1 - quantiles.reached(times)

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
        scale = Scale.of(description, "time", pd.DataFrame(), None) if on_time else Scale()
        at = np.clip(scale.inverse(numbers_of("times", times)), -1e300, 1e300)
        quantiles, complete, frame = self._quantiles(data, extrapolate)
        if description.response.logarithm and which is None and at.max() > quantiles.span[1]:
            warn(
                f"times are on the scale of {description.response.value.code}, which ends at "
                f'{quantiles.span[1]:.4g}. For times before the logarithm, add which="time".',
                DataWarning,
            )
        name = time_name(description, on_time)
        if description.response.kind == "competing":
            name = f"1 - cumulative incidence at {name}"
        columns = pd.Index(np.atleast_1d(times), name=name)
        return pd.DataFrame(
            spread_out(self._survival(quantiles, at), complete), frame.index, columns
        )

    def plot_survival(
        self,
        data: Data,
        *,
        labels: Sequence[str] | None = None,
        which: Literal["response", "time"] | None = None,
        extrapolate: bool = False,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw a `survival` curve for each row of `data`; under competing risks, the incidence.

        The axis undoes the formula's logarithm, unless ``which="response"``. By default a curve
        is labelled with the variables in which the rows differ.
        """
        description, response = self._description, self._description.response
        which = choice(
            "which", which or ("time" if response.logarithm else "response"), ("response", "time")
        )
        scale = Scale.of(description, "time", pd.DataFrame(), None) if which == "time" else Scale()
        quantiles, complete, frame = self._quantiles(data, extrapolate)
        if len(frame) > _MOST_CURVES:
            raise ValueError(f"data has {len(frame)} rows. Pick at most {_MOST_CURVES} to draw.")
        labels = row_labels(frame, variable_names(description.design)) if labels is None else labels
        if len(labels) != len(frame) or isinstance(labels, str):
            raise ValueError(f"labels needs one text for each of the {len(frame)} rows.")
        sign = -1.0 if response.kind == "left" else 1.0
        knots = np.unique(np.clip(quantiles.values[~np.isnan(quantiles.values)], *quantiles.span))
        if not knots.size:
            raise DataError("None of these rows has an identified quantile, so there is no curve.")
        times = np.unique(sign * np.append(knots, np.linspace(knots[0], knots[-1], 300)))
        curves, shown = spread_out(self._survival(quantiles, times), complete).T, scale(times)
        origin = 0.0 if response.start is None else float(scale(np.array([response.start]))[0])
        if (
            sign > 0
            and 0 <= origin < shown[0]
            and response.kind != "interval"
            and (response.start is not None or shown[0] < shown[-1] / 5)
        ):
            shown, curves = np.append(origin, shown), np.vstack([1 + 0 * curves[0], curves])
        competing = response.kind == "competing"
        return step_curves(
            pd.DataFrame(1 - curves if competing else curves, shown, list(labels)),
            time_name(description, which == "time"),
            "cumulative incidence" if competing else "survival",
            ax,
            any(fit.doubts() for fit in self._fits),
        )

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
        return [scored.yardstick.loss(*own) for own in found]

    def _explained(self) -> list[float]:
        if self._record.rows is None or scores.refusal(self._description, self._fits[0].levels):
            return [np.nan] * len(self._fits)
        scored, found = self._scored(None, None, None)
        return [scored.yardstick.explained(*own) for own in found]
