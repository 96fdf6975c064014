"""What a method is: a first step, and a rule that turns it into each row's costs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar, Protocol, TypeVar, cast

import numpy as np

from cqreg.censoring.base import CensoringModel
from cqreg.core.estimates import Path, Solution
from cqreg.core.sample import Sample
from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Floats
from cqreg.solver.descent import Vertices
from cqreg.solver.linear import LinearPart
from cqreg.solver.losses import Costs, Objective, check_loss

Made = TypeVar("Made")


@dataclass(frozen=True)
class Options:
    """The keywords of `fit` that only some methods take."""

    #: The levels of a path, on the right-censored scale.
    grid: Floats | None = None
    search: str | None = None
    #: The bandwidth of a smoothed loss, in the response's units.
    smoothing: float | None = None
    #: Whether a long search shows a bar.
    progress: bool = False
    #: Each row's fit, if a search has found it before other rows were set aside.
    known_fit: Floats | None = None


@dataclass(frozen=True)
class Task:
    """What a method is given. It knows nothing of formulas, windows or resampling."""

    columns: LinearPart
    #: The censoring model under any row weights, if the method takes one.
    censoring: Callable[[Floats], SurvivalTable] | None = None
    options: Options = Options()
    #: The highest level that a replicate will be asked for.
    top: float = 1.0
    #: What `once` has made. Copies of the task share it.
    made: dict[Callable[..., object], object] = field(default_factory=dict, compare=False)

    def once(self, make: Callable[["Task"], Made]) -> Made:
        """`make(self)`, kept for the replicates. It must not depend on `top` or `censoring`."""
        if make not in self.made:
            self.made[make] = make(self)
        return cast(Made, self.made[make])

    @property
    def sample(self) -> Sample:
        return self.columns.original


class FirstStep(ABC):
    """A distribution, estimated under one set of row weights and shared by all levels."""

    #: What the summary calls it, if no censoring model stands behind it.
    label: str = "none needed"

    @abstractmethod
    def objective(self, level: float) -> Objective:
        """Each row's costs at a level."""

    def path(self) -> Path | None:
        """The coefficients of the pilot's columns at each level, if there are such."""
        return None

    def exact_path(self) -> Path | None:
        """If the path is a step function that can be stored: its levels on each side of a step."""
        return None


class LevelEstimator(Protocol):
    """The estimate function of one level: the fit, each replicate and each fold call it."""

    @property
    def fit_first_step(self) -> "FirstStepFitter | None":
        """Its first step, which the levels of a fit share."""

    def __call__(
        self, weights: Floats, first_step: FirstStep | None, full: Solution | None = None
    ) -> Solution:
        """The fit under `weights`. A replicate is also given the full sample's solution."""

    def on(self, columns: LinearPart) -> "LevelEstimator":
        """For replicates only: the same function of the same rows with other values in a column."""


class Batch(Protocol):
    def __call__(
        self, weights: Floats, levels: Sequence[float]
    ) -> Iterator[tuple[Costs, Vertices]]:
        """At each level, a convex loss and the pilot's minimum for every row of `weights`."""


class Method(ABC):
    #: The names of the outcomes that it fits.
    outcomes: ClassVar[tuple[str, ...]] = ("right",)
    #: Whether it takes a censoring model, and the one that it has unless another is named.
    takes_censoring: ClassVar[bool] = False
    default_censoring: ClassVar[str | None] = None
    #: Whether that model describes the event times instead of the censoring times.
    models_events: ClassVar[bool] = False
    #: The fields of `Options` that it uses.
    options: ClassVar[tuple[str, ...]] = ()
    fits_curves: ClassVar[bool] = True
    #: Whether it fits the pilot itself, which is then a natural spline around the events.
    natural_pilot: ClassVar[bool] = False
    #: Whether `inference.influence` describes it, so that replicates can be linear.
    has_influence_functions: ClassVar[bool] = False
    #: Whether it is ordinary quantile regression when no row is censored.
    reduces_to_ordinary: ClassVar[bool] = True
    #: Whether a linear fit is a search among local minima, which a "quick" one can stand in for.
    searches: ClassVar[bool] = False
    #: Whether its own fit can pass the check at any level, so that the `reference` must pass too.
    needs_reference: ClassVar[bool] = False

    @abstractmethod
    def first_step(self, task: Task, weights: Floats) -> FirstStep: ...

    def own_estimator(self, task: Task, level: float) -> LevelEstimator | None:
        """For a linear formula, its own search. By default its objective is minimised."""
        return None

    def for_replicates(self, task: Task) -> Task:
        """A cheaper task, if one gives draws with the same spread."""
        return task

    def batch(self, task: Task) -> Batch | None:
        """Its first step for many replicates in one compiled call, if it has one."""
        return None

    def objection_to(self, model: CensoringModel) -> str | None:
        """Why it cannot use a censoring model, if it cannot."""
        return None

    def doubt(self, sample: Sample, table: SurvivalTable) -> str | None:
        """Why it goes wrong under these censoring curves, if they show that it does."""
        return None

    @property
    def reference(self) -> "Method | None":
        """The estimator that says what the data identify, if this one's fit cannot."""
        return None

    def can_try_levels(self, sample: Sample) -> bool:
        """Whether a refusal can afford to look for a level that is identified."""
        return True


@dataclass(frozen=True)
class FirstStepFitter:
    """A method's first step as a function of the row weights."""

    method: Method
    task: Task

    def __call__(self, weights: Floats) -> FirstStep:
        return self.method.first_step(self.task, weights)

    def on(self, columns: LinearPart) -> "FirstStepFitter":
        return FirstStepFitter(self.method, replace(self.task, columns=columns, made={}))


@dataclass(frozen=True)
class Fixed(FirstStep):
    """A first step that is no more than a function of the level."""

    at: Callable[[float], Objective]

    def objective(self, level: float) -> Objective:
        return self.at(level)


class Weighting(Method):
    """A method whose costs come from the censoring model's curves alone."""

    takes_censoring = True
    default_censoring: ClassVar[str | None] = "cox"

    @abstractmethod
    def objective(self, sample: Sample, table: SurvivalTable, level: float) -> Objective: ...

    def first_step(self, task: Task, weights: Floats) -> FirstStep:
        assert task.censoring is not None
        return Fixed(partial(self.objective, task.sample, task.censoring(weights)))


class Ordinary(Method):
    """Quantile regression of a response without censored rows."""

    has_influence_functions = True

    def first_step(self, task: Task, weights: Floats) -> FirstStep:
        return Fixed(partial(ordinary, task.sample))


def ordinary(sample: Sample, level: float) -> Objective:
    """The check loss of every row, as if none were censored."""
    return Objective(check_loss(sample.response, level, np.ones(len(sample))))
