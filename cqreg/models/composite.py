"""Composite quantile regression under random censoring."""

import numpy as np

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
    Censoring,
    Inference,
    smoothing_of,
)
from cqreg.results import CompositeResults

_MOST_LEVELS = 99


class CompositeQuantReg(RandomCensoringModel):
    """Several levels fitted at once, with an intercept each and common slopes.

    The intercept or curve that is reported is the mean over the levels, which for symmetric
    errors and levels is the centre of the distribution. The arguments are those of
    `CensoredQuantReg`.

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
        """Fit the model.

        Parameters
        ----------
        q : int or list of float
            A count of equally spaced levels, j / (q + 1), or the levels themselves.
        method : str
            The loss at each level: any method of `CensoredQuantReg.fit`. The default,
            "wang-wang", is Jiang and Qian's, and suits one or two covariates. With more, prefer
            "portnoy". Delayed entry, intervals and competing risks keep their own defaults.
        bandwidth : {"short-cut", "cv", "rule", "block-cv"}, number, dict or selector
            By default "short-cut".
        censoring, pilot, cov_type, cov_kwds, n_boot, rng, solver, n_jobs, progress
            As in `CensoredQuantReg.fit`.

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
        outcome = self._outcome.name
        selector = "short-cut" if outcome == "right" else "auto"
        smoothing = smoothing_of(self._prepared.design, bandwidth, pilot, selector)
        name = method or ("wang-wang" if outcome == "right" else self._outcome.default_methods[0])
        request = self._request(name, levels, censoring, None, smoothing, solver, inference)
        return self._fit(CompositeResults, request, [tuple(levels)])
