"""The keywords of `fit_regularized`, and the choice of its penalty."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from cqreg.core.estimates import NoSolution
from cqreg.core.options import choice, is_number, listed, nearest, one_or_many
from cqreg.core.remarks import Remark
from cqreg.core.sample import Sample
from cqreg.core.types import Bools, Ints
from cqreg.core.workers import Workers
from cqreg.exceptions import DataError, DataWarning, IdentificationWarning, NotIdentifiedError, warn
from cqreg.fitting.levels import recording
from cqreg.fitting.penalties import PenalisedLevel
from cqreg.fitting.records import LevelFit
from cqreg.formula.source import Prepared
from cqreg.formula.terms.design import Design
from cqreg.formula.terms.groupings import plain_name
from cqreg.outcomes import outcome_of
from cqreg.quantities.checks.cross_validation import FOLDS, CrossValidation, folds_of
from cqreg.storage.records import LevelPenalty

Alpha = float | Literal["auto", "cv"]


def checked_alpha(alpha: object) -> Alpha:
    if isinstance(alpha, str):
        return "auto" if choice("alpha", alpha, ("auto", "cv")) == "auto" else "cv"
    if not is_number(alpha) or not 0 <= float(alpha) < np.inf:
        raise ValueError(f'alpha must be "auto", "cv" or a number from 0 up, not {alpha!r}.')
    return float(alpha)


def kept_terms(design: Design, keep: object, curves: list[str]) -> list[str]:
    """The linear terms that `keep` names, by their code or their plain name."""
    main_effects = [term.name for term in design.terms if term.name in design.factors]
    meaning = {plain_name(name): name for name in main_effects}
    meaning |= {term.name.replace(" ", ""): term.name for term in design.terms}
    kept = []
    for name in [] if keep is None else one_or_many(keep):
        term = meaning.get(str(name)) or meaning.get(str(name).replace(" ", ""))
        if term is None and name not in curves:
            names = [term.name for term in design.terms]
            raise ValueError(
                f"keep has {name!r}, which is no term of the formula.{nearest(name, names)} Choose "
                f"from {listed(names)}."
            )
        kept += [term] if term else []
    return list(dict.fromkeys(kept))


def columns_of(design: Design, terms: list[str]) -> Bools:
    return np.array([term.name in terms for term in design.terms for _ in term.columns])


def free_columns(prepared: Prepared, terms: list[str]) -> Bools:
    """The intercept's, and those of some terms."""
    sample = prepared.sample
    constants = np.flatnonzero((np.ptp(sample.linear, axis=1) == 0) & (sample.linear[:, 0] != 0))
    if not constants.size:
        raise ValueError(
            "The lasso centres its columns, and so needs an intercept. Leave 0 + out of the "
            "formula, or add a column of ones to exog."
        )
    is_free = columns_of(prepared.design, terms)
    is_free[constants[0]] = True
    if is_free.all():
        raise ValueError("No term is left to penalise. Use fit, or name fewer terms in keep.")
    if is_free.sum() >= sample.event.sum():
        raise DataError(
            f"The intercept, keep= and any curves make {is_free.sum()} columns without a penalty, "
            f"but there are only {sample.event.sum()} events. Keep fewer terms."
        )
    return is_free


def on_factors(design: Design, is_free: Bools) -> list[str]:
    """A warning, if a penalised factor has a choice of references."""
    free = set(np.array(design.names)[is_free])
    factors = [
        term.name
        for term in design.terms
        if len(term.columns) > 1 and term.columns[0] not in free and term.products[0].contrasts
    ]
    if not factors:
        return []
    text = (
        f"Each dummy of {listed(factors)} is penalised alone, and one that drops out joins the "
        "reference. So the choice depends on the reference: make that the usual category, or name "
        "the factor in keep=. refit() takes in a whole factor if any of its dummies is chosen."
    )
    warn(text, DataWarning)
    return [text]


@dataclass(frozen=True)
class Selector:
    """The checked keywords of one call of `fit_regularized`."""

    sample: Sample
    is_free: Bools
    alpha: Alpha
    is_adaptive: bool
    clusters: Ints | None
    seed: int
    workers: Workers

    def _penalty(self, penalised: PenalisedLevel) -> LevelPenalty:
        grid = penalised.grid
        losses = None
        alpha = penalised.pivotal if isinstance(self.alpha, str) else self.alpha
        if self.alpha == "cv":
            if self.clusters is not None and self.clusters.max() + 1 < FOLDS:
                raise DataError(f'Cross-validation needs {FOLDS} groups. Use alpha="auto".')
            folds = folds_of(self.sample, self.clusters, self.seed)
            validation = CrossValidation(penalised, folds, self.is_adaptive, self.seed)
            losses = validation.losses(grid, self.workers)
            if np.isnan(losses[0]).all():
                raise NoSolution("no penalty has a fit in every fold")
            alpha = float(grid[np.nanargmin(losses[0])])
        return LevelPenalty(alpha, penalised.pivotal, penalised.factors, grid, losses)

    def at(self, level: float, is_strict: bool) -> tuple[LevelFit, LevelPenalty]:
        """A level that is not identified is NaN, unless `is_strict`."""
        sample = self.sample
        outcome = outcome_of(sample)
        (turned,) = outcome.turned((level,))
        try:
            penalised = PenalisedLevel.of(sample, self.is_free, turned, self.is_adaptive, self.seed)
            penalty = self._penalty(penalised)
            params, objective = penalised.at(penalty.alpha)
        except NoSolution as failure:
            why = (
                f"Level {level:g} is not identified under this penalty, since the fit lies "
                f"{outcome.words.outside}. Try a {outcome.words.safer_level} level."
            )
            if is_strict:
                raise NotIdentifiedError(why) from failure
            warn(why, IdentificationWarning)
            nothing = LevelPenalty(np.nan, np.nan, np.empty(0), np.empty(0))
            return recording.unidentified(
                sample, (level,), Remark(why, IdentificationWarning)
            ), nothing
        return recording.linear_fit(sample, (level,), outcome.sign * params, objective), penalty
