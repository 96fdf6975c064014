"""Censoring that does not depend on the covariates."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from cqreg.censoring.base import CensoringModel, FittedCensoring, LifelinesFit
from cqreg.censoring.fitters.training import Training
from cqreg.censoring.partial_likelihood import PartialLikelihood, Standardised
from cqreg.censoring.product_limit import RiskSets
from cqreg.censoring.turnbull import Turnbull
from cqreg.core.conditioning import Strata
from cqreg.core.sample import Covariates, Sample
from cqreg.core.types import Floats, PerRow

#: The fit warns if the score test of dependence on the covariates has a p-value below this.
DOUBT_BELOW = 0.01


def dependence(sets: RiskSets, covariates: Covariates, weights: Floats) -> float:
    """The p-value of Cox's score test that the failure times do not depend on the covariates."""
    columns = Standardised.of(covariates, weights).columns[:, sets.order]
    scaled = sets.in_order(weights / weights.mean())
    if not len(columns):
        return 1.0
    return PartialLikelihood(sets, columns).score_test(scaled)


def kaplan_meier_fitter(sample: Sample, of_events: bool) -> LifelinesFit:
    """lifelines' fit of the same curve. It has no strata, so they each get a fitter."""
    from lifelines import KaplanMeierFitter

    covariates = sample.covariates
    assert covariates is not None
    if not covariates.strata_levels:
        return Training.of(KaplanMeierFitter(), sample, of_events).fit()
    fitters = {}
    frames = []
    for stratum, levels in enumerate(covariates.strata_levels):
        named = dict(zip(covariates.strata_names, levels, strict=True))
        rows = np.flatnonzero(covariates.strata == stratum)
        unfitted = KaplanMeierFitter(label=", ".join(map(str, levels)))
        fit = Training.of(unfitted, sample.take(rows), of_events).fit()
        fitters[levels if len(levels) > 1 else levels[0]] = fit.fitter
        frames.append(fit.frame.set_axis(rows).assign(**named))
    return LifelinesFit(fitters, pd.concat(frames).sort_index())


@dataclass(frozen=True, eq=False)
class KaplanMeier(CensoringModel):
    """One Kaplan-Meier curve of the censoring times, or one per stratum.

    The fit warns if a Cox score test finds, at the 1% level, that censoring depends on the
    model's covariates. For intervals it is Turnbull's curve.

    Parameters
    ----------
    strata : str, list of str or array, optional
        Columns whose combinations each get their own curve.

    Examples
    --------
    >>> import cqreg
    >>> lung = cqreg.datasets.load("lung")
    >>> model = cqreg.crq("Surv(time, event) ~ sex", lung)
    >>> by_sex = cqreg.censoring.KaplanMeier(strata="sex")
    >>> model.fit(censoring=by_sex, cov_type="none").params.round().tolist()
    [426.0, -156.0]
    """

    strata: PerRow = None
    outcomes = ("right", "competing", "entry", "interval")

    @property
    def is_kaplan_meier(self) -> bool:
        """Always true."""
        return True

    @property
    def conditioning(self) -> Strata:
        """The strata that each get a curve.

        Returns
        -------
        Strata
            The columns in `strata`, if any.
        """
        return Strata(self.strata)

    def fit(self, sample: Sample, of_events: bool) -> FittedCensoring:
        """Fit a curve to each stratum, and test for dependence on the covariates.

        Parameters
        ----------
        sample : Sample
            The rows, with the covariates that `conditioning` asks for.
        of_events : bool
            Whether to model the event times instead of the censoring times.

        Returns
        -------
        FittedCensoring
            The curves as a function of the row weights, with a warning if the test rejects.
        """
        covariates = sample.covariates
        assert covariates is not None
        sets = RiskSets.of(
            sample.response, sample.event, covariates.strata, of_events, sample.entry
        )
        name = "Kaplan-Meier" if sample.lower is None else "Turnbull"
        label = " by ".join(filter(None, [name, ", ".join(covariates.strata_names)]))
        pvalue = dependence(sets, covariates, sample.weights)
        doubt = (
            f"The {'event' if of_events else 'censoring'} times depend on the covariates (Cox "
            f"score test, p = {pvalue:.2g}), which {name} ignores, so the fit may be biased. "
        )
        if sample.entry is None and sample.lower is None:
            doubt += 'Use censoring="cox" or "beran" with a method that takes them.'
        else:
            doubt += "Leave censoring= out."
        table = sets.table if sample.lower is None else Turnbull(sample.spells, covariates.strata)
        return FittedCensoring(
            label,
            table,
            doubt=doubt if pvalue < DOUBT_BELOW else None,
            lifelines=partial(kaplan_meier_fitter, sample, of_events),
        )
