"""Composite quantile regression under random censoring."""

import numpy as np

from cqreg.censoring.keyword import Censoring
from cqreg.core.options import (
    fractions,
    is_many,
    names_misspelt_keywords,
    one_or_many,
    whole,
)
from cqreg.core.types import (
    CovKeywords,
    CovType,
    Numbers,
    Pilot,
    Seed,
    Solver,
)
from cqreg.core.workers import Workers
from cqreg.methods import RandomCensoringMethod
from cqreg.models.censored import RandomCensoringModel
from cqreg.models.settings import (
    Bandwidth,
    Inference,
    smoothing_of,
)
from cqreg.results import CompositeResults

_MOST_LEVELS = 99


class CompositeQuantReg(RandomCensoringModel):
    """Several levels fitted at once, with an intercept each and common slopes.

    The intercept or curve that is reported is the mean over the levels, which for symmetric
    errors and levels is the centre of the distribution.

    Parameters
    ----------
    endog : array_like of shape (n,)
        The observed times, or a monotone function of them.
    exog : array_like or DataFrame of shape (n, p)
        The design. No intercept is added.
    status : array_like of shape (n,), optional
        The indicator: 1 for an event, 0 for a right-censored row. By default no row is censored.
    weights : array_like of shape (n,), optional
        Case weights, as in `from_formula`.
    missing : {"drop", "raise"}, default "drop"
        Whether a row with a missing value is left out or is an error.

    References
    ----------
    Jiang and Qian (2013), Composite quantile regression for nonparametric model with random
    censored data.

    Examples
    --------
    >>> import cqreg
    >>> lung = cqreg.datasets.load("lung")
    >>> model = cqreg.CompositeQuantReg.from_formula("Surv(np.log10(time), event) ~ s(age)", lung)
    >>> model.fit(q=3, cov_type="none").q
    [0.25, 0.5, 0.75]
    """

    @names_misspelt_keywords
    def fit(
        self,
        q: int | Numbers = 5,
        method: RandomCensoringMethod | None = None,
        *,
        censoring: Censoring | None = None,
        bandwidth: Bandwidth = None,
        pilot: Pilot | None = None,
        cov_type: CovType = "perturb",
        cov_kwds: CovKeywords | None = None,
        n_boot: int | None = None,
        rng: Seed = 0,
        solver: Solver = "simplex",
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> CompositeResults:
        """Fit all levels at once, with common slopes.

        Parameters
        ----------
        q : int or list of float, default 5
            A count of equally spaced levels, j / (q + 1), or the levels themselves.
        method : str, optional
            The loss at each level: any method of `CensoredQuantReg.fit`, whose default it shares.
            "wang-wang" gives Jiang and Qian's estimator, which suits one or two covariates. For
            right- or left-censored times, it is the default if `censoring` is given.
        censoring : {"cox", "km", "beran"}, lifelines fitter or censoring model, optional
            The model that the method needs, as in `CensoredQuantReg.fit`.
        bandwidth : str, float, dict or selector, optional
            For ``s()`` terms, as in `CensoredQuantReg.fit`. By default "short-cut"; "auto" under
            delayed entry, intervals and competing risks.
        pilot : {"spline", "local"}, optional
            How curves are first estimated beside other terms. By default "spline".
        cov_type : {"perturb", "pairs", "cluster", "block", "survey", "kernel", "none"}
            The source of the standard errors: random weights (the default); resampled rows,
            clusters or blocks; a survey's design; a sandwich; or none.
        cov_kwds : dict, optional
            The settings of `cov_type`, as in `CensoredQuantReg.fit`.
        n_boot : int, optional
            The number of replicates. By default 500.
        rng : int, numpy.random.Generator or None, default 0
            The seed. The same seed gives the same numbers at any `n_jobs`.
        solver : {"simplex", "mm", "irls"}, default "simplex"
            The last two are the papers' approximate algorithms, and are far slower. The steps
            of a path are always exact.
        n_jobs : int, optional
            The number of workers, as in joblib.
        progress : bool, default True
            Whether to show a bar once the work passes two seconds.

        Returns
        -------
        CompositeResults
            The common slopes, and the mean of the levels' intercepts or curves.

        Raises
        ------
        NotIdentifiedError
            If a level is identified nowhere. Where one fails along part of a curve, the
            curve is NaN there and a warning names the level.
        """
        count = len(one_or_many(q)) if is_many(q) else whole("q, as a count of levels,", q, 1)
        if count > _MOST_LEVELS:
            raise ValueError(f"A composite takes at most {_MOST_LEVELS} levels; 5 to 9 are plenty.")
        levels = fractions("q", q if is_many(q) else np.arange(1, count + 1) / (count + 1))
        inference = Inference.of(
            self._source, cov_type, cov_kwds, n_boot, rng, Workers(n_jobs, progress)
        )
        is_right_censored = self._outcome.name == "right"
        selector = "short-cut" if is_right_censored else "auto"
        smoothing = smoothing_of(self._prepared.design, bandwidth, pilot, selector)
        needs_model = smoothing.selector is not None and smoothing.selector.needs_censoring_model
        has_model = censoring is not None or needs_model
        # Jiang and Qian's method is not the default: its first step, Beran's estimator, blurs a
        # strong effect among several covariates, and that shrinks the slopes.
        default = self._outcome.default_methods[0]
        name = method or ("wang-wang" if is_right_censored and has_model else default)
        request = self._request(name, levels, censoring, None, smoothing, solver, inference)
        return self._fit(CompositeResults, request, [tuple(levels)])
