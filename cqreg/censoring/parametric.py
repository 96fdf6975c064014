"""Censoring times from a parametric family."""

import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from cqreg.censoring import location_scale
from cqreg.censoring.base import CensoringModel, Coefficients, FittedCensoring, LifelinesFit
from cqreg.censoring.durations import log_base, require_positive
from cqreg.censoring.fitters.training import Training
from cqreg.censoring.location_scale import ErrorDistribution, LocationScale, OneStep
from cqreg.censoring.partial_likelihood import Standardised
from cqreg.core.conditioning import Regressors
from cqreg.core.sample import Sample, frequencies
from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Floats
from cqreg.exceptions import DataError

#: The survival curve is tabulated at this many equal steps over the error's support.
_TABLE_STEPS = 16_384
#: With less information than this in some direction, a covariate separates the rows.
_SEPARATED = 1e-2


class Family(NamedTuple):
    """log(time) = location + scale * error."""

    error: ErrorDistribution
    has_scale: bool = True
    #: Whether lifelines' parameter is the shape, which is 1 / scale.
    has_shape: bool = False


_FAMILIES = {
    "Exponential": Family(location_scale.ExtremeValue(), has_scale=False),
    "Weibull": Family(location_scale.ExtremeValue(), has_shape=True),
    "LogLogistic": Family(location_scale.Logistic(), has_shape=True),
    "LogNormal": Family(location_scale.Normal()),
}


def family_of(fitter: object) -> Family | None:
    """The family of a lifelines fitter, if our likelihood has it."""
    return _FAMILIES.get(type(fitter).__name__.removesuffix("Fitter").removesuffix("AFT"))


@dataclass(frozen=True, eq=False)
class Parametric(CensoringModel):
    """A parametric model of the censoring times, named by its lifelines fitter.

    cqreg finds the maximum itself, which is faster than passing the fitter to `Lifelines`, and
    shrinks the slopes under separation. The times must be positive, or the response their
    logarithm.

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
        advice = "Pass the fitter itself as censoring=, and lifelines will fit it."
        if family_of(self.fitter) is None:
            raise ValueError(
                f"Parametric takes lifelines' {', '.join(_FAMILIES)} fitters and their AFT "
                f"forms, such as WeibullAFTFitter(), not {type(self.fitter).__name__}. {advice}"
            )
        if self.formula is not None and not self._name.endswith("AFT"):
            raise ValueError(f"{self._name}Fitter has no covariates. Use an AFT fitter.")
        settings = vars(self.fitter)
        if np.any(settings.get("penalizer", 0)) or settings.get("model_ancillary"):
            raise ValueError(f"Parametric takes neither a penalizer nor model_ancillary. {advice}")
        if not settings.get("fit_intercept", True):
            raise ValueError(f"Parametric needs the fitter's intercept. {advice}")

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
        family = family_of(self.fitter)
        assert family is not None
        lower, upper, entry = log_times(sample, of_events)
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

        curves = LocationScaleCurves.of(OneStep(likelihood, maximum, weights), sample)
        to_original = block_diag(regressors.to_original, np.eye(int(family.has_scale)))
        coefficients = Coefficients(
            (*regressors.names, "log(scale)")[: len(start)],
            to_original @ maximum.theta,
            np.sqrt(np.diag(to_original @ maximum.covariance @ to_original.T)),
        )
        label = self._name.replace("AFT", " AFT")
        # lifelines penalises the mean log likelihood.
        penalizer = float(penalty.max() / weights.sum())
        return FittedCensoring(
            label,
            curves,
            notes,
            coefficients=coefficients,
            lifelines=partial(self._by_lifelines, sample, of_events, penalizer),
        )

    def _by_lifelines(self, sample: Sample, of_events: bool, penalizer: float) -> LifelinesFit:
        fitter = copy.deepcopy(self.fitter)
        if penalizer:
            vars(fitter)["penalizer"] = penalizer
        return Training.of(fitter, sample, of_events).fit()


def log_times(sample: Sample, of_events: bool) -> tuple[Floats, Floats, Floats | None]:
    """The lower ends, upper ends and entries of the times that are modelled."""
    lower, upper = sample.spells._replace(event=sample.event == of_events).ends
    if sample.kind.mirrored:
        lower, upper = -upper, -lower
    require_positive(sample)
    base = log_base(sample.kind)

    def logged(times: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(times, 0.0)) if base is None else times * base

    entry = None if sample.entry is None else logged(sample.entry)
    return logged(lower), logged(upper), entry


@dataclass(frozen=True)
class LocationScaleCurves:
    """The curves under any row weights, as a finely stepped table."""

    parameters: OneStep
    sign: float
    base: float | None
    z: Floats
    logs: Floats
    tolerance: float

    @classmethod
    def of(cls, parameters: OneStep, sample: Sample) -> "LocationScaleCurves":
        error = parameters.likelihood.distribution
        sign = -1.0 if sample.kind.mirrored else 1.0
        z = np.linspace(*error.support, _TABLE_STEPS)[:: int(sign)]
        logs = error.log_tails(z + (z[1] - z[0]) / 2)[int(sign > 0)]
        return cls(parameters, sign, log_base(sample.kind), z, logs, sample.tolerance)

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
