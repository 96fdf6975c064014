"""A fit resumed at all levels, from the sample and the settings that its record holds."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from cqreg.core.estimates import NoSolution, Path
from cqreg.core.sample import Sample
from cqreg.core.types import Floats, Ints
from cqreg.curves.regression import Regression
from cqreg.design.structure import Layout, Structure
from cqreg.exceptions import ConvergenceError
from cqreg.fitting.levels.first_steps import FirstStepSetup, setup_of
from cqreg.fitting.paths.holding import USUAL_LEVELS, HeldPath, even_levels
from cqreg.fitting.paths.linear_draws import LinearDraws
from cqreg.fitting.paths.stored import quantile_function, span_of
from cqreg.fitting.paths.tail import TailModel
from cqreg.fitting.paths.tracing import Tracer
from cqreg.fitting.records import QuantileFunction
from cqreg.fitting.replicates import schemes
from cqreg.fitting.replicates.choice import path_is_linear
from cqreg.fitting.replicates.weights import RandomWeights
from cqreg.fitting.settings import Settings
from cqreg.inference.resampling import Given, Refitter
from cqreg.methods.paths import grid_of

#: The cap on whole replicates of a path. With 200, a standard error has 5% Monte Carlo error.
MOST_WHOLE = 200
#: A fit's own grid serves for distributions too if it has no more levels than this.
_MOST_OWN_LEVELS = 200


class WholeDraws(NamedTuple):
    """Paths on one grid of levels: under the rows' own weights, and of each replicate."""

    centre: HeldPath
    #: None for a replicate that failed.
    replicates: list[HeldPath | None]


class TailDraws(NamedTuple):
    """Each replicate's change in the Cox model of the cause, laid out as in `CoxInfluence`."""

    coefficients: Floats
    knots: Floats
    baseline: Floats


def _of_rows(refit: Refitter, rows: Ints | slice, multipliers: Floats) -> Floats:
    return refit(multipliers[:, rows])


def path_setup(sample: Sample, settings: Settings) -> FirstStepSetup:
    limits = sample.limits
    if limits is not None and sample.cells is not None and (limits == limits[:, :1]).all():
        # Each group's quantiles are then its own, at the limit or inside.
        sample = replace(sample, limits=None, event=np.ones(len(sample), bool))
    natural = settings.method.natural_pilot and not sample.is_complete
    return setup_of(Structure(sample, Layout(natural=natural)), settings, 1.0)


def path_weights(
    structure: Structure, settings: Settings, are_linear: bool, most_whole: int = MOST_WHOLE
) -> RandomWeights | None:
    """The random weights of the fit's own replicates; or new ones, if it had a sandwich."""
    covariance = settings.covariance
    if covariance.cov_type == "none":
        return None
    if not covariance.n_boot:
        covariance = replace(covariance, cov_type="perturb", n_boot=MOST_WHOLE)
    plan = schemes.plan(structure, covariance)
    count = covariance.n_boot
    if not are_linear and not isinstance(plan.scheme, Given):
        count = min(count, most_whole)
    return RandomWeights(plan, len(structure.original), count, covariance.seed, settings.workers)


@dataclass(frozen=True)
class ResumedPath:
    """Each part is computed when it is first needed. All is on the right-censored scale."""

    setup: FirstStepSetup
    weights: RandomWeights | None
    are_linear: bool
    #: The places of the sample's rows among those that `weights` covers.
    places: Ints | slice = field(default_factory=lambda: slice(None))

    @classmethod
    def of(cls, sample: Sample, settings: Settings) -> "ResumedPath":
        setup = path_setup(sample, settings)
        are_linear = path_is_linear(setup)
        return cls(setup, path_weights(setup.structure, settings, are_linear), are_linear)

    @property
    def structure(self) -> Structure:
        return self.setup.structure

    @property
    def sign(self) -> float:
        return self.structure.outcome.sign

    @property
    def span(self) -> Floats:
        return span_of(self.structure)

    @property
    def levels(self) -> Floats:
        return self.held.levels

    @property
    def is_by_cell(self) -> bool:
        """Whether each group has a curve of its own."""
        return self.structure.original.cells is not None

    @cached_property
    def _tracer(self) -> Tracer:
        return Tracer.of(self.setup)

    @cached_property
    def _path(self) -> Path:
        """On the fit's own levels where those are few, so that the two agree exactly."""
        sample = self.structure.original
        task = self.setup.fit_first_step.task
        is_own = "grid" in self.setup.method.options and not sample.smooths and sample.cells is None
        if is_own and (task.options.grid is not None or len(grid_of(task)) <= _MOST_OWN_LEVELS):
            path = self.setup.whole.path()
            assert path is not None
            return path
        try:
            return self._tracer.exact()
        except NoSolution as failure:
            raise ConvergenceError(
                f"The quantiles could not be fitted at all levels, since {failure}. Try the "
                "default method, or fewer terms."
            ) from failure

    @cached_property
    def held(self) -> HeldPath:
        return HeldPath.of(self.structure, self._path)

    def as_stored(self, bandwidths: list[Floats]) -> QuantileFunction | None:
        return quantile_function(Regression.at(self.structure, bandwidths), self._path)

    @cached_property
    def tail(self) -> TailModel | None:
        outcome = self.structure.outcome
        if not outcome.has_risk_sets or outcome.is_complete:
            return None
        return TailModel.of(self.structure.original, self.structure.pilot_problem.columns)

    def stretch_at(self, shares: Floats, is_linear: bool = False) -> Floats:
        """The factor on each replicate's distance from the estimate, where F is `shares`."""
        assert self.weights is not None
        plan = self.weights.plan
        levels = even_levels(USUAL_LEVELS)
        by_level = np.interp(shares, levels, [plan.stretch_at((level,)) for level in levels])
        return by_level * plan.stretch_of_coefficients(self.are_linear or is_linear)

    @cached_property
    def draws(self) -> LinearDraws | WholeDraws:
        assert self.weights is not None
        structure = self.structure
        columns = structure.pilot_problem.columns
        if self.are_linear:
            units = self.weights.units[self.places]
            event_free = self.setup.event_free
            return LinearDraws.of(
                structure.original, columns, self.held, event_free, self.weights, units
            )
        tracer = self._tracer
        centre = HeldPath.of(structure, tracer.whole)
        refit = partial(_of_rows, tracer.replicates, self.places)
        paths = map(tracer.unpadded, self.weights.whole(refit, len(tracer.levels) * len(columns)))
        return WholeDraws(
            centre, [HeldPath.of(structure, path) if len(path.levels) else None for path in paths]
        )

    @cached_property
    def tail_draws(self) -> TailDraws:
        assert self.weights is not None and self.tail is not None
        coefficients, knots, baseline = self.tail.cause.influence()
        sums = self.weights.members[self.places].T @ np.hstack([coefficients, baseline])
        draws = self.weights.changes_in(sums)
        return TailDraws(draws[:, : -len(knots)], knots, draws[:, -len(knots) :])
