"""An estimator for scikit-learn's pipelines and searches. It needs the `sklearn` extra."""

from typing import Self

import numpy as np
import pandas as pd

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted
except ImportError as error:
    raise ImportError("cqreg.sklearn needs scikit-learn. Install cqreg's sklearn extra.") from error

from cqreg.core.linalg import orthonormal_basis
from cqreg.core.spells import Spells
from cqreg.core.types import Data, Floats, PerRow
from cqreg.exceptions import DataError
from cqreg.formula import values as read
from cqreg.formula.events import as_events
from cqreg.formula.frames import as_frame, column, per_row
from cqreg.inference.scores import Yardstick
from cqreg.methods import RandomCensoringMethod
from cqreg.models.censored import CensoredQuantReg
from cqreg.models.settings import Censoring

__all__ = ["CensoredQuantileRegressor"]


def _spells(y: PerRow) -> Spells:
    given = np.asarray(y)
    if (names := given.dtype.names) is None and given.ndim == 1:
        time, event = pd.Series(given), pd.Series(np.ones(len(given), bool))
    elif names is not None and sorted(given.dtype[n].kind == "b" for n in names) == [False, True]:
        time, event = (
            pd.Series(given[n]) for n in sorted(names, key=lambda n: given[n].dtype == bool)
        )
    else:
        raise DataError(
            "y must be a structured array of a boolean event and a time, as scikit-survival's "
            "Surv.from_arrays makes; or one column of times that are not censored."
        )
    if read.is_missing(time).any():
        raise DataError("y has missing times. Drop those rows first.")
    return Spells(read.as_numbers(time, "y"), as_events(event, "event", "time"))


class CensoredQuantileRegressor(RegressorMixin, BaseEstimator):
    """A quantile of right-censored times, without standard errors.

    Parameters
    ----------
    q : float
    method, censoring
        As in `cqreg.CensoredQuantReg.fit`.
    formula : str, optional
        The right side of a formula over the columns of X, such as ``"sex + s(age)"``. An array's
        columns are ``x0``, ``x1`` and so on. By default an intercept and all columns, less those
        that earlier ones span.
    log_time : bool
        Fit the logarithm of the times. Predictions and scores are still of the times themselves.

    Attributes
    ----------
    results_ : QuantileResults
    intercept_, coef_
        Without a formula: a coefficient for each column of X.

    Examples
    --------
    >>> import cqreg.sklearn
    >>> lung = cqreg.datasets.load("lung")
    >>> y = lung[["event", "time"]].astype({"event": bool}).to_records(index=False)
    >>> model = cqreg.sklearn.CensoredQuantileRegressor(formula="sex").fit(lung, y)
    >>> model.predict(lung[:1]).round().tolist()
    [270.0]
    """

    def __init__(
        self,
        q: float = 0.5,
        *,
        method: RandomCensoringMethod | None = None,
        censoring: Censoring | None = None,
        formula: str | None = None,
        log_time: bool = False,
    ) -> None:
        self.q, self.method, self.censoring = q, method, censoring
        self.formula, self.log_time = formula, log_time

    def _frame(self, data: Data, names: list[str] | None = None) -> pd.DataFrame:
        if hasattr(data, "columns"):
            return as_frame(data).reset_index(drop=True)
        array = np.asarray(data.toarray() if hasattr(data, "toarray") else data)
        if array.ndim != 2 or (names is not None and array.shape[1] != len(names)):
            wanted = f"{len(names)} columns" if names else "a column per feature"
            raise DataError(f"X must be a matrix with {wanted}; its shape is {array.shape}.")
        return pd.DataFrame(array, columns=names or [f"x{j}" for j in range(array.shape[1])])

    @staticmethod
    def _independent(frame: pd.DataFrame) -> list[str]:
        """One-hot columns add up to the intercept, and a fold can leave a column constant."""
        if frame.isna().any(axis=None):
            raise DataError("X has missing values. Impute them, or drop those rows, first.")
        numbers = [read.as_numbers(column(frame, name), name) for name in frame.columns]
        ones = np.ones(len(frame))
        return list(frame.columns[orthonormal_basis(np.array([ones, *numbers]), ones).kept[1:]])

    def fit(self, X: Data, y: PerRow, sample_weight: PerRow = None) -> Self:
        """Fit to the rows of `X`. `y` holds each one's event and time."""
        frame, spells = self._frame(X), _spells(y)
        self._names, self.n_features_in_ = list(frame.columns), frame.shape[1]
        if hasattr(X, "columns"):
            self.feature_names_in_ = np.array(self._names, object)
        kept = self._independent(frame) if self.formula is None else []
        terms = self.formula or " + ".join(["1", *(f"Q({name!r})" for name in kept)])
        frame["_time"], frame["_event"] = (per_row(frame, own, "y") for own in spells[:2])
        time = "np.log(_time)" if self.log_time else "_time"
        model = CensoredQuantReg.from_formula(
            f"{time if spells.event.all() else f'Surv({time}, _event)'} ~ {terms}",
            frame,
            weights=None if sample_weight is None else np.asarray(sample_weight),
            missing="raise",
            eval_env=-1,
        )
        self.results_ = model.fit(
            float(self.q), self.method, censoring=self.censoring, cov_type="none", progress=False
        )
        if self.formula is None:
            self.intercept_, *slopes = self.results_.params
            self.coef_ = (
                pd.Series(slopes, kept, float).reindex(self._names, fill_value=0).to_numpy()
            )
        return self

    def predict(self, X: Data) -> Floats:
        """The quantile of each row's time; NaN where it is not identified."""
        check_is_fitted(self, "results_")
        frame = self._frame(X, self._names)
        found = self.results_.predict(
            frame, which="time" if self.log_time else None, extrapolate=True
        )
        return found.to_numpy()

    def score(self, X: Data, y: PerRow, sample_weight: PerRow = None) -> float:
        """One less the ratio of the censoring-weighted check loss to that of the best constant."""
        spells, fit = _spells(y), self.predict(X)
        weights = np.ones(len(fit)) if sample_weight is None else np.asarray(sample_weight, float)
        yardstick = Yardstick.of(spells, weights)
        return yardstick.explained(yardstick.completed(fit), self.q)
