"""The decomposition of a gap between groups (Chernozhukov, Fernández-Val and Melly 2013)."""

import numpy as np
import pandas as pd

from cqreg.core.linalg import is_determined
from cqreg.core.options import fractions, is_many, listed, names_misspelt_keywords
from cqreg.core.sample import Sample
from cqreg.core.text import levels_text
from cqreg.core.types import (
    CovKeywords,
    CovType,
    Data,
    Floats,
    Ints,
    Missing,
    Numbers,
    PerRow,
    Seed,
)
from cqreg.core.workers import Workers
from cqreg.exceptions import DataError, FormulaError, IdentificationWarning, warn
from cqreg.fitting.paths.groups import group_paths, spline_columns, with_splines
from cqreg.fitting.paths.resumed import ResumedPath
from cqreg.fitting.settings import Settings, Smoothing
from cqreg.formula.data import values as read
from cqreg.formula.data.frames import per_row
from cqreg.formula.source import Prepared, Source
from cqreg.formula.syntax.scope import Environment, caller_names
from cqreg.formula.terms.groupings import level_text
from cqreg.formula.terms.variables import variable_names
from cqreg.methods import METHODS
from cqreg.methods.base import Options
from cqreg.models.settings import Inference
from cqreg.outcomes import outcome_of
from cqreg.quantities.distributions.by_term import ByTerm
from cqreg.quantities.distributions.decomposition import Gap
from cqreg.quantities.overlap import MANY_ROWS, Overlap
from cqreg.results.plots.labels import readable
from cqreg.results.populations.decomposition import Decomposition

#: A group needs this many events for each coefficient, or its path only interpolates them.
_EVENTS_PER_COEFFICIENT = 5
#: The most categories that a note names.
_MOST_NAMED = 4


def _two_groups(labels: pd.Series) -> dict[str, Ints]:
    name = str(labels.name)
    levels = read.find_levels(labels, name, None)
    if len(levels) != 2:
        raise DataError(
            f"by must make two groups, but {name!r} has {len(levels)}: {listed(levels)}. Keep two "
            "with subset=."
        )
    codes = read.as_codes(labels, name, levels)
    return {
        f"{name} = {level_text(level)}": np.flatnonzero(codes == code)
        for code, level in enumerate(levels)
    }


def _reference_place(labels: pd.Series, reference: object) -> int:
    levels = [read.plain(level) for level in read.find_levels(labels, str(labels.name), None)]
    if reference is None:
        return 0
    if is_many(reference) or read.plain(reference) not in levels:
        raise ValueError(f"reference must be one of {listed(levels)}, not {reference!r}.")
    return levels.index(read.plain(reference))


def _term_columns(prepared: Prepared) -> dict[str, Floats]:
    """Those of each term but a constant one."""
    sample = prepared.sample
    places = {name: at for at, name in enumerate(sample.names)}
    linear = {
        term.name: sample.linear[[places[name] for name in term.columns]]
        for term in prepared.design.terms
    }
    terms = linear | spline_columns(sample)
    return {name: columns for name, columns in terms.items() if np.ptp(columns, axis=1).any()}


def _on_overlap(sample: Sample, groups: dict[str, Ints], reference: ResumedPath) -> list[str]:
    """Notes on the rows that are like none of the reference group, which comes first."""
    (first, own_rows), (second, rows) = groups.items()
    notes = []
    is_unknown = ~is_determined(reference.structure.null_basis, sample.linear[:, rows].T)
    if is_unknown.any():
        lacking = [
            grouping.labels[code]
            for grouping in sample.groupings
            for code in np.setdiff1d(grouping.codes[rows], grouping.codes[own_rows])
        ]
        what = " or ".join(lacking[:_MOST_NAMED]) or "such a combination of the terms"
        notes.append(
            f"No row with {first} has {what}, as {is_unknown.sum()} rows with {second} do. Their "
            "gap cannot be split. Merge those categories with others, or leave them out."
        )
    columns = np.concatenate([np.ones((1, len(sample))), sample.linear])
    overlap = Overlap(columns, sample.weights, columns[:, rows])
    is_rare = overlap.lacks_category(np.isin(np.arange(len(sample)), own_rows)) & ~is_unknown
    share = np.average(is_rare, weights=sample.weights[rows])
    if share >= MANY_ROWS:
        notes.append(
            f"{share:.0%} of the rows with {second} are like hardly any with {first}, so the "
            "formula alone splits their gap. Keep the rows in which both groups occur."
        )
    return notes


