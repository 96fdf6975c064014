"""What the regression models share: from checked keywords, through the fitting, to a result."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar, get_args

import numpy as np

from cqreg.censoring.base import CensoringModel
from cqreg.core.options import choice
from cqreg.core.types import PerRow, Solver
from cqreg.fitting.engine import fit_levels
from cqreg.fitting.settings import Levels, Settings, Smoothing
from cqreg.formula.terms.censoring_covariates import covariates_of, needed_columns
from cqreg.methods.base import Method, Options
from cqreg.models.base import Model
from cqreg.models.settings import Inference
from cqreg.results import MultiLevelResults
from cqreg.results.base import Results
from cqreg.storage.records import Record

Result = TypeVar("Result", bound=Results)


@dataclass(frozen=True)
class Request:
    """The checked keywords of one call of `fit`."""

    name: str
    method: Method
    options: Options
    censoring: CensoringModel | None
    smoothing: Smoothing
    solver: str
    inference: Inference
    #: For `censoring_model` to show, though the method needs none.
    shown_censoring: CensoringModel | None = None


class RegressionModel(Model):
    def _check_start(self, start_params: PerRow) -> None:
        count = len(self.exog_names)
        if start_params is not None and np.shape(np.asarray(start_params))[:1] != (count,):
            raise ValueError(f"start_params must hold the {count} coefficients, or be left out.")

    def _fit(self, kind: type[Result], request: Request, asked: Sequence[Levels]) -> Result:
        """One fit for each entry of `asked`. Only a many-level result may hold NaN levels."""
        model = request.censoring or request.shown_censoring
        inference = request.inference
        source = self._source
        needed = needed_columns(source, model.conditioning) if model else []
        prepared = self._prepare([*inference.needs, *needed])
        prepared.require_fittable()
        sample = prepared.sample
        covariance = inference.covariance(prepared)
        if model and not sample.is_complete:
            covariates = covariates_of(
                source, prepared, model.conditioning, request.method.models_events
            )
            model.check(covariates)
            sample = replace(sample, covariates=covariates)
        solver = choice("solver", request.solver, get_args(Solver))
        settings = Settings(
            request.method,
            request.options,
            request.censoring,
            request.smoothing,
            solver,
            covariance,
            inference.workers,
            request.shown_censoring,
        )
        fits = fit_levels(sample, settings, asked, strict=kind is not MultiLevelResults)
        description = replace(
            self._describe(prepared, request.name, fits.notes),
            warnings=(*prepared.warnings, *fits.warnings),
            largest_level=fits.largest_level,
            constant=fits.constant,
            cov_type=covariance.cov_type,
            cov_label=fits.cov_label,
            way=fits.way,
            df=fits.df,
            short_cuts=fits.short_cuts,
            n_boot=covariance.n_boot,
            clusters=fits.clusters,
            second_clusters=covariance.second_cluster_count,
            first_stages=fits.first_stages,
        )
        record = Record(
            kind.__name__,
            description,
            self._rows(prepared, fits.sample),
            fits.levels,
            settings=fits.settings,
        )
        return kind(record, self)
