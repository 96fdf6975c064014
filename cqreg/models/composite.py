"""Composite quantile regression under random censoring."""

from typing import Any

import numpy as np

from cqreg._options import choice, fractions, whole
from cqreg._parallel import Workers
from cqreg.estimators.losses import METHODS
from cqreg.models.base import check_keywords
from cqreg.models.censored import RandomCensoringModel
from cqreg.models.settings import Inference, Smoothing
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

    def fit(
        self,
        q: Any = 5,
        method: str = "wang-wang",
        *,
        censoring: Any = None,
        bandwidth: Any = None,
        pilot: str | None = None,
        cov_type: str = "perturb",
        cov_kwds: dict[str, Any] | None = None,
        n_boot: int | None = None,
        rng: Any = 0,
        solver: str = "simplex",
        n_jobs: int | None = None,
        progress: bool = True,
        **unknown: Any,
    ) -> CompositeResults:
        """Fit the model.

        Parameters
        ----------
        q : int or list of float
            A count of equally spaced levels, j / (q + 1), or the levels themselves.
        method : {"wang-wang", "adapted", "ipcw", "stute", "el-ghouch"}
            The loss at each level. The first is Jiang and Qian's.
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
        check_keywords(self.fit, unknown)
        count = len(q) if np.ndim(q) else whole("q, as a count of levels,", q, 1)
        if count > _MOST_LEVELS:
            raise ValueError(f"A composite takes at most {_MOST_LEVELS} levels; 5 to 9 are plenty.")
        levels = fractions("q", q if np.ndim(q) else np.arange(1, count + 1) / (count + 1))
        method = choice("method", method, METHODS)
        inference = Inference.of(
            self._source, cov_type, cov_kwds, n_boot, rng, Workers(n_jobs, progress)
        )
        smoothing = Smoothing.of(self._prepared.design, bandwidth, pilot, default="short-cut")
        prepared, fitter = self._loss_fitter(method, censoring, smoothing, solver, inference, count)
        return self._fit(CompositeResults, method, prepared, fitter, [tuple(levels)], inference)
