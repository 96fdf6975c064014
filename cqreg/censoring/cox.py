"""Censoring with proportional hazards."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cqreg.censoring.base import CensoringModel, Coefficients, FittedCensoring
from cqreg.censoring.partial_likelihood import PartialLikelihood, Standardised, relative_risk
from cqreg.censoring.product_limit import RiskSets
from cqreg.core.conditioning import Regressors
from cqreg.core.sample import Sample, frequencies
from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Floats

_ROWS_PER_COEFFICIENT = 5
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
    outcomes = ("right", "competing", "entry")

    @property
    def conditioning(self) -> Regressors:
        return Regressors(self.formula)

    def fit(self, sample: Sample, of_events: bool) -> FittedCensoring:
        assert sample.covariates is not None
        sets = RiskSets.of(sample.response, sample.event, None, of_events, sample.entry)
        columns, names, to_original = Standardised.of(sample.covariates, sample.weights)
        if not len(columns):
            return FittedCensoring("Kaplan-Meier", sets.table)
        likelihood = PartialLikelihood(sets, columns.take(sets.order, axis=1))
        counts = frequencies(sample.weights)
        weights = sets.in_order(counts)
        zero = np.zeros(len(columns))
        count = likelihood.parts(zero, weights)[1].observed.sum()
        rows = "events" if of_events else "censored rows"
        if count < _ROWS_PER_COEFFICIENT or np.ptp(sets.time[sets.counted]) == 0:
            why = f"there are too few {rows} before the end of follow-up, or all share one time"
            note = f"Kaplan-Meier replaced the Cox model: {why}."
            return FittedCensoring("Kaplan-Meier", sets.table, (note,))

        few = count < _ROWS_PER_COEFFICIENT * len(columns)
        found = None if few else likelihood.maximise(zero, weights, 0.0)
        ridge, notes = 0.0, []
        if found is None:
            ridge, found = _RIDGE, likelihood.maximise(zero, weights, _RIDGE)
            why = f"there are few {rows}" if few else f"a covariate separates the {rows}"
            notes.append(f"The Cox model's coefficients were shrunk, because {why}.")
        if found is None:
            note = (
                "Kaplan-Meier replaced the Cox model, which did not converge, as when a covariate "
                f"all but sets the times of the {rows}. Kaplan-Meier ignores that, so the fit is "
                "biased. Leave method= and censoring= out, for a fit that needs no such model."
            )
            return FittedCensoring("Kaplan-Meier", sets.table, (note,), doubt=note)
        gamma, information = found
        refit = _Refit(likelihood, gamma, np.linalg.inv(information), ridge, float(counts.sum()))
        slopes = to_original[1:, 1:]
        errors = np.sqrt(np.diag(slopes @ refit.inverse_information @ slopes.T))
        coefficients = Coefficients(names[1:], slopes @ gamma, errors)
        return FittedCensoring("Cox", refit, tuple(notes), coefficients=coefficients)


def shrunk_cox(
    sets: RiskSets, columns: Floats, weights: Floats
) -> Callable[[Floats], SurvivalTable]:
    """A Cox model that always has an answer, as a function of the row weights.

    `columns` are standardised. Under separation it is shrunk harder until it converges.
    """
    likelihood = PartialLikelihood(sets, columns.take(sets.order, axis=1))
    counts = frequencies(weights)
    for ridge in _RIDGE * 10.0 ** np.arange(8 if len(columns) else 0):
        found = likelihood.maximise(np.zeros(len(columns)), sets.in_order(counts), ridge)
        if found is not None:
            gamma, information = found
            return _Refit(likelihood, gamma, np.linalg.inv(information), ridge, float(counts.sum()))
    return sets.table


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
        scaled = sets.in_order(weights) * (self.total / weights.sum())
        score = self.likelihood.score(self.gamma, scaled) - self.ridge * self.gamma
        risk = np.empty(len(weights))
        gamma = self.gamma + self.inverse_information @ score
        risk[sets.order] = relative_risk(gamma, self.likelihood.columns)
        return sets.table(weights, risk)
