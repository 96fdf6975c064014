"""The censoring model that stands for a lifelines fitter."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from cqreg.censoring.base import CensoringModel, Coefficients, FittedCensoring, LifelinesFit
from cqreg.censoring.fitters.curves import table_of
from cqreg.censoring.fitters.kernels import matching_kernel
from cqreg.censoring.fitters.training import Training, is_a, is_parametric, recorded_messages
from cqreg.censoring.kaplan_meier import KaplanMeier
from cqreg.censoring.parametric import LocationScaleCurves
from cqreg.censoring.product_limit import RiskSets
from cqreg.core.conditioning import Regressors, Strata
from cqreg.core.estimates import SearchFailed
from cqreg.core.sample import Sample
from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Floats
from cqreg.exceptions import ConvergenceError

#: lifelines takes no weight of 0, so a row that was not drawn keeps this share of its own.
_LEAST_WEIGHT = 1e-9
#: Warnings about the fitter's own errors. Its splines have a redundant parameter, and raise them.
_ABOUT_ERRORS = ("Hessian", "variance_matrix_")
#: Why some fitters cannot serve, and what to use.
_REFUSED = {
    "NelsonAalenFitter": "its curve cannot fall to 0 when follow-up ends. Use KaplanMeierFitter()",
    "BreslowFlemingHarringtonFitter": "it ignores weights. Use KaplanMeierFitter()",
    "AalenAdditiveFitter": "its survival curves can rise, and pass 1. Use CoxPHFitter()",
    "CoxTimeVaryingFitter": "the covariates here do not change with time. Use CoxPHFitter()",
    "AalenJohansenFitter": (
        "censoring is one cause, and all events end follow-up alike. Use KaplanMeierFitter()"
    ),
}


class Fitter(Protocol):
    """Any of lifelines' fitters, for type checkers."""

    fit_right_censoring: Any


