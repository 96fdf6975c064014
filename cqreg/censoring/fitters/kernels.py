"""Our weighted kernels in place of lifelines, for the fitters whose model one of them matches."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cqreg.censoring.cox import CoxCurves
from cqreg.censoring.fitters.curves import centred_columns
from cqreg.censoring.fitters.training import Training, is_a, is_from_lifelines, is_parametric
from cqreg.censoring.location_scale import LocationScale, Maximum, OneStep
from cqreg.censoring.parametric import (
    LocationScaleCurves,
    Parametric,
    family_of,
    log_times,
)
from cqreg.censoring.partial_likelihood import PartialLikelihood
from cqreg.censoring.product_limit import RiskSets
from cqreg.core.locks import WARNING_FILTERS
from cqreg.core.sample import Sample
from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Floats


def matching_kernel(
    fitted: Any, training: Training, sample: Sample, sets: RiskSets, of_events: bool
) -> Callable[[Floats], SurvivalTable] | None:
    """The model's curves under any row weights; None if only lifelines can give them."""
    if not is_from_lifelines(type(fitted)):
        return None  # a subclass may fit another model
    if is_a(fitted, "KaplanMeierFitter"):
        return sets.table
    if is_a(fitted, "UnivariateFitter"):
        return Parametric(fitted).fit(sample, of_events).table if family_of(fitted) else None
    # A Newton step cannot tell which coefficients a lasso would set to zero.
    if fitted.l1_ratio > 0 and np.any(fitted.penalizer):
        return None
    with WARNING_FILTERS:
        # Nor does it lead anywhere from a point that is no maximum.
        if not (np.diag(fitted.variance_matrix_.to_numpy(float)) > 0).all():
            return None
        if not is_parametric(fitted):
            return _cox(fitted, training, sample, sets)
        if family_of(fitted) and not fitted.model_ancillary:
            return _accelerated(fitted, training, sample, of_events)
    return None


def _cox(fitted: Any, training: Training, sample: Sample, sets: RiskSets) -> CoxCurves:
    """One Newton step from lifelines' coefficients, with its information and so its penalty."""
    names = training.covariates
    likelihood = PartialLikelihood(sets, centred_columns(training).take(sets.order, axis=1))
    slopes = fitted.params_[names].to_numpy(float)
    covariance = fitted.variance_matrix_.loc[names, names].to_numpy(float)
    score = likelihood.score(slopes, sets.in_order(sample.weights))
    return CoxCurves(likelihood, slopes, covariance, score, float(sample.weights.sum()))


def _accelerated(
    fitted: Any, training: Training, sample: Sample, of_events: bool
) -> LocationScaleCurves:
    """The same for an AFT fitter. Its last parameter is the logarithm of a scale or of a shape."""
    family = family_of(fitted)
    assert family is not None
    names = fitted.params_.index.get_level_values("covariate")[:-1]
    columns = training.frame.assign(Intercept=1.0)[names].to_numpy(float).T
    ones = np.ones((1, len(sample)))
    likelihood = LocationScale(family.error, *log_times(sample, of_events), columns, ones)
    signs = np.append(np.ones(len(names)), -1.0 if family.has_shape else 1.0)
    theta = signs * fitted.params_.to_numpy(float)
    covariance = np.outer(signs, signs) * fitted.variance_matrix_.to_numpy(float)
    maximum = Maximum(theta, covariance, least_information=np.nan, converged=True)
    return LocationScaleCurves.of(OneStep(likelihood, maximum, sample.weights), sample)
