"""Censoring with proportional hazards."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cqreg.censoring.base import CensoringModel, Coefficients, FittedCensoring
from cqreg.censoring.partial_likelihood import PartialLikelihood, Standardised, relative_risk
from cqreg.censoring.product_limit import RiskSets
from cqreg.core.conditioning import Regressors
from cqreg.core.sample import Sample, frequencies
from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Floats

_ROWS_PER_COEFFICIENT = 5
_LIFELINES_ROWS = 1000
_RIDGE = 1.0


@dataclass(frozen=True)
class Cox(CensoringModel):
    """A Cox model of the censoring times, with a product-limit baseline.

    With fewer than five censored rows per coefficient, or under separation, the coefficients
    are shrunk. With fewer than five censored rows, or one censoring time, Kaplan-Meier is
    used instead. The summary says so.

    Parameters
    ----------
    formula : str, optional
        Its covariates, such as ``"bs(age, df=4) + sex"``. By default those of the model, with
        each smoothed covariate as a straight line.

    Examples
    --------
    >>> import cqreg
    >>> lung = cqreg.datasets.load("lung")
    >>> model = cqreg.crq("Surv(time, event) ~ sex", lung)
    >>> res = model.fit(censoring=cqreg.censoring.Cox("age + ph.karno"), cov_type="none")
    >>> res.nobs  # one row has no Karnofsky score
    227
    """

    formula: str | None = None

    @property
    def conditioning(self) -> Regressors:
        return Regressors(self.formula)

    def fit(self, sample: Sample, of_events: bool) -> FittedCensoring:
        assert sample.covariates is not None
        sets = RiskSets.of(sample.response, sample.event, None, of_events)
        columns, names, to_original = Standardised.of(sample.covariates, sample.weights)
        if not len(columns):
            return FittedCensoring("Kaplan-Meier", sets.table)
        likelihood = PartialLikelihood(sets, columns.take(sets.order, axis=1))
        weights = frequencies(sample.weights)[sets.order]
        zero = np.zeros(len(columns))
        count = likelihood.parts(zero, weights)[1].observed.sum()
        rows = "events" if of_events else "censored rows"
        if count < _ROWS_PER_COEFFICIENT or np.ptp(sets.time[sets.counted]) == 0:
            why = f"there are too few {rows} before the end of follow-up, or all share one time"
            note = f"Kaplan-Meier replaced the Cox model: {why}."
            return FittedCensoring("Kaplan-Meier", sets.table, (note,))

        few = count < _ROWS_PER_COEFFICIENT * len(columns)
        found = None if few else likelihood.maximise(_lifelines(likelihood, weights), weights, 0.0)
        ridge, notes = 0.0, []
        if found is None:
            ridge, found = _RIDGE, likelihood.maximise(zero, weights, _RIDGE)
            why = f"there are few {rows}" if few else f"a covariate separates the {rows}"
            notes.append(f"The Cox model's coefficients were shrunk, because {why}.")
        if found is None:
            note = "Kaplan-Meier replaced the Cox model, which did not converge."
            return FittedCensoring("Kaplan-Meier", sets.table, (note,), doubt=note)
        gamma, information = found
        refit = _Refit(likelihood, gamma, np.linalg.inv(information), ridge, float(weights.sum()))
        slopes = to_original[1:, 1:]
        errors = np.sqrt(np.diag(slopes @ refit.inverse_information @ slopes.T))
        coefficients = Coefficients(names[1:], slopes @ gamma, errors)
        return FittedCensoring("Cox", refit, tuple(notes), coefficients=coefficients)


def _lifelines(likelihood: PartialLikelihood, weights: Floats) -> Floats:
    """lifelines' fit, on a subsample of large data. Newton steps then take in ties and the rest."""
    from lifelines import CoxPHFitter
    from lifelines.exceptions import ConvergenceError

    sets = likelihood.sets
    rows = slice(None, None, 1 + len(weights) // _LIFELINES_ROWS)
    frame = pd.DataFrame(likelihood.columns[:, rows].T).add_prefix("x")
    frame["time"] = (
        1 + np.unique(sets.time[rows], return_inverse=True)[1] + 0.5 * sets.counted[rows]
    )
    frame["counted"], frame["weight"] = sets.counted[rows], weights[rows]
    zero = np.zeros(len(likelihood.columns))
    # Whatever troubles lifelines is diagnosed on all rows by the Newton steps that follow.
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            fitted = CoxPHFitter().fit(frame, "time", "counted", weights_col="weight")
        except (ConvergenceError, ZeroDivisionError):
            return zero
    gamma = fitted.params_.to_numpy()
    usable = np.abs(gamma @ likelihood.columns).max() < 8
    return gamma if usable else zero


@dataclass(frozen=True)
class _Refit:
    """One Newton step from the full-sample fit (Bravo 2018, section 3.3), and a new baseline."""

    likelihood: PartialLikelihood
    gamma: Floats
    inverse_information: Floats
    ridge: float
    total: float

    def __call__(self, weights: Floats) -> SurvivalTable:
        sets = self.likelihood.sets
        scaled = weights[sets.order] * (self.total / weights.sum())
        score = self.likelihood.score(self.gamma, scaled) - self.ridge * self.gamma
        risk = np.empty(len(weights))
        gamma = self.gamma + self.inverse_information @ score
        risk[sets.order] = relative_risk(gamma, self.likelihood.columns)
        return sets.table(weights, risk)
