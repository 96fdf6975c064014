"""A sample as the frame that lifelines takes, and the call that fits a fitter to it."""

import copy
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cqreg.censoring.base import LifelinesFit
from cqreg.censoring.durations import durations_of, require_positive
from cqreg.censoring.partial_likelihood import PartialLikelihood
from cqreg.censoring.product_limit import RiskSets
from cqreg.core.linalg import orthonormal_basis
from cqreg.core.locks import WARNING_FILTERS
from cqreg.core.options import listed
from cqreg.core.sample import Covariates, Sample, rank_rows
from cqreg.core.types import Bools, Floats
from cqreg.exceptions import ConvergenceError

#: Stands for a lower end of 0, whose logarithm would break lifelines' gradients.
_NEAR_ZERO = 1e-20
#: lifelines keeps these from an earlier fit of the same object.
_CACHED = ("_concordance_index_", "_event_table", "_ll_null_")
#: Its warnings about the weights, a column's units and its own medians do not bear on the fit.
_HARMLESS = ("weights are not integers", "have very low variance", "Approximating using")
#: These fitters put the covariates in one parameter. The others describe the baseline.
_LOCATIONS = {"CRCSplineFitter": "beta_", "GeneralizedGammaRegressionFitter": "mu_"}


def is_a(fitter: object, name: str) -> bool:
    """Whether it is an instance of lifelines' class of that name, without importing lifelines."""
    return any(is_from_lifelines(kind) and kind.__name__ == name for kind in type(fitter).__mro__)


def is_from_lifelines(kind: type) -> bool:
    return kind.__module__.startswith("lifelines.")


def is_parametric(fitter: Any) -> bool:
    """Whether it reads the times themselves, and not only their order."""
    if is_a(fitter, "CoxPHFitter"):
        return bool(fitter.baseline_estimation_method != "breslow")
    return is_a(fitter, "ParametricUnivariateFitter") or is_a(fitter, "ParametricRegressionFitter")


@contextmanager
def recorded_messages() -> Iterator[list[warnings.WarningMessage]]:
    """Run lifelines, which changes the warning filters and NumPy's error state, and undo that."""
    with WARNING_FILTERS, warnings.catch_warnings(record=True) as raised, np.errstate(all="ignore"):
        warnings.simplefilter("always")
        yield raised


class Roles(NamedTuple):
    """The names of the columns that are no covariates."""

    duration: str = "duration"
    observed: str = "observed"
    weight: str = "weight"
    entry: str = "entry"
    #: An interval's ends, in place of the first two.
    lower: str = "lower"
    upper: str = "upper"


@dataclass(frozen=True)
class Training:
    """An unfitted fitter, and the rows that it is to be fitted to."""

    fitter: Any
    frame: pd.DataFrame
    roles: Roles
    covariates: list[str]
    is_left_censored: bool

    @classmethod
    def of(cls, fitter: Any, sample: Sample, of_events: bool) -> "Training":
        columns: dict[str, Any] = {}
        covariates = []
        if is_a(fitter, "RegressionFitter"):
            assert sample.covariates is not None
            columns = _strata_columns(sample.covariates)
            for name, values in _regressors(sample.covariates):
                covariates.append(_unused(name, [*columns, "Intercept"]))
                columns[covariates[-1]] = values
            is_aft = is_a(fitter, "ParametericAFTRegressionFitter")
            # Unlike the AFT fitters, the general ones leave the constant to their caller.
            if is_a(fitter, "ParametricRegressionFitter") and not (is_aft or fitter.fit_intercept):
                columns["Intercept"] = np.ones(len(sample))
        roles = Roles(*(_unused(name, columns) for name in Roles()))
        if is_parametric(fitter):
            times = _parametric_times(sample, of_events)
        else:
            times = _ordered_times(sample, of_events)
        if is_a(fitter, "CoxPHFitter") and not is_parametric(fitter):
            times["observed"] = _informative(sample, of_events)
        if (sample.weights != 1).any():
            times["weight"] = sample.weights
        columns = {getattr(roles, role): values for role, values in times.items()} | columns
        with WARNING_FILTERS:
            frame = pd.DataFrame(columns)
        is_left_censored = sample.kind.mirrored and is_parametric(fitter)
        return cls(fitter, frame, roles, covariates, is_left_censored)

    def fit(self, weights: Floats | None = None) -> LifelinesFit:
        """Fit a copy of the fitter; by default under the sample's own weights."""
        with recorded_messages() as raised:
            from lifelines import exceptions

            fitter = copy.deepcopy(self.fitter)
            for name in _CACHED:
                vars(fitter).pop(name, None)
            frame = self.frame.assign(**({} if weights is None else {self.roles.weight: weights}))
            name = type(fitter).__name__
            columns = f" on {listed(self.covariates)}" if self.covariates else ""
            try:
                self._call(fitter, frame)
            except (exceptions.ConvergenceError, exceptions.StatError) as error:
                raise ConvergenceError(
                    f"lifelines could not fit {name}{columns}: {_first_sentence(error.args[0])} "
                    "Give it a penalizer, fewer covariates or times in a larger unit; or leave "
                    "censoring= out."
                ) from error
            except (ValueError, AssertionError) as error:
                raise ValueError(f"lifelines could not fit {name}{columns}: {error}") from error
        messages = [
            _first_sentence(warning.message)
            for warning in raised
            if is_from_lifelines(warning.category)
            and not any(words in str(warning.message) for words in _HARMLESS)
        ]
        return LifelinesFit(fitter, frame, tuple(dict.fromkeys(messages)))

    def _call(self, fitter: Any, frame: pd.DataFrame) -> None:
        roles = self.roles
        fit = fitter.fit_left_censoring if self.is_left_censored else fitter.fit
        times = [roles.duration, roles.observed]
        if roles.lower in frame:
            fit = fitter.fit_interval_censoring
            times = [roles.lower, roles.upper]
        optional = {"weights": roles.weight, "entry": roles.entry}
        given = {keyword: name for keyword, name in optional.items() if name in frame}
        if is_a(fitter, "UnivariateFitter"):
            arrays = {keyword: frame[name].to_numpy() for keyword, name in given.items()}
            fit(*(frame[name].to_numpy() for name in times), **arrays)
            return
        keywords: dict[str, Any] = {f"{keyword}_col": name for keyword, name in given.items()}
        for kind, location in _LOCATIONS.items():
            if is_a(fitter, kind) and not isinstance(fitter.regressors, dict):
                columns = [*self.covariates, *frame.columns.intersection(["Intercept"])]
                # lifelines pairs its Hessian with the parameters in alphabetical order.
                names = sorted(fitter._fitted_parameter_names)
                keywords["regressors"] = dict.fromkeys(names, "1") | {location: columns}
        if not isinstance(vars(fitter).get("regressors"), dict):
            vars(fitter).pop("regressors", None)  # those of an earlier fit
        fit(frame, *times, **keywords)


