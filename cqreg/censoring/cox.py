"""Censoring with proportional hazards."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cqreg.censoring.base import CensoringModel, Coefficients, FittedCensoring, LifelinesFit
from cqreg.censoring.fitters.training import Training
from cqreg.censoring.kaplan_meier import kaplan_meier_fitter
from cqreg.censoring.partial_likelihood import PartialLikelihood, Standardised, relative_risk
from cqreg.censoring.product_limit import RiskSets
from cqreg.core.conditioning import Regressors
from cqreg.core.sample import Sample, frequencies
from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Floats

#: With fewer failures per coefficient than this, the coefficients are shrunk.
_ROWS_PER_COEFFICIENT = 5
#: The penalty that shrinks them: a standard normal prior on each standardised coefficient.
_RIDGE = 1.0
#: `shrunk_cox` tries this many penalties, each ten times the last.
_RIDGES_TRIED = 8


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
        """The regressors of the Cox model.

        Returns
        -------
        Regressors
            Those of `formula`, or by default the quantile model's.
        """
        return Regressors(self.formula)

    def fit(self, sample: Sample, of_events: bool) -> FittedCensoring:
        """Fit the Cox model by partial likelihood, with Breslow's rule for ties.

        Parameters
        ----------
        sample : Sample
            The rows, with the covariates that `conditioning` asks for.
        of_events : bool
            Whether to model the event times instead of the censoring times.

        Returns
        -------
        FittedCensoring
            The coefficients, and each row's curve as a function of the row weights. Its notes
            say if the coefficients were shrunk, or if Kaplan-Meier replaced the model.
        """
        assert sample.covariates is not None
        sets = RiskSets.of(sample.response, sample.event, None, of_events, sample.entry)
        columns, names, to_original = Standardised.of(sample.covariates, sample.weights)
        kaplan_meier = FittedCensoring(
            "Kaplan-Meier", sets.table, lifelines=partial(kaplan_meier_fitter, sample, of_events)
        )
        if not len(columns):
            return kaplan_meier
        likelihood = PartialLikelihood(sets, columns.take(sets.order, axis=1))
        counts = frequencies(sample.weights)
        weights = sets.in_order(counts)
        zero = np.zeros(len(columns))
        count = likelihood.parts(zero, weights)[1].observed.sum()
        rows = "events" if of_events else "censored rows"
        if count < _ROWS_PER_COEFFICIENT or np.ptp(sets.time[sets.counted]) == 0:
            reason = f"there are too few {rows} before the end of follow-up, or all share one time"
            note = f"Kaplan-Meier replaced the Cox model: {reason}."
            return replace(kaplan_meier, notes=(note,))

        few = count < _ROWS_PER_COEFFICIENT * len(columns)
        maximum = None if few else likelihood.maximise(zero, weights, 0.0)
        ridge = 0.0
        notes = []
        if maximum is None:
            ridge = _RIDGE
            maximum = likelihood.maximise(zero, weights, _RIDGE)
            reason = f"there are few {rows}" if few else f"a covariate separates the {rows}"
            notes.append(f"The Cox model's coefficients were shrunk, because {reason}.")
        if maximum is None:
            note = (
                "Kaplan-Meier replaced the Cox model, which did not converge, as when a covariate "
                f"all but sets the times of the {rows}. Kaplan-Meier ignores that, so the fit is "
                "biased. Leave method= and censoring= out, for a fit that needs no such model."
            )
            return replace(kaplan_meier, notes=(note,), doubt=note)
        gamma, information = maximum
        total = float(counts.sum())
        curves = CoxCurves(likelihood, gamma, np.linalg.inv(information), ridge * gamma, total)
        slopes = to_original[1:, 1:]
        errors = np.sqrt(np.diag(slopes @ curves.inverse_information @ slopes.T))
        coefficients = Coefficients(names[1:], slopes @ gamma, errors)
        # lifelines multiplies its penalizer by the count of rows, and takes the weights as given.
        penalizer = ridge * float(sample.weights.mean()) / total
        return FittedCensoring(
            "Cox",
            curves,
            tuple(notes),
            coefficients=coefficients,
            lifelines=partial(_cox_fitter, sample, of_events, penalizer),
        )


def _cox_fitter(sample: Sample, of_events: bool, penalizer: float) -> LifelinesFit:
    from lifelines import CoxPHFitter

    return Training.of(CoxPHFitter(penalizer=penalizer), sample, of_events).fit()


def shrunk_cox(
    sets: RiskSets, columns: Floats, weights: Floats
) -> Callable[[Floats], SurvivalTable]:
    """A Cox model that always has an answer, as a function of the row weights.

    `columns` are standardised. Under separation it is shrunk harder until it converges.
    """
    likelihood = PartialLikelihood(sets, columns.take(sets.order, axis=1))
    counts = frequencies(weights)
    if not len(columns):
        return sets.table
    for ridge in _RIDGE * 10.0 ** np.arange(_RIDGES_TRIED):
        maximum = likelihood.maximise(np.zeros(len(columns)), sets.in_order(counts), ridge)
        if maximum is not None:
            gamma, information = maximum
            covariance = np.linalg.inv(information)
            return CoxCurves(likelihood, gamma, covariance, ridge * gamma, float(counts.sum()))
    return sets.table


@dataclass(frozen=True)
class CoxCurves:
    """The curves under any row weights: one Newton step (Bravo 2018, 3.3), and a new baseline."""

    likelihood: PartialLikelihood
    gamma: Floats
    inverse_information: Floats
    #: The full sample's score at `gamma`, which is not zero under a penalty.
    full_score: Floats
    #: The sum of the weights that the information and the score belong to.
    total: float

    def __call__(self, weights: Floats) -> SurvivalTable:
        sets = self.likelihood.sets
        scaled = sets.in_order(weights) * (self.total / weights.sum())
        score = self.likelihood.score(self.gamma, scaled) - self.full_score
        risk = np.empty(len(weights))
        gamma = self.gamma + self.inverse_information @ score
        risk[sets.order] = relative_risk(gamma, self.likelihood.columns)
        return sets.table(weights, risk)
