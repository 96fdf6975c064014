"""What `get_prediction` returns."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cqreg.core.options import fraction
from cqreg.core.types import Bools
from cqreg.quantities.predictions import Predictions
from cqreg.results.rows import spread_out


class Prediction:
    """Fitted quantiles with standard errors and intervals, as statsmodels' predictions have.

    These describe the quantile, not a new observation.

    Attributes
    ----------
    predicted_mean, se_mean : Series
        The fitted quantiles and their standard errors, under statsmodels' names.
    """

    def __init__(self, predictions: Predictions | None, complete: Bools, index: pd.Index) -> None:
        """`predictions` are those of the `complete` rows, if there are any."""
        self._predictions = predictions
        self._complete = complete
        self._index = index
        values = np.empty(0) if predictions is None else predictions.values()
        errors = np.empty(0) if predictions is None else predictions.errors()
        self.predicted_mean = pd.Series(spread_out(values, complete), index, name="mean")
        self.se_mean = pd.Series(spread_out(errors, complete), index, name="mean_se")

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
        alpha = fraction("alpha", alpha)
        ends = np.empty((0, 2)) if self._predictions is None else self._predictions.interval(alpha)
        return spread_out(ends, self._complete)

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
