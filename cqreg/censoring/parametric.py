"""Censoring times from a parametric family."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from cqreg.censoring import location_scale
from cqreg.censoring.base import CensoringModel, Coefficients, FittedCensoring
from cqreg.censoring.location_scale import ErrorDistribution, LocationScale, OneStep
from cqreg.censoring.partial_likelihood import Standardised
from cqreg.core.conditioning import Regressors
from cqreg.core.sample import Sample, frequencies
from cqreg.core.survival import SurvivalTable, tie_tolerance
from cqreg.core.types import Floats
from cqreg.exceptions import DataError

#: The survival curve is tabulated at this many equal steps over the error's support.
_TABLE_STEPS = 16_384
#: The factor that turns each kind of logarithm into a natural one.
_LOG_BASES = {"log": 1.0, "log1p": 1.0, "log2": np.log(2), "log10": np.log(10)}
#: With less information than this in some direction, a covariate separates the rows.
_SEPARATED = 1e-2


class _Family(NamedTuple):
    """log(time) = location + scale * error."""

    error: ErrorDistribution
    has_scale: bool = True


_FAMILIES = {
    "Exponential": _Family(location_scale.ExtremeValue(), False),
    "Weibull": _Family(location_scale.ExtremeValue()),
    "LogLogistic": _Family(location_scale.Logistic()),
    "LogNormal": _Family(location_scale.Normal()),
}


@dataclass(frozen=True, eq=False)
class Parametric(CensoringModel):
    """A parametric model of the censoring times, named by its lifelines fitter.

    The times must be positive, or the response their logarithm.

    Parameters
    ----------
    fitter : lifelines fitter
        One of ``WeibullAFTFitter``, ``LogNormalAFTFitter`` and ``LogLogisticAFTFitter``; or,
        without covariates, ``WeibullFitter``, ``LogNormalFitter``, ``LogLogisticFitter`` or
        ``ExponentialFitter``. The estimates are those that it would give; it is not changed.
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

    fitter: object
    formula: str | None = None
    outcomes = ("right", "competing", "entry", "interval")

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
        """The regressors of an AFT fitter.

        Returns
        -------
        Regressors
            Those of `formula`, or by default the quantile model's.
        """
        return Regressors(self.formula)

    def fit(self, sample: Sample, of_events: bool) -> FittedCensoring:
        """Fit the parametric model by maximum likelihood.

        Parameters
        ----------
        sample : Sample
            The rows, with the covariates that `conditioning` asks for.
        of_events : bool
            Whether to model the event times instead of the censoring times.

        Returns
        -------
        FittedCensoring
            The coefficients, and each row's curve as a function of the row weights.

        Raises
        ------
        DataError
            If a time is not positive, or the likelihood has no maximum.
        """
        assert sample.covariates is not None
        covariates = sample.covariates
        weights = frequencies(sample.weights)
        if not self._name.endswith("AFT"):
            covariates = replace(covariates, numeric=covariates.numeric[:0], names=())
        regressors = Standardised.of(covariates, weights)
        ones = np.ones((1, len(sample)))
        family = _FAMILIES[self._name.removesuffix("AFT")]
        base = _base(sample)
        lower, upper, entry = _log_times(sample, of_events)
        columns = np.concatenate([ones, regressors.columns])
        likelihood = LocationScale(
            family.error, lower, upper, entry, columns, ones[: int(family.has_scale)]
        )
        observed = np.where(np.isfinite(upper), upper, lower)
        start = np.zeros(len(columns) + family.has_scale)
        start[len(columns) :] = np.log(observed.std() or 1.0)
        start[0] = observed.mean()
        penalty = np.diag(start * 0)
        rows = "events" if of_events else "censored rows"
        maximum = likelihood.maximise(start, weights, penalty)
        notes: tuple[str, ...] = ()
        if not maximum.converged or maximum.least_information < _SEPARATED:
            shrunk = np.arange(1, len(columns))
            penalty[shrunk, shrunk] = 1 / (observed.var() or 1.0)
            maximum = likelihood.maximise(start, weights, penalty)
            notes = (f"The parametric model's coefficients were shrunk: one separates the {rows}.",)
        if not maximum.converged or maximum.least_information < _SEPARATED / (1 + observed.var()):
            raise DataError(
                f"The parametric model has no maximum likelihood estimate: there are too few "
                f"{rows}, or all share one time. Leave censoring= out."
            )

        sign = -1.0 if sample.kind.mirrored else 1.0
        z = np.linspace(*family.error.support, _TABLE_STEPS)[:: int(sign)]
        logs = family.error.log_tails(z + (z[1] - z[0]) / 2)[int(sign > 0)]
        tolerance = tie_tolerance(sample.response)
        refit = _Refit(OneStep(likelihood, maximum, weights), sign, base, z, logs, tolerance)
        to_original = block_diag(regressors.to_original, np.eye(int(family.has_scale)))
        coefficients = Coefficients(
            (*regressors.names, "log(scale)")[: len(start)],
            to_original @ maximum.theta,
            np.sqrt(np.diag(to_original @ maximum.covariance @ to_original.T)),
        )
        label = self._name.replace("AFT", " AFT")
        return FittedCensoring(label, refit, notes, coefficients=coefficients)


def _base(sample: Sample) -> float | None:
    """What turns the response into a natural logarithm; None if it is no logarithm."""
    return _LOG_BASES.get(sample.kind.logarithm or "")


def _log_times(sample: Sample, of_events: bool) -> tuple[Floats, Floats, Floats | None]:
    """The lower ends, upper ends and entries of the times that are modelled."""
    lower, upper = sample.spells._replace(event=sample.event == of_events).ends
    if sample.kind.mirrored:
        lower, upper = -upper, -lower
    base = _base(sample)
    least = np.where(np.isfinite(upper), upper, lower).min()
    if base is None and least <= 0:
        raise DataError(
            f"A parametric censoring model needs positive times, but {sample.kind.code} reaches "
            f"{least:g}. If it is a logarithm, take it in the formula, as in "
            "Surv(np.log(time), event); or leave censoring= out."
        )

    def logged(times: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(times, 0.0)) if base is None else times * base

    entry = None if sample.entry is None else logged(sample.entry)
    return logged(lower), logged(upper), entry


@dataclass(frozen=True)
class _Refit:
    """The model under other row weights, as a finely stepped table."""

    parameters: OneStep
    sign: float
    base: float | None
    z: Floats
    logs: Floats
    tolerance: float

    def __call__(self, weights: Floats) -> SurvivalTable:
        location, scales, _ = self.parameters.likelihood.unpack(self.parameters(weights))
        sign = self.sign
        n = len(weights)
        errors = scales[0] * self.z
        times: Floats
        if self.base is None:
            times = sign * np.exp(errors)
            warp = [np.exp(-location), np.zeros(n)]
        else:
            times = sign * errors
            warp = [np.full(n, self.base), sign * location]
        starts = np.array([0, len(times)])
        curve = np.zeros(n, np.int64)
        return SurvivalTable.of(
            times, self.logs, starts, curve, self.tolerance, warp=np.array(warp)
        )
