"""The arms that `standardize` compares: a population for each value of its variable."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cqreg.core.options import choice, not_applicable
from cqreg.core.sample import Sample
from cqreg.core.types import Bools, Floats
from cqreg.core.workers import one_blas_thread
from cqreg.exceptions import IdentificationWarning, warn
from cqreg.fitting.paths.resumed import ResumedPath
from cqreg.formula.terms.groupings import level_text
from cqreg.quantities.distributions.comparison import Comparison
from cqreg.quantities.distributions.population import Distribution, Population
from cqreg.quantities.scales import ResponseScale
from cqreg.results.fit_warnings import warnings_at_all_levels
from cqreg.results.populations.checks import on_misfit, on_overlap
from cqreg.results.populations.mixtures import mixtures_of
from cqreg.results.populations.paths import PathSource
from cqreg.results.populations.target import Request, Target, target_of
from cqreg.results.populations.weighted import WeightedCurves, Weighting, require_weightable
from cqreg.results.populations.weighting import FittedFrame
from cqreg.storage.records import Description, Rows

_METHODS = ("regression", "doubly-robust")


@dataclass(frozen=True)
class Arms:
    """What a `Standardized` labels."""

    description: Description
    rows: Rows | None
    variable: str | None
    target: Target
    #: By subgroup, as in the target.
    comparisons: Mapping[object, Comparison]
    warnings: list[str]
    #: What the summary calls the method, and the rows that are averaged over.
    method: str
    population: str
    #: For each imputation, if the rows are weighted.
    weightings: Sequence[Weighting] = ()

    @property
    def labels(self) -> list[str]:
        return [f"{self.variable} = {level_text(value)}" for value in self.target.values] or ["all"]

    @property
    def populations(self) -> list[Population]:
        """Subgroup after subgroup, in the first imputation."""
        return [each for comparison in self.comparisons.values() for each in comparison.populations]

    @property
    def compliers(self) -> dict[object, float]:
        """By subgroup, their mean share in the imputations. Empty without an instrument."""
        shares = [weighting.compliers for weighting in self.weightings if weighting.compliers]
        subgroups = self.comparisons if shares else ()
        return {key: float(np.mean([each[key] for each in shares])) for key in subgroups}

    def subgroup_label(self, subgroup: object) -> str:
        return "" if self.target.by is None else f"{self.target.by} = {level_text(subgroup)}"

    def members(self, subgroup: object) -> list[Bools | None]:
        """For each arm, the fitted rows of a subgroup that had its value, if it has such."""
        target = self.target
        if not target.groups:
            return [None] * len(self.labels)
        if target.by is None or not target.are_fitted:
            return list(target.groups.values())
        return [members & target.peers[subgroup] for members in target.groups.values()]


def _range(source: PathSource, scale: ResponseScale) -> Floats:
    """What no outcome lies below and above: the start, known limits, or 0 if all are positive."""
    description = source.description
    rows = source.record.rows
    ends = np.array([-np.inf, np.inf])
    if scale.limits is not None:
        ends = np.array([scale.limits[0].min(), scale.limits[1].max()])
    if description.response.start is not None:
        ends[0] = description.response.start
    plain = replace(scale, limits=None)
    ends = plain(ends)
    if rows is not None and ends[0] < 0 <= plain(rows.spells.first_seen).min() + rows.sample.tie:
        ends[0] = 0.0
    return ends


def _followed(sample: Sample, members: Bools) -> tuple[float, float]:
    last = sample.followed_until(members)
    return (-last, np.inf) if sample.kind.mirrored else (-np.inf, last)


def _comparison(
    source: PathSource, target: Target, distributions: Sequence[Distribution]
) -> Comparison:
    floor, ceiling = _range(source, target.scale)
    scale = replace(target.scale, limits=None)
    populations = [
        Population(each, scale, source.description.df, floor, ceiling) for each in distributions
    ]
    rows = source.record.rows
    if target.groups and rows is not None:
        populations = [
            replace(population, followed=_followed(rows.sample, members))
            for population, members in zip(populations, target.groups.values(), strict=True)
        ]
    return Comparison([populations])


def _on_formula(source: PathSource, target: Target, variable: str | None) -> list[str]:
    """The warnings of an answer that rests on the formula alone."""
    rows = source.record.rows
    if rows is None:
        return []
    notes = []
    if variable is not None:
        places = np.concatenate(list(target.subgroups.values()))
        seen = (
            target.groups
            if target.groups or target.numbers is None
            else np.nan_to_num(target.numbers)
        )
        factors = {code: columns[..., places] for code, columns in target.factors.items()}
        design = source.description.design
        notes += on_overlap(
            design, variable, seen, target.values, rows, factors, target.weights[places]
        )
    if isinstance(source.path, ResumedPath) and source.path.weights is not None:
        observed = replace(
            target,
            versions=[rows.values],
            weights=rows.sample.weights,
            scale=replace(target.scale, limits=rows.sample.limits),
            are_fitted=True,
            groups={},
        )
        mixtures = mixtures_of(source, observed, np.arange(len(rows.sample)))
        notes += on_misfit(_comparison(source, observed, mixtures).populations[0], rows.sample)
    return notes


@one_blas_thread
def arms_of(source: PathSource, model_frame: pd.DataFrame | None, request: Request) -> Arms:
    record = source.record
    description = source.description
    fitted = FittedFrame(record, model_frame)
    is_weighted = (
        choice("method", request.method, _METHODS) != "regression" or request.instrument is not None
    )
    if is_weighted:
        require_weightable(source, fitted, request)
    else:
        not_applicable(
            'only method="doubly-robust" and instrument= weight the rows',
            propensity=request.propensity,
            censoring=request.censoring,
        )
    target = target_of(record, model_frame, request)
    warnings = [
        *warnings_at_all_levels(description, record.fits),
        *target.warnings,
        *source.warned_notes(),
    ]
    population = f"{sum(map(len, target.subgroups.values()))} rows"
    if request.among is not None:
        population += f" with {request.variable} = {level_text(request.among)}"
    method = description.method
    weightings = []
    curves: Mapping[object, Sequence[Distribution]]
    if is_weighted:
        weighted = WeightedCurves(source, fitted, request, target)
        curves = weighted.curves
        notes = weighted.warnings
        weightings.append(weighted.weighting)
        method = "doubly robust"
        if request.instrument is not None:
            method = "instrument"
            population = f"the compliers of {population}"
    else:
        curves = {key: mixtures_of(source, target, rows) for key, rows in target.subgroups.items()}
        notes = _on_formula(source, target, request.variable)
    if notes:
        warn("\n".join(notes), IdentificationWarning)
    return Arms(
        description,
        record.rows,
        request.variable,
        target,
        {subgroup: _comparison(source, target, each) for subgroup, each in curves.items()},
        warnings + notes,
        method,
        population,
        weightings,
    )


def pooled_arms(imputations: Sequence[Arms], complete_df: float, warnings: list[str]) -> Arms:
    first = imputations[0]
    for arms in imputations:
        if arms.labels != first.labels or list(arms.comparisons) != list(first.comparisons):
            raise ValueError(
                "The imputations differ in the values of the variable, or in the subgroups. Impute "
                "those as categories."
            )
    comparisons = {
        subgroup: Comparison(
            [arms.comparisons[subgroup].populations for arms in imputations], complete_df
        )
        for subgroup in first.comparisons
    }
    weightings = [weighting for arms in imputations for weighting in arms.weightings]
    return replace(first, comparisons=comparisons, warnings=warnings, weightings=weightings)
