"""Fitted quantiles for new rows, with their intervals."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from cqreg.core.estimates import Estimate
from cqreg.core.options import choice, fraction
from cqreg.core.sample import INVERSES
from cqreg.core.scales import outside
from cqreg.core.types import Bools, Floats, Ints
from cqreg.exceptions import IdentificationWarning, warn
from cqreg.fitting.records import LevelFit
from cqreg.formula.data import values as read
from cqreg.formula.data.frames import column
from cqreg.formula.terms.design import Values, stack
from cqreg.formula.terms.factors import run
from cqreg.inference.draws import standard_error, winsorised
from cqreg.results.curves.fitted import Intervals, range_text
from cqreg.storage.records import Description, Rows

#: Draws times rows that are held in memory at one time.
_CHUNK_VALUES = 2_000_000
#: A multiplier this small beside the terms that it sums is a zero that was rounded.
_CANCELLED = 1e-9
#: A fit this near a limit, relative to its size, lies at the limit.
AT_LIMIT = 1e-7


@dataclass(frozen=True)
class Predictor:
    """The fit at some complete rows, as a linear function of an estimate or of its draws."""

    linear: Floats
    #: For each block: interpolation (rows, nodes), multipliers, and distances beyond the range.
    blocks: list[tuple[sparse.csr_array, Floats, Floats]]
    #: NaN for the rows whose linear part is not determined, and 0 for the others.
    nan_if_not_estimable: Floats
    #: (fitted curves, rows) for each block: whether the row lies outside that curve's own rows.
    outside: list[Bools]

    @classmethod
    def of(cls, description: Description, fit: LevelFit, values: Values, n: int) -> "Predictor":
        blocks: list[tuple[sparse.csr_array, Floats, Floats]] = []
        beyond = []
        for block, info in zip(description.design.blocks, fit.blocks, strict=True):
            x = block.covariates(values)
            named = stack(block.terms, values, n)
            by = info.mixing @ named
            by[np.abs(by) <= _CANCELLED * (np.abs(info.mixing) @ np.abs(named))] = 0.0
            scaled = info.scaled(x)
            blocks.append((info.lattice.interpolation(scaled), by, info.lattice.beyond(scaled)))
            each = zip(np.eye(len(by), dtype=bool), by, strict=True)
            beyond.append(
                np.array([outside(x, info.range_of(curve)) & (m != 0) for curve, m in each])
            )
        linear = stack(description.design.terms, values, n)
        return cls(linear, blocks, fit.nan_if_not_estimable(linear.T), beyond)

    def __call__(
        self, estimate: Estimate, debiased: bool = False, rows: slice = slice(None)
    ) -> Floats:
        """Rows are on the last axis. Beyond its range a curve goes on along its last slope."""
        total = (estimate.debiased_params if debiased else estimate.params) @ self.linear[:, rows]
        total = total + self.nan_if_not_estimable[rows]
        for (matrix, by, beyond), block in zip(self.blocks, estimate.curves, strict=True):
            near = matrix[rows]
            for j, multiplier in enumerate(by[:, rows]):
                curve = (near @ (block.debiased if debiased else block.value)[..., j].T).T
                for axis in np.flatnonzero(beyond[:, rows].any(axis=1)):
                    rise = (near @ block.slope[..., j, axis].T).T * beyond[axis, rows]
                    curve = curve + np.where(beyond[axis, rows] == 0, 0.0, rise)
                total = total + np.where(multiplier == 0, 0.0, curve * multiplier)
        return total

    def latent(self, fit: LevelFit, limits: Floats | None) -> Floats:
        """The fit; but infinite where all that is known is that it lies beyond one of `limits`."""
        values = self(fit.estimate)
        if limits is None or fit.unrestricted is None or not np.isnan(values).any():
            return values
        # With curves, that estimate too is without any rows that were set aside.
        predictor = (
            self if self.blocks else replace(self, nan_if_not_estimable=np.zeros(len(values)))
        )
        rounding = AT_LIMIT * np.abs(fit.unrestricted.params) @ np.abs(self.linear)
        return beyond_limits(values, predictor(fit.unrestricted), limits, rounding)

    def standard_errors(self, draws: Estimate, debiased: bool, tame: bool = False) -> Floats:
        step = max(1, _CHUNK_VALUES // len(draws.params))
        chunks = [slice(at, at + step) for at in range(0, self.linear.shape[1], step)]
        drawn = (self(draws, debiased, rows) for rows in chunks)
        return np.concatenate(
            [standard_error(winsorised(chunk) if tame else chunk) for chunk in drawn]
        )

    def small_sample_correction(self, fit: LevelFit, alpha: float | None) -> Floats:
        """Each row's factor for few clusters: the largest among the curves that it uses."""
        largest = np.ones(self.linear.shape[1])
        for (matrix, by, _), info in zip(self.blocks, fit.blocks, strict=True):
            if (small_sample_correction := info.correction_at(alpha)) is not None:
                factors = np.where(by.T == 0, 1.0, matrix @ small_sample_correction)
                largest = np.maximum(largest, factors.max(axis=1))
        return largest


