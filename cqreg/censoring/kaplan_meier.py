"""Censoring that does not depend on the covariates."""

from dataclasses import dataclass

from cqreg.censoring.base import CensoringModel, FittedCensoring
from cqreg.censoring.partial_likelihood import PartialLikelihood, Standardised
from cqreg.censoring.product_limit import RiskSets
from cqreg.censoring.turnbull import Turnbull
from cqreg.core.conditioning import Strata
from cqreg.core.sample import Covariates, Sample
from cqreg.core.types import Floats, PerRow

#: The fit warns if the score test of dependence on the covariates has a p-value below this.
DOUBT_BELOW = 0.01


def dependence(sets: RiskSets, covariates: Covariates, weights: Floats) -> float:
    """The p-value of Cox's score test that the counted times do not depend on the covariates."""
    columns = Standardised.of(covariates, weights).columns[:, sets.order]
    scaled = sets.in_order(weights / weights.mean())
    if not len(columns):
        return 1.0
    return PartialLikelihood(sets, columns).score_test(scaled)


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
        return FittedCensoring(label, table, doubt=doubt if pvalue < DOUBT_BELOW else None)
