"""What the models of single levels share: `fit_regularized`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from cqreg.core.options import fractions, is_many, names_misspelt_keywords, not_applicable
from cqreg.core.types import Bools, Numbers, PerRow, Seed
from cqreg.core.workers import Workers
from cqreg.fitting.records import LevelFit
from cqreg.formula.data.frames import per_row_columns
from cqreg.formula.syntax.subformulas import with_splines, with_terms
from cqreg.formula.terms.censoring_covariates import group_codes
from cqreg.inference.resampling import seed_of
from cqreg.models.regression import RegressionModel
from cqreg.models.regularized import (
    Alpha,
    Selector,
    checked_alpha,
    columns_of,
    free_columns,
    kept_terms,
    on_factors,
)
from cqreg.results.regularized import RegularizedResults
from cqreg.storage.records import LevelPenalty, Penalty, Record


class PenalisableModel(RegressionModel):
    """A regression at single levels, whose terms the lasso can choose."""

    fit: Any

    def _unpenalised(self, levels: list[float], is_by_level: bool) -> list[LevelFit]:
        """At a penalty of 0 the fit is the ordinary one, with its finer path or wider search."""
        fitted = self.fit(levels if is_by_level else levels[0], cov_type="none", progress=False)
        return list(fitted._record.fits)

    def _on_terms(self, terms: list[str], used: Bools) -> Self:
        """The model with its curves and only these terms, on the same rows."""
        source = self._source
        formula = with_terms(source.formula, terms)
        return self._of(replace(source, formula=formula, subset=used))

    @names_misspelt_keywords
    def fit_regularized(
        self,
        q: float | Numbers = 0.5,
        alpha: Alpha = "auto",
        *,
        adaptive: bool = False,
        keep: str | Sequence[str] | None = None,
        groups: PerRow = None,
        rng: Seed = 0,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> RegularizedResults:
        """Choose among many terms by the lasso, with the outcome's default method.

        It minimises the mean loss plus `alpha` times the sum of the absolute coefficients of the
        standardised columns. There may be more columns than rows, up to 10,000.

        Parameters
        ----------
        q : float or list of float, default 0.5
            The quantile levels, between 0 and 1. Each has a penalty and a choice of its own.
        alpha : float, "auto" or "cv", default "auto"
            ``"auto"`` is just large enough to keep noise out (Belloni and Chernozhukov 2011).
            ``"cv"`` has the least prediction loss in five folds, and lets more terms in.
        adaptive : bool
            Lighten the penalty on the terms that a first fit finds large, which shrinks them less.
        keep : str or list of str, optional
            Terms without a penalty, such as a treatment. The intercept and curves never have one.
        groups : str or array_like, optional
            Clusters. Each stays in one fold, and `refit` allows for them in its errors.
        rng : int, numpy.random.Generator or None, default 0
            The seed of the pivotal penalty, and of the clusters' folds.
        n_jobs : int, optional
            The number of workers for the folds, as in joblib.
        progress : bool, default True
            Whether to show a bar once the folds take two seconds.

        Returns
        -------
        RegularizedResults
            The shrunk coefficients, without errors. Its `refit` gives an ordinary result.

        Examples
        --------
        >>> import cqreg
        >>> formula = "Surv(np.log(time), status == 2) ~ np.log(bili) + albumin + chol + alk.phos"
        >>> model = cqreg.crq(formula, cqreg.datasets.load("pbc"))
        >>> model.fit_regularized(0.25, adaptive=True).selected
        ['np.log(bili)', 'albumin']
        """
        levels = fractions("q", q)
        alpha = checked_alpha(alpha)
        if adaptive not in (True, False):
            raise ValueError(f"adaptive must be True or False, not {adaptive!r}.")
        workers = Workers(n_jobs, progress)
        source = self._source
        if source.formula.first_stages or self._prepared.sample.lower is not None:
            raise ValueError(
                "The lasso takes no first_stage=, and no intervals, whose method has no path. "
                "Choose the terms by other means, and use fit."
            )
        model = self
        formula, splines = with_splines(source.formula, source.frame)
        if splines:
            model = self._of(replace(source, formula=replace(formula, has_dot=True)))
        clusters = per_row_columns(source.frame, groups, "groups")
        if len(clusters) > 1:
            raise ValueError("groups takes one column here, since a row is in one fold only.")
        prepared = model._prepare(clusters)
        sample, design = prepared.sample, prepared.design
        kept = kept_terms(design, keep, [smooth.name for smooth in source.formula.smooths])
        is_free = free_columns(prepared, [*kept, *splines])
        warnings = on_factors(design, is_free) if alpha else []
        if alpha == 0:
            not_applicable("alpha=0 is no penalty", adaptive=adaptive or None)
            whole = model._of(replace(model._source, subset=prepared.used))
            fits = whole._unpenalised(levels, is_many(q))
            penalties = [LevelPenalty(0.0, np.nan, np.empty(0), np.empty(0))] * len(fits)
        else:
            codes = group_codes([way[prepared.used] for way in clusters], len(sample))
            selector = Selector(
                sample, is_free, alpha, adaptive, codes if clusters else None, seed_of(rng), workers
            )
            by_level = [selector.at(level, not is_many(q)) for level in levels]
            fits, penalties = map(list, zip(*by_level, strict=True))
        penalty = Penalty(
            alpha if isinstance(alpha, str) else "given",
            adaptive,
            is_free,
            columns_of(design, [name for name in splines if name not in self._term_names]),
            tuple(kept),
            tuple(penalties),
            is_many(q),
        )
        method = "powell" if self._outcome.has_limits else self._outcome.default_methods[0]
        description = replace(
            model._describe(prepared, method, ()), warnings=(*prepared.warnings, *warnings)
        )
        record = Record(
            "RegularizedResults",
            description,
            model._rows(prepared, sample),
            tuple(fits),
            penalty=penalty,
        )
        return RegularizedResults(record, self, clusters[0] if clusters else None)

    @property
    def _term_names(self) -> list[str]:
        return [term.name for term in self._prepared.design.terms]
