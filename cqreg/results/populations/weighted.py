"""The curves of `standardize` that weight the rows: doubly robust ones, and the compliers'."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cqreg.core.options import listed, not_applicable
from cqreg.core.types import Ints
from cqreg.exceptions import DataError, FormulaError
from cqreg.fitting.messages.notes import WEAK_INSTRUMENT
from cqreg.fitting.paths.resumed import ResumedPath
from cqreg.fitting.weighting.propensity import Propensity
from cqreg.formula.data import values as read
from cqreg.formula.terms.groupings import level_text
from cqreg.formula.terms.variables import variable_names
from cqreg.quantities.distributions.population import Distribution
from cqreg.quantities.effects.averages import WeightedGroup
from cqreg.quantities.effects.compliers import Compliers
from cqreg.quantities.effects.doubly_robust import doubly_robust
from cqreg.quantities.effects.follow_up import FollowUp
from cqreg.results.populations import weight_checks
from cqreg.results.populations.mixtures import mixtures_of, row_distributions
from cqreg.results.populations.paths import PathSource
from cqreg.results.populations.target import FEW_VALUES, Request, Target, fitted_column
from cqreg.results.populations.weighting import FittedFrame, Named

#: An instrument that moves a smaller share of the rows does so only by rounding.
_NOBODY = 1e-8


@dataclass(frozen=True)
class Weighting:
    """The groups that the weights make alike: the variable's, or the instrument's."""

    labels: list[str]
    #: By subgroup, one for each label.
    groups: Mapping[object, Sequence[WeightedGroup]]
    features: Named
    #: What the summary says of the models.
    notes: list[str]
    #: By subgroup, the share of compliers.
    compliers: dict[object, float] = field(default_factory=dict)


def require_weightable(source: PathSource, fitted: FittedFrame, request: Request) -> None:
    subject = 'method="doubly-robust"' if request.instrument is None else "instrument="
    description = source.description
    if request.instrument is not None:
        not_applicable("the compliers are the population", among=request.among)
        if request.method != "regression":
            raise ValueError("instrument= has an estimator of its own. Leave method= out.")
    if request.variable is None:
        raise ValueError(f"{subject} needs a variable to set, as in standardize('treat', ...).")
    if request.data is not None:
        raise ValueError(
            f"{subject} weights the fitted rows, and so takes no data=. Choose a population with "
            "among= or by=."
        )
    if source.obstacle:
        raise ValueError(f"There are no curves with {subject}, since {source.obstacle}.")
    if description.first_stages:
        raise ValueError(f"{subject} does not combine with first_stage=. Fit without that.")
    assert isinstance(source.path, ResumedPath)
    if source.path.structure.original.lower is not None:
        raise ValueError(
            f"{subject} needs each row's time at risk, which intervals do not give. Use the "
            "default method."
        )
    column = fitted.variables.get(request.variable)
    if column is None:
        return
    if not read.is_categorical(column) and column.nunique() > FEW_VALUES:
        raise DataError(
            f"{subject} needs a variable with categories, but {request.variable} is a number with "
            f"{column.nunique()} values. Cut it first, as with pd.qcut, or use the default method."
        )
    if request.instrument is not None and column.nunique() != 2:
        raise DataError(
            f"instrument= needs a variable with two values, but {request.variable} has "
            f"{column.nunique()}. Merge them into two, or keep two with subset=."
        )


def _instrument(
    source: PathSource, fitted: FittedFrame, request: Request
) -> tuple[str, list[str], Ints]:
    """Its name, its two labels, and each row's code."""
    column = fitted_column(source.record, fitted.model_frame, request.instrument, "instrument")
    name = str(column.name)
    if name in variable_names(source.description.design):
        raise FormulaError(
            f"An instrument acts only through {request.variable}, so leave {name} out of the "
            "fit's formula."
        )
    fitted.require_complete([column], "instrument")
    levels = read.find_levels(column, name, None)
    if len(levels) != 2:
        raise DataError(
            f"instrument must have two values, but {name!r} has {len(levels)}: {listed(levels)}. "
            "Cut it into two, or for a continuous regressor use first_stage=."
        )
    labels = [f"{name} = {level_text(level)}" for level in levels]
    return name, labels, read.as_codes(column, name, levels)


