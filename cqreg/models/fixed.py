"""Quantile regression with limits that are known for every row."""

from typing import Unpack, get_args, overload

from cqreg.core.options import (
    choice,
    fractions,
    is_many,
    names_misspelt_keywords,
    not_applicable,
    positive,
)
from cqreg.core.types import (
    CovKeywords,
    CovType,
    Data,
    Missing,
    Numbers,
    PerRow,
    Pilot,
    Search,
    Seed,
    Solver,
)
from cqreg.core.workers import Workers
from cqreg.exceptions import FormulaError
from cqreg.formula.source import Source
from cqreg.methods import KNOWN_LIMITS, KnownLimitsMethod
from cqreg.methods.base import Options
from cqreg.models.penalisable import PenalisableModel
from cqreg.models.regression import Request
from cqreg.models.settings import (
    Bandwidth,
    ByLevel,
    FitKeywords,
    Inference,
    smoothing_by_level,
)
from cqreg.results import FixedCensoredResults, MultiLevelResults


class _Keywords(FitKeywords, total=False):
    search: Search | None


class FixedCensoredQuantReg(PenalisableModel):
    """Quantile regression for an outcome piled up at zero, top-coded, or both.

    Build it with `from_formula` and a ``Censored()`` response, or from arrays.

    Parameters
    ----------
    endog : array_like of shape (n,)
        The observed outcome, which equals its limit in a censored row.
    exog : array_like or DataFrame of shape (n, p)
        The design. No intercept is added.
    left : float or array_like of shape (n,), optional
        The lower limit. Give it, `right` or both.
    right : float or array_like of shape (n,), optional
        The upper limit.
    weights : array_like of shape (n,), optional
        Case weights, as in `from_formula`.
    missing : {"drop", "raise"}, default "drop"
        Whether a row with a missing value is left out or is an error.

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

    @names_misspelt_keywords
    def __init__(
        self,
        endog: PerRow,
        exog: Data,
        *,
        left: PerRow = None,
        right: PerRow = None,
        weights: PerRow = None,
        missing: Missing = "drop",
    ) -> None:
        if left is None and right is None:
            raise ValueError("Give a limit, such as left=0. Without one, use CensoredQuantReg.")
        parts = {"value": endog, "lower": left, "upper": right}
        self._read(Source.from_arrays("fixed", parts, exog, weights, missing))

    @overload
    def fit(
        self, q: float = ..., method: KnownLimitsMethod = ..., **keywords: Unpack[_Keywords]
    ) -> FixedCensoredResults: ...

    @overload
    def fit(
        self, q: Numbers, method: KnownLimitsMethod = ..., **keywords: Unpack[_Keywords]
    ) -> MultiLevelResults: ...

    @names_misspelt_keywords
    def fit(
        self,
        q: float | Numbers = 0.5,
        method: KnownLimitsMethod = "powell",
        *,
        search: Search | None = None,
        bandwidth: Bandwidth | ByLevel = None,
        pilot: Pilot | None = None,
        cov_type: CovType = "perturb",
        cov_kwds: CovKeywords | None = None,
        n_boot: int | None = None,
        rng: Seed = 0,
        solver: Solver = "simplex",
        n_jobs: int | None = None,
        progress: bool = True,
        start_params: PerRow = None,
    ) -> FixedCensoredResults | MultiLevelResults:
        """Fit the model at one or several quantile levels.

        Parameters
        ----------
        q : float or list of float, default 0.5
            The quantile levels, between 0 and 1.
        method : {"powell", "three-step", "smoothed", "sel"}, default "powell"
            Powell's estimator; Chernozhukov and Hong's three steps; Horowitz's smoothed loss;
            or the smoothed empirical likelihood estimator. Only the first takes ``s()``.
        search : {"auto", "exhaustive", "local"}, optional
            How Powell's minimum is sought. "auto", the default, is exhaustive where that
            takes a fraction of a second. "exhaustive" holds in every replicate too.
        bandwidth : str, float, dict or selector, optional
            For ``s()`` terms, as in `CensoredQuantReg.fit`. For "smoothed" and "sel", the
            smoothing in the response's units, which by default scales with the residuals.
        pilot : {"spline", "local"}, optional
            How curves are first estimated beside other terms. By default "spline".
        cov_type : {"perturb", "pairs", "cluster", "block", "survey", "kernel", "none"}
            The source of the standard errors: random weights (the default); resampled rows,
            clusters or blocks; a survey's design; Powell's sandwich; or none.
        cov_kwds : dict, optional
            The settings of `cov_type`, as in `CensoredQuantReg.fit`.
        n_boot : int, optional
            The number of replicates. By default 500.
        rng : int, numpy.random.Generator or None, default 0
            The seed. The same seed gives the same numbers at any `n_jobs`.
        solver : {"simplex", "mm", "irls"}, default "simplex"
            The algorithm, as in `CensoredQuantReg.fit`.
        n_jobs : int, optional
            The number of workers, as in joblib.
        progress : bool, default True
            Whether to show a bar once the work passes two seconds.
        start_params : array_like, optional
            Accepted for statsmodels' `MICE`. It does not change the fit.

        Returns
        -------
        FixedCensoredResults or MultiLevelResults
            The first for one level, the second for a list of levels.

        Raises
        ------
        NotIdentifiedError
            If the fit at the one level asked for lies at the limit in nearly every row. Where only
            some groups' fits do, their coefficients are NaN and a warning names them.
        ConvergenceError
            If the method's search fails at a level that Powell's identifies.
        """
        self._check_start(start_params)
        levels = fractions("q", q)
        design = self._prepared.design
        recipe = KNOWN_LIMITS[choice("method", method, KNOWN_LIMITS)]
        inference = Inference.of(
            self._source, cov_type, cov_kwds, n_boot, rng, Workers(n_jobs, progress)
        )
        if design.blocks and not recipe.fits_curves:
            raise FormulaError(
                f'{method} fits linear formulas only. Replace s() with bs(), or use "powell".'
            )
        if design.blocks or "search" not in recipe.options:
            not_applicable("it governs Powell's fit of a linear formula", search=search)
        search = choice("search", search or "auto", get_args(Search))
        loss_bandwidth = None
        if "smoothing" in recipe.options and bandwidth is not None:
            loss_bandwidth = positive("bandwidth", bandwidth)
            bandwidth = None
        options = Options(search=search, smoothing=loss_bandwidth, progress=progress)
        smoothing = smoothing_by_level(design, bandwidth, pilot, levels, self._outcome)
        request = Request(method, recipe, options, None, smoothing, solver, inference)
        asked = [(level,) for level in levels]
        if is_many(q):
            return self._fit(MultiLevelResults, request, asked)
        return self._fit(FixedCensoredResults, request, asked)
