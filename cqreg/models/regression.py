"""The fit of any regression model: solve each level, draw, and report."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cqreg._options import choice
from cqreg.bandwidth import BlockCrossValidation
from cqreg.censoring import KaplanMeier
from cqreg.censoring.product_limit import kaplan_meier_reach
from cqreg.estimators.descent import SOLVERS
from cqreg.estimators.levels import Refit
from cqreg.estimators.losses import METHODS, UNCENSORED
from cqreg.estimators.records import Estimate, NoSolution
from cqreg.estimators.structure import Structure
from cqreg.exceptions import IdentificationWarning, NotIdentifiedError, warn
from cqreg.formula.source import Prepared
from cqreg.inference import resampling, sandwich
from cqreg.models.assembly import Assembler, Remark
from cqreg.models.base import Model
from cqreg.models.fitters import Fitter, LossFitter, Solved
from cqreg.models.settings import Inference, Smoothing, censoring_model
from cqreg.models.unidentified import explain, nearest_supported
from cqreg.results import MultiLevelResults
from cqreg.results.base import Results
from cqreg.results.records import Record
from cqreg.results.reporting import levels_text

#: What one fit is asked for: a level, or those of a composite.
Levels = tuple[float, ...]

_RARE = 5


class RegressionModel(Model):
    def _loss_fitter(
        self,
        method: str,
        censoring: Any,
        smoothing: Smoothing,
        solver: str,
        inference: Inference,
        copies: int = 1,
    ) -> tuple[Prepared, LossFitter]:
        """The sample and the fitter for a loss under random censoring."""
        recipe = METHODS[method]
        if censoring is None:
            jointly = isinstance(smoothing.selector, BlockCrossValidation) and method != "stute"
            censoring = "beran" if jointly else recipe.censoring
        model = censoring_model(censoring)
        if method == "stute" and not isinstance(model, KaplanMeier):
            raise ValueError('"stute" uses Kaplan-Meier weights. For other ones use method="ipcw".')
        prepared = self._prepare([*inference.needs, *model.needs(self._source)])
        sample, censored = prepared.sample, not prepared.sample.event.all()
        if censored:
            sample = replace(
                sample, covariates=model.covariates(self._source, prepared, recipe.of_events)
            )
        structure = Structure(sample, choice("solver", solver, SOLVERS), smoothing.pilot, copies)
        return prepared, LossFitter(
            structure,
            recipe if censored else UNCENSORED,
            model if censored else None,
            self._source.response,
            smoothing,
            inference.workers,
            debias=inference.cov_type != "none",
        )

    def _internal(self, levels: Levels) -> Levels:
        """Left censoring is right censoring of the negated response at the opposite level."""
        return levels if self._sign > 0 else tuple(round(1 - q, 12) for q in reversed(levels))

    def _solve(
        self, prepared: Prepared, fitter: Fitter, asked: Sequence[Levels]
    ) -> tuple[dict[Levels, Solved], dict[Levels, NotIdentifiedError]]:
        solved: dict[Levels, Solved] = {}
        refused: dict[Levels, NotIdentifiedError] = {}
        supported = None
        for levels in sorted(asked, key=self._internal):
            try:
                solved[levels] = fitter.solve(self._internal(levels))
            except NoSolution as failure:
                # Random censoring has one boundary. Known limits can have one on each side.
                if not refused or prepared.sample.limits is not None:
                    supported = nearest_supported(fitter, max(self._internal(levels)))
                names, mirrored = prepared.design.names, self._sign < 0
                refused[levels] = explain(failure, fitter, levels, supported, names, mirrored)
        return solved, refused

    def _fit(
        self,
        kind: type[Results],
        method: str,
        prepared: Prepared,
        fitter: Fitter,
        asked: Sequence[Levels],
        inference: Inference,
    ) -> Any:
        """One fit for each entry of `asked`. Only a many-level result may hold NaN levels."""
        sample, mirrored = prepared.sample, self._sign < 0
        resampling.check_memory(inference.n_boot, 2 * len(sample.linear) * len(asked))
        if inference.cov_type == "kernel":
            _check_sandwich(fitter.structure, method)
        scheme, label, notes = inference.scheme(prepared, fitter.structure)
        groups = scheme.groups if isinstance(scheme, resampling.Cluster) else None
        assembler = Assembler(prepared, mirrored, inference.n_boot > 0, groups)

        solved, refused = self._solve(prepared, fitter, asked)
        if refused and kind is not MultiLevelResults:
            raise refused[asked[0]]
        fits = {own: assembler.unidentified(own, str(error)) for own, error in refused.items()}
        remarks: dict[Levels, list[Remark]] = {
            own: [(str(error), IdentificationWarning)] for own, error in refused.items()
        }

        draws = _draws(list(solved.values()), fitter.structure, scheme, inference)
        curves_only = inference.cov_type == "kernel" and bool(sample.smooths)
        for (levels, own), drawn in zip(solved.items(), draws, strict=True):
            details = {"curves_only": True} if curves_only else {}
            fits[levels], remarks[levels] = assembler.level(levels, own, drawn, details)
        _warn({levels: remarks[levels] for levels in asked})

        if curves_only and len(sample.linear):
            notes.append(
                'The sandwich covers the curves only. For the coefficients use cov_type="perturb".'
            )
        reach = 1.0
        if sample.limits is None and not sample.event.all():
            reach = kaplan_meier_reach(sample.response, sample.event, sample.weights)
        elif (
            self._source.response.kind != "plain"
            and sample.event.all()
            and method not in ("smoothed", "sel")
        ):
            notes.append("No row is censored, so this is ordinary quantile regression.")
        description = self._describe(
            prepared,
            method,
            notes + (_rare_columns(prepared) if inference.cov_type != "none" else []),
            reach=1 - reach if mirrored else reach,
            constant=fitter.structure.spanning(np.ones(len(sample))),
            cov_type=inference.cov_type,
            cov_label=label,
            n_boot=inference.n_boot,
        )
        record = Record(
            kind.__name__,
            description,
            self._rows(prepared),
            tuple(fits[levels] for levels in asked),
        )
        return kind(record, self)


def _check_sandwich(structure: Structure, method: str) -> None:
    sample = structure.original
    plain = structure.copies == 1 and (sample.limits is not None or sample.event.all())
    if not sample.smooths and not plain:
        raise ValueError(
            f'cov_type="kernel" has no valid sandwich for the coefficients of this {method} fit. '
            'It serves curves, known limits and uncensored data. Use cov_type="perturb".'
        )


def _draws(
    solved: list[Solved], structure: Structure, scheme: resampling.Scheme, inference: Inference
) -> Sequence[Estimate | None]:
    """All levels under the same random weights, or under their joint sandwich."""
    sample, solutions = structure.original, [own.solution for own in solved]
    estimators: list[Any] = [own.estimator for own in solved]
    if inference.cov_type == "none" or not solved:
        return [None] * len(solved)
    if inference.cov_type == "kernel":
        levels = [getattr(e, "levels", None) or (e.level,) for e in estimators]
        settings = solutions, inference.density_bandwidth, inference.seed
        if sample.smooths:
            return sandwich.curve_draws([e.regression for e in estimators], levels, *settings)
        return sandwich.linear_draws(structure, [level for (level,) in levels], *settings)
    sizes = [solution.estimate.flat().size for solution in solutions]
    refit, shape = Refit(sample.weights, estimators, solutions), (len(sample), sum(sizes))
    rows = resampling.resample(
        refit, scheme, inference.n_boot, shape, inference.seed, inference.workers
    )
    parts = np.split(rows, np.cumsum(sizes)[:-1], axis=1)
    return [
        s.estimate.unflatten(part).map(np.ascontiguousarray)
        for s, part in zip(solutions, parts, strict=True)
    ]


def _warn(remarks: dict[Levels, list[Remark]]) -> None:
    """One warning of each category, however many levels have something to say."""
    where: dict[Remark, list[float]] = {}
    for levels, own in remarks.items():
        for remark in own:
            where.setdefault(remark, []).extend(levels)
    messages: dict[type[Warning], list[str]] = {}
    for (note, category), levels_with_it in where.items():
        if category is not None:
            named = (
                len(remarks) == 1 or len(levels_with_it) == len(remarks) or note.startswith("Level")
            )
            messages.setdefault(category, []).append(
                note if named else f"At {levels_text(levels_with_it)}: {note}"
            )
    for category, notes in messages.items():
        warn("\n".join(notes), category)


def _rare_columns(prepared: Prepared) -> list[str]:
    """Resampling cannot show the noise in a coefficient that rests on a row or two."""
    linear = prepared.sample.linear
    rare = [
        name
        for name, column in zip(prepared.design.names, linear, strict=True)
        if np.count_nonzero(column) < _RARE < len(column)
    ]
    if not rare:
        return []
    return [f"{', '.join(rare)}: fewer than {_RARE} rows bear on it, so its error is understated."]
