"""Quantile regression under random censoring."""

from typing import Unpack, overload

import numpy as np

from cqreg.bandwidth import CrossValidation
from cqreg.censoring import Beran, Cox
from cqreg.censoring.keyword import Censoring, censoring_model, require_outcome
from cqreg.core.options import (
    choice,
    fractions,
    is_many,
    names_misspelt_keywords,
    not_applicable,
)
from cqreg.core.sample import Sample
from cqreg.core.types import (
    CovKeywords,
    CovType,
    Data,
    Missing,
    Numbers,
    PerRow,
    Pilot,
    Seed,
    Solver,
)
from cqreg.core.workers import Workers
from cqreg.fitting.settings import Smoothing
from cqreg.formula.source import Source
from cqreg.methods import (
    RANDOM_CENSORING,
    RandomCensoringMethod,
)
from cqreg.methods.base import Options
from cqreg.models.penalisable import PenalisableModel
from cqreg.models.regression import RegressionModel, Request
from cqreg.models.settings import (
    Bandwidth,
    ByLevel,
    FitKeywords,
    Inference,
    smoothing_by_level,
)
from cqreg.outcomes import KINDS
from cqreg.results import MultiLevelResults, QuantileResults


def _has_causes_by_group(sample: Sample) -> bool:
    """Whether causes compete and the covariates only form groups.

    A censoring curve for each group then gives its Aalen-Johansen quantile exactly.
    """
    competes = sample.competing is not None and sample.competing.any()
    return bool(competes) and sample.cells is not None and not sample.numbers


class _Keywords(FitKeywords, total=False):
    censoring: Censoring | None
    grid: Numbers | None


class RandomCensoringModel(RegressionModel):
    _responses = ("plain", "right", "left", "entry", "interval", "competing")

    @names_misspelt_keywords
    def __init__(
        self,
        endog: PerRow,
        exog: Data,
        status: PerRow = None,
        *,
        weights: PerRow = None,
        missing: Missing = "drop",
    ) -> None:
        kind = "plain" if status is None else "right"
        parts = {"value": endog, "event": status}
        self._read(Source.from_arrays(kind, parts, exog, weights, missing))

    def _default_method(self, has_model: bool) -> str:
        outcome = self._outcome
        if not has_model:
            return outcome.default_methods[0]
        # `censoring=` is meant for the kind that the formula declares, even if the rows turn out
        # to be merely right-censored.
        for declared in KINDS:
            name = declared.default_methods[1]
            is_declared = declared.name == self._source.response.kind != outcome.name
            if is_declared and outcome.name in RANDOM_CENSORING[name].outcomes:
                return name
        return outcome.default_methods[1]

    def _request(
        self,
        name: str,
        levels: list[float],
        censoring: Censoring | None,
        grid: Numbers | None,
        smoothing: Smoothing,
        solver: str,
        inference: Inference,
    ) -> Request:
        name = choice("method", name, RANDOM_CENSORING)
        method = RANDOM_CENSORING[name]
        outcome = self._outcome.name
        subject = self._outcome.words.subject
        if outcome not in method.outcomes:
            able = [key for key, other in RANDOM_CENSORING.items() if outcome in other.outcomes]
            able.sort(key=lambda key: key != self._outcome.default_methods[0])
            advice = f"Use method={' or '.join(map(repr, able))}."
            if not able:
                advice = f"No method lists {outcome!r} among its outcomes."
            raise ValueError(f"{name} does not fit {subject}. {advice}")
        selector = smoothing.selector
        if outcome != "right" and not isinstance(selector, CrossValidation | None):
            raise ValueError(
                f'That selector does not serve {subject}. Use bandwidth="auto", "cv" or a number.'
            )
        model = None
        shown = None
        if not method.takes_censoring:
            not_applicable(f"{name} needs no censoring model", censoring=censoring)
            if self._source.response.kind == "competing" and not self._source.response.entry:
                shown = Beran() if _has_causes_by_group(self._prepared.sample) else Cox()
        elif censoring is not None:
            model = censoring_model(censoring)
        elif (
            selector and selector.tunes_censoring and not method.objection_to(Beran())
        ) or _has_causes_by_group(self._prepared.sample):
            model = Beran()
        elif method.default_censoring is not None:
            model = censoring_model(method.default_censoring)
            if outcome not in model.outcomes:
                model = Cox()
        if model:
            require_outcome(model, outcome, subject)
        if model and (objection := method.objection_to(model)):
            raise ValueError(objection)
        steps = None
        if "grid" not in method.options:
            not_applicable(f"{name} reports no path", grid=grid)
        elif grid is not None:
            given = fractions("grid", grid)
            if levels[0] < given[0] or levels[-1] > given[-1]:
                raise ValueError(f"grid must cover q, but runs from {given[0]:g} to {given[-1]:g}.")
            steps = np.array(self._outcome.turned(tuple(given)))
        return Request(
            name, method, Options(grid=steps), model, smoothing, solver, inference, shown
        )