class WeightedCurves:
    """Its `curves` are by subgroup, and then by value."""

    def __init__(
        self, source: PathSource, fitted: FittedFrame, request: Request, target: Target
    ) -> None:
        assert isinstance(source.path, ResumedPath) and request.variable is not None
        self._source = source
        self._path = source.path
        self._target = target
        self._sample = fitted.sample
        self._distributions = row_distributions(source, target, np.arange(len(self._sample)))
        self.warnings: list[str] = []
        name, labels, codes, chosen = self._groups_to_weight(fitted, request)

        features = fitted.features(request.variable)
        further: Named = {}
        if request.propensity is None:
            # Together they span the fit's other terms, whatever those interact with.
            columns = [np.nan_to_num(each.columns) for each in self._distributions]
        else:
            further, own = fitted.propensity_terms(request.propensity, [name, request.variable])
            columns = list(further.values())
            features |= own
        regressors = np.vstack([*columns, *target.peers.values()])
        propensity = Propensity.of(codes, regressors, self._sample.weights, self._path.weights)
        if request.instrument is not None:
            further[name] = 1.0 * codes
        censoring = fitted.censoring_weights(self._path, request.censoring, further)
        self._follow_up = FollowUp(self._sample, self._distributions[0].tie, censoring)

        terms = "the fit's other terms" if request.propensity is None else request.propensity
        notes = [f"The propensity of {name} is a logit on {terms}."]
        if censoring is not None:
            notes += [
                f"The model of the censoring: {censoring.fitted.label}.",
                *censoring.fitted.notes,
            ]
            self.warnings += filter(None, [censoring.fitted.doubt])
        groups = {
            subgroup: self._weighted(propensity, subgroup, labels, chosen, request, features)
            for subgroup in target.subgroups
        }
        self.weighting = Weighting(labels, groups, features, notes)
        curves_of = self._doubly_robust if request.instrument is None else self._of_compliers
        self.curves = {subgroup: curves_of(subgroup) for subgroup in groups}

    def _groups_to_weight(
        self, fitted: FittedFrame, request: Request
    ) -> tuple[str, list[str], Ints, list[int]]:
        """The name that makes them, their labels, each row's code, and the groups' codes."""
        target = self._target
        name = str(request.variable)
        if not target.groups or not all(members.any() for members in target.groups.values()):
            seen = read.distinct(fitted.variables[name])
            raise DataError(f"Weights need values of {name} that some rows had: {listed(seen)}.")
        if request.instrument is not None:
            return *_instrument(self._source, fitted, request), [0, 1]
        codes = pd.factorize(fitted.variables[name])[0]
        labels = [f"{name} = {level_text(value)}" for value in target.values]
        return name, labels, codes, [codes[members][0] for members in target.groups.values()]

    def _where(self, subgroup: object) -> str:
        by = self._target.by
        return "" if by is None else f" and {by} = {level_text(subgroup)}"

    def _weighted(
        self,
        propensity: Propensity,
        subgroup: object,
        labels: list[str],
        chosen: list[int],
        request: Request,
        features: Named,
    ) -> list[WeightedGroup]:
        places = self._target.subgroups[subgroup]
        among = None if request.among is None else propensity.codes[places[0]]
        by_censoring = weight_checks.relative_censoring_weights(self._follow_up.censoring)
        groups = []
        for label, code in zip(labels, chosen, strict=True):
            label += self._where(subgroup)
            rows = np.flatnonzero(self._target.peers[subgroup] & (propensity.codes == code))
            if not rows.size:
                raise DataError(f"No row has {label}. Merge that subgroup with another.")
            group = WeightedGroup(
                propensity, code, among, rows, self._sample.weights, self._path.weights
            )
            self.warnings += weight_checks.on_rare_value(group, places, label, features)
            self.warnings += weight_checks.on_extreme_weights(group, by_censoring, label, features)
            groups.append(group)
        return groups

    def _doubly_robust(self, subgroup: object) -> list[Distribution]:
        mixtures = mixtures_of(self._source, self._target, self._target.subgroups[subgroup])
        arms = zip(mixtures, self._distributions, self.weighting.groups[subgroup], strict=True)
        return [doubly_robust(*arm, self._follow_up) for arm in arms]

    def _of_compliers(self, subgroup: object) -> list[Distribution]:
        compliers = Compliers(*self.weighting.groups[subgroup])
        treatments = list(self._target.groups.values())
        share = self.weighting.compliers[subgroup] = compliers.share(treatments[0])
        where = self._where(subgroup).replace(" and ", " where ", 1)
        if share < _NOBODY:
            raise DataError(f"The instrument moves nobody{where}, so there are no compliers.")
        if (strength := compliers.f_statistic(treatments[0])) < WEAK_INSTRUMENT:
            self.warnings.append(
                f"The instrument is weak{where}: it moves {share:.1%} of the rows, and its F is "
                f"{strength:.3g}, under {WEAK_INSTRUMENT}. The curves may be far off, and the "
                "intervals too short."
            )
        arms = zip(treatments, self._distributions, strict=True)
        return [compliers.curve(*arm, self._follow_up) for arm in arms]