def beyond_limits(
    values: Floats, unrestricted: Floats, limits: Floats, rounding: Floats | float
) -> Floats:
    """Fill in minus or plus infinity where an unknown value lies at the lower or upper limit."""
    sides = [unrestricted <= limits[0] + rounding, unrestricted >= limits[1] - rounding]
    return np.where(np.isnan(values), np.select(sides, [-np.inf, np.inf], np.nan), values)


def outside_rows(
    description: Description, fit: LevelFit, predictor: Predictor, past_knots: Mapping[str, Bools]
) -> Bools:
    """Warn about the rows outside the range of a curve or a B-spline, and return them."""
    is_outside = np.zeros(predictor.linear.shape[1], bool)
    for code, past in past_knots.items():
        warn(
            f"{past.sum()} of {len(past)} rows lie outside the knots of {code}, and get NaN. "
            "extrapolate=True extends the spline in a line.",
            IdentificationWarning,
        )
        is_outside |= past
    for block, info, beyond in zip(
        description.design.blocks, fit.blocks, predictor.outside, strict=True
    ):
        if (rows := beyond.any(axis=0)).any():
            curve = np.arange(len(beyond)) == beyond.sum(axis=1).argmax()
            warn(
                f"{rows.sum()} of {len(beyond[0])} rows lie outside the range of "
                f"{block.terms[0].name} ({range_text(info.range_of(curve))}), and get NaN. "
                "extrapolate=True extends the curve in a line.",
                IdentificationWarning,
            )
        is_outside |= rows
    return is_outside


def spread_out(values: Floats, complete: Bools) -> Floats:
    """Values of the complete rows, with NaN for the others."""
    out = np.full((len(complete), *values.shape[1:]), np.nan)
    out[complete] = values
    return out


@dataclass(frozen=True)
class ResponseScale:
    """A monotone map from the fitted quantile to the scale that was asked for."""

    limits: Floats | None = None
    logarithm: str | None = None
    #: What was added to the time before its logarithm was taken.
    shift: float = 0.0

    @classmethod
    def of(
        cls, description: Description, which: str | None, frame: pd.DataFrame, rows: Rows | None
    ) -> "ResponseScale":
        """`rows` stands in for `frame` when the prediction is for the fitted rows."""
        response = description.response
        fitted_scales = ("latent", "observed") if response.kind == "fixed" else ("response",)
        which = choice("which", which or fitted_scales[0], (*fitted_scales, "time", "outcome"))
        if which == "time" and not description.formula:
            raise ValueError(
                'which="time" undoes a logarithm in a formula, and this model has none.'
            )
        if which == "time" and response.logarithm is None:
            raise ValueError(
                f'which="time" undoes a logarithm, but the response is {response.value.code}. '
                "Take the logarithm in the formula, as in Surv(np.log(time), event)."
            )
        limits = None
        if response.kind == "fixed" and which in ("observed", "outcome"):
            limits = _limits(description, frame) if rows is None else rows.sample.limits
        if which not in ("time", "outcome"):
            return cls(limits)
        return cls(limits, response.logarithm, response.logged(description.design.scope)[1])

    @property
    def gives_ratios(self) -> bool:
        """Whether it turns a difference into a ratio."""
        return self.logarithm not in (None, "log1p")

    @property
    def of_effects(self) -> "ResponseScale":
        """After log(t + c), an effect is a ratio of t + c."""
        return replace(self, shift=0.0)

    def of_rows(self, rows: Bools | Ints) -> "ResponseScale":
        return self if self.limits is None else replace(self, limits=self.limits[:, rows])

    def inverse(self, times: Floats) -> Floats:
        if self.logarithm is None:
            return times
        least = -1.0 if self.logarithm == "log1p" else 0.0
        with np.errstate(divide="ignore"):
            return getattr(np, self.logarithm)(np.maximum(times + self.shift, least))

    def __call__(self, values: Floats) -> Floats:
        if self.limits is not None:
            values = np.clip(values.T, self.limits[0], self.limits[1]).T
        return INVERSES[self.logarithm](values) - self.shift if self.logarithm else values

    def slope(self, values: Floats) -> Floats:
        """NaN beyond a limit."""
        if self.limits is not None:
            values = np.where(np.clip(values, *self.limits) == values, values, np.nan)
        if self.logarithm is None:
            return 0 * values + 1
        base = {"log10": 10.0, "log2": 2.0}.get(self.logarithm, np.e)
        return np.log(base) * base**values


