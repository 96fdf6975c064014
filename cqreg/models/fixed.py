"""Quantile regression with limits that are known for every row."""

from typing import Any

import numpy as np

from cqreg._options import choice, fractions, positive
from cqreg._parallel import Workers
from cqreg.estimators.descent import SOLVERS
from cqreg.estimators.losses import POWELL, UNCENSORED
from cqreg.estimators.powell import SEARCHES
from cqreg.estimators.structure import Structure
from cqreg.exceptions import FormulaError
from cqreg.formula.source import Source
from cqreg.models.base import check_keywords
from cqreg.models.fitters import Fitter, LimitsFitter, LossFitter
from cqreg.models.regression import RegressionModel
from cqreg.models.settings import Inference, Smoothing, not_applicable
from cqreg.results import FixedCensoredResults, MultiLevelResults

_METHODS = ("powell", "three-step", "smoothed", "sel")


class FixedCensoredQuantReg(RegressionModel):
    """Quantile regression for an outcome piled up at zero, top-coded, or both.

    Build it with `from_formula` and a ``Censored()`` response, or from arrays.

    Parameters
    ----------
    endog : array
    exog : array or DataFrame
        The design. No intercept is added.
    left, right : float or array, optional
        The limits. Give at least one.
    weights : array, optional
    missing : {"drop", "raise"}

    References
    ----------
    Powell (1986), Journal of Econometrics 32, 143-155. Moon (2013), Smoothed empirical
    likelihood methods for censored quantile regression, thesis, Seoul National University.

    Examples
    --------
    >>> import cqreg
    >>> affairs = cqreg.datasets.load("affairs")
    >>> formula = "Censored(affairs, left=0) ~ age + religious"
    >>> res = cqreg.FixedCensoredQuantReg.from_formula(formula, affairs).fit(0.9, n_boot=50)
    >>> bool(res.conf_int().loc["religious", 1] < 0)
    True
    """

    _responses = ("fixed",)

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        left: Any = None,
        right: Any = None,
        weights: Any = None,
        missing: str = "drop",
        **unknown: Any,
    ) -> None:
        check_keywords(self.__init__, unknown)  # type: ignore[misc]
        if left is None and right is None:
            raise ValueError("Give a limit, such as left=0. Without one, use CensoredQuantReg.")
        parts = {"value": endog, "lower": left, "upper": right}
        self._read(Source.from_arrays("fixed", parts, exog, weights, missing))

    def fit(
        self,
        q: Any = 0.5,
        method: str = "powell",
        *,
        search: str | None = None,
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
    ) -> Any:
        """Fit the model at one or several quantile levels.

        Parameters
        ----------
        q : float or list of float
        method : {"powell", "three-step", "smoothed", "sel"}
            Powell's estimator; Chernozhukov and Hong's three steps; Horowitz's smoothed loss,
            with bootstrap critical values; or the smoothed empirical likelihood estimator.
            Only the first takes ``s()``.
        search : {"auto", "exhaustive", "local"}
            How Powell's minimum is sought. "auto", the default, is exhaustive where that
            takes a fraction of a second. "exhaustive" holds in every replicate too.
        bandwidth : optional
            For ``s()`` terms, as in `CensoredQuantReg.fit`. For "smoothed" and "sel", the
            smoothing in the response's units, which by default scales with the residuals.
        pilot, cov_type, cov_kwds, n_boot, rng, solver, n_jobs, progress
            As in `CensoredQuantReg.fit`. "kernel" is Powell's sandwich.

        Returns
        -------
        FixedCensoredResults, or MultiLevelResults for a list of levels.

        Raises
        ------
        NotIdentifiedError
            If the fit at the one level asked for lies at the limit in nearly every row.
        """
        check_keywords(self.fit, unknown)
        levels, method = fractions("q", q), choice("method", method, _METHODS)
        inference = Inference.of(
            self._source, cov_type, cov_kwds, n_boot, rng, Workers(n_jobs, progress)
        )
        prepared = self._prepare(inference.needs)
        blocks, smooths = prepared.design.blocks, method in ("smoothed", "sel")
        if blocks and method != "powell":
            raise FormulaError(
                f'{method} fits linear formulas only. Replace s() with bs(), or use "powell".'
            )
        if blocks or method == "three-step":
            not_applicable("it governs Powell's fit of a linear formula", search=search)
        smoothing = Smoothing.of(prepared.design, None if smooths else bandwidth, pilot)
        structure = Structure(prepared.sample, choice("solver", solver, SOLVERS), smoothing.pilot)
        fitter: Fitter
        if blocks:
            response, debias = self._source.response, inference.cov_type != "none"
            loss = UNCENSORED if prepared.sample.event.all() else POWELL
            fitter = LossFitter(
                structure, loss, None, response, smoothing, inference.workers, debias
            )
        else:
            width = None if bandwidth is None else positive("bandwidth", bandwidth)
            fitter = LimitsFitter(
                structure, method, choice("search", search or "auto", SEARCHES), width
            )
        kind = MultiLevelResults if np.ndim(q) else FixedCensoredResults
        return self._fit(kind, method, prepared, fitter, [(level,) for level in levels], inference)
