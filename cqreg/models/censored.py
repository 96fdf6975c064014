"""Quantile regression under random censoring."""

from typing import Any

import numpy as np

from cqreg._options import choice, fractions
from cqreg._parallel import Workers
from cqreg.estimators.descent import SOLVERS
from cqreg.estimators.losses import METHODS
from cqreg.estimators.paths import PATHS, QuantilePath, default_grid
from cqreg.estimators.structure import Structure
from cqreg.exceptions import FormulaError
from cqreg.formula.source import Prepared, Source
from cqreg.models.base import check_keywords
from cqreg.models.fitters import Fitter, PathFitter
from cqreg.models.regression import RegressionModel
from cqreg.models.settings import Inference, Smoothing, not_applicable
from cqreg.results import MultiLevelResults, QuantileResults


class RandomCensoringModel(RegressionModel):
    def __init__(
        self,
        endog: Any,
        exog: Any,
        status: Any = None,
        *,
        weights: Any = None,
        missing: str = "drop",
        **unknown: Any,
    ) -> None:
        check_keywords(self.__init__, unknown)  # type: ignore[misc]
        kind, parts = "plain" if status is None else "right", {"value": endog, "event": status}
        self._read(Source.from_arrays(kind, parts, exog, weights, missing))


class CensoredQuantReg(RandomCensoringModel):
    """Linear, partially linear, additive and varying-coefficient quantile regression.

    Build it with `from_formula`, which `cqreg.crq` is short for, or from arrays.

    Parameters
    ----------
    endog : array
        The observed times, or a monotone function of them.
    exog : array or DataFrame
        The design. No intercept is added.
    status : array, optional
        1 for an event, 0 for a right-censored row. By default no row is censored.
    weights : array, optional
    missing : {"drop", "raise"}

    References
    ----------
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

    def fit(
        self,
        q: Any = 0.5,
        method: str = "adapted",
        *,
        censoring: Any = None,
        bandwidth: Any = None,
        pilot: str | None = None,
        cov_type: str = "perturb",
        cov_kwds: dict[str, Any] | None = None,
        n_boot: int | None = None,
        rng: Any = 0,
        solver: str = "simplex",
        grid: Any = None,
        n_jobs: int | None = None,
        progress: bool = True,
        **unknown: Any,
    ) -> Any:
        """Fit the model at one or several quantile levels.

        Parameters
        ----------
        q : float or list of float
        method : {"adapted", "ipcw", "stute", "el-ghouch", "wang-wang", "portnoy", "peng-huang"}
            The last two step through all lower levels, and take linear formulas only.
        censoring : {"cox", "km", "beran"} or an object from `cqreg.censoring`
            By default "cox"; "km" for "stute"; "beran" under "block-cv" and for "wang-wang",
            where it is the model of the event times.
        bandwidth : {"cv", "rule", "block-cv"}, number, dict or an object from `cqreg.bandwidth`
            For the ``s()`` terms that have none of their own. By default "cv". A dict maps
            terms to numbers.
        pilot : {"spline", "local"}
            How curves are first estimated beside other terms. By default "spline".
        cov_type : {"perturb", "pairs", "cluster", "block", "kernel", "none"}
        cov_kwds : dict, optional
            ``groups`` for "cluster", ``block_length`` for "block", or the ``bandwidth`` of the
            errors' density for "kernel".
        n_boot : int
            The number of replicates. By default 500.
        rng : int, numpy Generator or None
            The seed. The same seed gives the same numbers at any `n_jobs`.
        solver : {"simplex", "mm", "irls"}
            The last two are the papers' approximate algorithms, and are far slower.
        grid : list of float, optional
            The levels of a path. By default steps of 0.005, or 0.001 above 5,000 rows.
        n_jobs : int, optional
            As in joblib.
        progress : bool
            Show a bar once the work passes two seconds.

        Returns
        -------
        QuantileResults, or MultiLevelResults for a list of levels.

        Raises
        ------
        NotIdentifiedError
            If the data do not identify the one level that was asked for.
        """
        check_keywords(self.fit, unknown)
        levels, method = fractions("q", q), choice("method", method, [*METHODS, *PATHS])
        inference = Inference.of(
            self._source, cov_type, cov_kwds, n_boot, rng, Workers(n_jobs, progress)
        )
        smoothing = Smoothing.of(self._prepared.design, bandwidth, pilot)
        fitter: Fitter
        if method in PATHS:
            not_applicable(f"{method} needs no censoring model", censoring=censoring)
            prepared, fitter = self._path_fitter(method, levels, grid, solver, smoothing, inference)
        else:
            not_applicable('only "portnoy" and "peng-huang" step through levels', grid=grid)
            prepared, fitter = self._loss_fitter(method, censoring, smoothing, solver, inference)
        kind = MultiLevelResults if np.ndim(q) else QuantileResults
        return self._fit(kind, method, prepared, fitter, [(level,) for level in levels], inference)

    def _path_fitter(
        self,
        method: str,
        levels: list[float],
        grid: Any,
        solver: str,
        smoothing: Smoothing,
        inference: Inference,
    ) -> tuple[Prepared, Fitter]:
        if blocks := self._prepared.design.blocks:
            raise FormulaError(
                f"{method} fits linear formulas only. Replace {blocks[0].terms[0].name} with "
                f'bs({blocks[0].variables[0]}, df=5), or use the default method="adapted".'
            )
        if choice("solver", solver, SOLVERS) != "simplex":
            raise ValueError(f'{method} needs exact steps. Use solver="simplex".')
        prepared, wanted = self._prepare(inference.needs), self._internal(tuple(levels))
        if grid is None:
            steps = default_grid(prepared.sample)
            steps = np.union1d(steps, [q for q in wanted if not steps[0] <= q <= steps[-1]])
        else:
            steps = np.array(self._internal(tuple(fractions("grid", grid))))
            if wanted[0] < steps[0] or wanted[-1] > steps[-1]:
                raise ValueError(
                    f"grid must cover q, but runs from {np.min(grid):g} to {np.max(grid):g}."
                )
        if prepared.sample.event.all():
            return self._loss_fitter("adapted", None, smoothing, solver, inference)
        structure = Structure(prepared.sample, solver, smoothing.pilot)
        return prepared, PathFitter(
            structure, QuantilePath.of(structure, steps, method), wanted[-1]
        )


crq = CensoredQuantReg.from_formula