@dataclass(frozen=True, eq=False)
class Lifelines(CensoringModel):
    """A model of the censoring times that lifelines fits, with all of its fitter's settings.

    ``censoring=fitter`` is short for ``censoring=Lifelines(fitter)``. Replicates use cqreg's
    own weighted routines under ``KaplanMeierFitter``, Cox's model with Breslow's baseline, and the
    exponential, Weibull, log-normal and log-logistic fitters. Any other fitter, a lasso penalty or
    ``model_ancillary`` costs a whole fit by lifelines for each replicate, often a second or more.

    Parameters
    ----------
    fitter : lifelines fitter
        ``KaplanMeierFitter``, ``CoxPHFitter``, or any parametric fitter with or without
        covariates. A copy is fitted. Of an earlier fit, only the settings count.
    formula : str, optional
        The covariates of a regression fitter. By default those of the model, with each smoothed
        covariate as a straight line.

    Examples
    --------
    >>> import cqreg, lifelines
    >>> model = cqreg.crq("Surv(np.log(time), event) ~ sex", cqreg.datasets.load("lung"))
    >>> cox = lifelines.CoxPHFitter(penalizer=0.1, strata="sex")
    >>> res = model.fit(censoring=cqreg.censoring.Lifelines(cox, "age"), cov_type="none")
    >>> res.censoring, res.censoring_model.fitter.params_.index.tolist()
    ('CoxPHFitter by sex', ['age'])
    """

    fitter: Any
    formula: str | None = None
    outcomes = ("right", "competing", "entry", "interval")

    def __post_init__(self) -> None:
        # A result fits the model again later, so the user's later changes must not reach it.
        fitter = self.fitter() if isinstance(self.fitter, type) else copy.deepcopy(self.fitter)
        object.__setattr__(self, "fitter", fitter)
        name = type(fitter).__name__
        for kind, reason in _REFUSED.items():
            if is_a(fitter, kind):
                raise ValueError(f"{name} cannot model the censoring: {reason}.")
        if not (self.is_kaplan_meier or is_a(fitter, "CoxPHFitter") or is_parametric(fitter)):
            raise ValueError(
                "The fitter must be lifelines' KaplanMeierFitter, its CoxPHFitter or one of its "
                f"parametric fitters, not {name}."
            )
        if self.formula is not None and is_a(fitter, "UnivariateFitter"):
            raise ValueError(f"{name} has no covariates. Leave formula= out, or use CoxPHFitter().")

    @property
    def is_kaplan_meier(self) -> bool:
        """Whether the fitter is Kaplan and Meier's."""
        return is_a(self.fitter, "KaplanMeierFitter")

    @property
    def conditioning(self) -> Regressors | Strata:
        """The regressors of a regression fitter, and the strata of a Cox model.

        Returns
        -------
        Regressors or Strata
            Those of `formula`, or by default the quantile model's.
        """
        if is_a(self.fitter, "UnivariateFitter"):
            return Strata(None)
        return Regressors(self.formula, self.fitter.strata)

    def fit(self, sample: Sample, of_events: bool) -> FittedCensoring:
        """Have lifelines fit a copy of the fitter.

        Parameters
        ----------
        sample : Sample
            The rows, with the covariates that `conditioning` asks for.
        of_events : bool
            Whether to model the event times instead of the censoring times.

        Returns
        -------
        FittedCensoring
            The coefficients, and each row's curve as a function of the row weights. It has a
            warning if lifelines gave one.

        Raises
        ------
        ConvergenceError
            If lifelines finds no estimate.
        """
        covariates = sample.covariates
        assert covariates is not None
        name = type(self.fitter).__name__
        label = " by ".join(filter(None, [name, ", ".join(covariates.strata_names)]))
        training = Training.of(self.fitter, sample, of_events)
        doubt = None
        if self.is_kaplan_meier:
            ours = KaplanMeier().fit(sample, of_events)
            doubt = ours.doubt
            if sample.lower is not None:
                # lifelines only bounds Turnbull's curve within each innermost interval.
                return replace(ours, lifelines=training.fit)
        elif sample.lower is not None and not is_parametric(self.fitter):
            raise ValueError(
                f"{name} with Breslow's baseline does not model intervals. Give it "
                'baseline_estimation_method="spline" and n_baseline_knots, or use an AFT fitter.'
            )
        fit = training.fit()
        notes = []
        for message in fit.warnings:
            note = f"lifelines warned as it fitted {name}: {message}"
            if any(words in message for words in _ABOUT_ERRORS):
                notes.append(note)
            else:
                doubt = doubt or f"{note} Give it a penalizer, or leave censoring= out."
        sets = RiskSets.of(
            sample.response, sample.event, covariates.strata, of_events, sample.entry
        )
        kernel = matching_kernel(fit.fitter, training, sample, sets, of_events)
        if isinstance(kernel, LocationScaleCurves) and training.covariates:
            estimate = kernel(sample.weights)  # one curve serves all rows, at lifelines' estimate
        else:
            estimate = table_of(fit.fitter, training, sample, sets, sample.weights)
        refit = kernel or partial(_by_lifelines, training, sample, sets)
        return FittedCensoring(
            label,
            _Curves(sample.weights, estimate, refit),
            tuple(notes),
            doubt=doubt,
            coefficients=None if self.is_kaplan_meier else _coefficients(fit.fitter),
            lifelines=partial(LifelinesFit, fit.fitter, fit.frame),
        )


@dataclass(frozen=True)
class _Curves:
    """lifelines' estimate under the sample's own weights, and a refit under any others."""

    weights: Floats
    estimate: SurvivalTable
    refit: Callable[[Floats], SurvivalTable]

    def __call__(self, weights: Floats) -> SurvivalTable:
        return self.estimate if np.array_equal(weights, self.weights) else self.refit(weights)


def _by_lifelines(
    training: Training, sample: Sample, sets: RiskSets, weights: Floats
) -> SurvivalTable:
    """A whole fit under other weights. They keep their total, on which Cox's penalty depends."""
    weights = weights * (sample.weights.sum() / weights.sum())
    try:
        fit = training.fit(np.maximum(weights, _LEAST_WEIGHT * sample.weights))
        return table_of(fit.fitter, training, sample, sets, weights)
    except ConvergenceError as error:
        raise SearchFailed("lifelines could not fit the censoring model") from error


def _coefficients(fitted: Any) -> Coefficients:
    """A covariate that enters several parameters is named after each, as in "rho_: Intercept"."""
    with recorded_messages():
        if is_a(fitted, "UnivariateFitter"):
            params = fitted.summary["coef"]
            errors = fitted.summary["se(coef)"]
        else:
            params = fitted.params_
            errors = fitted.standard_errors_
        last = params.index.get_level_values(-1)
        names = [
            ": ".join(label) if is_shared else name
            for label, name, is_shared in zip(
                params.index, last, last.duplicated(keep=False), strict=True
            )
        ]
        return Coefficients(tuple(names), params.to_numpy(float), errors.to_numpy(float))
