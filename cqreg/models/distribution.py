"""The whole conditional distribution, without a regression model."""

from dataclasses import replace
from typing import Literal

import numpy as np

from cqreg.censoring.distribution import DISTRIBUTIONS, LocalDistribution
from cqreg.core.kernels import KERNELS
from cqreg.core.options import choice, names_misspelt_keywords, not_applicable, per_axis
from cqreg.core.sample import Covariates, Sample
from cqreg.core.types import Kernel, Numbers
from cqreg.curves.selectors.base import Selection
from cqreg.curves.selectors.distribution import select_distribution
from cqreg.exceptions import CensoringWarning, FormulaError, warn
from cqreg.fitting.messages.notes import edge_note
from cqreg.formula.source import Source
from cqreg.formula.terms.censoring_covariates import model_neighbourhood
from cqreg.methods.ipcw import DECISIVE
from cqreg.models.base import Model
from cqreg.results import DistributionResults
from cqreg.results.distribution import matched_values
from cqreg.storage.records import DistributionFit, Record


def _on_last_rows(sample: Sample, covariates: Covariates) -> list[str]:
    """Kaplan-Meier weights put all times past follow-up at the last censored row's covariates."""
    local = LocalDistribution(
        "wls", sample.response, sample.event, covariates.numeric, covariates.strata, KERNELS[0]
    )
    jumps = local.jumps(sample.weights)
    share = (jumps * ~sample.event).max() / jumps.sum()
    if share < DECISIVE:
        return []
    return [
        f'Under "wls", one censored row holds {share:.0%} of the weight, since it stands for the '
        'times past follow-up. The curves away from its covariates are biased. Use "beran".'
    ]


class ConditionalDistribution(Model):
    """Kernel estimates of the distribution of a censored response given its covariates.

    Build it with `from_formula`. Numeric covariates are smoothed over, with or without
    ``s()``; categorical and binary ones are matched exactly.

    Parameters
    ----------
    *args : tuple
        Not accepted: the constructor raises a TypeError that points to `from_formula`.
    **kwargs : dict
        Not accepted either.

    References
    ----------
    Gannoun, Saracco and Yu (2007), Comparison of kernel estimators of conditional distribution
    function and quantile regression under censoring, Statistical Modelling 7, 329-344.

    Examples
    --------
    >>> import cqreg
    >>> kidney = cqreg.datasets.load("kidney_transplant")
    >>> res = cqreg.ConditionalDistribution.from_formula("Surv(time, death) ~ age", kidney).fit()
    >>> survival = res.survival({"age": [30, 60]}, times=1000)
    >>> bool(survival.iloc[0, 0] > survival.iloc[1, 0])
    True
    """

    def __init__(self, *args: object, **kwargs: object) -> None:
        raise TypeError('Use ConditionalDistribution.from_formula("Surv(time, event) ~ x", data).')

    def _read(self, source: Source) -> None:
        if source.formula.first_stages:
            raise FormulaError("first_stage= belongs to a regression. Use cqreg.crq.")
        super()._read(source)
        several = [
            code for code, values in self._prepared.values.items() if values.ndim > 1 < len(values)
        ]
        joined = [
            smooth.name
            for smooth in source.formula.smooths
            if smooth.by or smooth.points or smooth.scale == "log"
        ]
        if several or joined:
            raise FormulaError(
                f"{(several + joined)[0]} has no meaning here: the distribution is free to vary "
                'with all covariates together. List them, as in "~ age + sex".'
            )

    @names_misspelt_keywords
    def fit(
        self,
        method: Literal["beran", "wls"] = "beran",
        *,
        bandwidth: Literal["cv", "rule"] | float | Numbers | None = None,
        kernel: Kernel | None = None,
    ) -> DistributionResults:
        """Choose the bandwidth, and return the estimator.

        Parameters
        ----------
        method : {"beran", "wls"}, default "beran"
            The kernel-weighted Kaplan-Meier estimator; or the local linear fit under
            Kaplan-Meier weights, which assumes that censoring does not depend on the
            smoothed covariates.
        bandwidth : {"cv", "rule"}, float or list of float, optional
            A selector, a number, or one number per smoothed covariate. By default "cv": ten-fold
            cross-validation of the Brier score.
        kernel : {"epanechnikov", "biweight", "triangular", "gaussian"}, optional
            By default "epanechnikov". It and the bandwidth may be given inside ``s()`` instead.

        Returns
        -------
        DistributionResults
            The estimator of survival curves and quantiles at any covariate values.
        """
        choice("method", method, DISTRIBUTIONS)
        prepared = self._prepared
        covariates = model_neighbourhood(prepared, self._source.frame, every=True)
        blocks = prepared.design.blocks
        kernels = {block.kernel for block in blocks} - {KERNELS[0]} | {kernel} - {None}
        if len(kernels) > 1:
            raise ValueError("All covariates share one kernel here. Name it once.")
        if covariates.names:
            kernel = choice("kernel", kernels.pop() if kernels else KERNELS[0], KERNELS)
        in_formula = {
            name: width
            for block in blocks
            for name, width in zip(block.variables, block.bandwidth or (), strict=False)
        }
        if not covariates.names:
            not_applicable("there is no numeric covariate", bandwidth=bandwidth, kernel=kernel)
            selection = Selection(np.empty(0))
        elif in_formula:
            not_applicable("s() has its own", bandwidth=bandwidth)
            if len(in_formula) < len(covariates.names):
                raise ValueError("Give every numeric covariate its bandwidth inside s(), or none.")
            selection = Selection(np.array([in_formula[name] for name in covariates.names]))
        elif isinstance(bandwidth, str | None):
            selector = choice("bandwidth", bandwidth or "cv", ("cv", "rule"))
            sample = replace(prepared.sample, covariates=covariates)
            selection = select_distribution(selector, sample, method, str(kernel), of_events=True)
        else:
            selection = Selection(np.array(per_axis(bandwidth, len(covariates.names))))

        matched = tuple(code for code in prepared.design.factors if code not in covariates.names)
        strata = np.unique(matched_values(matched, prepared.values, len(prepared.sample)), axis=0)
        ranges = np.array([covariates.numeric.min(axis=1), covariates.numeric.max(axis=1)])
        fit = DistributionFit(
            kernel or KERNELS[0], selection, covariates.names, ranges, matched, strata
        )
        description = self._describe(
            prepared, method, edge_note(", ".join(covariates.names), selection)
        )
        if method == "wls" and covariates.names:
            for text in _on_last_rows(prepared.sample, covariates):
                warn(text, CensoringWarning)
                description = replace(description, warnings=(*description.warnings, text))
        record = Record(
            DistributionResults.__name__,
            description,
            self._rows(prepared, prepared.sample),
            distribution=fit,
        )
        return DistributionResults(record, self)
