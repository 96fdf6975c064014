"""Censoring times from a parametric family."""

import copy
import warnings
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from cqreg.censoring.base import CensoringModel, Coefficients, FittedCensoring
from cqreg.censoring.partial_likelihood import Standardised
from cqreg.core.conditioning import Regressors
from cqreg.core.sample import Sample
from cqreg.core.survival import SurvivalTable, tie_tolerance
from cqreg.core.types import Bools, Floats
from cqreg.exceptions import DataError

_LIFELINES_ROWS = 2000
_TABLE_STEPS = 16_384
_LOG_BASES = {"log": 1.0, "log1p": 1.0, "log2": np.log(2), "log10": np.log(10)}


class _Family(NamedTuple):
    """log(time) = location + scale * error, in lifelines' terms."""

    error: str
    location: str
    #: lifelines' parameter for the scale, and the power of it that the scale is.
    scale: str | None
    power: int = -1

    @property
    def law(self) -> Any:
        from scipy import stats

        return getattr(stats, self.error)


_FAMILIES = {
    "Exponential": _Family("gumbel_l", "lambda_", None),
    "Weibull": _Family("gumbel_l", "lambda_", "rho_"),
    "LogLogistic": _Family("logistic", "alpha_", "beta_"),
    "LogNormal": _Family("norm", "mu_", "sigma_", 1),
}


