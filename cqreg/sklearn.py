"""An estimator for scikit-learn's pipelines and searches. It needs the `sklearn` extra."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d
except ImportError as error:
    raise ImportError("cqreg.sklearn needs scikit-learn. Install cqreg's sklearn extra.") from error

from cqreg.censoring.keyword import Censoring
from cqreg.core.linalg import orthonormal_basis
from cqreg.core.options import not_applicable
from cqreg.core.spells import Spells
from cqreg.core.types import Data, Floats, PerRow
from cqreg.exceptions import CensoringWarning, DataError, DataWarning, warn
from cqreg.formula.data import values as read
from cqreg.formula.data.frames import as_frame, column, per_row
from cqreg.formula.response.status import as_events, names_censoring
from cqreg.formula.source import Source
from cqreg.methods import KnownLimitsMethod, RandomCensoringMethod
from cqreg.models.front import model_of
from cqreg.models.regularized import Alpha, checked_alpha
from cqreg.quantities.checks.loss import WeightedCheckLoss

__all__ = ["CensoredQuantileRegressor"]


def _spells(y: PerRow, owner: str) -> Spells:
    if y is None:
        raise DataError(f"{owner} requires y to be passed, but the target y is None.")
    given = np.asarray(y)
    names = given.dtype.names
    if names is None and (given.ndim == 1 or given.shape[1:] == (1,)):
        time = pd.Series(column_or_1d(given, warn=True))
        event = pd.Series(np.ones(len(given), bool))
    elif names is not None and sorted(given.dtype[n].kind == "b" for n in names) == [False, True]:
        time_name, event_name = sorted(names, key=lambda name: given[name].dtype == bool)
        time = pd.Series(given[time_name])
        event = pd.Series(given[event_name])
        if names_censoring(event_name):
            warn(
                f"The field {event_name!r} of y is read as True for an event, but its name says "
                "True for a censored row. If so, negate it.",
                CensoringWarning,
            )
    else:
        raise DataError(
            "y must be a structured array of a boolean event and a time, as scikit-survival's "
            "Surv.from_arrays makes; or one column of times that are not censored."
        )
    if read.is_missing(time).any():
        raise DataError("y has missing times (NaN). Drop those rows first.")
    return Spells(read.as_numbers(time, "y"), as_events(event, "event", "time"))


def _unused_name(wanted: str, frame: pd.DataFrame) -> str:
    while wanted in frame.columns:
        wanted += "_"
    return wanted


def _as_numbers(frame: pd.DataFrame) -> pd.DataFrame:
    """Without a formula, each column is one number, so that `coef_` follows the columns."""
    numbers = {}
    for name in frame.columns:
        values = column(frame, name)
        if read.is_missing(values).any():
            raise DataError(
                f"X has missing values (NaN) in {name!r}. Impute them, or drop those rows, first."
            )
        numbers[name] = read.as_numbers(values, name)
    return pd.DataFrame(numbers, frame.index)


def _independent(frame: pd.DataFrame) -> list[str]:
    """One-hot columns add up to the intercept, and a fold can leave a column constant."""
    if len(frame) < 2:
        raise DataError(f"X has {len(frame)} sample(s) with a weight above zero. A fit needs more.")
    ones = np.ones(len(frame))
    kept = orthonormal_basis(np.vstack([ones, frame.to_numpy().T]), ones).kept
    names = list(frame.columns[kept[1:]])
    if len(names) + 1 < len(frame.drop_duplicates()) or len(names) == frame.shape[1]:
        return names
    # scikit-learn's estimators take wide data, so this is no error.
    warn(
        f"X has more columns than its {len(frame)} rows can tell apart, so all but the first "
        f"{len(names[:-1])} are left out, and the fit means little. Choose some with alpha=.",
        DataWarning,
    )
    return names[:-1]


class CensoredQuantileRegressor(RegressorMixin, BaseEstimator):
    """A quantile of censored times, or of an outcome with known limits, without standard errors.

    Parameters
    ----------
    q : float, default 0.5
        The quantile level.
    method : str, optional
        The estimator, as in `cqreg.CensoredQuantReg.fit`.
    censoring : str, lifelines fitter or censoring model, optional
        The model of the censoring, as in the same.
    formula : str, optional
        The right side of a formula over the columns of X, such as ``"sex + s(age)"``. An array's
        columns are ``x0``, ``x1`` and so on. By default an intercept and all columns, less those
        that earlier ones span.
    log_time : bool
        Fit the logarithm of the times. Predictions and scores are still of the times themselves.
    left, right : float, optional
        Known limits, in the units of y, which is then one column. Predictions are cut at them.
    alpha : float, "auto" or "cv", optional
        The lasso's penalty on the standardised columns, as in `fit_regularized`. By default none.

    Attributes
    ----------
    results_ : QuantileResults or RegularizedResults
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
        method: RandomCensoringMethod | KnownLimitsMethod | None = None,
        censoring: Censoring | None = None,
        formula: str | None = None,
        log_time: bool = False,
        left: float | None = None,
        right: float | None = None,
        alpha: Alpha | None = None,
    ) -> None:
        self.alpha = alpha
        self.q = q
        self.method = method
        self.censoring = censoring
        self.formula = formula
        self.log_time = log_time
        self.left = left
        self.right = right

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Estimators that were pickled before they took limits and a penalty lack them.
        super().__setstate__({"left": None, "right": None, "alpha": None, **state})

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    @property
    def _limits(self) -> dict[str, float]:
        given = {"left": self.left, "right": self.right}
        return {side: float(limit) for side, limit in given.items() if limit is not None}

    def _frame(self, data: Data, names: list[str] | None = None) -> pd.DataFrame:
        if hasattr(data, "columns"):
            return as_frame(data).reset_index(drop=True)
        array = np.asarray(data.toarray() if hasattr(data, "toarray") else data)
        if self.formula is None or array.ndim != 2:
            try:
                array = check_array(array, estimator=self)
            except ValueError as error:
                raise DataError(f"X must be a matrix of numbers, none missing. {error}") from error
        if names is not None and array.shape[1] != len(names):
            raise DataError(
                f"X has {array.shape[1]} features, but {type(self).__name__} is expecting "
                f"{len(names)} features as input. Give it the fit's {len(names)} columns."
            )
        return pd.DataFrame(array, columns=names or [f"x{j}" for j in range(array.shape[1])])

    def _response(self, frame: pd.DataFrame, spells: Spells) -> str:
        """Add the outcome to `frame`, and return the formula's left side."""
        time = _unused_name("_time", frame)
        event = _unused_name("_event", frame)
        frame[time] = per_row(frame, spells.time, "y")
        frame[event] = spells.event
        logged = "np.log({})" if self.log_time else "{}"
        if self._limits:
            if not spells.event.all():
                raise DataError("With left= or right=, y is one column of values, without events.")
            limits = (f"{side}={logged.format(limit)}" for side, limit in self._limits.items())
            return f"Censored({logged.format(time)}, {', '.join(limits)})"
        if spells.event.all():
            return logged.format(time)
        return f"Surv({logged.format(time)}, {event})"

    @property
    def _is_penalised(self) -> bool:
        return self.alpha is not None and checked_alpha(self.alpha) != 0

    def _penalised(self, source: Source) -> Any:
        reason = "the lasso has the default method"
        not_applicable(reason, method=self.method, censoring=self.censoring)
        # As under a ".", constant and collinear columns are left to the penalty.
        model = model_of(replace(source, formula=replace(source.formula, has_dot=True)))
        return model.fit_regularized(float(self.q), checked_alpha(self.alpha), progress=False)

    def _ordinary(self, source: Source) -> Any:
        keywords: dict[str, Any] = {"method": self.method} if self.method else {}
        if self._limits:
            not_applicable("the limits are known", censoring=self.censoring)
        else:
            keywords["censoring"] = self.censoring
        return model_of(source).fit(float(self.q), cov_type="none", progress=False, **keywords)

    def fit(self, X: Data, y: PerRow, sample_weight: PerRow = None) -> Self:
        """Fit the model, and forget any earlier fit.

        Parameters
        ----------
        X : DataFrame or array_like of shape (rows, features)
            The covariates.
        y : array_like of shape (rows,)
            A structured array of each row's event and time, or else plain values.
        sample_weight : array_like of shape (rows,), optional
            Case weights.

        Returns
        -------
        CensoredQuantileRegressor
            This estimator, fitted.
        """
        for name in ("results_", "intercept_", "coef_", "feature_names_in_", "n_features_in_"):
            self.__dict__.pop(name, None)
        frame = self._frame(X)
        names = list(frame.columns)
        spells = _spells(y, type(self).__name__)
        weights = None if sample_weight is None else np.asarray(sample_weight)
        terms = self.formula
        if terms is None:
            frame = _as_numbers(frame)
            used = np.ones(len(frame)) if weights is None else per_row(frame, weights, "weights")
            kept = names if self._is_penalised else _independent(frame[np.asarray(used) != 0])
            terms = " + ".join(["1", *(f"Q({name!r})" for name in kept)])
        formula = f"{self._response(frame, spells)} ~ {terms}"
        source = Source.from_formula(formula, frame, weights, None, "raise", {})
        self.results_ = self._penalised(source) if self._is_penalised else self._ordinary(source)
        self._names = names
        self.n_features_in_ = len(names)
        if hasattr(X, "columns"):
            self.feature_names_in_ = np.array(names, object)
        if self.formula is None:
            params = self.results_.params
            self.intercept_ = params["Intercept"]
            self.coef_ = np.array([params.get(f"Q({name!r})", 0.0) for name in names])
        return self

    def predict(self, X: Data) -> Floats:
        """Predict the quantile of each row.

        Parameters
        ----------
        X : DataFrame or array_like of shape (rows, features)
            The covariates.

        Returns
        -------
        array of shape (rows,)
            In the units of y. NaN where a covariate is missing or the fit is not identified.
        """
        check_is_fitted(self, "results_")
        frame = self._frame(X, self._names)
        return self.results_.predict(frame, which="outcome", extrapolate=True).to_numpy()

    def score(self, X: Data, y: PerRow, sample_weight: PerRow = None) -> float:
        """Score the predictions by their censoring-weighted check loss.

        Parameters
        ----------
        X : DataFrame or array_like of shape (rows, features)
            The covariates.
        y : array_like of shape (rows,)
            A structured array of each row's event and time, or else plain values.
        sample_weight : array_like of shape (rows,), optional
            Case weights.

        Returns
        -------
        float
            One less the ratio of the loss to that of the best constant.
        """
        fit = self.predict(X)
        spells = _spells(y, type(self).__name__)
        complete = self.results_._evaluated(self._frame(X, self._names))[0].complete
        if not complete.all():
            raise DataError(
                f"X has missing values in {(~complete).sum()} rows, which cannot be scored. Impute "
                "them, or drop those rows, first."
            )
        weights = np.ones(len(fit)) if sample_weight is None else np.asarray(sample_weight, float)
        weighted_loss = WeightedCheckLoss.of(spells, weights)
        return weighted_loss.explained(weighted_loss.completed(fit), self.q)