class CensoredQuantReg(RandomCensoringModel, PenalisableModel):
    """Linear, partially linear, additive and varying-coefficient quantile regression.

    Build it with `from_formula`, with `cqreg.crq`, or from arrays.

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
    Portnoy (2003), Censored regression quantiles, JASA 98, 1001-1012.
    Bravo (2018), Semiparametric quantile regression with random censoring, Annals of the
    Institute of Statistical Mathematics. El Ghouch and Van Keilegom (2009), Statistica Sinica
    19, 1621-1640. Gannoun, Saracco and Yu (2007), Statistical Modelling 7, 329-344.

    Examples
    --------
    >>> import cqreg
    >>> lung = cqreg.datasets.load("lung")
    >>> cqreg.crq("Surv(time, event) ~ 1", lung).fit(q=0.5).params
    Intercept    310.0
    dtype: float64
    """

    @overload
    def fit(
        self,
        q: float = ...,
        method: RandomCensoringMethod | None = ...,
        **keywords: Unpack[_Keywords],
    ) -> QuantileResults: ...

    @overload
    def fit(
        self, q: Numbers, method: RandomCensoringMethod | None = ..., **keywords: Unpack[_Keywords]
    ) -> MultiLevelResults: ...

    @names_misspelt_keywords
    def fit(
        self,
        q: float | Numbers = 0.5,
        method: RandomCensoringMethod | None = None,
        *,
        censoring: Censoring | None = None,
        bandwidth: Bandwidth | ByLevel = None,
        pilot: Pilot | None = None,
        cov_type: CovType = "perturb",
        cov_kwds: CovKeywords | None = None,
        n_boot: int | None = None,
        rng: Seed = 0,
        solver: Solver = "simplex",
        grid: Numbers | None = None,
        n_jobs: int | None = None,
        progress: bool = True,
        start_params: PerRow = None,
    ) -> QuantileResults | MultiLevelResults:
        """Fit the model at one or several quantile levels.

        Parameters
        ----------
        q : float or list of float, default 0.5
            The quantile levels, between 0 and 1.
        method : str, optional
            The estimator: "portnoy" by default, or "augmented" if a censoring model is asked for.
            The others are "peng-huang", "adapted", "ipcw", "stute", "el-ghouch" and "wang-wang".
            Intervals default to "frumento". A censoring model selects "wang-wang" under delayed
            entry, and "peng-fine" under competing risks.
        censoring : {"cox", "km", "beran"}, lifelines fitter or censoring model, optional
            A name, a fitter such as ``lifelines.CoxPHFitter(penalizer=0.1)`` or an object from
            `cqreg.censoring`, for every method but "portnoy" and "peng-huang". By default "cox";
            "km" for "stute"; "beran" under "block-cv" and for "wang-wang". For that method and
            for "frumento" it is the model of the event times.
        bandwidth : str, float, dict or selector, optional
            For the ``s()`` terms that have none of their own: "auto", "cv", "rule", "block-cv",
            "short-cut", a number or an object from `cqreg.bandwidth`. By default "auto", chosen
            for each level alone. A dict maps terms to numbers, as ``res.bandwidths`` does.
        pilot : {"spline", "local"}, optional
            How curves are first estimated beside other terms. By default "spline".
        cov_type : {"perturb", "pairs", "cluster", "block", "survey", "kernel", "none"}
            The source of the standard errors: random weights (the default); resampled rows,
            clusters or blocks; a survey's design; a sandwich; or none.
        cov_kwds : dict, optional
            The settings of `cov_type`: ``groups`` for "cluster", which may list two ways;
            ``block_length`` for "block"; or the ``bandwidth`` of the errors' density for "kernel".
            For "survey", ``strata``, ``groups``, ``fpc`` and ``lonely``, or ``replicate_weights``
            and their ``scale``. With ``short_cuts=False``, every replicate is a whole fit on the
            whole grid of levels.
        n_boot : int, optional
            The number of replicates. By default 500.
        rng : int, numpy.random.Generator or None, default 0
            The seed. The same seed gives the same numbers at any `n_jobs`.
        solver : {"simplex", "mm", "irls"}, default "simplex"
            The last two are the papers' approximate algorithms, and are far slower. The steps
            of a path are always exact.
        grid : list of float, optional
            The levels of a path. By default steps of 0.005, or 0.001 above 5,000 rows; with
            curves, 31 steps that start short. On a large design the default path is smoothed, and
            a grid makes it exact.
        n_jobs : int, optional
            The number of workers, as in joblib.
        progress : bool, default True
            Whether to show a bar once the work passes two seconds.
        start_params : array_like, optional
            For statsmodels' `MICE`, which passes its last estimate. The solution is exact, so no
            start can change it.

        Returns
        -------
        QuantileResults or MultiLevelResults
            The first for one level, the second for a list of levels.

        Raises
        ------
        NotIdentifiedError
            If the data identify nothing at the one level that was asked for. Where only a group
            or a stretch of a curve fails, that part is NaN and a warning names it.
        """
        self._check_start(start_params)
        levels = fractions("q", q)
        inference = Inference.of(
            self._source, cov_type, cov_kwds, n_boot, rng, Workers(n_jobs, progress)
        )
        smoothing = smoothing_by_level(
            self._prepared.design, bandwidth, pilot, levels, self._outcome
        )
        name: str | None = method
        if name is None:
            modelled = smoothing.selector is not None and smoothing.selector.needs_censoring_model
            name = self._default_method(censoring is not None or modelled)
        request = self._request(name, levels, censoring, grid, smoothing, solver, inference)
        asked = [(level,) for level in levels]
        if is_many(q):
            return self._fit(MultiLevelResults, request, asked)
        return self._fit(QuantileResults, request, asked)
