"""Censoring that does not depend on the covariates."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from cqreg.censoring.base import CensoringModel, FittedCensoring, named_columns
from cqreg.censoring.partial_likelihood import PartialLikelihood, standardised
from cqreg.censoring.product_limit import RiskSets
from cqreg.formula.covariates import group_codes, model_regressors
from cqreg.formula.parsing import Response
from cqreg.formula.sample import Covariates, Sample
from cqreg.formula.source import Prepared, Source

_DOUBT_BELOW = 0.01


@dataclass(frozen=True, eq=False)
class KaplanMeier(CensoringModel):
    """One Kaplan-Meier curve of the censoring times, or one per stratum.

    The fit warns if a Cox score test finds, at the 1% level, that censoring depends on the
    model's covariates.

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

    strata: Any = None

    def needs(self, source: Source) -> list[pd.Series]:
        return named_columns(source, self.strata, "strata")

    def covariates(self, source: Source, prepared: Prepared, of_events: bool) -> Covariates:
        columns = [values[prepared.used] for values in self.needs(source)]
        names = tuple(str(values.name) for values in columns)
        strata = group_codes(columns, len(prepared.sample))
        return Covariates(model_regressors(prepared), names, strata)

    def fit(self, sample: Sample, response: Response, of_events: bool) -> FittedCensoring:
        covariates = sample.covariates
        assert covariates is not None
        sets = RiskSets.of(sample.response, sample.event, covariates.strata, of_events)
        label = "Kaplan-Meier" + (f" by {', '.join(covariates.names)}" if covariates.names else "")
        columns = standardised(covariates.numeric, sample.weights)[:, sets.order]
        weights = sample.weights[sets.order] / sample.weights.mean()
        pvalue = PartialLikelihood(sets, columns).score_test(weights) if len(columns) else 1.0
        doubt = (
            f"The {'event' if of_events else 'censoring'} times depend on the covariates (Cox "
            f"score test, p = {pvalue:.2g}), which Kaplan-Meier ignores, so the fit may be "
            'biased. Use censoring="cox" or "beran" with a method that takes them.'
        )
        return FittedCensoring(label, sets.table, doubt=doubt if pvalue < _DOUBT_BELOW else None)