@dataclass(frozen=True, eq=False)
class Parametric(CensoringModel):
    """A parametric model of the censoring times, fitted by lifelines.

    The times must be positive, or the response their logarithm.

    Parameters
    ----------
    fitter : lifelines fitter
        ``WeibullAFTFitter``, ``LogNormalAFTFitter`` or ``LogLogisticAFTFitter``; or, without
        covariates, ``WeibullFitter``, ``LogNormalFitter``, ``LogLogisticFitter`` or
        ``ExponentialFitter``. It is copied, not changed.
    formula : str, optional
        The covariates of an AFT fitter. By default those of the model.

    Examples
    --------
    >>> import cqreg, lifelines
    >>> model = cqreg.crq("Surv(np.log(time), event) ~ sex", cqreg.datasets.load("lung"))
    >>> weibull = cqreg.censoring.Parametric(lifelines.WeibullAFTFitter())
    >>> model.fit(censoring=weibull, cov_type="none").censoring
    'Weibull AFT'
    """

    fitter: Any
    formula: str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.fitter, type):
            object.__setattr__(self, "fitter", self.fitter())
        if self._name.removesuffix("AFT") not in _FAMILIES:
            raise ValueError(
                f"Parametric takes lifelines' {', '.join(_FAMILIES)} fitters and their AFT "
                f"forms, such as WeibullAFTFitter(), not {type(self.fitter).__name__}."
            )
        if self.formula is not None and not self._name.endswith("AFT"):
            raise ValueError(f"{self._name}Fitter has no covariates. Use an AFT fitter.")
        settings = vars(self.fitter)
        if np.any(settings.get("penalizer", 0)) or settings.get("model_ancillary"):
            raise ValueError("Parametric supports neither a penalizer nor model_ancillary.")
        if not settings.get("fit_intercept", True):
            raise ValueError("Parametric needs the fitter's intercept.")

    @property
    def _name(self) -> str:
        return type(self.fitter).__name__.removesuffix("Fitter")

    @property
    def conditioning(self) -> Regressors:
        return Regressors(self.formula)

    def fit(self, sample: Sample, of_events: bool) -> FittedCensoring:
        assert sample.covariates is not None
        sign = -1.0 if sample.kind.mirrored else 1.0
        y, base = sign * sample.response, _LOG_BASES.get(sample.kind.logarithm or "")
        if base is None and y.min() <= 0:
            raise DataError(
                f"A parametric censoring model needs positive times, but {sample.kind.code} "
                f"reaches {y.min():g}. If it is a logarithm, take it in the formula, as in "
                'Surv(np.log(time), event); or use censoring="cox".'
            )
        covariates = sample.covariates
        if not self._name.endswith("AFT"):
            covariates = replace(covariates, numeric=covariates.numeric[:0], names=())
        regressors = Standardised.of(covariates, sample.weights)
        columns = np.concatenate([np.ones((1, len(y))), regressors.columns])
        family = _FAMILIES[self._name.removesuffix("AFT")]
        log_time = np.log(y) if base is None else y * base
        likelihood = _Likelihood(family, log_time, sample.event == of_events, columns, sign)
        weights = sample.weights / sample.weights.mean()
        theta, inverse = likelihood.maximise(self._start(likelihood, weights), weights)

        error = family.law
        z = np.linspace(error.ppf(1e-9), error.isf(1e-9), _TABLE_STEPS)[:: int(sign)]
        middle = z + (z[1] - z[0]) / 2
        logs = error.logsf(middle) if sign > 0 else error.logcdf(middle)
        refit = _Refit(likelihood, theta, inverse, base, z, logs, tie_tolerance(y))
        to_original = block_diag(regressors.to_original, np.eye(len(theta) - len(columns)))
        coefficients = Coefficients(
            (*regressors.names, "log(scale)")[: len(theta)],
            to_original @ theta,
            np.sqrt(np.diag(to_original @ inverse @ to_original.T)),
        )
        return FittedCensoring(self._name.replace("AFT", " AFT"), refit, coefficients=coefficients)

    def _start(self, likelihood: "_Likelihood", weights: Floats) -> Floats:
        """lifelines' fit, on a subsample of large data."""
        from lifelines.exceptions import ConvergenceError

        family, fitter = likelihood.family, copy.deepcopy(self.fitter)
        rows = slice(None, None, 1 + len(weights) // _LIFELINES_ROWS)
        middle = np.median(likelihood.log_time)
        time, seen = np.exp(likelihood.log_time[rows] - middle), likelihood.counted[rows]
        fit = fitter.fit if likelihood.sign > 0 else fitter.fit_left_censoring
        # lifelines warns about its own standard errors, which are not used.
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            try:
                if self._name.endswith("AFT"):
                    frame = pd.DataFrame(likelihood.columns[1:, rows].T).add_prefix("x")
                    names = ["Intercept", *frame.columns]
                    frame = frame.assign(time=time, seen=seen, weight=weights[rows])
                    found = fit(frame, "time", "seen", weights_col="weight").params_
                    location, scale = found[family.location][names], found[family.scale]
                else:
                    fit(time, seen, weights=weights[rows])
                    location = getattr(fitter, family.location)
                    location = location if family.location == "mu_" else np.log(location)
                    scale = np.log(getattr(fitter, family.scale)) if family.scale else []
            except ConvergenceError as error:
                raise DataError(_NO_FIT) from error
        theta = np.append(location, family.power * np.asarray(scale))
        theta[0] += middle
        return theta


_NO_FIT = (
    "The parametric censoring model has no maximum likelihood estimate: there are too few "
    'censored rows, or a covariate separates them. Give it fewer covariates, or use "cox".'
)


@dataclass(frozen=True)
class _Likelihood:
    """Parameters are the location's coefficients, then the log scale if the family has one."""

    family: _Family
    log_time: Floats
    counted: Bools
    columns: Floats
    sign: float

    def unpack(self, theta: Floats) -> tuple[Floats, float]:
        p = len(self.columns)
        return theta[:p] @ self.columns, float(np.exp(theta[p])) if self.family.scale else 1.0

    def derivatives(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """Standardised errors, and each row's first two derivatives in them."""
        location, scale = self.unpack(theta)
        z, step = (self.log_time - location) / scale, 1e-4
        error = self.family.law
        tail = error.logsf if self.sign > 0 else error.logcdf
        low, mid, high = (
            np.where(self.counted, error.logpdf(at), tail(at)) for at in (z - step, z, z + step)
        )
        return z, (high - low) / (2 * step), (high - 2 * mid + low) / step**2

    def scores(self, theta: Floats) -> Floats:
        z, first, _ = self.derivatives(theta)
        rows = -first * self.columns / self.unpack(theta)[1], -first * z - self.counted
        return np.vstack(rows)[: len(theta)]

    def maximise(self, theta: Floats, weights: Floats) -> tuple[Floats, Floats]:
        for _ in range(30):
            z, first, second = self.derivatives(theta)
            slopes = np.concatenate([self.columns / self.unpack(theta)[1], [z]])[: len(theta)]
            information = -(slopes * weights * second) @ slopes.T
            if self.family.scale:
                cross = slopes @ (weights * first)
                information[-1] -= cross
                information[:-1, -1] -= cross[:-1]
            if not np.isfinite(information).all() or np.linalg.eigvalsh(information)[0] < 1e-6:
                break
            inverse = np.linalg.inv(information)
            step = inverse @ (self.scores(theta) @ weights)
            theta = theta + step
            if np.abs(step).max() < 1e-7:
                return theta, inverse
        raise DataError(_NO_FIT)


class _Refit:
    """One Newton step from the full-sample fit, as a finely stepped table."""

    def __init__(
        self,
        likelihood: _Likelihood,
        theta: Floats,
        inverse: Floats,
        base: float | None,
        z: Floats,
        logs: Floats,
        tolerance: float,
    ) -> None:
        self.likelihood, self.theta, self.base = likelihood, theta, base
        self.z, self.logs, self.tolerance = z, logs, tolerance
        self.influence = inverse @ likelihood.scores(theta)

    def __call__(self, weights: Floats) -> SurvivalTable:
        theta = self.theta + self.influence @ (weights / weights.mean())
        (location, scale), sign, n = (
            self.likelihood.unpack(theta),
            self.likelihood.sign,
            len(weights),
        )
        times: Floats
        if self.base is None:
            times, warp = sign * np.exp(scale * self.z), [np.exp(-location), np.zeros(n)]
        else:
            times, warp = sign * scale * self.z, [np.full(n, self.base), sign * location]
        starts, curve = np.array([0, len(times)]), np.zeros(n, np.int64)
        return SurvivalTable.of(
            times, self.logs, starts, curve, self.tolerance, warp=np.array(warp)
        )