#: The name under which earlier releases pickled it inside a prediction.
Scale = ResponseScale


def _limits(description: Description, frame: pd.DataFrame) -> Floats:
    limits = description.limits[:, None].repeat(len(frame), axis=1)
    for limit, part in zip(
        limits, (description.response.lower, description.response.upper), strict=True
    ):
        if part is not None and np.isnan(limit).any():
            needed = [column(frame, name) for name, required in part.columns.items() if required]
            known = ~np.any([np.zeros(len(frame), bool), *map(read.is_missing, needed)], axis=0)
            while known.any():
                outcome = run(part, frame[known].reset_index(drop=True), description.design.scope)
                if not outcome.missing.any():
                    limit[known] = read.as_numbers(
                        outcome.columns[0], part.code, allow_infinite=True
                    )
                    break
                known[known] = ~outcome.missing
    return limits


class Prediction:
    """Fitted quantiles with standard errors and intervals, as statsmodels' predictions have.

    These describe the quantile, not a new observation.

    Attributes
    ----------
    predicted_mean, se_mean : Series
        The fitted quantiles and their standard errors, under statsmodels' names.
    """

    def __init__(
        self,
        intervals: Intervals,
        scale: ResponseScale,
        index: pd.Index,
        ends: Callable[[float], Floats] | None = None,
    ) -> None:
        value = intervals.value
        self._scale = scale
        self._index = index
        self._ends = ends or (lambda alpha: np.full((len(value), 2), np.nan))
        self.predicted_mean = pd.Series(scale(value), index, name="mean")
        self.se_mean = pd.Series(intervals.own_error * scale.slope(value), index, name="mean_se")

    def conf_int(self, alpha: float = 0.05) -> np.ndarray:
        """Compute confidence intervals, which allow for curves as `smooth` does.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.

        Returns
        -------
        ndarray of shape (rows, 2)
            The lower and upper ends.
        """
        return self._scale(self._ends(fraction("alpha", alpha)))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the quantiles with their standard errors and intervals.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.

        Returns
        -------
        DataFrame
            The columns `mean` (the quantile), `mean_se`, `mean_ci_lower` and `mean_ci_upper`.
        """
        table = np.column_stack([self.predicted_mean, self.se_mean, self.conf_int(alpha)])
        names = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        return pd.DataFrame(table, self._index, names)


class LevelPredictions:
    """A `Prediction` for each of several levels. They are not rearranged, so they can cross.

    Attributes
    ----------
    predicted_mean, se_mean : DataFrame
        By row and level.
    """

    def __init__(self, levels: Mapping[float, Prediction]) -> None:
        self._levels = levels
        quantiles = {q: prediction.predicted_mean for q, prediction in levels.items()}
        errors = {q: prediction.se_mean for q, prediction in levels.items()}
        self.predicted_mean = pd.concat(quantiles, axis=1, names=["level"])
        self.se_mean = pd.concat(errors, axis=1, names=["level"])

    def __getitem__(self, level: float) -> Prediction:
        return self._levels[level]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the quantiles with their standard errors and intervals.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.

        Returns
        -------
        DataFrame
            Each level's `Prediction.summary_frame`, with the level added to the index.
        """
        frames = {q: prediction.summary_frame(alpha) for q, prediction in self._levels.items()}
        return pd.concat(frames, names=["level"])

    def conf_int(self, alpha: float = 0.05) -> np.ndarray:
        """Compute confidence intervals for the quantiles.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.

        Returns
        -------
        ndarray of shape (levels * rows, 2)
            The lower and upper ends, in the order of the rows of `summary_frame`.
        """
        return np.concatenate([prediction.conf_int(alpha) for prediction in self._levels.values()])
