"""The decomposition of a gap between groups (Chernozhukov, Fernández-Val and Melly 2013)."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from cqreg.core.linalg import is_determined, orthonormal_basis
from cqreg.core.logit import fitted_chances
from cqreg.core.options import fractions, listed, names_misspelt_keywords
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
from cqreg.design.structure import Layout, Structure
from cqreg.exceptions import DataError, FormulaError, IdentificationWarning, warn
from cqreg.fitting.levels.bandwidths import on_their_scales
from cqreg.fitting.records import QuantileFunction
from cqreg.fitting.replicates import schemes
from cqreg.fitting.settings import Smoothing
from cqreg.fitting.whole_path import PathDraws, Replicates, WholePath
from cqreg.formula.data import values as read
from cqreg.formula.data.frames import per_row
from cqreg.formula.source import Source
from cqreg.formula.syntax.scope import Environment, caller_names
from cqreg.formula.terms.groupings import level_text
from cqreg.formula.terms.variables import variable_names
from cqreg.methods import KNOWN_LIMITS, RANDOM_CENSORING
from cqreg.models.settings import Inference
from cqreg.results.effects.prediction import ResponseScale
from cqreg.results.plots.labels import readable
from cqreg.results.populations.decomposition import Decomposition
from cqreg.results.populations.doubts import HARDLY, MANY_ROWS
from cqreg.results.populations.estimates import Estimates
from cqreg.results.populations.fitted_path import linear_in_pilot
from cqreg.results.populations.mixture import Mixture
from cqreg.results.populations.quantiles import Quantiles, RowCurves, nan_where_not_estimable
from cqreg.results.populations.summaries import Population

#: A group needs this many events for each coefficient, or its path only interpolates them.
_EVENTS_PER_COEFFICIENT = 5


@dataclass(frozen=True)
class _Group:
    label: str
    #: Its rows' places in the whole sample.
    rows: Ints
    path: WholePath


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


def _along_path(
    path: QuantileFunction, columns: Floats, sign: float, rows: Ints, limits: Floats | None
) -> Quantiles:
    part = columns[:, rows]
    values = nan_where_not_estimable(sign * part.T @ path.estimates.params.T, path, part)
    return Quantiles.of_path(path.levels, values, path.span, sign, limits)


def _quantiles(
    model: _Group,
    draws: PathDraws | None,
    population: _Group,
    whole: Sample,
    replicates: Replicates | None,
    levels: Floats,
) -> Estimates:
    """The quantiles of `population`'s rows under `model`'s coefficients; NaN at a known limit."""
    rows = population.rows
    columns = whole.linear[:, rows]
    sign = model.path.structure.outcome.sign
    along_path = partial(_along_path, model.path.quantile_function, columns, sign)
    curves = RowCurves(along_path, partial(np.take, columns, axis=1), list(columns), sign)
    limits = None if whole.limits is None else whole.limits[:, rows]
    mixture = Mixture(curves.cut_at(limits), whole.weights[rows], replicates, draws, rows)
    quantiles = Population(mixture, ResponseScale()).quantiles(levels)
    if limits is not None:
        lowest = limits[0].max() + mixture.just_before
        highest = limits[1].min() - mixture.just_before
        quantiles.values[(quantiles.values <= lowest) | (quantiles.values >= highest)] = np.nan
    return quantiles


def _on_overlap(first: _Group, second: _Group, whole: Sample) -> list[str]:
    """A note if many rows of the second group resemble hardly any of the first."""
    columns = np.concatenate([np.ones((1, len(whole))), whole.linear])
    columns = orthonormal_basis(columns, whole.weights).apply(columns)
    is_first = np.isin(np.arange(len(whole)), first.rows)
    chances = fitted_chances(columns, is_first, whole.weights)[second.rows]
    is_rare = chances <= HARDLY * np.average(is_first, weights=whole.weights)
    is_rare |= ~is_determined(first.path.structure.null_basis, whole.linear[:, second.rows].T)
    share = np.average(is_rare, weights=whole.weights[second.rows])
    if share < MANY_ROWS:
        return []
    return [
        f"{share:.0%} of the rows with {second.label} are like hardly any with {first.label}, so "
        "the formula alone splits their gap. Keep the rows in which both groups occur."
    ]


@names_misspelt_keywords
def decompose(
    formula: str,
    data: Data,
    by: PerRow,
    q: float | Numbers = (0.1, 0.25, 0.5, 0.75, 0.9),
    *,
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
    of the second group's rows under the first group's coefficients.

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
    source = Source.from_formula(formula, data, weights, subset, missing, caller_names(eval_env))
    if cov_type == "kernel":
        raise ValueError('A decomposition has no sandwich. Use cov_type="perturb".')
    inference = Inference.of(source, cov_type, cov_kwds, n_boot, rng, Workers(n_jobs, progress))
    labels = per_row(source.frame, by, "by")
    prepared = source.prepare([labels, *inference.needs])
    if isinstance(by, str) and by in variable_names(prepared.design):
        raise FormulaError(
            f"Each group gets its own coefficients, so leave {by} out of the formula."
        )
    covariance = inference.covariance(prepared)

    sample = prepared.sample
    sample = on_their_scales(sample, Smoothing(is_default=(True,) * len(sample.smooths)))
    structure = Structure(sample, Layout(natural=True))
    whole = linear_in_pilot(structure)
    method = (RANDOM_CENSORING | KNOWN_LIMITS)[structure.outcome.default_methods[0]]
    groups = []
    for label, rows in _two_groups(labels[prepared.used]).items():
        events = int(whole.event[rows].sum())
        if events < _EVENTS_PER_COEFFICIENT * len(whole.linear):
            raise DataError(
                f"The group {label} has {events} uncensored rows, too few for a distribution with "
                f"{len(whole.linear)} coefficients. Use fewer terms."
            )
        groups.append(_Group(label, rows, WholePath.of(whole.take(rows), method)))
    first, second = groups

    plan = schemes.plan(structure, covariance)
    replicates = None
    if covariance.n_boot:
        are_linear = covariance.short_cuts and all(group.path.can_be_linear for group in groups)
        replicates = Replicates(
            plan, covariance, len(whole), are_linear, inference.workers, n_boot is not None
        )
    draws = [group.path.draws(replicates, group.rows) if replicates else None for group in groups]
    before = _quantiles(first, draws[0], first, whole, replicates, levels)
    counterfactual = _quantiles(first, draws[0], second, whole, replicates, levels)
    after = _quantiles(second, draws[1], second, whole, replicates, levels)
    parts = {
        "total": after.less(before),
        "composition": counterfactual.less(before),
        "structure": after.less(counterfactual),
    }

    doubts = _on_overlap(first, second, whole)
    notes = list(doubts)
    not_estimable = np.isnan(before.values + counterfactual.values + after.values)
    if not_estimable.any():
        notes.append(
            f"At {levels_text(levels[not_estimable].tolist())}, a quantile lies "
            f"{structure.outcome.words.outside}, or the first group lacks a category of the "
            "second. The parts that need it are NaN."
        )
    if notes:
        warn("\n".join(notes), IdentificationWarning)
    return Decomposition(
        parts,
        levels.tolist(),
        plan.df,
        formula,
        readable(source.response.value.code),
        {group.label: len(group.rows) for group in groups},
        plan.label,
        [*prepared.warnings, *notes],
        bool(doubts or prepared.warnings),
    )