@names_misspelt_keywords
def decompose(
    formula: str,
    data: Data,
    by: PerRow,
    q: float | Numbers = (0.1, 0.25, 0.5, 0.75, 0.9),
    *,
    reference: object = None,
    weights: PerRow = None,
    subset: PerRow = None,
    missing: Missing = "drop",
    eval_env: Environment = 0,
    cov_type: CovType = "perturb",
    cov_kwds: CovKeywords | None = None,
    n_boot: int | None = None,
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Decomposition:
    """Split the gap between two groups' quantiles into composition and structure.

    Each group gets the default method's fit at all levels. The counterfactual is the distribution
    of the other group's rows under the reference group's coefficients.

    Parameters
    ----------
    formula : str
        As in `crq`, without the groups. A curve is fitted as a regression spline.
    data : DataFrame or dict
        A pandas or polars frame, or a dict of columns. It is copied, and never changed.
    by : str or array_like
        Two groups, in sorted order or in that of their categories.
    q : float or list of float, default (0.1, 0.25, 0.5, 0.75, 0.9)
        The quantile levels, between 0 and 1.
    reference : object, optional
        The value of `by` whose coefficients value the composition. By default the first.
    weights : str or array_like, optional
        Case weights. For the estimate, whole numbers act as repeated rows; standard
        errors treat each row as one sampled unit.
    subset : array_like, optional
        The rows to use, as booleans or as labels of the index.
    missing : {"drop", "raise"}, default "drop"
        Whether a row with a missing value is left out or is an error.
    eval_env : int or patsy.EvalEnvironment, default 0
        How many calls above the caller to look for the formula's other names; -1 for none.
    cov_type : {"perturb", "pairs", "cluster", "block", "survey", "none"}, default "perturb"
        The source of the standard errors, as in `CensoredQuantReg.fit`.
    cov_kwds : dict, optional
        The settings of `cov_type`, as in `CensoredQuantReg.fit`.
    n_boot : int, optional
        The number of replicates. By default 500, or 200 if each is a whole fit.
    rng : int, numpy.random.Generator or None, default 0
        The seed. The same seed gives the same numbers at any `n_jobs`.
    n_jobs : int, optional
        The number of workers, as in joblib.
    progress : bool, default True
        Whether to show a bar once the work passes two seconds.

    Returns
    -------
    Decomposition
        The gap and its two parts, by level. They are NaN at a level whose quantile lies at a known
        limit or past follow-up.

    Examples
    --------
    >>> import cqreg
    >>> lung = cqreg.datasets.load("lung")
    >>> gap = cqreg.decompose("Surv(time, event) ~ 1", lung, by="sex", q=0.5, n_boot=50)
    >>> gap.total.estimate.round().tolist(), gap.composition.estimate.tolist()
    ([-156.0], [0.0])
    """
    levels = np.array(fractions("q", q))
    source = Source.from_formula(
        formula, data, weights, subset, missing, caller_names(eval_env), None, [by]
    )
    if cov_type == "kernel":
        raise ValueError('A decomposition has no sandwich. Use cov_type="perturb".')
    inference = Inference.of(source, cov_type, cov_kwds, n_boot, rng, Workers(n_jobs, progress))
    labels = per_row(source.frame, by, "by")
    prepared = source.prepare([labels, *inference.needs])
    prepared.require_fittable()
    if isinstance(by, str) and by in variable_names(prepared.design):
        raise FormulaError(
            f"Each group gets its own coefficients, so leave {by} out of the formula."
        )
    covariance = inference.covariance(prepared)

    sample = with_splines(prepared.sample)
    groups = _two_groups(labels[prepared.used])
    for label, rows in groups.items():
        events = int(sample.event[rows].sum())
        coefficients = int(sample.take(rows).basis.kept.sum())
        if events < _EVENTS_PER_COEFFICIENT * coefficients:
            raise DataError(
                f"The group {label} has {events} uncensored rows, too few for a distribution with "
                f"{coefficients} coefficients. Use fewer terms."
            )
    place = _reference_place(labels[prepared.used], reference)
    outcome = outcome_of(sample)
    method = METHODS[outcome.default_methods[0]]
    settings = Settings(
        method, Options(), None, Smoothing(), "simplex", covariance, inference.workers
    )
    first, second = group_paths(sample, settings, list(groups.values()), n_boot is not None)
    gap = Gap(sample, first, second, levels, (first, second)[place])
    parts = gap.parts()

    doubts = _on_overlap(sample, dict(list(groups.items())[:: 1 - 2 * place]), gap.reference)
    notes = list(doubts)
    is_blank = np.isnan(parts["total"].values)
    if not doubts:
        is_blank |= np.isnan(parts["composition"].values)
    if is_blank.any():
        notes.append(
            f"At {levels_text(levels[is_blank].tolist())}, a quantile lies "
            f"{outcome.words.outside}. The parts that need it are NaN."
        )
    if notes:
        warn("\n".join(notes), IdentificationWarning)
    return Decomposition(
        parts,
        levels.tolist(),
        formula,
        readable(source.response.value.code),
        {label: len(rows) for label, rows in groups.items()},
        "none" if first.weights is None else first.weights.plan.label,
        [*prepared.warnings, *notes],
        bool(doubts or prepared.warnings),
        list(groups)[place],
        ByTerm(gap, _term_columns(prepared)),
    )
