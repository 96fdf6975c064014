"""Fitted quantiles for new rows, with their intervals."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from cqreg.core.options import fraction
from cqreg.core.types import Bools, Floats
from cqreg.exceptions import IdentificationWarning, warn
from cqreg.fitting.records import LevelFit
from cqreg.quantities.predictor import Predictor
from cqreg.quantities.scales import ResponseScale
from cqreg.results.curves.fitted import Intervals, range_text
from cqreg.storage.records import Description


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
