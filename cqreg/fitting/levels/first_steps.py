"""A method's first step for one sample, with its censoring model and that model's bandwidth."""

from dataclasses import dataclass, replace
from functools import cached_property

from cqreg.censoring.base import CensoringModel, FittedCensoring
from cqreg.censoring.beran import Beran
from cqreg.censoring.product_limit import RiskSets
from cqreg.core.types import Floats
from cqreg.curves.selectors.distribution import select_distribution
from cqreg.design.structure import Structure
from cqreg.fitting.settings import Settings
from cqreg.inference.path_equations import EventFree, no_competing_events
from cqreg.methods.base import FirstStep, FirstStepFitter, Method, Ordinary, Task
from cqreg.methods.paths import cause_models


@dataclass(frozen=True)
class FirstStepSetup:
    """A sample's columns, with a censoring model whose settings are all known."""

    structure: Structure
    settings: Settings
    model: CensoringModel | None
    #: The highest level that is wanted.
    top: float

    @property
    def method(self) -> Method:
        method = self.settings.method
        uncensored = self.structure.original.is_complete
        return Ordinary() if uncensored and method.reduces_to_ordinary else method

    def _fitted(self, model: CensoringModel | None) -> FittedCensoring | None:
        if model is None or self.structure.original.is_complete:
            return None
        sample = self.structure.original.of_any_cause
        if sample.is_complete:
            sets = RiskSets.of(sample.response, sample.event, None, of_events=False)
            return FittedCensoring("none needed", sets.table)
        return model.fit(sample, self.method.models_events)

    @cached_property
    def censoring(self) -> FittedCensoring | None:
        return self._fitted(self.model)

    @cached_property
    def shown_censoring(self) -> FittedCensoring | None:
        return self.censoring or self._fitted(self.settings.shown_censoring)

    @cached_property
    def fit_first_step(self) -> FirstStepFitter:
        table = self.censoring.table if self.censoring else None
        return FirstStepFitter(
            self.method, Task(self.structure.single, table, self.settings.options, self.top)
        )

    @cached_property
    def whole(self) -> FirstStep:
        """The first step of the whole sample. A path goes as far as it is asked."""
        return self.fit_first_step(self.structure.original.weights)

    @cached_property
    def event_free(self) -> EventFree:
        """Under competing risks, the chance of no event at all, given none of the cause."""
        causes = self.fit_first_step.task.once(cause_models)
        if causes is None:
            return no_competing_events
        return causes.event_free(self.structure.original.weights)

    def with_beran_at(self, bandwidth: Floats) -> "FirstStepSetup":
        assert isinstance(self.model, Beran)
        return replace(self, model=replace(self.model, bandwidth=bandwidth))


def beran_without_bandwidth(structure: Structure, settings: Settings) -> Beran | None:
    """The censoring model, if it is Beran's and its bandwidth is still to be chosen."""
    model = settings.censoring
    covariates = structure.original.covariates
    if isinstance(model, Beran) and isinstance(model.bandwidth, str):
        is_needed = covariates and covariates.names and not structure.original.spells.ended.all()
        return model if is_needed else None
    return None


def is_tuned_with_curves(beran: Beran, settings: Settings) -> bool:
    selector = settings.smoothing.selector
    return selector is not None and selector.tunes_censoring and str(beran.bandwidth) == "cv"


def setup_of(structure: Structure, settings: Settings, top: float) -> FirstStepSetup:
    """The first step's setup for a sample, with Beran's bandwidth chosen if it was left open."""
    setup = FirstStepSetup(structure, settings, settings.censoring, top)
    beran = beran_without_bandwidth(structure, settings)
    if beran is None:
        return setup
    selector = "rule" if is_tuned_with_curves(beran, settings) else str(beran.bandwidth)
    selection = select_distribution(
        selector,
        structure.original.of_any_cause,
        "beran",
        beran.kernel,
        settings.method.models_events,
    )
    return setup.with_beran_at(selection.value)