def _first_sentence(message: object) -> str:
    return " ".join(str(message).split()).partition(". ")[0].rstrip(".") + "."


def _unused(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _strata_columns(covariates: Covariates) -> dict[str, np.ndarray]:
    by_column = zip(*covariates.strata_levels, strict=True)
    return {
        name: np.array(levels)[covariates.strata]
        for name, levels in zip(covariates.strata_names, by_column, strict=True)
    }


def _regressors(covariates: Covariates) -> list[tuple[str, Floats]]:
    """The columns that the strata and earlier columns do not span. lifelines fails on others."""
    first_rows = np.unique(covariates.strata, return_index=True)[1]
    within = covariates.numeric - covariates.numeric[:, first_rows[covariates.strata]]
    kept = orthonormal_basis(within, np.ones(len(covariates.strata))).kept
    return [(covariates.names[at], covariates.numeric[at]) for at in np.flatnonzero(kept)]


def _parametric_times(sample: Sample, of_events: bool) -> dict[str, np.ndarray]:
    """The columns of times by their roles, on the positive scale of durations."""
    require_positive(sample)
    if sample.lower is not None:
        lower, upper = (durations_of(ends, sample.kind) for ends in sample.spells.ends)
        return {"lower": np.maximum(lower, _NEAR_ZERO), "upper": upper}
    times = {
        "duration": durations_of(sample.response, sample.kind),
        "observed": sample.event == of_events,
    }
    if sample.entry is not None:
        times["entry"] = np.maximum(durations_of(sample.entry, sample.kind), 0.0)
    return times


def ordered_durations(response: Floats, sample: Sample) -> Floats:
    """Durations in the order of the right-censored scale: negated under left censoring."""
    durations = durations_of(response, sample.kind)
    return -durations if sample.kind.mirrored else durations


def _ordered_times(sample: Sample, of_events: bool) -> dict[str, np.ndarray]:
    """The columns of times by their roles, for a fitter that reads only their order."""
    durations = ordered_durations(sample.response, sample)

    def from_the_origin(starts: Floats) -> Floats:
        """lifelines takes no start at minus infinity."""
        starts = ordered_durations(starts, sample)
        least = min(durations.min(), starts[starts > -np.inf].min(initial=np.inf))
        return np.where(starts > -np.inf, starts, 0.0 if least > 0 else least - 1)

    if sample.lower is not None:
        # lifelines' intervals hold their lower ends, and ours do not.
        upper = np.where(sample.event, durations, np.inf)
        lower = from_the_origin(sample.lower)
        lower = np.where(lower < upper, np.nextafter(lower, np.inf), lower)
        return {"lower": lower, "upper": upper}
    observed = sample.event == of_events
    times = {"duration": durations, "observed": observed}
    if not of_events:
        # An event comes before a censoring at the same time, so it must leave the risk set first.
        is_tied = ~observed & np.isin(durations, durations[observed])
        times["duration"] = np.where(is_tied, np.nextafter(durations, -np.inf), durations)
    if sample.entry is not None:
        times["entry"] = from_the_origin(sample.entry)
    return times


def _informative(sample: Sample, of_events: bool) -> Bools:
    """The observed rows, less those of a tie that takes everyone at risk.

    Such a tie, as at a common end of follow-up, says nothing about Cox's coefficients. Efron's
    rule would take it as evidence that they are zero.
    """
    assert sample.covariates is not None
    strata = sample.covariates.strata
    observed = sample.event == of_events
    sets = RiskSets.of(sample.response, sample.event, strata, of_events, sample.entry)
    likelihood = PartialLikelihood(sets, np.empty((0, len(sets.order))))
    counted = likelihood.parts(np.empty(0), sets.in_order(sample.weights))[1].observed > 0
    if not counted.any():
        return observed
    ties = rank_rows([strata, sample.response])
    informative = observed & (np.bincount(ties, observed)[ties] == 1)
    informative[sets.order[counted]] = True
    return informative
